"""How the runs of each hour of the day depart from all runs."""

from collections.abc import Mapping

import numpy as np

from ...._utils import Array
from .._small import every
from ._online import RunningMeans


class RunHours:
    """Running means for each hour at which runs are issued. A single hour needs none of its own."""

    def __init__(self, half_lives: Mapping[str, float], d: int) -> None:
        self.apart, self.hours = True, tuple[int, ...]()
        self.means = RunningMeans(half_lives, (0, d))

    @property
    def several(self) -> bool:
        return len(self.hours) > 1

    def departure(self, name: str, hour: Array | int, overall: RunningMeans) -> tuple[Array, Array]:
        """An hour's mean less that of all runs, and the number of cases behind it; shape (d,).

        There is one ``hour``, or one (d,) for each margin.
        """
        own = np.equal.outer(self.hours, np.broadcast_to(hour, overall[name].shape))
        cases = (self.means.weight_of(name) * own).sum(0)
        return np.where(cases > 0, (self.means[name] * own).sum(0) - overall[name], 0), cases

    def update(
        self, hour: Array, values: Mapping[str, Array], weight: Array, overall: RunningMeans
    ) -> None:
        """Take in the ``values`` of some margins, before the ``overall`` means do."""
        if len(self.hours) == 1 and every(hour == self.hours[0]):
            return
        hour, names = hour * self.apart, list(self.means.rows)
        for new in sorted({*hour[~np.isnan(values[names[0]])].tolist()} - {*self.hours}):
            self.hours += (new,)
            self.means.extend(1, axis=0)
            if len(self.hours) == 2:  # until now, all runs were those of the first hour
                for name, row in self.means.rows.items():
                    self.means.value[row, 0] = overall[name]
                    self.means.weight[row, 0] = overall.weight_of(name)
        if self.several:
            elsewhere = np.where(np.equal.outer(self.hours, hour), 0, np.nan)
            self.means.update({name: values[name] + elsewhere for name in names}, weight)
