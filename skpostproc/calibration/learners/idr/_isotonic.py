"""Isotonic distributional regression on one covariate, on plain arrays."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from ...._utils import Array

#: The most knots and thresholds. Their table would grow with the square of the number of cases,
#: while so many move no value by more than 0.3% of the ranks.
GRID_SIZE = 256
#: Values that differ by this share of their range are equal but for rounding, as means often are.
_TIED = 1e-9


@dataclass(frozen=True, eq=False)
class IsotonicFit:
    """The cdf at each threshold (rows) and knot of the covariate (columns).

    Isotonic regression leaves long runs of equal ``levels`` in this table, so it is kept by the
    ``lengths`` of the runs. ``slope`` is that of least squares, and not negative.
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
        table = np.maximum.accumulate(table)  # they rise already, but for rounding
        return _interpolate(np.nan_to_num(x), self.knots, table)


def _antitonic(below: Array) -> Array:
    """The falling fit to each row's shares, from the weight up to each threshold at each knot."""
    totals = np.tile(below[-1], len(below))
    # Each row lies wholly below the one before, so one call pools nothing across thresholds.
    shares = below / below[-1] - 2.0 * np.arange(len(below))[:, None]
    starts = isotonic_regression(shares.ravel(), weights=totals, increasing=False).blocks
    # Taken from the weights again, the levels are free of that shift's rounding.
    levels = np.add.reduceat(below.ravel(), starts[:-1]) / np.add.reduceat(totals, starts[:-1])
    return levels.repeat(np.diff(starts)).reshape(below.shape)


def _interpolate(x: Array, knots: Array, table: Array) -> Array:
    """The columns of ``table`` at ``x``, on a last axis; beyond the knots, the outermost."""
    position = np.interp(x, knots, np.arange(len(knots)))
    left = table.T[position.astype(int)]
    right = table.T[np.ceil(position).astype(int)]
    return left + position[..., None] % 1 * (right - left)


def _subsamples(n: int, count: int) -> Iterator[Array]:
    """Random halves of n cases, each followed by its complement; all cases if ``count`` is 0."""
    if not count:
        yield np.arange(n)
    rng = np.random.default_rng(0)
    for done in range(0, count, 2):
        yield from np.array_split(rng.permutation(n), 2)[: count - done]


def _thin(values: Array) -> tuple[Array, Array]:
    """At most ``GRID_SIZE`` of the distinct values, and the nearest in rank to each value."""
    distinct, rank = np.unique(values, return_inverse=True)
    new = np.diff(distinct, prepend=-np.inf) > _TIED * (distinct[-1] - distinct[0])
    distinct, rank = distinct[new], (new.cumsum() - 1)[rank]
    if len(distinct) <= GRID_SIZE:
        return distinct, rank
    # Cosine spacing keeps the extremes, which lie far apart and matter most.
    shares = (1 - np.cos(np.linspace(0, np.pi, GRID_SIZE))) / 2
    kept = np.unique(np.round(shares * (len(distinct) - 1)).astype(int))
    # A rank halfway between two goes up and down in turn, so that thinning adds no bias.
    borders = (kept[:-1] + kept[1:]) / 2 + np.resize([0.25, -0.25], len(kept) - 1)
    return distinct[kept], np.searchsorted(borders, rank)
