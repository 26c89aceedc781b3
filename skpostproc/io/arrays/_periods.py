"""Reading the periods of values, such as ``"6h sum"``, from CF's bounds and cell methods.

See CF 1.8, sections 7.1 and 7.3.
"""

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

#: One entry of ``cell_methods``, such as ``lat: lon: mean``: the dimensions, and the method.
_METHOD = re.compile(r"((?:\w+: *)+)(\w+)")
#: Periods of this many seconds or more are months or seasons. Their length varies, so they are not
#: carried as periods.
_SHORTEST_MONTH = 28 * 24 * HOUR


def with_periods(array: "DataArray", dataset: "Dataset") -> "DataArray":
    """``array`` with a coordinate of its periods, and with its times moved to their ends.

    The bounds are looked up in ``dataset``, because a ``DataArray`` cannot carry them.
    """
    if PERIOD in array.coords:
        return array
    valid, lead = _valid_time(array), find(array, LEAD_NAMES)
    name = next((n for n in (lead, valid) if _bounds(array, dataset, n) is not None), None)
    if not (statistic := _statistic(array, bounded=name is not None)):
        return array
    # The coordinate of periods replaces this attribute, which would go stale if they were changed.
    array.attrs = {key: value for key, value in array.attrs.items() if key != "cell_methods"}
    if name is None or (bounds := _bounds(array, dataset, name)) is None:
        return array if lead else array.assign_coords({PERIOD: statistic})

    ends = set(bounds.dims) - set(array[name].dims)
    first, last = bounds.min(ends), bounds.max(ends)
    # The length of each period, and the seconds by which its end lies after the stated time.
    seconds, late = (_seconds(last - start, array[name]) for start in (first, array[name].variable))
    if (seconds >= _SHORTEST_MONTH).all():
        return array
    if late.any():
        note("times-from-bounds", names=[str(array.name)])
        for own in {valid, lead} & set(array.coords):
            coord = array[own].variable.to_base_variable()
            moved = coord + _as_offset(late if late.min() < late.max() else late.max(), array[own])
            array = array.assign_coords({own: (moved.dims, moved.values, coord.attrs)})
    texts = np.vectorize(lambda size: str(Period(statistic, int(size))) if size else "")(seconds)
    return array.assign_coords({PERIOD: (seconds.dims, texts)})


def _valid_time(array: "DataArray") -> Hashable:
    """The name of the coordinate of valid times, or None if the array has only issue times."""
    if "valid_time" in array.coords:
        return "valid_time"
    if "time" not in array.coords or (issue := find(array, ISSUE_NAMES)) == "time":
        return None
    lead = lead_of(array, signed=True)
    is_run = issue is None and lead is not None and not set(lead.dims) <= set(array["time"].dims)
    return None if is_run else "time"


def _bounds(array: "DataArray", dataset: "Dataset", name: Hashable) -> "Variable | None":
    """The bounds of the coordinate ``name``, if they exist and fit it in shape and type."""
    if name not in array.coords:
        return None
    label = (array[name].encoding | array[name].attrs).get("bounds")
    if label not in dataset.variables or dataset[label].ndim != array[name].ndim + 1:
        return None
    bounds = dataset[label].variable
    return bounds.load() if (bounds.dtype.kind == "M") == (array[name].dtype.kind == "M") else None


def _statistic(array: "DataArray", bounded: bool) -> str:
    """The statistic over time that the values are, such as ``"sum"``, or an empty string.

    Without a cell method, CF takes an amount for a sum over its bounds. That is applied to
    precipitation that is ``bounded`` and is not a rate.
    """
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
    """A difference between values of ``coord``, in seconds."""
    if span.dtype.kind == "m":
        return (span / np.timedelta64(1, "s")).round()
    return (span * hours_in(str(coord.attrs.get("units", "hours"))) * HOUR).round()


def _as_offset(seconds: "Variable", coord: "DataArray") -> "Variable":
    """Seconds in the type and units of ``coord``, so that they can be added to it."""
    if coord.dtype.kind in "Mm":
        return seconds.astype("timedelta64[s]")
    return seconds / (HOUR * hours_in(str(coord.attrs.get("units", "hours"))))
