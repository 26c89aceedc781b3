"""What a forecaster keeps of its past.

A run is *open* while observations may still come for it, and each morning replays the open runs
with all that is known by then. A *closed* run has been learnt for good: by a calibrator that
learns case by case, or as a row of the windows that later runs need. An *awaited* run has not come
yet, but its observations may have.
"""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from ..._layout import DAY, Layout, time_index
from ..._utils import Array, collect, note
from ...base import Calibrator, Reorderer
from ...dependence import CopulaReorderer, CopulaSampler
from ...forecast import MarginalForecast
from ...model_selection import (
    RollingRefitter,
    Schedule,
    learns_case_by_case,
    rows_needed,
    settled,
    transform_rows,
)
from ._runs import Runs, frame_layout

#: Observations are kept for runs up to so long after the newest, if the patience is as long.
#: After a longer outage one trains again, and the bound keeps a great patience cheap.
_LONGEST_OUTAGE = 31 * DAY


@dataclass
class Memory:
    """Its methods replace its fields and change none in place, so a shallow copy can be dropped."""

    margins: RollingRefitter
    dependence: BaseEstimator
    #: In seconds.
    patience: int
    #: The open runs, after any closed ones that the calibrator's window needs.
    runs: Runs
    #: The issue time of the last closed run.
    closed_until: int
    #: The forecasts of closed runs, as far as the dependence step needs them.
    closed: Runs | None = None
    #: The calibrator after all closed runs, if it learns case by case.
    learnt: Calibrator | None = None
    #: Its latest fits, if it is refitted only now and then.
    fits: Mapping[str, BaseEstimator] = field(default_factory=dict)
    #: The observations (d,) that came before their runs, by issue time.
    early: Mapping[int, Array] = field(default_factory=dict)
    #: How many observations of each margin the closed runs had. Later margins may be lacking.
    n_closed: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    #: The distributions that the calibrator last chose, in the words that the user was told.
    choices: tuple[str, ...] = ()

    @classmethod
    def start(cls, pipeline: Pipeline, runs: Runs, patience: int) -> "Memory":
        steps = [step for _, step in pipeline.steps] if isinstance(pipeline, Pipeline) else []
        first, last = steps if len(steps) == 2 else (None, None)
        learns = not isinstance(last, Reorderer) or last.needs_observations()
        rolls = isinstance(last, RollingRefitter) and last.step == 1
        if not isinstance(first, RollingRefitter) or (learns and not rolls):
            raise ValueError(
                "A Forecaster needs a method's label, or a Pipeline of a calibrator and a "
                "dependence step. Each that learns must be in a RollingRefitter, the dependence "
                "step with step=1, as make_postprocessor builds them."
            )
        # Runs before the first with members count for nothing, as in a backtest.
        runs = runs.take(slice(np.isnan(runs.ensemble.members).all((1, 2)).argmin(), None))
        return cls(first, last, patience, runs, closed_until=np.iinfo(np.int64).min)

    def add(self, new: Runs) -> None:
        """Take in runs, whose margins begin with those known so far."""
        margins, late = new.layout.margins, new.times <= self.closed_until
        self.runs = self.runs.over(margins)
        self.closed = self.closed and self.closed.over(margins)
        kept = np.r_[self.runs.times, self.closed.times if self.closed else []]
        missed = late & (new.times > kept.min()) & ~np.isin(new.times, kept)
        note("runs-too-late", missed.sum(), map(str, time_index(new.times[missed])))
        early = {time: _padded(y, len(margins), np.nan) for time, y in self.early.items()}
        if not late.all():
            new = new.take(np.flatnonzero(~late))
            y = [early.pop(int(time), own) for time, own in zip(new.times, new.y, strict=True)]
            self.runs = self.runs.updated(replace(new, y=np.array(y)))
        self.early = early

    def observe(self, look_up: Callable[[Layout], Array]) -> None:
        """Take in the observations (n, d) that ``look_up`` finds for some runs."""
        known = self.runs
        if self.closed is not None:  # to tell observations that are too late from repeated ones
            known = self.closed.with_mean_alone().updated(self.runs.with_mean_alone())
        awaited = self._awaited()
        times = np.r_[known.times, awaited]
        found = look_up(frame_layout(times, self.runs.layout.margins, known.members))
        found, early = np.split(found, [len(known.times)])
        self._keep_early(awaited, early)
        late = (known.times <= self.closed_until)[:, None]
        lost = late & ~np.isnan(found + known.ensemble.mean) & np.isnan(known.y)
        note("observations-too-late", lost.sum(), known.layout.margins.names(lost.any(0)))
        found = np.where(late, np.nan, found)[np.searchsorted(known.times, self.runs.times)]
        self.runs = replace(self.runs, y=np.where(np.isnan(found), self.runs.y, found))

    def n_observed(self, by: float = np.inf) -> Array:
        """How many observations each margin has had of its forecasts, valid ``by`` a time."""
        runs = self.runs.take(np.flatnonzero(self.runs.times > self.closed_until))
        due = runs.times[:, None] + runs.layout.margins.lead <= by
        return _padded(self.n_closed, due.shape[1], 0) + (runs.verified & due).sum(0)

    def reporting(self) -> Array:
        """The margins that have had observations, and that the newest run still forecasts."""
        return (self.n_observed() > 0) & ~np.isnan(self.runs.ensemble.members[-1]).all(1)

    def _awaited(self) -> Array:
        """The issue times of the runs that may yet come, at the hours of the open ones."""
        times = self.runs.times
        first = max(self.closed_until, times[0])
        last = times[-1] + min(self.patience, _LONGEST_OUTAGE)
        hours = np.unique(times[times > self.closed_until] % DAY)
        slots = (np.arange(first // DAY, last // DAY + 1)[:, None] * DAY + hours).ravel()
        return np.setdiff1d(slots[(slots > first) & (slots <= last)], times)

    def _keep_early(self, awaited: Array, found: Array) -> None:
        early = dict(self.early)
        for time, y in zip(awaited.tolist(), found, strict=True):
            if not np.isnan(y).all():
                early[time] = np.where(np.isnan(y), early.get(time, np.nan), y)
        self.early = early

    def replay(self) -> Runs:
        """The open runs with their forecasts."""
        (X, y), rows = self.runs.frames(), np.flatnonzero(self.runs.times > self.closed_until)
        if self.margins.step > 1:
            forecast, self.fits = transform_rows(self.margins, X, y, rows, self.fits)
            return self._with(forecast, self.runs.take(rows))
        if self.learnt is None:
            forecast = copy.copy(self.margins).fit_transform(X, y)
        else:
            forecast = copy.copy(self.learnt).partial_fit_transform(X, y)  # type: ignore[attr-defined]
        return self._with(forecast, self.runs).take(rows)

    def past(self, recent: Runs) -> Runs | None:
        """What the dependence step learns from, up to and with the ``recent`` forecasts."""
        if not isinstance(self.dependence, RollingRefitter):
            return None
        if type(self.dependence.estimator) in (CopulaReorderer, CopulaSampler):
            recent = recent.with_mean_alone()  # a year of members would be most of the model
        return recent if self.closed is None else self.closed.followed_by(recent)

    def close(self, now: int, replayed: Runs | None = None) -> None:
        """Close the runs that have waited long enough by the issue time ``now``."""
        times, lead = self.runs.times, self.runs.layout.margins.lead.max()
        closing = np.flatnonzero((times > self.closed_until) & (times + lead + self.patience < now))
        if self.margins.step > 1:  # so that it keeps any fit that has become due
            replayed = replayed or self.replay()
        if not closing.size:
            return
        runs = self.runs.take(closing)
        counts = runs.verified.sum(0)
        if self.learnt is not None:
            self.learnt = copy.copy(self.learnt)
            runs = self._with(self.learnt.partial_fit_transform(*runs.frames()), runs)  # type: ignore[attr-defined]
        else:
            runs = (replayed or self.replay()).take(slice(closing.size))
        self.closed_until = until = int(runs.times[-1])
        self.n_closed = _padded(self.n_closed, len(counts), 0) + counts
        self.early = {time: y for time, y in self.early.items() if time > until}

        if (past := self.past(runs)) is not None:
            present = ~past.forecast.isna()
            self.closed = past.trimmed(rows_needed(self.dependence, past.layout, present, until))
        if self.learnt is None:
            self.learnt = self._take_over(lead)
        needed = times > until
        if self.learnt is None:
            present = ~np.isnan(self.runs.ensemble.mean)
            needed |= rows_needed(self.margins, self.runs.layout, present, until)
        self.runs = self.runs.trimmed(needed)

    def _take_over(self, lead: int) -> Calibrator | None:
        """A calibrator that has learnt the closed runs, once that is the same as a refit."""
        step, times = self.margins, self.runs.times
        schedule = Schedule.parse(step.window, step.gap, step.min_train_size)
        full = (times + lead <= self.closed_until).sum() >= schedule.least
        if not (full and learns_case_by_case(step)):
            return None
        closed = self.runs.take(np.flatnonzero(times <= self.closed_until))
        with collect():  # the backtest has noted the same
            return settled(step.estimator, schedule.per_lead).partial_fit(*closed.frames())

    @staticmethod
    def _with(forecast: MarginalForecast, runs: Runs) -> Runs:
        return Runs(forecast.ensemble, runs.y, forecast.distribution)


def _padded(values: Array, d: int, fill: float) -> Array:
    """A value for each margin, with ``fill`` for those that have been added."""
    return np.pad(values, (0, d - len(values)), constant_values=fill)
