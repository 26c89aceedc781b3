"""The roles of xarray's dimensions and coordinates, found by name and in any order."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np

from .roles import ISSUE_NAMES, LEAD_NAMES, MEMBER_NAMES, STATION_NAMES, Names, role_of
from .times import hours_in, is_calendar_unit, lead_hours, unit_in_name

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

#: A lead time in single precision may differ from valid time less issue time by this many hours.
_LEAD_TOLERANCE = 1e-3


def is_xarray(data: object) -> bool:
    return hasattr(data, "dims") and hasattr(data, "coords")


def is_chunked(data: object) -> bool:
    """Whether ``data`` is a DataArray of Dask chunks."""
    return is_xarray(data) and isinstance(getattr(data, "chunks", None), tuple)


def find(data: "DataArray | Dataset", names: Names) -> Hashable:
    """The dimension, or else coordinate, that has one of ``names`` as its (standard) name."""
    labels = (*data.dims, *data.coords)
    for name in labels:
        if name in names.first or _standard_name(data, name) in names.first:
            return name
    return next((n for n in labels if role_of(n) == names.role and _fits(data, n, names)), None)


def _standard_name(data: "DataArray | Dataset", name: Hashable) -> str:
    return str(data[name].attrs.get("standard_name")) if name in data.coords else ""


def _fits(data: "DataArray | Dataset", name: Hashable, names: Names) -> bool:
    """Whether the values under a less usual name are of the kind that the role needs."""
    if names is MEMBER_NAMES:
        return name in data.dims
    label = data[name]
    if names is ISSUE_NAMES:
        return label.dtype.kind == "M" or (label.dtype.kind == "O" and name in names)
    units = str(label.attrs.get("units", ""))
    timed = label.dtype.kind == "m" or is_calendar_unit(units) or hours_in(units) > 0
    return timed or name in names


def is_station_id(array: "DataArray") -> bool:
    return array.name in STATION_NAMES or str(array.attrs.get("cf_role")) == "timeseries_id"


def station_ids(data: "DataArray", dim: Hashable) -> "DataArray | None":
    """The coordinate that identifies the stations along ``dim``, if there is one."""
    found = [c for c in data.coords.values() if c.dims == (dim,) and is_station_id(c)]
    ranks: dict[Hashable, int] = {name: at for at, name in enumerate(STATION_NAMES.first)}
    found.sort(key=lambda c: -1 if "cf_role" in c.attrs else ranks.get(c.name, len(ranks)))
    # A coordinate that only counts 0, 1, 2, ... is the last resort.
    found.sort(key=lambda c: c.name == dim and np.array_equal(c, range(c.size)))
    return next((ids for ids in found if ids.to_index().is_unique), None)


def lead_of(data: "DataArray", *, signed: bool = False) -> "DataArray | None":
    """The lead times in hours as a DataArray, if ``data`` has any; negative only if ``signed``."""
    issue = find(data, ISSUE_NAMES)
    valid = next((v for v in ("valid_time", "time") if v in data.coords), None)
    issue = "time" if issue is None and valid == "valid_time" else issue
    apart = None
    if valid is not None and issue != valid and issue in data.coords:
        if (data[valid].dtype.kind == "M") != (data[issue].dtype.kind == "M"):
            raise ValueError(
                f"Only one of {valid!r} and {issue!r} holds dates. Give the other its units, as "
                "in 'hours since 2000-01-01', or drop it."
            )
        apart = data[valid] - data[issue]
        apart = apart.copy(data=lead_hours(apart.values, signed=signed))
    if (name := find(data, LEAD_NAMES)) not in data.coords:
        return apart
    units = _lead_units(data[name])
    if apart is not None and is_calendar_unit(units):
        return apart
    lead = data[name].copy(data=lead_hours(data[name].values, units, signed=signed))
    if apart is not None and (abs(apart - lead) > _LEAD_TOLERANCE).any():
        raise ValueError(
            f"{name!r}, in hours, is not {valid!r} less {issue!r}. Give it its units, or drop "
            "the coordinate that is wrong."
        )
    return lead


def _lead_units(lead: "DataArray") -> str:
    stated, named = str(lead.attrs.get("units", "")), unit_in_name(lead.name)
    if stated and named and lead.dtype.kind != "m" and hours_in(stated) != hours_in(named):
        raise ValueError(
            f"{lead.name!r} has the units {stated!r}, which contradict its name. Correct them, "
            "or call it 'lead_time'."
        )
    return stated or named or "hours"


def is_cf_valid_time(data: "DataArray") -> bool:
    """Whether ``time`` is the valid time by CF's standard names, beside a forecast period."""
    lead = find(data, LEAD_NAMES)
    return (
        _standard_name(data, "time") == "time"
        and "valid_time" not in data.coords
        and find(data, ISSUE_NAMES) is None
        and lead in data.coords
        and "forecast_period" in (lead, _standard_name(data, lead))
        and not counts_from_time(data[lead])
    )


def counts_from_time(lead: "DataArray") -> bool:
    """Whether the units say that ``time`` is the issue time, as in CSIRO's convention."""
    return str(lead.attrs.get("units")).strip().endswith("since time")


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
