"""Sorting sources into tables and arrays, and reading observations, predictors and stations.

The forecasts have a module of their own, ``_read_forecasts``.
"""

import os
from collections.abc import Collection, Hashable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from .._layout import PERIOD, Period, is_chunked, is_xarray, position_name, to_pandas
from .._utils import Data, collect, listing, note
from ._join import by_valid_time, join_values
from ._names import is_flag, key, role_of
from ._read_paths import expand, holds_arrays
from ._read_table import naming_source, read_cells
from .arrays import IF_LARGE, Chunks, read_arrays, variable_names
from .tables import good_values, observed_table, predictor_tables, station_table

#: The keywords that the user gave to ``io.read``.
RoleArguments = Mapping[str, Any]


def as_list(source: Data) -> list[Data]:
    return list(source) if isinstance(source, list | tuple | Iterator) else [source]


def sources_in(
    source: Data, roles: RoleArguments, timed: bool = True
) -> tuple[list[tuple[str, pd.DataFrame]], list[Data]]:
    """The tables and the arrays among some paths, frames and xarray objects.

    Each table comes with a name for error messages. Each entry of the arrays is either an xarray
    object or the list of all files of arrays, which are read together. ``timed`` is False for
    tables of stations, whose header has no time.
    """
    entries = as_list(source)
    paths = [entry for entry in entries if isinstance(entry, str | os.PathLike)]
    files = expand(paths) if paths or not entries else []
    array_files = [path for path in files if holds_arrays(path)]
    table_files = sorted(set(files) - set(array_files), key=files.index) if array_files else files
    frames = read_cells(table_files, roles, timed) if table_files else []
    arrays: list[Data] = [array_files] if array_files else []
    for entry in entries:
        if is_xarray(entry):
            arrays.append(entry)
        elif isinstance(frame := to_pandas(entry), pd.DataFrame | pd.Series):
            frames.append(("The frame", frame))
        elif not isinstance(entry, str | os.PathLike):
            raise TypeError(
                f"Cannot read a {type(entry).__name__}: give a path, a data frame, a DataArray "
                "or a list of those. A plain array goes straight to an estimator."
            )
    return frames, arrays


def is_wide(frame: pd.DataFrame | pd.Series) -> bool:
    """Whether a frame already has a row for each time and a column for each margin."""
    if isinstance(frame, pd.Series):
        return isinstance(frame.index, pd.DatetimeIndex)
    return frame.columns.nlevels > 1 or frame.columns.name in ("station", "lead_time", "member")


def _as_frame(frame: pd.DataFrame | pd.Series) -> pd.DataFrame:
    return frame.to_frame(frame.name or "obs") if isinstance(frame, pd.Series) else frame


def names_in(arrays: Data) -> list[str]:
    """The variables, coordinates and dimensions of xarray's data, or of the first of some files."""
    if isinstance(arrays, list):
        return variable_names(arrays[0])
    return [str(name) for name in (*arrays.dims, *getattr(arrays, "variables", arrays.coords))]


def _is_dataarray(arrays: Data) -> bool:
    return is_xarray(arrays) and not hasattr(arrays, "data_vars")


def with_observed(roles: RoleArguments, names: Collection[Hashable]) -> RoleArguments:
    """The roles with ``obs`` set to the ``target``, if that is among a source's ``names``."""
    named = roles.get("obs") is None and roles.get("target") in names
    return {**roles, "obs": roles["target"]} if named else roles


def chunks_beside(X: Data, chunks: Chunks) -> Chunks:
    """The chunks for the observations and predictors of ``X``.

    The commands decide by size whether to read lazily. If ``X`` is lazy, the rest is lazy too.
    """
    return "auto" if chunks == IF_LARGE and is_chunked(X) else chunks


