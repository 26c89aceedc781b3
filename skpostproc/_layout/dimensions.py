"""The roles of xarray's dimensions and coordinates, found by name and in any order."""

from collections.abc import Collection, Hashable
from typing import TYPE_CHECKING

import numpy as np

from .times import LEAD_NAMES, lead_hours

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

MEMBER_NAMES = ("member", "number", "realization", "ensemble_member", "ens", "quantile")
ISSUE_NAMES = ("forecast_reference_time", "init", "init_time", "issue_time", "reftime")
_STATION_IDS = ("station_id", "wmo_id", "site_id", "station", "site", "station_name", "name")


def is_xarray(data: object) -> bool:
    return hasattr(data, "dims") and hasattr(data, "coords")


def find(data: "DataArray | Dataset", names: Collection[str]) -> Hashable:
    """The dimension, or else coordinate, that has one of ``names`` as its (standard) name."""
    for name in (*data.dims, *data.coords):
        if name in names or data[name].attrs.get("standard_name") in names:
            return name
    return None


def is_station_id(array: "DataArray") -> bool:
    return array.name in _STATION_IDS or array.attrs.get("cf_role") == "timeseries_id"


def station_ids(data: "DataArray", dim: Hashable) -> "DataArray | None":
    """The coordinate that identifies the stations along ``dim``, if there is one."""
    found = [c for c in data.coords.values() if c.dims == (dim,) and is_station_id(c)]
    found.sort(key=lambda c: _STATION_IDS.index(c.name) if "cf_role" not in c.attrs else -1)
    found.sort(key=lambda c: c.name == dim and np.array_equal(c, range(c.size)))  # a mere count
    return next((ids for ids in found if ids.to_index().is_unique), None)


def lead_of(data: "DataArray") -> "DataArray | None":
    """The lead times in hours as a DataArray, if ``data`` has any."""
    issue = find(data, ISSUE_NAMES)
    valid = next((v for v in ("valid_time", "time") if v in data.coords), None)
    issue = "time" if issue is None and valid == "valid_time" else issue
    apart = None
    if valid is not None and issue != valid and issue in data.coords:
        apart = data[valid] - data[issue]
        apart = apart.copy(data=lead_hours(apart.values))
    if (name := find(data, LEAD_NAMES)) not in data.coords:
        return apart
    lead = data[name].copy(
        data=lead_hours(data[name].values, data[name].attrs.get("units", "hours"))
    )
    if apart is not None and (abs(apart - lead) > 1e-3).any():
        raise ValueError(
            f"{name!r}, in hours, is not {valid!r} less {issue!r}. Give it its units, or drop "
            "the coordinate that is wrong."
        )
    return lead


def with_case_dim(data: "DataArray", name: str) -> "tuple[DataArray, Hashable]":
    """``data`` and its dimension of cases; a single time becomes a dimension of length 1."""
    if hasattr(data, "data_vars"):
        raise ValueError(
            f"{name} is a Dataset, but a DataArray is needed. Select a variable, or stack them "
            "with .to_dataarray('variable')."
        )
    issue = find(data, ISSUE_NAMES)
    if issue is not None and data[issue].ndim == 0 and lead_of(data) is not None:
        return data.expand_dims(issue), issue
    candidates = [
        c for c in (issue, "time", "valid_time", "case") if c in (*data.dims, *data.coords)
    ]
    for candidate in sorted(candidates, key=lambda c: data[c].ndim != 1 or c == "valid_time"):
        if data[candidate].ndim == 1:
            return data, data[candidate].dims[0]
        if data[candidate].ndim == 0:
            return data.expand_dims(candidate), candidate
    raise ValueError(
        f"{name} has the dimensions {data.dims}, but one must be 'time', 'init' or "
        "'forecast_reference_time'. Name it with skpostproc.io.align(X, y, time=...)."
    )
