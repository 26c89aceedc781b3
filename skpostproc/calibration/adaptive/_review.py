"""Keeps the diagnosis of a variable up to date as its runs are verified.

The *diagnosis* is what ``_support`` infers from the data: each margin's support
(bounds, point mass and transform), the factor between the units of members and observations, and
the usual ranges that the quality control needs. A *review* repeats it on the latest verified runs.

A review is dated at the moment when the last of these runs was verified, and sees only the
observations known by then. So it gives the same result in a backtest as in any later fit.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._layout import is_fill_value
from ..._support import Kind, Support, diagnose, find_factor, is_signed
from ..._utils import Array
from .._settings import Settings
from ..quality import small_sample_factor
from ._summary import FIRST, HIGHEST, LAST, LOWEST, MEDIAN

#: The number of verified runs that a review looks at.
WINDOW = 36
#: A review follows each of the first _FIRST_REVIEWS verified runs, and then every _REVIEW_EVERY
#: runs. An observation outside the inferred bounds brings one about at once.
_FIRST_REVIEWS, _REVIEW_EVERY = 12, 10
#: A member may lie this multiple of the variable's recent range from its ensemble's median before
#: it is an outlier. An amount gets the second multiple, since one storm may dwarf a quiet month.
_REACH, _EPISODIC_REACH = 1.5, 100
#: For these kinds of variable, the name alone settles the bounds and the transform.
_SETTLED_BY_NAME = (Kind.UNBOUNDED, Kind.PRECIPITATION, Kind.SPEED)


@dataclass(frozen=True)
class Diagnosis:
    """What a review concluded."""

    #: The support of each watched margin.
    supports: tuple[Support, ...]
    #: The factor that gives the members the units of the observations.
    factor: float = 1.0
    #: The recent range of the variable, in the units of the observations; infinite if it is
    #: unknown.
    extent: float = np.inf
    #: How far a member may lie from its ensemble's median, in the units of the members.
    reach: float = np.inf


class Revision(NamedTuple):
    """A review that changed the supports or the factor."""

    #: The first run of the batch that is forecast under the new diagnosis.
    row: int
    #: The observations that are due by this time are still learnt under the old diagnosis.
    time: int
    diagnosis: Diagnosis


class Timeline(NamedTuple):
    """What the reviews concluded during a batch of n runs."""

    #: The review after the last run.
    review: "Review"
    revisions: list[Revision]
    #: (n,) The extent and the reach of the diagnosis that holds for each run.
    extent: Array
    reach: Array


@dataclass(frozen=True)
class Review:
    """The latest w runs of k margins of a variable, and their diagnosis. It never changes."""

    kind: Kind | None
    settings: Settings
    #: (k,) The positions in the model of the margins that are reviewed, and the delay of each. In a
    #: large network or a field they are a sample.
    watched: Array
    delay: Array
    #: The current diagnosis.
    findings: Diagnosis
    #: The runs' issue times (w,), their summary rows ``MEMBERS`` (w, k, 5) and observations (w, k).
    times: Array
    members: Array
    y: Array
    #: (k,) Whether each margin has ever been negative beyond doubt. This is kept after those
    #: runs have left the window.
    signed: Array
    #: (k,) The highest value that two observations in one window have reached. It is kept
    #: likewise.
    reached: Array
    #: The number of runs that have ever been verified, and the number of the w runs that have not.
    n_verified: int = 0
    n_open: int = 0

    @classmethod
    def start(cls, kind: Kind | None, settings: Settings, watched: Array, delay: Array) -> "Review":
        """A review that has seen no run, so its diagnosis rests on the variable's name alone."""
        k = len(watched)
        members, y = np.empty((0, k, 5)), np.empty((0, k))
        findings = Diagnosis(tuple(diagnose(kind, members, y)))
        memory = np.zeros(k, bool), np.full(k, -np.inf)
        return cls(kind, settings, watched, delay, findings, np.zeros(0, int), members, y, *memory)

    def usual_support(self, supports: tuple[Support, ...]) -> Support:
        """The support of a margin that is not watched: that on which the watched ones agree.

        If they do not agree, the margin is taken as unbounded. The cap of one station says nothing
        about another's, so a cap is passed on only if it is common to several, or is that of a
        share or a direction.
        """
        if len(distinct := set(supports)) > 1 or len(supports) == 1:
            distinct = {
                s if s.circular or self.kind is Kind.SHARE else replace(s, upper=None)
                for s in distinct
            }
        return distinct.pop() if len(distinct) == 1 else Support()

    def watching(self, margins: Array, delay: Array) -> "Review":
        """A review that also watches these ``margins``, with missing values for their past."""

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

    def with_observations(self, times: Array, y: Array) -> "Review":
        """A copy with the observations ``y`` (n, k) of the runs at the sorted ``times``."""
        run = np.searchsorted(times, self.times).clip(max=len(times) - 1)
        given = (times[run] == self.times)[:, None]
        return replace(self, y=np.where(given, _without_fill_values(y[run]), self.y))

    def follow(self, times: Array, members: Array, y: Array, learnt: Array) -> Timeline:
        """Go through n further runs, and hold each review that falls due before one of them.

        ``members`` (n, k, 5) and ``y`` (n, k) are those of the watched margins. Only the runs that
        are ``learnt`` (n,) enter the window.
        """
        learnt = learnt & ~np.isnan(members).all((1, 2))
        members, y = _without_duplicates(_without_fill_values(members)), _without_fill_values(y)
        # All new runs are appended at once. In this longer review, ``verified`` counts the
        # verified runs, and ``issued[row]`` the runs that were issued before that row's.
        verified = len(self.times) - self.n_open
        issued = len(self.times) + np.cumsum(learnt) - learnt
        n_dropped = self.n_verified - verified
        review = replace(
            self,
            times=np.r_[self.times, times[learnt]],
            members=np.concatenate([self.members, members[learnt]]),
            y=np.concatenate([self.y, y[learnt]]),
        )
        # A run counts as verified once the observations of its shortest lead time are due.
        verified_at = (review.times + review.delay.min()).tolist()
        contradicts, revisions, limits = review._contradictions(), [], []

        def hold_review(row: int, stop: int, now: int) -> None:
            nonlocal review, contradicts
            old = review.findings
            review = review._reviewed(slice(max(stop - WINDOW, 0), stop), now)
            if (review.findings.supports, review.findings.factor) != (old.supports, old.factor):
                revisions.append(Revision(row, now - 1, review.findings))
                contradicts = review._contradictions()

        for row, time in enumerate(times.tolist()):
            if learnt[row] and issued[row] == 0:  # The very first run is judged by its members.
                hold_review(row, 1, time)
            while verified < issued[row] and (now := verified_at[verified]) <= time:
                verified += 1
                count = n_dropped + verified
                is_scheduled = count <= _FIRST_REVIEWS or count % _REVIEW_EVERY == 0
                if is_scheduled or contradicts[verified - 1]:
                    hold_review(row, verified, now)
            limits.append((review.findings.extent, review.findings.reach))
        kept = slice(max(verified - WINDOW, 0), None)
        after = replace(
            review,
            times=review.times[kept].copy(),
            members=review.members[kept].copy(),
            y=review.y[kept].copy(),
            n_verified=n_dropped + verified,
            n_open=len(review.times) - verified,
        )
        return Timeline(after, revisions, *np.reshape(limits, (-1, 2)).T)

    @property
    def _infers(self) -> bool:
        """Whether the supports come from the data, and not from the user or the variable's name."""
        return self.settings.automatic and self.kind not in _SETTLED_BY_NAME

    def _contradictions(self) -> Array:
        """Whether each run (w,) has an observation outside the inferred bounds.

        Only the shortest lead time counts, since the others are not yet known when a run is
        verified.
        """
        if not self._infers or self.kind is Kind.FLOW:
            return np.zeros(len(self.y), bool)
        bounds = [
            (None, None) if support.circular else (support.lower, support.upper)
            for support in self.findings.supports
        ]
        # A bound of None becomes NaN, which no observation exceeds.
        low, high = np.array(bounds, dtype=float).T
        return (((self.y < low) | (self.y > high)) & (self.delay == self.delay.min())).any(1)

    def _reviewed(self, window: slice, now: int) -> "Review":
        """A copy with a new diagnosis, from the runs in a ``window`` as known by ``now``."""
        members, old = self.members[window], self.findings
        y = np.where(self.times[window, None] + self.delay <= now, self.y[window], np.nan)
        circular = old.supports[0].circular
        factor = find_factor(Kind.DIRECTION if circular else self.kind, members, y, old.factor)
        supports = old.supports
        # A variable without a known name that has been negative in every margin stays unbounded.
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
        usual = _usual_extent(members)
        reach = (
            (_EPISODIC_REACH if episodic else _REACH)
            * usual
            * float(small_sample_factor(len(members)))
        )
        extent = max(_usual_extent(y), factor * usual)
        return replace(
            self, findings=Diagnosis(supports, factor, extent or np.inf, reach or np.inf)
        )


