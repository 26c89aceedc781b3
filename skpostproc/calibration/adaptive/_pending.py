"""Forecasts that wait for their observations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._utils import Array
from ._state import Move


class Issued(NamedTuple):
    """A forecast for each of d margins, with all that its observation will be compared with.

    The margins may belong to different runs. ``mean`` is NaN for one without a forecast.
    """

    #: Arrays (..., d) by name, such as the values of the predictors.
    tables: dict[str, Array]
    time: Array
    #: The observation, and how far the variable ranged, in the data's units.
    observed: Array
    extent: Array
    #: The run's weight, and its number among the runs that were learnt.
    weight: Array
    number: Array
    #: The raw members, on the model's scale, and whether they are outliers.
    mean: Array
    spread: Array
    highest: Array
    odd_members: Array
    #: The usual size of an error. Corrections are in this unit, unless nothing has ``erred`` yet.
    error_scale: Array
    erred: Array
    borrowed: Array
    #: The calibrated parameters, and the corrections to μ and log σ that they rest on.
    mu: Array
    sigma: Array
    correction: Array
    log_scale: Array


_NUMBERS = Issued._fields[2:]


@dataclass(frozen=True)
class Pending:
    """The forecasts of single margins, in the order of their runs. Arrays are (..., r).

    A margin's forecast leaves when its own observation is due, so a long lead time keeps no
    other waiting. ``numbers`` has the remaining fields of :class:`Issued`, in rows.
    """

    margin: Array
    time: Array
    numbers: Array
    tables: dict[str, Array]

    @classmethod
    def blank(cls) -> "Pending":
        return cls(np.zeros(0, np.int32), np.zeros(0, np.int64), np.zeros((len(_NUMBERS), 0)), {})

    @classmethod
    def of(cls, issued: Issued) -> "Pending":
        """Those margins of one run that have members."""
        d = len(issued.mean)
        whole = cls(np.arange(d, dtype=np.int32), issued.time, np.array(issued[2:]), issued.tables)
        present = ~np.isnan(issued.mean)
        return whole if present.all() else whole.take(np.flatnonzero(present))

    @classmethod
    def joined(cls, parts: Sequence["Pending"]) -> "Pending":
        parts = [part for part in parts if part.margin.size] or parts[:1]
        if len(parts) == 1:
            return parts[0]
        tables = {name: table for part in parts for name, table in part.tables.items()}
        return cls(
            np.concatenate([part.margin for part in parts]),
            np.concatenate([part.time for part in parts]),
            np.concatenate([part.numbers for part in parts], axis=-1),
            {
                name: np.concatenate([part._table(name, like) for part in parts], axis=-1)
                for name, like in tables.items()
            },
        )

    def _table(self, name: str, like: Array) -> Array:
        """Forecasts that were issued before a table existed have zeros in it."""
        if name in self.tables:
            return self.tables[name]
        return np.zeros((*like.shape[:-1], len(self.margin)), like.dtype)

    def padded(self, names: Sequence[str], k: int) -> "Pending":
        """With zeros in further rows, so that those of the tables named have k."""
        tables = {
            name: np.pad(table, [(0, k - len(table)), (0, 0)]) if name in names else table
            for name, table in self.tables.items()
        }
        return replace(self, tables=tables)

    def take(self, entries: Array) -> "Pending":
        tables = {name: table.take(entries, -1) for name, table in self.tables.items()}
        return Pending(
            self.margin[entries], self.time[entries], self.numbers.take(entries, -1), tables
        )

    def moved(self, move: Move) -> "Pending":
        """The forecasts of some margins, under their new positions."""
        position = np.full(max(self.margin.max(initial=0), move.old.max()) + 1, -1, np.int32)
        position[move.old] = move.new
        renumbered = replace(self, margin=position[self.margin])
        return renumbered.take(np.flatnonzero(renumbered.margin >= 0))

    def observed(self, times: Array, y: Array) -> "Pending":
        """With the observations (n, d) of the runs at the sorted ``times``."""
        run = np.searchsorted(times, self.time).clip(max=len(times) - 1)
        given, numbers = times[run] == self.time, self.numbers.copy()
        numbers[_NUMBERS.index("observed"), given] = y[run[given], self.margin[given]]
        return replace(self, numbers=numbers)

    def outdated(self, margins: Array) -> "Pending":
        """Without what was forecast for some margins (a mask) before their change point."""
        numbers, own = self.numbers.copy(), margins[self.margin]
        numbers[_NUMBERS.index("mu"), own] = np.nan
        numbers[_NUMBERS.index("odd_members"), own] = 0
        return replace(self, numbers=numbers)

    def due(self, time: int, delay: Array) -> Array:
        """Whether each observation is known by ``time``, if margins wait for ``delay`` (d,)."""
        return self.time + delay[self.margin] <= time

    def oldest(self, due: Array, d: int) -> tuple[Issued, "Pending"]:
        """Each margin's oldest forecast of those that are ``due``, and all the others."""
        entries, oldest = np.flatnonzero(due)[::-1], np.full(d, -1)
        oldest[self.margin[entries]] = entries  # The last assignment counts.
        batch, idle = self.take(oldest), oldest < 0
        issued = Issued(batch.tables, batch.time, *batch.numbers)
        issued.observed[idle] = issued.mean[idle] = np.nan
        issued.odd_members[idle] = 0
        waiting = np.ones(len(due), bool)
        waiting[oldest[~idle]] = False
        return issued, self.take(np.flatnonzero(waiting))
