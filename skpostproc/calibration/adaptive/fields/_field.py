"""The adaptive model of a whole field."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...._layout import Ensemble, strips, time_index
from ...._utils import Array, check_memory, collect, lazy, note
from ....distributions import Chunked, Distribution
from ....forecast import join_margins
from ..._roles import Roles
from ..._settings import Settings, note_choices
from ..._variables import Variable
from .._history import MIN_OBSERVATIONS
from ._block import ROWS, Block, Run, States
from ._pieces import Pieces
from ._plan import Plan
from ._sample import Coefficients, Sample
from ._summary import MEAN, OBSERVED, SPREAD, as_slice, target

#: A block has at most so many margins, to stay in the cache, and so many values in all its cases.
_WIDTH, _BLOCK_VALUES = 2**14, 2**23
#: Summaries of up to so many values are brought home, which costs less than sending the state out.
_MOST_AT_HOME = 2**25
#: A bound that was chosen is in doubt once this share of the raw means lies below it.
_BELOW_BOUND = 0.02


class Kept(NamedTuple):
    """A run that is not yet learnt in full: what learning needs, and all for each sample."""

    run: Run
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
    clock: float = -np.inf

    @classmethod
    def start(
        cls, ensemble: Ensemble, told: list[tuple[Settings, Array]], roles: Roles, least_delay: int
    ) -> "Field":
        plan = Plan.make(ensemble, told, roles, least_delay)
        note_choices(plan.by_variable(), plan.margins)
        return cls(plan, tuple(Sample(plan.block(at)) for at in plan.sampled), {}, {})

    def learn(
        self, ensemble: Ensemble, y: Array, weights: Array | None, until: int
    ) -> tuple["Field", Batch]:
        """The field after later runs, learnt up to a time; and those runs, for :meth:`forecast`."""
        plan, n = self.plan, len(ensemble)
        batch = self._summarise(ensemble, y)._replace(
            weights=np.ones(n) if weights is None else weights
        )
        pieces, d = batch.pieces, len(plan.margins)
        if pieces.is_lazy and n * plan.summary.size * d <= _MOST_AT_HOME:
            pieces = pieces._replace(parts=pieces.computed(pieces.parts), is_lazy=False)
        batch = batch._replace(sampled=pieces.computed(pieces.regrouped(plan.sampled, d)))
        self._note_contradictions(batch.sampled)
        return self._closed(until, batch._replace(pieces=pieces)), batch

    def with_runs(self, ensemble: Ensemble) -> "Field":
        """With runs after the clock. One that is given again replaces the margins that it has."""
        plan, d, kept = self.plan, len(self.plan.margins), dict(self.kept)
        what = f"{len(ensemble)} runs of {d:,} margins"
        check_memory(len(ensemble) * plan.summary.size * d, what, "Give fewer at a time.")
        times, pieces, *_ = self._summarise(ensemble, None)
        (whole,) = pieces._replace(parts=pieces.computed(pieces.parts), is_lazy=False).regrouped(
            [np.arange(d)], d
        )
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
                kept[time] = Kept(Run(new[0], 1.0), tuple(new[1:]))
        self._note_contradictions([whole[:, :, at] for at in plan.sampled])
        return replace(self, kept=dict(sorted(kept.items())))

    def with_observations(self, y: Array) -> "Field":
        """With observations (len(kept), d) for its runs. NaN erases nothing."""
        plan, kept, lost = self.plan, {}, 0
        for (time, (run, sampled)), observed in zip(self.kept.items(), y, strict=True):
            if not np.isnan(observed).all():
                rows, values = run.rows.copy(), np.empty(len(observed))
                for variable, at in plan.by_variable():
                    if not variable.chosen:
                        variable.check(observed[None, at], plan.margins[at])
                    values[at] = target(variable, observed[at])
                given, learnt = ~np.isnan(values), (time + plan.delays <= self.clock)[plan.leads]
                lost += (given & learnt & np.isnan(rows[OBSERVED]) & ~np.isnan(rows[MEAN])).sum()
                np.copyto(rows[OBSERVED], values, where=given & ~learnt)
                run, sampled = run._replace(rows=rows), tuple(map(np.copy, sampled))
                for own, at in zip(sampled, plan.sampled, strict=True):
                    own[OBSERVED] = rows[OBSERVED, at]
            kept[time] = Kept(run, sampled)
        note("observations-too-late", lost)
        return replace(self, kept=kept)

    def closed(self, until: int) -> "Field":
        """After it has learnt for good what was known by a time."""
        return self if until <= self.clock else self._closed(until, None)

    def note_unobserved(self) -> None:
        counts = sum((state[ROWS.index("count")] for state in self.states.values()), np.zeros(1))
        short = np.flatnonzero(np.broadcast_to(counts < MIN_OBSERVATIONS, len(self.plan.margins)))
        note(
            "few-observations",
            len(short),
            self.plan.margins.names(short[:10]),
            least=MIN_OBSERVATIONS,
        )

    def forecast(self, ensemble: Ensemble, batch: Batch | None = None) -> Distribution:
        """Forecast each run from what is known at its time, with what a ``batch`` of them adds."""
        batch = batch or self._summarise(ensemble, None)
        with collect():  # learning says the same, once it is for good
            ahead, plan, pieces = self.closed(min(batch.times)), self.plan, batch.pieces
        coefficients = [found for _, found in ahead._samples(batch, batch.times)]
        columns, tasks = [], []
        for at, arguments in ahead._blocks(batch):
            own = coefficients[plan.variable_of[at[0]]]
            columns.append(at)
            tasks.append(pieces.call(_forecast, *arguments, own, _n_parameters(plan.variables)))
        made = Pieces(
            tasks, columns, (len(ensemble), _n_parameters(plan.variables)), pieces.is_lazy
        )
        parts = [
            pieces.call(_distribution, plan.variables, _variables_at(plan, found), parameters)
            for found, parameters in zip(
                pieces.columns, made.regrouped(pieces.columns, len(plan.margins)), strict=True
            )
        ]
        if not pieces.is_lazy:
            return parts[0]
        return Chunked(tuple(parts), lazy.strips(ensemble.members), len(ensemble))

    def _summarise(self, ensemble: Ensemble, y: Array | None) -> Batch:
        plan, margins = self.plan, ensemble.layout.margins
        found = plan.margins.locate(margins, "X", "the training data")
        note("new-margins", (found < 0).sum(), margins.names(np.flatnonzero(found < 0)[:10]))
        columns: list[slice] = [slice(None)]
        parts: list[Any] = [ensemble]
        if is_lazy := lazy.is_lazy(ensemble.members):
            columns, parts = strips(ensemble)
        observed = (
            [None] * len(parts)
            if y is None
            else lazy.cut(y, columns)
            if is_lazy
            else [np.asarray(y)]
        )
        pieces = Pieces(
            [], [found[at] for at in columns], (len(ensemble), plan.summary.size), is_lazy
        )
        summarise = partial(plan.summary.of, plan.roles, plan.variables)
        parts = [
            pieces.call(summarise, _variables_at(plan, at), part, own)
            for at, part, own in zip(pieces.columns, parts, observed, strict=True)
        ]
        return Batch(ensemble.layout.times.tolist(), pieces._replace(parts=parts))

    def _samples(
        self, batch: Batch | None, times: list[int]
    ) -> Iterator[tuple[Sample, list[Coefficients]]]:
        for number, sample in enumerate(self.samples):
            runs = {t: Run(kept.sampled[number], kept.run.weight) for t, kept in self.kept.items()}
            if batch is not None and batch.weights is not None:
                runs |= _runs(batch.times, batch.sampled[number], batch.weights)
            yield sample.through(runs, times)

    def _blocks(self, batch: Batch | None) -> Iterator[tuple[Array, tuple[Any, ...]]]:
        """Each block's margins, and the arguments that its work begins with."""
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
            yield at, (Start(plan.block(at), states, runs, self.clock, times, weights), summaries)

    def _closed(self, until: int, batch: Batch | None) -> "Field":
        plan, d, until = self.plan, len(self.plan.margins), int(max(until, self.clock))
        kept = {t: own for t, own in self.kept.items() if t + plan.delays.max() > until}
        first = (
            0 if batch is None else np.searchsorted(batch.times, until - plan.delays.max(), "right")
        )
        pieces = Pieces([], [], (), False) if batch is None else batch.pieces
        blocks = [
            (at, pieces.call(_close, *rest, until, first)) for at, rest in self._blocks(batch)
        ]

        states: dict[int, Array] = {}
        rows = np.empty(
            (0 if batch is None else len(batch.times) - first, plan.summary.n_learnt, d)
        )
        results = pieces.computed([task for _, task in blocks])
        for (at, _), (own, new) in zip(blocks, results, strict=True):
            rows[..., as_slice(at)] = new
            for hour, state in own.items():
                states.setdefault(hour, np.empty((len(state), d)))[:, as_slice(at)] = state
        if batch is not None and batch.weights is not None:
            for case, own in enumerate(rows, first):
                sampled = tuple(values[case].copy() for values in batch.sampled)
                kept[batch.times[case]] = Kept(Run(own.copy(), batch.weights[case]), sampled)
        samples = tuple(sample for sample, _ in self._samples(batch, [until]))
        return Field(plan, samples, states, kept, until)

    def _note_contradictions(self, sampled: Sequence[Array]) -> None:
        for variable, rows in zip(self.plan.variables, sampled, strict=True):
            below = (rows[:, MEAN] < -np.nan_to_num(rows[:, SPREAD])).mean(1).max() > _BELOW_BOUND
            note("field-bound-doubted", variable.chosen and variable.bounded and below)


