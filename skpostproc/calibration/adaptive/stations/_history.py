"""What each margin remembers of its members and observations. No forecast enters it."""

from collections.abc import Sequence
from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ...._utils import Array
from ....distributions import Interval
from .._features import COVARIATE_HALF_LIFE, HALF_LIVES, MIN_OBSERVATIONS, STD_PER_MAD, hour_of
from .._small import NAN, ONE, constant, every, shallow_copy, updated, within
from ._hours import RunHours
from ._network import Network
from ._online import RunningMeans, pad

#: The means that give a margin its scales.
_SIZES = ("error size", "level size", "spread")
_STD_PER_MAD = constant(STD_PER_MAD)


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
    #: Its family was chosen, and not named by the user.
    automatic: bool = False

    @property
    def intermittent(self) -> bool:
        """It is often exactly 0, as rain is."""
        return self.skewed and not self.proportional

    @property
    def like_rain(self) -> bool:
        """It is intermittent, and of one size at all stations."""
        return self.intermittent and not self.sizes_differ


class History:
    """The running statistics of d margins, on the model's scale.

    ``delay`` (d,) is the time in seconds until each one's observation is known. Its arrays are
    replaced and never written to, so that a :meth:`copy` is cheap.
    """

    def __init__(self, delay: Array, network: Network, n_covariates: int, traits: Traits) -> None:
        d = len(delay)
        self.delay, self.network, self.traits = delay, network, traits
        self.count, self.came_late = np.zeros(d), np.zeros(d, dtype=bool)
        self.last_time, self.last_error, self.last_observation = np.zeros((3, d))
        self.means = RunningMeans(HALF_LIVES, (d,))
        self.hours = RunHours({name: HALF_LIVES[name] for name in ("bias", "level")}, d)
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
        self.came_late = self.newcomers()

    def copy(self) -> "History":
        copy = shallow_copy(self)
        copy.means, copy.covariates = shallow_copy(self.means), shallow_copy(self.covariates)
        copy.hours = shallow_copy(self.hours)
        copy.hours.means = shallow_copy(self.hours.means)
        return copy

    def newcomers(self) -> Array:
        """The margins that started from the network, because others could forecast before them."""
        if every(established := self.count >= constant(MIN_OBSERVATIONS)):
            return self.came_late
        leads = self.network.leads
        return self.came_late | (~established & (np.bincount(leads, established)[leads] > 0))

    def error(self, verified: Array, interval: Interval) -> Array:
        """The errors in a record (d,), less what is usual for their run hours."""
        # Beyond a bound, a forecast of the bound is right.
        error = verified["y"] - within(verified["mean"], interval)
        return self._less_hour("bias", error, verified["hour"])

    def _less_hour(self, name: str, values: Array, hour: Array) -> Array:
        if not self.hours.several:
            return values
        return values - self.hours.departure(name, hour, self.means)[0]

    def shift(self, step: Array, observation: Array, by_members: Array) -> None:
        """Move what is known of the errors, after a step (d,) in them; and of the members."""
        self.last_error, self.last_observation = self.last_error + step, observation
        self.means.add(("bias", "recent error"), step)
        self.hours.means.add(("bias",), step)
        for means in self.means, self.hours.means:
            means.add(("level",), -step * by_members)

    def restart(self, margins: Array, size: Array) -> None:
        """Forget the errors of some margins (a mask), as if a few had had this ``size`` (d,)."""
        errors = {"bias": np.zeros(()), "recent error": np.zeros(()), "error size": size}
        self.means.restart(errors, margins, MIN_OBSERVATIONS)
        self.hours.means.restart({"bias": 0}, margins, 0)
        self.last_error = np.where(margins, 0, self.last_error)
        self.count = np.where(margins, np.minimum(self.count, MIN_OBSERVATIONS), self.count)

    def update(self, verified: Array, interval: Interval) -> None:
        """Take in a record (d,) of members and observations."""
        y, mean = verified["y"], verified["mean"]
        hour, weight = verified["hour"], verified["weight"]
        means, count = self.means, self.count
        error = y - within(mean, interval)
        net_error = self._less_hour("bias", error, hour)
        gaps = error - error  # adding it marks the margins that have nothing to learn
        # A size needs a mean to depart from.
        later = gaps if np.count_nonzero(count) == len(count) else np.where(count, gaps, NAN)
        surprise = _STD_PER_MAD * np.abs(net_error - means["bias"])
        anomaly = self._less_hour("level", mean, hour) - means["level"]
        values = {
            "bias": error,
            "recent error": net_error,
            "error size": surprise * np.sqrt(count / (count + ONE)) + later,
            "level": mean + gaps,
            "raw level": mean,  # also where nothing is observed
            "level size": _STD_PER_MAD * np.abs(anomaly) + later,
            "spread": verified["spread"] + gaps,
        }
        if self.traits.intermittent:  # or a dry season would make the first storm look huge
            dry = (mean <= 0) & (y <= 0)
            values |= {name: np.where(dry, np.nan, values[name]) for name in _SIZES}
        self.hours.update(hour, values, weight, means)
        means.update(values, weight)
        if (covariates := verified["covariates"].T).size:
            size = STD_PER_MAD * np.abs(covariates - self.covariates["centre"])
            self.covariates.update({"centre": covariates + gaps, "size": size + later}, weight)
        known = ~np.isnan(error)
        self.last_time = updated(self.last_time, verified["time"], known)
        self.last_error = updated(self.last_error, net_error, known)
        self.last_observation = updated(self.last_observation, y, known)
        self.count = count + known
        self.came_late = self.newcomers()


class Past:
    """The histories at the issue times (n, 1) of n cases, side by side. Arrays are (n, d)."""

    def __init__(self, histories: Sequence[History], times: Array) -> None:
        def each(name: str) -> Array:
            return np.array(list(map(attrgetter(name), histories)))

        last = histories[-1]
        self.delay, self.network, self.traits = last.delay, last.network, last.traits
        self.means = dict(zip(last.means.rows, each("means.value").swapaxes(0, 1), strict=True))
        self.weights = dict(zip(last.means.rows, each("means.weight").swapaxes(0, 1), strict=True))
        #: Their centres and sizes, (2, n_covariates, n, d).
        self.covariates = np.moveaxis(each("covariates.value"), 0, 2)
        self.count, self.came_late = each("count"), each("came_late")
        self.last_time, self.last_error = each("last_time"), each("last_error")
        self.last_observation = each("last_observation")
        #: The departures of each case's run hour, and the number of cases behind them.
        self.hour_bias, self.hour_level, self.hour_cases = np.zeros((3, *self.count.shape))
        for at, (own, hour) in enumerate(zip(histories, hour_of(times[:, 0]), strict=True)):
            if own.hours.several:
                departure = partial(own.hours.departure, hour=hour, overall=own.means)
                self.hour_bias[at], self.hour_cases[at] = departure("bias")
                self.hour_level[at], _ = departure("level")
