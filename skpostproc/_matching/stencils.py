"""The grid points around each station, and their weights in a linear interpolation.

A rectangular grid is searched along its two axes. Curvilinear and unstructured grids are searched
on the sphere, and interpolated in the plane that touches it at the station. In the shapes here, s
is the number of stations.
"""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.spatial import Delaunay, KDTree, QhullError

from .._layout import position_name, unit_vectors
from .._utils import Array, require

if TYPE_CHECKING:
    from xarray import DataArray

#: CF's standard names for the northward axis of a projection, and for its eastward axis.
_AXES = (
    ("projection_y_coordinate", "grid_latitude"),
    ("projection_x_coordinate", "grid_longitude"),
)
#: The number of nearest points of an unstructured grid that are triangulated around a station.
_NEAREST = 24
#: A station still counts as inside a grid if it lies beyond the edge by this share of a cell,
#: because positions are rounded.
_EDGE = 1e-4
_NEWTON_STEPS = 6


class Stencils(NamedTuple):
    """Four ``points`` (s, 4) of the flattened grid for each station, and their ``weights`` (s, 4).

    The weights are NaN for a station outside the grid. ``nearness`` (s, 4) is largest for the point
    that is nearest to the station.
    """

    points: Array
    weights: Array
    nearness: Array


class Horizontal(NamedTuple):
    """A grid's northward and eastward coordinates.

    They are latitudes and longitudes, unless ``mapping`` has the CF attributes of a projection.
    """

    north: "DataArray"
    east: "DataArray"
    mapping: dict[Hashable, object] | None = None

    @classmethod
    def of(cls, X: "DataArray") -> "Horizontal | None":
        """The grid of an array, or None if its coordinates give no positions."""
        found = {}
        for name, coord in X.coords.items():
            standard = str(coord.attrs.get("standard_name"))
            if coord.ndim and coord.dtype.kind in "fiu":
                found[position_name(name) or position_name(standard) or standard] = coord
        mappings = [c.attrs for c in X.coords.values() if "grid_mapping_name" in c.attrs]
        north, east = (
            next((found[name] for name in names if name in found), None) for names in _AXES
        )
        if "latitude" in found and "longitude" in found:
            return cls(found["latitude"], found["longitude"])
        if north is None or east is None:
            return None
        if not mappings:
            raise ValueError(
                "The grid is projected, but has neither latitudes nor its projection. Read it with "
                "io.read, or open it with decode_coords='all'."
            )
        return cls(north, east, mappings[0])

    @property
    def dims(self) -> tuple[Hashable, ...]:
        return tuple(dict.fromkeys((*self.north.dims, *self.east.dims)))

    def key(self) -> tuple[object, ...]:
        """A hashable value that is equal for equal grids."""
        return self.dims, self.north.values.tobytes(), self.east.values.tobytes(), str(self.mapping)

    def positions(self) -> tuple[Array, Array]:
        """The latitude and the longitude of each point of the flattened grid."""
        sizes = {**self.north.sizes, **self.east.sizes}
        north, east = (self._values(c, sizes).ravel() for c in (self.north, self.east))
        if self.mapping is not None:
            east, north = self._transformer().transform(east, north, direction="INVERSE")
        return north, east

    def _values(self, coord: "DataArray", sizes: dict[Hashable, int]) -> Array:
        """A coordinate broadcast to ``sizes``, with a projection's kilometres as metres."""
        scale = 1000 if self.mapping is not None and coord.attrs.get("units") == "km" else 1
        return scale * np.asarray(coord.variable.set_dims(sizes).values, float)

    def _transformer(self) -> Any:
        """The pyproj transformer from longitudes and latitudes to the projection's axes."""
        pyproj = require("pyproj", "xarray")
        crs = pyproj.CRS.from_cf(self.mapping)
        degrees = crs.source_crs if crs.is_derived else crs.geodetic_crs
        return pyproj.Transformer.from_crs(degrees, crs, always_xy=True)

    def stencils(self, latitude: Array, longitude: Array) -> Stencils:
        """The stencils of stations at these positions (s,), none of which may be NaN."""
        if self.north.dims != self.east.dims and self.north.ndim == self.east.ndim == 1:
            axes = [self._values(c, dict(c.sizes)) for c in (self.north, self.east)]
            if self.mapping is not None:
                longitude, latitude = self._transformer().transform(longitude, latitude)
            in_degrees = self.mapping is None or "rotated" in str(self.mapping["grid_mapping_name"])
            return _rectangular(axes[0], axes[1], latitude, longitude, in_degrees)
        points, stations = unit_vectors(*self.positions()), unit_vectors(latitude, longitude)
        known = np.flatnonzero(np.isfinite(points).all(1))
        tree = KDTree(points[known], balanced_tree=False, compact_nodes=False)
        if self.north.ndim == 2 and min(self.north.shape) > 1:
            found, weights = _curvilinear(
                points, self.north.shape, known[tree.query(stations)[1]], stations
            )
        else:
            near = tree.query(stations, [*range(1, min(_NEAREST, len(known)) + 1)])[1]
            found, weights = _unstructured(points, known[near], stations)
        return Stencils(found, weights, np.vecdot(points[found], stations[:, None]))


def _rectangular(north: Array, east: Array, y: Array, x: Array, in_degrees: bool) -> Stencils:
    """The stencils of stations at ``y`` and ``x`` (s,), on a grid that is two plain axes."""
    (rows, v), (columns, u) = _between(north, y, False), _between(east, x, in_degrees)
    points = rows[:, :, None] * len(east) + columns[:, None]
    weights = _bilinear(u, v)
    return Stencils(points.reshape(-1, 4), weights, weights)


