"""Parts of labelled data, in the same container."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from datetime import date, datetime

import numpy as np
import pandas as pd

from .._utils import Array, Data, listing
from . import dimensions
from .layout import Layout
from .marks import is_marked
from .roles import LEAD_NAMES
from .times import lead_hours, unit_in_name

#: A label, several, or a range of them.
Labels = Hashable | Iterable[Hashable] | slice


def keep_labels(data: Data, level: str, labels: Array) -> Data:
    """The margins that have one of ``labels`` on ``level``, which survives the selection."""
    if dimensions.is_xarray(data):
        values: Data = dimensions.lead_of(data) if level == "lead_time" else data[level]
        return data.isel({dim: np.isin(values, labels) for dim in values.dims})
    if level != "lead_time":
        return data.loc[:, np.isin(data.columns.get_level_values(level), labels)]
    name = LEAD_NAMES.among(data.columns.names) or level
    hours = lead_hours(data.columns.get_level_values(name), unit_in_name(name) or "hours")
    return data.loc[:, np.isin(hours, labels)]


def drop_empty(X: Data, *, margins: bool) -> Data:
    """``X`` without the members, or the margins of a data frame, that are NaN throughout."""
    if dimensions.is_xarray(X):
        if margins:
            return X
        member = dimensions.find(X, dimensions.MEMBER_NAMES)
        # One reduction reads a lazy ensemble once, and keeps none of its chunks.
        kept = X.variable.notnull().any([dim for dim in X.dims if dim != member]).values
        return X.isel({member: kept}) if kept.any() and not kept.all() else X
    levels = list(range(X.columns.nlevels))
    present = X.notna().any().groupby(level=levels[:-1] if margins else levels[-1]).transform("any")
    labels = X.columns.get_level_values(-1)
    marked = labels.isin([] if margins else list(filter(is_marked, labels.unique())))
    return X.loc[:, present.to_numpy() | marked] if present.any() else X


def select(layout: Layout, labels: Mapping[str, Labels]) -> tuple[Array, Array, Layout]:
    """The rows and columns that have some labels, and their layout. No level is dropped."""
    margins = layout.margins
    rows, columns = np.arange(len(layout)), np.arange(len(margins))
    levels = ["margin"] if margins.labels is None else list(margins.labels.names)
    times = layout.case_index()
    if isinstance(own := getattr(layout.container, "index", None), pd.DatetimeIndex):
        times = own  # These are in the user's time zone, as the wanted times will be.
    for name, wanted in labels.items():
        if (name in ("time", "case") or name in dimensions.ISSUE_NAMES) and name not in levels:
            rows = rows[_positions(times[rows], _as_times(wanted, times), name)]
            continue
        level = "lead_time" if name in LEAD_NAMES else name
        if level not in levels:
            raise ValueError(f"There is no level {name!r}: select by {listing(['time', *levels])}.")
        if level == "lead_time":
            wanted = _in_hours(wanted)
        index = margins.index().get_level_values(level)[columns]
        columns = columns[_positions(index, wanted, name)]
    layout = layout.take(rows)
    if np.array_equal(columns, np.arange(len(margins))):
        return rows, columns, layout
    container, columns = layout.container.select(columns, margins.shape)
    chosen = replace(margins[columns.ravel()], shape=columns.shape, positional=margins.positional)
    return rows, columns.ravel(), replace(layout, margins=chosen, container=container)


def _as_times(wanted: Labels, times: pd.Index) -> Labels:
    if isinstance(wanted, slice):
        return slice(_as_times(wanted.start, times), _as_times(wanted.stop, times))
    if isinstance(wanted, Iterable) and not isinstance(wanted, str):
        return pd.Index([_as_times(label, times) for label in wanted], dtype=object)
    if isinstance(wanted, datetime) and wanted.tzinfo and isinstance(times, pd.DatetimeIndex):
        return pd.Timestamp(wanted).tz_convert(times.tz)
    return wanted.isoformat() if type(wanted) is date else wanted


def _in_hours(wanted: Labels) -> Labels:
    if isinstance(wanted, slice):
        return slice(
            *(None if end is None else _in_hours(end) for end in (wanted.start, wanted.stop))
        )
    return np.reshape(lead_hours(wanted), np.asarray(wanted).shape).tolist()


def _positions(index: pd.Index, wanted: Labels, name: str) -> Array:
    """Where ``index`` has a label, those of a list in its order, or a slice with its ends."""
    positions = pd.Series(np.arange(len(index)), index)
    if isinstance(wanted, slice):
        groups = [np.sort(positions.sort_index(kind="stable").loc[wanted])]
    else:
        labels = (
            list(wanted)
            if isinstance(wanted, Iterable) and not isinstance(wanted, str)
            else [wanted]
        )
        groups = [np.ravel(positions.get(label, [])) for label in dict.fromkeys(labels)]
    if not groups or not all(group.size for group in groups):
        raise ValueError(
            f"Cannot select {name}={wanted!r}: choose from {listing(index.unique(), 20)}."
        )
    return np.concatenate(groups)
