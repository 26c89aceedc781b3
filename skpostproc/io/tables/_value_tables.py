"""Tables without members: those of observations, predictors and stations."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._layout import HOUR, PERIOD, UNITS, position_name, time_index
from ..._utils import check_memory, listing, note, summary
from .._names import describes_row, is_flag, key, numbered_members, role_of, without_unit
from ._columns import Columns, find_column, find_margins, find_roles
from ._flags import without_flagged
from ._labels import labels, merge_spellings
from ._numbers import MISSING, decimal_mark, mask_fills, numbers
from ._pivot import Levels, combined_codes, lead_level, margin_index, scattered
from ._tidy import NoRows, tidy, with_joined_times
from ._timing import timing
from ._units import column_unit, stated_periods, stated_units
from ._zones import ClocksChange

#: The roles that apply to these tables too, if they have a column of the name that the user gave.
_SHARED = ("valid_time", "issue_time", "lead_time", "station", "variable")
#: A cell that is meant as a number, even if it cannot be read as one, such as (3.1) or <0.1.
_NUMBER_LIKE = re.compile(r"\W*\d[\d\W]*([eE][-+]?\d+)?")
#: A number with a word or unit after it, such as 3.1 mm.
_WITH_UNIT = r"\s*[-+]?[\d.,]+ ?[^\d\s]{1,8}\s*"


def observed_table(frame: pd.DataFrame, options: Mapping[str, Any]) -> pd.DataFrame:
    """Observations by valid time, with a column for each station and variable."""
    frame, options = with_joined_times(frame, _without_foreign_times(frame, options))
    frame, fills = tidy(frame, options.get("na_values"))
    columns = _columns(frame, options, observed=True)
    frame = without_flagged(frame, columns.forecasts, options.get("quality"))
    if "valid_time" in columns.roles:
        for role in ("issue_time", "lead_time", "time"):
            columns.roles.pop(role, None)
    elif "issue_time" in columns.roles and not columns.roles.keys() & {"lead_time", "time"}:
        raise ValueError(
            f"Observations need a valid time, but {columns.roles['issue_time']!r} is an issue "
            "time. Add the lead time, or call the column valid_time if that is what it is."
        )
    options = {**options, "timezone": options.get("obs_timezone") or options.get("timezone")}
    while len(frame):
        try:
            # The notes of an attempt that fails are discarded.
            with summary():
                return _wide(frame, columns, options, fills, by_run=False)
        # These rows are dropped: in a growing file, an error would stop every later forecast.
        except ClocksChange as error:
            lines = [f"{frame.index.name} {line}" for line in frame.index[error.rows]]
            note("clocks-change", len(lines), lines)
            frame = frame.iloc[np.delete(np.arange(len(frame)), error.rows)]
    raise NoRows("All its times come twice or not at all, as the clocks change. Give them in UTC.")


def predictor_tables(frame: pd.DataFrame, options: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
    """Each predictor by run and lead time, or by valid time. Members are reduced to their mean."""
    frame, options = with_joined_times(frame, _without_foreign_times(frame, options))
    frame, fills = tidy(frame, options.get("na_values"))
    columns = _columns(frame, options, observed=False)
    if "member" in columns.roles:
        raise ValueError(
            f"The predictors have members in the column {columns.roles['member']!r}, but one "
            "value for each time and station is needed: give their mean."
        )
    names = columns.forecasts
    in_rows = "variable" in columns.margins and (
        names == numbered_members(names) or (len(names) == 1 and role_of(names[0]) == "value")
    )
    by_run = bool(columns.roles.keys() & {"issue_time", "lead_time"})
    parts = {
        without_unit(name).removeprefix("predictor:"): _wide(
            frame, columns._replace(forecasts=[name]), options, fills, by_run
        )
        for name in names
    }
    if not in_rows:
        return parts
    mean = pd.concat(parts.values()).groupby(level=0).mean()
    if mean.columns.nlevels == 1:
        return {str(name): mean[name] for name in mean}
    return {
        str(name): mean.xs(name, axis=1, level="variable")
        for name in mean.columns.unique("variable")
    }


def station_table(frame: pd.DataFrame, options: Mapping[str, Any]) -> pd.DataFrame:
    """The positions and other numbers of each station. Ids stay text, as 06260 and NA must."""
    frame, fills = tidy(frame, options.get("na_values"))
    named = [c for c in frame if c == options.get("station")]
    named += [c for c in frame if role_of(c) == "station" and key(c) != "name"]
    named += [c for c in frame if key(c) in ("id", "name")]
    if not named:
        raise ValueError(
            f"The table has the columns {listing(frame.columns)}, but none of stations: call it "
            "'station', beside 'latitude', 'longitude' and 'altitude'."
        )
    rest = [c for c in frame if c not in named and c != ""]
    decimal = decimal_mark(frame, rest, options.get("decimal"))
    numeric = _value_columns(frame, rest)
    table = {}
    for name in rest:
        if (position := position_name(key(name))) or name in numeric:
            values = numbers(frame[name], decimal).copy()
            # No fill values are guessed here, since 999 m is a real altitude. The unmistakable ones
            # are masked where the positions are used.
            mask_fills(values, fills or [])
            table[position or str(name)] = values
    codes, ids = labels(frame[named[0]], as_text=True)
    stations = pd.DataFrame(table, ids[codes].rename("station"))
    return stations[~stations.reset_index().duplicated().to_numpy()]


def _without_foreign_times(frame: pd.DataFrame, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options without any time given as a list of columns that this table does not have.

    Such a list is meant for the table of forecasts.
    """
    keys = {key(name) for name in (*frame, *frame.index.names)}
    lacking = [
        r
        for r in _SHARED
        if isinstance(options.get(r), list | tuple) and not {*map(key, options[r])} <= keys
    ]
    return {**options, **dict.fromkeys(lacking)}


