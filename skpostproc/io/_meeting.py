"""Where forecasts meet observations: the same places, periods and times."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._layout import (
    describe,
    is_chunked,
    is_xarray,
    observations,
    respelled,
    unpack,
)
from .._matching import Extraction, positions_of, snapped, with_matching_periods
from .._support import note_impossible
from .._utils import Data, require
from ._join import field_frame
from .arrays import align, read_constant
from .tables import unobserved

#: The usual names of the fields that an extraction may be given.
CONSTANTS = {
    "orography": ("orog", "orography", "surface_altitude", "altitude", "h", "HSURF", "z"),
    "land_mask": ("lsm", "land_binary_mask", "land_area_fraction", "land", "FR_LAND"),
}


def constant(roles: Mapping[str, Any], name: str) -> Data:
    return None if roles.get(name) is None else read_constant(roles[name], CONSTANTS[name])


def extraction_for(
    stations: pd.DataFrame, roles: Mapping[str, Any], before: Extraction | None
) -> Extraction | None:
    """How any grid is to be brought to these stations: as ``before``, unless the roles differ."""
    if not {"latitude", "longitude"} <= set(stations) or stations.index.has_duplicates:
        return before
    table = positions_of(stations)
    if before is not None:
        table = table.set_axis(respelled(table.index, before.stations.index))
        table = table.combine_first(before.stations)
    told: dict[str, Any] = {
        "method": roles.get("interpolation"),
        "lapse_rate": roles.get("lapse_rate"),
    }
    told |= {name: constant(roles, name) for name in CONSTANTS}
    told = {name: value for name, value in told.items() if value is not None}
    return replace(before or Extraction(table), stations=table, **told)


def lined_up(
    X: Data, given: list[Data], own: list[Data], tolerance: str | None
) -> tuple[Data, Data]:
    """``X`` with time first, and at each of its values the first observation that there is."""
    given = [snapped(_of_forecast(y, X), tolerance, describe(X)) for y in given]
    if given or own:
        X = with_matching_periods(X, given[0] if given else _on_margins(own[0], X, len(own) == 1))
    X, y = align(X, given[0] if given else _unobserved(X))
    layout = describe(X)
    for part in own:
        values, more = (
            observations(one, layout, lazy=True) for one in (y, _on_margins(part, X, len(own) == 1))
        )
        y = layout.wrap(np.where(np.isnan(values), more, values))
    note_impossible(observations(y, layout, lazy=True), layout)
    return X, y


def _unobserved(X: Data) -> Data:
    """Observations that are all missing. Those of lazy forecasts take no memory either."""
    if not is_chunked(X):
        return unobserved(X)
    ensemble = unpack(X, borrow=True, lazy=True)
    nothing = require("dask.array", "dask").full_like(ensemble.members[..., 0], np.nan)
    return ensemble.layout.wrap(nothing)


def _on_margins(y: Data, X: Data, alone: bool) -> Data:
    """One source's own observations over the runs and margins of all sources."""
    if is_xarray(y) and is_xarray(X) and (alone or y.dims == X.dims[:-1]):
        return y.reindex({dim: X.indexes[dim] for dim in y.indexes.keys() & X.indexes.keys()})
    y, like = field_frame(y), unobserved(X)
    if y.index.equals(like.index) and y.columns.equals(like.columns):
        return y
    columns = respelled(y.columns, like.columns)
    labels = like.columns.to_frame()[list(columns.names)]
    wanted = pd.MultiIndex.from_frame(labels) if columns.nlevels > 1 else labels.iloc[:, 0]
    return (
        y.set_axis(columns, axis=1)
        .reindex(like.index, columns=wanted)
        .set_axis(like.columns, axis=1)
    )


def _of_forecast(y: Data, X: Data) -> Data:
    """Of several observed variables, the one after which a ``DataArray`` is named."""
    if not is_xarray(X) or "variable" in X.dims:
        return y
    if "variable" not in (y.dims if is_xarray(y) else getattr(y, "columns", y.index).names):
        return y
    wanted = pd.Index([X.name], name="variable")
    if is_xarray(y):
        known = respelled(y.get_index("variable"), wanted) == X.name
        return y.isel(variable=known) if known.any() else y
    known = respelled(y.columns, wanted).get_level_values("variable") == X.name
    return y.loc[:, known] if known.any() else y
