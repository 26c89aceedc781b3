"""Distributions on finitely many values."""

from dataclasses import dataclass

import numpy as np

from .._utils import Array
from ._distribution import Distribution

#: A level that rounding has put just above a step of the cdf still belongs to that step.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Discrete(Distribution, tag="discrete distribution"):
    """Distributions whose cdf is a step function.

    Parameters
    ----------
    values : ndarray of shape (*shape, j)
        Sorted, perhaps with ties; all NaN for a missing distribution.
    levels : ndarray of shape (*shape, j)
        The cumulative probability up to and including each value. The last is 1.
    """

    values: Array
    levels: Array

    def missing(self) -> Array:
        return np.isnan(self.values[..., 0])

    def cdf(self, x: Array) -> Array:
        x = np.atleast_1d(x)
        passed = _count_up_to(self.values, x)
        level = np.take_along_axis(self.levels, np.maximum(passed - 1, 0), -1)
        return np.where(np.isnan(x + self.values[..., :1]), np.nan, level * (passed > 0))

    def ppf(self, q: Array) -> Array:
        q = np.atleast_1d(q)
        passed = _count_up_to(self.levels, np.maximum(q - _ROUNDING, 0))
        values = np.take_along_axis(self.values, passed.clip(max=self.values.shape[-1] - 1), -1)
        return np.where(np.isnan(q), np.nan, values)

    def point_masses(self) -> Array:
        return self.values

    def moments(self) -> tuple[Array, Array]:
        mass = np.diff(self.levels, prepend=0)
        # If all values are equal, rounding must not move the mean off them, since they may lie on a
        # bound.
        mean = (mass * self.values).sum(-1).clip(self.values[..., 0], self.values[..., -1])
        return mean, np.sqrt((mass * (self.values - mean[..., None]) ** 2).sum(-1))

    def crps(self, y: Array) -> Array:
        # The CRPS is twice the integral of the quantile score over the levels. Within a step that
        # score is linear in the level, so the midpoint rule is exact.
        mass, error = np.diff(self.levels, prepend=0), self.values - np.asarray(y)[..., None]
        return 2 * (mass * ((error > 0) - self.levels + mass / 2) * error).sum(-1)


def _count_up_to(ordered: Array, x: Array) -> Array:
    """How many of the sorted values (*shape, j) are at most each ``x`` (..., k).

    This is a binary search in every row at once, which ``numpy.searchsorted`` cannot do.
    """
    j = ordered.shape[-1]
    count = np.zeros(np.broadcast_shapes(x.shape, (*ordered.shape[:-1], 1)), dtype=int)
    for bit in reversed(range(j.bit_length())):
        trial = np.minimum(count + 2**bit, j)
        count = np.where(np.take_along_axis(ordered, trial - 1, -1) <= x, trial, count)
    return count
