"""Checks of calibration: whether intervals, spreads and probabilities fit the observations."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._layout import sampling_of
from .._utils import Array, ByMargin, Data, check_count, check_number, note, summary
from ..distributions import ensemble_moments, member_positions, sample_quantiles
from ..forecast import MarginalForecast, Tiles, evaluate
from ._circular import margin_periods, unwrapped
from ._inputs import margin_scores


def _interval_levels(level: float) -> Array:
    """The levels (2,) of the ends of the central interval that has the probability ``level``."""
    if check_number("level", level, 0, strict=True) >= 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.8; got {level}.")
    return np.array([1 - level, 1 + level]) / 2


def _sampling(forecast: Data, stated: str | None) -> str | None:
    """The plotting positions of an ensemble's members, by name; None for distributions."""
    return None if isinstance(forecast, MarginalForecast) else sampling_of(forecast, stated)


def _interval(
    q: Array, sampling: str | None, margins: MarginalForecast, periods: Array
) -> tuple[Array, Array]:
    """The lower and upper ends (n, d) of the intervals between the two levels ``q``.

    They are quantiles of the distributions if ``sampling`` is None, and else of the members. The
    upper end of an arc that passes north is raised by one period, so it is never below the lower.
    """
    if sampling is None:
        ends = margins.distribution.ppf(q)
    else:
        members = unwrapped(margins.ensemble.members, periods)
        count = (~np.isnan(members)).sum(-1)
        note(
            "intervals-cut", ((member_positions(q[0], count, sampling) < -1e-9) & (count > 0)).sum()
        )
        ends = sample_quantiles(members, q, sampling)
    low, high = ends[..., 0], ends[..., 1]
    return low, high + periods * (high < low)


def _is_covered(
    q: Array, sampling: str | None, tile: MarginalForecast, y: Array, periods: Array
) -> Array:
    """Whether each observation (n, d) lies in its interval: 1, 0, or NaN if either is missing."""
    low, high = _interval(q, sampling, tile, periods)
    # A direction is moved by whole periods to lie within one period above the lower end.
    if periods.any():
        y = y - periods * np.floor((y - low) / np.where(periods, periods, 1))
    return np.where(np.isnan(y + low), np.nan, (low <= y) & (y <= high))


def _width(q: Array, sampling: str | None, tile: MarginalForecast, periods: Array) -> Array:
    low, high = _interval(q, sampling, tile, periods)
    return high - low


def interval_coverage(
    y: Data,
    forecast: Data,
    *,
    level: float = 0.8,
    period: ByMargin[float | None] = None,
    sampling: str | None = None,
    sample_weight: ArrayLike | None = None,
    average: bool = True,
) -> Data:
    """The share of observations within the central interval, ends included.

    It should be close to ``level``; a point mass at an end makes it larger.

    Parameters
    ----------
    y : array-like of shape (n_cases, *margins)
    forecast : MarginalForecast or array-like of shape (n_cases, *margins, N)
        Quantiles between two members are interpolated.
    level : float, default=0.8
    period : float, dict or array-like of shape (*margins,), optional
        Marks directions, as for :func:`crps_ensemble`. Their interval is an arc, which for
        members lies around their mean direction.
    sampling : {"quantile", "midpoint"}, optional
        Whether sorted members stand at the levels i / (N + 1), as random ones do, or at
        (i − ½) / N, as those of ``auto`` do. By default the first, unless their ``attrs`` tell.
    sample_weight : array-like of shape (n_cases,), optional
    average : bool, default=True

    Returns
    -------
    float or array-like of shape (n_cases, *margins)

    See Also
    --------
    interval_width : The width of the same interval.

    References
    ----------
    Gneiting, T., Balabdaoui, F. and Raftery, A. E. (2007). Probabilistic forecasts, calibration and
    sharpness. *Journal of the Royal Statistical Society B*, 69, 243-268.
    https://doi.org/10.1111/j.1467-9868.2007.00587.x
    """
    with summary():
        score = partial(_is_covered, _interval_levels(level), _sampling(forecast, sampling))
        tiles = Tiles.of(forecast)
        arrays = tiles.observations(y), margin_periods(tiles.layout, period)
        return margin_scores(score, tiles, *arrays, sample_weight=sample_weight, average=average)