def _array_roles(arrays: Data, roles: RoleArguments) -> dict[str, Any]:
    """The arguments of ``read_arrays`` for observations or predictors.

    The roles ``valid_time`` and ``station`` apply only if these arrays have what they name.
    """
    names = names_in(arrays)
    shared = {role: roles[role] for role in ("valid_time", "station") if roles.get(role) in names}
    return shared | {"na_values": roles.get("na_values")}


class ObservedSources(NamedTuple):
    """The joined observations, with what else their sources tell."""

    y: Data
    #: The keys of all columns and variables in the sources.
    names: set[str]
    #: The positions of the stations, if the sources give them.
    positions: pd.DataFrame | None


def observations_in(
    source: Data, roles: RoleArguments, chunks: Chunks, keep_runs: bool = False
) -> ObservedSources:
    """Read the observations of all sources, and join them by valid time.

    With ``keep_runs``, a single source that is indexed by run and lead time stays so, and a single
    lazy ``DataArray`` is passed on without being read.
    """
    frames, arrays = sources_in(source, roles)
    parts, names, positions = [], set[str](), []
    for name, frame in frames:
        with naming_source(name):
            if not is_wide(frame):
                names |= {key(column) for column in (*_as_frame(frame), *frame.index.names)}
                positions += _positions_in(_as_frame(frame), roles)
                frame = observed_table(
                    _as_frame(frame), with_observed(roles, _as_frame(frame).columns)
                )
            parts.append(frame)
    for entry in arrays:
        names |= set(map(key, names_in(entry)))
        if keep_runs and is_chunked(entry) and len(arrays) == 1 and not frames:
            return ObservedSources(_with_period(entry, roles), names, None)
        parts.append(y := _observed_array(entry, roles, chunks))
        found = {position_name(n): c for n, c in y.coords.items() if c.dims == ("station",)}
        if "latitude" in found:
            positions.append(pd.DataFrame({n: c.to_series() for n, c in found.items() if n}))
    y = parts[0] if keep_runs and len(parts) == 1 else join_values([*map(by_valid_time, parts)])
    table = pd.concat(positions).groupby(level=0, sort=False).last() if positions else None
    return ObservedSources(_with_period(y, roles), names, table)


def _positions_in(frame: pd.DataFrame, roles: RoleArguments) -> list[pd.DataFrame]:
    """The stations' positions in a table of observations, as a list of one table or of none."""
    places = [name for name in frame if position_name(key(name))]
    ids = [name for name in frame if name == roles.get("station") or role_of(name) == "station"]
    if len(places) < 2 or not ids:
        return []
    # Faulty positions are ignored: only a grid needs them, and it raises its own error.
    with collect(), suppress(ValueError):
        return [station_table(frame[[*ids, *places]].drop_duplicates(), roles)]
    return []


def _observed_array(arrays: Data, roles: RoleArguments, chunks: Chunks) -> Data:
    """The observations in an xarray object or a list of files, with NaN where flags are bad.

    Their variable is the first of: the one named by ``obs`` or ``target``, one with a usual name of
    observations, the forecasts' variable, and the default of ``read_arrays``.
    """
    names = names_in(arrays)
    variable = with_observed(roles, names).get("obs")
    own = [name for name in names if name not in getattr(arrays, "dims", ())]
    variable = variable or next((n for n in own if role_of(n) == "obs"), None)
    wanted = roles.get("value") or roles.get("variable")
    variable = variable or (wanted if wanted in names else None)
    variable = None if _is_dataarray(arrays) else variable
    y = read_arrays(arrays, variable, **_array_roles(arrays, roles), chunks=chunks)
    if "member" in y.dims:
        raise ValueError(
            f"The observations {y.name!r} have members, like forecasts: name their variable "
            "with obs (--obs)."
        )
    good_flags = good_values(roles.get("quality"))
    for name, good in good_flags.items():
        flags = read_arrays(arrays, name, **_array_roles(arrays, roles), chunks=chunks)
        y = y.where(flags.isin(pd.to_numeric(good, errors="coerce"))).assign_attrs(y.attrs)
    unused = [] if good_flags else [name for name in names if is_flag(name)]
    note("flags-ignored", len(unused), unused)
    return y


