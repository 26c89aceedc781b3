"""Bringing the times of an outline, however they are laid out, to runs and lead times.

Files give any two of the issue time, the valid time and the lead time, as dimensions, scalars or
coordinates of several dimensions. ``standardise`` works out each value's issue time and lead time
under the provisional names ``_start`` and ``_lead``, and cuts the outline into pieces in which both
are dimensions. ``_combine`` puts the pieces together again.
"""

from collections.abc import Hashable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._layout import (
    HOUR,
    ISSUE_NAMES,
    LEAD_NAMES,
    counts_from_time,
    find,
    is_cf_valid_time,
    lead_hours,
    lead_of,
    unit_in_name,
)
from ..._utils import listing, note
from ._outline import isel_dropping, isel_outline

if TYPE_CHECKING:
    from xarray import DataArray

#: EUPPBench counts its reforecasts from 1, twenty years before the date, to 20, the year before.
_EUPP_YEARS = 20
#: The years that a date in nanoseconds can have.
_CALENDAR_YEARS = range(1678, 2262)


def standardise(array: "DataArray", hours: float | None) -> "list[DataArray]":
    """An outline as pieces with the dimensions ``time`` and ``lead_time``, in hours.

    Observations get the dimension ``valid_time`` instead. ``hours`` is the lead time that the user
    gave for files without one.
    """
    issue = find(array, ISSUE_NAMES)
    time = next((t for t in ("valid_time", "time") if t in array.coords and t != issue), None)
    if time == "valid_time" and issue is None and "time" in array.coords:
        issue = "time"
    if (issue or time) not in array.coords or array[issue or time].dtype.kind != "M":
        raise ValueError(
            f"{array.name!r} has no times in a standard calendar among its coordinates "
            f"({listing(array.coords)}): give issue_time or valid_time, with units such as "
            "'hours since 2000-01-01'."
        )
    if "year" in array.dims and "year" not in array[issue or time].dims:
        years = _reforecasts(array, issue or time, time if issue else None)
        return [piece for year in years for piece in standardise(year, hours)]
    array = _without_missing_times(array, [name for name in (issue, time) if name is not None])
    start, lead = array[issue or time], _lead(array, hours, bare=issue is None and time == "time")
    if issue is None and lead is not None and (time == "valid_time" or _is_valid_time(array, lead)):
        start = start - _spans(lead)
    if "member" in start.dims and lead is not None:
        start, lead = _as_one_run(start, lead)
    # Observations have no members. They have neither an issue time nor a lead time, or lead times
    # of zero (an analysis), or negative ones (a series that ends at the time of its export).
    observed = "member" not in array.dims and (issue is None if lead is None else (lead <= 0).all())
    if observed and lead is not None and lead.any():
        start = start + _spans(lead)
    stale = [n for n in (issue, time, find(array, LEAD_NAMES)) if n is not None]
    stale += [n for n, c in array.coords.items() if c.dtype.kind == "M"]
    coords = {"_start": start.variable}
    if lead is not None and not observed:
        coords["_lead"] = lead.variable
    array = array.drop_vars(stale, errors="ignore").assign_coords(coords)
    pieces = list(_split(array, "valid_time" if observed else "time"))
    return (
        _without_negative_leads(pieces)
        if "_lead" in coords and (coords["_lead"] < 0).any()
        else pieces
    )


def _as_one_run(start: "DataArray", lead: "DataArray") -> "tuple[DataArray, DataArray]":
    """One issue time for the members of a lagged ensemble, and the lead times from then.

    It is that of the newest member, because the ensemble does not exist any earlier.
    """
    newest = start.max("member")
    age = (newest - start) / np.timedelta64(1, "h")
    note("lagged-members", (age > 0).sum())
    return newest, lead - age


def _spans(hours: "DataArray") -> "DataArray":
    return (hours * HOUR).round().astype("timedelta64[s]")


def _without_missing_times(array: "DataArray", times: list[Hashable]) -> "DataArray":
    """``array`` without the entries whose time is missing."""
    for name in times:
        missing = array[name].isnull()
        if missing.all():
            raise ValueError(f"{name!r} holds no time: was the file written to its end?")
        if missing.any() and missing.ndim > 1:
            raise ValueError(f"Some of {name!r} are missing: fill them in, or drop that variable.")
        if missing.any():
            note("times-missing", missing.sum())
            array = isel_outline(array, missing.dims[0], ~missing.values)
    return array


def _lead(array: "DataArray", hours: float | None, bare: bool) -> "DataArray | None":
    """The lead times in hours, from the file or from the given ``hours``; or None.

    ``bare`` says that the only time is called ``time``. With a given lead time, it could then be
    the issue time or the valid time, so it is refused unless its attributes tell.
    """
    lead, name = lead_of(array, signed=True), find(array, LEAD_NAMES)
    if name in array.coords and name not in LEAD_NAMES.first and array[name].dtype.kind in "fiu":
        stated = "units" in array[name].attrs or unit_in_name(name)
        note("lead-in-hours", not stated, [str(name)])
    if hours is None:
        return lead
    if lead is not None and (lead != lead_hours(hours)).any():
        raise ValueError("A lead time was given, but the file has its own.")
    if lead is None and bare and not _has_standard_name_time(array):
        raise ValueError(
            "'time' could be the issue time or the valid time: give issue_time='time' or "
            "valid_time='time' (--issue-time or --valid-time)."
        )
    return type(array)(lead_hours(hours)) if lead is None else lead


