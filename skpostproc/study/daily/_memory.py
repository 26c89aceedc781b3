"""What a forecaster keeps of its past: the one store of the runs that await their observations.

A run is *open* while observations may still come for it. A *closed* run has been learnt for good.
An *awaited* run has not come yet, but its observations may have. How the open runs get their
forecasts is left to the two subclasses.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.base import BaseEstimator

from ..._layout import DAY, Layout, Margins, names_source, pick, source_of, time_index
from ..._support import Constraints
from ..._utils import Array, Stored, note
from ...dependence import CopulaReorderer, CopulaSampler, copula_sample
from ...distributions import Scipy
from ...forecast import (
    WINDOW,
    Evidence,
    MarginalForecast,
    Order,
    PastScores,
    ScreeningLimits,
    constrained,
    merge_evidence,
    observed_evidence,
    updated,
)
from ...model_selection import RollingRefitter, rows_needed
from ._health import NEVER, Health, Places
from ._runs import Runs, frame_layout

#: Observations are kept for runs up to so long after the newest, if the patience is as long.
#: After a longer outage one trains again, and the bound keeps a great patience cheap.
_LONGEST_OUTAGE = 31 * DAY
#: The record of a model's health begins with so many last runs of its archive.
_RECORDED = 120


@dataclass(kw_only=True)
class BaseMemory(Stored, ABC, tag="memory"):
    """Its methods replace its fields and change none in place, so a shallow copy can be dropped."""

    dependence: BaseEstimator
    #: In seconds: how long a run waits beyond its lead times, and the longest of those.
    patience: int
    horizon: int
    #: The open runs, after any closed ones that the calibrator's window needs.
    runs: Runs
    #: The issue time of the last closed run.
    closed_until: int = np.iinfo(np.int64).min
    #: The closed runs, as far as the dependence step needs them.
    closed: Runs | None = None
    #: The observations (d,) that came before their runs, by issue time.
    early: Mapping[int, Array] = field(default_factory=dict)
    #: How many observations of each margin the closed runs had.
    n_closed: Array
    #: The distributions that the calibrator last chose, in the words that the user was told.
    choices: tuple[str, ...] = ()
    #: The order between variables, and what the closed runs' observations say of it.
    constraints: Constraints = None
    evidence: Evidence = field(default_factory=dict)
    #: The method's latency in seconds, and what an update learns from the closed runs.
    latency: int | None = None
    past_scores: PastScores | None = None
    health: Health = field(default_factory=Health)

    @property
    @abstractmethod
    def calibrator(self) -> BaseEstimator:
        """The estimator of the margins, for its arguments."""

    @abstractmethod
    def forecasts(self) -> Runs:
        """The open runs with their forecasts, before any constraints."""

    @abstractmethod
    def review(self) -> None:
        """Say which distributions the calibrator has chosen."""

    @abstractmethod
    def _settle(self, closing: Array) -> Runs:
        """Learn some rows of ``runs`` for good, and give them with their forecasts."""

    def _needed(self, until: int) -> Array:
        """The rows of ``runs`` that are still needed once those up to a time are closed."""
        return self.runs.times > until

    @property
    def margins(self) -> Margins:
        return self.runs.layout.margins

    @property
    def sources(self) -> tuple[Hashable, ...]:
        """The weather models that the members' labels name."""
        return tuple(map(source_of, self.runs.members))

    @property
    def is_field(self) -> bool:
        return False

    def update(self, new: Runs | None, look_up: Callable[[Layout], Array] | None) -> None:
        """Take in runs, and the observations (n, d) that ``look_up`` finds for some runs.

        The margins of the ``new`` runs begin with those known so far.
        """
        if new is not None:
            self._over(new.layout.margins)
            new = self._in_time(new)
        if look_up is not None:
            self._observe(look_up, self.runs.times[:0] if new is None else new.times)
        if new is not None:
            early = dict(self.early)
            y = [early.pop(int(time), own) for time, own in zip(new.times, new.y, strict=True)]
            self.early = early
            self._add(replace(new, y=np.array(y)))

    def distributions(self) -> list[str]:
        """In words, what the calibrator has chosen for each variable."""
        return []

    def sources_in(self, runs: Runs) -> dict[Hashable, Array]:
        """If there are several source models, whether each of some runs (n,) has each."""
        owners = pd.Index(map(source_of, runs.members))
        if not all(map(names_source, runs.members)):
            return {}
        return {
            name: np.asarray(~np.isnan(runs.ensemble.members[..., owners == name]).all((1, 2)))
            for name in owners.unique()
        }

    def record(self, runs: Runs, new_run: bool) -> None:
        """Keep the health up to date with some runs, and with their forecasts if they have any."""
        sources = self.sources_in(runs)
        self.health = self.health.with_observations(runs, len(self.sources_in(self.runs)) > 1)
        if self.early:  # Observations that have come before their runs have arrived all the same.
            times, y = (
                np.array(sorted(self.early)),
                np.array([self.early[t] for t in sorted(self.early)]),
            )
            ahead = int(np.where(np.isnan(y), NEVER, times[:, None] + self.margins.lead).max())
            self.health = replace(self.health, early=ahead)
        if new_run:
            self.health = self.health.with_runs(runs, sources)

    def retire(self, margins: Array) -> None:
        """Forget some margins (a mask)."""
        self._over(self.margins[~margins])
        self.update(None, None)
        health = self.health.over(Places.of(self.runs.layout))
        n_values = int(self.runs.present[-1].sum())
        self.health = replace(health, n_values=n_values, usual_values={})

    def n_observed(self, by: float = np.inf) -> Array:
        """How many observations each margin has had of its forecasts, valid ``by`` a time."""
        runs = self._open(self.runs)
        due = runs.times[:, None] + self.margins.lead <= by
        return self.n_closed + (runs.verified & due).sum(0)

    def all_evidence(self, runs: Runs | None = None) -> Evidence:
        """That of the closed runs and of the open ones, by default all."""
        runs = self._open(runs or self.runs)
        recent = observed_evidence(self.constraints, runs.layout.wrap(runs.y), runs.layout)
        return merge_evidence([self.evidence, recent])

    def order(self, times: Array, runs: Runs | None = None) -> Order | None:
        """That at some issue times, by the evidence up to and with the ``runs``."""
        return Order.at(times, self.constraints, self.margins, self.all_evidence(runs))

    def conditioned(self, recent: Runs, wanted: Runs, latency: Array) -> MarginalForecast:
        """The forecasts of the ``wanted`` runs, given what is known at their latency (n,)."""
        past, limits = self._scores_with(recent), ScreeningLimits.of(self.calibrator)
        return updated(wanted.forecast, wanted.y, latency, past, limits)

    def _scores_with(self, runs: Runs) -> PastScores:
        later = PastScores.of(runs.forecast, runs.y)
        return later if self.past_scores is None else self.past_scores.followed_by(later)

    def _open(self, runs: Runs) -> Runs:
        return runs.take(slice(np.searchsorted(runs.times, self.closed_until, "right"), None))

    def past(self, recent: Runs) -> Runs | None:
        """What the dependence step learns from, up to and with the ``recent`` forecasts."""
        if not isinstance(self.dependence, RollingRefitter):
            return None
        forecast = constrained(recent.forecast, self.order(recent.times, recent), recent.layout)
        recent = self.reduced(replace(recent, distribution=forecast.distribution))
        if self.needs_members:
            return recent if self.closed is None else self.closed.followed_by(recent)
        runs = recent if self.closed is None else self.closed.updated(recent)
        return replace(
            runs, distribution=Scipy(stats.uniform, {"loc": np.where(runs.present, 0, np.nan)})
        )

    def reduced(self, runs: Runs) -> Runs:
        """What the dependence step needs of some runs with forecasts.

        For a copula that is one number in place of each observation, whose forecast is uniform.
        """
        if self.needs_members:
            return replace(runs, summary=None)
        assert isinstance(self.dependence, RollingRefitter)
        sample, predictors = copula_sample(self.dependence.estimator, runs.forecast, runs.y)
        return Runs(runs.without_members(~runs.forecast.isna(), predictors).ensemble, sample)

    @property
    def needs_members(self) -> bool:
        """Whether the dependence step learns from the members of past runs."""
        step = self.dependence
        return isinstance(step, RollingRefitter) and type(step.estimator) not in (
            CopulaReorderer,
            CopulaSampler,
        )

    def close(self, now: int) -> None:
        """Close the runs that have waited long enough by the issue time ``now``."""
        times, horizon = self.runs.times, self._horizon()
        closing = (times > self.closed_until) & (times + horizon + self.patience < now)
        if not closing.any():
            return
        self._forget_leads(~closing & (times > self.closed_until))
        self.horizon = horizon
        self._remember(self._settle(np.flatnonzero(closing)))
        self.runs = self.runs.trimmed(self._needed(self.closed_until))

    def _remember(self, runs: Runs) -> None:
        """Keep what is needed of runs that have been learnt for good."""
        past, until = self.past(runs), int(runs.times[-1])
        if self.closed is None:  # These are the closed runs of an archive.
            self.record(runs.take(slice(-_RECORDED, None)), True)
        self.evidence, self.closed_until = merge_evidence([self.all_evidence(runs)], until), until
        self.n_closed = self.n_closed + runs.verified.sum(0)
        if not (self.is_field or self.margins.is_field) and np.ptp(self.margins.lead):
            self.past_scores = self._scores_with(runs.take(slice(-WINDOW, None))).needed_after(
                until
            )
        self.early = {time: y for time, y in self.early.items() if time > until}
        if past is not None:
            needed = rows_needed(self.dependence, past.layout, ~past.forecast.isna(), until)
            self.closed = (
                past if self.needs_members else replace(past, distribution=None)
            ).trimmed(needed)
        else:  # The last tells observations that come too late.
            last = runs.take([-1])
            self.closed = Runs(last.without_members(last.present).ensemble, last.y)

    def _horizon(self) -> int:
        """The longest lead time. One that a single run has is more likely mistyped."""
        return max(self.horizon, usual_horizon(self.runs.present, self.margins))

    def _forget_leads(self, rows: Array) -> None:
        """Drop the margins beyond the horizon that none of some runs has."""
        lone = (self.margins.lead > self._horizon()) & ~self.runs.present[rows].any(0)
        if lone.any():
            self._over(self.margins[~lone])

    def _over(self, margins: Margins) -> None:
        if margins is self.margins:
            return
        source = margins.sources(self.margins)
        self.n_closed = np.where(source < 0, 0, self.n_closed[source])
        self.past_scores = self.past_scores and self.past_scores.over(source)
        self.early = {time: pick(y, source, axis=0) for time, y in self.early.items()}
        self.runs, self.closed = self.runs.over(margins), self.closed and self.closed.over(margins)

    def _in_time(self, new: Runs) -> Runs | None:
        """Those of some runs that are not closed yet."""
        late = new.times <= self.closed_until
        if late.any():
            kept = np.r_[self.runs.times, self.closed.times if self.closed else []]
            missed = late & (new.times > kept.min()) & ~np.isin(new.times, kept)
            note("runs-too-late", missed.sum(), map(str, time_index(new.times[missed])))
        return None if late.all() else new.take(slice(late.sum(), None))

    def _add(self, new: Runs) -> None:
        self.runs = self.runs.updated(new)
        # A run that is sent again without a lead time that only it had takes that back.
        others = (self.runs.times > self.closed_until) & ~np.isin(self.runs.times, new.times)
        if not (new.present & (self.margins.lead > self._horizon())).any():
            self._forget_leads(others)

    def _observe(self, look_up: Callable[[Layout], Array], coming: Array) -> None:
        """Take in observations, also for the runs that are ``coming`` now or may yet come."""
        runs = self.runs
        closed = runs.take(slice(np.searchsorted(runs.times, self.closed_until, "right")))
        if self.closed is not None and len(self.closed.times) > len(closed.times):
            closed = self.closed
        is_open, awaited = runs.times > self.closed_until, self._awaited(coming)
        times = np.r_[closed.times, runs.times[is_open], awaited]
        found = look_up(frame_layout(times, self.margins, runs.members))
        late, found, ahead = np.split(found, np.cumsum([len(closed.times), is_open.sum()]))
        lost = ~np.isnan(late) & closed.present & np.isnan(closed.y)
        note(
            "observations-too-late",
            lost.sum(),
            self.margins.names(np.flatnonzero(lost.any(0))[:100]),
        )

        y, early = runs.y.copy(), dict(self.early)
        y[is_open] = np.where(np.isnan(found), y[is_open], found)
        for time, own in zip(awaited.tolist(), ahead, strict=True):
            if not np.isnan(own).all():
                early[time] = np.where(np.isnan(own), early.get(time, np.nan), own)
        self.runs, self.early = replace(runs, y=y), early

    def _awaited(self, coming: Array) -> Array:
        """The issue times of the runs that may yet come, at the hours of the open ones."""
        times = np.union1d(self.runs.times, coming)
        first = max(self.closed_until, times[0])
        last = times[-1] + min(self.patience, _LONGEST_OUTAGE)
        hours = np.unique(times[times > self.closed_until] % DAY)
        slots = (np.arange(first // DAY, last // DAY + 1)[:, None] * DAY + hours).ravel()
        return np.setdiff1d(
            np.union1d(slots[(slots > first) & (slots <= last)], coming), self.runs.times
        )


def usual_horizon(present: Array, margins: Margins) -> int:
    """The longest lead time that two of the runs have, where members are ``present`` (n, d)."""
    lead = margins.lead
    longest = sorted(int(lead.max(where=own, initial=0)) for own in present)
    return longest[-2] if len(longest) > 1 else 0
