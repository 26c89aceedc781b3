"""Each kind of input, from any mix of files and frames."""

import os
from collections.abc import Collection, Hashable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from .._layout import PERIOD, Period, is_chunked, is_xarray, position_name, to_pandas
from .._utils import Data, collect, listing, note
from ._join import by_valid_time, join_fields
from ._names import is_flag, key, role_of
from ._read_paths import expand, holds_arrays
from ._read_table import about, tables
from .arrays import IF_LARGE, Chunks, read_arrays, variable_names
from .tables import good_values, observed_table, predictor_tables, station_table

Roles = Mapping[str, Any]


def sources_in(
    source: Data, roles: Roles, timed: bool = True
) -> tuple[list[tuple[str, pd.DataFrame]], list[Data]]:
    """The tables with their names; and the arrays, each xarray's or a list of files."""
    entries = list(source) if isinstance(source, list | tuple | Iterator) else [source]
    paths = [entry for entry in entries if isinstance(entry, str | os.PathLike)]
    files = expand(paths) if paths or not entries else []
    stores = [path for path in files if holds_arrays(path)]
    texts = sorted(set(files) - set(stores), key=files.index) if stores else files
    frames, arrays = tables(texts, roles, timed) if texts else [], [stores] if stores else []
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
    """Whether a frame already has the form that estimators take."""
    if isinstance(frame, pd.Series):
        return isinstance(frame.index, pd.DatetimeIndex)
    return frame.columns.nlevels > 1 or frame.columns.name in ("station", "lead_time", "member")


def _long(frame: pd.DataFrame | pd.Series) -> pd.DataFrame:
    return frame.to_frame(frame.name or "obs") if isinstance(frame, pd.Series) else frame


def names_in(arrays: Data) -> list[str]:
    """The variables, coordinates and dimensions of xarray's data, or of the first of some files."""
    if isinstance(arrays, list):
        return variable_names(arrays[0])
    return [str(name) for name in (*arrays.dims, *getattr(arrays, "variables", arrays.coords))]


def _is_dataarray(arrays: Data) -> bool:
    return is_xarray(arrays) and not hasattr(arrays, "data_vars")


def with_observed(roles: Roles, names: Collection[Hashable]) -> Roles:
    """A column or variable with the target's name holds the observations."""
    named = roles.get("obs") is None and roles.get("target") in names
    return {**roles, "obs": roles["target"]} if named else roles


def chunks_beside(X: Data, chunks: Chunks) -> Chunks:
    """The chunks of what goes with forecasts: the commands keep it lazy if those are."""
    return "auto" if chunks == IF_LARGE and is_chunked(X) else chunks


def _field_roles(arrays: Data, roles: Roles) -> dict[str, Any]:
    """The roles that were named for the forecasts, as far as these arrays have such names."""
    names = names_in(arrays)
    shared = {role: roles[role] for role in ("valid_time", "station") if roles.get(role) in names}
    return shared | {"na_values": roles.get("na_values")}


class Reports(NamedTuple):
    """Observations, the names in their sources, and any positions of stations that those hold."""

    y: Data
    names: set[str]
    positions: pd.DataFrame | None


def observations_in(source: Data, roles: Roles, chunks: Chunks, keep_runs: bool = False) -> Reports:
    """Observations by valid time. With ``keep_runs``, a single source may stay laid out by run."""
    frames, arrays = sources_in(source, roles)
    parts, names, positions = [], set[str](), []
    for name, frame in frames:
        with about(name):
            if not is_wide(frame):
                names |= {key(column) for column in (*_long(frame), *frame.index.names)}
                positions += _positions_in(_long(frame), roles)
                frame = observed_table(_long(frame), with_observed(roles, _long(frame).columns))
            parts.append(frame)
    for entry in arrays:
        names |= set(map(key, names_in(entry)))
        if keep_runs and is_chunked(entry) and len(arrays) == 1 and not frames:
            return Reports(_with_period(entry, roles), names, None)
        parts.append(y := _observed_array(entry, roles, chunks))
        found = {position_name(n): c for n, c in y.coords.items() if c.dims == ("station",)}
        if "latitude" in found:
            positions.append(pd.DataFrame({n: c.to_series() for n, c in found.items() if n}))
    y = parts[0] if keep_runs and len(parts) == 1 else join_fields([*map(by_valid_time, parts)])
    table = pd.concat(positions).groupby(level=0, sort=False).last() if positions else None
    return Reports(_with_period(y, roles), names, table)


def _positions_in(frame: pd.DataFrame, roles: Roles) -> list[pd.DataFrame]:
    places = [name for name in frame if position_name(key(name))]
    ids = [name for name in frame if name == roles.get("station") or role_of(name) == "station"]
    if len(places) < 2 or not ids:
        return []
    with collect(), suppress(ValueError):  # They are needed only beside a grid, which then asks.
        return [station_table(frame[[*ids, *places]].drop_duplicates(), roles)]
    return []


