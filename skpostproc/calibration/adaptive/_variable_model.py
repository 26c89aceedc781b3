"""The model of one variable: its review, and a recursion for each group of its margins."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._utils import Array
from .._variables import Variable
from ..quality import Finding
from ._pieces import Pieces
from ._recursion import Options, Recursion
from ._review import WINDOW, Findings, Review, Timeline
from ._state import Move
from ._walk import Stretch, count_parameters, issued_parameters, learnt_state, walk

#: It gives a recursion without a past for a variable, with caps, at some of the model's margins.
Starter: TypeAlias = Callable[[Variable, Array | None, Array], Recursion]


class Group(NamedTuple):
    """Some of the model's margins, and their recursion."""

    margins: Array
    recursion: Recursion


class Patch(NamedTuple):
    """The parameters (n, n_parameters, d) for some rows, of the margins of like ``groups``."""

    rows: Array
    groups: Sequence[Group]
    parameters: Pieces


@dataclass(frozen=True)
class VariableModel:
    """The margins that share a variable's name and the user's arguments. It never changes.

    The ``groups`` of a network differ in their support, so there is mostly one. Those of a field
    are blocks of places, and its ``sample`` of places learns the coefficients for them.
    """

    name: str
    review: Review
    groups: tuple[Group, ...]
    sample: Group | None = None
    #: Whether a factor that the review finds is applied.
    rescales: bool = True

    @property
    def margins(self) -> Array:
        return np.sort(np.concatenate([group.margins for group in self.groups]))

    def factor(self, findings: Findings | None = None) -> float:
        return (findings or self.review.findings).factor if self.rescales else 1.0

    def scale(self, findings: Findings, margins: Array) -> Iterator[tuple[Variable, Array, Array]]:
        """Each variable without its cap among sorted ``margins``; where it is, and the caps."""
        review, supports = self.review, findings.supports
        distinct = list(dict.fromkeys([review.usual_support(supports), *supports]))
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
    ) -> Iterator[tuple[Stretch, Findings]]:
        """The runs between two revisions, each with the findings that hold for it."""
        first, findings = 0, self.review.findings
        for row, until, after in (*timeline.revisions, (len(times), None, findings)):
            rows, factor = slice(first, row), self.factor(findings)
            yield (
                Stretch(rows, times[rows], weights[rows], timeline.extent[rows], factor, until),
                findings,
            )
            first, findings = row, after

    def run(
        self,
        timeline: Timeline,
        times: Array,
        weights: Array,
        summary: Pieces,
        start: Starter,
        learn: bool,
    ) -> tuple["VariableModel", list[Patch], list[Finding]]:
        """Go through a batch of runs. Unless it is to ``learn``, lazy ones are not computed."""
        patches, found = list[Patch](), list[Finding]()
        for stretch, findings in list(self.stretches(timeline, times, weights)):
            if findings is not self.review.findings:
                found += self._jumps(findings, times[stretch.rows.start :])
                self = self.revised(findings, start)
            given = None
            if self.sample is not None:
                # The coefficients for a run come from earlier runs, and need none of its members.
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
            for at, (result, group) in enumerate(zip(walked, groups, strict=False)):
                found += [f._replace(margins=group.margins[f.margins]) for f in result.findings]
                groups[at] = group._replace(recursion=result.recursion)
            self = replace(self, groups=tuple(groups))
        return replace(self, review=timeline.review), patches, found

    def revised(
        self, findings: Findings, start: Starter, added: Array | None = None
    ) -> "VariableModel":
        """After a review, or with further margins. What was learnt on another scale is dropped."""
        same_units = self.factor(findings) == self.factor()
        margins = self.margins if added is None else np.r_[self.margins, added]

        def successor(variable: Variable, at: Array, caps: Array, old: Sequence[Group]) -> Group:
            recursion = start(variable, caps if np.isfinite(caps).any() else None, at)
            sources, moves = [], []
            for group in sorted(old, key=lambda group: -len(group.margins)):
                _, before, after = np.intersect1d(group.margins, at, True, return_indices=True)
                if before.size and same_units and group.recursion.variable.same_scale(variable):
                    sources.append(group.recursion.fork())
                    moves.append(Move(before, after))
            if sources:
                recursion.inherit(sources, moves)
            # A margin that starts again has the raw ensemble as its forecast, and not a gap.
            started = np.concatenate([g.margins[g.recursion.started] for g in old])
            recursion.state.history.started = np.isin(at, started)
            return Group(at, recursion)

        described = list(self.scale(findings, margins))
        self = replace(self, review=replace(self.review, findings=findings))
        if self.sample is None:
            return replace(self, groups=tuple(successor(*own, self.groups) for own in described))
        ((variable, _, caps),) = described
        sample, *blocks = (
            successor(variable, g.margins, np.full(len(g.margins), caps[0]), [g])
            for g in (self.sample, *self.groups)
        )
        return replace(self, sample=sample, groups=tuple(map(as_block, blocks)))

    def observed(self, times: Array, y: Array) -> "VariableModel":
        """With observations (n, d) for the runs at the sorted ``times``, where they still wait."""

        def informed(group: Group) -> Group:
            pending = group.recursion.pending.observed(times, y[:, group.margins])
            return group._replace(recursion=replace(group.recursion, pending=pending))

        return replace(
            self,
            review=self.review.observed(times, y[:, self.review.watched]),
            groups=tuple(map(informed, self.groups)),
            sample=self.sample and informed(self.sample),
        )

    def with_options(self, options: Options) -> "VariableModel":
        """Each recursion makes room for what they need when it is next forked."""

        def told(group: Group) -> Group:
            return group._replace(recursion=replace(group.recursion, options=options))

        groups = tuple(map(told, self.groups))
        return replace(self, groups=groups, sample=self.sample and told(self.sample))

    def _patches(self, stretch: Stretch, parameters: list[Array], is_lazy: bool) -> Iterator[Patch]:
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

    def _jumps(self, findings: Findings, times: Array) -> list[Finding]:
        """A change of the factor in a model that had already learnt without it."""
        jump = self.factor() / self.factor(findings)
        if jump == 1 or self.groups[0].recursion.n_runs <= WINDOW:
            return []
        return [Finding("members-jumped", self.groups[0].margins[:1], times[:1], np.array([jump]))]


def as_block(group: Group) -> Group:
    """A group as a field keeps it."""
    return group._replace(
        recursion=replace(
            group.recursion, shared=None, shape=None, record=None
        ).in_single_precision()
    )