def _without_fill_values(values: Array) -> Array:
    return np.where(is_fill_value(values), np.nan, values)


def _without_duplicates(members: Array) -> Array:
    """The rows ``MEMBERS`` (n, k, 5), with NaN where a row repeats another.

    The first or last member may also be the median or an extreme. The diagnosis would count that as
    a tie, and ties are its evidence for caps. Zeros are kept.
    """
    ordered = members[..., [MEDIAN, LOWEST, HIGHEST]]
    repeated = np.zeros(members.shape, bool)
    ends = members[..., [FIRST, LAST], None]
    repeated[..., [FIRST, LAST]] = (ends == ordered[..., None, :]).any(-1)
    repeated[..., [LOWEST, HIGHEST]] = (members[..., LOWEST] == members[..., HIGHEST])[..., None]
    return np.where(repeated & (members != 0), np.nan, members)


def _usual_extent(values: Array) -> float:
    """The range of ``values`` (n, ...) without the most extreme run at each end; 0 for n < 3."""
    flat = values.reshape(len(values), -1)
    lows, highs = (np.sort(end.reduce(flat, axis=1)) for end in (np.fmin, np.fmax))
    n = np.count_nonzero(~np.isnan(highs))
    return max(float(highs[n - 2] - lows[1]), 0.0) if n > 2 else 0.0


def _without_false_caps(
    supports: tuple[Support, ...], before: tuple[Support, ...], reached: Array
) -> tuple[Support, ...]:
    """The ``supports`` without any new cap that lies below what its margin has ``reached`` before.

    In a season of low values, ties that occur by chance can look like a cap.
    """
    return tuple(
        replace(new, upper=None)
        if not new.circular and new.upper not in (None, old.upper) and new.upper < most
        else new
        for new, old, most in zip(supports, before, reached, strict=True)
    )
