"""The order between variables: when it holds, and members that keep it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
from scipy.sparse import csr_array

from .._layout import Layout, Margins, observations
from .._support import Constraints, Relation, check_relations, related_margins, relations
from .._utils import Array, Data, Positions, is_lazy, note
from ..distributions import in_order

#: The observations agree with a relation if at most this share of their pairs breaks it.
_MOST_BROKEN = 0.02
#: So many pairs of margins, which a hash of their labels picks, tell whether they agree.
_MOST_PAIRS = 1000
#: How often the members take the ranks of moved ones. More turns change the scores by under 0.1%.
_TURNS = 2
#: A value that is higher by less than this share is equal but for rounding.
_ROUNDING = 1e-6

#: For each relation's text, rows of a time, the pairs that became known then, and the broken ones.
Evidence: TypeAlias = Mapping[str, Array]


class Relatives(NamedTuple):
    """For the ``margins`` (r,) that have any, those (k, r) that must lie below and above them.

    A margin with fewer than k has itself in the other places.
    """

    margins: Array
    below: Array
    above: Array


@dataclass(frozen=True, eq=False)
class Order:
    """Some relations, and whether each ``holds`` (n_cases, n_relations)."""

    relations: tuple[Relation, ...]
    holds: Array

    @classmethod
    def at(
        cls, times: Array, constraints: Constraints, margins: Margins, evidence: Evidence
    ) -> "Order | None":
        """That of some issue times, if there is any.

        A stated relation always holds. One from the names holds if the observations that were
        known by then agree with it.
        """
        stated, suggested = relations(constraints, margins)
        holds = np.ones((len(times), len(stated) + len(suggested)), bool)
        for column, relation in enumerate(suggested, len(stated)):
            rows = evidence.get(str(relation), np.zeros((0, 3), int))
            totals = np.vstack([[0, 0], rows[:, 1:].cumsum(0)])
            n_pairs, n_broken = totals[np.searchsorted(rows[:, 0], times, "right")].T
            holds[:, column] = (n_pairs > 0) & (n_broken <= _MOST_BROKEN * n_pairs)
        return cls((*stated, *suggested), holds) if holds.any() else None

    def __getitem__(self, rows: Positions) -> "Order":
        return replace(self, holds=self.holds[rows])

    def relatives(self, margins: Margins) -> Iterator[tuple[Array, Relatives]]:
        """The cases (a mask) in which the same relations hold, with what those mean."""
        pairs = [related_margins(relation, margins) for relation in self.relations]
        for held in np.unique(self.holds[self.holds.any(1)], axis=0):
            low, high = np.hstack([pairs[at] for at in np.flatnonzero(held)])
            if low.size:
                yield (self.holds == held).all(1), _relatives(low, high, len(margins))

    def project(self, members: Array, margins: Margins) -> Array:
        """Nearby ``members`` (n, d, m) that keep the order. They may be lazy.

        Moving the values alone would narrow each margin. So the margins' own values first take the
        ranks of the moved ones, which leaves little to be moved in the end.
        """
        result = members
        for rows, (at, *sides) in self.relatives(margins):
            below, above = (np.searchsorted(at, side) for side in sides)
            values = given = members[:, at]
            for turn in range(_TURNS + 1):
                values = _with_ranks(given, values) if turn else values
                values = in_order(
                    values, [values[:, k] for k in below], [values[:, k] for k in above]
                )
            source = np.arange(len(margins))
            source[at] = len(margins) + np.arange(len(at))
            moved = np.concatenate([members, values], axis=1)[:, source]
            result = np.where(rows[:, None, None], moved, result)
        return result.rechunk(members.chunks) if is_lazy(members) else result  # type: ignore[attr-defined]


def _with_ranks(values: Array, template: Array) -> Array:
    """Each margin's ``values`` (n, d, m) in the order of the ``template``."""
    if is_lazy(values):
        lazy: Any = values
        return lazy.map_blocks(_with_ranks, cast(Any, template).rechunk(lazy.chunks), dtype=float)
    return np.take_along_axis(np.sort(values), template.argsort(kind="stable").argsort(), -1)


def observed_evidence(constraints: Constraints, y: Data, layout: Layout) -> Evidence:
    """What the observations of some cases, if there are any, say of each relation."""
    margins, evidence = layout.margins, {}
    if every := [relation for some in relations(constraints, margins) for relation in some]:
        shape = len(layout), len(margins)
        y = np.full(shape, np.nan) if y is None else observations(y, layout, lazy=True)
    for relation in every:
        low, high = related_margins(relation, margins)
        some = np.sort((margins.keys[low] + margins.keys[high]).argsort()[:_MOST_PAIRS])
        lower, higher = (np.asarray(y[:, at[some]]) for at in (low, high))
        delay = np.maximum(margins.lead[high[some]], 1)
        known, broken = ~np.isnan(lower + higher), lower > higher + _ROUNDING * np.abs(higher)
        rows = np.stack([layout.times[:, None] + delay, known, broken], -1)
        evidence[str(relation)] = _by_time(rows[known])
    return evidence


def pooled(parts: Sequence[Evidence], since: int | None = None) -> Evidence:
    """All the evidence together. What was known ``since`` a time is no longer told apart."""
    evidence = {}
    for text in dict.fromkeys(text for part in parts for text in part):
        rows = np.vstack([part[text] for part in parts if text in part])
        if since is not None:
            rows[:, 0] = np.maximum(rows[:, 0], since)
        evidence[text] = _by_time(rows)
    return evidence


def check_constraints(constraints: Constraints, margins: Margins, evidence: Evidence) -> None:
    """Refuse a stated relation that cannot apply, and name one that the observations break."""
    stated = relations(constraints, margins)[0]
    check_relations(stated, margins)
    for text in map(str, stated):
        n_pairs, n_broken = evidence[text][:, 1:].sum(0)
        if n_broken > _MOST_BROKEN * n_pairs:
            note("constraint-contradicted", 1, [f"'{text}' in {n_broken / n_pairs:.0%} of them"])


def held(constraints: Constraints, margins: Margins, evidence: Evidence) -> list[str]:
    """The relations that hold once all the evidence is known."""
    order = Order.at(np.array([np.iinfo(np.int64).max]), constraints, margins, evidence)
    if order is None:
        return []
    return [str(own) for own, holds in zip(order.relations, order.holds[0], strict=True) if holds]


def _by_time(rows: Array) -> Array:
    times, at = np.unique(rows[:, 0], return_inverse=True)
    totals = (np.bincount(at, column, len(times)).astype(np.int64) for column in rows.T[1:])
    return np.column_stack([times, *totals])


def _relatives(low: Array, high: Array, d: int) -> Relatives:
    """From the pairs of margins that are related directly."""
    reach, size = csr_array((np.ones(len(low), bool), (low, high)), (d, d)), 0
    while reach.nnz > size:
        reach, size = reach + reach @ reach, reach.nnz
    margins = np.union1d(low, high)

    def padded(relatives: csr_array) -> Array:
        counts = np.diff(relatives.indptr)
        table = np.tile(margins, (counts.max(), 1))
        column = np.arange(len(margins)).repeat(counts)
        table[np.arange(len(column)) - relatives.indptr[column], column] = relatives.indices
        return table

    return Relatives(margins, padded(reach.T.tocsr()[margins]), padded(reach[margins]))