def _bilinear(u: Array, v: Array) -> Array:
    """The weights (s, 4) of a cell's corners, at the shares ``u`` along a row and ``v`` across."""
    return np.stack([(1 - v) * (1 - u), (1 - v) * u, v * (1 - u), v * u], axis=-1)


def _between(axis: Array, wanted: Array, periodic: bool) -> tuple[Array, Array]:
    """The positions (s, 2) on an axis on each side of the wanted values, and the second's weight.

    The weight (s,) is NaN outside the axis. A ``periodic`` axis has longitudes in degrees.
    """
    order = np.argsort(axis % 360 if periodic else axis)
    values = (axis % 360 if periodic else axis)[order]
    # The circle is cut at its widest gap, which is closed again if the grid goes all the way round.
    if periodic:
        gaps = np.diff(values, append=values[0] + 360)
        first = int(gaps.argmax() + 1) % len(gaps)
        order, values = np.roll(order, -first), np.unwrap(np.roll(values, -first), period=360)
        values = values[0] + (values - values[0]) % 360
        if len(axis) > 2 and gaps.max() < 1.5 * np.median(gaps):
            order, values = np.r_[order, order[0]], np.r_[values, values[0] + 360]
        wanted = (wanted - values[0] + _EDGE) % 360 + values[0] - _EDGE
    low = (np.searchsorted(values, wanted, "right") - 1).clip(0, max(len(values) - 2, 0))
    high = np.minimum(low + 1, len(values) - 1)
    share = (wanted - values[low]) / np.where(high > low, values[high] - values[low], 1)
    inside = (share > -_EDGE) & (share < (high > low) + _EDGE)
    return order[np.c_[low, high]], np.where(inside, share.clip(0, 1), np.nan)


def _in_plane(points: Array, stations: Array) -> Array:
    """Unit vectors (s, ..., 3) projected to (s, ..., 2) in the tangent plane at each station.

    The station is the origin. Points on the far half of the earth become NaN.
    """
    helper = np.where(np.abs(stations[:, 2:]) < 0.9, [0, 0, 1], [1, 0, 0])
    east = np.cross(helper, stations)
    east /= np.linalg.norm(east, axis=1, keepdims=True)
    axes = np.stack([east, np.cross(stations, east), stations], axis=-1)
    local = np.einsum("s...i,sij->s...j", points, axes)
    return np.asarray(local[..., :2] / np.where(local[..., 2:] > 0, local[..., 2:], np.nan))


def _curvilinear(
    points: Array, shape: tuple[int, ...], nearest: Array, stations: Array
) -> tuple[Array, Array]:
    """The corners (s, 4) and weights (s, 4) of the cell that holds each station.

    The 16 cells around the ``nearest`` point (s,) are tried. Newton's method inverts the bilinear
    map of each, and the cell in which the station lies most centrally is taken.
    """
    row, column = np.divmod(nearest, shape[1])
    # In a skewed grid, the station's cell may be two cells away from its nearest point.
    offsets = np.mgrid[-2:2, -2:2].reshape(2, -1)
    rows = (row[:, None] + offsets[0]).clip(0, shape[0] - 2)
    columns = (column[:, None] + offsets[1]).clip(0, shape[1] - 2)
    cells = (rows * shape[1] + columns)[..., None] + [0, 1, shape[1], shape[1] + 1]
    a, b, c, d = np.moveaxis(_in_plane(points[cells], stations), 2, 0)
    u, v = np.full((2, *rows.shape, 1), 0.5)
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            along_u, along_v = (1 - v) * (b - a) + v * (d - c), (1 - u) * (c - a) + u * (d - b)
            residual = a + u * (b - a) + v * along_v
            area = _cross(along_u, along_v)
            u, v = u - _cross(residual, along_v) / area, v - _cross(along_u, residual) / area
    beyond = np.nan_to_num(np.maximum(np.abs(u - 0.5), np.abs(v - 0.5))[..., 0] - 0.5, nan=np.inf)
    best = np.arange(len(cells)), beyond.argmin(1)
    weights = _bilinear(u[best][:, 0].clip(0, 1), v[best][:, 0].clip(0, 1))
    return cells[best], np.where(beyond[best][:, None] < _EDGE, weights, np.nan)


def _cross(p: Array, q: Array) -> Array:
    return p[..., :1] * q[..., 1:] - p[..., 1:] * q[..., :1]


def _unstructured(points: Array, near: Array, stations: Array) -> tuple[Array, Array]:
    """The corners (s, 4) and weights (s, 4) of the Delaunay triangle that holds each station.

    ``near`` (s, k) has each station's nearest points, the nearest first. The fourth weight is 0.
    """
    found, weights = near[:, [0] * 4], np.full((len(near), 4), np.nan)
    for at, plane in enumerate(_in_plane(points[near], stations)):
        visible = np.flatnonzero(~np.isnan(plane[:, 0]))
        # The station is within a metre of its nearest point.
        if np.hypot(*plane[0]) < 1e-7:
            weights[at] = 1, 0, 0, 0
            continue
        try:
            triangles = Delaunay(plane[visible] / np.abs(plane[visible]).max())
        except (QhullError, ValueError):  # The points are too few, or lie on a line.
            continue
        if (number := int(triangles.find_simplex([0, 0], tol=_EDGE))) >= 0:
            corners = visible[triangles.simplices[number]]
            shares = np.linalg.solve(np.r_[plane[corners].T, [[1, 1, 1]]], [0, 0, 1]).clip(0)
            found[at, :3], weights[at] = near[at, corners], np.r_[shares / shares.sum(), 0]
    return found, weights
