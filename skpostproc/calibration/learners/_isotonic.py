"""Isotonic distributional regression on one covariate, on plain arrays."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from ..._utils import Array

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
    def learn(cls, x: Array, y: Array, weights: Array) -> "IsotonicFit":
        """Fit to complete cases with positive weights, all of shape (n,)."""
        (knots, column), (thresholds, row) = _thin(x), _thin(y)
        shape = len(thresholds), len(knots)
        cells = np.bincount(row * len(knots) + column, weights, np.prod(shape))
        counts = cells.reshape(shape).cumsum(0)
        totals = counts[-1]
        # Each row lies wholly below the one before, so one call pools nothing across thresholds.
        steps = 2.0 * np.arange(len(thresholds))[:, None]
        starts = isotonic_regression(
            (counts / totals - steps).ravel(), weights=np.tile(totals, shape[0]), increasing=False
        ).blocks
        # Taken from the counts again, the levels are free of the steps' rounding.
        below, among = (
            np.add.reduceat(part.ravel(), starts[:-1])
            for part in (counts, np.tile(totals, shape[0]))
        )
        dx, dy = (values - np.average(values, weights=weights) for values in (x, y))
        slope = (weights * dx) @ dy / ((weights * dx) @ dx) if len(knots) > 1 else 0.0
        lengths = np.diff(starts).astype(np.min_scalar_type(GRID_SIZE))
        return cls(knots, thresholds, below / among, lengths, max(float(slope), 0.0))

    def beyond(self, x: Array) -> Array:
        """How far ``x`` lies above the knots, or below them (negative)."""
        return x - x.clip(self.knots[0], self.knots[-1])

    def cdf(self, x: Array) -> Array:
        """The levels (*x.shape, n_thresholds), interpolated linearly between the knots."""
        table = np.repeat(self.levels, self.lengths).reshape(len(self.thresholds), -1)
        table = np.maximum.accumulate(table).T  # they rise already, but for rounding
        position = np.interp(np.nan_to_num(x), self.knots, np.arange(len(self.knots)))
        left, share = position.astype(int), position[..., None] % 1
        return (1 - share) * table[left] + share * table[np.ceil(position).astype(int)]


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