def _observed_array(arrays: Data, roles: Roles, chunks: Chunks) -> Data:
    names = names_in(arrays)
    variable = with_observed(roles, names).get("obs")
    own = [name for name in names if name not in getattr(arrays, "dims", ())]
    variable = variable or next((n for n in own if role_of(n) == "obs"), None)
    wanted = roles.get("value") or roles.get("variable")
    variable = variable or (wanted if wanted in names else None)
    variable = None if _is_dataarray(arrays) else variable
    y = read_arrays(arrays, variable, **_field_roles(arrays, roles), chunks=chunks)
    if "member" in y.dims:
        raise ValueError(
            f"The observations {y.name!r} have members, like forecasts: name their variable "
            "with obs (--obs)."
        )
    told = good_values(roles.get("quality"))
    for name, good in told.items():
        flags = read_arrays(arrays, name, **_field_roles(arrays, roles), chunks=chunks)
        y = y.where(flags.isin(pd.to_numeric(good, errors="coerce"))).assign_attrs(y.attrs)
    unused = [] if told else [name for name in names if is_flag(name)]
    note("flags-ignored", len(unused), unused)
    return y


def _with_period(y: Data, roles: Roles) -> Data:
    """With any period that the user states, in place of the observations' own."""
    if roles.get("obs_period") is None:
        return y
    text = str(Period.parse(roles["obs_period"]))
    if is_xarray(y):
        return y.assign_coords({PERIOD: text})
    y = y.copy(deep=False)
    y.attrs = y.attrs | {PERIOD: text}
    return y


def predictors_in(source: Data, roles: Roles, chunks: Chunks) -> dict[str, Data]:
    """Each predictor by its name. Of an ensemble, the mean."""
    if isinstance(source, Mapping) and not is_xarray(source):
        return {name: _one_predictor(name, one, roles, chunks) for name, one in source.items()}
    frames, arrays = sources_in(source, roles)
    parts: dict[str, list[Data]] = {}
    for name, frame in frames:
        with about(name):
            if is_wide(frame):
                raise ValueError("A wide frame does not name its predictor: give {'name': frame}.")
            for label, values in predictor_tables(_long(frame), roles).items():
                parts.setdefault(label, []).append(values)
    for entry in arrays:
        if _is_dataarray(entry) and entry.name is None:
            raise ValueError("A DataArray of a predictor needs a name: give {'name': array}.")
        options = _field_roles(entry, roles) | {"extraction": roles.get("extraction")}
        array = read_arrays(entry, **options, chunks=chunks)
        array = array.mean("member") if "member" in array.dims else array
        if "variable" not in array.dims:
            parts.setdefault(str(array.name), []).append(array)
        for label in array.indexes.get("variable", ()):
            parts.setdefault(str(label), []).append(array.sel(variable=label, drop=True))
    return {name: _without_units(join_fields(found)) for name, found in parts.items()}


def _without_units(values: Data) -> Data:
    """A predictor is not to be converted to the units of the forecast."""
    values = values.copy(deep=False)
    values.attrs = {}
    return values


def _one_predictor(name: str, source: Data, roles: Roles, chunks: Chunks) -> Data:
    if not isinstance(source, str | Path) and not _is_long(source):
        return source
    found = predictors_in(source, roles, chunks)
    if name not in found and len(found) > 1:
        raise ValueError(f"The source of {name!r} holds {listing(found)}: use one of those names.")
    return found[name] if name in found else found.popitem()[1]


def _is_long(source: Data) -> bool:
    frame = to_pandas(source)
    return isinstance(frame, pd.DataFrame) and not isinstance(frame.index, pd.DatetimeIndex)


def stations_in(source: Data, roles: Roles) -> pd.DataFrame:
    """The numbers of each station, indexed by its id."""
    with about("Cannot read the stations"):
        frames, arrays = sources_in(source, roles, timed=False)
    parts = []
    for name, frame in frames:
        frame = _long(frame)
        named = any(role_of(c) == "station" and key(c) != "name" for c in frame)
        if not named and frame.index.name not in ("line", "row"):
            counts = isinstance(frame.index, pd.RangeIndex) and frame.index.name is None
            frame = frame if counts else frame.rename_axis("station")
        with about(f"Cannot read the stations: {name}"):
            parts.append(station_table(frame, roles))
    if arrays:
        raise ValueError(
            "The stations are given as arrays, but a table is needed, with the columns station, "
            "latitude, longitude and altitude. Coordinates of the forecasts count as they are."
        )
    return pd.concat(parts)
