"""Matching reports that are a little off the forecasts' valid times, as at minute 59."""

from datetime import timedelta
from numbers import Real

import numpy as np
import pandas as pd

from .._layout import HOUR, Layout, has_periods, is_xarray, issue_seconds, time_index
from .._utils import Data, note


def snapped(y: Data, tolerance: str | timedelta | None, layout: Layout | None = None) -> Data:
    """Observations moved to a regular series of times, each of which takes the nearest report.

    The series has a step of one hour, or a finer one if the valid times of ``layout`` need it.
    Reports further away than ``tolerance`` are not used. Without a tolerance, ``y`` is returned
    unchanged, and a note counts the reports between the steps. Observations that are indexed by run
    are always returned unchanged.
    """
    index = y.indexes.get("valid_time") if is_xarray(y) else y.index
    if index is None or index.name != "valid_time" or (times := issue_seconds(index)) is None:
        return y
    valid = np.zeros(1, int)
    if layout is not None and layout.dated:
        valid = np.unique(layout.times[:, None] + np.unique(layout.margins.lead))
    step = int(np.gcd.reduce([HOUR, *np.diff(valid)]))
    # If the forecasts may have periods, regular reports at a finer step are all kept, since each
    # may be a part of a sum.
    gaps = np.diff(np.unique(times))
    if (layout is None or has_periods(layout.margins)) and gaps.size and gaps.min() >= 60:
        step = step if (gaps % gaps.min()).any() else int(np.gcd(step, gaps.min()))
    if tolerance is None:
        between = (times - valid[0]) % step != 0
        if layout is not None and not between.all():
            note("observations-between", between[(times > valid[0]) & (times < valid[-1])].sum())
        return y

    span = pd.to_timedelta(tolerance, errors="coerce") if not isinstance(tolerance, Real) else None
    if not isinstance(span, pd.Timedelta) or span < pd.Timedelta(0):
        raise ValueError(f"tolerance must be a span such as '10min'; got {tolerance!r}.")
    reach = int(span.total_seconds()) // step + 1
    steps = np.unique((times - valid[0]) // step + np.arange(-reach, reach + 1)[:, None])
    wanted = time_index(valid[0] + step * steps).rename("valid_time")
    nearest = {"method": "nearest", "tolerance": span}
    if is_xarray(y):
        y = y.sortby("valid_time")
        near = y.indexes["valid_time"].get_indexer(wanted.as_unit("ns"), **nearest)
        return y.isel(valid_time=near[near >= 0]).assign_coords(valid_time=wanted[near >= 0])
    given = y.set_axis(time_index(times)).sort_index()
    columns = [given.iloc[:, at].dropna().reindex(wanted, **nearest) for at in range(y.shape[1])]
    result = pd.DataFrame(np.column_stack(columns), wanted, y.columns).dropna(how="all")
    result.attrs = y.attrs
    return result
