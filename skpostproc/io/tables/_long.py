"""Turning a long table of forecasts into the ensemble and its observations."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._layout import (
    HOUR,
    MODEL,
    PREDICTOR,
    STAND_INS,
    as_ensemble,
    describe,
    is_marked,
    join_marked,
    pack,
    unpack,
    with_marked,
)
from ..._utils import Array, Data, blocks, note, summary
from ...distributions import Quantiles
from .._names import quantile_levels, without_unit
from ._columns import Columns, recognise
from ._flags import without_flagged
from ._labels import labels, merge_spellings
from ._layouts import as_long
from ._numbers import cite_cell, mask_fills, numbers
from ._pivot import Levels, combined_codes, lead_level, pivot
from ._tidy import tidy, with_joined_times, with_row_numbers
from ._timing import timing
from ._units import stated_periods, stated_units

_ROLES = ("valid_time", "issue_time", "station", "variable", "obs", "member", "value", "mean", "sd")
#: Every option of a table, as :func:`from_long` describes them.
OPTIONS: tuple[str, ...] = (*_ROLES, "lead_time", "members", "quantiles")
OPTIONS += ("date_format", "timezone", "decimal", "na_values", "quality")
#: A standard deviation passes through the pivot as a predictor with this label.
_SPREAD = f"{PREDICTOR}:sd"


def from_long(
    frame: pd.DataFrame,
    *,
    valid_time: str | Sequence[str] | None = None,
    issue_time: str | Sequence[str] | None = None,
    lead_time: str | float | None = None,
    station: str | None = None,
    variable: str | None = None,
    obs: str | None = None,
    members: Sequence[str] | None = None,
    member: str | None = None,
    value: str | None = None,
    mean: str | None = None,
    sd: str | None = None,
    quantiles: Sequence[str] | None = None,
    date_format: str | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    na_values: Sequence[float | str] | None = None,
    quality: Mapping[str, Any] | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Turn a long table into an ensemble and its observations.

    The table has a row for each run, station, variable and lead time, with a column for each
    member; or a row for each member too. Columns are recognised by their usual names, and the
    arguments name those that are not. A column ``model`` tells several weather models apart, whose
    members are then labelled like ``ecmwf/m1``.

    Parameters
    ----------
    frame : DataFrame
        Of pandas or polars, or an Arrow table.
    valid_time, issue_time : str or list of str, optional
        The column of the time that a forecast is for, or at which it was issued. For a table
        of one run, ``issue_time`` may be that time, as in ``"2024-01-31T12:00"``. A list names a
        date and a clock; or a year, a month, a day and so on.
    lead_time : str or float, optional
        The column of lead times, or the lead time in hours of a table that has none.
    station, variable, obs : str, optional
        The columns of stations, variables and observations.
    members : list of str, optional
        The columns of the members.
    member, value : str, optional
        With a row for each member: the columns of its label and of its forecast. ``value``
        alone is a deterministic forecast.
    mean, sd : str, optional
        The columns of the ensemble's mean and standard deviation, in place of its members.
    quantiles : list of str, optional
        Columns of quantiles in place of members, whose names end in their levels, as ``p10`` and
        ``q0.9`` do. They become 20 evenly spaced quantiles, which hold no dependence.
    date_format : str, optional
        A ``strptime`` format, for dates such as 01/02/2024 that could be read in two ways.
    timezone : str, optional
        The zone of times that do not state one, such as ``"Europe/Vienna"``. By default UTC.
    decimal : {".", ","}, optional
        By default it is detected.
    na_values : list of float or str, optional
        What stands for a missing value, besides an empty cell, ``NA`` and their like. Numbers
        here replace the detection of fill values such as -9999.
    quality : dict, optional
        A column of flags with its good values, as in ``{"flag": ["A", "P"]}``. Observations with
        any other flag are left out.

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
    given = locals()
    with summary():
        X, y = forecast_table(frame, {name: given[name] for name in OPTIONS})
        note("no-observations", y is None)
        return X, unobserved(X) if y is None else y


def unobserved(X: Data) -> Data:
    """Observations for ``X`` that are all missing."""
    layout = describe(X)
    return layout.wrap(np.full((len(layout), len(layout.margins)), np.nan))


def forecast_table(
    frame: pd.DataFrame, options: Mapping[str, Any], obs_expected: bool = True
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The ensemble in a long table, and its observations or None if it has none.

    ``options`` has the arguments of :func:`from_long`. ``recognise`` explains ``obs_expected``.
    """
    if (quantiles := options.get("quantiles")) is not None:
        options = {**options, "members": quantiles}
    frame, options = as_long(*with_joined_times(with_row_numbers(frame), options))
    lead_time = options.get("lead_time")
    lead_column, hours = (lead_time, None) if isinstance(lead_time, str) else (None, lead_time)
    given = {role: options.get(role) for role in _ROLES} | {"lead_time": lead_column}
    frame, fills = tidy(frame, options.get("na_values"))
    # Marked columns, such as "predictor:wind", are predictors or station attributes by their
    # prefix.
    marked: dict[str, Hashable] = {name: name for name in frame if is_marked(name)}
    plain = frame.drop(columns=list(marked)) if marked else frame
    columns = recognise(
        plain,
        given,
        options.get("members"),
        options.get("decimal"),
        obs_expected,
        options.get("trained_members", ()),
    )
    if "obs" in columns.roles:
        frame = without_flagged(frame, [columns.roles["obs"]], options.get("quality"))
    from_file = frame.attrs.get("from_file", False)
    levels = {name: labels(frame[c], from_file) for name, c in columns.margins.items()}
    values = _values(frame, columns, levels, fills)

    place = combined_codes([codes for codes, _ in levels.values()], len(frame))[0]
    issue, lead = timing(frame, columns, hours, options, place, values[:, 0])
    note("no-lead-time", lead is None)
    if lead is not None:
        levels["lead_time"] = lead_level(lead / HOUR)
    for name in columns.margins:
        others = [issue, *(codes for level, (codes, _) in levels.items() if level != name)]
        levels[name] = merge_spellings(*levels[name], others)
    marked |= {PREDICTOR + without_unit(name): name for name in columns.predictors}
    marked |= {_SPREAD: columns.roles["sd"]} if "sd" in columns.roles else {}
    extras = {label: numbers(frame[c], columns.decimal).copy() for label, c in marked.items()}
    for column in extras.values():
        mask_fills(column, fills)
    if _SPREAD in extras and (negative := extras[_SPREAD] < 0).any():
        cell = cite_cell(frame[marked[_SPREAD]], negative.argmax())
        raise ValueError(f"{cell} is a negative standard deviation. Mend it, or leave it empty.")

    X, y = pivot(frame, columns, issue, levels, values, extras)
    X = _with_stand_ins(X) if _SPREAD in extras else X
    X = X if quantiles is None else _from_quantiles(X, quantile_levels(columns.forecasts))
    periods = stated_periods(frame, levels)
    X.attrs = stated_units(frame, columns.forecasts, levels) | periods
    if MODEL in columns.roles and len(models := labels(frame[columns.roles[MODEL]], True)[1]) == 1:
        X.attrs[MODEL] = models[0]
    if "obs" not in columns.roles:
        return X, y if y.notna().any(axis=None) else None
    y.attrs = stated_units(frame, [columns.roles["obs"]], levels) | periods
    return X, y


