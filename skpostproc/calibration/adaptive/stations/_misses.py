"""How far each margin's calibrated forecasts have missed, which gives a first guess at σ."""

import numpy as np

from ...._utils import Array
from ....distributions import Interval
from .._features import MIN_OBSERVATIONS, MISS_HALF_LIVES, STD_PER_MAD, volatility
from .._small import ZERO, constant, or_zero, updated, within
from ._history import History, Traits
from ._hours import RunHours
from ._online import RunningMeans

#: How many cases a first guess is worth: the unit, and what all runs show for one run hour.
_UNIT_PRIOR, _HOUR_PRIOR = constant(5), 10
#: The same for the network's misses of rain, since a station's own come from a few storms.
_RAIN_PRIOR = 50
#: No run hour has less than this share of the σ of all runs.
_LEAST_HOUR_SIGMA = 0.25


class Misses:
    """The running means of d margins, on the model's scale."""

    def __init__(self, d: int) -> None:
        self.means = RunningMeans(MISS_HALF_LIVES, (d,))
        self.hours = RunHours({"miss": MISS_HALF_LIVES["miss"]}, d)

    def extend(self, n_new: int) -> None:
        self.means.extend(n_new)
        self.hours.means.extend(n_new)

    def restart(self, margins: Array, size: Array) -> None:
        """Forget those of some margins (a mask), as if a few had had this ``size`` (d,)."""
        self.means.restart(dict.fromkeys(MISS_HALF_LIVES, size), margins, MIN_OBSERVATIONS)
        self.hours.means.restart({"miss": 0}, margins, 0)

    def update(self, verified: Array, interval: Interval, traits: Traits) -> None:
        """Take in a record (d,) of verified forecasts."""
        y, weight = verified["y"], verified["weight"]
        miss = constant(STD_PER_MAD) * np.abs(y - within(verified["centre"], interval))
        if traits.intermittent:  # σ shapes the amounts, of which a dry day says nothing
            miss = np.where(y > 0, miss, np.nan)
        values = dict.fromkeys(MISS_HALF_LIVES, miss)
        self.hours.update(verified["hour"], values, weight, self.means)
        self.means.update(values, weight)

    def guess(self, case: Array, ready: Array, history: History) -> tuple[Array, Array]:
        """The usual miss (d,) for a record's run hour, and the volatility (2, d) there and nearby.

        Only the margins that are ``ready`` inform the others.
        """
        means, network = self.means, history.network
        n_misses = means.weight_of("miss")
        total, cases = means["miss"] * n_misses + _UNIT_PRIOR * case["unit"], n_misses + _UNIT_PRIOR
        if history.traits.like_rain:
            erred = case["erred"] > 0
            misses, n = network.nearby(np.where(ready & erred, [total, cases], 0), ready & erred)
            worth = np.where(erred & (n > 0), _RAIN_PRIOR, 0)
            total, cases = total + worth * or_zero(misses / n), cases + worth
        sigma = total / cases
        recent = volatility(means["recent miss"], means.weight_of("recent miss"), sigma)
        if self.hours.several:
            departure, n = self.hours.departure("miss", case["hour"], means)
            sigma = np.maximum(sigma + departure * n / (n + _HOUR_PRIOR), _LEAST_HOUR_SIGMA * sigma)
        nearby = network.nearby(updated(ZERO, recent, ready), ready)
        return sigma, np.array([recent, nearby])
