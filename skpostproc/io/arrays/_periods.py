"""Periods from CF's bounds and cell methods (CF 1.8, sections 7.1 and 7.3)."""

import re
from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np

from ..._layout import (
    HOUR,
    ISSUE_NAMES,
    LEAD_NAMES,
    PERIOD,
    STATISTICS,
    Period,
    find,
    hours_in,
    lead_of,
    role_of,
)
from ..._support import Kind, kind_of
from ..._utils import note

if TYPE_CHECKING:
    from xarray import DataArray, Dataset, Variable

#: The names before a method, and the method.
_METHOD = re.compile(r"((?:\w+: *)+)(\w+)")
#: Periods of at least so many seconds are months or seasons, whose length varies.
_CALENDAR = 28 * 24 * HOUR


def with_periods(array: "DataArray", dataset: "Dataset") -> "DataArray":
    """``array`` with the period of each value, and dated by the end of that."""
    if PERIOD in array.coords:
        return array
    valid, lead = _valid_time(array), find(array, LEAD_NAMES)
    name = next((n for n in (lead, valid) if _bounds(array, dataset, n) is not None), None)
    if not (statistic := _statistic(array, bounded=name is not None)):
        return array
    # What is said here is carried as a period from now on, and would not follow its changes.
    array.attrs = {key: value for key, value in array.attrs.items() if key != "cell_methods"}
    if name is None or (bounds := _bounds(array, dataset, name)) is None:
        return array if lead else array.assign_coords({PERIOD: statistic})

    ends = set(bounds.dims) - set(array[name].dims)
    first, last = bounds.min(ends), bounds.max(ends)
    seconds, late = (_seconds(last - start, array[name]) for start in (first, array[name].variable))
    if (seconds >= _CALENDAR).all():
        return array
    if late.any():
        note("times-from-bounds", names=[str(array.name)])
        for own in {valid, lead} & set(array.coords):
            coord = array[own].variable.to_base_variable()
            moved = coord + _like(late if late.min() < late.max() else late.max(), array[own])
            array = array.assign_coords({own: (moved.dims, moved.values, coord.attrs)})
    texts = np.vectorize(lambda size: str(Period(statistic, int(size))) if size else "")(seconds)
    return array.assign_coords({PERIOD: (seconds.dims, texts)})


def _valid_time(array: "DataArray") -> Hashable:
    if "valid_time" in array.coords:
        return "valid_time"
    if "time" not in array.coords or (issue := find(array, ISSUE_NAMES)) == "time":
        return None
    lead = lead_of(array, signed=True)
    is_run = issue is None and lead is not None and not set(lead.dims) <= set(array["time"].dims)
    return None if is_run else "time"


def _bounds(array: "DataArray", dataset: "Dataset", name: Hashable) -> "Variable | None":
    if name not in array.coords:
        return None
    label = (array[name].encoding | array[name].attrs).get("bounds")
    if label not in dataset.variables or dataset[label].ndim != array[name].ndim + 1:
        return None
    bounds = dataset[label].variable
    return bounds.load() if (bounds.dtype.kind == "M") == (array[name].dtype.kind == "M") else None


def _statistic(array: "DataArray", bounded: bool) -> str:
    """That over time. Without a method, CF takes an amount within bounds for a sum."""
    text = re.sub(r"\(.*?\)", "", str(array.attrs.get("cell_methods", "")))
    methods = [
        method
        for names, method in _METHOD.findall(text)
        if any(role_of(n) in ("time", "valid_time", "lead_time") for n in names.split(":"))
    ]
    if methods:
        return methods[-1] if methods[-1] in STATISTICS else ""
    names = array.name, array.attrs.get("standard_name")
    is_rate = re.search(r"/ ?[shd]|[shdy]\W*-1", str(array.attrs.get("units")))
    return "sum" if bounded and Kind.PRECIPITATION in map(kind_of, names) and not is_rate else ""


def _seconds(span: "Variable", coord: "DataArray") -> "Variable":
    if span.dtype.kind == "m":
        return (span / np.timedelta64(1, "s")).round()
    return (span * hours_in(str(coord.attrs.get("units", "hours"))) * HOUR).round()


def _like(seconds: "Variable", coord: "DataArray") -> "Variable":
    """Seconds as what can be added to a coordinate."""
    if coord.dtype.kind in "Mm":
        return seconds.astype("timedelta64[s]")
    return seconds / (HOUR * hours_in(str(coord.attrs.get("units", "hours"))))
