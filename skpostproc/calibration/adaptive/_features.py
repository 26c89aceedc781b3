"""The first guess and the features of a run, from each margin's history and from its neighbours.

The *first guess* is the forecast before any regression: the raw mean plus the bias, with the
residual scale as its width. A margin with few observations borrows these from the network. The
*features* are the quantities from which ``_predictors`` builds its formulas. They are divided by
the margin's own scales, so that the margins of one variable can share their coefficients.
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

#: A margin with fewer observations than this is forecast from the other stations, or not at all.
MIN_OBSERVATIONS = 3
#: The scale of a margin that has always been 0. It stands in for 0, so that one can divide by it.
TINY = 1e-30
#: An error below this share of the values is taken for rounding.
_ROUNDING = 1e-7
#: Once the next observation is overdue, the features of the last one fade by 1/e in this time.
_FADING = 5 * DAY
#: The error scale is at least this share of today's spread. Otherwise a storm after a quiet spell
#: could be a thousand error scales wide.
_LEAST_SCALE = 0.05
#: This share of the usual spread is added to both sides of a ratio of spreads, because a spread of
#: 0 has no logarithm.
_SPREAD_FLOOR = 0.1
#: A bias is shrunk to half when its square, in error scales, is _BIAS_FLOOR + _BIAS_NOISE / count.
#: The second term stands for the sampling variance of a mean of ``count`` errors.
_BIAS_FLOOR, _BIAS_NOISE = 0.05, 2
#: A new station's error scale starts from the network's, which is worth this number of cases.
NETWORK_CASES = 4
#: The residual scale starts from the error scale, which is worth this number of cases.
_ERROR_CASES = 5
#: The recent residual scale starts from the usual one, which is worth this number of cases.
_RECENT_CASES = 2
#: A run hour's residual scale starts from that of all runs, which is worth this number of cases.
_HOUR_CASES = 10
#: One station sees few storms, so the scales of rain lean on the neighbours. Their residual scale
#: is worth _RAIN_CASES cases, and their error scale has the weight _RAIN_SHARE.
_RAIN_CASES, _RAIN_SHARE = 50, 0.75


class Peers(NamedTuple):
    """The means (d,) of three features over some other margins; NaN where there are no others."""

    anomaly: Array
    last_error: Array
    spread_anomaly: Array


class AdaptiveFirstGuess(NamedTuple):
    """The forecast before any regression. Arrays are (d,), on the model's scale."""

    #: μ is the raw mean plus these two: the margin's bias, and the further bias of the run's hour.
    #: A ``bias`` of NaN means that the margin gets no forecast.
    bias: Array
    hour_bias: Array
    #: The standard deviation, which is the residual scale at the run's hour.
    width: Array
    #: The uncertainty of a bias that comes from the network, which adds to the forecast's variance.
    bias_variance: Array
    #: Whether the error scale is more than rounding. Without one, the regressions cannot learn.
    has_error_scale: Array
    #: Whether the bias and the error scale lean on the other stations.
    borrowed: Array


class Features(NamedTuple):
    """A run as the formulas of the predictors see it. Arrays are (d,), and may hold NaN."""

    #: The members' summary on the model's scale. Divide its values by ``error_scale`` to use them.
    raw: Run
    #: The standard deviation of the errors about the bias.
    error_scale: Array
    #: How much the raw mean varies from run to run, in error scales; at least 1.
    variation: Array
    #: The raw mean minus its recent level, standardised. ``anomaly * variation`` is in error
    #: scales. For a direction it is √2 times the sine of the raw mean.
    anomaly: Array
    #: The logarithm of today's spread over the usual spread.
    spread_anomaly: Array
    #: The last error and the mean of the recent ones, each minus the bias, in error scales. These
    #: two and ``last_observation`` fade to 0 when the next observation is overdue.
    last_error: Array
    recent_error: Array
    #: The last observation minus today's raw mean, standardised like the anomaly.
    last_observation: Array
    #: The logarithm of the recent variance of the residuals over their usual variance; and the mean
    #: of that over the neighbours.
    volatility: Array
    volatility_nearby: Array
    #: The cosine and sine of the time of year. The cosine is 1 around New Year.
    cos: float
    sin: float
    #: Means over the other places at this lead time, and over the other lead times at this place.
    nearby: Peers
    other_leads: Peers
    #: The anomaly minus that of the neighbours, and the root mean square of the neighbours' own
    #: contrasts. Both are in error scales.
    contrast: Array
    contrast_nearby: Array
    #: (n_covariates, d) The covariates, standardised by their running means and scales.
    covariates: Array
    #: The raw mean in radians if the variable is a direction, and otherwise 0.
    direction: Array | float
    #: How much the gated covariates would change μ, in error scales. It is NaN until the regression
    #: "informed" has been applied, so ``LOCATION`` cannot use it.
    covariate_effect: Array | float = np.nan
    #: μ at the previous and at the next lead time, minus the margin's own μ, in error scales. They
    #: are NaN until the regression "location" has been applied, so ``LOCATION`` cannot use them.
    earlier: Array | float = np.nan
    later: Array | float = np.nan