def interval_width(
    forecast: Data,
    *,
    level: float = 0.8,
    period: ByMargin[float | None] = None,
    sampling: str | None = None,
    sample_weight: ArrayLike | None = None,
    average: bool = True,
) -> Data:
    """The width of the central interval. Of two calibrated forecasts, the narrower is better.

    Parameters
    ----------
    forecast, level, period, sampling, sample_weight, average
        As for :func:`interval_coverage`.

    Returns
    -------
    float or array-like of shape (n_cases, *margins)

    See Also
    --------
    interval_coverage : How often the interval holds the observation.

    References
    ----------
    Gneiting, T., Balabdaoui, F. and Raftery, A. E. (2007). Probabilistic forecasts, calibration and
    sharpness. *Journal of the Royal Statistical Society B*, 69, 243-268.
    https://doi.org/10.1111/j.1467-9868.2007.00587.x
    """
    with summary():
        score = partial(_width, _interval_levels(level), _sampling(forecast, sampling))
        tiles = Tiles.of(forecast)
        periods = margin_periods(tiles.layout, period)
        return margin_scores(score, tiles, periods, sample_weight=sample_weight, average=average)


class SpreadError(NamedTuple):
    """The root mean square spread and error and the count in each bin, and the overall ratio."""

    spread: Array
    error: Array
    size: Array
    ratio: float


def spread_error(y: Data, forecast: Data, *, n_bins: int = 10) -> SpreadError:
    """Compare the spread with the error of the mean, in equally full bins of the spread.

    Parameters
    ----------
    y : array-like of shape (n_cases, *margins)
    forecast : MarginalForecast or array-like of shape (n_cases, *margins, N)
        The variance of members is multiplied by (N + 1) / N, so that a calibrated random sample
        has the ratio 1 (Fortin et al. 2014).
    n_bins : int, default=10

    Returns
    -------
    spread, error, size : ndarray of shape (n_bins,)
    ratio : float
        Spread over error, for all values. Below 1 the forecast is overconfident.

    References
    ----------
    Fortin, V., Abaza, M., Anctil, F. and Turcotte, R. (2014). Why should ensemble spread match the
    RMSE of the ensemble mean? *Journal of Hydrometeorology*, 15, 1708-1713.
    https://doi.org/10.1175/JHM-D-14-0008.1
    """
    tiles = Tiles.of(forecast)
    function = partial(_spread_and_error, isinstance(forecast, MarginalForecast))
    spread, error = _complete_pairs(tiles.gather(function, tiles.observations(y), size=2))
    bins = np.array_split(
        spread.argsort(kind="stable"), check_count("n_bins", n_bins, 1, len(error))
    )
    binned = (np.sqrt([np.mean(values[at] ** 2) for at in bins]) for values in (spread, error))
    ratio = float(np.sqrt(np.mean(spread**2) / np.mean(error**2)))
    return SpreadError(next(binned), next(binned), np.array([len(at) for at in bins]), ratio)


def _spread_and_error(has_distributions: bool, tile: MarginalForecast, y: Array) -> Array:
    """Shape (n, d, 2): the forecast's standard deviation, and the error of its mean."""
    if has_distributions:
        mean, spread = tile.distribution.moments()
    else:
        mean, spread = ensemble_moments(members := tile.ensemble.members)
        spread *= np.sqrt(1 + 1 / np.maximum((~np.isnan(members)).sum(-1), 1))
    return np.stack([spread, y - mean], -1)


