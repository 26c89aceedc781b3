"""A forecast in tiles, so that scores and products never hold a chunked one whole in memory.

A *tile* is a block of cases times a strip of margins, with all their members: one Dask task. A
function that is written for a ``MarginalForecast`` in memory can so serve data of any size.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from math import prod
from typing import Any, TypeVar

import numpy as np

from .._layout import (
    Ensemble,
    Labels,
    Layout,
    in_own_chunks,
    is_xarray,
    observations,
    refuse_infinite,
    select,
    unpack,
)
from .._support import note_impossible
from .._utils import Array, Data, check_memory, is_lazy, lazy, memory_limit, noted
from ..distributions import Chunked, Distribution, Empirical
from ._conversions import as_members
from ._forecast import MarginalForecast

T = TypeVar("T")

#: ``Tiles.cases`` loads this many values (128 MiB) at a time. A block of whole cases cuts across
#: all the chunks and reads each of them again, so the blocks should be few.
_VALUES_PER_PASS = 2**24


@dataclass(frozen=True, eq=False)
class Tiles:
    """An ensemble, with or without a ``distribution``, to be processed tile by tile.

    :meth:`map`, :meth:`gather` and :meth:`reduce` call ``function(tile, *arrays)``. The tile is a
    ``MarginalForecast`` in memory, whose distributions are empirical if there is no
    ``distribution``. Each of the ``arrays``, (n, d, ...) or (d,), is cut to the tile. Data in
    memory are one tile.

    These methods are not lazy: they run their tasks, and pass the tasks' notes on to the caller.
    """

    ensemble: Ensemble
    distribution: Distribution | None = None
    #: Whether a tile's distributions are to be replaced by their quantile members.
    sampled: bool = False

    @classmethod
    def of(cls, X: Data, *, members: bool = False, borrow: bool = False) -> "Tiles":
        """The tiles of an ensemble or of a ``MarginalForecast``.

        With ``members``, distributions are replaced by members, as in :func:`as_members`.
        ``borrow`` is that of :func:`unpack`.
        """
        if isinstance(X, MarginalForecast) and (not members or is_lazy(X.ensemble.members)):
            return cls(X.ensemble, X.distribution, members)
        if is_xarray(X) and is_lazy(X.data):
            return cls(in_own_chunks(X))
        return cls(unpack(as_members(X), borrow=borrow))

    @property
    def layout(self) -> Layout:
        return self.ensemble.layout

    @property
    def shape(self) -> tuple[int, ...]:
        return self.ensemble.members.shape

    @property
    def chunked(self) -> bool:
        return is_lazy(self.ensemble.members)

    def observations(self, y: Data) -> Array:
        """The observations as an array (n, d), lazy if the tiles are. Impossible ones are noted."""
        note_impossible(found := observations(y, self.layout, lazy=self.chunked), self.layout)
        return found

    def sel(self, labels: Mapping[str, Labels]) -> "Tiles":
        """Select cases and margins by label. Chunks without any of them are never read."""
        if not self.chunked:
            chosen = _tile(self.ensemble, self.distribution).sel(**labels)
            own = None if self.distribution is None else chosen.distribution
            return Tiles(chosen.ensemble, own)
        rows, columns, layout = select(self.layout, labels)
        ensemble = Ensemble(self.ensemble.members[rows][:, columns], layout)
        if not isinstance(self.distribution, Chunked):
            return Tiles(ensemble)
        return Tiles(ensemble, self.distribution[rows].take(columns), self.sampled)

    def map(self, function: Callable[..., T], *arrays: Array) -> list[list[T]]:
        """The result of each tile, in nested lists: by block of cases, then by strip of margins."""
        if not self.chunked:
            return [[function(_tile(self.ensemble, self.distribution), *arrays)]]
        return [lazy.results(row) for row in lazy.finished(self._tasks(function, arrays))]

    def gather(self, function: Callable[..., Array], *arrays: Array, size: int = 1) -> Array:
        """Join the tiles' results into one array (n, d, ...).

        ``size`` is the number of values for each case and margin, for the check of the memory.
        """
        if not self.chunked:
            return self.map(function, *arrays)[0][0]
        check_memory(size * prod(self.shape[:2]), "The result", "Select fewer cases or margins.")
        return np.concatenate([np.concatenate(row, 1) for row in self.map(function, *arrays)])

    def reduce(
        self, function: Callable[..., T], *arrays: Array, combine: Callable[..., T] = np.add
    ) -> list[T]:
        """One result for each block of cases, from combining those of its strips two at a time."""
        if not self.chunked:
            return self.map(function, *arrays)[0]
        trees = [
            lazy.tree(partial(_combine_results, combine), row)
            for row in self._tasks(function, arrays)
        ]
        return lazy.results(lazy.finished(trees))

    def cases(self) -> Iterator[tuple[slice, Array]]:
        """Yield slices of cases with their members (rows, d, m), for work on all margins."""
        n, d, m = self.shape
        if not self.chunked:
            yield slice(0, n), self.ensemble.members
            return
        check_memory(d * m, "One case", "Select fewer margins.")
        step = max(min(_VALUES_PER_PASS, memory_limit() // 8) // (d * m), 1)
        for start in range(0, n, step):
            rows = slice(start, min(start + step, n))
            part = replace(
                self,
                ensemble=Ensemble(self.ensemble.members[rows], self.layout.take(rows)),
                distribution=None if self.distribution is None else self.distribution[rows],
            )
            yield rows, part.gather(lambda tile: tile.ensemble.members, size=m)

    def _tasks(self, function: Callable[..., object], arrays: tuple[Array, ...]) -> list[list[Any]]:
        """A Dask task for each tile, nested as in :meth:`map`. Each returns (result, notes)."""
        members, layout = self.ensemble.members, self.layout
        rows, columns = lazy.strips(members, axis=0), lazy.strips(members)
        distributions: Any = [None] * len(columns)
        if isinstance(self.distribution, Chunked):
            rows, columns = [slice(0, len(layout))], self.distribution.columns
            distributions = self.distribution.tasks
        layouts = [layout.with_margins(layout.margins[part]) for part in columns]
        parts = [lazy.tiles(array, rows, columns) for array in (members, *arrays)]
        task = partial(noted, _on_tile, function, self.sampled)
        return [
            [
                lazy.later(
                    task,
                    strip_layout.take(cases),
                    distributions[j],
                    *(part[i][j] for part in parts),
                )
                for j, strip_layout in enumerate(layouts)
            ]
            for i, cases in enumerate(rows)
        ]


def _tile(ensemble: Ensemble, distribution: Distribution | None) -> MarginalForecast:
    own = Empirical(ensemble.members) if distribution is None else distribution
    return MarginalForecast(own, ensemble)


def _on_tile(
    function: Callable[..., T],
    sampled: bool,
    layout: Layout,
    distribution: Distribution | None,
    members: Array,
    *arrays: Array,
) -> T:
    """The body of a task: build the tile from its loaded parts, and call ``function`` on it."""
    refuse_infinite(members, "The ensemble", fills=distribution is None)
    tile = _tile(Ensemble(members, layout), distribution)
    if sampled:
        tile = _tile(Ensemble(as_members(tile), layout), None)
    return function(tile, *arrays)


def _combine_results(combine: Callable[..., object], *parts: Any) -> object:
    """Combine several pairs (result, notes) into one such pair."""
    return noted(lambda: reduce(combine, lazy.results(parts)))
