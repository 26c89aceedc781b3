"""Deciding which column of a long table plays which role, and which columns are members."""

import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._layout import MODEL, names_source
from ..._utils import Array, listing, note
from .._names import (
    LATITUDE,
    LONGITUDE,
    MARGIN_PREFIX,
    MEMBER_PREFIX,
    ROLES,
    TIME_ROLES,
    are_counted,
    are_quantiles,
    describes_row,
    is_metadata,
    is_one_run,
    key,
    member_families,
    moment_pairs,
    numbered_members,
    role_of,
)
from ._dates import clock_seconds
from ._numbers import decimal_mark, try_numbers


class Columns(NamedTuple):
    """What the columns of a long table mean."""

    #: The column of each role that the table has, such as ``valid_time`` or ``obs``.
    roles: dict[str, Hashable]
    #: The column of each level of the margins, other than the lead time.
    margins: dict[str, Hashable]
    #: The members; or a single column, if the members are in rows or the forecast is a mean or is
    #: deterministic. For observations and predictors, these are the columns of values.
    forecasts: list[Hashable]
    #: The decimal mark of the numbers.
    decimal: str
    #: The columns with a time of day that belongs to another column's dates.
    clocks: list[Hashable]
    predictors: Sequence[Hashable] = ()


def find_column(frame: pd.DataFrame, name: Hashable, role: str) -> Hashable:
    """The column that the user's ``name`` for a role means, regardless of case and punctuation."""
    matches = [c for c in frame if c == name] or [c for c in frame if key(c) == key(name)]
    if len(matches) != 1:
        raise ValueError(
            f"{role}={name!r} names no single column. The columns are "
            f"{listing(map(repr, frame), 20)}."
        )
    return matches[0]


def find_roles(
    frame: pd.DataFrame, given: Mapping[str, Hashable], taken: Sequence[Hashable]
) -> tuple[dict[str, Hashable], list[Hashable]]:
    """The column of each role, and the columns with a time of day.

    Roles that are not ``given`` are found by their usual names, among the columns not ``taken``.
    """
    roles = {role: find_column(frame, n, role) for role, n in given.items() if n is not None}
    clocks = [c for c in frame if c not in [*roles.values(), *taken] and is_clock(frame[c])]
    keys = {c: key(c) for c in frame if c not in [*taken, *clocks]}
    for role, names in ROLES.items():
        found = [c for c in keys if keys[c] in names and c not in roles.values()]
        found.sort(key=lambda c: names.index(keys[c]))
        if found and role not in roles:
            if len(found) > 1 and (role == "obs" or key(found[0]) == key(found[1])):
                raise ValueError(
                    f"Both {found[0]!r} and {found[1]!r} could be the {role}: name one."
                )
            roles[role] = found[0]
    return roles, clocks


def find_margins(
    frame: pd.DataFrame, roles: dict[str, Hashable], clocks: list[Hashable]
) -> tuple[dict[str, Hashable], list[Hashable]]:
    """The columns that label a margin, and the columns that are then left."""
    margins: dict[str, Hashable] = {
        role: roles[role] for role in ("station", "variable") if role in roles
    }
    rest = [c for c in frame if c not in [*roles.values(), *clocks]]
    margins |= {c[len(MARGIN_PREFIX) :]: c for c in rest if str(c).startswith(MARGIN_PREFIX)}
    if "station" not in margins:
        margins = _place_columns(frame, rest) | margins
    return margins, [c for c in rest if c not in margins.values()]