def _complete_pairs(pairs: Array) -> tuple[Array, Array]:
    """Split ``pairs`` (n, d, 2) into two flat arrays, without the pairs that have a NaN."""
    a, b = np.moveaxis(pairs, -1, 0)
    known = ~np.isnan(a + b)
    if not known.any():
        raise ValueError("No value has both an observation and a forecast.")
    note("values-left-out", (~known).sum())
    return a[known], b[known]


def _probability_and_outcome(tile: MarginalForecast, y: Array, limits: Array) -> Array:
    """Shape (n, d, 2): the probability of exceeding the ``limits`` (d,), and whether y did."""
    at = np.broadcast_to(limits, y.shape)
    probability = 1 - evaluate(tile, lambda part, at: part.cdf(at[..., None])[..., 0], at)
    return np.stack([probability, np.where(np.isnan(y), np.nan, y > limits)], -1)


def _brier(tile: MarginalForecast, y: Array, limits: Array) -> Array:
    return np.diff(_probability_and_outcome(tile, y, limits))[..., 0] ** 2


def brier_score(
    y: Data,
    forecast: Data,
    threshold: ByMargin[float | None],
    *,
    sample_weight: ArrayLike | None = None,
    average: bool = True,
) -> Data:
    """The Brier score: the squared error of the probability that a margin exceeds a threshold.

    Parameters
    ----------
    y : array-like of shape (n_cases, *margins)
    forecast : MarginalForecast or array-like of shape (n_cases, *margins, N)
    threshold : float, dict or array-like of shape (*margins,)
        The event is ``y > threshold``. A dict goes by label, and leaves out the other margins.
    sample_weight : array-like of shape (n_cases,), optional
    average : bool, default=True

    Returns
    -------
    float or array-like of shape (n_cases, *margins)

    See Also
    --------
    reliability_curve : Whether such probabilities are calibrated.

    References
    ----------
    Brier, G. W. (1950). Verification of forecasts expressed in terms of probability. *Monthly
    Weather Review*, 78, 1-3. https://doi.org/10.1175/1520-0493(1950)078%3C0001:VOFEIT%3E2.0.CO;2

    Examples
    --------
    >>> from skpostproc.metrics import brier_score
    >>> brier_score([3], [[0, 0, 0, 2]], threshold=0)
    0.5625
    """
    tiles = Tiles.of(forecast)
    arrays = tiles.observations(y), tiles.layout.margins.numbers("threshold", threshold, np.nan)
    return margin_scores(_brier, tiles, *arrays, sample_weight=sample_weight, average=average)


class Reliability(NamedTuple):
    """The mean forecast probability, observed frequency and number of values in each bin."""

    probability: Array
    frequency: Array
    size: Array


def reliability_curve(
    y: Data, forecast: Data, threshold: ByMargin[float | None], *, n_bins: int = 10
) -> Reliability:
    """How often a threshold was exceeded, by the probability that was forecast for it.

    Parameters
    ----------
    y, forecast, threshold
        As for :func:`brier_score`.
    n_bins : int, default=10
        Equal bins of the probability; empty ones are left out.

    Returns
    -------
    probability, frequency, size : ndarray of shape (at most n_bins,)

    See Also
    --------
    brier_score : A score for the same probabilities.

    References
    ----------
    Bröcker, J. and Smith, L. A. (2007). Increasing the reliability of reliability diagrams.
    *Weather and Forecasting*, 22, 651-661. https://doi.org/10.1175/WAF993.1
    """
    tiles = Tiles.of(forecast)
    arrays = tiles.observations(y), tiles.layout.margins.numbers("threshold", threshold, np.nan)
    probability, happened = _complete_pairs(tiles.gather(_probability_and_outcome, *arrays, size=2))
    # The small offset puts a probability on an edge into the upper bin, whatever its rounding.
    bins = np.minimum(probability * check_count("n_bins", n_bins) + 1e-9, n_bins - 1).astype(int)
    size = np.bincount(bins)
    means = [
        np.bincount(bins, values)[size > 0] / size[size > 0] for values in (probability, happened)
    ]
    return Reliability(means[0], means[1], size[size > 0])
