"""Joining tables and arrays that were read apart, by their labels.

``join_forecasts`` joins the parts of one weather model, ``join_models`` joins several models, and
``join_values`` joins observations or predictors. Each turns its parts into wide frames, gives them
the same levels and spellings, and overlays them on the union of their times and columns.
``_overlaps`` states the rules for units and for values that two parts both have.

The result is a frame in memory, unless there is only one part or the parts are models with arrays
of the same structure. Several files of arrays do not come here one by one: ``arrays/_combine.py``
has joined them into a single part, which may be lazy.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from .._layout import (
    MEMBER_NAMES,
    MODEL,
    PERIOD,
    READING,
    UNITS,
    Margins,
    Stated,
    as_frame,
    as_stated,
    converted,
    cross,
    describe,
    find,
    is_marked,
    is_xarray,
    join_marked,
    lead_hours,
    lead_of,
    looked_up,
    respelled,
    source_of,
    unpack,
    with_marked,
    with_source,
)
from .._utils import Array, Data, check_memory, listing, require
from ._names import role_of
from ._overlaps import merged


def join_forecasts(parts: Sequence[Data]) -> Data:
    """One ensemble from parts that differ in their runs, margins or members.

    A table with a column ``model`` has that name in its ``attrs``. If the parts differ in it, their
    members are named after their models.
    """
    if len(parts) == 1:
        return parts[0]
    models = [part.attrs.get(MODEL) for part in parts]
    if len(set(models)) > 1:
        parts = [X if m is None else with_source(X, m) for X, m in zip(parts, models, strict=True)]
    frames = _with_same_levels([_ensemble_frame(part) for part in parts])
    first = describe(frames[0]).members
    assert first is not None
    labelled_alike = [f.index for f in frames if f.columns.unique(level=-1).isin(first).any()]
    runs_with_first = labelled_alike[0].append(labelled_alike[1:])
    for at, frame in enumerate(frames):
        own = describe(frame).members
        assert own is not None
        # One model's members may be 0, 1 in one format and m1, m2 in another. So a part with as
        # many members as the first, and no label in common, takes the first part's labels. That is
        # so only if none of its runs has those members already: else it adds further members.
        other_runs = not frame.index.isin(runs_with_first).any()
        same_model = len({*map(source_of, (*own, *first))} - {""}) < 2
        if other_runs and same_model and len(own) == len(first) and not own.isin(first).any():
            frames[at] = frame.rename(columns=dict(zip(own, first, strict=True)), level=-1)
    joined = _overlay_ensembles(frames)
    joined.attrs |= {k: v for k, v in parts[0].attrs.items() if k == READING}
    joined.attrs |= {MODEL: models[0]} if len(set(models)) == 1 and models[0] else {}
    return joined


def join_models(models: Mapping[object, Data]) -> Data:
    """The ensembles of several weather models as one, whose members are named after them."""
    parts = [with_source(X, name) for name, X in models.items()]
    if all(map(is_xarray, parts)) and all(_structure(X) == _structure(parts[0]) for X in parts):
        concat, member = require("xarray", "xarray").concat, find(parts[0], MEMBER_NAMES)
        return concat(parts, member, coords="minimal", compat="override", join="outer")
    joined = _overlay_ensembles(_with_same_levels([_ensemble_frame(part) for part in parts]))
    joined.attrs |= {k: v for k, v in parts[0].attrs.items() if k == READING}
    return joined


def _structure(X: Data) -> tuple[object, ...]:
    """What arrays must share to be concatenated along their members, which keeps them lazy.

    These are their dimensions, their units and periods, and any lead time that is no dimension.
    """
    lead = None if "lead_time" in X.dims else describe(X).margins.lead.max()
    return set(X.dims), _frame_attrs(X), lead


def _overlay_ensembles(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """The frames on every combination of their margins and members, with predictors last."""
    columns = frames[0].columns.append([frame.columns for frame in frames[1:]])
    entries = pd.Index(sorted(columns.unique(level=-1), key=is_marked), name="member")
    return _overlay(frames, cross(_sorted_margins(columns.droplevel(-1).unique()), entries))


def join_values(parts: Sequence[Data]) -> Data:
    """One frame from parts of the observations, or of a predictor.

    Parts that are named after different variables, such as ``t2m`` and ``wind``, get a level
    ``variable``. A name such as ``obs`` or ``value`` only tells a role, and names no variable.
    """
    if len(parts) == 1:
        return parts[0]
    frames = [values_frame(part) for part in parts]
    names = {frame.attrs.get("name") for frame in frames}
    if len({name for name in names if name and role_of(name) is None}) > 1:
        frames = [with_variable(frame, frame.attrs.get("name")) for frame in frames]
    frames = _with_same_levels(frames)
    columns = frames[0].columns.append([frame.columns for frame in frames[1:]]).unique()
    joined = _overlay(frames, _sorted_margins(columns))
    joined.attrs |= {"name": names.pop()} if len(names) == 1 else {}
    return joined


def by_valid_time(y: Data) -> Data:
    """Observations indexed by valid time, from ones that may be indexed by run and lead time.

    The lead times are joined like separate sources, so runs that overlap must agree.
    """
    if "valid_time" in (y.dims if is_xarray(y) else y.index.names):
        return y
    if is_xarray(y) and lead_of(y) is None:
        return y.rename(time="valid_time")
    frame = values_frame(y)
    if "lead_time" not in frame.columns.names:
        return frame.rename_axis("valid_time")
    leads, parts = frame.columns.get_level_values("lead_time"), []
    for lead in leads.unique():
        part = frame.loc[:, leads == lead]
        places = part.columns.droplevel("lead_time") if part.columns.nlevels > 1 else range(1)
        times = part.index + pd.Timedelta(hours=float(lead_hours(lead)))
        part.attrs = {key: value for key, value in part.attrs.items() if key != PERIOD}
        parts.append(part.set_axis(places, axis=1).set_axis(times.rename("valid_time")))
    return join_values(parts)


def values_frame(y: Data) -> pd.DataFrame:
    """Values without members as a frame with a row for each time, and an array's name in attrs."""
    if not is_xarray(y):
        return y.to_frame(0) if isinstance(y, pd.Series) else y
    time = "valid_time" if "valid_time" in y.dims else "time"
    if time == "time" and "lead_time" in y.coords and "lead_time" not in y.dims:
        y = y.expand_dims("lead_time", axis=-1)
    dims = [dim for dim in y.dims if dim != time]
    levels = [y.get_index(dim) for dim in dims]
    columns = pd.MultiIndex.from_product(levels) if len(dims) > 1 else next(iter(levels), None)
    check_memory(y.size, "As a table, these values", "Give them as one array by valid time.")
    values = y.transpose(time, *dims).values.reshape(y.sizes[time], -1)
    frame = pd.DataFrame(values, y.get_index(time), columns)
    frame.attrs = _frame_attrs(y) | {"name": y.name}
    return frame


