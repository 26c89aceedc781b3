"""What is known of a run at its issue time, from each margin's history and from the network.

The features are free of units, so that the margins of one variable can share their coefficients.
"""

from typing import NamedTuple

import numpy as np

from ..._layout import DAY
from ..._utils import Array
from ...distributions import around
from .._earth import YEAR
from .._variables import Variable
from ._history import (
    BIAS,
    ERROR_SCALE,
    LEVEL,
    LEVEL_SCALE,
    RECENT_ERROR,
    RECENT_RESIDUAL_SCALE,
    RESIDUAL_SCALE,
    SPREAD,
    History,
)
from ._network import Network
from ._summary import Run

#: A margin with fewer observations has no forecast of its own.
MIN_OBSERVATIONS = 3
#: The size of what has always been 0, so that it can be divided by.
TINY = 1e-30
#: Errors below this share of the values are rounding.
_ROUNDING = 1e-7
#: The time in which an error's news falls to 1/e, once the next observation is overdue.
_FADING = 5 * DAY
#: The error scale is at least this share of today's spread, so that no storm is 1,000 scales wide.
_LEAST_SCALE = 0.05
#: Spreads are compared above this share of the usual one, since 0 has no logarithm.
_SPREAD_FLOOR = 0.1
#: A squared bias, in error scales, counts by half at ``_BIAS_FLOOR + _BIAS_NOISE / count``.
_BIAS_FLOOR, _BIAS_NOISE = 0.05, 2
#: How many cases each first guess is worth: the network's error scale for a new station; the error
#: scale for the residual scale; and that for its recent value, and for the value of one run hour.
NETWORK_CASES, _ERROR_CASES, _RECENT_CASES, _HOUR_CASES = 4, 5, 2, 10
#: A station sees few storms. So the network's residuals of rain are worth so many cases, and its
#: error scale has this share.
_RAIN_CASES, _RAIN_SHARE = 50, 0.75


class Peers(NamedTuple):
    """The mean of three features over some other margins; NaN where there are none."""

    anomaly: Array
    last_error: Array
    spread: Array


class FirstGuess(NamedTuple):
    """The forecast before any regression. Arrays are (d,), on the model's scale."""

    #: μ is the raw mean plus the margin's bias, which is NaN for no forecast, and its run hour's.
    bias: Array
    hour_bias: Array
    #: The standard deviation, and the further variance of a new station's bias.
    width: Array
    bias_variance: Array
    #: Whether the error scale is more than rounding, and whether the network stands in.
    erred: Array
    borrowed: Array


class Features(NamedTuple):
    """A run as the predictors see it. Arrays are (d,)."""

    raw: Run
    #: The usual size of an error.
    error_scale: Array
    #: How much the raw mean varies from case to case, in error scales; at least 1.
    variation: Array
    #: The raw mean less its recent level, over its variation. For a direction, its sine.
    anomaly: Array
    #: The logarithm of the spread over the usual spread.
    spread: Array
    #: Errors less the bias, and the last observation less the raw mean. All fade with age.
    last_error: Array
    recent_error: Array
    last_observation: Array
    #: The logarithm of the recent residuals' square over that of the usual ones; and nearby.
    volatility: Array
    volatility_nearby: Array
    #: The time of year.
    cos: float
    sin: float
    #: The other places at this lead time, and the other lead times at this place.
    nearby: Peers
    other_leads: Peers
    #: The anomaly less that nearby, and the root mean square of that nearby; in error scales.
    contrast: Array
    contrast_nearby: Array
    #: The covariates (k, d), standardised.
    covariates: Array
    #: The raw mean in radians, if it is a direction.
    direction: Array | float
    #: How much the covariates would change μ, in error scales. Only ``GATE`` has it.
    news: Array | float = np.nan
    #: μ at the lead times before and after, less its own, in error scales. The regression on the
    #: others comes first, so only the predictors in ``SMOOTHING`` have these.
    earlier: Array | float = np.nan
    later: Array | float = np.nan