def _with_stand_ins(X: pd.DataFrame) -> pd.DataFrame:
    """Artificial members with the table's mean and spread, from a frame with only the mean."""
    ensemble = unpack(X)
    predictors, wrap = dict(ensemble.predictors), ensemble.layout.wrap
    spread = predictors.pop(_SPREAD.removeprefix(PREDICTOR))
    X = as_ensemble(wrap(ensemble.members[..., 0]), wrap(spread))
    return with_marked(X, describe(X), join_marked(predictors, ensemble.stations))


def _from_quantiles(X: pd.DataFrame, levels: Array) -> pd.DataFrame:
    """Evenly spaced quantiles as members, from a frame whose members are quantiles at ``levels``.

    If no given quantile is negative, no member is.
    """
    ensemble = unpack(X)
    if ensemble.members.shape[2] != len(levels):
        raise ValueError("Give each model's quantiles apart, in a dict by their names.")
    lower = None if (ensemble.members < 0).any() else 0.0
    even = (np.arange(STAND_INS) + 0.5) / STAND_INS
    members = Quantiles.from_values(ensemble.members, levels, lower).ppf(even)
    layout = replace(ensemble.layout, members=pd.RangeIndex(STAND_INS, name="member"))
    return pack(replace(ensemble, members=members, layout=layout))


def _values(
    frame: pd.DataFrame,
    columns: Columns,
    levels: Levels,
    fills: list[float] | None,
) -> Array:
    """The observation and the forecasts of each row, shape (n_rows, 1 + k)."""
    values = np.full((len(frame), 1 + len(columns.forecasts)), np.nan)
    # Blocks of rows are faster than whole columns, as the cells of a row lie together in memory.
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
