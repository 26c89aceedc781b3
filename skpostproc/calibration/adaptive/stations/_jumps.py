"""Members of rain or flow that change their units, as from mm to m.

The screen cannot tell that from a storm or a drought, which the observations would share.
"""

import numpy as np

from ...._utils import Array

#: The runs that are looked at, and how many of them with rain must come before a jump.
_RUNS, _LEAST_BEFORE = 36, 8
#: Units differ by powers of this.
_BASE = 1000.0
#: A run has jumped if it is so many times the usual one, and the whole of them by far more.
_EACH, _ALL = 30, 100
#: Observations go on as before if they stay below so many times their largest.
_AS_BEFORE = 10
#: Members have fallen if so many runs' usual rain has come, on two days or more, without them.
_MISSED_RUNS = 3


class Jumps:
    """The time, the largest member and the largest observation of the last verified runs."""

    def __init__(self) -> None:
        self.peaks = np.empty((3, 0))

    def check(self, time: int, members: Array, y: Array) -> tuple[int, float] | None:
        """Take in a run. After a jump, give the time of its first run, and its factor."""
        peak = [time, *(np.fmax.reduce(v, axis=None, initial=np.nan) for v in (members, y))]
        if np.isnan(peak).any():
            return None
        self.peaks = np.column_stack([self.peaks[:, 1 - _RUNS :], np.maximum(peak, [time, 0, 0])])
        times, members, y = self.peaks
        if not (usual := members[: max(len(y) // 2, _LEAST_BEFORE)].mean()) > 0:
            return None
        if 1 / _EACH < members[-1] / usual < _EACH:
            return None
        up = members[-1] > usual
        # The jump is where the evidence of the runs since then is greatest. A 0 is none.
        logs = np.log(np.where(members > 0, members / usual, 1)) * (1 if up else -1)
        evidence = np.where(members > 0, logs - np.log(_EACH), 0)
        first = len(y) - 1 - int(evidence[::-1].cumsum().argmax())
        if not (factor := _factor(members, y, first)):
            return None
        self.peaks = self.peaks[:, first:]
        return int(times[first]), factor


def _factor(members: Array, y: Array, first: int) -> float | None:
    """That of the members from ``first`` on, if they have jumped and the observations have not."""
    (before, after), (y_before, y_after) = np.split(members, [first]), np.split(y, [first])
    if np.count_nonzero(before * y_before) < _LEAST_BEFORE or np.count_nonzero(after) < 2:
        return None
    if y_after.max() > _AS_BEFORE * y_before.max():
        return None
    level = after.mean() / before.mean()
    # After the level of the members, that of the observations: a monsoon moves both.
    y_level = y_after.mean() / y_before.mean()
    risen = np.sort(after)[-2] > _ALL * before.mean() and level > _ALL * y_level
    missed = y_after.sum() > _MISSED_RUNS * y_before.mean() and len({*y_after} - {0}) > 1
    fallen = missed and _ALL * level < min(y_level, 1)
    if not (risen or fallen):
        return None
    powers = max(round(abs(np.log(level)) / np.log(_BASE) - 0.25), 1)
    return _BASE ** (powers if risen else -powers)
