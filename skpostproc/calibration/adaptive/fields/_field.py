"""The adaptive model of a whole field."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...._layout import Ensemble, strips, time_index
from ...._utils import Array, check_memory, collect, lazy, note
from ....distributions import Chunked, Distribution
from ..._roles import Roles
from ..._settings import Settings, note_choices
from .._features import MIN_OBSERVATIONS, hour_of
from ._block import ROWS, RunSummary, States, error_sizes
from ._doubts import Evidence, note_evidence, note_members, with_evidence
from ._pieces import Pieces
from ._plan import Plan
from ._sample import Coefficients, Sample
from ._summary import MEAN, OBSERVED, STRAYS, as_slice, target
from ._tally import Tally, note_far
from ._tasks import BlockState, forecast_block, learn_block, runs_by_time, strip_distribution

#: A block has at most so many margins, to stay in the cache, and so many values in all its cases.
_WIDTH, _BLOCK_VALUES = 2**14, 2**23
#: Summaries of up to so many values are loaded, which costs less than sending the state to Dask.
_MOST_IN_MEMORY = 2**25
#: A warning shows only a few margins, and naming a million would take long.
_MOST_NAMED = 10


class Kept(NamedTuple):
    """A run that is not yet learnt in full: what learning needs, and all for each sample."""

    run: RunSummary
    sampled: tuple[Array, ...]


class Batch(NamedTuple):
    """New runs: their summaries (n, size, d) and, if they are learnt from, the samples' own."""

    times: list[int]
    pieces: Pieces
    weights: Array | None = None
    sampled: Sequence[Array] = ()


