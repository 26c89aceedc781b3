"""The messages of a GRIB file as an array that xarray reads only when it is indexed.

This module needs xarray, so it is imported when a GRIB file is opened.
"""

from pathlib import Path
from typing import Any

import numpy as np
from xarray.backends import BackendArray
from xarray.core import indexing

from ..._utils import Array
from ._grib import decoded
from ._grib_grids import Geometry


class _LazyMessages(BackendArray):
    def __init__(self, path: Path, table: Array, grid: Geometry) -> None:
        self.path, self.table, self.grid = path, table, grid
        self.shape, self.dtype = (*table.shape, *grid.shape), np.dtype(np.float32)

    def __getitem__(self, key: Any) -> Array:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)  # type: ignore[no-any-return]

    def _read(self, key: tuple[Any, ...]) -> Array:
        table, inner = self.table[(*key[: self.table.ndim], ...)], key[self.table.ndim :]
        shape = np.broadcast_to(False, self.grid.shape)[inner].shape
        values = np.empty((*table.shape, *shape), self.dtype)
        for at, message in np.ndenumerate(table):
            values[at] = (
                np.nan if message is None else decoded(self.path, message, self.grid)[inner]
            )
        return values


def lazy_fields(path: Path, table: Array, grid: Geometry) -> Any:
    """A lazy array (*table.shape, *grid.shape) of a table of messages. None stands for NaN."""
    return indexing.LazilyIndexedArray(_LazyMessages(path, table, grid))
