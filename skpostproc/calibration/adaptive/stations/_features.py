"""A case's features, from each station's history and from the stations around it."""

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
    volatility,
)
from .._small import or_zero, some
from ._history import History
from ._hours import NO_DEPARTURE

#: How many cases a first guess is worth: the unit for σ,
_SIGMA_PRIOR = 5
#: the network's unit for a new station, and what all runs show for one run hour.
_NETWORK_PRIOR, _HOUR_PRIOR = 4, 10
#: No run hour has less than this share of the σ of all runs.
_LEAST_HOUR_SIGMA = 0.25
#: So many standard errors show that a new station is unlike the others.
_STANDARD_ERRORS = 2


def features(history: History, raw: Statistics) -> Features:
    """What is known of a case at its issue time."""
    means, count, network = history.means, history.count, history.network
    hour = history.hours.departure(raw.time, means)
    usual_spread = means["spread"]
    established = count >= MIN_OBSERVATIONS
    ready = established & ~np.isnan(raw.mean)
    level = means["level"] + hour.level * hour.cases / (hour.cases + 1)

    error_size, rounding = means["error size"], rounding_error(means["level"])
    unit = usual_error(error_size, usual_spread, count)
    erred = error_size > rounding
    prior = bias_variance = np.zeros(())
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
    unit = floored_unit(unit, rounding, raw.spread)

    fresh = freshness(raw.time - history.last_time, history.delay)
    last_error = fresh * (history.last_error - means["bias"]) / unit
    recent_error = fresh * (means["recent error"] - means["bias"]) / unit
    anomaly, variation, last_observation, direction = anomaly_of(
        raw.mean,
        level=level,
        level_size=means["level size"],
        last_observation=history.last_observation,
        unit=unit,
        period=history.traits.period,
    )
    spread = log_spread(raw.spread, usual_spread, unit)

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

    n_misses = means.weight_of("miss")
    sigma = (means["miss"] * n_misses + _SIGMA_PRIOR * unit) / (n_misses + _SIGMA_PRIOR)
    hour_bias: Array | float = 0.0
    hour_sigma = sigma
    if hour is not NO_DEPARTURE:
        hour_bias = shrunk_bias(hour.bias, unit, hour.cases, floor=0)
        hour_miss = hour.miss * hour.cases / (hour.cases + _HOUR_PRIOR)
        hour_sigma = np.maximum(sigma + hour_miss, _LEAST_HOUR_SIGMA * sigma)
    departure = np.where(count > 0, means["bias"] - prior, 0)
    bias = prior + shrunk_bias(departure, unit, count)
    if some(newcomers):
        # The network tells how far stations differ, unless this one clearly lies further out.
        noise = BIAS_NOISE * unit**2 / np.maximum(count, 1)
        room = np.fmax(variance, departure**2 - _STANDARD_ERRORS**2 * noise)
        bias = np.where(newcomers, prior + departure * room / (room + noise), bias)

    cos, sin = season(raw.time)
    covariates = raw.covariates
    if covariates.size:
        past = history.covariates
        covariates = standardised(covariates, past["centre"], past["size"])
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
        last_observation=fresh * last_observation,
        volatility=volatility(means["recent miss"], means.weight_of("recent miss"), sigma),
        cos=cos,
        sin=sin,
        nearby=nearby,
        other_leads=Peers(*network.other_leads(own_features, ready)),
        contrast=contrast * variation,
        contrast_nearby=np.sqrt(np.maximum(squares, 0)) * variation,
        covariates=covariates,
        direction=direction,
    )


def _from_network(
    history: History, raw: Statistics, known: Array, unit: Array
) -> tuple[Array, Array, Array]:
    """Each margin's bias, its variance, and the unit, as the ``known`` margins suggest them."""
    means, network = history.means, history.network
    size, contrast = np.ones(len(unit)), raw.mean
    if history.traits.sizes_differ:  # a brook is not like the river beside it, except in proportion
        today, seen = or_zero(raw.mean), means.weight_of("raw level")
        size = (means["raw level"] * seen + today) / (seen + 1)
        if history.traits.proportional:
            size = np.where(history.count > 0, means["level"], today)
        size = np.maximum(size, TINY)
        known = known & (size > TINY)
    if history.traits.sizes_differ or history.traits.period:
        contrast = np.zeros_like(size)
    bias, variance = network.expected_bias(means["bias"] / size, known, contrast)
    (typical,) = network.nearby(np.where(known, unit / size, 0)[None], known)
    return bias * size, variance * size**2, typical * size
