"""Quality control: an observation far from its forecast waits until others confirm it.

A fault is then never learnt. A real shift is confirmed by the next observation, or at once by
the other stations, and is then learnt in full, with the observation that waited.
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ...._utils import Array
from ....distributions import Interval
from .._features import MIN_OBSERVATIONS, Features
from .._small import ONE, ZERO, constant, every, or_zero, some, updated, within
from ._history import History, Past
from ._online import pad
from ._queue import pad_records

#: A miss of this many usual sizes is suspect. Real errors have heavy tails, but hardly reach it.
_SUSPECT = constant(8)
#: The same for a margin's first observations, whose usual size is only a guess.
_EARLY_SUSPECT = 15
#: Other stations confirm a suspect if their mean miss is this share of its own.
_SUPPORT = 0.5
#: No weather and no new model misses by this many. If it lasts for ``_LASTING`` cases, the station
#: has changed its units.
_GROSS, _LASTING = 50, 30
#: For a station whose neighbours are as usual, this many suffice.
_GROSS_ALONE = 25
#: So do they if the members jump at most of so many stations or more. Once this share of those has
#: been seen twice, the whole network follows.
_LEAST_STATIONS, _SEEN_TWICE = 3, 0.25
#: A run is unlike the past if half of its margins lie so many standard deviations from their level,
#: which takes so many cases to know.
_UNLIKE, _LEAST_CASES = 6, 20
#: With no more observations than this, those far from the raw ensemble are the wrong ones.
_FEW = 5
#: Rain and floods do miss by that much. They are suspect only this far above their record.
_BEYOND_RECORD = 1.3
#: The top of an ensemble lies this many spreads above its mean.
_TOP_SPREADS = 3
#: A sensor is stuck after so many equal values, if their mean squared error is this, in units.
_REPEATS, _STUCK_ERROR = 4, 4
#: Values this close to the first, in units, count as equal: a stuck sensor's last digit flickers.
_FLICKER = constant(0.25)


class Finding(Enum):
    OBSERVATION = auto()
    MEMBER = auto()
    STEP = auto()
    SHIFT = auto()
    RUN = auto()
    FALSE_START = auto()
    JUMP = auto()


class Suspect(NamedTuple):
    """A value that was set aside or followed, with its margin and its case's time."""

    margin: int
    time: int
    value: float
    finding: Finding = Finding.OBSERVATION


class Verdict(NamedTuple):
    """The records (d,) to learn from, in order. If ``calm``, all observations were accepted.

    The waiting forecasts of the ``outdated`` margins rest on members in other units.
    """

    accepted: list[Array]
    calm: bool
    outdated: Array | None = None


