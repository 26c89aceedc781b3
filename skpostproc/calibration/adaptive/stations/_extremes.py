"""How far one variable's members and observations have ever reached, in the data's units."""

from dataclasses import replace

import numpy as np

from ...._nature import FAR_BEYOND, Kind, Nature, medians
from ...._utils import Array
from .._runs import Run
from .._small import some
from ._online import pad

#: A member is stray this many times the range of all earlier ones beyond it. One storm or flood
#: can be, so it takes more for those.
_STRAY, _STRAY_IF_SKEWED = 10, 100
#: Where nothing comes from nowhere, so is a new record that lies this share of that range from its
#: own ensemble's median, and so many of that ensemble's median deviations.
_LONE, _LONE_DEVIATIONS = 0.5, 20
#: It takes so many runs to know the range, and so many members to know their deviations.
_LEAST_RUNS = _LEAST_MEMBERS = 5
#: After so many runs, a storm of so many times the record is more likely in other units.
_MANY_RUNS, _UNHEARD_OF = 30, 10
#: An amount may leave any range after a quiet spell, so it must also look like a fill value.
_FILLS_BELOW, _FILLS_ABOVE = -99, 999


class Extremes:
    def __init__(self, d: int) -> None:
        self.low, self.high, self.n_runs = np.inf, -np.inf, 0
        self.observed = np.full((2, d), -np.inf)  # each margin's second largest, and its largest
        self.signed = np.zeros(d, dtype=bool)  # a summer does not undo what a winter has shown

    def extend(self, n_new: int) -> None:
        self.observed = np.pad(self.observed, [(0, 0), (0, n_new)], constant_values=-np.inf)
        self.signed = pad(self.signed, n_new)

    def is_record(self, members: Array) -> bool:
        return self._range_with(members) != (self.low, self.high)

    def add_members(self, members: Array) -> None:
        self.low, self.high = self._range_with(members)
        self.n_runs += 1

    def _range_with(self, members: Array) -> tuple[float, float]:
        low = np.fmin.reduce(members, axis=None, initial=self.low)
        return low, np.fmax.reduce(members, axis=None, initial=self.high)

    def add_observations(self, y: Array, factor: float) -> None:
        y = np.where(y <= FAR_BEYOND * factor * self.high, y, -np.inf)
        second, first = self.observed
        self.observed = np.array([np.maximum(second, np.minimum(first, y)), np.maximum(first, y)])

    def unheard_of(self, members: Array) -> int | None:
        """A margin most of whose members (d, m) dwarf every storm so far, if there is one."""
        if self.n_runs < _MANY_RUNS or not self.high > 0:
            return None
        most = 2 * (members > _UNHEARD_OF * self.high).sum(1) > (~np.isnan(members)).sum(1)
        return int(most.argmax()) if some(most) else None

    def strays(self, run: Run, kind: Kind | None, skewed: bool) -> Array | None:
        """The members (d, m) far from all earlier ones and from most of their own, if any."""
        members, times = run.members, _STRAY_IF_SKEWED if skewed else _STRAY
        if self.n_runs < _LEAST_RUNS or not (room := times * (self.high - self.low)) > 0:
            return None
        stray = (members > self.high + room) | (members < self.low - room)
        if not some(stray):
            return None
        if kind is not Kind.UNBOUNDED:
            stray &= (members <= _FILLS_BELOW) | (members >= _FILLS_ABOVE)
        few = stray.sum(1) < (~np.isnan(members)).sum(1) / 2
        usual = np.where(stray, np.nan, members)
        highest = np.fmax.reduce(usual, axis=1, initial=self.high)[:, None]
        lowest = np.fmin.reduce(usual, axis=1, initial=self.low)[:, None]
        return stray & few[:, None] & ((members > highest + room) | (members < lowest - room))

    def lone_members(self, run: Run) -> Array | None:
        """The members (d, m) that set a record all by themselves, if any."""
        if self.n_runs < _LEAST_RUNS:
            return None
        members = run.members
        record = (members > self.high) | (members < self.low)
        distance = np.abs(members - medians(members.T)[:, None])
        room = _LONE_DEVIATIONS * medians(distance.T)[:, None]
        lone = record & (distance > np.maximum(room, _LONE * (self.high - self.low)))
        lone &= (room > 0) & ((~np.isnan(members)).sum(1, keepdims=True) >= _LEAST_MEMBERS)
        return lone if some(lone) else None

    def without_false_caps(self, natures: list[Nature], before: list[Nature]) -> list[Nature]:
        """Ties by chance look like a cap, in a season whose values are below those of others."""
        return [
            replace(now, upper=None)
            if not now.circular and now.upper not in (None, then.upper) and now.upper < seen
            else now
            for now, then, seen in zip(natures, before, self.observed[0], strict=True)
        ]
