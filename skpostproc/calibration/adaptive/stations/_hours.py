"""How the runs of each hour of the day depart from all runs."""

from typing import NamedTuple

import numpy as np

from ...._utils import Array
from .._features import hour_of
from .._small import every
from ._online import RunningMeans

_NAMES = ("bias", "level", "miss")


class Departure(NamedTuple):
    """A run hour's mean less that of all runs, and the number of cases behind it; shape (d,)."""

    bias: Array | float = 0.0
    level: Array | float = 0.0
    miss: Array | float = 0.0
    cases: Array | float = 0.0


#: That of the only hour. Its terms are skipped where they would cost time.
NO_DEPARTURE = Departure()


class RunHours:
    """Running means for each hour at which runs are issued. A single hour needs none of its own."""

    def __init__(self, half_lives: dict[str, int], d: int) -> None:
        self.apart, self.hours = True, list[int]()
        self.means = RunningMeans({name: half_lives[name] for name in _NAMES}, (0, d))

    def departure(self, time: Array | int, overall: RunningMeans) -> Departure:
        """That of the hour of one ``time``, or of a time (d,) for each margin."""
        if len(self.hours) < 2:
            return NO_DEPARTURE
        own = np.equal.outer(self.hours, np.broadcast_to(hour_of(time), overall["bias"].shape))
        counts = {name: (self.means.weight_of(name) * own).sum(0) for name in _NAMES}
        bias, level, miss = (
            np.where(counts[name] > 0, (self.means[name] * own).sum(0) - overall[name], 0)
            for name in _NAMES
        )
        return Departure(bias, level, miss, counts["bias"])

    def update(
        self, time: Array, values: dict[str, Array], weight: Array, overall: RunningMeans
    ) -> None:
        """Take in the ``values`` of some margins, before the ``overall`` means do."""
        if len(self.hours) == 1 and every(hour_of(time) == self.hours[0]):
            return
        hour = hour_of(time) * self.apart
        for new in sorted({*hour[~np.isnan(values["bias"])].tolist()} - {*self.hours}):
            self.hours.append(new)
            self.means.extend(1, axis=0)
            if len(self.hours) == 2:  # until now, all runs were those of the first hour
                for name, row in self.means.rows.items():
                    self.means.value[row, 0] = overall[name]
                    self.means.weight[row, 0] = overall.weight_of(name)
        if len(self.hours) > 1:
            elsewhere = np.where(np.equal.outer(self.hours, hour), 0, np.nan)
            self.means.update({name: values[name] + elsewhere for name in _NAMES}, weight)
