"""Data frames: a row a case, and columns whose last level is the member."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._base.checks import listing
from .._base.types import Array, Data
from .layout import DAY, Layout, Style
from .margins import Margins
from .times import issue_seconds
from .values import as_floats


@dataclass(frozen=True, eq=False)
class FrameStyle(Style):
    index: pd.Index
    margins: pd.Index | None

    def take(self, rows: Any) -> "FrameStyle":
        return FrameStyle(self.index[rows], self.margins)

    def wrap(self, values: Array, last: pd.Index | None, units: bool) -> Data:
        if self.margins is None and last is None:
            return pd.Series(values, self.index)
        columns = last if self.margins is None else self.margins
        if self.margins is not None and last is not None:
            columns = cross(self.margins, last)
        return pd.DataFrame(values.reshape(len(values), -1), self.index, columns, copy=False)

    def wrap_cases(self, values: Array) -> Data:
        return pd.Series(values, self.index)


def cross(margins: pd.Index, members: pd.Index) -> pd.MultiIndex:
    """Columns for every member of every margin."""
    outer = margins if isinstance(margins, pd.MultiIndex) else pd.MultiIndex.from_arrays([margins])
    return pd.MultiIndex(
        levels=[*outer.levels, members],
        codes=[
            *(np.repeat(codes, len(members)) for codes in outer.codes),
            np.tile(np.arange(len(members)), len(outer)),
        ],
        names=[*outer.names, members.name],
    )


def describe(X: pd.DataFrame) -> Layout:
    if X.columns.has_duplicates:
        twice = listing(X.columns[X.columns.duplicated()], 3)
        raise ValueError(f"X has the same column twice: {twice}. Give each member its own label.")
    if X.columns.nlevels == 1:
        labels, margins, members = None, Margins.unlabelled(()), X.columns
    else:
        if "member" in X.columns.names[:-1]:
            raise ValueError(
                f"The column levels of X are {list(X.columns.names)}, but the member must be "
                "the last one: use reorder_levels."
            )
        labels, members = X.columns.droplevel(-1).unique(), X.columns.unique(level=-1)
        margins = Margins.labelled((len(labels),), labels)
    times = issue_seconds(X.index)
    dated = times is not None
    times = np.arange(len(X)) * DAY if times is None else times
    return Layout(times, dated, margins, members, FrameStyle(X.index, labels))


def ensemble(X: pd.DataFrame, layout: Layout) -> Array:
    assert isinstance(layout.style, FrameStyle) and layout.members is not None
    if layout.style.margins is not None:
        columns = cross(layout.style.margins, layout.members)
        if not columns.equals(X.columns):
            X = X.reindex(columns=columns)
    return as_floats(X, "X").reshape(len(X), len(layout.margins), len(layout.members))


def match_rows(y: pd.DataFrame | pd.Series, layout: Layout) -> pd.DataFrame | pd.Series:
    """``y`` with its rows in the order of the cases, if both sides have row labels."""
    times = issue_seconds(y.index)
    if layout.dated and times is not None:
        wanted, found = layout.case_index(), pd.DatetimeIndex(times.astype("datetime64[s]"))
    elif isinstance(layout.style, FrameStyle) and not layout.dated and times is None:
        wanted, found = layout.style.index, y.index
    else:
        return y
    if np.array_equal(wanted, found):
        return y
    only_x, only_y = wanted.difference(found), found.difference(wanted)
    if len(only_x) or len(only_y) or found.has_duplicates:
        raise ValueError(
            f"The times of X and y do not match: X has {len(wanted)} cases and y has "
            f"{len(found)}; only in X: {listing(only_x, 3) or 'none'}; only in y: "
            f"{listing(only_y, 3) or 'none'}. Index both by issue time, with NaN for missing "
            "observations: y.reindex(X.index)."
        )
    return y.iloc[found.get_indexer(wanted)]


def observations(y: pd.DataFrame | pd.Series, layout: Layout) -> tuple[Array, Margins | None]:
    y = match_rows(y, layout)
    values = as_floats(y, "y")
    if isinstance(y, pd.Series) or layout.margins.labels is None:
        return values, None
    if isinstance(y.columns, pd.RangeIndex) and y.columns.name is None:
        labels = layout.margins.labels
        if labels.nlevels > 1 or set(labels.levels[0]) != set(y.columns):
            return values, None  # the default columns of DataFrame(array) are no labels
    return values, Margins.labelled((y.shape[1],), y.columns)
