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
from ._health import NEVER, MonitoredSeries, ServiceHealth
from ._runs import RunSequence, frame_layout

#: Observations are kept for awaited runs up to this long after the newest run, or for the patience
#: if that is shorter. After a longer outage one trains again, and the bound keeps a long patience
#: cheap.
_LONGEST_OUTAGE = 31 * DAY
#: The record of a model's health starts from this many last runs of its archive.
_RECORDED_RUNS = 120


@dataclass(kw_only=True)
class ForecasterMemory(Stored, ABC, tag="memory"):
    """The runs and the running totals that a ``Forecaster`` keeps.

    Methods assign new values to the fields, and never change a value in place. So an update can
    work on a shallow copy, which is dropped if the update fails.
    """

    dependence: BaseEstimator
    #: In seconds. A run is closed ``patience`` after its issue time plus the ``horizon``, which is
    #: the longest lead time.
    patience: int
    horizon: int
    #: The open runs, preceded by any closed ones that are still in the calibrator's window.
    runs: RunSequence
    #: The issue time of the last closed run.
    closed_until: int = np.iinfo(np.int64).min
    #: The closed runs, as far as the dependence step needs them.
    closed: RunSequence | None = None
    #: The observations (d,) that came before their runs, by issue time.
    early: Mapping[int, Array] = field(default_factory=dict)
    #: How many observations of each margin the closed runs had.
    n_closed: Array
    #: The distributions that the calibrator last chose, in the words that the user was told.
    choices: tuple[str, ...] = ()
    #: The constraints between variables, and what the closed runs' observations say about them.
    constraints: Constraints = None
    evidence: Evidence = field(default_factory=dict)
    #: The method's latency in seconds, and the normal scores of closed runs, from which the update
    #: with the latest observations learns.
    latency: int | None = None
    past_scores: PastScores | None = None
    health: ServiceHealth = field(default_factory=ServiceHealth)

    @property
    @abstractmethod
    def calibrator(self) -> BaseEstimator:
        """The method's calibrator, of which only the parameters are used."""

    @abstractmethod
    def forecasts(self) -> RunSequence:
        """The open runs with their forecasts, before any constraints."""

    @abstractmethod
    def review(self) -> None:
        """Note which distributions the calibrator has chosen."""

    @abstractmethod
    def _settle(self, closing: Array) -> RunSequence:
        """Learn the rows ``closing`` of ``runs`` for good; return them with their forecasts."""

    def _needed(self, until: int) -> Array:
        """A mask of the ``runs`` that are still needed once those up to ``until`` are closed."""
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

    def update(self, new: RunSequence | None, look_up: Callable[[Layout], Array] | None) -> None:
        """Take in new runs and observations. Either may be None.

        The margins of the ``new`` runs begin with those known so far. ``look_up`` returns the
        observations (n, d) for the runs of any layout.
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

    def sources_in(self, runs: RunSequence) -> dict[Hashable, Array]:
        """By source model, whether each run (n,) has it. Empty if the members name no models."""
        owners = pd.Index(map(source_of, runs.members))
        if not all(map(names_source, runs.members)):
            return {}
        return {
            name: np.asarray(~np.isnan(runs.ensemble.members[..., owners == name]).all((1, 2)))
            for name in owners.unique()
        }

    def record(self, runs: RunSequence, new_run: bool) -> None:
        """Update the health with the runs' observations, and with the runs too if one is new."""
        sources = self.sources_in(runs)
        self.health = self.health.with_observations(runs, len(self.sources_in(self.runs)) > 1)
        # Observations for awaited runs show that their feed is alive, and that the runs are late.
        if self.early:
            times = np.array(sorted(self.early))
            y = np.array([self.early[time] for time in times.tolist()])
            ahead = int(np.where(np.isnan(y), NEVER, times[:, None] + self.margins.lead).max())
            self.health = replace(self.health, early=ahead)
        if new_run:
            self.health = self.health.with_runs(runs, sources)

    def retire(self, margins: Array) -> None:
        """Forget the margins in a mask (d,)."""
        self._over(self.margins[~margins])
        self.update(None, None)
        health = self.health.over(MonitoredSeries.of(self.runs.layout))
        n_values = int(self.runs.present[-1].sum())
        self.health = replace(health, n_values=n_values, usual_values={})

    def n_observed(self, by: float = np.inf) -> Array:
        """Each margin's number (d,) of forecasts whose observation is valid ``by`` a time."""
        runs = self._open(self.runs)
        due = runs.times[:, None] + self.margins.lead <= by
        return self.n_closed + (runs.verified & due).sum(0)

    def all_evidence(self, runs: RunSequence | None = None) -> Evidence:
        """The evidence on the constraints, from the closed runs and the open ones among ``runs``.

        By default all open runs count.
        """
        runs = self._open(runs or self.runs)
        recent = observed_evidence(self.constraints, runs.layout.wrap(runs.y), runs.layout)
        return merge_evidence([self.evidence, recent])

    def order(self, times: Array, runs: RunSequence | None = None) -> Order | None:
        """The constraints that hold at some issue times, given :meth:`all_evidence` of ``runs``."""
        return Order.at(times, self.constraints, self.margins, self.all_evidence(runs))

    def conditioned(
        self, recent: RunSequence, wanted: RunSequence, latency: Array
    ) -> MarginalForecast:
        """The forecasts of the ``wanted`` runs, updated with their observations so far.

        Each run knows its observations up to ``latency`` (n,) seconds after its start. ``recent``
        are all the open runs with their forecasts.
        """
        past, limits = self._scores_with(recent), ScreeningLimits.of(self.calibrator)
        return updated(wanted.forecast, wanted.y, latency, past, limits)

    def _scores_with(self, runs: RunSequence) -> PastScores:
        later = PastScores.of(runs.forecast, runs.y)
        return later if self.past_scores is None else self.past_scores.followed_by(later)

    def _open(self, runs: RunSequence) -> RunSequence:
        return runs.take(slice(np.searchsorted(runs.times, self.closed_until, "right"), None))

    def past(self, recent: RunSequence) -> RunSequence | None:
        """The training data of the dependence step: the closed runs, and then the ``recent`` ones.

        The result is None if the step learns nothing.
        """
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

    def reduced(self, runs: RunSequence) -> RunSequence:
        """Runs with forecasts, reduced to what the dependence step needs.

        A copula needs only each observation's place in its forecast. That number replaces the
        observation, and :meth:`past` gives it a uniform distribution as its forecast.
        """
        if self.needs_members:
            return replace(runs, summary=None)
        assert isinstance(self.dependence, RollingRefitter)
        sample, predictors = copula_sample(self.dependence.estimator, runs.forecast, runs.y)
        return RunSequence(runs.without_members(~runs.forecast.isna(), predictors).ensemble, sample)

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

    def _remember(self, runs: RunSequence) -> None:
        """Add newly closed runs, with their forecasts, to the totals and to ``closed``."""
        past, until = self.past(runs), int(runs.times[-1])
        if self.closed is None:  # These are the closed runs of an archive.
            self.record(runs.take(slice(-_RECORDED_RUNS, None)), True)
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
        # The last closed run is kept only to recognise observations that come too late.
        else:
            last = runs.take([-1])
            self.closed = RunSequence(last.without_members(last.present).ensemble, last.y)

    def _horizon(self) -> int:
        """The longest lead time so far. One that only a single run has is probably mistyped."""
        return max(self.horizon, usual_horizon(self.runs.present, self.margins))

    def _forget_leads(self, rows: Array) -> None:
        """Drop the margins beyond the horizon, except those that a run in the mask ``rows`` has."""
        lone = (self.margins.lead > self._horizon()) & ~self.runs.present[rows].any(0)
        if lone.any():
            self._over(self.margins[~lone])

    def _over(self, margins: Margins) -> None:
        """Change to other margins. Those that are new have no past."""
        if margins is self.margins:
            return
        source = margins.sources(self.margins)
        self.n_closed = np.where(source < 0, 0, self.n_closed[source])
        self.past_scores = self.past_scores and self.past_scores.over(source)
        self.early = {time: pick(y, source, axis=0) for time, y in self.early.items()}
        self.runs, self.closed = self.runs.over(margins), self.closed and self.closed.over(margins)

    def _in_time(self, new: RunSequence) -> RunSequence | None:
        """The new runs that are later than the last closed one, or None if none is.

        An older run gets a warning, unless it has been given before.
        """
        late = new.times <= self.closed_until
        if late.any():
            kept = np.r_[self.runs.times, self.closed.times if self.closed else []]
            missed = late & (new.times > kept.min()) & ~np.isin(new.times, kept)
            note("runs-too-late", missed.sum(), map(str, time_index(new.times[missed])))
        return None if late.all() else new.take(slice(late.sum(), None))

    def _add(self, new: RunSequence) -> None:
        self.runs = self.runs.updated(new)
        # If a run is sent again without a mistyped lead time, the margins of that lead time go.
        others = (self.runs.times > self.closed_until) & ~np.isin(self.runs.times, new.times)
        if not (new.present & (self.margins.lead > self._horizon())).any():
            self._forget_leads(others)

    def _observe(self, look_up: Callable[[Layout], Array], coming: Array) -> None:
        """Take in the observations of the open runs, and keep those of awaited runs in ``early``.

        ``coming`` are the issue times of the runs that this update adds. They count as awaited.
        """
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
        """The issue times of runs that may yet come, at the hours of the day of the open runs."""
        times = np.union1d(self.runs.times, coming)
        first = max(self.closed_until, times[0])
        last = times[-1] + min(self.patience, _LONGEST_OUTAGE)
        hours = np.unique(times[times > self.closed_until] % DAY)
        slots = (np.arange(first // DAY, last // DAY + 1)[:, None] * DAY + hours).ravel()
        return np.setdiff1d(
            np.union1d(slots[(slots > first) & (slots <= last)], coming), self.runs.times
        )


def usual_horizon(present: Array, margins: Margins) -> int:
    """The longest lead time that at least two runs reach, given where (n, d) they have members."""
    lead = margins.lead
    longest = sorted(int(lead.max(where=own, initial=0)) for own in present)
    return longest[-2] if len(longest) > 1 else 0
