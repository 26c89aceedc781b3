"""Observations as a daily service gets them: with repeats, and for any runs and stations."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from .._utils import Array, Data, collect, is_lazy, listing, note
from .dimensions import is_xarray
from .frames import indexed
from .layout import Layout, pick
from .margins import Margins
from .observed import observations, take_apart
from .periods import has_periods
from .spellings import folded
from .times import issue_seconds, time_index
from .units import at_columns, converted
from .valid_times import at_valid_times, columns_of
from .values import as_floats, refuse_infinite


def arrived(
    y: Data,
    layout: Layout,
    given_with: Layout | None = None,
    expected: Array | None = None,
    assumed: Mapping[str, int] = {},
) -> Array:
    """What ``y`` has for the runs and margins of ``layout``, as (n, d) with NaN for the rest.

    Observations without times of their own belong to the runs in ``given_with``. ``expected`` (d,)
    marks the margins that have been reporting: a warning names their stations if they seem to have
    been renamed. ``assumed`` is as in :func:`at_valid_times`.
    """
    given = take_apart(y, given_with or layout)
    times = None if given.rows is None else issue_seconds(given.rows)
    if times is None or given.margins is None:
        if given_with is not None and not given.valid:
            values, times = observations(y, given_with), given_with.times
            given = given._replace(values=values, margins=given_with.margins, units="")
        elif times is None:
            raise ValueError(
                "Observations without runs need times: index them by 'valid_time', or by the issue "
                "times of their runs."
            )
    if is_lazy(given.values):  # Of a lazy archive, only the times of these runs are read.
        leads = np.unique(layout.margins.lead) if given.valid else 0
        needed = np.isin(times, layout.times[:, None] + leads)
        if given.valid and has_periods(layout.margins):
            needed = (times > layout.times.min()) & (times <= layout.times.max() + np.max(leads))
        if needed.any():
            given, times = given._replace(values=given.values[needed]), times[needed]
    values = as_floats(given.values, "y")
    if not values.size:  # Nothing has arrived, which is an ordinary gap.
        return np.full((len(layout), len(layout.margins)), np.nan)
    refuse_infinite(values, "y", fills=True)
    values = values.reshape(len(values), -1).astype(float, copy=False)
    if len(np.unique(times)) < len(values):
        latest = pd.DataFrame(values).groupby(times).last()
        values, times = latest.to_numpy(float), latest.index.to_numpy()
    try:
        if given.valid:
            shaped = values.reshape(len(values), *np.shape(given.values)[1:])
            found, columns = at_valid_times(
                given._replace(values=shaped), times, layout, True, assumed
            )
        else:
            margins = given.margins or layout.margins
            columns = columns_of(margins, layout.margins)
            found = pick(values, pd.Index(times).get_indexer(layout.times), axis=0)[:, columns]
    except ValueError as error:  # The day's forecast must be issued all the same.
        note("observations-unmatched", cause=str(error))
        return np.full((len(layout), len(layout.margins)), np.nan)
    if expected is not None and given.margins is not None:
        seen = np.where(np.isnan(values), np.nan, times[:, None])
        _note_renamed(seen, given.margins, columns, layout.margins, expected)
    found = np.where(columns < 0, np.nan, found)
    return converted(found, at_columns(given.units, columns), layout.units)


def _note_renamed(
    seen: Array, given: Margins, columns: Array, margins: Margins, expected: Array
) -> None:
    """Warn of known stations whose observations end before those of an unknown station begin.

    That is the pattern of a renamed station. An unknown station that reports at the same time as
    ours is just another station, as in a file for a whole country. ``seen`` has the time of each
    given value, or NaN.
    """
    ours, theirs = margins.level("station"), given.level("station")
    if ours is None or theirs is None or not expected.any():
        return
    known = set(map(folded, pd.unique(ours)))
    begins = pd.DataFrame(seen).min().groupby(theirs).min().dropna()
    begins = begins[[folded(station) not in known for station in begins.index]]
    last = np.where(columns < 0, -np.inf, np.fmax.reduce(seen, initial=-np.inf)[columns])
    ends = pd.Series(last[expected]).groupby(ours[expected]).max()
    if (silent := ends[ends < begins.max()]).size:
        cause = f"unknown stations ({listing(begins.index[begins > silent.min()])})"
        note("stations-unmatched", silent.size, map(str, silent.index), cause=cause)


def by_valid_time(y: Array, layout: Layout) -> pd.DataFrame:
    """Observations (n, d) with a row for each valid time, and columns without the lead time."""
    margins, (rows, columns) = layout.margins, np.nonzero(~np.isnan(y))
    index = time_index(layout.times[rows] + margins.lead[columns]).rename("valid_time")
    labels = pd.DataFrame() if margins.labels is None else margins.labels.to_frame(index=False)
    labels = labels.drop(columns="lead_time", errors="ignore")
    places = [pd.Index(labels[name].to_numpy()[columns], name=name) for name in labels]
    series = pd.Series(y[rows, columns]).groupby([index, *places]).last()
    return series.unstack(list(range(1, 1 + len(places)))) if places else series.to_frame()


def valid_since(y: Data, layout: Layout, time: int) -> Data:
    """A copy of the observations from ``time`` on; None unless ``y`` has any by valid time."""
    with collect():  # Any warnings were given when y was first read.
        given = take_apart(y, layout)
    times = issue_seconds(given.rows) if given.valid else None
    if times is None or not (later := times >= time).any():
        return None
    assert given.rows is not None
    return y.isel({given.rows.name: later}).copy() if is_xarray(y) else indexed(y)[later].copy()
