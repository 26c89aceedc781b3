"""The weights of the learners, from how blends of them have done out of sample.

A *blend* gives each learner's correction a weight, and leaves the remaining weight to the adaptive
forecast, whose correction is 0. A fixed grid of blends is scored on every verified case. The final
weights are the mean of these blends, each weighted exponentially in its regret.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from ..._utils import Array

#: The weights in the grid of blends are multiples of 1 / _STEPS.
_STEPS = 4
#: The half-life of the regret, in cases. Old losses fade, since a learner improves as its history
#: grows.
_HALF_LIFE = 365
#: A blend's weight is proportional to exp(-_RATE × its regret). At about this rate, one margin's
#: CRPS in error scales acts as a negative log likelihood.
_RATE = 2.0
#: More margins are more evidence, but they share their weather. So they count as the root of their
#: number, and as no more than this.
_MOST_MARGINS = 6.0
#: The prior weight of the first blend, which is the adaptive forecast alone.
_PRIOR = 0.8


@cache
def blends(n_learners: int) -> Array:
    """The learners' weights (n_blends, n_learners) in each blend. The first blend is all zeros."""
    steps = np.array(list(product(range(_STEPS + 1), repeat=n_learners)))
    return steps[steps.sum(1) <= _STEPS] / _STEPS


@dataclass
class BlendRegret:
    """How each blend has done in each of d margins."""

    #: (n_blends, d) The decayed sum of a blend's losses minus those of the adaptive forecast.
    regret: Array
    #: (d,) The decayed number of cases.
    count: Array

    @classmethod
    def blank(cls, n_learners: int, d: int) -> "BlendRegret":
        return cls(np.zeros((len(blends(n_learners)), d)), np.zeros(d))

    def update(self, losses: Array, weight: Array) -> None:
        """Add the ``losses`` (n_blends, d) of one case. A margin with NaN stays as it is."""
        known, decay = np.isfinite(losses).all(0), 0.5 ** (1 / _HALF_LIFE)
        regret = self.regret * decay + weight * (losses - losses[0])
        self.regret = np.where(known, regret, self.regret)
        self.count = np.where(known, self.count * decay + weight, self.count)

    def weights(self, n_learners: int) -> Array:
        """The weight (n_learners,) of each learner, which all margins share."""
        candidates = blends(n_learners)
        # The effective number of margins, in which one with few cases counts as a fraction.
        margins = self.count.sum() / self.count.max() if self.count.any() else 1.0
        regret = self.regret.sum(1) / margins * min(np.sqrt(margins), _MOST_MARGINS)
        prior = np.r_[_PRIOR, np.full(len(candidates) - 1, (1 - _PRIOR) / (len(candidates) - 1))]
        odds = prior * np.exp(_RATE * (regret.min() - regret))
        return odds @ candidates / odds.sum()
