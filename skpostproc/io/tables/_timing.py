"""Working out the issue time and the lead time of each row of a long table."""

import re
import warnings
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._layout import DAY, HOUR, hours_in, lead_hours
from ..._utils import Array
from .._names import key, without_unit
from ._columns import Columns
from ._dates import clock_seconds, epoch_seconds
from ._numbers import cite_cell, try_numbers
from ._units import column_unit
from ._zones import zones_in

#: The units that a lead time without a stated one may have, in hours: an hour, a day, a week, a
#: minute or a second.
_STEPS = (1.0, 24.0, 168.0, 1 / 60, 1 / HOUR)
_UNIT_ENDING = re.compile(
    r"(?:(?:milli)?seconds?|secs?|min(?:ute)?s?|days?|weeks?|months?|years?|(?<=_)(?:[dsw]|ms))$",
    re.IGNORECASE,
)
#: The longest lead time in hours. A number beyond these eleven years is more likely a date, or in
#: another unit.
_LONGEST_LEAD = 10**5


def timing(
    frame: pd.DataFrame,
    columns: Columns,
    hours: float | None,
    options: Mapping[str, Any],
    place: Array,
    observed: Array,
) -> tuple[Array, Array | None]:
    """The issue times and the lead times (n_rows,) in seconds. The lead times may be None.

    Any two of the issue, valid and lead time give the third, and all three must agree. ``hours`` is
    a lead time that the user gave. If the table has only a plain ``time`` beside its lead times,
    the ``observed`` values (n_rows,) decide which time it is; ``place`` (n_rows,) numbers each
    row's station and variable for that. Without a lead time, the only time is the issue time.
    """
    roles = columns.roles

    zone = options.get("timezone") or zones_in(frame)
    read = partial(epoch_seconds, date_format=options.get("date_format"), zone=zone)
    times = _times(frame, columns, read)
    issue, valid = times.get("issue_time"), times.get("valid_time")
    apart = None if issue is None or valid is None else valid - issue
    lead = _leads(frame, columns, apart) if "lead_time" in roles else None
    if issue is None and valid is None:
        if (time := times.get("time")) is None:
            raise ValueError(
                "The table has no time column. Call it valid_time or issue_time, or name it with "
                "the argument or flag of that name."
            )
        lead = _with_given_lead(lead, hours, len(frame))
        # A plain time is the issue time, unless the observations show that it is the valid time.
        if (
            lead is not None
            and lead.any()
            and not _is_verif(frame)
            and not _is_issue_time(time, lead, place, observed, roles["time"])
        ):
            valid = time
        else:
            issue = time
    elif lead is None and "time" in roles and (issue is None or valid is None):
        if valid is None:
            valid = read(frame[roles["time"]])
        # Tables made from GRIB call the issue time "time".
        elif key(roles["time"]) == "time":
            issue = read(frame[roles["time"]])

    if issue is not None and valid is not None:
        wrong = valid < issue if lead is None else valid - issue != lead
        if wrong.any():
            at = wrong.argmax()
            raise ValueError(
                f"In {frame.index.name} {frame.index[at]} the valid time is "
                f"{(valid - issue)[at] / HOUR:g} h after the issue time, which is negative or not "
                "the lead time in hours. Mend that line, or remove the wrong column."
            )
        lead = valid - issue
    lead = _with_given_lead(lead, hours, len(frame))
    if issue is None:
        assert valid is not None
        issue = valid if lead is None else valid - lead
    return issue, lead


def _times(frame: pd.DataFrame, columns: Columns, read: Callable[..., Array]) -> dict[str, Array]:
    """The issue and valid times by role, or the plain times if the table has neither.

    A column with the time of day is added to the dates that have none, and that its name fits.
    """
    roles: list[str] = [role for role in ("issue_time", "valid_time") if role in columns.roles]
    roles = roles or [role for role in ("time",) if role in columns.roles]
    dates = {role: frame[columns.roles[role]] for role in roles}
    times = {role: read(dates[role]) for role in roles}
    local = {role: read(dates[role], local=True) for role in roles if columns.clocks}
    for clock in columns.clocks:
        days = [role for role in local if not (local[role] % DAY).any()]
        if prefix := re.match("(init|run|issue)|valid", key(clock)):
            days = [
                role
                for role in days
                if role in ("time", "issue_time" if prefix[1] else "valid_time")
            ]
        if len(days) > 1:
            raise ValueError(
                f"The column {clock!r} could be the time of day of the issue date or the valid "
                "date: call it init_hour or valid_hour."
            )
        codes, cells = pd.factorize(frame[clock])
        offset = np.array([clock_seconds(cell) for cell in cells])[codes]
        for role in days:
            local[role] = local[role] + offset
            times[role] = read(dates[role], clock=offset)
    return times


