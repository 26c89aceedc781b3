"""Forecasting a map with a model of stations, by treating grid points as unobserved stations."""

from collections.abc import Callable
from functools import partial
from math import prod
from typing import Any

import numpy as np

from .._layout import PREDICTOR, Ensemble, Forecast, Margins, XarrayContainer, is_chunked, unpack
from .._utils import Array, Data, collect, lazy, require
from ..distributions import Chunked, Distribution, Patchwork
from .extraction import HEIGHT_DIFFERENCE, altitude_in, is_grid, on_grid, per_metre
from .stencils import Horizontal

#: The number of margins that are forecast at once, which bounds the memory.
_BLOCK = 2**15


def is_map(X: Data, trained: Margins) -> bool:
    """Whether ``X`` is a grid while the ``trained`` margins are stations."""
    if trained.labels is None or "station" not in trained.labels.names:
        return False
    if isinstance(X, Forecast):
        container = X.ensemble.layout.container
        return isinstance(container, XarrayContainer) and is_grid(container.coords)
    return is_grid(X)


def with_orography(X: Data, orography: Data) -> Data:
    """The grid ``X`` with the terrain's height in metres as its coordinate ``altitude``."""
    grid = Horizontal.of(X)
    assert grid is not None
    heights = on_grid(orography, grid, "orography") / per_metre(orography)
    return X.assign_coords(altitude=(grid.dims, heights.reshape([X.sizes[d] for d in grid.dims])))


def mapped(X: Data, forecast: Callable[[Data], Distribution]) -> tuple[Distribution, Ensemble]:
    """The distributions at all points of a grid, and the grid unpacked in the same order.

    ``forecast`` gives the distributions for an array of stations, and is called on blocks of grid
    points. The result is lazy if ``X`` is.
    """
    grid = Horizontal.of(X)
    assert grid is not None
    case = [dim for dim in ("time", "valid_time") if dim in X.dims][:1]
    # With the grid's dimensions first, the margins of each point are consecutive.
    X = X.transpose(*case, *grid.dims, ...)
    places = {dim: X.sizes[dim] for dim in grid.dims}
    per_place = len(unpack(X.isel(dict.fromkeys(places, slice(1))), lazy=True).layout.margins)
    if is_chunked(X):
        room, sizes = max(_BLOCK // per_place, 1), {}
        for dim in reversed(places):
            sizes[dim], room = min(places[dim], room), max(room // places[dim], 1)
        X = X.chunk(dict.fromkeys(X.dims, -1) | sizes)
    ensemble, n_places = unpack(X, lazy=True), prod(places.values())
    n, step = len(ensemble), max(_BLOCK // per_place, 1) * per_place
    columns = [
        slice(at, min(at + step, n_places * per_place))
        for at in range(0, n_places * per_place, step)
    ]
    columns = lazy.strips(ensemble.members) if is_chunked(X) else columns

    latitude, longitude = grid.positions()
    positions = {"latitude": latitude, "longitude": longitude}
    if (terrain := altitude_in(X, grid)) is not None:
        positions["altitude"] = on_grid(terrain, grid, "orography") / per_metre(terrain)
    outline = X.isel(dict.fromkeys(places, 0), drop=True).coords.to_dataset()
    outline = outline.drop_vars(
        [name for name in outline.coords if str(name).startswith(PREDICTOR)]
    )
    like = ensemble.layout.container
    dims = [like.case, "station", *(d for d in like.margin_dims if d not in places), like.member]  # type: ignore[attr-defined]
    shape = [X.sizes.get(dim, 1) for dim in dims[2:-1]]
    arrays = [lazy.cut(a, columns) for a in (ensemble.members, *ensemble.predictors.values())]
    block = partial(
        _forecast_block,
        forecast,
        outline,
        dims,
        shape,
        X.name,
        X.attrs,
        [*map(str, ensemble.predictors)],
    )
    tasks: list[tuple[Any, ...]] = [
        (
            {k: v[part.start // per_place : part.stop // per_place] for k, v in positions.items()},
            *own,
        )
        for part, *own in zip(columns, *arrays, strict=True)
    ]
    if is_chunked(X):
        return Chunked(tuple(lazy.later(block, *task) for task in tasks), columns, n), ensemble
    placed = [
        (np.arange(n), np.r_[part], block(*task)) for part, task in zip(columns, tasks, strict=True)
    ]
    return Patchwork.join((n, n_places * per_place), placed), ensemble


def _forecast_block(
    forecast: Callable[[Data], Distribution],
    outline: Data,
    dims: list[str],
    shape: list[int],
    name: str,
    attrs: dict[str, object],
    predictors: list[str],
    positions: dict[str, Array],
    members: Array,
    *values: Array,
) -> Distribution:
    """Forecast one block of grid points, after labelling them as stations on the model's terrain.

    ``members`` has the shape (n, d, m), and ``values`` has an array (n, d) for each of the
    ``predictors``. ``dims`` are the dimensions of the labelled array, ``shape`` has the sizes of
    those between the station and the member, and ``outline`` has the coordinates that do not depend
    on the place.
    """
    size = len(positions["latitude"])
    whole = len(members), size, *shape
    coords = {name: ("station", own) for name, own in positions.items()}
    coords["station"] = "station", np.char.add("grid point ", np.arange(size).astype(str))
    coords[PREDICTOR + HEIGHT_DIFFERENCE] = "station", np.zeros(size)
    for label, own in zip(predictors, values, strict=True):
        coords[f"{PREDICTOR}{label}"] = dims[:-1], own.reshape(whole)  # type: ignore[assignment]
    X = require("xarray", "xarray").DataArray(members.reshape(*whole, -1), None, dims, name, attrs)
    scalars = {k: c.variable for k, c in outline.coords.items() if k not in coords}
    for dim in set(dims) & {k for k, c in scalars.items() if not c.ndim}:
        scalars[dim] = scalars[dim].set_dims(dim)
    # The notes are discarded: they would report that the points are new and unobserved.
    with collect():
        return forecast(X.assign_coords(scalars | coords))
