"""Forecasts that wait for their observations.

A forecast is learnt from only when its lead time has passed, and by then the state has moved on. So
all that the update will need is kept from the moment at which the forecast was issued.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._utils import Array
from ._state import Move


class Issued(NamedTuple):
    """One forecast for each of d margins, with all that is needed to learn from it later.

    Arrays are (d,), and on the model's scale unless their note says otherwise. Masks are 0 or 1
    after they have waited. When the forecasts are learnt, each margin's may come from another run,
    and ``mean`` is NaN for a margin that has none.

    The fields from ``observed`` on are the rows of ``Pending.numbers``, so stored models depend on
    their order.
    """

    #: Further arrays (..., d), by name. Each is present only if the recursion needs it:
    #: - The name of a regression gives its predictors, and "<name> rest" the part of its
    #:   prediction that comes from predictors with only shared coefficients.
    #: - "corrections", "gated" and "smoothed" are the outputs of "location", "gate" and
    #:   "smoothing".
    #: - "covariates" are the covariates as given, and "parameters" the final forecast for the
    #:   shape.
    #: - ``_raw`` adds tables for the curve and the sources, and the method "stacked" for its
    #:   learners.
    tables: dict[str, Array]
    #: The issue time.
    time: Array
    #: The observation, and the recent range of the variable, both in the data's units. In a
    #: backtest the observation is here from the start, but nothing reads it before it is due.
    observed: Array
    extent: Array
    #: The run's sample weight, and its number among the runs that are learnt.
    weight: Array
    number: Array
    #: The mean, standard deviation and maximum of the members, and whether they are outlying.
    mean: Array
    spread: Array
    highest: Array
    outlying_ensemble: Array
    #: The error scale, and whether it is more than rounding.
    error_scale: Array
    has_error_scale: Array
    #: Whether the forecast came from the network, because the margin had too few observations.
    borrowed: Array
    #: The regressions' forecast, and the corrections to μ and log σ that it contains.
    mu: Array
    sigma: Array
    correction: Array
    log_scale: Array


_NUMBERS = Issued._fields[2:]


@dataclass(frozen=True)
class Pending:
    """A queue of r forecasts, each of one margin, in the order of their runs.

    A forecast leaves when its own observation is due, so a long lead time does not hold up a short
    one.
    """

    #: (r,) The position of each forecast's margin, and its issue time.
    margin: Array
    time: Array
    #: (len(_NUMBERS), r) The other fields of ``Issued`` as rows; and its tables, each (..., r).
    numbers: Array
    tables: dict[str, Array]

    @classmethod
    def blank(cls) -> "Pending":
        return cls(np.zeros(0, np.int32), np.zeros(0, np.int64), np.zeros((len(_NUMBERS), 0)), {})

    @classmethod
    def of(cls, issued: Issued) -> "Pending":
        """The forecasts of one run, for the margins that have members."""
        d = len(issued.mean)
        whole = cls(np.arange(d, dtype=np.int32), issued.time, np.array(issued[2:]), issued.tables)
        present = ~np.isnan(issued.mean)
        return whole if present.all() else whole.take(np.flatnonzero(present))

    @classmethod
    def joined(cls, parts: Sequence["Pending"]) -> "Pending":
        """The queues one after another."""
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
        """The table with this name, or zeros in the form of ``like`` if these forecasts lack it."""
        if name in self.tables:
            return self.tables[name]
        return np.zeros((*like.shape[:-1], len(self.margin)), like.dtype)

    def padded(self, names: Sequence[str], k: int) -> "Pending":
        """A copy in which the named tables have k rows. The added rows are zeros."""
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
        """The forecasts of the margins in a ``move``, under their new positions."""
        position = np.full(max(self.margin.max(initial=0), move.old.max()) + 1, -1, np.int32)
        position[move.old] = move.new
        renumbered = replace(self, margin=position[self.margin])
        return renumbered.take(np.flatnonzero(renumbered.margin >= 0))

    def with_observations(self, times: Array, y: Array) -> "Pending":
        """A copy with the observations ``y`` (n, d) of the runs at the sorted ``times``."""
        run = np.searchsorted(times, self.time).clip(max=len(times) - 1)
        given, numbers = times[run] == self.time, self.numbers.copy()
        numbers[_NUMBERS.index("observed"), given] = y[run[given], self.margin[given]]
        return replace(self, numbers=numbers)

    def invalidated(self, margins: Array) -> "Pending":
        """A copy without the μ of the ``margins`` (a mask) that have just passed a change point.

        That μ had the old bias, so the regressions must not learn from it. The members are still
        learnt, and do not count as outlying, because the history has followed them.
        """
        numbers, own = self.numbers.copy(), margins[self.margin]
        numbers[_NUMBERS.index("mu"), own] = np.nan
        numbers[_NUMBERS.index("outlying_ensemble"), own] = 0
        return replace(self, numbers=numbers)

    def due(self, time: int, delay: Array) -> Array:
        """Whether each forecast (r,) is verified by ``time``, given the margins' ``delay`` (d,)."""
        return self.time + delay[self.margin] <= time

    def pop_oldest(self, due: Array, d: int) -> tuple[Issued, "Pending"]:
        """Each margin's oldest forecast that is ``due`` (r,), and the remaining queue."""
        entries, oldest = np.flatnonzero(due)[::-1], np.full(d, -1)
        # The entries are reversed, so each margin's oldest one is assigned last and stays.
        oldest[self.margin[entries]] = entries
        batch, idle = self.take(oldest), oldest < 0
        issued = Issued(batch.tables, batch.time, *batch.numbers)
        issued.observed[idle] = issued.mean[idle] = np.nan
        issued.outlying_ensemble[idle] = 0
        waiting = np.ones(len(due), bool)
        waiting[oldest[~idle]] = False
        return issued, self.take(np.flatnonzero(waiting))
