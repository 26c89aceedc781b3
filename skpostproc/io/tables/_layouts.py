"""Rewriting the layouts of particular services as a plain long table.

These layouts are recognised by their columns, so they apply to frames as well as files. To add one,
write a function that rewrites it and returns any other table unchanged, and list it in
``_LAYOUTS``. A layout that needs the file's name or titles belongs in ``_services``.
"""

import re
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._utils import collect, listing, note
from .._names import TIME_ROLES, is_flag, is_metadata, key, role_of, without_unit
from ._columns import numeric_columns
from ._numbers import try_numbers
from ._units import column_unit

_MEMBER_OF = re.compile(r"(.+)_member(\d+)(_.+)?")
#: The options that say which columns hold the forecasts, and so leave nothing to recognise.
_EXPLICIT = ("members", "value", "mean")


def as_long(frame: pd.DataFrame, options: Mapping[str, Any]) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The table in a layout that ``recognise`` knows, and the options that then apply.

    An ``issue_time`` that is a date, and not the name of a column, becomes a column.
    """
    options = dict(options)
    if frame.empty:
        return frame, options
    issued = options.get("issue_time")
    if issued is not None and re.match(r"\d{4}-\d\d-\d\d", str(issued)) and issued not in frame:
        if any(role_of(name) == "issue_time" for name in frame):
            raise ValueError("An issue time was given, but the table has its own.")
        frame, options["issue_time"] = frame.assign(issue_time=str(issued)), "issue_time"
    if not frame.columns.has_duplicates and all(options.get(name) is None for name in _EXPLICIT):
        for layout in _LAYOUTS:
            # A column that the user names must stay, even if a layout would rename it.
            named = {name for name in options.values() if isinstance(name, str)} & set(frame)
            with collect() as notes:
                other = layout(frame)
            if named <= set(other):
                frame = other
                notes.forward()
    return frame, options


def _members_by_variable(frame: pd.DataFrame) -> pd.DataFrame:
    """Rewrite Open-Meteo's columns ``rain_member01`` and so on, where ``rain`` is the control."""
    names = {without_unit(column): column for column in frame}
    variables: dict[str, dict[Hashable, str]] = {}
    for name, column in names.items():
        if found := _MEMBER_OF.fullmatch(name):
            variable, number, model = found.groups("")
            members = variables.setdefault(variable, {})
            if variable + model in names and role_of(variable + model) is None:
                members.setdefault(names[variable + model], f"member00{model}")
            members[column] = f"member{number}{model}"
    has_control = any("member00" in m for members in variables.values() for m in members.values())
    if len(variables) == 1 and has_control:
        ((variable, members),) = variables.items()
        controls = {c: m for c, m in members.items() if not _MEMBER_OF.match(without_unit(c))}
        units = {c: str(c).removeprefix(without_unit(c)) for c in controls}
        return frame.rename(columns={c: f"{variable}_{m}{units[c]}" for c, m in controls.items()})
    if len(variables) < 2 or {"obs", "variable"} & set(map(role_of, frame)):
        return frame
    return _stacked(frame, variables)


def _hubverse(frame: pd.DataFrame) -> pd.DataFrame:
    """Rewrite the table of a forecast hub, whose rows of the type ``sample`` are the members."""
    if not {"output_type", "output_type_id", "value"} <= set(frame):
        return frame
    samples = (frame["output_type"] == "sample").to_numpy(bool, na_value=False)
    kinds = frame["output_type"][~samples].unique()
    if not samples.any():
        raise ValueError(
            f"The output_type is {listing(kinds)}, but members are needed: rows of the type "
            "'sample'. For quantiles, see MarginalForecast.from_quantiles."
        )
    note("statistics-not-members", (~samples).sum(), map(str, kinds))
    frame = frame[samples].drop(columns="output_type")
    frame = frame.rename(columns={"output_type_id": "member", "target": "variable"})
    if "horizon" in frame and "valid_time" not in map(role_of, frame):
        targets = " ".join(map(str, frame["variable"].unique())) if "variable" in frame else ""
        steps = {word[0] for word in re.findall(r"\b(wk|week|day|daily)", targets)}
        if len(steps) != 1:
            raise ValueError(
                "A hub's horizon has no unit of its own: add target_end_date, or call the "
                "column 'horizon (weeks)' or 'horizon (days)'."
            )
        frame = frame.rename(columns={"horizon": f"horizon ({steps.pop()})"})
    return frame


def _variables_in_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Rewrite a table with members in rows and a column for each variable, as neon4cast has."""
    roles = {role_of(name): name for name in frame}
    if "member" not in roles or not roles.keys() & {*TIME_ROLES}:
        return frame
    rest = [name for name in frame if not is_metadata(name) and not is_flag(name)]
    rest = [name for name in rest if ":" not in str(name) and not key(name)[-1:].isdigit()]
    varying = [n for n, v in numeric_columns(frame, rest, ".").items() if not _is_switch(v)]
    if "value" in roles:
        values = try_numbers(frame[roles["value"]], ".")[0]
        # A column of zeros may be a dry spell, so it counts as a flag only if it has ones too.
        if not (varying and _is_switch(values) and (values == 1).any()):
            return frame
        if key(roles["value"]) != "forecast" or roles.keys() & {"obs", "variable"}:
            raise ValueError(
                f"The column {roles['value']!r} holds only 0 and 1, like a flag, while "
                f"{listing(map(repr, varying))} could be forecasts: name one with value (--value)."
            )
        frame = frame.drop(columns=roles["value"])
    elif len(varying) < 2 or roles.keys() & {"obs", "variable"}:
        return frame
    note("columns-as-variables", len(varying), map(str, varying))
    return _stacked(frame, {without_unit(name): {name: "value"} for name in varying})


def _is_switch(values: np.ndarray) -> bool:
    """Whether all values are 0, 1 or missing."""
    return bool(np.isin(values[~np.isnan(values)], (0, 1)).all())


def _stacked(frame: pd.DataFrame, variables: Mapping[str, Mapping[Hashable, str]]) -> pd.DataFrame:
    """The variables one below the other. Each has a mapping of its columns to their new names."""
    shared = frame.drop(columns=[name for columns in variables.values() for name in columns])
    parts = [
        shared.assign(
            variable=variable,
            units=column_unit(frame, next(iter(columns))),
            **{new: frame[old].to_numpy() for old, new in columns.items()},
        )
        for variable, columns in variables.items()
    ]
    table = pd.concat(parts)
    table.attrs = frame.attrs
    return table


_LAYOUTS: tuple[Callable[[pd.DataFrame], pd.DataFrame], ...] = (
    _hubverse,
    _members_by_variable,
    _variables_in_columns,
)
