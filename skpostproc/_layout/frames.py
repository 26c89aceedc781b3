"""Data frames as ensembles: a row is a case, and the last column level is the member."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._utils import Array, Data, Positions, listing
from .layout import READING, UNITS, Container, Layout, pick
from .margins import Margins
from .marks import is_marked, mark_first
from .periods import PERIOD, looked_up
from .spellings import folded, respelled
from .times import DAY, issue_seconds, time_index
from .values import as_floats


def to_pandas(data: Data) -> Data:
    """A polars or Arrow table as a pandas one; anything else as it is."""
    library = type(data).__module__.partition(".")[0]
    if library == "pyarrow" and hasattr(data, "column_names"):
        return data.to_pandas()
    if library == "polars" and hasattr(data, "collect_schema"):
        # The columns are converted one by one, because polars' own to_pandas needs pyarrow.
        columns = data.lazy().collect().get_columns()
        return pd.DataFrame({column.name: column.to_numpy() for column in columns})
    return data


def indexed(data: Data) -> Data:
    """A polars or Arrow table as a pandas frame, indexed by its column of times if it has one."""
    if (frame := to_pandas(data)) is data:
        return data
    kinds = {name: pd.api.types.infer_dtype(frame[name]) for name in frame}
    times = [name for name in frame if kinds[name].startswith(("date", "timedelta"))]
    if not times:
        return data
    if len(times) > 1 or not kinds[times[0]].startswith("date"):
        raise ValueError(
            f"The columns {listing(map(repr, times))} hold times, but only one, of issue times, "
            "may stand beside the numbers. Convert a long table with skpostproc.io.from_long."
        )
    return frame.set_index(times[0])


def _described(margins: Margins, data: pd.DataFrame) -> Margins:
    """The ``margins`` with the units and periods that the frame's ``attrs`` state."""
    units = data.attrs.get(UNITS)
    if PERIOD in data.attrs:
        margins = replace(margins, periods=looked_up(data.attrs[PERIOD], margins))
    if isinstance(units, Mapping) and (variables := margins.level("variable")) is not None:
        return replace(margins, units=np.array([units.get(name, "") for name in variables]))
    return replace(margins, units=units) if isinstance(units, str) else margins


@dataclass(frozen=True, eq=False)
class FrameContainer(Container, tag="frame container"):
    index: pd.Index
    margins: pd.Index | None

    def take(self, rows: Positions) -> "FrameContainer":
        return FrameContainer(self.index[rows], self.margins)

    def select(self, columns: Array, shape: tuple[int, ...]) -> tuple[Container, Array]:
        assert self.margins is not None
        return FrameContainer(self.index, self.margins[columns]), columns

    def wrap(
        self, values: Array, last: pd.Index | None, units: bool = True
    ) -> pd.Series | pd.DataFrame:
        if self.margins is None and last is None:
            return pd.Series(values, self.index)
        columns = last if self.margins is None else self.margins
        if self.margins is not None and last is not None:
            columns = cross(self.margins, last)
        return pd.DataFrame(values.reshape(len(values), -1), self.index, columns, copy=False)

    def wrap_cases(self, values: Array) -> pd.Series:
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
    if any(marks := [is_marked(label) for label in members]):
        members = members[~np.array(marks)].infer_objects()
    times = issue_seconds(X.index)
    dated = times is not None
    times = np.arange(len(X)) * DAY if times is None else times
    return Layout(times, dated, _described(margins, X), members, FrameContainer(X.index, labels))


def members(X: pd.DataFrame, layout: Layout) -> Array:
    assert layout.members is not None
    return _entries(X, layout, layout.members)


def marked(X: pd.DataFrame, layout: Layout) -> dict[str, Array]:
    labels = [label for label in X.columns.unique(level=-1) if is_marked(label)]
    if not labels:
        return {}
    values = _entries(X, layout, pd.Index(labels, dtype=object))
    return {label: values[..., at] for at, label in enumerate(mark_first(labels))}


def _columns(layout: Layout, entries: pd.Index) -> pd.Index:
    assert isinstance(layout.container, FrameContainer)
    margins = layout.container.margins
    return entries if margins is None else cross(margins, entries)