@dataclass(frozen=True, eq=False)
class Field:
    """What has been learnt by the time ``clock``, and the runs ``kept`` to learn from later.

    It never changes: its methods return another.
    """

    plan: Plan
    samples: tuple[Sample, ...]
    states: States
    kept: Mapping[int, Kept]
    #: For each variable; it serves only warnings.
    evidence: tuple[Evidence, ...]
    clock: float = -np.inf

    @classmethod
    def start(
        cls, ensemble: Ensemble, told: list[tuple[Settings, Array]], roles: Roles, least_delay: int
    ) -> "Field":
        plan = Plan.make(ensemble, told, roles, least_delay)
        note_choices(plan.by_variable(), plan.margins)
        samples = tuple(Sample(plan.block(at)) for at in plan.sampled)
        return cls(plan, samples, {}, {}, tuple({} for _ in samples))

    def learn(
        self, ensemble: Ensemble, y: Array, weights: Array | None, until: int
    ) -> tuple["Field", Batch]:
        """The field after later runs, learnt up to a time; and those runs, for :meth:`forecast`."""
        plan, n = self.plan, len(ensemble)
        weights = np.ones(n) if weights is None else weights
        batch = self._summarise(ensemble, y)._replace(weights=weights)
        pieces, d = batch.pieces, len(plan.margins)
        if pieces.is_lazy and n * plan.summary.size * d <= _MOST_IN_MEMORY:
            pieces = pieces.in_memory()
        batch = batch._replace(sampled=pieces.computed(pieces.regrouped(plan.sampled, d)))
        self._note_contradictions(batch.sampled)
        runs = [dict(zip(batch.times, rows, strict=True)) for rows in batch.sampled]
        return self._closed(until, batch._replace(pieces=pieces))._reviewed(runs), batch

    def with_runs(self, ensemble: Ensemble) -> "Field":
        """With runs after the clock. One that is given again replaces the margins that it has."""
        plan, d, kept = self.plan, len(self.plan.margins), dict(self.kept)
        what = f"{len(ensemble)} runs of {d:,} margins"
        check_memory(len(ensemble) * plan.summary.size * d, what, "Give fewer at a time.")
        times, pieces, *_ = self._summarise(ensemble, None)
        (whole,) = pieces.in_memory().regrouped([np.arange(d)], d)
        late = [
            time
            for time in times
            if min(kept, default=np.inf) < time <= self.clock and time not in kept
        ]
        note("runs-too-late", len(late), map(str, time_index(np.array(late, dtype=int))))
        for time, rows in zip(times, whole, strict=True):
            if time > self.clock:
                new = [rows[: plan.summary.n_learnt].copy(), *(rows[:, at] for at in plan.sampled)]
                if old := kept.get(time):
                    new = list(map(_replaced, [old.run.rows, *old.sampled], new))
                kept[time] = Kept(RunSummary(new[0], 1.0), tuple(new[1:]))
        self.note_margins("suspect-members", np.nansum(whole[:, STRAYS], 0))
        self._note_contradictions([whole[:, :, at] for at in plan.sampled])
        return replace(self, kept=dict(sorted(kept.items())))

    def with_observations(self, y: Array) -> "Field":
        """With observations (len(kept), d) for its runs. NaN erases nothing."""
        plan, kept, lost = self.plan, {}, 0
        tallies: list[tuple[int, Tally]] = []
        for (time, (run, sampled)), observed in zip(self.kept.items(), y, strict=True):
            if not np.isnan(observed).all():
                rows, values = run.rows.copy(), np.empty(len(observed))
                for variable, at in plan.by_variable():
                    if not variable.chosen:
                        variable.check(observed[None, at], plan.margins[at])
                    values[at] = target(variable, observed[at])
                given = ~np.isnan(values)
                learnt = (time + plan.delays <= self.clock)[plan.leads]
                lost += (given & learnt & np.isnan(rows[OBSERVED]) & ~np.isnan(rows[MEAN])).sum()
                np.copyto(rows[OBSERVED], values, where=given & ~learnt)
                # The newest are judged even if they are known, for a morning that is run again.
                newest = (time + plan.delays >= max(self.kept))[plan.leads]
                new = given & ~learnt & (newest | (values != run.rows[OBSERVED]))
                tallies += self._tallies(time, rows, new)
                run, sampled = run._replace(rows=rows), tuple(map(np.copy, sampled))
                for own, at in zip(sampled, plan.sampled, strict=True):
                    own[OBSERVED] = rows[OBSERVED, at]
            kept[time] = Kept(run, sampled)
        note("observations-too-late", lost)
        note_far(tallies, plan.seconds, plan.dated)
        runs = [{t: own.sampled[at] for t, own in kept.items()} for at in range(len(self.samples))]
        return replace(self, kept=kept)._reviewed(runs)

    def closed(self, until: int) -> "Field":
        """After it has learnt for good what was known by a time."""
        return self if until <= self.clock else self._closed(until, None)

    @property
    def counts(self) -> Array:
        """How many observations each margin has learnt from."""
        counts = (state[ROWS.index("count")] for state in self.states.values())
        return sum(counts, np.zeros(len(self.plan.margins)))

    def note_unobserved(self) -> None:
        self.note_margins(
            "few-observations", self.counts < MIN_OBSERVATIONS, least=MIN_OBSERVATIONS
        )

    def note_waiting(self) -> None:
        """Judge the observations that are kept but not yet learnt, as a morning judges its own."""
        plan, tallies = self.plan, list[tuple[int, Tally]]()
        for time, (run, _) in self.kept.items():
            tallies += self._tallies(time, run.rows, (time + plan.delays > self.clock)[plan.leads])
        note_far(tallies, plan.seconds, plan.dated)

    def note_margins(self, code: str, counts: Array, **details: object) -> None:
        """Note what happened so many times (d,) in each margin."""
        if (at := np.flatnonzero(counts)).size:
            note(code, counts.sum(), self.plan.margins.names(at[:_MOST_NAMED]), **details)

    def forecast(self, ensemble: Ensemble, batch: Batch | None = None) -> Distribution:
        """Forecast each run from what is known at its time, with what a ``batch`` of them adds."""
        # Learning has told of the strays in its runs, and a worker would only repeat that.
        told = lazy.is_lazy(ensemble.members) and set(ensemble.layout.times) <= set(self.kept)
        report = batch is None and not told
        batch = batch or self._summarise(ensemble, None)
        with collect():  # learning says the same, once it is for good
            ahead = self.closed(min(batch.times))
        plan, pieces = self.plan, batch.pieces
        size = max(len(variable.fitted_family.parameters) for variable in plan.variables)
        coefficients = [found for _, found in ahead._samples(batch, batch.times)]
        columns, tasks = [], []
        for at, state, summaries in ahead._blocks(batch):
            own = coefficients[plan.variable_of[at[0]]]
            columns.append(at)
            tasks.append(pieces.call(forecast_block, state, summaries, own, size, report))
        by_block = Pieces(tasks, columns, (len(ensemble), size), pieces.is_lazy)
        by_strip = by_block.regrouped(pieces.columns, len(plan.margins))
        parts = [
            pieces.call(strip_distribution, plan.variables, _variables_at(plan, found), parameters)
            for found, parameters in zip(pieces.columns, by_strip, strict=True)
        ]
        if not pieces.is_lazy:
            return parts[0]
        return Chunked(tuple(parts), lazy.strips(ensemble.members), len(ensemble))

    def _summarise(self, ensemble: Ensemble, y: Array | None) -> Batch:
        plan, margins = self.plan, ensemble.layout.margins
        found = plan.margins.locate(margins, "X", "the training data")
        note(
            "new-margins", (found < 0).sum(), margins.names(np.flatnonzero(found < 0)[:_MOST_NAMED])
        )
        columns: list[slice] = [slice(None)]
        parts: list[Any] = [ensemble]
        if is_lazy := lazy.is_lazy(ensemble.members):
            columns, parts = strips(ensemble)
        observed: Sequence[Any] = [None] * len(parts)
        if y is not None:
            observed = lazy.cut(y, columns) if is_lazy else [np.asarray(y)]
        shape = len(ensemble), plan.summary.size
        pieces = Pieces([], [found[at] for at in columns], shape, is_lazy)
        summarise = partial(plan.summary.of, plan.roles, plan.variables, plan.screens)
        parts = [
            pieces.call(summarise, _variables_at(plan, at), part, own)
            for at, part, own in zip(pieces.columns, parts, observed, strict=True)
        ]
        return Batch(ensemble.layout.times.tolist(), pieces._replace(parts=parts))

    def _samples(
        self, batch: Batch | None, times: list[int]
    ) -> Iterator[tuple[Sample, list[Coefficients]]]:
        for number, sample in enumerate(self.samples):
            runs = {
                t: RunSummary(kept.sampled[number], kept.run.weight)
                for t, kept in self.kept.items()
            }
            if batch is not None and batch.weights is not None:
                runs |= runs_by_time(batch.times, batch.sampled[number], batch.weights)
            yield sample.through(runs, times)

    def _blocks(self, batch: Batch | None) -> Iterator[tuple[Array, BlockState, Any]]:
        """Each block's margins, its state, and its summaries of the new runs."""
        plan, n = self.plan, 1 if batch is None else len(batch.times)
        columns = list(plan.columns(min(_WIDTH, _BLOCK_VALUES // (n * plan.summary.size) + 1)))
        new = (
            [None] * len(columns)
            if batch is None
            else batch.pieces.regrouped(columns, len(plan.margins))
        )
        times, weights = ([], None) if batch is None else (batch.times, batch.weights)
        for at, summaries in zip(columns, new, strict=True):
            own = as_slice(at)
            states = {hour: state[:, own] for hour, state in self.states.items()}
            runs = {t: run._replace(rows=run.rows[:, own]) for t, (run, _) in self.kept.items()}
            state = BlockState(plan.block(at), states, runs, self.clock, times, weights)
            yield at, state, summaries

    def _closed(self, until: int, batch: Batch | None) -> "Field":
        plan = self.plan
        d = len(self.plan.margins)
        until = int(max(until, self.clock))
        kept = {t: own for t, own in self.kept.items() if t + plan.delays.max() > until}
        pieces, first, n_kept = Pieces([], [], (), is_lazy=False), 0, 0
        if batch is not None:
            pieces = batch.pieces
            first = int(np.searchsorted(batch.times, until - plan.delays.max(), "right"))
            n_kept = len(batch.times) - first
        blocks = [
            (at, pieces.call(learn_block, start, summaries, until, first))
            for at, start, summaries in self._blocks(batch)
        ]

        states: dict[int, Array] = {}
        rows = np.empty((n_kept, plan.summary.n_learnt, d))
        results = pieces.computed([task for _, task in blocks])
        strays, tallies = np.zeros(d), []
        for (at, _), (own, new, tally, found) in zip(blocks, results, strict=True):
            rows[..., as_slice(at)], strays[as_slice(at)] = new, found
            tallies.append((int(plan.variable_of[at[0]]), tally))
            for hour, state in own.items():
                states.setdefault(hour, np.empty((len(state), d)))[:, as_slice(at)] = state
        self.note_margins("suspect-members", strays)
        note_far(tallies, plan.seconds, plan.dated)
        if batch is not None and batch.weights is not None:
            for case, own in enumerate(rows, first):
                sampled = tuple(values[case].copy() for values in batch.sampled)
                kept[batch.times[case]] = Kept(RunSummary(own.copy(), batch.weights[case]), sampled)
        samples = tuple(sample for sample, _ in self._samples(batch, [until]))
        return Field(plan, samples, states, kept, self.evidence, until)

    def _note_contradictions(self, sampled: Sequence[Array]) -> None:
        plan = self.plan
        for at, rows in enumerate(sampled):
            note_members(plan.variables[at], plan.screens[at].kind, rows, plan.names[at])

    def _reviewed(self, runs: Sequence[Mapping[int, Array]]) -> "Field":
        """With the evidence in each sample's runs, whose doubts are noted."""
        plan = self.plan
        evidence = tuple(map(with_evidence, self.evidence, plan.variables, runs))
        for at, own in enumerate(evidence):
            note_evidence(plan.variables[at], plan.screens[at].kind, own, plan.names[at])
        return replace(self, evidence=evidence)

    def _tallies(self, time: int, rows: Array, new: Array) -> Iterator[tuple[int, Tally]]:
        """Each variable's tally of the ``new`` observations of a run."""
        plan, state = self.plan, self.states.get(int(hour_of(time)))
        if state is None or not new.any():
            return
        for number, (variable, at) in enumerate(plan.by_variable()):
            own, tally = as_slice(at), Tally()
            sizes = np.where(new[own], error_sizes(variable, state[:, own], rows[:, own]), np.nan)
            tally.add(variable, np.full(len(plan.delays), time), plan.leads[own], sizes)
            yield number, tally


def _variables_at(plan: Plan, found: Array) -> Array:
    return np.where(found < 0, -1, plan.variable_of[found]).astype(np.int16)


def _replaced(old: Array, new: Array) -> Array:
    rows = np.where(np.isnan(new[MEAN]), old, new)
    rows[OBSERVED] = old[OBSERVED]
    return rows