def _with_period(y: Data, roles: RoleArguments) -> Data:
    """``y`` with the period given in ``obs_period``, if any, in place of the one it states."""
    if roles.get("obs_period") is None:
        return y
    text = str(Period.parse(roles["obs_period"]))
    if is_xarray(y):
        return y.assign_coords({PERIOD: text})
    y = y.copy(deep=False)
    y.attrs = y.attrs | {PERIOD: text}
    return y


def predictors_in(source: Data, roles: RoleArguments, chunks: Chunks) -> dict[str, Data]:
    """Each predictor by its name. A predictor that has members is reduced to their mean."""
    if isinstance(source, Mapping) and not is_xarray(source):
        return {name: _one_predictor(name, one, roles, chunks) for name, one in source.items()}
    frames, arrays = sources_in(source, roles)
    parts: dict[str, list[Data]] = {}
    for name, frame in frames:
        with naming_source(name):
            if is_wide(frame):
                raise ValueError("A wide frame does not name its predictor: give {'name': frame}.")
            for label, values in predictor_tables(_as_frame(frame), roles).items():
                parts.setdefault(label, []).append(values)
    for entry in arrays:
        if _is_dataarray(entry) and entry.name is None:
            raise ValueError("A DataArray of a predictor needs a name: give {'name': array}.")
        options = _array_roles(entry, roles) | {"extraction": roles.get("extraction")}
        array = read_arrays(entry, **options, chunks=chunks)
        array = array.mean("member") if "member" in array.dims else array
        if "variable" not in array.dims:
            parts.setdefault(str(array.name), []).append(array)
        for label in array.indexes.get("variable", ()):
            parts.setdefault(str(label), []).append(array.sel(variable=label, drop=True))
    return {name: _without_units(join_values(found)) for name, found in parts.items()}


def _without_units(values: Data) -> Data:
    """A predictor without its ``attrs``, so that it is not converted to the forecasts' units."""
    values = values.copy(deep=False)
    values.attrs = {}
    return values


def _one_predictor(name: str, source: Data, roles: RoleArguments, chunks: Chunks) -> Data:
    """The predictor for one entry of a dict. Only a path or a long table needs reading."""
    if not isinstance(source, str | Path) and not _is_long(source):
        return source
    found = predictors_in(source, roles, chunks)
    if name not in found and len(found) > 1:
        raise ValueError(f"The source of {name!r} holds {listing(found)}: use one of those names.")
    return found[name] if name in found else found.popitem()[1]


def _is_long(source: Data) -> bool:
    frame = to_pandas(source)
    return isinstance(frame, pd.DataFrame) and not isinstance(frame.index, pd.DatetimeIndex)


def stations_in(source: Data, roles: RoleArguments) -> pd.DataFrame:
    """A table of the stations' positions and other numbers, indexed by their ids."""
    with naming_source("Cannot read the stations"):
        frames, arrays = sources_in(source, roles, timed=False)
    parts = []
    for name, frame in frames:
        frame = _as_frame(frame)
        # Without a column of ids, the ids may be in the index, unless that only counts the rows.
        named = any(role_of(c) == "station" and key(c) != "name" for c in frame)
        if not named and frame.index.name not in ("line", "row"):
            counts = isinstance(frame.index, pd.RangeIndex) and frame.index.name is None
            frame = frame if counts else frame.rename_axis("station")
        with naming_source(f"Cannot read the stations: {name}"):
            parts.append(station_table(frame, roles))
    if arrays:
        raise ValueError(
            "The stations are given as arrays, but a table is needed, with the columns station, "
            "latitude, longitude and altitude. Coordinates of the forecasts count as they are."
        )
    return pd.concat(parts)
