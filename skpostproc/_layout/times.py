"""Issue times and lead times as plain numbers."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._utils import Array
from .roles import key

HOUR = 3600
DAY = 24 * HOUR
#: The resolution that this version of pandas gives to times by default.
_UNIT = pd.date_range("2000-01-01", periods=1).unit
#: Spellings that pandas does not read. It reads the others, from nanoseconds to days.
_SPANS = {"week": "7D", "wk": "7D", "w": "7D", "pentad": "5D", "d": "1D"}
_SPANS |= {"hrs": "1h", "mins": "1min", "secs": "1s"}
#: Units whose length depends on the date. CF defines a month as a twelfth of a tropical year, but
#: files that use it mean a calendar month.
_CALENDAR_UNITS = re.compile(r"(month|mon|mo|season|year|yr)s?")


def issue_seconds(index: pd.Index) -> Array | None:
    """Seconds since 1970 (UTC), or None if the index holds no dates."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.MultiIndex):
        if any(isinstance(level, pd.DatetimeIndex) for level in index.levels):
            raise ValueError(
                f"The rows have {index.nlevels} levels, but a row is one model run, indexed by "
                "its issue time. Convert a long table with skpostproc.io.from_long."
            )
        return None
    if index.inferred_type == "string" and index.str.match(r"\d{4}-\d\d-\d\d").all():
        index = pd.to_datetime(index, format="ISO8601", utc=True)
    elif index.inferred_type in ("date", "datetime"):
        index = pd.to_datetime(index, utc=True)
    if hasattr(index, "calendar"):
        raise ValueError(
            f"The times use the calendar {index.calendar!r}, but standard dates are needed: "
            "use .convert_calendar('standard', use_cftime=False)."
        )
    if not isinstance(index, pd.DatetimeIndex):
        return None
    if index.hasnans:
        raise ValueError("An issue time is missing (NaT): drop that case or give it a time.")
    index = index if index.tz is None else index.tz_convert(None)
    return index.values.astype("datetime64[s]").astype(np.int64)


def time_index(seconds: Array) -> pd.DatetimeIndex:
    """The reverse of :func:`issue_seconds`."""
    return pd.DatetimeIndex(seconds.astype("datetime64[s]"), name="time").as_unit(_UNIT)


def is_calendar_unit(units: str) -> bool:
    """Whether the length of one of these ``units`` depends on the date."""
    return bool(_CALENDAR_UNITS.fullmatch(_first_word(units)))


def _first_word(units: str) -> str:
    """The unit itself, of a phrase such as ``hours since time``."""
    return re.split(r"[\s_]", units.strip().lower())[0]


def hours_in(units: str) -> float:
    """The length of a unit of time; NaN for anything else."""
    word = _first_word(units)
    if not word.isalpha() or units.strip() == "M":  # "M" may mean minutes or months.
        return np.nan
    try:
        span = pd.Timedelta(_SPANS.get(word) or _SPANS.get(word.removesuffix("s")) or f"1{word}")
    except ValueError:
        return np.nan
    return span / pd.Timedelta(hours=1)


def unit_in_name(name: object) -> str | None:
    """The unit that the name of a lead time states, as ``lead_days`` and ``step (min)`` do."""
    if bracketed := re.search(r"[(\[]\s*(\w+)\s*[)\]]\s*$", str(name)):
        return bracketed[1]
    stated = re.search(r"(month|week|day|hour|minute|h)s?$", key(name))
    return stated[1] if stated else None


def lead_hours(values: Any, units: str = "hours", *, signed: bool = False) -> Array:
    """Lead times in hours, from timedeltas or numbers in ``units``; negative only if ``signed``."""
    index = pd.Index(np.ravel(values))
    if index.dtype.kind in "fiu" and is_calendar_unit(units):
        raise ValueError(
            f"The lead times are in {units}, whose length depends on the date. Convert them to "
            "days, or give the valid times as well."
        )
    try:
        if index.dtype.kind == "m" or index.inferred_type.startswith("timedelta"):
            hours = np.asarray(pd.to_timedelta(index).total_seconds()) / 3600
        elif index.inferred_type == "string" and index.str.contains("[a-zA-Z]").all():
            return lead_hours(pd.to_timedelta(index), signed=signed).reshape(np.shape(values))
        elif index.dtype.kind == "M":
            hours = np.full(len(index), np.nan)
        else:
            hours = np.asarray(index, dtype=float) * hours_in(units)
    except (ValueError, TypeError):
        hours = np.full(len(index), np.nan)
    wrong = ~(np.isfinite(hours) & (signed | (hours >= 0)))
    if wrong.any():
        raise ValueError(
            f"A lead time is {index[wrong].tolist()[0]!r} ({units}), but lead times must be hours "
            "or timedeltas, and not negative. Other units may be milliseconds to weeks."
        )
    return hours.round(9).reshape(np.shape(values))
