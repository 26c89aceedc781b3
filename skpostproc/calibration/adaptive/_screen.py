"""Quality control: an observation far from its forecast waits until others confirm it.

A fault is then never learnt. A real shift is confirmed by the next observation, or at once by
the other stations, and is then learnt in full, with the observation that waited.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._utils import Array
from ...distributions import Interval
from ._history import MIN_OBSERVATIONS, History
from ._online import pad
from ._queue import pad_records

#: A miss of this many usual sizes is suspect. Real errors have heavy tails, but hardly reach it.
_SUSPECT = 8
#: The same for a margin's first observations, whose usual size is only a guess.
_EARLY_SUSPECT = 15
#: Other stations confirm a suspect if their mean miss is this share of its own.
_SUPPORT = 0.5
#: No weather and no new model misses by this many. If it lasts for ``_LASTING`` cases, the station
#: has changed its units.
_GROSS, _LASTING = 50, 10
#: Rain and floods do miss by that much. They are suspect only this far above their record.
_BEYOND_RECORD = 1.3


class Suspect(NamedTuple):
    """An observation that was set aside: its margin, its case's time and its value."""

    margin: int
    time: int
    value: float


class Screen:
    """For each of d margins, the suspect record that waits, and how many came in a row."""

    def __init__(self, d: int) -> None:
        self.held: Array | None = None
        self.streak = np.zeros(d, dtype=int)  # negative for observations below their forecast
        self.record = np.zeros(d)

    def extend(self, n_new: int) -> None:
        self.streak, self.record = pad(self.streak, n_new), pad(self.record, n_new)
        self.held = None if self.held is None else pad_records(self.held, n_new)

    def check(
        self, verified: Array, history: History, interval: Interval, found: list[Suspect]
    ) -> Iterator[Array]:
        """The records (d,) to learn from, in order. The suspects are added to ``found``."""
        y, known = verified["y"], ~np.isnan(verified["y"] + verified["mean"])
        error = history.error(verified, interval) - history.means["bias"]
        miss = y - verified["centre"].clip(interval.low, interval.high)
        size = np.fmax(verified["width"], verified["unit"])
        # Before the first forecast, the spread and the errors so far give a rough size.
        young = np.isnan(verified["width"]) | (verified["erred"] == 0)
        surprise = np.where(np.abs(miss) < np.abs(error), miss, error) / size
        if (young & known).any():
            surprise = np.where(young, _first_surprise(verified, history, error), surprise)
        suspect = known & (np.abs(surprise) > np.where(young, _EARLY_SUSPECT, _SUSPECT))
        if history.skewed:
            record = self.record if history.proportional else self.record.max()
            plausible = _BEYOND_RECORD * np.fmax(record, verified["mean"] + 3 * verified["spread"])
            too_low = (surprise < 0) & history.proportional  # rain can always fail to come
            suspect &= ~young & (too_low | (y > plausible))
        if not suspect.any() and not self.streak.any():
            self.record = np.fmax(self.record, y)
            yield verified
            return

        side = np.where(suspect, np.sign(surprise), 0).astype(int)
        gross = ((np.abs(surprise) > _GROSS) | young) & (not history.skewed)
        self.held = verified.copy() if self.held is None else self.held.copy()
        stuck = (y == self.held["y"]) & (self.streak != 0)  # as a fill value is
        again = suspect & (side == np.sign(self.streak))
        streak = np.where(again, np.abs(self.streak) + ~stuck, 1)
        others = history.network.nearby(np.where(known, np.nan_to_num(surprise), 0)[None], known)[0]
        supported = suspect & ~gross & (others * side > _SUPPORT * np.abs(surprise))
        confirmed = again & ~gross & (streak > 1)
        moved = again & gross & (streak >= np.clip(history.count + 1, 2, _LASTING))
        history.shift(np.where(moved, error, 0))

        waiting = suspect & ~(supported | confirmed | moved)
        found += [
            Suspect(at, verified["time"][at], verified["observed"][at])
            for at in np.flatnonzero(waiting).tolist()
        ]
        earlier = _only(self.held, confirmed)
        np.copyto(self.held, verified, where=waiting)
        self.held["y"][known & ~waiting] = np.nan
        self.streak = np.where(known, side * streak * ~moved, self.streak)
        self.record = np.fmax(self.record, np.where(waiting, np.nan, y))
        if confirmed.any():
            yield earlier
        yield _only(verified, ~waiting & ~moved)


def _first_surprise(verified: Array, history: History, error: Array) -> Array:
    """How far an error is from the first few, if the spread or other stations give any scale."""
    bias = history.means["bias"]
    sizes = np.abs(error + bias)[~np.isnan(error)]
    typical = np.median(sizes) if len(sizes) >= MIN_OBSERVATIONS else np.nan
    smaller = np.minimum(np.abs(error + bias), np.abs(bias))
    scale = np.maximum(
        np.fmax(verified["spread"], typical), np.maximum(smaller / 2, verified["unit"])
    )
    return np.where((history.count > 0) & (scale > 0), error, 0) / np.where(scale > 0, scale, 1)


def _only(records: Array, wanted: Array) -> Array:
    records = records.copy()
    records["y"][~wanted] = np.nan
    return records