class Screen:
    """For each of d margins, the suspect record that waits, and how many came in a row."""

    def __init__(self, d: int) -> None:
        self.held: Array | None = None
        self.streak = np.zeros(d, dtype=int)  # negative for observations below their forecast
        self.record, self.step, self.last_value = np.zeros((3, d))
        # The value that is being repeated, on the model's scale.
        self.repeated, self.repeats, self.excess = np.zeros((3, d))

    def extend(self, n_new: int) -> None:
        for name in vars(self).keys() - {"held"}:
            setattr(self, name, pad(getattr(self, name), n_new))
        self.held = None if self.held is None else pad_records(self.held, n_new)

    def ceiling(self, history: History, mean: Array, spread: Array) -> Array:
        """The most that a skewed variable is likely to reach, on the model's scale."""
        record = self.record if history.traits.sizes_differ else self.record.max()
        return _BEYOND_RECORD * np.fmax(record, mean + _TOP_SPREADS * spread)

    def check(
        self, verified: Array, history: History, interval: Interval, found: list[Suspect]
    ) -> Verdict:
        """Judge a record (d,). The suspects are added to ``found``."""
        y, unit, previous = verified["y"], verified["unit"], self.last_value
        error = history.error(verified, interval) - history.means["bias"]
        miss, known = y - within(verified["centre"], interval), ~np.isnan(error)
        stuck = self._stuck(verified, known, error) if history.traits.never_constant else None
        self.last_value = updated(previous, verified["observed"], known)
        # Most records are far from any limit, which a few operations show.
        tame = np.maximum(np.abs(error), np.abs(miss)) / _SUSPECT <= unit * verified["erred"]
        watched = stuck is not None or some(np.logical_and(self.streak, known))
        if not watched and every(tame == known):
            self.record = np.fmax(self.record, y)
            return Verdict([verified], calm=True)

        size = np.fmax(verified["width"], unit)
        # Before the first forecast, the spread and the errors so far give a rough size.
        young = np.isnan(verified["width"]) | (verified["erred"] == 0)
        surprise = np.where(np.abs(miss) < np.abs(error), miss, error) / size
        if some(young & known):
            surprise = np.where(young, _first_surprise(verified, history, error), surprise)
        suspect = known & (np.abs(surprise) > np.where(young, _EARLY_SUSPECT, _SUSPECT))
        if history.traits.skewed:
            too_high = y > self.ceiling(history, verified["mean"], verified["spread"])
            too_low = (surprise < 0) & history.traits.proportional  # rain can always fail to come
            suspect &= ~young & (too_low | too_high)
        # A forecast from before a step teaches nothing of those after it.
        if some(stale := np.abs(miss) > _GROSS * np.fmax(size, np.abs(error) / 2)):
            verified = without_forecast(verified, stale)
        if not watched and not some(suspect):
            self.record = np.fmax(self.record, y)
            return Verdict([verified], calm=True)
        stuck = np.zeros_like(known) if stuck is None else stuck

        # A suspect is accepted if the other stations, or its own next observation, agree.
        side = np.where(suspect, np.sign(surprise), 0).astype(int)
        again = suspect & (side == np.sign(self.streak))
        streak = np.where(again, np.abs(self.streak) + (verified["observed"] != previous), 1)
        network = history.network
        others = network.nearby(np.where(known, or_zero(surprise), 0), known)
        agree = (others * side > _SUPPORT * np.abs(surprise)) & ~_fill_values(y, suspect)
        alone = np.abs(others) < _SUPPORT * np.abs(surprise)
        limit = np.where(alone, _GROSS_ALONE, _GROSS)
        # If the observations go on as before, it is the model that has changed its units.
        steady = np.abs(y - history.last_observation) < np.abs(error) / 2
        far = suspect & steady & (np.abs(surprise) > _GROSS_ALONE) & (not history.traits.skewed)
        jumped = network.mean_at_lead(far, known, least=_LEAST_STATIONS) > 0.5
        gross = ((np.abs(surprise) > limit) | young | jumped) & (not history.traits.skewed)
        supported = suspect & ~gross & agree
        confirmed = again & ~gross & (streak > 1) & ~stuck

        needed = np.where(steady, 2, np.clip(history.count + 1, 2, _LASTING))
        # A step is followed if it lasts, if it undoes the last one, or if it shows that the first
        # few observations were the wrong ones.
        undone = suspect & _cancels(error, self.step)
        nearer = _cancels(error, history.means["bias"])
        misled = suspect & gross & nearer & (history.count <= _FEW) & ~undone
        moved = undone | misled | (again & gross & (streak >= needed))
        everywhere = jumped & (network.mean_at_lead(moved & steady, known) > _SEEN_TWICE)
        moved |= everywhere & suspect & steady
        waiting = (suspect | stuck) & ~(supported | confirmed | moved)

        time, observed = verified["time"], verified["observed"]
        found += suspects_at(waiting, time, observed)
        if not history.traits.skewed:  # floods are common
            found += suspects_at((supported | confirmed) & ~moved, time, observed, Finding.SHIFT)
        found += suspects_at(misled, history.last_time, previous)
        found += suspects_at(moved & ~misled, time, observed, Finding.STEP)
        step, leading = np.where(moved, error, 0), moved & steady
        # The network's step is surer than a station's own, and serves those without one.
        common = network.mean_at_lead(step, leading)
        following = everywhere & ~moved & (suspect | ~known) & (history.count > 0)
        alike = everywhere & moved & (np.abs(step - common) < _SUSPECT * unit)
        step = np.where(following | alike, common, step)
        history.shift(step, np.where(moved, y, history.last_observation), leading | following)
        undoes = _cancels(step, self.step)
        self.step = np.where(moved | following, step * ~(undoes | misled), self.step)
        self.held = verified.copy() if self.held is None else self.held.copy()
        earlier = _only(self.held, confirmed)
        np.copyto(self.held, verified, where=waiting)
        self.streak = np.where(known, side * streak * ~moved, self.streak) * ~following
        self.record = np.fmax(self.record, np.where(waiting, np.nan, y))
        latest = _only(verified, ~waiting & ~moved)
        accepted = [earlier, latest] if some(confirmed) else [latest]
        return Verdict(accepted, calm=False, outdated=everywhere)

    def _stuck(self, verified: Array, known: Array, error: Array) -> Array | None:
        """The margins whose value has stayed the same while its forecast went elsewhere, if any."""
        y, unit = verified["y"], verified["unit"]
        same = np.abs(y - self.repeated) < _FLICKER * unit
        same |= verified["observed"] == self.last_value
        # Errors beyond the usual square of 1 add up, however long that takes.
        excess = np.minimum((error / unit * verified["erred"]) ** 2, _SUSPECT) - ONE
        state = (
            np.where(same, self.repeated, y),
            self.repeats * same + ONE,
            np.where(same, self.excess, ZERO) + excess,
        )
        if not every(known):
            state = tuple(np.where(known, state, [self.repeated, self.repeats, self.excess]))
        self.repeated, self.repeats, self.excess = state
        if not some(stuck := self.excess > constant(_REPEATS * _STUCK_ERROR)):
            return None
        stuck &= known & (self.repeats >= _REPEATS)
        # Once stuck, a forecast that passes by the value does not free it.
        self.excess = np.where(stuck, np.inf, self.excess)
        return stuck if some(stuck) else None


