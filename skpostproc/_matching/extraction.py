"""Interpolating a grid to stations, and correcting temperatures for their altitude.

In the shapes here, s is the number of stations. ``stencils`` finds the grid points around them.
"""

import re
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._layout import (
    FILL_VALUES,
    PREDICTOR,
    folded,
    is_chunked,
    is_xarray,
    position_name,
    station_ids,
)
from .._support import Kind, kind_of
from .._utils import Array, Data, check_choice, check_number, listing, note, summary
from .reading import with_reading
from .stencils import Horizontal, Stencils

if TYPE_CHECKING:
    from xarray import DataArray

#: The predictor that holds a station's altitude less that of the model's terrain.
HEIGHT_DIFFERENCE = "height_difference"
#: The names of air temperatures, matched whole. The lapse rate does not apply to the dew point or
#: to the temperature of the sea.
_TEMPERATURE = re.compile(
    r"(\d+m?|min\w*|max\w*|air|screen)?_?(t|tmp|temp|temperature)_?(\d+m?(_?above_?ground)?|min|max|_at_\w+)?"
    r"|tas(min|max)?|m[nx]2t\d*"
)
_GRAVITY = 9.80665
NO_POSITIONS = (
    "A grid can be brought to stations only with their positions. Give a table of stations with "
    "the columns latitude and longitude (stations, --stations)."
)
#: A function that reads some points of one field. It takes the field's position along each other
#: dimension, and the points' positions (k,) along each dimension of the grid.
PointReader = Callable[[dict[Hashable, int], dict[Hashable, Array]], Array]


def extract_stations(
    X: Data,
    stations: pd.DataFrame,
    *,
    method: str = "linear",
    orography: Data = None,
    lapse_rate: float | None = -0.0065,
    land_mask: Data = None,
) -> Data:
    """Interpolate a grid to stations.

    The grid may be regular, projected, curvilinear or unstructured, with either convention of
    longitude. Directions are interpolated as unit vectors, and grid points that are NaN are left
    out. Only one field, or one chunk of lazy data, is in memory at a time.

    Parameters
    ----------
    X : DataArray of shape (..., *grid, ...)
        With latitudes and longitudes, or with a CF projection among its coordinates.
    stations : DataFrame
        Indexed by station or with such a column, and with ``latitude``, ``longitude`` and perhaps
        ``altitude`` in metres. A station outside the grid gets NaN, and is named in a warning.
    method : {"linear", "nearest"}, default="linear"
        Linear is bilinear in the grid's cell, or in a Delaunay triangle of an unstructured grid.
    orography : DataArray of shape (*grid), optional
        The model's terrain in metres, or its geopotential; by default any altitude among the
        coordinates of ``X``. A station's height above it becomes the predictor
        ``height_difference``.
    lapse_rate : float or None, default=-0.0065
        Air temperatures are corrected by this many kelvins for each metre of the height
        difference. None turns the correction off.
    land_mask : DataArray of shape (*grid), optional
        The share of land. Grid points that are mostly sea are left out, unless all the points
        around a station are sea.

    Returns
    -------
    DataArray of shape (..., n_stations, ...)
        With a dimension ``station`` in place of the grid's, and the stations' positions.

    Examples
    --------
    >>> import pandas as pd, xarray as xr
    >>> from skpostproc import extract_stations
    >>> grid = xr.DataArray([[0.0, 2.0], [4.0, 6.0]], {"latitude": [50, 51], "longitude": [359, 0]})
    >>> stations = pd.DataFrame({"latitude": [50.5], "longitude": [-0.5]}, ["Brighton"])
    >>> extract_stations(grid, stations).values
    array([3.])
    """
    if not is_xarray(X) or hasattr(X, "data_vars"):
        raise TypeError(
            f"X is a {type(X).__name__}, but a DataArray is needed. For files or a Dataset, give "
            "io.read the stations."
        )
    with summary():
        extraction = Extraction(positions_of(stations), method, lapse_rate, orography, land_mask)
        return extraction.finished(extraction.applied(X))


def is_grid(X: Data) -> bool:
    """Whether ``X`` is an array whose places have positions, but are not stations with ids."""
    if not is_xarray(X) or "station" in X.dims:
        return False
    if any(station_ids(X, dim) is not None for dim in X.dims):
        return False
    return Horizontal.of(X) is not None


