"""Checked arrays for a score, and the mean of its values."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._layout import Layout, as_weights, refuse_infinite
from .._utils import Array, Data, note, summary
from ..forecast import MarginalForecast, Tiles


def prepare(y: Data, ensemble: Data, fair: bool = False) -> tuple[Array, Tiles]:
    """Observations (n, d) and members, which stay chunked if they are."""
    tiles = Tiles.of(ensemble, members=True, borrow=True)
    if fair and tiles.shape[-1] < 2:
        raise ValueError("A fair score needs at least 2 members, but there is 1: use fair=False.")
    return tiles.observations(y), tiles


def check_scores(scores: Array, members: Array) -> Array:
    """Refuse infinite members, looking for them only if a score shows trouble."""
    if not np.isfinite(scores).all():
        refuse_infinite(members, "The ensemble")
    return scores


def margin_scores(
    score: Callable[..., Array],
    tiles: Tiles,
    *arrays: Array,
    sample_weight: ArrayLike | None,
    average: bool,
    complete: bool = False,
) -> Data:
    """Apply ``score`` to each tile and its columns of ``arrays``, and label the result (n, d).

    With ``average``, the weighted mean is returned instead. With ``complete``, a case in which any
    margin lacks a score is left out whole.
    """
    with summary():
        if not average:
            scores = tiles.gather(score, *arrays)
            if complete:
                scores[np.isnan(scores).any(1)] = np.nan
            return tiles.layout.wrap(scores)
        weights, d = as_weights(sample_weight, tiles.layout), tiles.shape[1]
        total, absent = np.hstack(tiles.reduce(partial(_tile_sums, score), *arrays))
        if complete:
            total, absent = np.where(absent, 0, total), np.where(absent, d, 0)
        return _mean(total, absent, d, weights)


def mean_score(scores: Array, layout: Layout, sample_weight: ArrayLike | None) -> float:
    """The weighted mean of the scores (n,) that are not NaN."""
    total, absent = _sums(scores[:, None])
    return _mean(total, absent, 1, as_weights(sample_weight, layout))


def _tile_sums(score: Callable[..., Array], tile: MarginalForecast, *arrays: Array) -> Array:
    return _sums(score(tile, *arrays))


def _sums(scores: Array) -> Array:
    """Shape (2, n): each case's total, and how many of its scores are missing."""
    missing = np.isnan(scores)
    return np.array([np.where(missing, 0, scores).sum(1), missing.sum(1)])


def _mean(total: Array, absent: Array, d: int, weights: Array | None) -> float:
    weights = np.ones(len(total)) if weights is None else weights
    note("cases-left-out", np.count_nonzero(absent == d))
    note("cases-partly-left-out", np.count_nonzero(absent % d))
    count = weights @ (d - absent)
    return float(weights @ total / count) if count else np.nan