def _entries(X: pd.DataFrame, layout: Layout, entries: pd.Index) -> Array:
    """The values (n, d, k) that have the labels ``entries`` on the last level."""
    if not (columns := _columns(layout, entries)).equals(X.columns):
        X = X.reindex(columns=columns)
    return as_floats(X, "X").reshape(len(X), len(layout.margins), len(entries))


def with_marked(X: pd.DataFrame, layout: Layout, new: Mapping[str, Array]) -> pd.DataFrame:
    """``X`` with further entries (n or 1, d) after the members of each margin."""
    assert layout.members is not None
    values, extras = members(X, layout), marked(X, layout) | dict(new)
    entries = pd.Index([*layout.members, *extras], name=layout.members.name, tupleize_cols=False)
    parts = [np.broadcast_to(np.asarray(part), values.shape[:2]) for part in extras.values()]
    values = np.dstack([values, *parts]).reshape(len(X), -1)
    result = pd.DataFrame(values, X.index, _columns(layout, entries), copy=False)
    kept = UNITS, PERIOD, READING, "source", "model"
    result.attrs = {name: value for name, value in X.attrs.items() if name in kept}
    return result


def like_observations(values: pd.DataFrame | pd.Series, layout: Layout) -> pd.DataFrame | pd.Series:
    """A predictor reindexed to the cases and margins of ``layout``, with NaN for the gaps.

    If none of its labels match, it is returned as it is, so that the caller reports the mismatch.
    """
    times = None if values.index.name == "valid_time" else issue_seconds(values.index)
    if (
        layout.dated
        and times is not None
        and values.index.is_unique
        and np.isin(times, layout.times).any()
    ):
        values = values.set_axis(time_index(times)).reindex(layout.case_index())
    labels = layout.margins.labels
    if isinstance(values, pd.Series) or labels is None or None in values.columns.names:
        return values
    own = Margins.labelled((values.shape[1],), respelled(values.columns, labels)).labels
    assert own is not None
    # A lone label on the level "variable" names the predictor, so it is not matched.
    levels = [name for name in own.names if name != "variable" or len(own.unique(name)) > 1]
    if not levels or not set(levels) <= set(labels.names):
        return values
    given, wanted = (pd.MultiIndex.from_frame(index.to_frame()[levels]) for index in (own, labels))
    if ((found := given.get_indexer(wanted)) < 0).all():
        return values
    return pd.DataFrame(pick(as_floats(values, "A predictor"), found), values.index, labels)


def index_name(layout: Layout) -> Hashable:
    return layout.container.index.name if isinstance(layout.container, FrameContainer) else None


def observed_margins(y: pd.DataFrame | pd.Series, layout: Layout) -> Margins | None:
    """The margins that the columns of ``y`` name; None if they must be matched by position."""
    labels = layout.margins.labels
    if isinstance(y, pd.Series) or labels is None:
        return None
    default = isinstance(y.columns, pd.RangeIndex) and y.columns.name is None
    if default and (labels.nlevels > 1 or set(labels.levels[0]) != set(y.columns)):
        return None  # The default columns of DataFrame(array) are positions, not labels.
    return _described(Margins.labelled((y.shape[1],), _named_levels(y, labels)), y)


def _named_levels(y: pd.DataFrame, labels: pd.MultiIndex) -> pd.Index:
    """The columns of observations by valid time, with their levels named as in ``labels``.

    A file's header does not say whether it lists stations or variables, but the forecasts do.
    """
    columns = y.columns
    if y.index.name != "valid_time":
        return columns
    known = {
        level: set(map(folded, labels.unique(level)))
        for level in ("station", "variable")
        if level in labels.names
    }
    if columns.names == [None]:
        level = next((k for k in known if known[k] & set(map(folded, columns))), None)
        columns = columns.rename(level)
    name = y.attrs.get("name")
    if "variable" not in columns.names and name and folded(name) in known.get("variable", ()):
        return cross(columns, pd.Index([name], name="variable"))
    return columns