def recognise(
    frame: pd.DataFrame,
    given: dict[str, str | None],
    members: Sequence[Hashable] | None,
    decimal: str | None,
    obs_expected: bool = True,
    trained_members: Collection[str] = (),
) -> Columns:
    """Work out the meaning of each column in a table of forecasts.

    ``given`` and ``members`` are the names that the user gave. Without ``members``, the first of
    these that applies decides: a mean or a deterministic forecast; members in rows; columns that a
    saved model knows as its ``trained_members``, since one run is too little to recognise them by;
    numbered columns; and the remaining numeric columns. If ``obs_expected`` and no column of
    observations is known, the last step is refused, as any column could be theirs.
    """
    if members is not None:
        members = [members] if isinstance(members, str) else members
        # Members of training may be absent today, because their source model is late.
        absent = set(map(key, trained_members)) - set(map(key, frame))
        members = [name for name in members if key(name) not in absent] or members
        members = [find_column(frame, name, "members") for name in members]
    roles, clocks = find_roles(frame, given, members or [])
    for name in frame.columns.difference([*roles.values(), *(members or [])], sort=False):
        if key(name) == MODEL and _is_text(frame[name]):
            roles[MODEL] = name
    margins, rest = find_margins(frame, roles, clocks)
    if members is None and (single := _single_forecast(frame, given, roles, rest)) is not None:
        rest = [c for c in rest if c not in (single, roles.get("sd")) and not describes_row(c)]
        numeric = [single, *rest, *(roles[r] for r in ("obs", "sd") if r in roles)]
        decimal = decimal_mark(frame, numeric, decimal)
        predictors = list(numeric_columns(frame, rest, decimal))
        note("columns-as-predictors", len(predictors), map(str, predictors))
        return Columns(roles, margins, [single], decimal, clocks, predictors)

    marked = [c for c in rest if str(c).startswith(MEMBER_PREFIX)]
    numbered = marked or numbered_members(rest)
    if members is None and "member" in roles:
        member_column = roles["member"]
        with_first = (
            []
            if marked
            else numbered_members([c for c in frame if c in rest or c == member_column])
        )
        # In ens, ens.1, ens.2, the first column is itself a member, and holds no labels.
        if member_column in with_first and given["member"] is None:
            numbered, rest = with_first, [*rest, roles.pop("member")]
        elif "value" in roles:
            members = [roles["value"]]
        elif (
            numbered
            and given["member"] is None
            and frame[member_column].nunique() in (1, len(frame))
        ):
            # The column is a constant or counts the rows, and so labels no members.
            roles.pop("member")
        else:
            numbered = []
    else:
        roles.pop("member", None)
    candidates = members or [c for c in rest if c in numbered or not is_metadata(c)]
    numeric = [*candidates, *(roles[r] for r in ("obs", "lead_time") if r in roles)]
    decimal = decimal_mark(frame, numeric, decimal)
    if members is None and "member" not in roles and (own := numbered or candidates):
        members = own if all(str(name) in trained_members for name in own) else None
    if members is None:
        members = _choose_members(
            frame, candidates, numbered, roles, margins, decimal, obs_expected
        )
    if not margins.keys() - {"variable"}:
        unused = [c for c in candidates if c not in members and frame[c].nunique() > 1]
        note("columns-ignored", len(unused), map(str, unused))
    return Columns(roles, margins, members, decimal, clocks)


def _is_text(column: pd.Series) -> bool:
    """Whether every cell is a name. A column ``model`` with numbers holds a forecast instead."""
    names = pd.Series(column.unique())
    return all(isinstance(name, str) and name.strip() for name in names) and not numeric_columns(
        names.to_frame(0), [0], "."
    )


def _single_forecast(
    frame: pd.DataFrame,
    given: dict[str, str | None],
    roles: dict[str, Hashable],
    rest: list[Hashable],
) -> Hashable:
    """The column of a deterministic forecast or of the ensemble's mean, or None for members.

    ``roles`` is changed in place: the standard deviation that goes with a mean gets the role
    ``sd``.
    """
    if "sd" in roles and "mean" not in roles:
        raise ValueError("sd needs the column of the mean too: give mean (--mean).")
    pairs = moment_pairs(frame)
    if "mean" in roles:
        roles.pop("member", None)
        for mean, sd in pairs.values():
            if mean == roles["mean"]:
                roles.setdefault("sd", sd)
        return roles["mean"]
    if "member" in roles or any(str(c).startswith(MEMBER_PREFIX) for c in rest):
        return None
    if given["value"] is not None:
        return roles["value"]
    if numbered_members(rest):
        return None
    paired = {name for pair in pairs.values() for name in pair}
    others = [c for c in rest if not is_metadata(c) and c not in paired]
    others = list(numeric_columns(frame, others, "."))
    if not pairs and len(others) == 1 and "value" not in roles:
        # A table of observations under an unknown name looks the same, so another sign is needed.
        is_forecast = roles.keys() & {"obs", "lead_time", "issue_time", MODEL}
        return others[0] if is_forecast or is_one_run(others[0]) else None
    # One mean beside several other numeric columns only summarises members that have names.
    if not pairs or (len(pairs) == 1 and len(others) > 1):
        return None if others else roles.get("value")
    if len(pairs) > 1:
        variables = frame[roles["variable"]].unique() if "variable" in roles else []
        if len(variables) != 1 or key(variables[0]) not in pairs:
            raise ValueError(
                "The table has no members, but several means with a standard deviation "
                f"({listing(repr(mean) for mean, _ in pairs.values())}). Name the one that is "
                "forecast with mean (--mean), or else give members (--members)."
            )
        pairs = {"": pairs[key(variables[0])]}
    ((mean, roles["sd"]),) = pairs.values()
    return mean


def numeric_columns(
    frame: pd.DataFrame, names: Sequence[Hashable], decimal: str
) -> dict[Hashable, Array]:
    """The columns that hold more numbers than text, each with its values (n_rows,)."""
    numeric = {}
    for name in names:
        values, text = try_numbers(frame[name], decimal)
        # Numbers with the other decimal mark count too, so that they cause an error later.
        other = try_numbers(frame[name], ".,".replace(decimal, ""))[1] if text.any() else text
        if (text & ~other).sum() + (~np.isnan(values)).sum() > (text & other).sum():
            numeric[name] = values
    return numeric


