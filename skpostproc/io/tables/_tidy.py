"""Tidying a frame of cells: dropping rows that hold no data, and joining the parts of dates."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._layout import to_pandas
from ..._utils import Array, listing, note
from .._names import TIME_ROLES, date_parts, is_metadata, key, role_of
from ._columns import find_column, is_clock
from ._dates import clock_seconds
from ._numbers import MISSING, cite_cell, try_numbers
from ._units import COLUMN_UNITS

_TOTAL = re.compile(r"((grand|sub) ?)?(totals?|sum|mean|average|avg|count|min|max)\b.*", re.I)
#: A cell of data: a number or something like a date. Units such as m3/s and yyyy-mm-dd do not
#: match.
_DATA = re.compile(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?|.*(\d{4}|\d[-./]\d+[-./]\d).*")


class NoRows(ValueError):
    """A table is valid but empty, as the result of a query is before the data have arrived."""


def tidy(
    frame: pd.DataFrame, na_values: Sequence[float | str] | None
) -> tuple[pd.DataFrame, list[float] | None]:
    """The table with numbered rows of data only, and the numbers among ``na_values``.

    Words in ``na_values`` are masked here. The numbers are returned for ``mask_fills``, or None if
    fill values are to be detected. An empty ``na_values`` turns that detection off.
    """
    frame = with_row_numbers(frame)
    twice = frame.columns.duplicated()
    if clashes := [c for c in frame.columns[twice] if role_of(c) or not is_metadata(c)]:
        raise ValueError(f"The table has the same column twice: {listing(map(repr, clashes))}.")
    frame = without_extra_rows(frame.loc[:, ~twice])
    if frame.empty:
        raise NoRows("The table has a header but no rows.")
    frame = _with_whole_dates(frame)
    if na_values is None:
        return frame, None
    entries = pd.Series(np.atleast_1d(np.array(na_values, dtype=object)))
    fills = pd.to_numeric(entries, errors="coerce")
    words, numbers = list(entries[fills.isna()]), list(fills.dropna())
    return frame.mask(frame.isin(words)), None if words and not numbers else numbers


def with_joined_times(
    frame: pd.DataFrame, options: Mapping[str, Any]
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The table and options, with any time given as a list of columns renamed to known names.

    The list is a date and a time of day, or a year, month and day and perhaps an hour and a minute.
    ``tidy`` and ``timing`` then join the renamed columns.
    """
    options = dict(options)
    for role, prefix in ("valid_time", "valid"), ("issue_time", "init"):
        if not isinstance(names := options.get(role), list | tuple):
            continue
        frame, columns = (
            with_row_numbers(frame),
            [find_column(with_row_numbers(frame), name, role) for name in names],
        )
        parts = ["date", "hour"] if len(names) < 3 else ["year", "month", "day", "hour", "minute"]
        new = dict(zip(columns, (f"{prefix}_{part}" for part in parts), strict=False))
        frame = frame.rename(columns=new)
        options[role] = f"{prefix}_date" if len(names) < 3 else None
        frame = without_extra_rows(frame)
        # Under the header there may be further rows of words, such as its translation.
        dated = frame[f"{prefix}_{parts[0]}"].astype(str).str.contains(r"\d").to_numpy()
        note("rows-skipped", dated.argmax(), [f"words in {frame.index.name} {frame.index[0]}"])
        frame = frame.iloc[dated.argmax() :]
        if len(names) == 2 and not is_clock(clock := frame[f"{prefix}_hour"]):
            wrong = clock.map(clock_seconds).isna().argmax()
            cell = cite_cell(clock.rename(columns[1]), wrong)
            raise ValueError(f"{cell} is no time of day: write it as 6, 06:30 or 0630.")
    return frame, options