def positions_of(stations: pd.DataFrame) -> pd.DataFrame:
    """The latitude, longitude and altitude of each station, and any known height difference."""
    if not isinstance(stations, pd.DataFrame):
        raise TypeError(f"stations is a {type(stations).__name__}, but a data frame is needed.")
    table = stations.set_index("station") if "station" in stations else stations
    table = table.rename(columns=lambda name: position_name(name) or name).rename_axis("station")
    if not {"latitude", "longitude"} <= set(table):
        raise ValueError(NO_POSITIONS)
    if table.index.has_duplicates:
        twice = listing(table.index[table.index.duplicated()])
        raise ValueError(f"The stations {twice} have several rows: keep one of each.")
    table = table.reindex(columns=["latitude", "longitude", "altitude", HEIGHT_DIFFERENCE])
    if (table["latitude"].astype(float).abs() > 90).any():
        raise ValueError("A latitude lies beyond ±90: give degrees, and check the columns' order.")
    return table.astype(float).mask(table.isin(FILL_VALUES))


@dataclass
class Extraction:
    """The stations and the settings with which grids are interpolated.

    Call ``applied`` on each array or file, and then ``finished`` once on the joined result. The
    stencils of each grid are computed once and kept.
    """

    #: As from :func:`positions_of`.
    stations: pd.DataFrame
    method: str = "linear"
    lapse_rate: float | None = -0.0065
    orography: Data = None
    land_mask: Data = None
    #: Whether a saved model was trained with a land mask, so that a grid without one is refused.
    needs_mask: bool = False
    _stencils: dict[object, Stencils] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_choice("method", self.method, ("linear", "nearest"))
        if self.lapse_rate is not None and abs(check_number("lapse_rate", self.lapse_rate)) > 0.1:
            raise ValueError(f"lapse_rate is in K/m, as -0.0065 is; got {self.lapse_rate}.")

    @property
    def was_applied(self) -> bool:
        return bool(self._stencils)

    def applied(self, X: "DataArray", read_points: PointReader | None = None) -> "DataArray":
        """``X`` and its predictors interpolated to the stations, without the lapse rate.

        ``read_points``, if given, reads the values in place of ``X``. Without an orography, any
        altitude among the coordinates of ``X`` is kept as this extraction's.
        """
        if (grid := Horizontal.of(X)) is None:
            raise ValueError(
                f"X has the coordinates {listing(X.coords)}, but a grid needs latitudes and "
                "longitudes, or the axes of a CF projection."
            )
        if self.needs_mask and self.land_mask is None:
            raise ValueError(
                "The model was trained with a land mask, and needs it for each grid: give "
                "--land-mask, or pass the grid through extract_stations."
            )
        stencils = self._stencils_for(grid)
        if self.orography is None and (own := altitude_in(X, grid)) is not None:
            self.orography = own
        result = self._interpolated(X, grid, stencils, read_points)
        for name, coord in X.coords.items():
            if str(name).startswith(PREDICTOR) and set(grid.dims) <= set(coord.dims):
                result.coords[name] = self._interpolated(coord, grid, stencils, None).variable
        return result

    def finished(self, X: "DataArray") -> "DataArray":
        """Interpolated values with the stations' positions, and temperatures at their altitudes.

        The settings are recorded in the ``attrs``, for :meth:`remembered`.
        """
        table = self.stations.copy()
        if self.orography is not None:
            table[HEIGHT_DIFFERENCE] = table["altitude"] - self._terrain()
            unknown = table.index[table["altitude"].isna()]
            note("altitudes-unknown", len(unknown), map(str, unknown))
        known = table.dropna(axis=1, how="all").reindex(X.get_index("station"))
        labels = {HEIGHT_DIFFERENCE: PREDICTOR + HEIGHT_DIFFERENCE}
        X = X.assign_coords({labels.get(n, n): ("station", v.to_numpy()) for n, v in known.items()})
        if HEIGHT_DIFFERENCE in known and self.lapse_rate:
            height = X[PREDICTOR + HEIGHT_DIFFERENCE].variable.fillna(0)
            shift = self.lapse_rate * height * _by_variable(X, _degrees_per_kelvin)
            X = X.copy(data=(X.variable + shift).astype(X.dtype).transpose(*X.dims).data)
        settings = {"method": self.method, "lapse_rate": self.lapse_rate}
        settings |= {"stations": table.to_dict("split"), "masked": self.land_mask is not None}
        return with_reading(X, extraction=settings)

    @classmethod
    def remembered(cls, settings: dict[str, Any], land_mask: Data) -> "Extraction":
        """The extraction of a saved model, from the ``settings`` that :meth:`finished` recorded.

        It needs no orography, because the stations' height differences are among the settings.
        """
        table = pd.DataFrame(**settings["stations"]).astype(float).rename_axis("station")
        return cls(
            table, settings["method"], settings["lapse_rate"], None, land_mask, settings["masked"]
        )

    def _stencils_for(self, grid: Horizontal) -> Stencils:
        if (key := grid.key()) not in self._stencils:
            self._stencils[key] = self._build_stencils(grid)
            outside = np.isnan(self._stencils[key].weights[:, 0])
            if outside.all():
                raise ValueError(
                    f"No station lies within the grid (the first is {self.stations.index[0]}). "
                    "Check the latitudes and longitudes."
                )
            note("stations-outside", outside.sum(), map(str, self.stations.index[outside]))
        return self._stencils[key]

    def _build_stencils(self, grid: Horizontal) -> Stencils:
        """The stencils with weights for the chosen method, and without sea points.

        The weights need not sum to 1. A station that has no usable weight takes its nearest point.
        """
        latitude, longitude = self.stations[["latitude", "longitude"]].to_numpy().T
        points, weights, nearness = grid.stencils(*np.nan_to_num([latitude, longitude]))
        outside = np.isnan(weights[:, 0] + latitude + longitude)
        usable = np.ones(points.shape, bool)
        if self.land_mask is not None:
            land = on_grid(self.land_mask, grid, "land_mask")[points]
            land = land >= (50 if self.land_mask.attrs.get("units") == "%" else 0.5)
            usable = land | ~land.any(1, keepdims=True)
        nearest = np.arange(4) == np.where(usable, np.nan_to_num(nearness), -1).argmax(1)[:, None]
        weights = np.nan_to_num(weights) * usable
        linear = (self.method == "linear") & weights.any(1, keepdims=True)
        weights = np.where(outside[:, None], np.nan, np.where(linear, weights, nearest))
        return Stencils(points, weights, nearness)

    def _terrain(self) -> Array:
        """The model's terrain height (s,) in metres, interpolated like the forecasts."""
        if (grid := Horizontal.of(self.orography)) is None:
            raise ValueError("The orography needs the latitudes and longitudes of its grid.")
        stencils, heights = self._stencils_for(grid), on_grid(self.orography, grid, "orography")
        return _weighted_mean(heights[stencils.points], stencils.weights, 0.0) / per_metre(
            self.orography
        )

    def _interpolated(
        self, X: "DataArray", grid: Horizontal, stencils: Stencils, read_points: PointReader | None
    ) -> "DataArray":
        """``X`` with a dimension ``station`` in place of the grid's, in memory."""
        others = [dim for dim in X.dims if dim not in grid.dims]
        variable, shape = X.variable.transpose(*others, *grid.dims), [X.sizes[d] for d in others]
        circle = (
            _by_variable(X, _full_circle).set_dims(dict(zip(others, shape, strict=True))).values
        )
        at = np.unravel_index(stencils.points.ravel(), variable.shape[len(others) :])
        if read_points is None and is_chunked(X):
            corners = np.moveaxis(variable.data.vindex[(slice(None),) * len(others) + at], 0, -1)
            corners = corners.compute().reshape(*shape, *stencils.points.shape)
            values = _weighted_mean(corners, stencils.weights, circle[..., None, None])
        else:
            values = np.empty((*shape, len(self.stations)), np.result_type(X.dtype, np.float32))
            for index in np.ndindex(*shape):
                where = dict(zip(others, index, strict=True))
                points = dict(zip(grid.dims, at, strict=True))
                own = read_points(where, points) if read_points else variable[index].values[at]
                values[index] = _weighted_mean(own.reshape(-1, 4), stencils.weights, circle[index])
        coords = {
            name: coord.variable
            for name, coord in X.coords.items()
            if not set(coord.dims) & set(grid.dims) and "grid_mapping_name" not in coord.attrs
        }
        coords["station"] = "station", self.stations.index.to_numpy()  # type: ignore[assignment]
        attrs = {key: value for key, value in X.attrs.items() if key != "grid_mapping"}
        result = type(X)(values, coords, [*others, "station"], X.name, attrs)
        order = dict.fromkeys("station" if dim in grid.dims else dim for dim in X.dims)
        return result.transpose(*order)