def _has_standard_name_time(array: "DataArray") -> bool:
    return str(array["time"].attrs.get("standard_name")) == "time"


def _is_valid_time(array: "DataArray", lead: "DataArray") -> bool:
    """Whether ``time`` is the valid time, in an array that has only that and a lead time."""
    if not _has_standard_name_time(array) or counts_from_time(lead):
        return False
    if is_cf_valid_time(array) or set(lead.dims) <= set(array["time"].dims):
        return True
    # Many writers put this standard name on any time. Without CF's forecast period beside it, it is
    # not believed.
    note("time-as-issue-time")
    return False


def _reforecasts(array: "DataArray", start: Hashable, valid: Hashable) -> "Iterator[DataArray]":
    """An outline for each entry of the dimension ``year``, dated by the runs of that year.

    Reforecasts are stored under the nominal date of the operational run that they accompany.
    ``start`` and ``valid`` name the coordinates of those dates and of any valid times.
    """
    # The valid times are the real ones, so the issue times follow from the lead times.
    if valid is not None and "year" in array[valid].dims:
        if find(array, LEAD_NAMES) is None:
            raise ValueError(f"The reforecasts have {valid!r} but no lead times: give lead_time.")
        array = array.drop_vars([start]).rename(
            {} if valid == "valid_time" else {valid: "valid_time"}
        )
        array = array.rename({"time": "_date"}) if "time" in array.dims else array
        yield from (isel_dropping(array, "year", at) for at in range(array.sizes["year"]))
        return
    years: list[Any] = array["year"].values.tolist() if "year" in array.coords else [None]
    calendar = all(year in _CALENDAR_YEARS for year in years)
    counted = all(year in range(1, _EUPP_YEARS + 1) for year in years)
    if not (calendar or counted or all(year in range(-100, 0) for year in years)):
        raise ValueError(
            f"'year' is {listing(years)}, which does not date the reforecasts. Label it with "
            "calendar years, or with -1 for the year before each date, and so on."
        )
    note("reforecast-years", counted)
    # These valid times belong to the nominal dates, and are right for none of the years.
    if valid is not None:
        lead = lead_of(array, signed=True)
        array = array.drop_vars([valid])
        if lead is not None and find(array, LEAD_NAMES) not in array.coords:
            array = array.assign_coords(lead_time=(lead.dims, lead.values))
    dates = array[start].variable.to_base_variable()
    for at, year in enumerate(map(int, years)):
        back = year - _EUPP_YEARS - 1 if counted else year
        shift = pd.DateOffset(year=year) if calendar else pd.DateOffset(years=back)
        moved = np.array(
            [(date + shift).to_datetime64() for date in pd.DatetimeIndex(dates.values.ravel())]
        )
        one = isel_dropping(array, "year", at)
        yield one.assign_coords({start: dates.copy(data=moved.reshape(dates.shape))})


def _split(array: "DataArray", time: str) -> "Iterator[DataArray]":
    """Cut an outline until the issue times and the lead times each have a dimension of their own.

    ``time`` is the name that the dimension of ``_start`` is to get.
    """
    runs = array["_start"].dims
    leads: tuple[Hashable, ...] = array["_lead"].dims if "_lead" in array.coords else ()
    # Lead times may differ by member, and times by station. A piece that is cut along one of these
    # dimensions keeps it, with length 1, so that members and stations stay apart.
    kept: list[Hashable] = [dim for dim in (*runs, *leads) if dim in ("member", "station")]
    shared = [dim for dim in reversed(runs) if dim in leads]
    cut = kept or shared or list(runs[1:] + leads[1:])
    if cut:
        dim = cut[0]
        times = {n: array[n].variable for n in ("_start", "_lead") if n in array.coords}
        for at in range(array.sizes[dim]):
            own = {n: v.isel({dim: at}, missing_dims="ignore") for n, v in times.items()}
            one = isel_outline(array, dim, [at]) if kept else array.isel({dim: at})
            yield from _split(one.assign_coords(own), time)
        return
    # The dimensions are renamed only at the end, because the lead times may lie along "time".
    for name in ("_lead", "_start"):
        if name in array.coords:
            dims = array[name].dims
            array = array.drop_vars(dims, errors="ignore")
            array = array.swap_dims({dims[0]: name}) if dims else array.expand_dims(name)
    yield array.rename({"_start": time} | ({"_lead": "lead_time"} if "_lead" in array.dims else {}))


def _without_negative_leads(pieces: "list[DataArray]") -> "list[DataArray]":
    """The pieces without steps before the issue time, in which a hydrological model warms up."""
    kept = [isel_outline(piece, "lead_time", piece["lead_time"].values >= 0) for piece in pieces]
    if not any(piece.size for piece in kept):
        raise ValueError("All lead times are negative: are the issue and valid times swapped?")
    note("negative-leads", sum(int((piece["lead_time"] < 0).sum()) for piece in pieces))
    return [piece for piece in kept if piece.size]
