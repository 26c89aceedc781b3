"""From a long table to the ensemble and its observations."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..._layout import HOUR, cross, describe, is_marked, time_index, with_marked
from ..._utils import Array, blocks, check_memory, listing, note, summary
from .._names import MEMBER_PREFIX, is_metadata, is_statistic, role_of
from ._columns import Columns, recognise
from ._labels import labels, member_labels, merge_spellings, natural_order
from ._numbers import mask_fills, numbers
from ._timing import timing


def from_long(
    frame: pd.DataFrame,
    *,
    valid_time: str | None = None,
    issue_time: str | None = None,
    lead_time: str | float | None = None,
    station: str | None = None,
    variable: str | None = None,
    obs: str | None = None,
    members: Sequence[str] | None = None,
    member: str | None = None,
    value: str | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    na_values: Sequence[float | str] | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Turn a long table into an ensemble and its observations.

    The table has a row for each run, station, variable and lead time, with a column for each
    member; or a row for each member too. Columns are recognised by their usual names, and the
    arguments name those that are not.

    Parameters
    ----------
    frame : DataFrame
    valid_time, issue_time : str, optional
        The column of the time that a forecast is for, or at which it was issued.
    lead_time : str or float, optional
        The column of lead times, or the lead time in hours of a table that has none.
    station, variable, obs : str, optional
        The columns of stations, variables and observations.
    members : list of str, optional
        The columns of the members.
    member, value : str, optional
        With a row for each member: the columns of its label and of its forecast.
    date_format : str, optional
        A ``strptime`` format, for dates such as 01/02/2024 that could be read in two ways.
    decimal : {".", ","}, optional
        By default it is detected.
    na_values : list of float or str, optional
        What stands for a missing value, besides an empty cell, ``NA`` and their like. Numbers
        here replace the detection of fill values such as -9999.

    Returns
    -------
    X : DataFrame of shape (n_cases, n_margins * n_members)
        Indexed by issue time in UTC. The columns have the levels ``station``, ``variable`` and
        ``lead_time`` (in hours) where the table has them, and then ``member``.
    y : DataFrame of shape (n_cases, n_margins)

    Examples
    --------
    >>> import pandas as pd
    >>> from skpostproc.io import from_long
    >>> table = pd.DataFrame({"valid_time": ["2024-01-02"], "obs": [3], "m1": [2], "m2": [5]})
    >>> X, y = from_long(table, lead_time=24)
    >>> X.index[0], X.columns.tolist()
    (Timestamp('2024-01-01 00:00:00'), [(24, 'm1'), (24, 'm2')])
    """
    lead_column, hours = (lead_time, None) if isinstance(lead_time, str) else (None, lead_time)
    given = {"valid_time": valid_time, "issue_time": issue_time, "lead_time": lead_column}
    given |= {
        "station": station,
        "variable": variable,
        "obs": obs,
        "member": member,
        "value": value,
    }
    with summary():
        frame, fills = _tidy(frame, na_values)
        marked = [name for name in frame if is_marked(name)]
        columns = recognise(
            frame.drop(columns=marked) if marked else frame, given, members, decimal
        )
        from_file = frame.attrs.get("from_file", False)
        levels = {name: labels(frame[c], from_file) for name, c in columns.margins.items()}
        values = _values(frame, columns, levels, fills)

        place = _combine([codes for codes, _ in levels.values()], len(frame))[0]
        issue, lead = timing(frame, columns, hours, date_format, place, values[:, 0])
        if lead is not None:
            codes, leads = pd.factorize(lead / HOUR, sort=True)
            levels["lead_time"] = codes, pd.Index(leads if (leads % 1).any() else leads.astype(int))
        for name in columns.margins:
            others = [issue, *(codes for level, (codes, _) in levels.items() if level != name)]
            levels[name] = merge_spellings(*levels[name], others)
        extras = {name: numbers(frame[name], columns.decimal).copy() for name in marked}
        for column in extras.values():
            mask_fills(column, fills)
        return _pivot(frame, columns, issue, levels, values, extras)


def _tidy(
    frame: pd.DataFrame, na_values: Sequence[float | str] | None
) -> tuple[pd.DataFrame, list[float] | None]:
    """The table with an index to cite and without empty rows; and the numeric fill values."""
    if not isinstance(frame, pd.DataFrame) or frame.columns.nlevels > 1:
        raise ValueError("A long table must be a DataFrame with one row of column names.")
    if frame.index.name != "line":
        named = [name for name in frame.index.names if name is not None and name not in frame]
        frame = frame.reset_index(named or None, drop=not named).reset_index(drop=True)
        frame = frame.rename_axis("row").dropna(how="all")
    twice = frame.columns.duplicated()
    if clashes := [c for c in frame.columns[twice] if role_of(c) or not is_metadata(c)]:
        raise ValueError(f"The table has the same column twice: {listing(map(repr, clashes))}.")
    frame = frame.loc[:, ~twice]
    if frame.empty:
        raise ValueError("The table has a header but no rows.")
    if na_values is None:
        return frame, None
    entries = pd.Series(np.atleast_1d(np.array(na_values, dtype=object)))
    fills = pd.to_numeric(entries, errors="coerce")
    return frame.mask(frame.isin(list(entries[fills.isna()]))), list(fills.dropna()) or (
        None if len(entries) else []
    )


