"""A forecast in tiles of cases and margins, so that a chunked one is never whole in memory."""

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
from ._forecast import MarginalForecast
from ._pieces import as_members

T = TypeVar("T")

#: Whole cases cut across the chunks, and each pass reads them again: so take 128 MiB at a time.
_VALUES_A_PASS = 2**24


@dataclass(frozen=True, eq=False)
class Tiles:
    """Members, or their ``distribution``. Data in memory are a single tile.

    The methods call ``function(tile, *arrays)`` on a ``MarginalForecast`` in memory, and its part
    of each array (n, d, ...) or (d,). They compute at once, and bring the notes home.
    """

    ensemble: Ensemble
    distribution: Distribution | None = None
    #: Whether a tile's distributions are to be replaced by their quantile members.
    sampled: bool = False

    @classmethod
    def of(cls, X: Data, *, members: bool = False, borrow: bool = False) -> "Tiles":
        """With ``members``, as by :func:`as_members`. ``borrow`` is that of :func:`unpack`."""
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
        note_impossible(found := observations(y, self.layout, lazy=self.chunked), self.layout)
        return found

    def sel(self, labels: Mapping[str, Labels]) -> "Tiles":
        """Some cases and margins by label. Chunks without any of them are never read."""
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
        """The results, by block of cases and then by strip of margins."""
        if not self.chunked:
            return [[function(_tile(self.ensemble, self.distribution), *arrays)]]
        return [lazy.results(row) for row in lazy.finished(self._tasks(function, arrays))]

    def gather(self, function: Callable[..., Array], *arrays: Array, size: int = 1) -> Array:
        """The array (n, d, ...) of the results, which has ``size`` values a case and margin."""
        if not self.chunked:
            return self.map(function, *arrays)[0][0]
        check_memory(size * prod(self.shape[:2]), "The result", "Select fewer cases or margins.")
        return np.concatenate([np.concatenate(row, 1) for row in self.map(function, *arrays)])

    def reduce(
        self, function: Callable[..., T], *arrays: Array, combine: Callable[..., T] = np.add
    ) -> list[T]:
        """For each block of cases, its results combined two at a time as they come."""
        if not self.chunked:
            return self.map(function, *arrays)[0]
        trees = [lazy.tree(partial(_merged, combine), row) for row in self._tasks(function, arrays)]
        return lazy.results(lazy.finished(trees))

    def cases(self) -> Iterator[tuple[slice, Array]]:
        """Blocks of cases with their members (rows, d, m), for what needs all margins at once."""
        n, d, m = self.shape
        if not self.chunked:
            yield slice(0, n), self.ensemble.members
            return
        check_memory(d * m, "One case", "Select fewer margins.")
        step = max(min(_VALUES_A_PASS, memory_limit() // 8) // (d * m), 1)
        for start in range(0, n, step):
            rows = slice(start, min(start + step, n))
            part = replace(
                self,
                ensemble=Ensemble(self.ensemble.members[rows], self.layout.take(rows)),
                distribution=None if self.distribution is None else self.distribution[rows],
            )
            yield rows, part.gather(lambda tile: tile.ensemble.members, size=m)

    def _tasks(self, function: Callable[..., object], arrays: tuple[Array, ...]) -> list[list[Any]]:
        members, layout = self.ensemble.members, self.layout
        rows, columns = lazy.strips(members, axis=0), lazy.strips(members)
        given: Any = [None] * len(columns)
        if isinstance(self.distribution, Chunked):
            rows, columns = [slice(0, len(layout))], self.distribution.columns
            given = self.distribution.tasks
        layouts = [layout.with_margins(layout.margins[part]) for part in columns]
        parts = [lazy.tiles(array, rows, columns) for array in (members, *arrays)]
        task = partial(noted, _on_tile, function, self.sampled)
        return [
            [
                lazy.later(task, own.take(cases), given[j], *(part[i][j] for part in parts))
                for j, own in enumerate(layouts)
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
    refuse_infinite(members, "The ensemble", fills=distribution is None)
    tile = _tile(Ensemble(members, layout), distribution)
    if sampled:
        tile = _tile(Ensemble(as_members(tile), layout), None)
    return function(tile, *arrays)


def _merged(combine: Callable[..., object], *parts: Any) -> object:
    return noted(lambda: reduce(combine, lazy.results(parts)))
