"""The values of many files as one array, any part of which can be read alone.

``_combine`` builds a ``Mosaic`` with a ``Tile`` for each piece of a file. To read a *box*, which is
a slice along each axis, the mosaic starts from NaN and merges in the part of each tile that lies in
the box, under the rules of ``io/_overlaps.py``. An eager read is one box over everything, and a
lazy read is one box for each Dask chunk, so both give the same values.
"""

import secrets
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np
import pandas as pd

from ..._utils import Array, check_memory, require
from .._overlaps import merged
from ._file_variable import CHUNK_VALUES, FileVariable
from ._outline import position_coord

if TYPE_CHECKING:
    from xarray import DataArray

Chunks: TypeAlias = int | str | Mapping[Hashable, Any] | None

#: ``chunks="auto"`` never splits these dimensions, since the estimators need them whole at a place.
_UNSPLIT_DIMS = ("time", "valid_time", "variable", "lead_time", "member")
TOO_LARGE = (
    "Read it lazily with chunks='auto', as the commands do if the extra 'dask' is installed, or "
    "read fewer files or variables."
)


@dataclass(frozen=True, eq=False)
class Tile:
    """Where the values of one piece lie in their file, and where they belong in the mosaic."""

    file_variable: FileVariable
    #: For each axis of the mosaic, the positions that the piece's entries have along it.
    target: list[range | Array]
    #: For each dimension of the file's variable, the positions of the piece's entries in the file,
    #: and the axis of the mosaic along which they run. The axis is None for a single position.
    source: list[tuple[range | Array, int | None]]

    @classmethod
    def of(
        cls, piece: "DataArray", file_variable: FileVariable, indexes: dict[Hashable, pd.Index]
    ) -> Self:
        """The tile of a piece, in a mosaic whose axes have the labels ``indexes``."""
        target = [_compact(at.get_indexer(piece.get_index(dim))) for dim, at in indexes.items()]
        found = [piece[position_coord(dim)].variable for dim in file_variable.variable.dims]
        source = [
            (_compact(at.values.ravel()), [*indexes].index(at.dims[0]) if at.size > 1 else None)
            for at in found
        ]
        return cls(file_variable, target, source)

    def read(self, box: tuple[slice, ...]) -> tuple[tuple[Any, ...], Array] | None:
        """An index into the box and this tile's values there, or None if it lies outside."""
        # Along each axis: which of the piece's entries lie in the box, and where in the box they
        # lie.
        kept, places = [], []
        for positions, cut in zip(map(_array, self.target), box, strict=True):
            kept.append(np.flatnonzero((positions >= cut.start) & (positions < cut.stop)))
            places.append(positions[kept[-1]] - cut.start)
            if not kept[-1].size:
                return None
        # The smallest block of the file that holds these entries is read, and they are picked from
        # it.
        wanted = [_array(at)[[0] if axis is None else kept[axis]] for at, axis in self.source]
        values = self.file_variable.read(tuple(slice(at.min(), at.max() + 1) for at in wanted))
        values = values[_outer_index([at - at.min() for at in wanted])]
        # The file's dimensions are put in the mosaic's order. Those of length 1 may stand anywhere.
        axes = [axis for _, axis in self.source]
        values = values.transpose(np.argsort([axis or 0 for axis in axes]))
        shape = [len(at) if axis in axes else 1 for axis, at in enumerate(places)]
        return _outer_index(places), values.reshape(shape)

    def stored_chunk(self, axis: int) -> int:
        """The size of the file's own chunks along an axis of the mosaic."""
        variable = self.file_variable.variable
        own = variable.encoding.get("chunks") or variable.encoding.get("chunksizes") or ()
        own = own if len(own) == variable.ndim else variable.shape
        return next((n for n, (_, at) in zip(own, self.source, strict=True) if at == axis), 1)


