"""The quantities that predictors are made from.

All are free of units, so that the margins of one variable can share their coefficients. An
*error* is the raw ensemble mean's, and a *miss* the calibrated forecast's.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._layout import DAY
from ..._utils import Array
from ...distributions import around
from ._history import MIN_OBSERVATIONS, History
from ._hours import NO_DEPARTURE
from ._small import or_zero, some

#: The time in which an error's news falls to 1/e, once the next observation is overdue.
_FADING = 5 * DAY
_YEAR = 365.2425 * DAY
#: Errors below this share of the values are rounding.
_ROUNDING = 1e-7
#: The unit is at least this share of today's spread, so that no storm is 1,000 units wide.
_LEAST_UNIT = 0.05
#: Spreads are compared above this share of the usual one, so that no spread has a logarithm.
_SPREAD_FLOOR = 0.1
#: How many cases a first guess is worth: the unit for σ, and σ for its recent value.
_SIGMA_PRIOR, _RECENT_PRIOR = 5, 2
#: Likewise the network's unit for a new station, and what all runs show for one run hour.
_NETWORK_PRIOR, _HOUR_PRIOR = 4, 10
#: A squared bias, in units, counts by half at ``_BIAS_FLOOR + _BIAS_NOISE / count``.
_BIAS_FLOOR, _BIAS_NOISE = 0.05, 2
#: So many standard errors show that a new station is unlike the others.
_CLEARLY = 2


class Statistics(NamedTuple):
    """One case's ensemble on the model's scale: arrays (d,), and those with a further axis."""

    time: int
    mean: Array
    spread: Array
    first_member: Array
    last_member: Array
    median: Array
    members: Array  # (d, m)
    group_means: Array  # (k, d)
    covariates: Array  # (k, d)


class Peers(NamedTuple):
    """The mean of three features over some other margins; NaN where there are none."""

    anomaly: Array
    last_error: Array
    spread: Array


@dataclass(slots=True)
class Features:
    """One case as the predictors see it. Arrays have the shape (d,)."""

    raw: Statistics
    #: A first guess at μ is the raw mean plus these: the margin's bias, and its run hour's own.
    bias: Array
    hour_bias: Array | float
    #: One at σ is the usual miss. A new station's bias is uncertain, by a further variance.
    sigma: Array
    bias_variance: Array | float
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
    #: The logarithm of the recent misses' square over that of the usual ones.
    volatility: Array
    #: The time of year.
    cos: float
    sin: float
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


def features(history: History, raw: Statistics) -> Features:
    """What is known of a case at its issue time."""
    means, count, network = history.means, history.count, history.network
    hour, usual_spread = history.hours.departure(raw.time, means), means["spread"]
    established = count >= MIN_OBSERVATIONS
    ready = established & ~np.isnan(raw.mean)
    level = means["level"] + hour.level * hour.cases / (hour.cases + 1)

    # The spread counts as one more error, since the first few may be small by chance.
    error_size = means["error size"]
    unit = (error_size * count + np.maximum(usual_spread, error_size)) / (count + 1)
    rounding = _ROUNDING * np.abs(means["level"]) + 1e-100
    erred, prior, bias_variance = error_size > rounding, np.zeros(()), np.zeros(())
    newcomers = history.newcomers()
    if some(borrowing := newcomers | network.located):
        prior, variance, typical = _from_network(history, raw, established, unit)
        newcomers = newcomers & ~np.isnan(prior)
        prior = np.where(borrowing, or_zero(prior), 0)
        own = np.maximum(count - 1, 0)  # a first error has no size
        unit = np.where(
            newcomers, (error_size * own + typical * _NETWORK_PRIOR) / (own + _NETWORK_PRIOR), unit
        )
        erred = np.where(newcomers, unit > rounding, erred)
        with np.errstate(invalid="ignore"):
            bias_variance = np.where(
                newcomers, or_zero(variance * unit**2 / (unit**2 + count * variance)), 0
            )
    unit = np.fmax(np.maximum(unit, rounding), _LEAST_UNIT * raw.spread)

    # Old news fades, and a case from before the news gets none of it.
    age = raw.time - history.last_time
    overdue = np.maximum(age - np.maximum(history.delay, DAY), 0)
    fresh = np.exp(-overdue / _FADING) * (age >= history.delay)
    last_error = fresh * (history.last_error - means["bias"]) / unit
    recent_error = fresh * (means["recent error"] - means["bias"]) / unit

    since, direction = history.last_observation - raw.mean, np.zeros(())
    if history.traits.period:
        direction = 2 * np.pi * raw.mean / history.traits.period
        anomaly, variation = np.sqrt(2) * np.sin(direction), np.ones_like(unit)
        last_observation = (
            fresh * around(since, 0, history.traits.period) / (history.traits.period / 4)
        )
    else:
        swing = np.maximum(means["level size"], unit)
        anomaly, variation = (raw.mean - level) / swing, swing / unit
        last_observation = fresh * since / swing
    floor = _SPREAD_FLOOR * usual_spread + 1e-6 * unit
    spread = np.where(np.isnan(raw.spread), usual_spread, raw.spread)
    spread = np.log((spread + floor) / (usual_spread + floor))

    own_features = np.where(ready, np.array([anomaly, last_error, spread]), 0.0)
    nearby = Peers(*network.nearby(own_features, ready))
    contrast = np.where(np.isnan(nearby.anomaly) | ~ready, 0, anomaly - nearby.anomaly)
    (squares,) = network.nearby(contrast[None] ** 2, ready)
    if some(young := newcomers & ~established):  # without a past, it is like its neighbours
        others = network.nearby(np.where(ready, [recent_error, variation], 0), ready)
        anomaly, spread = np.where(young, [nearby.anomaly, nearby.spread], [anomaly, spread])
        last_error = np.where(young, nearby.last_error, last_error)
        recent_error, variation = np.where(young, others, [recent_error, variation])
        last_observation = np.where(young, 0, last_observation)

    known, recently = means.weight_of("miss"), means.weight_of("recent miss")
    sigma = (means["miss"] * known + _SIGMA_PRIOR * unit) / (known + _SIGMA_PRIOR)
    recent = (means["recent miss"] * recently + _RECENT_PRIOR * sigma) / (recently + _RECENT_PRIOR)
    hour_bias: Array | float = 0.0
    hour_sigma = sigma
    if hour is not NO_DEPARTURE:
        hour_bias = _trusted(hour.bias, unit, hour.cases, floor=0)
        hour_miss = hour.miss * hour.cases / (hour.cases + _HOUR_PRIOR)
        hour_sigma = np.maximum(sigma + hour_miss, sigma / 4)
    departure = np.where(count > 0, means["bias"] - prior, 0)
    bias = prior + _trusted(departure, unit, count)
    if some(newcomers):
        # The network tells how far stations differ, unless this one clearly lies further out.
        noise = _BIAS_NOISE * unit**2 / np.maximum(count, 1)
        room = np.fmax(variance, departure**2 - _CLEARLY**2 * noise)
        bias = np.where(newcomers, prior + departure * room / (room + noise), bias)

    angle, covariates = 2 * np.pi * raw.time / _YEAR, raw.covariates
    if covariates.size:
        size = history.covariates["size"]
        covariates = (covariates - history.covariates["centre"]) / np.where(size > 0, size, np.nan)
    return Features(
        raw=raw,
        bias=np.where(established | newcomers, bias, np.nan),
        hour_bias=hour_bias,
        sigma=hour_sigma,
        bias_variance=bias_variance,
        unit=unit,
        erred=erred,
        variation=variation,
        anomaly=anomaly,
        spread=spread,
        last_error=last_error,
        recent_error=recent_error,
        last_observation=last_observation,
        volatility=2 * np.log(recent / sigma),
        cos=math.cos(angle),
        sin=math.sin(angle),
        nearby=nearby,
        other_leads=Peers(*network.other_leads(own_features, ready)),
        contrast=contrast * variation,
        contrast_nearby=np.sqrt(np.maximum(squares, 0)) * variation,
        covariates=covariates,
        direction=direction,
    )


def _trusted(
    bias: Array | float, unit: Array, count: Array | float, floor: float = _BIAS_FLOOR
) -> Array:
    """A bias counts in full once it stands out from the noise."""
    evidence = (bias / unit) ** 2
    return bias * evidence / (evidence + floor + _BIAS_NOISE / np.maximum(count, 1))


def _from_network(
    history: History, raw: Statistics, known: Array, unit: Array
) -> tuple[Array, Array, Array]:
    """Each margin's bias, its variance, and the unit, as the ``known`` margins suggest them."""
    means, network, size, contrast = history.means, history.network, np.ones(len(unit)), raw.mean
    if history.traits.sized:  # a brook is not like the river beside it, except in proportion
        today, seen = or_zero(raw.mean), means.weight_of("raw level")
        size = (means["raw level"] * seen + today) / (seen + 1)
        if history.traits.proportional:
            size = np.where(history.count > 0, means["level"], today)
        size = np.maximum(size, 1e-100)
        known = known & (size > 1e-100)
    if history.traits.sized or history.traits.period:
        contrast = np.zeros_like(size)
    bias, variance = network.expected_bias(means["bias"] / size, known, contrast)
    (typical,) = network.nearby(np.where(known, unit / size, 0)[None], known)
    return bias * size, variance * size**2, typical * size
