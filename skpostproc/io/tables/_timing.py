"""The issue time and lead time of each row of a long table."""

import re
import warnings
from collections.abc import Hashable

import numpy as np
import pandas as pd

from ..._layout import DAY, HOUR, lead_hours
from ..._utils import Array, note
from .._names import key
from ._columns import Columns
from ._dates import clock_seconds, seconds
from ._numbers import try_numbers, where


def timing(
    frame: pd.DataFrame,
    columns: Columns,
    hours: float | None,
    date_format: str | None,
    place: Array,
    observed: Array,
) -> tuple[Array, Array | None]:
    """Issue times and lead times in seconds. ``place`` numbers each station and variable."""
    roles = columns.roles

    times = _times(frame, columns, date_format)
    issue, valid = times.get("issue_time"), times.get("valid_time")
    lead = _leads(frame[roles["lead_time"]], columns.decimal) if "lead_time" in roles else None
    if issue is None and valid is None:
        if (time := times.get("time")) is None:
            raise ValueError(
                "The table has no time column. Call it valid_time or issue_time, or name it with "
                "the argument or flag of that name."
            )
        lead = _constant(lead, hours, len(frame))
        doubt = lead is not None and lead.any() and not _is_verif(frame)
        if (
            lead is not None
            and doubt
            and not _is_issue_time(time, lead, place, observed, roles["time"])
        ):
            valid = time
        else:
            issue = time
    elif lead is None and "time" in roles and (issue is None or valid is None):
        if valid is None:
            valid = seconds(frame[roles["time"]], date_format)
        elif key(roles["time"]) == "time":  # as in tables made from GRIB
            issue = seconds(frame[roles["time"]], date_format)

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
    lead = _constant(lead, hours, len(frame))
    note("no-lead-time", lead is None)
    if issue is None:
        assert valid is not None
        issue = valid if lead is None else valid - lead
    return issue, lead


def _times(frame: pd.DataFrame, columns: Columns, date_format: str | None) -> dict[str, Array]:
    """The issue and valid times, or failing both the plain ones, with their times of day."""
    roles: list[str] = [role for role in ("issue_time", "valid_time") if role in columns.roles]
    roles = roles or [role for role in ("time",) if role in columns.roles]
    times = {role: seconds(frame[columns.roles[role]], date_format) for role in roles}
    for clock in columns.clocks:
        dates = [role for role in times if not (times[role] % DAY).any()]
        if prefix := re.match("(init|run|issue)|valid", key(clock)):
            dates = [
                role
                for role in dates
                if role in ("time", "issue_time" if prefix[1] else "valid_time")
            ]
        if len(dates) > 1:
            raise ValueError(
                f"The column {clock!r} could be the time of day of the issue date or the valid "
                "date: call it init_hour or valid_hour."
            )
        codes, cells = pd.factorize(frame[clock])
        for role in dates:
            times[role] = times[role] + np.array([clock_seconds(cell) for cell in cells])[codes]
    return times


def _leads(column: pd.Series, decimal: str) -> Array:
    values, text = try_numbers(column, decimal)
    unit = re.search(
        r"[(\[]\s*(\w+)\s*[)\]]\s*$|(days?|min(?:ute)?s?|sec(?:ond)?s?|_[ds])$",
        str(column.name),
        re.IGNORECASE,
    )
    hours = values * lead_hours(1, (unit[1] or unit[2]).lstrip("_")) if unit else values.copy()
    codes, spans = pd.factorize(column[text])
    hours[text] = np.array([_span(span) for span in spans])[codes]
    wrong = ~((hours >= 0) & (hours < 10**5))
    if wrong.any():
        raise ValueError(
            f"{where(column, wrong.argmax())} is no lead time: hours from 0 to 100,000 are "
            "needed, or a span such as '2 days'."
        )
    return np.round(hours * HOUR).astype(np.int64)


def _span(cell: object) -> float:
    text = re.sub(r"(?<=\d)H$", "h", re.sub(r"(?<=\d)d$", "D", str(cell).strip()))
    text = text + ":00" if re.fullmatch(r"\d+:\d\d", text) else text
    if not re.search(r"\d.*[:a-zA-Z]", text):
        return np.nan
    try:
        with warnings.catch_warnings(action="ignore"):
            return pd.Timedelta(text).total_seconds() / HOUR
    except (ValueError, OverflowError):
        return np.nan


def _constant(lead: Array | None, hours: float | None, n: int) -> Array | None:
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
    """The text format of verif defines its date as the issue date."""
    names = set(frame)
    fields = names & {"leadtime", "offset"} and names & {"date", "unixtime"} and "e0" in names
    return bool(fields) and frame.attrs.get("delimiter", " ") in " \t"


def _is_issue_time(time: Array, lead: Array, place: Array, observed: Array, name: Hashable) -> bool:
    """Rows that are valid at the same time and place must have the same observation."""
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