def _columns(frame: pd.DataFrame, options: Mapping[str, Any], observed: bool) -> Columns:
    """Work out the meaning of each column in a table of ``observed`` values or of predictors."""
    keys = {key(name) for name in frame}
    given = {
        role: name
        for role in _SHARED
        if isinstance(name := options.get(role), str) and key(name) in keys
    }
    if observed and options.get("obs"):
        given["obs"] = str(find_column(frame, options["obs"], "obs"))
    roles, clocks = find_roles(frame, given, [])
    margins, rest = find_margins(frame, roles, clocks)
    value_roles = ("obs", "value") if observed else ("value",)
    known = [roles[role] for role in value_roles if role in roles][:1]
    letters = [c for c in rest if len(key(c)) == 1 and describes_row(c)]
    rest = [c for c in rest if not describes_row(c) and not is_flag(c)]
    # Among several variables, a column such as N is more likely the cloud cover than a count. If it
    # is a count, the extra variable does no harm.
    if observed and len(_value_columns(frame, rest)) > 1:
        rest = [c for c in frame if c in (*rest, *letters)]
    if observed and "obs" not in roles and roles.keys() & {"member", "lead_time"}:
        raise ValueError(
            "This looks like a table of forecasts, and it has no column of observations: name "
            "it with obs (--obs)."
        )
    rest = known if observed and known else known + rest
    decimal = decimal_mark(frame, rest, options.get("decimal"))
    values = known + _value_columns(frame, rest[len(known) :])
    worded = [
        c
        for c in rest
        if c not in values and frame[c].astype(str).str.fullmatch(_WITH_UNIT).mean() > 0.5
    ]
    note("columns-with-words", len(worded), map(str, worded))
    if not values or (observed and len(values) > 1 and "variable" in margins):
        raise ValueError(
            f"Cannot tell which of the columns {listing(map(repr, frame), 20)} holds the "
            + ("observations: name it with obs (--obs)." if observed else "predictors' numbers.")
        )
    return Columns(roles, margins, values, decimal, clocks)


