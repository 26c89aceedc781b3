"""Weights for some forecasters, from their record out of sample."""

from functools import cache
from itertools import product

import numpy as np

from ..._utils import Array
from ..adaptive import pad

#: Blends are tried in steps of one over this.
_STEPS = 4
#: The half-life of the record in cases: a learner gets better as its history grows.
_HALF_LIFE = 365
#: For one margin, about the rate at which the CRPS in units would be a likelihood.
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


class Record:
    """How much each blend has lost against the first forecaster, in each of d margins.

    The weights are the mean of all blends, each weighted exponentially by its record.
    """

    def __init__(self, n_learners: int, d: int) -> None:
        self.n_learners = n_learners
        self.regret = np.zeros((len(blends(n_learners)), d))
        self.count = np.zeros(d)

    def extend(self, n_new: int) -> None:
        self.regret, self.count = pad(self.regret, n_new), pad(self.count, n_new)

    def update(self, losses: Array, weight: Array) -> None:
        """Take in each blend's losses (c, d). A margin with NaN neither learns nor forgets."""
        known, decay = np.isfinite(losses).all(0), 0.5 ** (1 / _HALF_LIFE)
        regret = self.regret * decay + weight * (losses - losses[0])
        self.regret = np.where(known, regret, self.regret)
        self.count = np.where(known, self.count * decay + weight, self.count)

    def weights(self) -> Array:
        """The weight of each learner."""
        candidates = blends(self.n_learners)
        margins = self.count.sum() / self.count.max() if self.count.any() else 1.0
        regret = self.regret.sum(1) / margins * min(np.sqrt(margins), _MOST_MARGINS)
        prior = np.r_[_PRIOR, np.full(len(candidates) - 1, (1 - _PRIOR) / (len(candidates) - 1))]
        odds = prior * np.exp(_RATE * (regret.min() - regret))
        return odds @ candidates / odds.sum()
