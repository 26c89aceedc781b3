"""The positions of a grid's points, which show whether two unlabelled grids are the same."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._utils import Array
from .marks import position_name

if TYPE_CHECKING:
    from xarray import DataArray

#: A one-dimensional list of points counts as a grid only above this size. A shorter one may be
#: stations, whose positions differ a little from source to source.
_LEAST_LISTED = 10_000
#: Two grids are the same if their points lie within this share of the grid spacing, or within
#: this many degrees, which allows for rounding.
_OF_SPACING, _ROUNDING = 0.5, 1e-3


class Grid(NamedTuple):
    """The latitude and longitude of each point, along ``dims``."""

    dims: tuple[Hashable, ...]
    latitude: Array
    longitude: Array

    def check_same(self, other: "Grid", what: str, reference: str) -> None:
        """Refuse another grid of this shape whose points lie elsewhere."""
        if self is other or (self.dims, self.latitude.shape) != (other.dims, other.latitude.shape):
            return
        if all(map(np.array_equal, self[1:], other[1:])):
            return
        east = (other.longitude - self.longitude + 180) % 360 - 180
        apart = np.hypot(other.latitude - self.latitude, east * np.cos(np.radians(self.latitude)))
        extent = np.fmax.reduce(self.latitude, None) - np.fmin.reduce(self.latitude, None)
        if count := (apart > np.fmax(_OF_SPACING * extent / apart.size**0.5, _ROUNDING)).sum():
            raise ValueError(
                f"The latitudes and longitudes of {what} differ from those of {reference} at "
                f"{count:,} of {apart.size:,} points, and {self.dims} have no labels to match. "
                "Store both in the same order, as with "
                f".isel({self.dims[-1]}=slice(None, None, -1)) for a flipped axis, or regrid one."
            )


def grid_of(data: "DataArray", dims: list[Hashable]) -> Grid | None:
    """The positions of a curvilinear or unstructured grid along some of ``dims``, or None."""
    found = {
        position_name(name) or position_name(coord.attrs.get("standard_name")): coord.variable
        for name, coord in data.coords.items()
        if coord.dtype.kind in "fiu" and (coord.ndim > 1 or coord.size > _LEAST_LISTED)
    }
    if "latitude" not in found or "longitude" not in found:
        return None
    latitude, longitude = found["latitude"], found["longitude"]
    if not set(latitude.dims) == set(longitude.dims) <= set(dims):
        return None
    order = tuple(sorted(latitude.dims, key=str))
    return Grid(order, *(np.array(c.transpose(*order), np.float32) for c in (latitude, longitude)))


def eastwards(longitudes: Any) -> Any:
    """Longitudes from 0 to 360, rounded so that single and double precision agree."""
    if np.asarray(longitudes).dtype.kind not in "fiu":
        return longitudes
    return np.round(np.asarray(longitudes, float) % 360, 4) % 360


def unit_vectors(latitude: Array, longitude: Array) -> Array:
    """The points (d, 3) on the unit sphere, for positions in degrees."""
    north, east = np.radians(latitude), np.radians(longitude)
    return np.column_stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    )
