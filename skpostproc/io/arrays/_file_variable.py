"""A variable whose values are still in its file, and can be read part by part."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from ..._layout import Conversion
from ..._utils import Array, collect
from ..tables import data_range, mask_fills
from ._decode import masked
from ._grib import POINT_READER
from ._open import explaining_failure, naming_file
from ._zarr import ABSENT_CHUNKS

if TYPE_CHECKING:
    from xarray import Variable

#: The number of values in a chunk. As doubles they take 32 MiB, which keeps the tasks few and still
#: lets a worker hold many chunks.
CHUNK_VALUES = 2**22


@dataclass(frozen=True, eq=False)
class FileVariable:
    """Reads parts of one variable, with missing values as NaN and in the joined array's units.

    A *box* is a slice for each dimension of ``variable``.
    """

    #: The file's name, for error messages.
    source: str
    name: Hashable
    #: The decoded variable, which xarray reads only when it is indexed.
    variable: "Variable"
    #: The same variable before decoding, from which missing values are found. It is None for values
    #: that need no masking, such as those already interpolated to stations.
    raw: "Variable | None" = None
    na_values: Sequence[float] | None = None
    #: From the units of this file to those of the joined array.
    conversion: Conversion | None = None

    @property
    def dtype(self) -> np.dtype:
        return self.variable.dtype if self.variable.dtype.kind == "f" else np.dtype(float)

    def read(self, box: tuple[slice, ...]) -> Array:
        """The values in a box. They do not depend on how the variable is cut into boxes."""
        values = self._read(box)
        if self.raw is not None:
            partial = values.shape != self.variable.shape
            mask_fills(values, self.na_values, (lambda: self._range) if partial else None)
        if self.conversion is None:
            return values
        return values * self.conversion.scale + self.conversion.offset

    def read_points(self, where: dict[Hashable, int], points: dict[Hashable, Array]) -> Array:
        """The values (k,) at some grid points of a single field.

        ``where`` selects the field along the other dimensions, and ``points`` has the positions
        (k,) along each dimension of the grid.
        """
        dims = self.variable.dims
        box = tuple(slice(where[d], where[d] + 1) if d in where else slice(None) for d in dims)
        if self.raw is not None and POINT_READER in self.raw.encoding:
            at = np.array([points[dim] for dim in dims if dim in points])
            with naming_file(self.source), explaining_failure(repr(self.name)):
                values = self.raw.encoding[POINT_READER](self._in_raw(box), at)
        else:
            values = self._read(box)[tuple(points.get(dim, 0) for dim in dims)]
        mask_fills(values, self.na_values, lambda: data_range(self._read(box)))
        return np.asarray(values)

    def _in_raw(self, box: tuple[slice, ...]) -> tuple[slice, ...]:
        """The same box in the raw variable, which may have further dimensions of length 1."""
        assert self.raw is not None
        cuts = (cut for cut, size in zip(box, self.variable.shape, strict=True) if size > 1)
        return tuple(next(cuts) if size > 1 else slice(None) for size in self.raw.shape)

    def _read(self, box: tuple[slice, ...]) -> Array:
        """The values in a box, masked as the file says, but with any undeclared fill values."""
        with naming_file(self.source), explaining_failure(repr(self.name)):
            values = np.array(self.variable[box].values, self.dtype)
            if self.raw is None:
                return values
            own = self._in_raw(box)
            if ABSENT_CHUNKS in self.raw.encoding:
                sizes, absent = self.raw.encoding[ABSENT_CHUNKS]
                each = zip(self.raw.shape, own, sizes, strict=True)
                chunks = np.ix_(*(np.arange(n)[cut] // size for n, cut, size in each))
                values[absent[chunks].reshape(values.shape)] = np.nan
            return masked(values, self.raw[own])

    @cached_property
    def _range(self) -> tuple[float, float]:
        """The range of the whole variable's data, by which a suspected fill value is judged."""
        room, cuts = CHUNK_VALUES, list[list[slice]]()
        for size in reversed(self.variable.shape):
            cuts.insert(0, [slice(start, start + room) for start in range(0, size, room)])
            room = max(room // size, 1)
        # Notes are discarded here, since each part repeats them when it is read for its values.
        with collect():
            lows, highs = zip(*(data_range(self._read(box)) for box in product(*cuts)), strict=True)
        return min(lows), max(highs)
