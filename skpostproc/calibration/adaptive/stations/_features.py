"""The features of some cases, from each station's history and from the stations around it."""

import numpy as np

from ...._utils import Array
from .._features import (
    BIAS_NOISE,
    MIN_OBSERVATIONS,
    TINY,
    Features,
    Peers,
    Statistics,
    anomaly_of,
    floored_unit,
    freshness,
    log_spread,
    rounding_error,
    season,
    shrunk_bias,
    standardised,
    usual_error,
)
from .._small import or_zero, some
from ._history import Past

#: How many cases the network's unit is worth, as a first guess for a new station.
_NETWORK_PRIOR = 4
#: Rain's errors come from a few storms, so its unit is by this share the network's.
_RAIN_SHARE = 0.75
#: So many standard errors show that a new station is unlike the others.
_STANDARD_ERRORS = 2


def features(past: Past, raw: Statistics) -> Features:
    """What is known of each case at its issue time."""
    means, count, network = past.means, past.count, past.network
    usual_spread = means["spread"]
    established = count >= MIN_OBSERVATIONS
    ready = established & ~np.isnan(raw.mean)
    level = means["level"] + past.hour_level * past.hour_cases / (past.hour_cases + 1)

    error_size, rounding = means["error size"], rounding_error(means["level"])
    unit = usual_error(error_size, usual_spread, count)
    erred = error_size > rounding
    prior = bias_variance = np.zeros(count.shape)
    newcomers = past.came_late
    if some(borrowing := newcomers | network.located):
        prior, variance, typical = _from_network(past, raw, established, unit)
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
    if past.traits.like_rain:
        wet = established & erred
        typical = network.nearby(np.where(wet, unit, 0), wet)
        unit = np.where(erred & (typical > 0), unit + _RAIN_SHARE * (typical - unit), unit)
    unit = floored_unit(unit, rounding, raw.spread)

    fresh = freshness(raw.time - past.last_time, past.delay)
    last_error = fresh * (past.last_error - means["bias"]) / unit
    recent_error = fresh * (means["recent error"] - means["bias"]) / unit
    anomaly, variation, last_observation, direction = anomaly_of(
        raw.mean,
        level=level,
        level_size=means["level size"],
        last_observation=past.last_observation,
        unit=unit,
        period=past.traits.period,
    )
    spread = log_spread(raw.spread, usual_spread, unit)

    own_features = np.where(ready, np.array([anomaly, last_error, spread]), 0.0)
    nearby = Peers(*network.nearby(own_features, ready))
    contrast = np.where(np.isnan(nearby.anomaly) | ~ready, 0, anomaly - nearby.anomaly)
    squares = network.nearby(contrast**2, ready)
    if some(young := newcomers & ~established):  # without a past, it is like its neighbours
        others = network.nearby(np.where(ready, [recent_error, variation], 0), ready)
        anomaly, spread = np.where(young, [nearby.anomaly, nearby.spread], [anomaly, spread])
        last_error = np.where(young, nearby.last_error, last_error)
        recent_error, variation = np.where(young, others, [recent_error, variation])
        last_observation = np.where(young, 0, last_observation)

    departure = np.where(count > 0, means["bias"] - prior, 0)
    bias = prior + shrunk_bias(departure, unit, count)
    if some(newcomers):
        # The network tells how far stations differ, unless this one clearly lies further out.
        noise = BIAS_NOISE * unit**2 / np.maximum(count, 1)
        room = np.fmax(variance, departure**2 - _STANDARD_ERRORS**2 * noise)
        bias = np.where(newcomers, prior + departure * room / (room + noise), bias)

    cos, sin = season(raw.time)
    return Features(
        raw=raw,
        ready=ready,
        bias=np.where(established | newcomers, bias, np.nan),
        hour_bias=shrunk_bias(past.hour_bias, unit, past.hour_cases, floor=0),
        bias_variance=bias_variance,
        unit=unit,
        erred=erred,
        variation=variation,
        anomaly=anomaly,
        spread=spread,
        last_error=last_error,
        recent_error=recent_error,
        last_observation=fresh * last_observation,
        cos=cos,
        sin=sin,
        nearby=nearby,
        other_leads=Peers(*network.other_leads(own_features, ready)),
        contrast=contrast * variation,
        contrast_nearby=np.sqrt(np.maximum(squares, 0)) * variation,
        covariates=standardised(raw.covariates, *past.covariates),
        direction=direction,
    )


def _from_network(
    past: Past, raw: Statistics, known: Array, unit: Array
) -> tuple[Array, Array, Array]:
    """Each margin's bias, its variance, and the unit, as the ``known`` margins suggest them."""
    means, network = past.means, past.network
    size, contrast = np.ones(unit.shape), raw.mean
    if past.traits.sizes_differ:  # a brook is not like the river beside it, except in proportion
        today, seen = or_zero(raw.mean), past.weights["raw level"]
        size = (means["raw level"] * seen + today) / (seen + 1)
        if past.traits.proportional:
            size = np.where(past.count > 0, means["level"], today)
        size = np.maximum(size, TINY)
        known = known & (size > TINY)
    if past.traits.sizes_differ or past.traits.period:
        contrast = np.zeros_like(size)
    bias, variance = network.expected_bias(means["bias"] / size, known, contrast)
    typical = network.nearby(np.where(known, unit / size, 0), known)
    return bias * size, variance * size**2, typical * size
