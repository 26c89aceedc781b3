"""The order between variables, such as dew point ≤ temperature: when it is enforced, and how.

A constraint passes through four stages:

1. ``_support/relations.py`` turns the user's ``constraints`` into *relations* ``low <= high``
   between two variables. A relation is either *stated* by the user or *suggested* by the
   variables' names. That module also pairs the margins to which a relation applies.
2. :func:`observed_evidence` counts how often the observations break each relation. The estimators
   store these counts, so that the observations themselves need not be kept.
3. :meth:`Order.at` decides which relations hold at each issue time. A stated relation always does.
   A suggested one does while the observations that were known by then agree with it.
4. ``_constrained.py`` applies that ``Order`` to a result: to distributions through
   ``distributions.Ordered``, and to scenarios through :meth:`Order.project`.

To have a new pair of variables ordered by default, suggest it in ``_support/relations.py``. To
change which margins are compared, change the pairing there. Nothing in this package names a
variable, so neither needs a change here. The tests are in ``tests/study/test_constraints.py``.

Only inequalities between two margins, in the same units, can be expressed. A constraint of another
form, such as shares that sum to 1, would need its own correction in stage 4.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
from scipy.sparse import csr_array

from .._layout import Layout, Margins, observations
from .._support import Constraints, Relation, check_relations, related_margins, relations
from .._utils import Array, Data, Positions, is_lazy, note
from ..distributions import in_order

#: The observations agree with a relation if at most this share of the observed pairs breaks it.
_MOST_BROKEN = 0.02
#: At most this many pairs of margins are checked for each relation. A hash of their labels picks
#: them, so the choice does not depend on the order of the margins.
_MOST_PAIRS = 1000
#: How often ``Order.project`` reorders the members. More would change the scores by under 0.1%.
_N_REORDERINGS = 2
#: An observation that exceeds its partner by less than this share of it is equal but for rounding.
_ROUNDING = 1e-6

#: What the observations say of each relation, by its text such as ``"dewpoint <= t2m"``. Each entry
#: is an integer array (k, 3), sorted by time. A row holds a time in seconds, the number of pairs of
#: observations that became known at that time, and how many of those pairs broke the relation.
Evidence: TypeAlias = Mapping[str, Array]


class Relatives(NamedTuple):
    """For each constrained margin, the margins that must lie below it and above it.

    ``margins`` (r,) has the sorted positions of all margins that take part in a relation. Column j
    of ``below`` (k, r) lists all that must not exceed ``margins[j]``, directly or through a chain
    of relations, and ``above`` is the reverse. A column with fewer than k entries is padded with
    ``margins[j]`` itself, which constrains nothing.
    """

    margins: Array
    below: Array
    above: Array


@dataclass(frozen=True, eq=False)
class Order:
    """The ``relations`` between variables, and a mask of those that are enforced in each case.

    ``holds`` has the shape (n_cases, n_relations). An order names variables and not positions, so
    it stays valid when margins are selected or reordered.
    """

    relations: tuple[Relation, ...]
    holds: Array

    @classmethod
    def at(
        cls, times: Array, constraints: Constraints, margins: Margins, evidence: Evidence
    ) -> "Order | None":
        """The order for the cases issued at ``times`` (n,); None if no relation holds in any.

        A stated relation always holds. A suggested one holds in a case if some pairs of
        observations were known at its issue time, and if those agree with the relation. Later
        evidence is not used, so a backtest does not look ahead.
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
        """Yield a mask (n,) of cases and their ``Relatives``, for each combination of relations.

        Each case with a relation that applies to these ``margins`` is in exactly one of the masks.
        """
        pairs = [related_margins(relation, margins) for relation in self.relations]
        for combination in np.unique(self.holds[self.holds.any(1)], axis=0):
            low, high = np.hstack([pairs[at] for at in np.flatnonzero(combination)])
            if low.size:
                cases = (self.holds == combination).all(1)
                yield cases, _transitive_relatives(low, high, len(margins))

    def project(self, members: Array, margins: Margins) -> Array:
        """Change the scenarios ``members`` (n, d, m) a little, so that each one keeps the order.

        :func:`in_order` alone would do that, but it moves values towards each other and so narrows
        the calibrated margins. Reordering a margin's members, as in ensemble copula coupling,
        leaves its distribution as it is. So the two alternate: each margin's original values take
        the ranks of the corrected ones, and are corrected again. The last correction then has
        little left to move.

        ``members`` may be a Dask array.
        """
        result = members
        for rows, (at, *sides) in self.relatives(margins):
            # Only the constrained margins ``at`` take part, so positions count among those.
            below, above = (np.searchsorted(at, side) for side in sides)
            original = members[:, at]
            values = _corrected(original, below, above)
            for _ in range(_N_REORDERINGS):
                values = _corrected(_with_ranks(original, values), below, above)
            # This is ``moved[:, at] = values``, written as a selection so that Dask can do it too.
            source = np.arange(len(margins))
            source[at] = len(margins) + np.arange(len(at))
            moved = np.concatenate([members, values], axis=1)[:, source]
            result = np.where(rows[:, None, None], moved, result)
        return result.rechunk(members.chunks) if is_lazy(members) else result  # type: ignore[attr-defined]


