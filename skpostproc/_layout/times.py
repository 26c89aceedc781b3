"""Issue times and lead times as plain numbers."""

from typing import Any

import numpy as np
import pandas as pd

from .._utils import Array

HOUR = 3600
DAY = 24 * HOUR
LEAD_NAMES = ("lead_time", "step", "forecast_period", "leadtime")
#: The resolution that this version of pandas gives to times by default.
_UNIT = pd.date_range("2000-01-01", periods=1).unit
_HOURS_IN = {"s": 1 / 3600, "m": 1 / 60, "h": 1.0, "d": 24.0}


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


def lead_hours(values: Any, units: str = "hours") -> Array:
    """Lead times in hours, from timedeltas or from numbers in ``units``."""
    index = pd.Index(np.ravel(values))
    try:
        if index.dtype.kind == "m" or index.inferred_type.startswith("timedelta"):
            hours = np.asarray(pd.to_timedelta(index).total_seconds()) / 3600
        elif index.inferred_type == "string" and index.str.contains("[a-zA-Z]").all():
            return lead_hours(pd.to_timedelta(index))
        else:
            hours = np.asarray(index, dtype=float) * _HOURS_IN[units.strip().lower()[:1]]
    except (ValueError, TypeError, KeyError):
        hours = np.full(len(index), np.nan)
    wrong = ~(np.isfinite(hours) & (hours >= 0))
    if wrong.any():
        raise ValueError(
            f"A lead time is {index[wrong][0]!r} ({units}), but lead times must be hours or "
            "timedeltas, and not negative."
        )
    return hours.round(9).reshape(np.shape(values))