def _value_columns(frame: pd.DataFrame, names: list[Hashable]) -> list[Hashable]:
    """The columns whose cells are mostly meant as numbers, even if some cannot be read.

    A faulty column is kept and causes an error, because another would otherwise take its place.
    """
    found = []
    for name in names:
        if frame[name].dtype.kind not in "fiu":
            cells = {str(cell).strip().casefold() for cell in frame[name].unique()} - MISSING
            n_numbers = sum(bool(_NUMBER_LIKE.fullmatch(cell[:80])) for cell in cells)
            if frame[name].dtype.kind in "Mmb" or name == "" or 2 * n_numbers < len(cells):
                continue
        found.append(name)
    return found


def _wide(
    frame: pd.DataFrame,
    columns: Columns,
    options: Mapping[str, Any],
    fills: list[float] | None,
    by_run: bool,
) -> pd.DataFrame:
    """Pivot the columns of values into a frame with a row for each time.

    The rows are valid times or, if ``by_run``, issue times with the lead times among the columns.
    """
    from_file = frame.attrs.get("from_file", False)
    levels: Levels = {name: labels(frame[c], from_file) for name, c in columns.margins.items()}
    values = np.column_stack([numbers(frame[c], columns.decimal) for c in columns.forecasts])
    groups = frame.groupby(levels["variable"][0]).indices if "variable" in levels else {0: ...}
    for rows in groups.values():
        for column in values.T:
            mask_fills(part := column[rows], fills)
            column[rows] = part
    place = combined_codes([codes for codes, _ in levels.values()], len(frame))[0]
    issue, lead = timing(frame, columns, None, options, place, values[:, 0])
    if by_run and lead is not None:
        levels["lead_time"] = lead_level(lead / HOUR)
    time = issue if by_run or lead is None else issue + lead
    for name in columns.margins:
        others = [time, *(codes for level, (codes, _) in levels.items() if level != name)]
        levels[name] = merge_spellings(*levels[name], others)

    case, times = pd.factorize(time, sort=True)
    margin, margins = margin_index(levels, len(frame)) if levels else (np.zeros_like(case), None)
    width, names = margin.max() + 1, [without_unit(name) for name in columns.forecasts]
    # Brackets that tell columns apart, as in T (2 m) and T (5 cm), are part of their names.
    names = [
        str(c) if names.count(n) > 1 else n for n, c in zip(names, columns.forecasts, strict=True)
    ]
    check_memory(float(len(times)) * width * len(names), "The table, made wide,", "Split it.")
    slots, size = case * width + margin, len(times) * width
    table = np.empty((size, len(names)))
    for at, column in enumerate(values.T):
        table[:, at] = scattered(frame, slots, column, size)
    index = time_index(times).rename("time" if by_run else "valid_time")
    wide = pd.DataFrame(table.reshape(len(times), -1), index, _labels(margins, names))
    if len(names) > 1:
        units = {n: column_unit(frame, c) for n, c in zip(names, columns.forecasts, strict=True)}
        wide.attrs = {UNITS: units} if any(units.values()) else {}
    else:
        wide.attrs = stated_units(frame, columns.forecasts, levels) | {"name": names[0]}
    if PERIOD in map(str, frame) and "lead_time" not in levels:
        wide.attrs |= stated_periods(frame, levels)
    return wide


def _labels(margins: pd.MultiIndex | None, names: list[str]) -> pd.Index | None:
    """The columns of the wide frame. Several columns of values add a level of their ``names``."""
    # These columns may be stations or variables. The labels of the forecasts decide that later.
    if margins is None:
        return pd.Index(names) if len(names) > 1 else None
    if len(names) == 1:
        return margins if margins.nlevels > 1 else margins.get_level_values(0)
    tuples = [(*margin, name) for margin in margins for name in names]
    return pd.MultiIndex.from_tuples(tuples, names=[*margins.names, "variable"])
