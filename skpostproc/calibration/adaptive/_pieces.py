"""Arrays (..., d) that are split along the margins, either in memory or as Dask's tasks.

The members of a field arrive in the chunks of their file, but the model works on its own blocks.
:class:`Pieces` converts between the two, with the same code for lazy data and data in memory.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._utils import Array, lazy


class Pieces(NamedTuple):
    """An array (*shape, d) in several ``parts``, which are Dask's tasks if it ``is_lazy``.

    For each part, ``columns`` gives the positions of its columns in the whole array. A column with
    the position -1 does not belong to the array.
    """

    parts: Sequence[Any]
    columns: Sequence[Array]
    shape: tuple[int, ...]
    is_lazy: bool

    def call(self, function: Callable[..., Any], *arguments: object) -> Any:
        """Call a function at once, or make a task of the call if the parts are lazy."""
        return lazy.later(function, *arguments) if self.is_lazy else function(*arguments)

    def regrouped(self, wanted: Sequence[Array]) -> list[Any]:
        """One new part for each array of ``wanted`` columns. A column that no part holds is NaN."""
        d = max(columns.max(initial=0) for columns in (*self.columns, *wanted)) + 1
        owner, position = np.full((2, d + 1), -1)
        for number, columns in enumerate(self.columns):
            owner[columns], position[columns] = number, np.arange(len(columns))
        # The spare last entry stands for the position -1, which has no owner.
        owner[-1] = -1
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
        """The values of ``parts`` that :meth:`call` or :meth:`regrouped` returned."""
        return lazy.compute(_same, [(part,) for part in parts]) if self.is_lazy else list(parts)

    def in_memory(self) -> "Pieces":
        return self._replace(parts=self.computed(self.parts), is_lazy=False)


def as_slice(positions: Array) -> Array | slice:
    """The positions as a slice if they are consecutive, since a slice copies nothing."""
    consecutive = positions.size and positions[0] >= 0 and (np.diff(positions) == 1).all()
    return slice(int(positions[0]), int(positions[-1]) + 1) if consecutive else positions


def _same(part: object) -> object:
    return part


def _take(part: Array, columns: Array | slice, copy: bool) -> Array:
    """Some columns of a part. A Dask task makes a ``copy``, so that the whole part can be freed."""
    return part[..., columns].copy() if copy else part[..., columns]


def _assemble(shape: tuple[int, ...], places: list[Array | slice], *parts: Array) -> Array:
    """An array of NaN, with each of the ``parts`` written to its columns in ``places``."""
    if len(parts) == 1 and parts[0].shape == shape:
        return parts[0]
    result = np.full(shape, np.nan, parts[0].dtype if parts else float)
    for at, part in zip(places, parts, strict=True):
        result[..., at] = part
    return result