def unlike_the_past(features: Features, past: Past, n: int) -> list[Suspect]:
    """A margin of each of the first n runs that is in other units, or has constant members."""
    raw = features.raw
    if not past.traits.never_constant:  # rain and floods come from nowhere
        return []
    judged = (past.count >= _LEAST_CASES) & ~np.isnan(raw.mean)
    odd = (np.abs(features.anomaly) > _UNLIKE) | ((raw.spread == 0) & (past.means["spread"] > 0))
    odd &= judged
    cases = np.flatnonzero(2 * odd[:n].sum(1) > judged[:n].sum(1))
    return [
        Suspect(at, np.ravel(raw.time)[case], raw.mean[case, at], Finding.RUN)
        for case, at in zip(cases, odd[cases].argmax(1), strict=True)
    ]


def _cancels(step: Array, earlier: Array) -> Array:
    """Whether a step all but takes back an ``earlier`` one."""
    return np.abs(step + earlier) < np.abs(step) / _SUSPECT


def _first_surprise(verified: Array, history: History, error: Array) -> Array:
    """How far an error is from the first few, if the spread or other stations give any scale."""
    bias = history.means["bias"]
    sizes = np.abs(error + bias)[~np.isnan(error)]
    typical = np.median(sizes) if len(sizes) >= MIN_OBSERVATIONS else np.nan
    earlier = np.abs(bias[history.count > 0])
    if len(earlier) >= MIN_OBSERVATIONS:  # all of today's may be wrong
        typical = np.fmin(typical, 2 * np.median(earlier))
    smaller = np.minimum(np.abs(error + bias), np.abs(bias))
    scale = np.maximum(
        np.fmax(verified["spread"], typical), np.maximum(smaller / 2, verified["unit"])
    )
    return np.where((history.count > 0) & (scale > 0), error, 0) / np.where(scale > 0, scale, 1)


def _fill_values(y: Array, suspect: Array) -> Array:
    """Suspects with the very same value have it from the file, and not from the weather."""
    values, ties = np.unique(y[suspect], return_counts=True)
    return np.isin(y, values[ties > max(1, suspect.sum() / 2)])


def suspects_at(
    where: Array, time: Array, value: Array, finding: Finding = Finding.OBSERVATION
) -> list[Suspect]:
    return [Suspect(at, time[at], value[at], finding) for at in np.flatnonzero(where).tolist()]


def _only(records: Array, wanted: Array) -> Array:
    records = records.copy()
    records["y"][~wanted] = np.nan
    return records


def without_forecast(records: Array, stale: Array) -> Array:
    records = records.copy()
    records["centre"][stale], records["erred"][stale] = np.nan, 0
    return records