def with_row_numbers(frame: pd.DataFrame) -> pd.DataFrame:
    """A pandas frame whose index, named ``line`` or ``row``, is what error messages cite.

    Any named index becomes columns, and so does an index of times in a table without other times.
    """
    frame = to_pandas(frame)
    if not isinstance(frame, pd.DataFrame) or frame.columns.nlevels > 1:
        raise ValueError("A long table must be a DataFrame with one row of column names.")
    if frame.index.name in ("line", "row"):
        return frame
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        dated = any(role_of(name) in TIME_ROLES for name in frame)
        frame = frame if dated else frame.rename_axis("time")
    named = [name for name in frame.index.names if name is not None and name not in frame]
    frame = frame.reset_index(named or None, drop=not named).reset_index(drop=True)
    return frame.rename_axis("row").dropna(how="all")


def without_extra_rows(frame: pd.DataFrame) -> pd.DataFrame:
    """The table without rows of totals, and with a first row of units moved to its ``attrs``."""
    if len(frame) < 2 or frame.columns.has_duplicates:
        return frame
    times = [name for name in frame if role_of(name) in TIME_ROLES]
    times = times or [parts["year"] for parts in date_parts(frame.columns).values()]
    cells = frame.iloc[0].items()
    first = {name: str(cell).strip() for name, cell in cells if not _is_empty(cell)}
    # Without times, a row of text may be a station whose position is unknown.
    named = not times and any(role_of(name) == "station" or key(name) == "id" for name in first)
    worded = "unit" in map(key, first.values()) or "units" in map(key, first.values())
    if worded or (not named and all(t == "1" or not _DATA.fullmatch(t) for t in first.values())):
        note("rows-skipped", 1, [f"units in {frame.index.name} {frame.index[0]}"])
        frame = frame.iloc[1:]
        frame.attrs |= {COLUMN_UNITS: {name: text.strip("[]()") for name, text in first.items()}}
    if not times:
        return frame
    codes, distinct = pd.factorize(frame[times[0]], use_na_sentinel=False)
    undated = np.array([not re.search(r"\d", str(cell)) for cell in distinct])[codes]
    totals = [
        at
        for at in np.flatnonzero(undated)
        if any(isinstance(cell, str) and _TOTAL.fullmatch(cell.strip()) for cell in frame.iloc[at])
    ]
    places = [f"totals in {frame.index.name} {line}" for line in frame.index[totals]]
    note("rows-skipped", len(totals), places)
    return frame.iloc[np.delete(np.arange(len(frame)), totals)] if totals else frame


def _is_empty(cell: object) -> bool:
    return str(cell).strip().casefold() in (*MISSING, "nat")


def _with_whole_dates(frame: pd.DataFrame) -> pd.DataFrame:
    """Join columns such as year, month, day and hour, unless another column gives that time."""
    present = {role_of(name) for name in frame if not is_clock(frame[name])}
    for name, parts in date_parts(frame.columns).items():
        settled = "valid_time" in present or {"issue_time", "lead_time"} <= present
        if role_of(name) in present or (name == "date" and settled):
            continue
        if "hour" in parts and not (try_numbers(frame[parts["hour"]], ".")[0] <= 24).all():
            # An hour such as 0600 stays in its column, and is read later as a time of day.
            parts = {part: parts[part] for part in ("year", "month", "day")}
        frame = frame.drop(columns=list(parts.values())).assign(**{name: _dates(frame, parts)})
    return frame


def _dates(frame: pd.DataFrame, parts: dict[str, Hashable]) -> Array:
    """The times (n_rows,) that the columns ``parts`` make up, with an error for impossible ones."""
    ranges = {"year": (1800, 2199), "month": (1, 12), "day": (1, 31), "hour": (0, 24)}
    numbers = {}
    for part, name in parts.items():
        numbers[part] = values = try_numbers(frame[name], ".")[0]
        low, high = ranges.get(part, (0, 59))
        if (wrong := ~((values >= low) & (values <= high) & (values.round() == values))).any():
            raise ValueError(
                f"{cite_cell(frame[name], wrong.argmax())} is no {part}: a whole number from {low} "
                f"to {high} is needed."
            )
    dates = pd.to_datetime(pd.DataFrame(numbers).astype(int), errors="coerce")
    if dates.hasnans:
        cell = cite_cell(frame[parts["day"]], dates.isna().argmax())
        raise ValueError(f"{cell} is no day of its month. Mend or remove that line.")
    return dates.to_numpy()
