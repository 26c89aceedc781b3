"""Isotonic distributional regression on one covariate, on plain arrays."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from ...._utils import Array

#: The largest number of knots, and of thresholds. Without a limit, their table would grow with the
#: square of the number of cases. Rounding to this grid moves no value by more than 0.3% of the
#: ranks.
GRID_SIZE = 256
#: Values that differ by less than this share of their range count as tied. Ensemble means often
#: differ only by rounding.
_TIED = 1e-9


@dataclass(frozen=True, eq=False)
class IsotonicFit:
    """A table of the cdf at each threshold of ``y`` (rows) and each knot of ``x`` (columns).

    Isotonic regression leaves long runs of equal values in this table, so it is run-length encoded:
    ``levels`` holds the value of each run, and ``lengths`` its length. ``slope`` is the
    least-squares slope of ``y`` on ``x``, or 0 if that is negative.
    """

    knots: Array
    thresholds: Array
    levels: Array
    lengths: Array
    slope: float

    @classmethod
    def learn(cls, x: Array, y: Array, weights: Array, *, n_subsamples: int) -> "IsotonicFit":
        """Fit to complete cases with positive weights, all of shape (n,)."""
        (knots, column), (thresholds, row) = _thin(x), _thin(y)
        cell, size = row * len(knots) + column, len(thresholds) * len(knots)
        table = np.zeros((len(thresholds), len(knots)))
        for sample in _subsamples(len(x), n_subsamples):
            counts = np.bincount(cell[sample], weights[sample], size).reshape(table.shape)
            seen = counts.any(0)
            own = _antitonic(counts[:, seen].cumsum(0))
            table += own if seen.all() else _interpolate(knots, knots[seen], own).T
        table = (table / table[-1]).ravel()
        starts = np.flatnonzero(np.diff(table, prepend=np.nan))
        lengths = np.diff(starts, append=size).astype(np.min_scalar_type(size))
        dx, dy = (values - np.average(values, weights=weights) for values in (x, y))
        slope = (weights * dx) @ dy / ((weights * dx) @ dx) if len(knots) > 1 else 0.0
        return cls(knots, thresholds, table[starts], lengths, max(float(slope), 0.0))

    def beyond(self, x: Array) -> Array:
        """How far ``x`` lies above the knots, or below them (negative)."""
        return x - x.clip(self.knots[0], self.knots[-1])

    def cdf(self, x: Array) -> Array:
        """The levels (*x.shape, n_thresholds), interpolated linearly between the knots."""
        table = np.repeat(self.levels, self.lengths).reshape(len(self.thresholds), -1)
        # This only removes the decreases that rounding may have left.
        table = np.maximum.accumulate(table)
        return _interpolate(np.nan_to_num(x), self.knots, table)


def _antitonic(below: Array) -> Array:
    """Fit the cdf at each threshold as a decreasing function of the knots.

    ``below`` (n_thresholds, n_knots) is the weight of each knot's cases at or below each threshold.
    """
    totals = np.tile(below[-1], len(below))
    # Each row is shifted wholly below the one before. One call can then fit all rows end to end,
    # without pooling values across thresholds.
    shares = below / below[-1] - 2.0 * np.arange(len(below))[:, None]
    starts = isotonic_regression(shares.ravel(), weights=totals, increasing=False).blocks
    # The levels are recomputed from the weights, to avoid the rounding error of that shift.
    levels = np.add.reduceat(below.ravel(), starts[:-1]) / np.add.reduceat(totals, starts[:-1])
    return levels.repeat(np.diff(starts)).reshape(below.shape)


def _interpolate(x: Array, knots: Array, table: Array) -> Array:
    """Interpolate the columns of ``table`` at ``x``, giving (*x.shape, n_rows).

    Beyond the knots, the outermost column is used.
    """
    position = np.interp(x, knots, np.arange(len(knots)))
    left = table.T[position.astype(int)]
    right = table.T[np.ceil(position).astype(int)]
    return left + position[..., None] % 1 * (right - left)


def _subsamples(n: int, count: int) -> Iterator[Array]:
    """Yield the positions of ``count`` random halves of n cases, or of all cases if it is 0.

    Each half is followed by its complement.
    """
    if not count:
        yield np.arange(n)
    rng = np.random.default_rng(0)
    for done in range(0, count, 2):
        yield from np.array_split(rng.permutation(n), 2)[: count - done]


def _thin(values: Array) -> tuple[Array, Array]:
    """A grid of at most ``GRID_SIZE`` of the distinct values, and each value's position on it.

    A value that is not on the grid gets the grid point that is nearest in rank.
    """
    distinct, rank = np.unique(values, return_inverse=True)
    new = np.diff(distinct, prepend=-np.inf) > _TIED * (distinct[-1] - distinct[0])
    distinct, rank = distinct[new], (new.cumsum() - 1)[rank]
    if len(distinct) <= GRID_SIZE:
        return distinct, rank
    # Cosine spacing keeps the extremes, which lie far apart and matter most.
    shares = (1 - np.cos(np.linspace(0, np.pi, GRID_SIZE))) / 2
    kept = np.unique(np.round(shares * (len(distinct) - 1)).astype(int))
    # A rank that lies halfway between two grid points is rounded up and down in turn, so that
    # thinning adds no bias.
    borders = (kept[:-1] + kept[1:]) / 2 + np.resize([0.25, -0.25], len(kept) - 1)
    return distinct[kept], np.searchsorted(borders, rank)
