"""The model of one variable: its review, and a recursion for each group of its margins.

The review may change the variable's support or factor in the middle of a batch of runs. So a batch
is cut into *stretches* at these revisions, and the margins are regrouped between two stretches.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._utils import Array
from .._variables import Variable
from ..quality import Finding
from ._options import Options
from ._pieces import Pieces
from ._recursion import Recursion
from ._review import WINDOW, Diagnosis, Review, Timeline
from ._state import Move
from ._walk import Stretch, count_parameters, issued_parameters, learnt_state, walk

#: It makes a blank recursion from a variable, its caps, and the margins' positions in the model.
RecursionFactory: TypeAlias = Callable[[Variable, Array | None, Array], Recursion]


class MarginGroup(NamedTuple):
    """A recursion, and the positions of its margins in the model."""

    margins: Array
    recursion: Recursion


class Patch(NamedTuple):
    """A part of the forecasts of a batch: some of its ``rows``, in the margins of some ``groups``.

    The groups have the same ``Variable``. ``parameters`` (n_rows, n_parameters, d) has a part for
    each of them.
    """

    rows: Array
    groups: Sequence[MarginGroup]
    parameters: Pieces


@dataclass(frozen=True)
class VariableModel:
    """The margins that have the same variable's name and the same arguments. It never changes.

    In a network there is one of the ``groups`` for each distinct support, and so usually just one.
    In a field the groups are blocks of places, and one more recursion, on a ``sample`` of the
    places, learns the shared coefficients for them.
    """

    name: str
    review: Review
    groups: tuple[MarginGroup, ...]
    sample: MarginGroup | None = None
    #: Whether a factor that the review finds is applied.
    rescales: bool = True

    @property
    def margins(self) -> Array:
        return np.sort(np.concatenate([group.margins for group in self.groups]))

    def factor(self, diagnosis: Diagnosis | None = None) -> float:
        """The factor applied to the members, under a ``diagnosis`` or else the current one."""
        return (diagnosis or self.review.findings).factor if self.rescales else 1.0

    def variables_at(
        self, diagnosis: Diagnosis, margins: Array
    ) -> Iterator[tuple[Variable, Array, Array]]:
        """Split the sorted ``margins`` by how they are modelled under a ``diagnosis``.

        It yields each distinct ``Variable`` without its cap, with its margins and their caps.
        Margins that differ only in their cap stay together, so that they can share coefficients.
        """
        review, supports = self.review, diagnosis.supports
        distinct = list(dict.fromkeys([review.usual_support(supports), *supports]))
        # The code 0 is the usual support, which holds for unwatched margins and for all of a field.
        codes = np.zeros(len(margins), int)
        if self.sample is None:
            number = {support: at for at, support in enumerate(distinct)}
            codes[np.searchsorted(margins, review.watched)] = [number[s] for s in supports]
        variables = [review.settings.variable(support, review.kind) for support in distinct]
        caps = np.array([variable.cap for variable in variables])[codes]
        uncapped = [variable.without_cap() for variable in variables]
        for variable in dict.fromkeys(uncapped):
            if (at := np.flatnonzero(np.array([v == variable for v in uncapped])[codes])).size:
                yield variable, margins[at], caps[at]

    def stretches(
        self, timeline: Timeline, times: Array, weights: Array
    ) -> Iterator[tuple[Stretch, Diagnosis]]:
        """Cut a batch at its revisions. Each stretch comes with the diagnosis that holds for it."""
        first, diagnosis = 0, self.review.findings
        for row, until, after in (*timeline.revisions, (len(times), None, diagnosis)):
            rows, factor = slice(first, row), self.factor(diagnosis)
            yield (
                Stretch(rows, times[rows], weights[rows], timeline.extent[rows], factor, until),
                diagnosis,
            )
            first, diagnosis = row, after

    def run(
        self,
        timeline: Timeline,
        times: Array,
        weights: Array,
        summary: Pieces,
        blank_recursion: RecursionFactory,
        learn: bool,
    ) -> tuple["VariableModel", list[Patch], list[Finding]]:
        """The model after a batch of runs, their forecasts, and the quality control's findings.

        ``summary`` covers all margins of the model. If it is lazy, the forecasts stay lazy, and the
        new state is computed only if the runs are to be learnt or a revision needs it.
        """
        patches, found = list[Patch](), list[Finding]()
        for stretch, diagnosis in list(self.stretches(timeline, times, weights)):
            if diagnosis is not self.review.findings:
                found += self._factor_change(diagnosis, times[stretch.rows.start :])
                self = self.revised(diagnosis, blank_recursion)
            given = None
            if self.sample is not None:
                # The sample goes first, and its shared coefficients are given to the blocks. Those
                # for a run depend only on earlier runs, so a mere forecast need not compute any
                # members.
                known = summary if learn else Pieces([], [], summary.shape, False)
                (own,) = known.computed(known.regrouped([self.sample.margins]))
                recursion, _, given, _ = walk(self.sample.recursion, stretch, own, None, False)
                self = replace(self, sample=self.sample._replace(recursion=recursion))
            parts = summary.regrouped([group.margins for group in self.groups])
            tasks = [
                (g.recursion, stretch, part, given)
                for g, part in zip(self.groups, parts, strict=True)
            ]
            if summary.is_lazy:
                parameters = [summary.call(issued_parameters, *task) for task in tasks]
                needed = tasks if learn or stretch.until is not None else []
                walked = summary.computed([summary.call(learnt_state, *task) for task in needed])
            else:
                walked = [walk(*task) for task in tasks]
                parameters = [result.parameters for result in walked]
            patches += self._patches(stretch, parameters, summary.is_lazy)
            groups = list(self.groups)
            # ``walked`` is empty if no state was computed, and the groups then stay as they are.
            for at, (result, group) in enumerate(zip(walked, groups, strict=False)):
                found += [f._replace(margins=group.margins[f.margins]) for f in result.findings]
                groups[at] = group._replace(recursion=result.recursion)
            self = replace(self, groups=tuple(groups))
        return replace(self, review=timeline.review), patches, found

    def revised(
        self, diagnosis: Diagnosis, blank_recursion: RecursionFactory, added: Array | None = None
    ) -> "VariableModel":
        """The model with its margins regrouped for a new ``diagnosis``, and any ``added`` ones.

        A margin keeps what it has learnt if its factor and its model's scale stay the same.
        Otherwise it starts again.
        """
        same_units = self.factor(diagnosis) == self.factor()
        margins = self.margins if added is None else np.r_[self.margins, added]

        def successor(
            variable: Variable, at: Array, caps: Array, old: Sequence[MarginGroup]
        ) -> MarginGroup:
            recursion = blank_recursion(variable, caps if np.isfinite(caps).any() else None, at)
            sources, moves = [], []
            # The largest group comes first, since the first source passes on the shared equations.
            for group in sorted(old, key=lambda group: -len(group.margins)):
                _, before, after = np.intersect1d(group.margins, at, True, return_indices=True)
                if before.size and same_units and group.recursion.variable.same_scale(variable):
                    sources.append(group.recursion.fork())
                    moves.append(Move(before, after))
            if sources:
                recursion.inherit(sources, moves)
            # A margin that starts again counts as started, so that it forecasts the raw ensemble
            # rather than NaN.
            started = np.concatenate([g.margins[g.recursion.started] for g in old])
            recursion.state.history.started = np.isin(at, started)
            return MarginGroup(at, recursion)

        described = list(self.variables_at(diagnosis, margins))
        self = replace(self, review=replace(self.review, findings=diagnosis))
        if self.sample is None:
            return replace(self, groups=tuple(successor(*own, self.groups) for own in described))
        ((variable, _, caps),) = described
        sample, *blocks = (
            successor(variable, g.margins, np.full(len(g.margins), caps[0]), [g])
            for g in (self.sample, *self.groups)
        )
        return replace(self, sample=sample, groups=tuple(map(as_field_block, blocks)))

    def with_observations(self, times: Array, y: Array) -> "VariableModel":
        """A copy whose pending runs have the observations ``y`` (n, d) for the sorted ``times``."""

        def updated(group: MarginGroup) -> MarginGroup:
            pending = group.recursion.pending.with_observations(times, y[:, group.margins])
            return group._replace(recursion=replace(group.recursion, pending=pending))

        return replace(
            self,
            review=self.review.with_observations(times, y[:, self.review.watched]),
            groups=tuple(map(updated, self.groups)),
            sample=self.sample and updated(self.sample),
        )

    def with_options(self, options: Options) -> "VariableModel":
        """A copy with other options. Each recursion adapts to them when it is next forked."""

        def updated(group: MarginGroup) -> MarginGroup:
            return group._replace(recursion=replace(group.recursion, options=options))

        groups = tuple(map(updated, self.groups))
        return replace(self, groups=groups, sample=self.sample and updated(self.sample))

    def _patches(self, stretch: Stretch, parameters: list[Array], is_lazy: bool) -> Iterator[Patch]:
        """One patch for each distinct variable, from the ``parameters`` of each group."""
        rows = np.r_[stretch.rows]
        for variable in (
            dict.fromkeys(g.recursion.variable for g in self.groups) if rows.size else ()
        ):
            alike = [at for at, g in enumerate(self.groups) if g.recursion.variable == variable]
            groups = [self.groups[at] for at in alike]
            shape = len(rows), count_parameters(variable)
            columns = [group.margins for group in groups]
            yield Patch(
                rows, groups, Pieces([parameters[at] for at in alike], columns, shape, is_lazy)
            )

    def _factor_change(self, diagnosis: Diagnosis, times: Array) -> list[Finding]:
        """A finding if a ``diagnosis`` changes the factor after more than a window of runs.

        An earlier change is just the first detection of the factor, and has its own warning.
        """
        ratio = self.factor() / self.factor(diagnosis)
        if ratio == 1 or self.groups[0].recursion.n_runs <= WINDOW:
            return []
        return [Finding("members-jumped", self.groups[0].margins[:1], times[:1], np.array([ratio]))]


def as_field_block(group: MarginGroup) -> MarginGroup:
    """A group in the form of a field's block: in single precision, and without what is shared."""
    recursion = replace(group.recursion, shared=None, shape=None, record=None)
    return group._replace(recursion=recursion.in_single_precision())
