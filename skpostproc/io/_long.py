"""Clean long tables: ``valid_time, station, variable, [lead_time], obs``, then the members."""

from pathlib import Path

import pandas as pd

from .._base.notes import note


def read_table(path: str | Path, *, lead_time: float | None = None) -> tuple[pd.DataFrame, ...]:
    """Read a CSV file with :func:`from_long`."""
    return from_long(pd.read_csv(path, dtype={"station": str}), lead_time=lead_time)


def from_long(frame: pd.DataFrame, *, lead_time: float | None = None) -> tuple[pd.DataFrame, ...]:
    """Turn a long table into the ensemble X and the observations y, indexed by issue time."""
    if lacking := {"valid_time", "station", "obs"} - set(frame):
        raise ValueError(f"The table lacks the columns {sorted(lacking)}.")
    if lead_time is not None and "lead_time" not in frame:
        frame = frame.assign(lead_time=lead_time)
    note("tables without a lead time, which may leak the future", "lead_time" not in frame)
    lead = pd.to_timedelta(frame.get("lead_time", 0), unit="h")
    time = pd.to_datetime(frame["valid_time"], format="ISO8601") - lead
    levels = [name for name in ("station", "variable", "lead_time") if name in frame]
    table = frame.drop(columns="valid_time").assign(time=time).set_index(["time", *levels])
    y = table.pop("obs").unstack(levels).sort_index(axis=1)
    wide = table.rename_axis(columns="member").unstack(levels)
    X = wide.reorder_levels([*levels, "member"], axis=1)
    return X.sort_index(axis=1, level=levels, sort_remaining=False), y
