"""Stations whose first observations were faulty.

A fault that is there from the start looks like a bias, and is learnt. It shows only once it has
been repaired: the raw ensemble is then far closer to the observations than it ever was.
"""

import numpy as np

from ...._utils import Array
from .._features import MIN_OBSERVATIONS, STD_PER_MAD
from .._small import constant, some
from ._history import History
from ._online import pad

#: A margin with more observations has too much to lose, and its screen knows a repair.
_MOST_OBSERVATIONS = constant(60)
#: It takes so many errors in a row, each so many times smaller than the past ones.
_IN_A_ROW, _SMALLER = 4, 5


class FalseStarts:
    """For each of d margins, how many small errors came in a row, and their total size.

    Forecasts from before the time ``since`` rest on the fault.
    """

    def __init__(self, d: int) -> None:
        self.streak, self.total = np.zeros((2, d))
        self.since = np.full(d, -np.inf)

    def extend(self, n_new: int) -> None:
        self.streak, self.total = pad(self.streak, n_new), pad(self.total, n_new)
        self.since = np.r_[self.since, np.full(n_new, -np.inf)]

    def check(self, verified: Array, history: History) -> tuple[Array, Array] | None:
        """The margins that this record (d,) shows to be repaired, and the size of their errors."""
        if not history.traits.never_constant:  # the errors of rain and floods do come and go
            return None
        if not some(young := history.count <= _MOST_OBSERVATIONS):
            return None
        size = np.abs(verified["y"] - verified["mean"])
        known = ~np.isnan(size)
        # An error may be small by chance, but not the spread and the other stations' errors too.
        others = history.network.nearby(np.where(known, size, 0), known)
        size = np.fmax(size, np.fmax(verified["spread"], others))
        past = np.hypot(history.means["bias"], history.means["error size"])
        small = young & (_SMALLER * size < past)
        self.streak = np.where(known, (self.streak + 1) * small, self.streak)
        self.total = np.where(known, (self.total + size) * small, self.total)
        if not some(repaired := (self.streak >= _IN_A_ROW) & (history.count >= MIN_OBSERVATIONS)):
            return None
        typical = STD_PER_MAD * self.total / np.maximum(self.streak, 1)
        self.streak, self.total = self.streak * ~repaired, self.total * ~repaired
        self.outdate(repaired, verified, history)
        return repaired, typical

    def outdate(self, margins: Array, verified: Array, history: History) -> None:
        """Some margins (a mask) learn nothing from forecasts made before this record was due."""
        self.since = np.where(margins, verified["time"] + history.delay, self.since)
