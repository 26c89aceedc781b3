"""How often anything was observed when all members were 0, as in a drought or a polar night."""

import numpy as np

from ...._utils import Array
from ....distributions import Censored, Family
from .._small import some
from ._online import RunningMeans

#: In such cases.
_HALF_LIFE = 250
#: The chance before the first of them, which counts as one.
_FIRST_CHANCE = 0.25


class Zeros:
    """The record of d margins. The regressions learn it too, but slowly: the CRPS hardly cares."""

    def __init__(self, d: int) -> None:
        self.means = RunningMeans({"above": _HALF_LIFE}, (d,))

    def extend(self, n_new: int) -> None:
        self.means.extend(n_new)

    def update(self, verified: Array) -> None:
        if some(zero := verified["mean"] <= 0):
            above = np.where(zero, np.sign(verified["y"]), np.nan)
            self.means.update({"above": above}, verified["weight"])

    def limited(self, mu: Array, sigma: Array, mean: Array, family: Family) -> Array:
        """μ (d,), lowered where the raw ``mean`` is 0, until the record bears it out."""
        if not (isinstance(family, Censored) and some(zero := mean <= 0)):
            return mu
        n = self.means.weight_of("above")
        chance = (self.means["above"] * n + _FIRST_CHANCE) / (n + 1)
        return np.where(zero, np.minimum(mu, sigma * family.base.ppf(chance)), mu)