def per_metre(orography: "DataArray") -> float:
    """The number of an orography's units in one metre. A geopotential is told by its units."""
    units = str(orography.attrs.get("units", "m"))
    return _GRAVITY if re.search(r"s\W*-?2", units) else {"km": 1e-3, "ft": 3.28084}.get(units, 1.0)


def _weighted_mean(corners: Array, weights: Array, circle: Array | float) -> Array:
    """The weighted means (..., s) of the ``corners`` (..., s, 4) that are not NaN.

    Where ``circle`` is positive, the values are directions with that full circle, such as 360, and
    are averaged as unit vectors.
    """
    weights = np.where(np.isnan(corners), 0, weights)
    total, corners = weights.sum(-1, keepdims=True), np.nan_to_num(corners)
    weights = weights / np.where(total > 0, total, np.nan)
    means = (weights * corners).sum(-1, keepdims=True)
    if np.any(circle):
        size = np.where(np.asarray(circle) > 0, circle, 1)
        vector = (weights * np.exp(2j * np.pi * corners / size)).sum(-1, keepdims=True)
        means = np.where(
            np.asarray(circle) > 0, np.angle(vector) * size / (2 * np.pi) % size, means
        )
    return np.asarray(means[..., 0])


def _by_variable(X: "DataArray", function: Callable[[list[str], str], float]) -> Any:
    """An xarray ``Variable`` with ``function(names, units)`` for each variable of ``X``."""
    kind, units = type(X.variable.to_base_variable()), str(X.attrs.get("units", ""))
    if "variable" not in X.dims:
        names = [X.attrs.get("standard_name"), X.name, *np.ravel(X.coords.get("variable", []))]
        own = str(X["units"].values) if "units" in X.coords else ""
        return kind((), function([str(name) for name in names if name], units or own))
    each = np.broadcast_to(X.coords.get("units", units), X.sizes["variable"])
    pairs = zip(X.get_index("variable"), each, strict=True)
    return kind("variable", [function([str(name)], str(own)) for name, own in pairs])


