"""Arrays (..., d) that come in pieces along the margins: in memory, or as Dask's tasks."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._utils import Array, lazy


class Pieces(NamedTuple):
    """The ``parts`` of an array (*shape, d), and the ``columns`` that each holds; -1 for none."""

    parts: Sequence[Any]
    columns: Sequence[Array]
    shape: tuple[int, ...]
    is_lazy: bool

    def call(self, function: Callable[..., Any], *arguments: object) -> Any:
        return lazy.later(function, *arguments) if self.is_lazy else function(*arguments)

    def regrouped(self, wanted: Sequence[Array]) -> list[Any]:
        """The part with each of the ``wanted`` columns; NaN in those that no piece holds."""
        d = max(columns.max(initial=0) for columns in (*self.columns, *wanted)) + 1
        owner, position = np.full((2, d + 1), -1)
        for number, columns in enumerate(self.columns):
            owner[columns], position[columns] = number, np.arange(len(columns))
        owner[-1] = -1  # The columns numbered -1 have written there.
        result = []
        for columns in wanted:
            sources, places, taken = owner[columns], [], []
            for number in np.flatnonzero(np.bincount(sources + 1)[1:]).tolist():
                at = np.flatnonzero(sources == number)
                places.append(as_slice(at))
                part = self.call(
                    _take, self.parts[number], as_slice(position[columns[at]]), self.is_lazy
                )
                taken.append(part)
            result.append(self.call(_assemble, (*self.shape, len(columns)), places, *taken))
        return result

    def computed(self, parts: Sequence[Any]) -> list[Any]:
        return lazy.compute(_same, [(part,) for part in parts]) if self.is_lazy else list(parts)

    def in_memory(self) -> "Pieces":
        return self._replace(parts=self.computed(self.parts), is_lazy=False)


def as_slice(positions: Array) -> Array | slice:
    """A slice if they are consecutive, which copies nothing."""
    consecutive = positions.size and positions[0] >= 0 and (np.diff(positions) == 1).all()
    return slice(int(positions[0]), int(positions[-1]) + 1) if consecutive else positions


def _same(part: object) -> object:
    return part


def _take(part: Array, columns: Array | slice, copy: bool) -> Array:
    """A task's result is a ``copy``, so that the rest of the part can be freed."""
    return part[..., columns].copy() if copy else part[..., columns]


def _assemble(shape: tuple[int, ...], places: list[Array | slice], *parts: Array) -> Array:
    if len(parts) == 1 and parts[0].shape == shape:
        return parts[0]
    result = np.full(shape, np.nan, parts[0].dtype if parts else float)
    for at, part in zip(places, parts, strict=True):
        result[..., at] = part
    return result