@dataclass(frozen=True, eq=False)
class Mosaic:
    """An array made of tiles, which may overlap where they agree. Gaps between them are NaN."""

    tiles: list[Tile]
    #: The labels along each axis, in the order of the axes.
    indexes: dict[Hashable, pd.Index]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.indexes.values()))

    @property
    def ndim(self) -> int:
        return len(self.indexes)

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(*{tile.file_variable.dtype for tile in self.tiles})

    def read(self, box: tuple[slice, ...]) -> Array:
        values = np.full([cut.stop - cut.start for cut in box], np.nan, self.dtype)
        for tile in self.tiles:
            if (found := tile.read(box)) is None:
                continue
            at, new = found
            values[at] = merged(values[at], new, partial(self._cite, tile))
        return values

    def _cite(self, tile: Tile, position: Array) -> str:
        """The variable and the first time of a tile, by which a user finds a conflicting file."""
        time = next(iter(self.indexes.values())).values[tile.target[0][0]]
        return f"{tile.file_variable.name!r} at {time}"

    def values(self, chunks: Chunks) -> Array:
        """The whole array: in memory if ``chunks`` is None, and otherwise as a Dask array."""
        if chunks is None:
            size = np.prod(self.shape, dtype=float)
            check_memory(size, f"An array of shape {self.shape}", TOO_LARGE)
            return self.read(tuple(slice(0, size) for size in self.shape))
        array = require("dask.array", "dask")
        sizes = self._strips() if chunks == "auto" else self._sizes(chunks)
        # The name is random, so that a scheduler cannot serve cached values of a replaced file.
        return array.map_blocks(
            _read_block,
            require("dask", "dask").delayed(self, traverse=False),
            name=f"read-{secrets.token_hex(16)}",
            chunks=array.core.normalize_chunks(sizes, self.shape, dtype=self.dtype),
            meta=np.empty((0,) * self.ndim, self.dtype),
        )

    def _strips(self) -> tuple[int, ...]:
        """The chunk sizes for ``"auto"``: as many neighbouring places as fit into one chunk."""
        dask = require("dask", "dask")
        limit = dask.utils.parse_bytes(dask.config.get("array.chunk-size")) // 8
        sizes = dict(zip(self.indexes, self.shape, strict=True))
        room = min(CHUNK_VALUES, limit) // int(
            np.prod([sizes.get(dim, 1) for dim in _UNSPLIT_DIMS])
        )
        for dim in reversed([dim for dim in sizes if dim not in _UNSPLIT_DIMS]):
            sizes[dim], room = min(sizes[dim], max(room, 1)), room // sizes[dim]
        return tuple(sizes.values())

    def _sizes(self, chunks: Chunks) -> Any:
        """The user's chunk sizes. An axis that a dict omits is chunked as in the first file."""
        if not isinstance(chunks, Mapping):
            return chunks
        return tuple(
            chunks.get(dim, self.tiles[0].stored_chunk(axis))
            for axis, dim in enumerate(self.indexes)
        )


def _read_block(mosaic: Mosaic, block_info: Any = None) -> Array:
    """Dask's task for one chunk. Dask fills in ``block_info`` with the chunk's position."""
    return mosaic.read(tuple(slice(*ends) for ends in block_info[None]["array-location"]))


def _compact(positions: Array) -> range | Array:
    """Consecutive positions as a range, which saves memory with many files of many stations."""
    span = range(positions[0], positions[0] + len(positions))
    return span if np.array_equal(positions, _array(span)) else positions


def _array(positions: range | Array) -> Array:
    return np.arange(positions.start, positions.stop) if isinstance(positions, range) else positions


def _outer_index(positions: Sequence[Array]) -> tuple[Any, ...]:
    """An index for every combination of the positions: slices if possible, as they copy nothing."""
    spans = [span for span in map(_compact, positions) if isinstance(span, range)]
    if len(spans) < len(positions):
        return np.ix_(*positions)
    return tuple(slice(span.start, span.stop) for span in spans)