def _corrected(values: Array, below: Array, above: Array) -> Array:
    """Apply :func:`in_order` to ``values`` (n, r, m), given the positions (k, r) of relatives."""
    return in_order(values, [values[:, row] for row in below], [values[:, row] for row in above])


def _with_ranks(values: Array, template: Array) -> Array:
    """Reorder each margin's ``values`` (n, d, m) so that they have the ranks of ``template``."""
    if is_lazy(values):
        lazy: Any = values
        return lazy.map_blocks(_with_ranks, cast(Any, template).rechunk(lazy.chunks), dtype=float)
    return np.take_along_axis(np.sort(values), template.argsort(kind="stable").argsort(), -1)


def observed_evidence(constraints: Constraints, y: Data, layout: Layout) -> Evidence:
    """Count how often the observations ``y`` of the cases in ``layout`` break each relation.

    Every stated or suggested relation gets an entry, which has no rows if ``y`` is None.
    """
    margins, evidence = layout.margins, {}
    if all_relations := [relation for some in relations(constraints, margins) for relation in some]:
        shape = len(layout), len(margins)
        y = np.full(shape, np.nan) if y is None else observations(y, layout, lazy=True)
    for relation in all_relations:
        low, high = related_margins(relation, margins)
        chosen = np.sort((margins.keys[low] + margins.keys[high]).argsort()[:_MOST_PAIRS])
        lower, higher = (np.asarray(y[:, at[chosen]]) for at in (low, high))
        # A pair is known at the valid time of its higher margin, which is never the earlier one.
        # The delay is at least a second, so that a run never uses its own observations.
        delay = np.maximum(margins.lead[high[chosen]], 1)
        known, broken = ~np.isnan(lower + higher), lower > higher + _ROUNDING * np.abs(higher)
        rows = np.stack([layout.times[:, None] + delay, known, broken], -1)
        evidence[str(relation)] = _summed_by_time(rows[known])
    return evidence


def merge_evidence(parts: Sequence[Evidence], since: int | None = None) -> Evidence:
    """Add up the evidence of several sets of cases.

    The rows from before the time ``since`` are merged into one row at that time. That keeps a
    stored model small, and changes nothing for a case that is issued at ``since`` or later.
    """
    evidence = {}
    for text in dict.fromkeys(text for part in parts for text in part):
        rows = np.vstack([part[text] for part in parts if text in part])
        if since is not None:
            rows[:, 0] = np.maximum(rows[:, 0], since)
        evidence[text] = _summed_by_time(rows)
    return evidence


def check_constraints(constraints: Constraints, margins: Margins, evidence: Evidence) -> None:
    """Refuse a stated relation that cannot apply, and warn of one that the observations break."""
    stated = relations(constraints, margins)[0]
    check_relations(stated, margins)
    for text in map(str, stated):
        n_pairs, n_broken = evidence[text][:, 1:].sum(0)
        if n_broken > _MOST_BROKEN * n_pairs:
            note("constraint-contradicted", 1, [f"'{text}' in {n_broken / n_pairs:.0%} of them"])


def relations_in_force(constraints: Constraints, margins: Margins, evidence: Evidence) -> list[str]:
    """The texts of the relations that hold for a case issued after all the ``evidence``."""
    order = Order.at(np.array([np.iinfo(np.int64).max]), constraints, margins, evidence)
    if order is None:
        return []
    return [str(order.relations[at]) for at in np.flatnonzero(order.holds[0])]


def _summed_by_time(rows: Array) -> Array:
    """Sum the counts of the ``rows`` (k, 3) of evidence that share a time, and sort by time."""
    times, at = np.unique(rows[:, 0], return_inverse=True)
    totals = (np.bincount(at, column, len(times)).astype(np.int64) for column in rows.T[1:])
    return np.column_stack([times, *totals])


def _transitive_relatives(low: Array, high: Array, d: int) -> Relatives:
    """The ``Relatives`` among d margins, from the direct pairs ``low[i] <= high[i]``.

    :func:`in_order` needs the indirect relatives too: with tmin ≤ t and t ≤ tmax, also tmin ≤ tmax.
    """
    # ``reach[i, j]`` says that margin i must not exceed margin j. The loop takes the transitive
    # closure: it adds the paths of two steps until no new pair appears.
    reach, size = csr_array((np.ones(len(low), bool), (low, high)), (d, d)), 0
    while reach.nnz > size:
        reach, size = reach + reach @ reach, reach.nnz
    margins = np.union1d(low, high)

    def padded(relatives: csr_array) -> Array:
        """Turn the sparse rows (r, d) into a table (k, r) of positions, as in ``Relatives``."""
        counts = np.diff(relatives.indptr)
        table = np.tile(margins, (counts.max(), 1))
        column = np.arange(len(margins)).repeat(counts)
        table[np.arange(len(column)) - relatives.indptr[column], column] = relatives.indices
        return table

    return Relatives(margins, padded(reach.T.tocsr()[margins]), padded(reach[margins]))