def _full_circle(names: list[str], units: str) -> float:
    """The size of a full circle if the variable is a direction, and otherwise 0."""
    if not any(kind_of(name) is Kind.DIRECTION for name in names):
        return 0.0
    return 2 * np.pi if units.startswith("rad") else 360.0


def _degrees_per_kelvin(names: list[str], units: str) -> float:
    """The variable's degrees in one kelvin if it is an air temperature, and otherwise 0."""
    if not any(_TEMPERATURE.fullmatch(folded(name).replace(" ", "_")) for name in names):
        return 0.0
    return 1.8 if re.fullmatch(r"(°|deg\w*?_?)?f(ahrenheit)?", units.casefold()) else 1.0


def altitude_in(X: "DataArray", grid: Horizontal) -> "DataArray | None":
    """The coordinate of ``X`` that holds the terrain's height at each grid point, if any."""
    for name, coord in X.coords.items():
        named = name in ("orography", "orog") or "altitude" in map(
            position_name, (name, coord.attrs.get("standard_name"))
        )
        if named and set(coord.dims) == set(grid.dims):
            return coord
    return None


def on_grid(field: "DataArray", grid: Horizontal, name: str) -> Array:
    """The flattened values of a constant field, in the order of the grid's points.

    A field on a larger regular grid is cut to fit. ``name`` is what errors call the field.
    """
    if not is_xarray(field) or not set(grid.dims) <= set(field.dims):
        raise ValueError(f"{name} must be a DataArray with the grid's dimensions, {grid.dims}.")
    field = field.isel({dim: 0 for dim in field.dims if dim not in grid.dims})
    for coord in (grid.north, grid.east):
        if coord.name in field.indexes:
            given, wanted = field.indexes[coord.name].to_numpy(float), coord.values.astype(float)
            apart = np.abs(given - wanted[:, None])
            apart = np.minimum(apart % 360, -apart % 360) if grid.mapping is None else apart
            if (apart.min(1) > 1e-4 * np.maximum(np.abs(wanted), 1)).any():
                raise ValueError(
                    f"{name} lacks points of the grid: give it on the forecasts' grid."
                )
            field = field.isel({coord.name: apart.argmin(1)})
    if any(field.sizes[dim] != {**grid.north.sizes, **grid.east.sizes}[dim] for dim in grid.dims):
        raise ValueError(f"{name} has another size than the grid: give it on the forecasts' grid.")
    return np.asarray(field.transpose(*grid.dims).values, float).ravel()
