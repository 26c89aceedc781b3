"""Distributions that come from elsewhere: SciPy, or a sample."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils import Array
from ._distribution import Distribution
from ._sample import sample_crps


@dataclass(frozen=True, eq=False)
class Scipy(Distribution):
    """A continuous ``scipy.stats`` family, with an array for each named parameter."""

    family: Any
    parameters: dict[str, Array]

    def __getitem__(self, index: Any) -> "Scipy":
        return Scipy(self.family, {name: value[index] for name, value in self.parameters.items()})

    def missing(self) -> Array:
        return np.isnan(sum(self.parameters.values()))

    def cdf(self, x: Array) -> Array:
        return self.family.cdf(x, **self[..., None].parameters)

    def ppf(self, q: Array) -> Array:
        return self.family.ppf(q, **self[..., None].parameters)

    def moments(self) -> tuple[Array, Array]:
        return self.family.mean(**self.parameters), self.family.std(**self.parameters)


@dataclass(frozen=True, eq=False)
class Empirical(Distribution):
    """Equal mass on each member that is not NaN; ``members`` has shape (*shape, m)."""

    members: Array

    def __getitem__(self, index: Any) -> "Empirical":
        return Empirical(self.members[index])

    def _count(self) -> Array:
        count = (~np.isnan(self.members)).sum(-1)
        return np.where(count > 0, count, np.nan)

    def missing(self) -> Array:
        return np.asarray(np.isnan(self.members).all(-1))

    def cdf(self, x: Array) -> Array:
        below = [(self.members <= x[..., k, None]).sum(-1) for k in range(x.shape[-1])]
        return np.where(np.isnan(x), np.nan, np.stack(below, -1) / self._count()[..., None])

    def ppf(self, q: Array) -> Array:
        rank = np.ceil(q * self._count()[..., None] - 1e-9)
        index = np.fmax(rank, 1).astype(int) - 1
        values = np.take_along_axis(np.sort(self.members).astype(float), index, -1)
        return np.where(np.isnan(rank), np.nan, values)

    def pit_range(self, y: Array) -> tuple[Array, Array]:
        # The observation's rank among the members, which is uniform for a calibrated sample.
        slots = np.where(np.isnan(y), np.nan, self._count() + 1)
        at = y[..., None]
        return (self.members < at).sum(-1) / slots, ((self.members <= at).sum(-1) + 1) / slots

    def moments(self) -> tuple[Array, Array]:
        count = self._count()
        mean = np.nansum(self.members, -1, dtype=float) / count
        return mean, np.sqrt(np.nansum((self.members - mean[..., None]) ** 2, -1) / count)

    def crps(self, y: Array) -> Array:
        return sample_crps(y, self.members)
