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
    """The pinball loss of ``quantiles`` (..., k) at the ``levels`` (k,), for ``y`` (...)."""
    error = y[..., None] - quantiles
    return np.maximum(levels * error, (levels - 1) * error)


def tile_quantiles(levels: Array, sampling: str | None, tile: MarginalForecast) -> Array:
    """The quantiles (n, d, k) of a tile's members; of its distributions without ``sampling``."""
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
        labels, has_distributions = tiles.layout.members, isinstance(forecast, MarginalForecast)
        get_quantiles = partial(
            tile_quantiles, at, None if has_distributions else sampling_of(forecast, sampling)
        )
        if not has_distributions and labels is not None and labels.name == "quantile":
            if ((columns := labels.get_indexer(at)) < 0).any():
                raise ValueError(f"The quantiles are at {labels.tolist()}, not at {at.tolist()}.")
            get_quantiles = partial(_labelled_quantiles, columns)
        return margin_scores(
            partial(_mean_loss, at, get_quantiles),
            tiles,
            tiles.observations(y),
            sample_weight=sample_weight,
            average=average,
        )


def _labelled_quantiles(columns: Array, tile: MarginalForecast) -> Array:
    """The ``columns`` of a tile whose members are themselves quantiles."""
    return tile.ensemble.members[..., columns]


def _mean_loss(
    levels: Array, get_quantiles: partial[Array], tile: MarginalForecast, y: Array
) -> Array:
    return pinball(levels, get_quantiles(tile), y).mean(-1)
