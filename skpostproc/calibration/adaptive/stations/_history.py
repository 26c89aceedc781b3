"""What each margin remembers of its past."""

from typing import NamedTuple

import numpy as np

from ...._utils import Array
from ....distributions import Interval
from .._features import COVARIATE_HALF_LIFE, HALF_LIVES, MIN_OBSERVATIONS, STD_PER_MAD
from .._small import every, within
from ._hours import RunHours
from ._network import Network
from ._online import RunningMeans, pad


class Traits(NamedTuple):
    """What the recursion needs to know of a variable's nature."""

    #: It is modelled on a root, and perhaps its errors are in proportion to its value.
    skewed: bool = False
    proportional: bool = False
    #: Its stations differ in size, as rivers and wind farms do.
    sizes_differ: bool = False
    #: It never rests on one value, as rain and a regulated river do.
    never_constant: bool = False
    #: The length of a direction's turn.
    period: float = 0.0


class History:
    """The running statistics of d margins, on the model's scale.

    ``delay`` (d,) is the time in seconds until each one's observation is known.
    """

    def __init__(self, delay: Array, network: Network, n_covariates: int, traits: Traits) -> None:
        d = len(delay)
        self.delay, self.network, self.traits = delay, network, traits
        self.count, self.came_late = np.zeros(d), np.zeros(d, dtype=bool)
        self.last_time, self.last_error, self.last_observation = np.zeros((3, d))
        self.means = RunningMeans(HALF_LIVES, (d,))
        self.hours = RunHours(HALF_LIVES, d)
        half_lives = dict.fromkeys(("centre", "size"), COVARIATE_HALF_LIFE)
        self.covariates = RunningMeans(half_lives, (n_covariates, d))

    def extend(self, delay: Array, network: Network) -> None:
        """Take on further margins, which have no past."""
        n_new = len(delay) - len(self.delay)
        self.delay, self.network = delay, network
        for name in "count", "came_late", "last_time", "last_error", "last_observation":
            setattr(self, name, pad(getattr(self, name), n_new))
        for means in self.means, self.hours.means, self.covariates:
            means.extend(n_new)

    def newcomers(self) -> Array:
        """The margins that started from the network, because others could forecast before them."""
        if every(established := self.count >= MIN_OBSERVATIONS):
            return self.came_late
        leads = self.network.leads
        return self.came_late | (~established & (np.bincount(leads, established)[leads] > 0))

    def error(self, verified: Array, interval: Interval) -> Array:
        """The errors in a record (d,), less what is usual for their run hours."""
        # Beyond a bound, a forecast of the bound is right.
        error = verified["y"] - within(verified["mean"], interval)
        return error - self.hours.departure(verified["time"], self.means).bias

    def shift(self, step: Array, observation: Array) -> None:
        """Move what is known of the errors, after a step (d,) in them."""
        self.last_error, self.last_observation = self.last_error + step, observation
        self.means.add(("bias", "recent error"), step)
        self.hours.means.add(("bias",), step)

    def update(self, verified: Array, interval: Interval) -> None:
        """Take in a record (d,) of verified forecasts."""
        y = verified["y"]
        mean = verified["mean"]
        weight = verified["weight"]
        means = self.means
        hour = self.hours.departure(verified["time"], means)
        error = y - within(mean, interval)
        net_error = error - hour.bias
        gaps = 0 * error  # adding it marks the margins that have nothing to learn
        later = np.where(self.count > 0, gaps, np.nan)  # a size needs a mean to depart from
        surprise = STD_PER_MAD * np.abs(net_error - means["bias"])
        miss = STD_PER_MAD * np.abs(y - within(verified["centre"], interval))
        values = {
            "bias": error,
            "recent error": net_error,
            "error size": surprise * np.sqrt(self.count / (self.count + 1)) + later,
            "level": mean + gaps,
            "raw level": mean,  # also where nothing is observed
            "level size": STD_PER_MAD * np.abs(mean - hour.level - means["level"]) + later,
            "spread": verified["spread"] + gaps,
            "miss": miss,
            "recent miss": miss,
        }
        self.hours.update(verified["time"], values, weight, means)
        means.update(values, weight)
        if (covariates := verified["covariates"].T).size:
            size = STD_PER_MAD * np.abs(covariates - self.covariates["centre"])
            self.covariates.update({"centre": covariates + gaps, "size": size + later}, weight)
        known = ~np.isnan(error)
        self.last_time = np.where(known, verified["time"], self.last_time)
        self.last_error = np.where(known, net_error, self.last_error)
        self.last_observation = np.where(known, y, self.last_observation)
        self.count = self.count + known
        self.came_late = self.newcomers()
