"""Values that are still in their file, and the outlines that stand for them meanwhile.

An outline is a ``DataArray`` with labels and no values. Along each dimension it has a coordinate of
positions in the file, so it can be cut, turned and renamed freely, and still tells what to read.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from ..._layout import PREDICTOR, Conversion
from ..._utils import Array, collect
from ..tables import data_range, mask_fills
from ._decode import masked
from ._grib import POINTS
from ._sources import about, reading
from ._zarr import ABSENT

if TYPE_CHECKING:
    from xarray import DataArray, Dataset, Variable

_POSITION = "_position:"
#: The values in a chunk. As doubles they take 32 MiB: tasks are few, and a worker holds many.
CHUNK_VALUES = 2**22


@dataclass(frozen=True, eq=False)
class Stored:
    """A variable of the file ``source``. Without its ``raw`` form, nothing more is masked."""

    source: str
    name: Hashable
    variable: "Variable"
    raw: "Variable | None" = None
    na_values: Sequence[float] | None = None
    #: From the units of this file to those of the whole.
    change: Conversion | None = None

    @property
    def dtype(self) -> np.dtype:
        return self.variable.dtype if self.variable.dtype.kind == "f" else np.dtype(float)

    def read(self, box: tuple[slice, ...]) -> Array:
        """A part of the values, which are the same whichever part they are read in."""
        values = self._read(box)
        if self.raw is not None:
            partial = values.shape != self.variable.shape
            mask_fills(values, self.na_values, (lambda: self._range) if partial else None)
        return values if self.change is None else values * self.change.scale + self.change.offset

    def at(self, where: dict[Hashable, int], points: dict[Hashable, Array]) -> Array:
        """Some ``points`` of the one field that is ``where`` along the other dimensions."""
        dims = self.variable.dims
        box = tuple(slice(where[d], where[d] + 1) if d in where else slice(None) for d in dims)
        if self.raw is not None and POINTS in self.raw.encoding:
            at = np.array([points[dim] for dim in dims if dim in points])
            with about(self.source), reading(repr(self.name)):
                values = self.raw.encoding[POINTS](self._in_raw(box), at)
        else:
            values = self._read(box)[tuple(points.get(dim, 0) for dim in dims)]
        mask_fills(values, self.na_values, lambda: data_range(self._read(box)))
        return np.asarray(values)

    def _in_raw(self, box: tuple[slice, ...]) -> tuple[slice, ...]:
        """The raw variable may have further levels of length 1."""
        assert self.raw is not None
        cuts = (cut for cut, size in zip(box, self.variable.shape, strict=True) if size > 1)
        return tuple(next(cuts) if size > 1 else slice(None) for size in self.raw.shape)

    def _read(self, box: tuple[slice, ...]) -> Array:
        with about(self.source), reading(repr(self.name)):
            values = np.array(self.variable[box].values, self.dtype)
            if self.raw is None:
                return values
            own = self._in_raw(box)
            if ABSENT in self.raw.encoding:
                sizes, absent = self.raw.encoding[ABSENT]
                each = zip(self.raw.shape, own, sizes, strict=True)
                chunks = np.ix_(*(np.arange(n)[cut] // size for n, cut, size in each))
                values[absent[chunks].reshape(values.shape)] = np.nan
            return masked(values, self.raw[own])

    @cached_property
    def _range(self) -> tuple[float, float]:
        """That of the whole variable, which tells a fill value from a measurement."""
        room, cuts = CHUNK_VALUES, list[list[slice]]()
        for size in reversed(self.variable.shape):
            cuts.insert(0, [slice(start, start + room) for start in range(0, size, room)])
            room = max(room // size, 1)
        with collect():  # each part has its say when it is read for its values
            lows, highs = zip(*(data_range(self._read(box)) for box in product(*cuts)), strict=True)
        return min(lows), max(highs)


def position(dim: Hashable) -> str:
    """The coordinate of an outline that has its positions along a dimension of the file."""
    return f"{_POSITION}{dim}"


def is_position(name: Hashable) -> bool:
    return str(name).startswith(_POSITION)


def outline(array: "DataArray") -> "DataArray":
    """The outline of an array. Its predictors are as large as a member, and are left out."""
    predictors = [name for name in array.coords if str(name).startswith(PREDICTOR)]
    labels = array.coords.to_dataset().drop_vars(predictors).compute()
    positions = {position(dim): (dim, np.arange(size)) for dim, size in array.sizes.items()}
    return _hollow(array, labels.assign_coords(positions))


def part(array: "DataArray", dim: Hashable, at: Array | list[int]) -> "DataArray":
    """``isel`` for an outline, which would otherwise get memory for all its values."""
    return _hollow(array, array.coords.to_dataset().isel({dim: at}))


def entry(array: "DataArray", dim: Hashable, at: int) -> "DataArray":
    """``isel`` with ``drop``, which keeps the position."""
    labels = [n for n, c in array.coords.items() if c.dims == (dim,) and not is_position(n)]
    return array.isel({dim: at}).drop_vars(labels)


def _hollow(like: "DataArray", labels: "Dataset") -> "DataArray":
    values = np.broadcast_to(False, [labels.sizes.get(dim, 1) for dim in like.dims])
    return type(like)(values, labels.coords, like.dims, like.name, like.attrs)