def _frame_attrs(array: Data) -> dict[str, object]:
    """An array's units and periods, in the form that a frame has them in its ``attrs``."""
    stated: dict[str, object] = {}
    if "units" in array.coords and array["units"].dims == ("variable",):
        stated[UNITS] = array["units"].to_series().to_dict()
    elif array.attrs.get("units"):
        stated[UNITS] = str(array.attrs["units"])
    if PERIOD in array.coords:
        stated[PERIOD] = _periods_by_variable(array[PERIOD])
    return stated


def _periods_by_variable(periods: Data) -> Stated:
    """A coordinate of periods as ``{variable: period}`` or ``{variable: {lead time: period}}``."""
    by_variable = periods.groupby("variable") if "variable" in periods.dims else [("", periods)]
    return {
        str(name): {
            f"{lead:.10g}": str(text)
            for lead, text in own.squeeze(set(own.dims) - {"lead_time"}).to_series().items()
        }
        if "lead_time" in own.dims
        else str(own.values.flat[0])
        for name, own in by_variable
    }


def _ensemble_frame(X: Data) -> pd.DataFrame:
    """An ensemble as a wide frame, with its predictors and station attributes among the columns."""
    if not is_xarray(X):
        return X
    ensemble, frame = unpack(X), as_frame(X)
    frame = with_marked(frame, describe(frame), join_marked(ensemble.predictors, ensemble.stations))
    frame.attrs = _frame_attrs(X) | {"name": X.name}
    return frame.rename_axis(columns=[*frame.columns.names[:-1], "member"])


def with_variable(frame: pd.DataFrame, name: Hashable) -> pd.DataFrame:
    """``frame`` with a level ``variable`` that holds ``name``, unless it has that level already.

    Several columns without a named level are left alone, as they may be stations or variables.
    """
    if "variable" in frame.columns.names:
        return frame
    levels = frame.columns.to_frame(index=False)
    if frame.columns.names == [None]:
        return (
            frame.set_axis(pd.Index([name], name="variable"), axis=1) if len(levels) == 1 else frame
        )
    levels.insert(int("station" in levels), "variable", name)
    return frame.set_axis(pd.MultiIndex.from_frame(levels), axis=1)