def _leads(frame: pd.DataFrame, columns: Columns, apart: Array | None) -> Array:
    """The lead times in seconds. ``apart`` is the valid less the issue time, if both are known."""
    column = frame[columns.roles["lead_time"]]
    values, text = try_numbers(column, columns.decimal)
    ending = _UNIT_ENDING.search(without_unit(column.name))
    unit = column_unit(frame, column.name) or (ending[0] if ending else "")
    size = hours_in("h" if unit.lower() in ("", "hh") else unit)
    if apart is not None and _counts_steps(values, apart / HOUR, unit):
        return apart
    if np.isnan(size) and not text.all():
        raise ValueError(
            f"The lead times in column {column.name!r} are in {unit!r}, which is no fixed span "
            "of time. Give them in hours or days, or give both issue and valid times."
        )
    hours = values * size
    codes, spans = pd.factorize(column[text])
    hours[text] = np.array([_span(span) for span in spans])[codes]
    wrong = ~((hours >= 0) & (hours < _LONGEST_LEAD))
    if wrong.any():
        raise ValueError(
            f"{cite_cell(column, wrong.argmax())} is no lead time: hours from 0 to 100,000 are "
            "needed, or a span such as '2 days'."
        )
    return np.round(hours * HOUR).astype(np.int64)


def _counts_steps(values: Array, hours: Array, unit: str) -> bool:
    """Whether lead times in months, years or no stated unit fit the true ``hours`` in all rows."""
    if not (hours >= 0).all():
        return False
    if re.fullmatch("months?|years?", unit.lower()):
        days = (28, 31) if unit.lower().startswith("m") else (365, 366)
        return bool(((hours >= 24 * days[0] * values) & (hours <= 24 * days[1] * values)).all())
    return not unit and any(np.allclose(values * size, hours, 0, 1e-6) for size in _STEPS)


def _span(cell: object) -> float:
    """The hours in a cell such as ``2 days`` or ``06:00``, or NaN if it is no fixed span."""
    if weeks := re.fullmatch(r"([0-9]{1,4}) ?(w|wks?|weeks?)", str(cell).strip().lower()):
        return 168.0 * int(weeks[1])
    text = re.sub(r"(?<=\d)H$", "h", re.sub(r"(?<=\d)d$", "D", str(cell).strip()))
    # pandas would read the month in P1M as a minute.
    if re.fullmatch(r"P[^T]*[MY].*", text):
        return np.nan
    text = text + ":00" if re.fullmatch(r"\d+:\d\d", text) else text
    if not re.search(r"\d.*[:a-zA-Z]", text):
        return np.nan
    try:
        with warnings.catch_warnings(action="ignore"):
            return pd.Timedelta(text).total_seconds() / HOUR
    except (ValueError, OverflowError):
        return np.nan


def _with_given_lead(lead: Array | None, hours: float | None, n: int) -> Array | None:
    """The lead times (n,) in seconds, with the user's ``hours`` if given. The table must agree."""
    if hours is None:
        return lead
    given = round(float(lead_hours(hours)) * HOUR)
    if lead is not None and (lead != given).any():
        raise ValueError(
            f"A lead time of {given / HOUR:g} h was given, but the table has its own, such as "
            f"{lead[lead != given][0] / HOUR:g} h. To use only some of them, select them."
        )
    return np.full(n, given)


def _is_verif(frame: pd.DataFrame) -> bool:
    """Whether a table has verif's text format, which defines its date as the issue date."""
    names = set(frame)
    fields = (
        names & {"leadtime", "offset"} and names & {"date", "unixtime"} and names & {"e0", "fcst"}
    )
    return bool(fields) and frame.attrs.get("delimiter", " ") in " \t"


def _is_issue_time(time: Array, lead: Array, place: Array, observed: Array, name: Hashable) -> bool:
    """Whether ``time`` is the issue time and not the valid time, as the observations show.

    Rows that are valid at the same time and place must have the same observation. An error is
    raised unless one reading has no contradiction and the other has several.
    """
    rows = pd.DataFrame({"place": place, "time": time, "lead": lead, "y": observed}).dropna()
    conflicts = [
        (rows.groupby(["place", valid])["y"].nunique() > 1).sum()
        for valid in (rows["time"] + rows["lead"], rows["time"])
    ]
    if min(conflicts) == 0 and max(conflicts) > 1:
        return bool(conflicts[0] == 0)
    raise ValueError(
        f"The column {name!r} could be the issue time or the valid time, and the observations do "
        f"not settle it. Give issue_time={name!r} or valid_time={name!r} (--issue-time or "
        "--valid-time)."
    )
