"""The description of a variable, kept up to date as its runs are verified.

A review uses only verified runs, and takes place at the moment the last of them was verified. So
it is the same in a backtest as in any later fit.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._layout import is_fill_value
from ..._support import Kind, Support, diagnose, find_factor, is_signed
from ..._utils import Array
from .._settings import Settings
from ..quality import caution
from ._summary import FIRST, HIGHEST, LAST, LOWEST, MEDIAN

#: The verified runs that a review looks at.
WINDOW = 36
#: There is a review after each of the first so many runs, and then after every so many.
_FIRST_REVIEWS, _REVIEW_EVERY = 12, 10
#: A member is an outlier so many times the variable's recent range from its ensemble's median. For
#: an amount it takes far more, since one storm may dwarf a quiet month.
_REACH, _EPISODIC_REACH = 1.5, 100
#: The names of these kinds settle their bounds and their transform.
_SETTLED = (Kind.UNBOUNDED, Kind.PRECIPITATION, Kind.SPEED)


@dataclass(frozen=True)
class Findings:
    """What the last review concluded."""

    #: The support of each watched margin.
    supports: tuple[Support, ...]
    #: What the members must be multiplied by to have the units of the observations.
    factor: float = 1.0
    #: The range of the observations, and how far a member may lie from its ensemble's median.
    extent: float = np.inf
    reach: float = np.inf


class Revision(NamedTuple):
    """Other supports or another factor, which hold for all that is known after a ``time``.

    That time precedes the run in ``row``.
    """

    row: int
    time: int
    findings: Findings


class Timeline(NamedTuple):
    """The reviews that some runs brought about, and the extent and reach (n,) for each run."""

    review: "Review"
    revisions: list[Revision]
    extent: Array
    reach: Array


@dataclass(frozen=True)
class Review:
    """The latest runs of the ``watched`` margins of a variable, and what they show."""

    kind: Kind | None
    settings: Settings
    watched: Array
    delay: Array
    findings: Findings
    #: For w runs, their issue times, a few of their members (w, k, 5) and their observations.
    times: Array
    members: Array
    y: Array
    #: For each margin, whether it has surely been negative, and the most that it reached twice.
    signed: Array
    reached: Array
    #: How many runs have been verified, and how many of those above have not.
    n_verified: int = 0
    n_open: int = 0

    @classmethod
    def start(cls, kind: Kind | None, settings: Settings, watched: Array, delay: Array) -> "Review":
        k = len(watched)
        members, y = np.empty((0, k, 5)), np.empty((0, k))
        findings = Findings(tuple(diagnose(kind, members, y)))
        memory = np.zeros(k, bool), np.full(k, -np.inf)
        return cls(kind, settings, watched, delay, findings, np.zeros(0, int), members, y, *memory)

    def usual_support(self, supports: tuple[Support, ...]) -> Support:
        """That of a margin which is not watched: what all watched margins agree on."""
        if len(distinct := set(supports)) > 1 or len(supports) == 1:
            distinct = {
                s if s.circular or self.kind is Kind.SHARE else replace(s, upper=None)
                for s in distinct
            }
        return distinct.pop() if len(distinct) == 1 else Support()

    def watching(self, margins: Array, delay: Array) -> "Review":
        """With further margins, of which it has seen nothing."""

        def padded(values: Array, axis: int, fill: float) -> Array:
            widths = [(0, len(margins) * (at == axis)) for at in range(values.ndim)]
            return np.pad(values, widths, constant_values=fill)

        supports = self.findings.supports
        supports += (self.usual_support(supports),) * len(margins)
        return replace(
            self,
            watched=np.r_[self.watched, margins],
            delay=np.r_[self.delay, delay],
            findings=replace(self.findings, supports=supports),
            members=padded(self.members, 1, np.nan),
            y=padded(self.y, 1, np.nan),
            signed=padded(self.signed, 0, False),
            reached=padded(self.reached, 0, -np.inf),
        )

    def observed(self, times: Array, y: Array) -> "Review":
        """With the observations (n, k) of the runs at the sorted ``times``."""
        run = np.searchsorted(times, self.times).clip(max=len(times) - 1)
        given = (times[run] == self.times)[:, None]
        return replace(self, y=np.where(given, _without_codes(y[run]), self.y))

    def follow(self, times: Array, members: Array, y: Array, learnt: Array) -> Timeline:
        """Go on through some runs, of which it keeps those that are ``learnt`` (n,)."""
        learnt = learnt & ~np.isnan(members).all((1, 2))
        members, y = _distinct(_without_codes(members)), _without_codes(y)
        verified = len(self.times) - self.n_open
        issued = len(self.times) + np.cumsum(learnt) - learnt
        self = replace(
            self,
            times=np.r_[self.times, times[learnt]],
            members=np.concatenate([self.members, members[learnt]]),
            y=np.concatenate([self.y, y[learnt]]),
        )
        n_earlier, revisions, limits = self.n_verified - verified, [], []
        known_at, contradicts = (self.times + self.delay.min()).tolist(), self._contradictions()

        def review(row: int, stop: int, now: int) -> None:
            nonlocal self, contradicts
            old, self = self.findings, self._reviewed(slice(max(stop - WINDOW, 0), stop), now)
            if (self.findings.supports, self.findings.factor) != (old.supports, old.factor):
                revisions.append(Revision(row, now - 1, self.findings))
                contradicts = self._contradictions()

        for row, time in enumerate(times.tolist()):
            if learnt[row] and issued[row] == 0:  # The very first run has only its members to tell.
                review(row, 1, time)
            while verified < issued[row] and (now := known_at[verified]) <= time:
                verified += 1
                count = n_earlier + verified
                if (
                    count <= _FIRST_REVIEWS
                    or count % _REVIEW_EVERY == 0
                    or contradicts[verified - 1]
                ):
                    review(row, verified, now)
            limits.append((self.findings.extent, self.findings.reach))
        kept = slice(max(verified - WINDOW, 0), None)
        after = replace(
            self,
            times=self.times[kept].copy(),
            members=self.members[kept].copy(),
            y=self.y[kept].copy(),
            n_verified=n_earlier + verified,
            n_open=len(self.times) - verified,
        )
        return Timeline(after, revisions, *np.reshape(limits, (-1, 2)).T)

    @property
    def _infers(self) -> bool:
        return self.settings.automatic and self.kind not in _SETTLED

    def _contradictions(self) -> Array:
        """Whether the first observations of each run lie outside bounds that were inferred."""
        if not self._infers or self.kind is Kind.FLOW:
            return np.zeros(len(self.y), bool)
        bounds = [
            (None, None) if support.circular else (support.lower, support.upper)
            for support in self.findings.supports
        ]
        low, high = np.array(bounds, dtype=float).T  # None becomes NaN, which nothing passes.
        return (((self.y < low) | (self.y > high)) & (self.delay == self.delay.min())).any(1)

    def _reviewed(self, window: slice, now: int) -> "Review":
        members, old = self.members[window], self.findings
        y = np.where(self.times[window, None] + self.delay <= now, self.y[window], np.nan)
        circular = old.supports[0].circular
        factor = find_factor(Kind.DIRECTION if circular else self.kind, members, y, old.factor)
        supports = old.supports
        if self._infers and not (self.kind is None and self.signed.all() and not circular):
            members = members * factor
            signed = self.signed | is_signed(members, y)
            before = supports if factor == old.factor else None
            supports = tuple(diagnose(self.kind, members, y, before, signed))
            if self.kind is not Kind.SHARE:
                supports = _without_false_caps(supports, old.supports, self.reached)
            ordered = np.sort(np.nan_to_num(y, nan=-np.inf), axis=0)
            reached = np.maximum(self.reached, ordered[-2]) if len(y) > 1 else self.reached
            self, members = replace(self, signed=signed, reached=reached), members / factor
        episodic = any(self.settings.variable(own, self.kind).episodic for own in set(supports))
        usual = _usual_range(members)
        reach = (_EPISODIC_REACH if episodic else _REACH) * usual * float(caution(len(members)))
        extent = max(_usual_range(y), factor * usual)
        return replace(self, findings=Findings(supports, factor, extent or np.inf, reach or np.inf))


def _without_codes(values: Array) -> Array:
    return np.where(is_fill_value(values), np.nan, values)


def _distinct(members: Array) -> Array:
    """The first or last member may also be the median or an extreme, which is no tie."""
    ordered = members[..., [MEDIAN, LOWEST, HIGHEST]]
    repeated = np.zeros(members.shape, bool)
    repeated[..., [FIRST, LAST]] = (members[..., [FIRST, LAST], None] == ordered[..., None, :]).any(
        -1
    )
    repeated[..., [LOWEST, HIGHEST]] = (members[..., LOWEST] == members[..., HIGHEST])[..., None]
    return np.where(repeated & (members != 0), np.nan, members)


def _usual_range(values: Array) -> float:
    """The range that all runs but the most extreme at each end keep to; 0 if it is unknown."""
    flat = values.reshape(len(values), -1)
    lows, highs = (np.sort(end.reduce(flat, axis=1)) for end in (np.fmin, np.fmax))
    n = np.count_nonzero(~np.isnan(highs))
    return max(float(highs[n - 2] - lows[1]), 0.0) if n > 2 else 0.0


def _without_false_caps(
    supports: tuple[Support, ...], before: tuple[Support, ...], reached: Array
) -> tuple[Support, ...]:
    """Ties by chance look like a cap, in a season whose values are below those of others."""
    return tuple(
        replace(now, upper=None)
        if not now.circular and now.upper not in (None, then.upper) and now.upper < most
        else now
        for now, then, most in zip(supports, before, reached, strict=True)
    )