def features(
    raw: Run, history: History, network: Network, variable: Variable, odd: Array
) -> tuple[FirstGuess, Features]:
    """The first guess and the features. Margins whose members are ``odd`` inform no others."""
    means, weights, count = history.means.value, history.means.weight, history.count
    hourly, hour_cases = history.departures(raw.time)
    established = (count >= MIN_OBSERVATIONS) & ~odd
    ready = established & ~np.isnan(raw.mean)
    usual_spread = np.where(weights[SPREAD] > 0, means[SPREAD], np.fmax(raw.spread, 0))
    bias, variance, scale, erred, borrowed = _bias_and_scale(
        raw, history, network, variable, established, usual_spread
    )

    age = raw.time - history.last_time
    overdue = np.maximum(age - np.maximum(network.delay, DAY), 0)
    fresh = np.exp(-overdue / _FADING) * (ready & (age >= network.delay))
    last_error = fresh * (history.last_error - means[BIAS]) / scale
    recent_error = fresh * (means[RECENT_ERROR] - means[BIAS]) / scale
    change, direction = history.last_observation - raw.mean, np.zeros_like(scale)
    if period := variable.period:
        direction = 2 * np.pi * raw.mean / period
        anomaly, variation = np.sqrt(2) * np.sin(direction), np.ones_like(scale)
        change = around(change, 0, period) / (period / 4)
    else:
        level = means[LEVEL] + hourly[LEVEL] * hour_cases[LEVEL] / (hour_cases[LEVEL] + 1)
        size = np.maximum(means[LEVEL_SCALE], scale)
        anomaly = np.where((weights[LEVEL] > 0) & ~odd, (raw.mean - level) / size, np.nan)
        variation, change = size / scale, change / size
    floor = _SPREAD_FLOOR * usual_spread + _ROUNDING * scale
    spread = np.where(
        np.isnan(raw.spread), 0, np.log((raw.spread + floor) / (usual_spread + floor))
    )
    width, volatility = _residual_scale(history, network, variable, scale, ready & erred, erred)
    # No run hour has less than a quarter of the width of all runs.
    share = hour_cases[RESIDUAL_SCALE] / (hour_cases[RESIDUAL_SCALE] + _HOUR_CASES)
    width = np.maximum(width + share * hourly[RESIDUAL_SCALE], width / 4)

    own = np.array([anomaly, last_error, spread, volatility, recent_error])
    theirs = network.nearby(own, ready)
    nearby, other_leads = Peers(*theirs[:3]), Peers(*network.other_leads(own[:3], ready))
    contrast = np.where(ready, anomaly - nearby.anomaly, np.nan)
    if (young := borrowed & ~ready).any():  # Without a past, a station is like its neighbours.
        anomaly, last_error, spread, _, recent_error = np.where(young, theirs, own)

    centres, scales = history.covariates.value
    season = 2 * np.pi * raw.time / YEAR
    hour_bias = _shrunk(hourly[BIAS], scale, hour_cases[BIAS], floor=0) * ~(odd & borrowed)
    return FirstGuess(bias, hour_bias, width, variance, erred, borrowed), Features(
        raw=raw,
        error_scale=scale,
        variation=variation,
        anomaly=anomaly,
        spread=spread,
        last_error=last_error,
        recent_error=recent_error,
        last_observation=fresh * change,
        volatility=volatility,
        volatility_nearby=theirs[3],
        cos=np.cos(season),
        sin=np.sin(season),
        nearby=nearby,
        other_leads=other_leads,
        contrast=contrast * variation,
        contrast_nearby=np.sqrt(np.abs(network.nearby(contrast**2, ~np.isnan(contrast))))
        * variation,
        covariates=(raw.covariates - centres) / np.where(scales > 0, scales, np.nan),
        direction=direction,
    )