def _values(
    frame: pd.DataFrame,
    columns: Columns,
    levels: dict[str, tuple[Array, pd.Index]],
    fills: list[float] | None,
) -> Array:
    """The observation and the forecasts of each row, shape (n_rows, 1 + k)."""
    values = np.full((len(frame), 1 + len(columns.forecasts)), np.nan)
    # A few rows at a time: the cells of a row lie together in memory, and a column's do not.
    for rows in blocks(len(frame), min(values.shape[1], 64), scale=4):
        cells = frame.iloc[rows]
        for at, name in enumerate([columns.roles.get("obs"), *columns.forecasts]):
            if name is not None:
                values[rows, at] = numbers(cells[name], columns.decimal)
    if "variable" not in levels:
        mask_fills(values, fills)
        return values
    for rows in frame.groupby(levels["variable"][0]).indices.values():
        mask_fills(part := values[rows], fills)
        values[rows] = part
    return values


def _combine(codes: list[Array], n: int) -> tuple[Array, Array]:
    """Number the distinct combinations in sorted order, and give the first row of each."""
    combined = np.zeros(n, dtype=np.int64)
    for code in codes:
        combined = pd.factorize(combined * (code.max() + 1) + code, sort=True)[0]
    first = np.empty(combined.max() + 1, dtype=int)
    first[combined[::-1]] = np.arange(n)[::-1]
    return combined, first


def _refuse_conflicts(frame: pd.DataFrame, rows: Array, slots: Array, values: Array) -> int:
    """Rows with the same slot must have the same values; return how many repeat another."""
    if not len(rows):
        return 0
    slot, first = _combine([slots], len(rows))
    again = np.flatnonzero(first[slot] != np.arange(len(rows)))
    ours, theirs = values[again], values[first[slot[again]]]
    differs = (ours != theirs) & ~(np.isnan(ours) & np.isnan(theirs))
    if len(conflicts := again[differs.any(1)]):
        pairs = np.transpose([first[slot[conflicts[:3]]], conflicts[:3]]).ravel()
        shown = "\n".join(
            f"  {frame.index.name} {line}: {listing(cells, 12)[:300]}"
            for line, *cells in frame.iloc[rows[pairs]].itertuples()
        )
        raise ValueError(
            f"{len(conflicts)} duplicate row(s) conflict with another for the same time and "
            f"margin. Remove one of each, or name the column that tells them apart:\n{shown}"
        )
    return len(again)


def _pivot(
    frame: pd.DataFrame,
    columns: Columns,
    issue: Array,
    levels: dict[str, tuple[Array, pd.Index]],
    values: Array,
    marked: dict[str, Array],
) -> tuple[pd.DataFrame, pd.DataFrame]:
    case, times = pd.factorize(issue, sort=True)
    levels = levels or {"station": (np.zeros(len(frame), dtype=int), pd.Index(["all"]))}
    margin, first = _combine([codes for codes, _ in levels.values()], len(frame))
    margins = pd.MultiIndex.from_arrays(
        [found[codes[first]] for codes, found in levels.values()], names=list(levels)
    )
    names = [
        str(c).removeprefix(MEMBER_PREFIX) if isinstance(c, str) else c for c in columns.forecasts
    ]
    slots, rows = case * len(margins) + margin, np.arange(len(frame))
    member = np.zeros(len(frame), dtype=int)
    if by_row := "member" in columns.roles:
        member, found = labels(frame[columns.roles["member"]], as_text=True)
        is_obs = np.array([role_of(name) == "obs" for name in found])
        values[is_obs[member], 0] = values[is_obs[member], 1]
        other = np.array([is_statistic(name) for name in found]) & ~is_obs
        note("statistics-not-members", other[member].sum(), found[other])
        order = [at for at in natural_order(found) if not (is_obs[at] or other[at])]
        names, position = list(found[order]), len(order) + np.arange(len(found))
        position[order] = range(len(order))
        member, forecast_rows = position[member], position[member] < len(order)

    shape = (len(times), len(margins), len(names))
    _check_size(shape, values.size)
    repeats = _refuse_conflicts(frame, rows, slots * (member.max() + 1) + member, values)
    note("duplicate-rows", repeats)
    observed = rows[~np.isnan(values[:, 0])]
    if by_row:
        _refuse_conflicts(frame, observed, slots[observed], values[observed, :1])
    note(
        "no-observations",
        not len(observed) and "obs" not in columns.roles,
    )

    X, y = np.full((shape[0] * shape[1], shape[2]), np.nan), np.full(shape[0] * shape[1], np.nan)
    y[slots[observed]] = values[observed, 0]
    if by_row:
        X[slots[forecast_rows], member[forecast_rows]] = values[forecast_rows, 1]
    else:
        X[slots] = values[:, 1:]
    index = time_index(times)
    ensemble = pd.DataFrame(
        X.reshape(len(index), -1), index, cross(margins, member_labels(names)), copy=False
    )
    tables = {}
    for label, column in marked.items():
        known = rows[~np.isnan(column)]
        _refuse_conflicts(frame, known, slots[known], column[known, None])
        tables[label] = np.full(shape[:2], np.nan)
        tables[label].flat[slots[known]] = column[known]
    return (
        with_marked(ensemble, describe(ensemble), tables) if tables else ensemble,
        pd.DataFrame(
            y.reshape(len(index), -1),
            index,
            margins if margins.nlevels > 1 else margins.get_level_values(0),
            copy=False,
        ),
    )


def _check_size(shape: tuple[int, int, int], n_values: int) -> None:
    what = "A table of {:,} times, {:,} margins and {:,} members".format(*shape)
    remedy = "Check that its rows share their times and stations, or split it."
    size = float(np.prod(shape, dtype=float))
    if not size:
        raise ValueError("The table holds no forecasts.")
    check_memory(size, what, remedy)
    if size > 2**26 and size > 100 * n_values:
        raise ValueError(f"{what} is too sparse: it would fill under 1% of its memory. {remedy}")
