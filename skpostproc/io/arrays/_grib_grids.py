"""Where the values of a GRIB message lie, and in which order they were scanned.

The scanning flags are those of WMO's Manual on Codes, code table 3.4.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._utils import Array, require

_REGULAR_GRIDS = ("regular_ll", "regular_gg")
_NORTH = {"standard_name": "latitude", "long_name": "latitude", "units": "degrees_north"}
_EAST = {"standard_name": "longitude", "long_name": "longitude", "units": "degrees_east"}
#: A cache of the most recent grid, by its checksum. An archive has thousands of files on one grid.
_LATEST: dict[str, "Geometry"] = {}


@dataclass(frozen=True, eq=False)
class Geometry:
    """A grid's dimensions and coordinates, and the order of its points in a message.

    The points run along the rows, or along the columns if ``by_columns``. If ``alternating``, every
    second row or column runs backwards.
    """

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    coords: dict[str, Any] = field(repr=False)
    by_columns: bool = False
    alternating: bool = False

    def arranged(self, values: Array) -> Array:
        """The flat values of a message in the grid's shape. ``values`` may be changed in place."""
        lines = values.reshape(self.shape[::-1] if self.by_columns else self.shape)
        if self.alternating:
            lines[1::2] = lines[1::2, ::-1]
        return lines.T if self.by_columns else lines

    def scanned(self, points: Array) -> Array:
        """The positions (k,) among a message's values of the grid's ``points`` (n_dims, k)."""
        if len(self.shape) == 1:
            return np.asarray(points[0])
        line, along = points[::-1] if self.by_columns else points
        size = self.shape[0] if self.by_columns else self.shape[1]
        return np.asarray(
            line * size + np.where(self.alternating & (line % 2 == 1), size - 1 - along, along)
        )


def geometry(handle: int) -> Geometry:
    """The grid of the message with this ecCodes handle."""
    checksum = require("eccodes", "grib").codes_get(handle, "md5GridSection", str)
    if (found := _LATEST.get(checksum)) is None:
        _LATEST.clear()
        found = _LATEST[checksum] = _geometry(handle)
    return found


def _geometry(handle: int) -> Geometry:
    codes = require("eccodes", "grib")

    def get(key: str, kind: type = int) -> Any:
        return codes.codes_get(handle, key, kind) if codes.codes_is_defined(handle, key) else 0

    kind, shape = get("gridType", str), (get("Nj") or get("Ny"), get("Ni") or get("Nx"))
    by_columns = bool(get("jPointsAreConsecutive"))
    alternating = bool(get("alternativeRowScanning"))
    if kind in _REGULAR_GRIDS:
        north, east = (
            [get(f"{name}Of{end}GridPointInDegrees", float) for end in ("First", "Last")]
            for name in ("latitude", "longitude")
        )
        latitude = np.linspace(*north, shape[0]).round(6)  # type: ignore[call-overload]
        if kind == "regular_gg":
            latitude = np.sort(codes.codes_get_array(handle, "distinctLatitudes"))
            latitude = latitude if north[0] < north[1] else latitude[::-1]
        longitude = _longitudes(east[0], east[1], shape[1], bool(get("iScansNegatively")))
        coords = {
            "latitude": ("latitude", latitude, _NORTH),
            "longitude": ("longitude", longitude, _EAST),
        }
        return Geometry(("latitude", "longitude"), shape, coords, by_columns, alternating)

    # Spherical harmonics and ICON's native grid give no positions.
    if not codes.codes_is_defined(handle, "latitudes"):
        return Geometry(("values",), (codes.codes_get_size(handle, "values"),), {})
    # For a projection, ecCodes gives the positions as if the grid were scanned from the south-west.
    projected = not kind.startswith(("rotated", "reduced", "healpix"))
    if by_columns or get("iScansNegatively") or (projected and not get("jScansPositively")):
        raise NotImplementedError(
            f"a {kind} grid is scanned in an unusual order, {get('scanningMode')}"
        )
    latitude, longitude = (
        codes.codes_get_array(handle, key) for key in ("latitudes", "longitudes")
    )
    in_rows = np.prod(shape, dtype=float) == len(latitude)
    sizes = dict(zip("yx", shape, strict=True)) if in_rows else {"values": len(latitude)}
    dims, whole = tuple(sizes), tuple(sizes.values())
    positions = {
        "latitude": (dims, latitude.reshape(whole), _NORTH),
        "longitude": (dims, longitude.reshape(whole), _EAST),
    }
    return Geometry(dims, whole, positions, False, bool(alternating and in_rows))


def _longitudes(first: float, last: float, size: int, westwards: bool) -> Array:
    """The monotonic longitudes of a regular grid, negative in the west if it spans Greenwich."""
    west, east = (last, first) if westwards else (first, last)
    if size > 1 and east <= west:
        west, east = (west - 360, east) if west >= 180 else (west, east + 360)
    values = np.linspace(west, east, size).round(6)
    return values[::-1] if westwards else values
