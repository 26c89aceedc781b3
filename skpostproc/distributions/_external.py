"""Distributions that wrap a ``scipy.stats`` family or a sample of members."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._utils import Array
from ._distribution import Distribution, Index
from ._sample import sample_crps

if TYPE_CHECKING:
    from scipy.stats import rv_continuous


@dataclass(frozen=True, eq=False)
class Scipy(Distribution, tag="scipy distribution"):
    """A continuous ``scipy.stats`` family, with an array for each named parameter."""

    family: "rv_continuous"
    parameters: dict[str, Array]

    def __getitem__(self, index: Index) -> "Scipy":
        return Scipy(self.family, {name: value[index] for name, value in self.parameters.items()})

    def missing(self) -> Array:
        return np.isnan(sum(self.parameters.values()))

    def cdf(self, x: Array) -> Array:
        return self.family.cdf(x, **self[..., None].parameters)

    def cdf_left(self, x: Array) -> Array:
        return self.cdf(x)

    def ppf(self, q: Array) -> Array:
        return self.family.ppf(q, **self[..., None].parameters)

    def moments(self) -> tuple[Array, Array]:
        return self.family.mean(**self.parameters), self.family.std(**self.parameters)


@dataclass(frozen=True, eq=False)
class Empirical(Distribution, tag="empirical distribution"):
    """The distribution of a sample: equal mass on each member that is not NaN.

    Its ``pit_range`` is the observation's rank among the m members, as a share of the m + 1
    possible ranks, since that is what is uniform for a calibrated sample.

    Parameters
    ----------
    members : array-like of shape (*shape, m)
        A distribution whose members are all NaN is missing.

    Examples
    --------
    >>> from skpostproc.distributions import Empirical
    >>> sample = Empirical([0, 0, 1, 4])
    >>> sample.cdf_left([0, 1]), sample.cdf([0, 1])
    (array([0. , 0.5]), array([0.5 , 0.75]))
    """

    members: Array

    def __post_init__(self) -> None:
        members = np.asarray(self.members)
        if not members.ndim:
            raise ValueError("Empirical needs the members on a last axis; got a single number.")
        floats = members if members.dtype.kind == "f" else members.astype(float)
        object.__setattr__(self, "members", floats)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.members.shape[:-1]

    def __getitem__(self, index: Index) -> "Empirical":
        return Empirical(self.members[index])

    def _count(self) -> Array:
        """The number of members that are not NaN; NaN if there are none."""
        count = (~np.isnan(self.members)).sum(-1)
        return np.where(count > 0, count, np.nan)

    def missing(self) -> Array:
        return np.asarray(np.isnan(self.members).all(-1))

    def cdf(self, x: Array) -> Array:
        return self._share_of_members(np.less_equal, np.atleast_1d(x))

    def cdf_left(self, x: Array) -> Array:
        return self._share_of_members(np.less, np.atleast_1d(x))

    def point_masses(self) -> Array:
        return self.members

    def _share_of_members(self, compare: np.ufunc, x: Array) -> Array:
        """The share (*shape, k) of the members for which ``compare(member, x)`` is true."""
        below = [compare(self.members, x[..., k, None]).sum(-1) for k in range(x.shape[-1])]
        return np.where(np.isnan(x), np.nan, np.stack(below, -1) / self._count()[..., None])

    def ppf(self, q: Array) -> Array:
        # The small offset keeps a level of exactly i / m on the i-th member despite rounding.
        rank = np.ceil(np.asarray(q) * self._count()[..., None] - 1e-9)
        index = np.fmax(rank, 1).astype(int) - 1
        values = np.take_along_axis(np.sort(self.members).astype(float), index, -1)
        return np.where(np.isnan(rank), np.nan, values)

    def pit_range(self, y: Array) -> tuple[Array, Array]:
        slots = np.where(np.isnan(y), np.nan, self._count() + 1)
        at = np.asarray(y)[..., None]
        return (self.members < at).sum(-1) / slots, ((self.members <= at).sum(-1) + 1) / slots

    def moments(self) -> tuple[Array, Array]:
        count = self._count()
        mean = np.nansum(self.members, -1, dtype=float) / count
        return mean, np.sqrt(np.nansum((self.members - mean[..., None]) ** 2, -1) / count)

    def crps(self, y: Array) -> Array:
        return sample_crps(np.broadcast_to(y, self.shape), self.members)
