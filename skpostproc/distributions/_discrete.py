"""Distributions on finitely many values."""

from dataclasses import dataclass

import numpy as np

from .._utils import Array
from ._distribution import Distribution

#: A level that rounding has put just above a step of the cdf still belongs to that step.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Discrete(Distribution, tag="discrete distribution"):
    """A step function as the cdf.

    Parameters
    ----------
    values : ndarray of shape (*shape, j)
        Sorted, perhaps with ties; all NaN for a missing distribution.
    levels : ndarray of shape (*shape, j)
        The probability of each value and those before it, which ends on 1.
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
        # Rounding must not take the mean of a single value off it, and so out of its bounds.
        mean = (mass * self.values).sum(-1).clip(self.values[..., 0], self.values[..., -1])
        return mean, np.sqrt((mass * (self.values - mean[..., None]) ** 2).sum(-1))

    def crps(self, y: Array) -> Array:
        # Twice the quantile score, which is linear in the level along each step.
        mass, error = np.diff(self.levels, prepend=0), self.values - np.asarray(y)[..., None]
        return 2 * (mass * ((error > 0) - self.levels + mass / 2) * error).sum(-1)


def _count_up_to(ordered: Array, x: Array) -> Array:
    """How many of ``ordered`` (*shape, j) are at most each ``x`` (..., k), by bisection."""
    j = ordered.shape[-1]
    count = np.zeros(np.broadcast_shapes(x.shape, (*ordered.shape[:-1], 1)), dtype=int)
    for bit in reversed(range(j.bit_length())):
        trial = np.minimum(count + 2**bit, j)
        count = np.where(np.take_along_axis(ordered, trial - 1, -1) <= x, trial, count)
    return count
