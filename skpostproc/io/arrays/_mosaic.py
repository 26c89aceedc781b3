"""The values of many files as one array, any part of which can be read alone."""

import secrets
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np
import pandas as pd

from ..._utils import Array, check_memory, require
from .._overlaps import merged
from ._stored import CHUNK_VALUES, Stored, position

if TYPE_CHECKING:
    from xarray import DataArray

Chunks: TypeAlias = int | str | Mapping[Hashable, Any] | None

#: A strip has all of these for its places, as the estimators need them.
_WHOLE = ("time", "valid_time", "variable", "lead_time", "member")
TOO_LARGE = (
    "Read it lazily with chunks='auto', as the commands do if the extra 'dask' is installed, or "
    "read fewer files or variables."
)


@dataclass(frozen=True, eq=False)
class Tile:
    """Where the values of one outline come from, and where they go."""

    stored: Stored
    #: The positions along each axis of the mosaic.
    target: list[range | Array]
    #: For each dimension in the file: the positions, and their axis unless there is only one.
    source: list[tuple[range | Array, int | None]]

    @classmethod
    def of(cls, piece: "DataArray", stored: Stored, indexes: dict[Hashable, pd.Index]) -> Self:
        target = [_compact(at.get_indexer(piece.get_index(dim))) for dim, at in indexes.items()]
        found = [piece[position(dim)].variable for dim in stored.variable.dims]
        source = [
            (_compact(at.values.ravel()), [*indexes].index(at.dims[0]) if at.size > 1 else None)
            for at in found
        ]
        return cls(stored, target, source)

    def read(self, box: tuple[slice, ...]) -> tuple[tuple[Any, ...], Array] | None:
        """Its part of a box of the mosaic, if any: an index into that box, and the values."""
        kept, places = [], []
        for positions, cut in zip(map(_array, self.target), box, strict=True):
            kept.append(np.flatnonzero((positions >= cut.start) & (positions < cut.stop)))
            places.append(positions[kept[-1]] - cut.start)
            if not kept[-1].size:
                return None
        wanted = [_array(at)[[0] if axis is None else kept[axis]] for at, axis in self.source]
        values = self.stored.read(tuple(slice(at.min(), at.max() + 1) for at in wanted))
        values = values[_outer([at - at.min() for at in wanted])]
        axes = [axis for _, axis in self.source]
        values = values.transpose(np.argsort([axis or 0 for axis in axes]))
        shape = [len(at) if axis in axes else 1 for axis, at in enumerate(places)]
        return _outer(places), values.reshape(shape)

    def stored_chunk(self, axis: int) -> int:
        """The size of the file's own chunks along an axis of the mosaic."""
        variable = self.stored.variable
        own = variable.encoding.get("chunks") or variable.encoding.get("chunksizes") or ()
        own = own if len(own) == variable.ndim else variable.shape
        return next((n for n, (_, at) in zip(own, self.source, strict=True) if at == axis), 1)


@dataclass(frozen=True, eq=False)
class Mosaic:
    """Tiles that may overlap where they agree. What none of them holds is NaN."""

    tiles: list[Tile]
    indexes: dict[Hashable, pd.Index]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.indexes.values()))

    @property
    def ndim(self) -> int:
        return len(self.indexes)

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(*{tile.stored.dtype for tile in self.tiles})

    def read(self, box: tuple[slice, ...]) -> Array:
        values = np.full([cut.stop - cut.start for cut in box], np.nan, self.dtype)
        for tile in self.tiles:
            if (found := tile.read(box)) is None:
                continue
            at, new = found
            time = next(iter(self.indexes.values())).values[tile.target[0][0]]
            values[at] = merged(values[at], new, lambda _: f"{tile.stored.name!r} at {time}")  # noqa: B023
        return values

    def values(self, chunks: Chunks) -> Array:
        """All of it: in memory, or as a Dask array with one task for each chunk."""
        if chunks is None:
            size = np.prod(self.shape, dtype=float)
            check_memory(size, f"An array of shape {self.shape}", TOO_LARGE)
            return self.read(tuple(slice(0, size) for size in self.shape))
        array = require("dask.array", "dask")
        sizes = self._strips() if chunks == "auto" else self._sizes(chunks)
        # A name of its own: a scheduler must not serve yesterday's values of a replaced file.
        return array.map_blocks(
            _read_block,
            require("dask", "dask").delayed(self, traverse=False),
            name=f"read-{secrets.token_hex(16)}",
            chunks=array.core.normalize_chunks(sizes, self.shape, dtype=self.dtype),
            meta=np.empty((0,) * self.ndim, self.dtype),
        )

    def _strips(self) -> tuple[int, ...]:
        """Neighbouring places, with everything that belongs to them."""
        dask = require("dask", "dask")
        limit = dask.utils.parse_bytes(dask.config.get("array.chunk-size")) // 8
        sizes = dict(zip(self.indexes, self.shape, strict=True))
        room = min(CHUNK_VALUES, limit) // int(np.prod([sizes.get(dim, 1) for dim in _WHOLE]))
        for dim in reversed([dim for dim in sizes if dim not in _WHOLE]):
            sizes[dim], room = min(sizes[dim], max(room, 1)), room // sizes[dim]
        return tuple(sizes.values())

    def _sizes(self, chunks: Chunks) -> Any:
        if not isinstance(chunks, Mapping):
            return chunks
        return tuple(
            chunks.get(dim, self.tiles[0].stored_chunk(axis))
            for axis, dim in enumerate(self.indexes)
        )


def _read_block(mosaic: Mosaic, block_info: Any = None) -> Array:
    return mosaic.read(tuple(slice(*ends) for ends in block_info[None]["array-location"]))


def _compact(positions: Array) -> range | Array:
    """A range, if it is one: a million stations in each of many files would fill the memory."""
    span = range(positions[0], positions[0] + len(positions))
    return span if np.array_equal(positions, _array(span)) else positions


def _array(positions: range | Array) -> Array:
    return np.arange(positions.start, positions.stop) if isinstance(positions, range) else positions


def _outer(positions: Sequence[Array]) -> tuple[Any, ...]:
    """An index for every combination of the positions, which copies nothing if it need not."""
    spans = [span for span in map(_compact, positions) if isinstance(span, range)]
    if len(spans) < len(positions):
        return np.ix_(*positions)
    return tuple(slice(span.start, span.stop) for span in spans)