def _bias_and_scale(
    raw: Run,
    history: History,
    network: Network,
    variable: Variable,
    established: Array,
    usual_spread: Array,
) -> tuple[Array, Array, Array, Array, Array]:
    """The bias and its variance, the error scale, and the masks of :class:`FirstGuess`."""
    means, count = history.means.value, history.count
    own_scale, rounding = means[ERROR_SCALE], _ROUNDING * np.abs(means[LEVEL]) + TINY
    # The spread counts as one more error, since the first few may be small by chance.
    scale = (own_scale * count + np.maximum(usual_spread, own_scale)) / (count + 1)
    erred, borrowed = own_scale > rounding, history.borrowed | ~established
    prior = variance = np.zeros(len(count))
    if network.has_neighbours and (borrowed | network.located).any():
        prior, variance, typical = _from_network(
            raw, history, network, variable, established, scale
        )
        borrowed &= ~np.isnan(prior)
        prior = np.where(borrowed | network.located, np.nan_to_num(prior), 0)
        n_errors = np.maximum(count - 1, 0)  # A first error has no size.
        pooled = (own_scale * n_errors + typical * NETWORK_CASES) / (n_errors + NETWORK_CASES)
        scale = np.where(borrowed, pooled, scale)
        erred = np.where(borrowed, scale > rounding, erred)
    else:
        borrowed = np.zeros_like(borrowed)
    if variable.intermittent and not variable.sizes_differ:
        typical = network.nearby(scale, established & erred)
        scale = np.where(erred & (typical > 0), scale + _RAIN_SHARE * (typical - scale), scale)
    scale = np.fmax(np.maximum(scale, rounding), _LEAST_SCALE * raw.spread)

    # Members that are unlike a margin's past may have another bias, which the others can tell.
    count = np.where(borrowed & ~established & (count >= MIN_OBSERVATIONS), 0, count)
    departure = np.where(count > 0, means[BIAS] - prior, 0)
    bias = prior + _shrunk(departure, scale, count)
    if borrowed.any():
        # The network tells how far stations differ, unless this one is two standard errors out.
        noise = _BIAS_NOISE * scale**2 / np.maximum(count, 1)
        room = np.fmax(variance, departure**2 - 2**2 * noise)
        bias = np.where(borrowed, prior + departure * room / (room + noise), bias)
        variance = np.nan_to_num(variance * scale**2 / (scale**2 + count * variance))
    forecast = (count >= MIN_OBSERVATIONS) | borrowed | history.started
    return np.where(forecast, bias, np.nan), np.where(borrowed, variance, 0), scale, erred, borrowed


def _from_network(
    raw: Run, history: History, network: Network, variable: Variable, known: Array, scale: Array
) -> tuple[Array, Array, Array]:
    """Each margin's bias, its variance, and the error scale, as the ``known`` margins suggest."""
    means, size, contrast = history.means, np.ones(len(scale)), raw.mean
    if variable.sizes_differ:  # A brook is not like the river beside it, except in proportion.
        seen = means.weight[LEVEL]
        size = (means.value[LEVEL] * seen + np.nan_to_num(raw.mean)) / (seen + 1)
        known, size = known & (size > TINY), np.maximum(size, TINY)
    if variable.sizes_differ or variable.period:
        contrast = np.zeros_like(size)
    bias, variance = network.expected_bias(means.value[BIAS] / size, known, contrast)
    return bias * size, variance * size**2, network.nearby(scale / size, known) * size


def _residual_scale(
    history: History,
    network: Network,
    variable: Variable,
    error_scale: Array,
    informing: Array,
    erred: Array,
) -> tuple[Array, Array]:
    """The usual size of a residual, and the logarithm of the recent ones' square over its own."""
    means, weights = history.means.value, history.means.weight
    total = means[RESIDUAL_SCALE] * weights[RESIDUAL_SCALE] + _ERROR_CASES * error_scale
    cases = weights[RESIDUAL_SCALE] + _ERROR_CASES
    if variable.intermittent and not variable.sizes_differ:
        their_total, their_cases = network.nearby(np.array([total, cases]), informing)
        worth = np.where(erred & (their_cases > 0), _RAIN_CASES, 0)
        total, cases = total + worth * np.nan_to_num(their_total / their_cases), cases + worth
    usual, n_recent = total / cases, weights[RECENT_RESIDUAL_SCALE]
    recent = means[RECENT_RESIDUAL_SCALE] * n_recent + _RECENT_CASES * usual
    return usual, 2 * np.log(recent / ((n_recent + _RECENT_CASES) * usual))


def _shrunk(bias: Array, scale: Array, count: Array, floor: float = _BIAS_FLOOR) -> Array:
    """A bias counts in full once it stands out from the noise."""
    evidence = (bias / scale) ** 2
    return bias * evidence / (evidence + floor + _BIAS_NOISE / np.maximum(count, 1))