class Start(NamedTuple):
    """A block's part of a field, and the times of new runs; ``weights`` if it learns from them."""

    block: Block
    states: States
    runs: Mapping[int, Run]
    clock: float
    times: list[int]
    weights: Array | None

    def opened(self, summaries: Array | None) -> tuple[dict[int, Array], dict[int, Run]]:
        """States that may be changed, and all runs."""
        new = (
            {}
            if summaries is None or self.weights is None
            else _runs(self.times, summaries, self.weights)
        )
        return {hour: state.copy() for hour, state in self.states.items()}, {**self.runs, **new}


def _runs(times: list[int], summaries: Array, weights: Array) -> dict[int, Run]:
    return dict(zip(times, map(Run, summaries, weights), strict=True))


def _close(
    start: Start, summaries: Array | None, until: int, first: int
) -> tuple[States, Array | float]:
    """A block's states at a time, and what learning needs of its new runs from the ``first`` on."""
    states, runs = start.opened(summaries)
    note("observations-limited", start.block.advance(states, runs, start.clock, until))
    return states, 0.0 if summaries is None else summaries[
        first:, : start.block.summary.n_learnt
    ].copy()


def _forecast(start: Start, summaries: Array, coefficients: list[Coefficients], size: int) -> Array:
    """The parameters (n, size, d) of a block; a family with fewer leaves the rest NaN."""
    (states, runs), block, clock = start.opened(summaries), start.block, start.clock
    result = np.full((len(summaries), size, len(block.leads)), np.nan)
    for case in np.argsort(start.times, kind="stable"):
        if (now := start.times[case]) > clock:
            block.advance(states, runs, clock, now)
            clock = now
        designs = block.designs(states, now, summaries[case])
        parameters = block.parameters(designs, block.corrections(designs, coefficients[case]))
        result[case, : len(parameters)] = parameters
    return result


def _n_parameters(variables: Sequence[Variable]) -> int:
    return max(len(variable.fitted_family.parameters) for variable in variables)


def _variables_at(plan: Plan, found: Array) -> Array:
    return np.where(found < 0, -1, plan.variable_of[found]).astype(np.int16)


def _distribution(
    variables: Sequence[Variable], variable_of: Array, parameters: Array
) -> Distribution:
    parts = []
    for number, variable in enumerate(variables):
        if (at := np.flatnonzero(variable_of == number)).size:
            own = parameters[:, : len(variable.fitted_family.parameters), as_slice(at)]
            parts.append((at, variable.distribution(tuple(own.swapaxes(0, 1)))))
    return join_margins((len(parameters), len(variable_of)), parts)


def _replaced(old: Array, new: Array) -> Array:
    rows = np.where(np.isnan(new[MEAN]), old, new)
    rows[OBSERVED] = old[OBSERVED]
    return rows