def first_guess_and_features(
    raw: Run, history: History, network: Network, variable: Variable, outlying: Array
) -> tuple[AdaptiveFirstGuess, Features]:
    """The first guess and the features of a run.

    A margin whose ensemble is ``outlying`` (d,) informs no other margin, and is itself treated like
    a new station.
    """
    means, weights, count = history.means.value, history.means.weight, history.count
    hourly, hour_cases = history.hourly_departures(raw.time)
    # A margin is established if it can rely on its own history, and ready if it also has members.
    established = (count >= MIN_OBSERVATIONS) & ~outlying
    ready = established & ~np.isnan(raw.mean)
    usual_spread = np.where(weights[SPREAD] > 0, means[SPREAD], np.fmax(raw.spread, 0))
    bias, variance, scale, has_error_scale, borrowed = _bias_and_scale(
        raw, history, network, variable, established, usual_spread
    )

    # The last observation counts only if it was known at this run's issue time.
    age = raw.time - history.last_time
    overdue = np.maximum(age - np.maximum(network.delay, DAY), 0)
    freshness = np.exp(-overdue / _FADING) * (ready & (age >= network.delay))
    last_error = freshness * (history.last_error - means[BIAS]) / scale
    recent_error = freshness * (means[RECENT_ERROR] - means[BIAS]) / scale
    change, direction = history.last_observation - raw.mean, np.zeros_like(scale)
    if period := variable.period:
        direction = 2 * np.pi * raw.mean / period
        anomaly, variation = np.sqrt(2) * np.sin(direction), np.ones_like(scale)
        change = around(change, 0, period) / (period / 4)
    else:
        level = means[LEVEL] + hourly[LEVEL] * hour_cases[LEVEL] / (hour_cases[LEVEL] + 1)
        size = np.maximum(means[LEVEL_SCALE], scale)
        anomaly = np.where((weights[LEVEL] > 0) & ~outlying, (raw.mean - level) / size, np.nan)
        variation, change = size / scale, change / size
    floor = _SPREAD_FLOOR * usual_spread + _ROUNDING * scale
    spread_anomaly = np.where(
        np.isnan(raw.spread), 0, np.log((raw.spread + floor) / (usual_spread + floor))
    )
    width, volatility = _residual_scale(
        history, network, variable, scale, ready & has_error_scale, has_error_scale
    )
    # The width is adjusted to the run's hour, but not to less than a quarter of that of all runs.
    share = hour_cases[RESIDUAL_SCALE] / (hour_cases[RESIDUAL_SCALE] + _HOUR_CASES)
    width = np.maximum(width + share * hourly[RESIDUAL_SCALE], width / 4)

    # The features of the other margins.
    own = np.array([anomaly, last_error, spread_anomaly, volatility, recent_error])
    of_neighbours = network.nearby(own, ready)
    nearby, other_leads = Peers(*of_neighbours[:3]), Peers(*network.other_leads(own[:3], ready))
    contrast = np.where(ready, anomaly - nearby.anomaly, np.nan)
    # A new station has no features of its own yet, and takes those of its neighbours.
    if (young := borrowed & ~ready).any():
        anomaly, last_error, spread_anomaly, _, recent_error = np.where(young, of_neighbours, own)

    centres, scales = history.covariates.value
    season = 2 * np.pi * raw.time / YEAR
    hour_bias = _shrunk_bias(hourly[BIAS], scale, hour_cases[BIAS], floor=0)
    hour_bias = hour_bias * ~(outlying & borrowed)
    contrast_nearby = np.sqrt(np.abs(network.nearby(contrast**2, ~np.isnan(contrast))))
    guess = AdaptiveFirstGuess(bias, hour_bias, width, variance, has_error_scale, borrowed)
    return guess, Features(
        raw=raw,
        error_scale=scale,
        variation=variation,
        anomaly=anomaly,
        spread_anomaly=spread_anomaly,
        last_error=last_error,
        recent_error=recent_error,
        last_observation=freshness * change,
        volatility=volatility,
        volatility_nearby=of_neighbours[3],
        cos=np.cos(season),
        sin=np.sin(season),
        nearby=nearby,
        other_leads=other_leads,
        contrast=contrast * variation,
        contrast_nearby=contrast_nearby * variation,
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
    """The bias, its variance, the error scale, and the masks ``has_error_scale`` and ``borrowed``.

    Each is (d,). The margin's running bias is shrunk towards a prior. That prior is what the other
    stations suggest if the margin has coordinates or is borrowing, and otherwise 0.
    """
    means, count = history.means.value, history.count
    own_scale, rounding = means[ERROR_SCALE], _ROUNDING * np.abs(means[LEVEL]) + TINY
    # The usual spread counts as one more error if it is larger, since the first few errors may be
    # small by chance.
    scale = (own_scale * count + np.maximum(usual_spread, own_scale)) / (count + 1)
    has_error_scale, borrowed = own_scale > rounding, history.borrowed | ~established
    prior = variance = np.zeros(len(count))
    if network.has_neighbours and (borrowed | network.located).any():
        prior, variance, typical = _from_network(
            raw, history, network, variable, established, scale
        )
        borrowed &= ~np.isnan(prior)
        prior = np.where(borrowed | network.located, np.nan_to_num(prior), 0)
        # The first error only sets the bias, and says nothing about the scale.
        n_errors = np.maximum(count - 1, 0)
        pooled = (own_scale * n_errors + typical * NETWORK_CASES) / (n_errors + NETWORK_CASES)
        scale = np.where(borrowed, pooled, scale)
        has_error_scale = np.where(borrowed, scale > rounding, has_error_scale)
    else:
        borrowed = np.zeros_like(borrowed)
    if variable.intermittent and not variable.sizes_differ:
        typical = network.nearby(scale, established & has_error_scale)
        scale = np.where(
            has_error_scale & (typical > 0), scale + _RAIN_SHARE * (typical - scale), scale
        )
    scale = np.fmax(np.maximum(scale, rounding), _LEAST_SCALE * raw.spread)

    # A margin with enough observations is unestablished only if its ensemble is outlying. Its own
    # bias may not hold for such members, so the network's bias is used instead.
    count = np.where(borrowed & ~established & (count >= MIN_OBSERVATIONS), 0, count)
    departure = np.where(count > 0, means[BIAS] - prior, 0)
    bias = prior + _shrunk_bias(departure, scale, count)
    if borrowed.any():
        # This is the posterior mean for a normal prior. The prior's variance is the network's, or
        # larger if this station departs from the network by over two standard errors.
        noise = _BIAS_NOISE * scale**2 / np.maximum(count, 1)
        prior_variance = np.fmax(variance, departure**2 - 2**2 * noise)
        bias = np.where(
            borrowed, prior + departure * prior_variance / (prior_variance + noise), bias
        )
        variance = np.nan_to_num(variance * scale**2 / (scale**2 + count * variance))
    forecast = (count >= MIN_OBSERVATIONS) | borrowed | history.started
    return (
        np.where(forecast, bias, np.nan),
        np.where(borrowed, variance, 0),
        scale,
        has_error_scale,
        borrowed,
    )


def _from_network(
    raw: Run, history: History, network: Network, variable: Variable, known: Array, scale: Array
) -> tuple[Array, Array, Array]:
    """Each margin's bias, the variance of that, and its error scale, as the other margins suggest.

    Only the ``known`` margins (d,) are used. The results are (d,), and NaN where there are none.
    """
    means, size, contrast = history.means, np.ones(len(scale)), raw.mean
    # A brook resembles the river beside it only in proportion, so values are divided by their
    # level.
    if variable.sizes_differ:
        seen = means.weight[LEVEL]
        size = (means.value[LEVEL] * seen + np.nan_to_num(raw.mean)) / (seen + 1)
        known, size = known & (size > TINY), np.maximum(size, TINY)
    # Differences between the raw means of such stations say nothing about their bias.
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
    has_error_scale: Array,
) -> tuple[Array, Array]:
    """The usual scale (d,) of the residuals, and the feature ``volatility`` (d,).

    Each running mean is averaged with a prior that is worth a few cases. For rain, the neighbours
    that are ``informing`` (d,) add a second prior.
    """
    means, weights = history.means.value, history.means.weight
    total = means[RESIDUAL_SCALE] * weights[RESIDUAL_SCALE] + _ERROR_CASES * error_scale
    cases = weights[RESIDUAL_SCALE] + _ERROR_CASES
    if variable.intermittent and not variable.sizes_differ:
        their_total, their_cases = network.nearby(np.array([total, cases]), informing)
        network_cases = np.where(has_error_scale & (their_cases > 0), _RAIN_CASES, 0)
        total, cases = (
            total + network_cases * np.nan_to_num(their_total / their_cases),
            cases + network_cases,
        )
    usual, n_recent = total / cases, weights[RECENT_RESIDUAL_SCALE]
    recent = means[RECENT_RESIDUAL_SCALE] * n_recent + _RECENT_CASES * usual
    return usual, 2 * np.log(recent / ((n_recent + _RECENT_CASES) * usual))


def _shrunk_bias(bias: Array, scale: Array, count: Array, floor: float = _BIAS_FLOOR) -> Array:
    """A bias from ``count`` errors, shrunk towards 0 unless it stands out from their noise."""
    evidence = (bias / scale) ** 2
    return bias * evidence / (evidence + floor + _BIAS_NOISE / np.maximum(count, 1))
