"""The quantities that predictors are made from, and the formulas that stations and fields share.

All are free of units, so that the margins of one variable can share their coefficients. An
*error* is the raw ensemble mean's, and a *miss* the calibrated forecast's.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._layout import DAY, HOUR
from ..._utils import Array
from ...distributions import around
from .._earth import YEAR
from ._small import constant

#: A margin with fewer observations has no forecast of its own.
MIN_OBSERVATIONS = 3
#: The half-life of each running mean, in cases.
HALF_LIVES = {
    "bias": 120,
    "recent error": 7,
    "error size": 250,
    "level": 30,
    "raw level": 250,
    "level size": 250,
    "spread": 250,
}
MISS_HALF_LIVES = {"miss": 250, "recent miss": 8}
#: That of a covariate's mean and size, which only standardise it and so should move slowly.
COVARIATE_HALF_LIFE = 250
#: A normal variable's standard deviation over its mean absolute deviation.
STD_PER_MAD = 1.25
#: The time in which an error's news falls to 1/e, once the next observation is overdue.
_FADING = 5 * DAY
#: Errors below this share of the values are rounding.
_ROUNDING = 1e-7
#: The size of what has always been 0, so that it can be divided by.
TINY = 1e-100
#: The unit is at least this share of today's spread, so that no storm is 1,000 units wide.
_LEAST_UNIT = 0.05
#: Spreads are compared above these shares of the usual one and of the unit, since 0 has no log.
_SPREAD_FLOOR, _UNIT_FLOOR = 0.1, 1e-6
#: The regression of σ has seen spreads of up to so many times the usual one.
_FAMILIAR_SPREADS = 3
#: How many cases σ is worth as a first guess at its recent value.
_RECENT_PRIOR = constant(2)
#: A squared bias, in units, counts by half at ``_BIAS_FLOOR + BIAS_NOISE / count``.
_BIAS_FLOOR, BIAS_NOISE = 0.05, 2


class Statistics(NamedTuple):
    """An ensemble on the model's scale. Arrays are (d,) for one case, or (n, d) for several."""

    time: Array | int  # (n, 1)
    mean: Array
    spread: Array
    first_member: Array
    last_member: Array
    median: Array
    members: Array  # (d, m)
    group_means: Array  # (k, d)
    covariates: Array  # (k, d)

    def take(self, cases: slice) -> "Statistics":
        return Statistics(
            **{
                name: values[:, cases] if name in ("group_means", "covariates") else values[cases]
                for name, values in self._asdict().items()
            }
        )


class Peers(NamedTuple):
    """The mean of three features over some other margins; NaN where there are none."""

    anomaly: Array
    last_error: Array
    spread: Array


@dataclass(slots=True)
class Features:
    """Cases as the predictors see them. Arrays have the shape of the raw mean."""

    raw: Statistics
    #: Whether there are members, and a past to compare them with.
    ready: Array
    #: A first guess at μ is the raw mean plus these: the margin's bias, and its run hour's own.
    bias: Array
    hour_bias: Array | float
    #: A new station's bias is uncertain, by a further variance.
    bias_variance: Array
    #: The usual size of an error. Until the raw mean has ever ``erred``, it is no unit to learn in.
    unit: Array
    erred: Array
    #: How much the raw mean varies from case to case, in units; at least 1.
    variation: Array
    #: The raw mean less its recent level, over its variation. For a direction, its sine.
    anomaly: Array
    #: The logarithm of the spread over the usual spread.
    spread: Array
    #: Errors less the bias, in units, and the last observation less the raw mean. All fade.
    last_error: Array
    recent_error: Array
    last_observation: Array
    #: The time of year.
    cos: Array
    sin: Array
    #: The other places at this lead time, and the other lead times at this place.
    nearby: Peers
    other_leads: Peers
    #: The anomaly less that nearby, and the root mean square of that nearby; in units.
    contrast: Array
    contrast_nearby: Array
    #: The covariates (k, d), standardised.
    covariates: Array
    #: The raw mean in radians, if it is a direction.
    direction: Array | float
    #: The logarithm of the recent misses' square over that of the usual ones, and its mean nearby.
    #: They rest on the latest forecasts, so stations fill them in case by case.
    volatility: Array | float = np.nan
    volatility_nearby: Array | float = np.nan


class Anomaly(NamedTuple):
    """The :class:`Features` that compare the raw mean with its past, before any fading."""

    anomaly: Array
    variation: Array
    last_observation: Array
    direction: Array | float


def anomaly_of(
    mean: Array,
    *,
    level: Array,
    level_size: Array,
    last_observation: Array,
    unit: Array,
    period: float,
) -> Anomaly:
    """That of the raw ``mean``, which is a direction if it has a ``period``."""
    change = last_observation - mean
    if period:
        direction = 2 * np.pi * mean / period
        quarter_turns = around(change, 0, period) / (period / 4)
        return Anomaly(np.sqrt(2) * np.sin(direction), np.ones_like(unit), quarter_turns, direction)
    size = np.maximum(level_size, unit)
    return Anomaly((mean - level) / size, size / unit, change / size, 0.0)


def usual_error(error_size: Array, usual_spread: Array, count: Array) -> Array:
    """The spread counts as one more error, since the first few may be small by chance."""
    return (error_size * count + np.maximum(usual_spread, error_size)) / (count + 1)


def rounding_error(level: Array) -> Array:
    return _ROUNDING * np.abs(level) + TINY


def floored_unit(unit: Array, rounding: Array, spread: Array) -> Array:
    return np.fmax(np.maximum(unit, rounding), _LEAST_UNIT * spread)


def freshness(age: Array, delay: Array) -> Array:
    """The weight of the last error. Old news fades, and a case from before it gets none."""
    overdue = np.maximum(age - np.maximum(delay, DAY), 0)
    return np.exp(-overdue / _FADING) * (age >= delay)


def log_spread(spread: Array, usual: Array, unit: Array) -> Array:
    """The logarithm of the spread over the usual one; 0 for a lone member."""
    floor = _SPREAD_FLOOR * usual + _UNIT_FLOOR * unit
    return np.log((np.where(np.isnan(spread), usual, spread) + floor) / (usual + floor))


def least_sigma(spread: Array, usual: Array) -> Array:
    """The past says nothing of a spread far beyond the usual one, as for the first snow."""
    return np.fmax(spread - _FAMILIAR_SPREADS * usual, 0)


def volatility(recent_miss: Array, count: Array, sigma: Array) -> Array:
    """The logarithm of the square of ``count`` recent misses over that of the usual ones."""
    recent = (recent_miss * count + _RECENT_PRIOR * sigma) / (count + _RECENT_PRIOR)
    return constant(2) * np.log(recent / sigma)


def shrunk_bias(
    bias: Array | float, unit: Array, count: Array | float, floor: float = _BIAS_FLOOR
) -> Array:
    """A bias counts in full once it stands out from the noise."""
    evidence = (bias / unit) ** 2
    return bias * evidence / (evidence + floor + BIAS_NOISE / np.maximum(count, 1))


def standardised(covariates: Array, centre: Array, size: Array) -> Array:
    """NaN for a covariate that has never varied."""
    return (covariates - centre) / np.where(size > 0, size, np.nan)


def season(time: Array | int) -> tuple[Array, Array]:
    """The cosine and sine of the time of year."""
    angle = 2 * np.pi * time / YEAR
    return np.cos(angle), np.sin(angle)


def hour_of(time: Array | int) -> Array:
    """The nearest hour of the day, since a time stamp may be a few minutes off."""
    return (np.asarray(time) + HOUR // 2) % DAY // HOUR
