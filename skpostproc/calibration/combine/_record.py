"""Weights for some forecasters, from their record out of sample."""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from ..._utils import Array

#: Blends are tried in steps of one over this.
_STEPS = 4
#: The half-life of the record in cases: a learner gets better as its history grows.
_HALF_LIFE = 365
#: For one margin, about the rate at which the CRPS in error scales would be a likelihood.
_RATE = 2.0
#: More margins are more evidence, but they share their weather: they count as the root of their
#: number, up to this.
_MOST_MARGINS = 6.0
#: What the first forecaster alone weighs before there is any record.
_PRIOR = 0.8


@cache
def blends(n_learners: int) -> Array:
    """The learners' weights (c, n_learners) in each blend. The first forecaster has the rest."""
    steps = np.array(list(product(range(_STEPS + 1), repeat=n_learners)))
    return steps[steps.sum(1) <= _STEPS] / _STEPS


@dataclass
class Record:
    """How much each blend has lost against the first forecaster, in each of d margins.

    The weights are the mean of all blends, each weighted exponentially by its record.
    """

    regret: Array
    count: Array

    @classmethod
    def blank(cls, n_learners: int, d: int) -> "Record":
        return cls(np.zeros((len(blends(n_learners)), d)), np.zeros(d))

    def update(self, losses: Array, weight: Array) -> None:
        """Take in each blend's losses (c, d). A margin with NaN neither learns nor forgets."""
        known, decay = np.isfinite(losses).all(0), 0.5 ** (1 / _HALF_LIFE)
        regret = self.regret * decay + weight * (losses - losses[0])
        self.regret = np.where(known, regret, self.regret)
        self.count = np.where(known, self.count * decay + weight, self.count)

    def weights(self, n_learners: int) -> Array:
        """The weight of each learner."""
        candidates = blends(n_learners)
        margins = self.count.sum() / self.count.max() if self.count.any() else 1.0
        regret = self.regret.sum(1) / margins * min(np.sqrt(margins), _MOST_MARGINS)
        prior = np.r_[_PRIOR, np.full(len(candidates) - 1, (1 - _PRIOR) / (len(candidates) - 1))]
        odds = prior * np.exp(_RATE * (regret.min() - regret))
        return odds @ candidates / odds.sum()