def _place_columns(frame: pd.DataFrame, rest: list[Hashable]) -> dict[str, Hashable]:
    """The columns that tell places apart in a table without stations: an id, or positions."""
    for name in rest:
        if key(name) == "id" and frame[name].duplicated().any():
            return {"station": name}
    names = {"latitude": LATITUDE, "longitude": LONGITUDE}
    found = {level: c for level in names for c in rest if key(c) in names[level]}
    return found if any(frame[c].nunique() > 1 for c in found.values()) else {}


def _choose_members(
    frame: pd.DataFrame,
    candidates: list[Hashable],
    numbered: list[Hashable],
    roles: dict[str, Hashable],
    margins: dict[str, Hashable],
    decimal: str,
    obs_expected: bool,
) -> list[Hashable]:
    """The members among the ``candidates``, which are the columns without a role.

    ``numbered`` columns are preferred. Otherwise all numeric columns are taken, unless it is
    unclear that they forecast one quantity, or some lie far from the rest.
    """
    numeric = numeric_columns(frame, [c for c in candidates if c not in numbered], decimal)
    if numbered:
        note("columns-not-members", len(numeric), map(str, numeric))
        families = member_families([name for name in numbered if not names_source(name)])
        _refuse_unlike_families(frame, families, decimal)
        quantiles = [name for family in families if are_quantiles(family) for name in family]
        others = [name for family in families if not are_counted(family) for name in family]
        note("quantiles-as-members", len(quantiles), map(str, quantiles))
        others = [name for name in others if name not in quantiles]
        note("predictors-as-members", len(others), map(str, others))
        return numbered

    table = pd.DataFrame(numeric)
    table = table.drop(columns=_descriptive(table, [frame[c].to_numpy() for c in margins.values()]))
    in_rows = "member" in roles
    unnamed_obs = obs_expected and "obs" not in roles
    # Without a column of variables or of observations, each column may be a variable.
    clear = "obs" in roles or (not unnamed_obs and ("variable" in roles or _move_together(table)))
    if (table.shape[1] != 1) if in_rows else (table.shape[1] < 2 or not clear):
        needed = "forecasts (value, --value)" if in_rows else "members (members, --members)"
        observed = " and any observations (obs, --obs)" if unnamed_obs else ""
        raise ValueError(
            f"Cannot tell which of the columns {listing(map(repr, frame), 20)} hold the "
            f"{needed}{observed}: name them."
        )
    centre = table.median(axis=1)
    distance = table.sub(centre, axis=0).abs().median()
    outliers = distance.index[distance > max(10 * distance.median(), 0.5 * centre.std())]
    if len(outliers) and distance.median() > 0:
        raise ValueError(
            f"The columns {listing(map(repr, outliers))} are unlike the other possible members "
            f"({listing(map(repr, table.columns.drop(outliers)))}): give members (--members), or "
            "value (--value) for a single forecast beside predictors."
        )
    return list(table)


def _move_together(table: pd.DataFrame) -> bool:
    """Whether three or more columns differ less from each other than from row to row."""
    if table.shape[1] < 3:
        return False
    centre = table.median(axis=1)
    return bool(table.sub(centre, axis=0).abs().median().max() < centre.std())


def _descriptive(table: pd.DataFrame, margins: list[Hashable]) -> list[Hashable]:
    """The columns that count the rows, or that are constant at each place while others vary."""
    if len(table) < 4 or table.empty:
        return []
    static = (table.groupby(margins).nunique().max() if margins else table.nunique()) == 1
    found = [
        name
        for name, values in table.items()
        if (static[name] and not static.all())
        or (values.min() in (0, 1) and (np.diff(np.sort(values)) == 1).all())
    ]
    note("columns-not-members", len(found), map(str, found))
    return found


def _refuse_unlike_families(
    frame: pd.DataFrame, families: list[list[Hashable]], decimal: str
) -> None:
    """Refuse families of numbered columns whose values lie far from those of the largest family.

    The families of several models forecast the same quantity, but wind and temperature do not.
    """
    if len(families) < 2:
        return
    rows = frame.iloc[:: 1 + len(frame) // 1000]
    main, *others = (
        pd.DataFrame({name: try_numbers(rows[name], decimal)[0] for name in family})
        for family in sorted(families, key=len, reverse=True)
    )
    centre = main.median(axis=1)
    usual = max(5 * main.std(axis=1).median(), 0.7 * np.nan_to_num(centre.std()))
    for other in others:
        if (other.median(axis=1) - centre).abs().median() > usual > 0:
            raise ValueError(
                f"The columns {listing(map(repr, other), 3)} are unlike the other possible members "
                f"({listing(map(repr, main), 3)}): give members (--members)."
            )


def is_clock(column: pd.Series) -> bool:
    """Whether a column holds only a time of day, such as 6, 06:00 or 600."""
    named = role_of(column.name) in TIME_ROLES or re.fullmatch(
        r"(init|run|issue|valid)?(hour|hh|hhmm)(utc)?", key(column.name)
    )
    return bool(named) and all(clock_seconds(cell) is not None for cell in column.unique())
