"""The score of quantiles."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._layout import sampling_of
from .._utils import Array, Data, summary
from ..distributions import check_levels, sample_quantiles
from ..forecast import MarginalForecast, Tiles, evaluate
from ._inputs import margin_scores


def pinball(levels: Array, quantiles: Array, y: Array) -> Array:
    """The loss of ``quantiles`` (..., k) at the ``levels`` (k,), for observations (...)."""
    error = y[..., None] - quantiles
    return np.maximum(levels * error, (levels - 1) * error)


def tile_quantiles(levels: Array, sampling: str | None, tile: MarginalForecast) -> Array:
    """Those (n, d, k) of the distributions, or of members with this ``sampling``."""
    if sampling is None:
        return evaluate(tile, lambda part: part.ppf(levels), last=levels.shape)
    return sample_quantiles(tile.ensemble.members, levels, sampling)


def quantile_score(
    y: Data,
    forecast: Data,
    levels: ArrayLike,
    *,
    sampling: str | None = None,
    sample_weight: ArrayLike | None = None,
    average: bool = True,
) -> Data:
    """The quantile score, or pinball loss; for several levels, their mean.

    A quantile at the level p loses p for each unit that it is too low, and 1 − p for each that it
    is too high. The mean over all levels is half the continuous ranked probability score.

    Parameters
    ----------
    y : array-like of shape (n_cases, *margins)
    forecast : MarginalForecast or array-like of shape (n_cases, *margins, N)
        Distributions or members. The quantiles themselves will do too, as
        :meth:`~skpostproc.MarginalForecast.ppf` labels them on a last axis named ``quantile``.
    levels : float or array-like of shape (n_levels,)
        Strictly between 0 and 1.
    sampling : {"quantile", "midpoint"}, optional
        As for :func:`interval_coverage`.
    sample_weight : array-like of shape (n_cases,), optional
    average : bool, default=True

    Returns
    -------
    float or array-like of shape (n_cases, *margins)

    See Also
    --------
    crps_ensemble : Judges all quantiles at once.

    References
    ----------
    Gneiting, T. (2011). Quantiles as optimal point forecasts. *International Journal of
    Forecasting*, 27, 197-207. https://doi.org/10.1016/j.ijforecast.2009.12.015

    Examples
    --------
    >>> from skpostproc.metrics import quantile_score
    >>> quantile_score([5], [[1, 2, 3]], 0.75)
    1.5
    """
    at = check_levels(levels)
    with summary():
        tiles = Tiles.of(forecast)
        labels, exact = tiles.layout.members, isinstance(forecast, MarginalForecast)
        find = partial(tile_quantiles, at, None if exact else sampling_of(forecast, sampling))
        if not exact and labels is not None and labels.name == "quantile":
            if ((columns := labels.get_indexer(at)) < 0).any():
                raise ValueError(f"The quantiles are at {labels.tolist()}, not at {at.tolist()}.")
            find = partial(_given, columns)
        return margin_scores(
            partial(_mean_loss, at, find),
            tiles,
            tiles.observations(y),
            sample_weight=sample_weight,
            average=average,
        )


def _given(columns: Array, tile: MarginalForecast) -> Array:
    return tile.ensemble.members[..., columns]


def _mean_loss(levels: Array, find: partial[Array], tile: MarginalForecast, y: Array) -> Array:
    return pinball(levels, find(tile), y).mean(-1)