def _with_same_levels(frames: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """The frames with the first one's order of levels, and with one spelling of each label.

    If some frames have a level ``variable``, the others get one from their name, or else from the
    only variable that occurs. Any other difference in the levels is an error.
    """
    stated = [frame for frame in frames if "variable" in frame.columns.names]
    if variables := {name for frame in stated for name in frame.columns.unique("variable")}:
        only = variables.pop() if len(variables) == 1 else None
        names = [frame.attrs.get("name") for frame in frames]
        names = [only if name is None or role_of(name) else name for name in names]
        frames = [with_variable(f, n) if n else f for f, n in zip(frames, names, strict=True)]
    levels, known, same = frames[0].columns.names, None, []
    for frame in frames:
        if set(frame.columns.names) != set(levels) or frame.index.name != frames[0].index.name:
            kinds = [[part.index.name, *part.columns.names] for part in (frames[0], frame)]
            raise ValueError(
                f"One source is labelled by {kinds[0]} and another by {kinds[1]}, so they cannot "
                "be joined. Give them the same columns or dimensions, or read them apart."
            )
        columns = frame.columns.reorder_levels(levels) if len(levels) > 1 else frame.columns
        same.append(frame.set_axis(columns := respelled(columns, known), axis=1))
        known = columns if known is None else known.append(columns).unique()
    return same


def _sorted_margins(margins: pd.Index) -> pd.Index:
    """The margins sorted as in a single table, so that the order of the files does not matter."""
    try:
        return margins[np.array(sorted(range(len(margins)), key=list(margins).__getitem__))]
    # Labels that mix numbers and text cannot be sorted.
    except TypeError:
        return margins


def _column_units(frame: pd.DataFrame) -> Array:
    """The units of each column, or an empty string where the frame states none."""
    units = frame.attrs.get(UNITS, "")
    if isinstance(units, str):
        return np.full(frame.shape[1], units)
    level = "variable" if "variable" in frame.columns.names else 0
    return np.array([units.get(name, "") for name in frame.columns.get_level_values(level)])


def _overlay(frames: list[pd.DataFrame], columns: pd.Index) -> pd.DataFrame:
    """The values of all frames on the union of their times and on ``columns``. Gaps are NaN.

    Each variable is converted to the units of the first frame that states any for it.
    """
    index = frames[0].index.append([frame.index for frame in frames[1:]]).unique().sort_values()
    check_memory(float(len(index)) * len(columns), "The sources, joined,", "Read fewer of them.")
    values = np.full((len(index), len(columns)), np.nan)
    level = "variable" if "variable" in columns.names else None
    variables = np.asarray(columns.get_level_values(level)) if level else np.zeros(len(columns))
    units: dict[Hashable, str] = {}
    for frame in frames:
        if frame.index.has_duplicates:
            twice = listing(frame.index[frame.index.duplicated()], 3)
            raise ValueError(f"A source has the same time twice: {twice}. Keep one of each.")
        rows, at = index.get_indexer(frame.index), columns.get_indexer(frame.columns)
        own = _column_units(frame)
        units = {v: str(u) for v, u in zip(variables[at], own, strict=True) if u} | units
        # Predictors and station attributes are not in the variable's units, and are not converted.
        own = np.where([is_marked(label) for label in frame.columns.get_level_values(-1)], "", own)
        wanted = np.array([units.get(variable, "") for variable in variables[at]])
        new, cells = converted(frame.to_numpy(float), own, wanted), np.ix_(rows, at)
        values[cells] = merged(values[cells], new, partial(_cite_position, frame))
    result = pd.DataFrame(values, index, columns, copy=False)
    result.attrs = {UNITS: units if level else units[0]} if units else {}
    if periods := _common_periods(frames):
        result.attrs[PERIOD] = periods
    return result


def _cite_position(frame: pd.DataFrame, at: Array) -> str:
    """The label and time of the cell at ``(row, column)``, for an error."""
    label = "/".join(map(str, frame.columns[at[1:]].to_frame().astype(object).iloc[0]))
    return f"{label} at {frame.index[at[0]]}"


def _common_periods(frames: list[pd.DataFrame]) -> Stated:
    """The periods that the frames state, which must agree for each variable and lead time."""
    each = []
    for frame in (frame for frame in frames if frame.attrs.get(PERIOD)):
        levels = [name for name in ("variable", "lead_time") if name in frame.columns.names]
        # A dummy station keeps the labels from being empty if the frame has neither level.
        labels = frame.columns.to_frame(index=False)[levels].assign(station=0).drop_duplicates()
        margins = Margins.labelled((len(labels),), pd.MultiIndex.from_frame(labels))
        each.append(labels.assign(period=looked_up(frame.attrs[PERIOD], margins)))
    if not each:
        return ""
    table = pd.concat(each).query("period != ''").drop_duplicates()
    labels = pd.MultiIndex.from_frame(table.drop(columns="period"))
    if labels.has_duplicates:
        raise ValueError(
            "The sources have different periods "
            f"({listing(table['period'][labels.duplicated(False)], 2)}) for the same values. Read "
            "each with its observations, and join the results."
        )
    margins = Margins.labelled((len(labels),), labels)
    return as_stated(replace(margins, periods=table["period"].to_numpy(str)))
