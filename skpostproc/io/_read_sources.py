"""Each kind of input, from any mix of files and frames."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from .._layout import MEMBER_NAMES, find, is_chunked, is_xarray, to_pandas
from .._utils import Data, listing
from ._join import by_valid_time, join_fields, join_forecasts
from ._names import key, role_of
from ._read_paths import expand, holds_arrays
from ._read_table import about, tables
from .arrays import IF_LARGE, Chunks, align, read_arrays, variable_names
from .tables import forecast_table, observed_table, predictor_tables, station_table

Roles = Mapping[str, Any]
_ARRAY_ROLES = ("issue_time", "valid_time", "lead_time", "member", "station", "na_values")


def _sources(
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


def _is_wide(frame: pd.DataFrame | pd.Series) -> bool:
    """Whether a frame already has the form that estimators take."""
    if isinstance(frame, pd.Series):
        return isinstance(frame.index, pd.DatetimeIndex)
    return frame.columns.nlevels > 1 or frame.columns.name in ("station", "lead_time", "member")


def _long(frame: pd.DataFrame | pd.Series) -> pd.DataFrame:
    return frame.to_frame(frame.name or "obs") if isinstance(frame, pd.Series) else frame


def _names(arrays: Data) -> list[str]:
    """The variables, coordinates and dimensions of xarray's data, or of the first of some files."""
    if isinstance(arrays, list):
        return variable_names(arrays[0])
    return [str(name) for name in (*arrays.dims, *getattr(arrays, "variables", arrays.coords))]


def _is_dataarray(arrays: Data) -> bool:
    return is_xarray(arrays) and not hasattr(arrays, "data_vars")


def forecasts_in(
    source: Data, roles: Roles, observed_apart: bool, obs_expected: bool, chunks: Chunks
) -> tuple[Data, list[Data]]:
    """The ensemble, and the observations that its sources hold."""
    frames, arrays = _sources(source, roles)
    found: list[tuple[Data, Data]] = []
    for name, frame in frames:
        with about(name):
            if _is_wide(frame):
                found.append((frame, None))
                continue
            lacks = not obs_expected and roles.get("obs") not in frame
            options = {**roles, "obs": None} if lacks else roles
            found.append(forecast_table(frame, options, obs_expected))
    for entry in arrays:
        lacks = not obs_expected and bool(roles.get("obs")) and roles["obs"] not in _names(entry)
        options = {**roles, "obs": None} if lacks else roles
        found.append(_array_forecasts(entry, options, observed_apart, chunks))
    return join_forecasts([X for X, _ in found]), [y for _, y in found if y is not None]


def _array_forecasts(
    arrays: Data, roles: Roles, observed_apart: bool, chunks: Chunks
) -> tuple[Data, Data]:
    options = {role: roles.get(role) for role in _ARRAY_ROLES}
    plain = all(value is None for value in options.values())
    # A DataArray in Dask chunks may exceed the memory, so it is passed on unread.
    if plain and is_chunked(arrays) and find(arrays, MEMBER_NAMES) in arrays.dims:
        return arrays, None
    X = read_arrays(arrays, roles.get("value") or roles.get("variable"), **options, chunks=chunks)
    if "member" not in X.dims:
        if "time" not in X.dims:
            raise ValueError(
                f"{X.name or 'The data'} has the dimensions {X.dims}, with neither members nor "
                "lead times, like observations. Name those with member and lead_time (--member, "
                "--lead-time)."
            )
        X = _lone_member(X)
    own = roles.get("obs") or next((n for n in _names(arrays) if role_of(n) == "obs"), None)
    if observed_apart or own is None:
        return X, None
    options |= {"member": None, "chunks": chunks_beside(X, chunks)}
    return X, align(X, read_arrays(arrays, own, **options))[1]


def chunks_beside(X: Data, chunks: Chunks) -> Chunks:
    """The chunks of what goes with forecasts: the commands keep it lazy if those are."""
    return "auto" if chunks == IF_LARGE and is_chunked(X) else chunks


def _lone_member(X: Data) -> Data:
    """A deterministic forecast, unless a dimension without a role may hold members."""
    known = ("time", "lead_time", "station", "variable", "latitude", "longitude", "lat", "lon")
    other = [dim for dim in X.dims if dim not in (*known, "x", "y") and X.sizes[dim] > 1]
    if other and "member" not in X.coords:
        raise ValueError(
            f"No dimension is known to hold the members. If one of {listing(map(repr, other))} "
            "does, name it with member (--member); else pass the data through as_ensemble."
        )
    return X.expand_dims("member" if "member" in X.coords else {"member": [0]}, axis=-1)


def _field_roles(arrays: Data, roles: Roles) -> dict[str, Any]:
    """The roles that were named for the forecasts, as far as these arrays have such names."""
    names = _names(arrays)
    shared = {role: roles[role] for role in ("valid_time", "station") if roles.get(role) in names}
    return shared | {"na_values": roles.get("na_values")}


def observations_in(source: Data, roles: Roles, chunks: Chunks, keep_runs: bool = False) -> Data:
    """Observations by valid time. With ``keep_runs``, a single source may stay laid out by run."""
    frames, arrays = _sources(source, roles)
    parts = []
    for name, frame in frames:
        with about(name):
            parts.append(frame if _is_wide(frame) else observed_table(_long(frame), roles))
    for entry in arrays:
        names = _names(entry)
        if keep_runs and is_chunked(entry) and len(arrays) == 1 and not frames:
            return entry
        variable = roles.get("obs") or next((n for n in names if role_of(n) == "obs"), None)
        wanted = roles.get("value") or roles.get("variable")
        variable = variable or (wanted if wanted in names else None)
        variable = None if _is_dataarray(entry) else variable
        y = read_arrays(entry, variable, **_field_roles(entry, roles), chunks=chunks)
        if "member" in y.dims:
            raise ValueError(
                f"The observations {y.name!r} have members, like forecasts: name their variable "
                "with obs (--obs)."
            )
        parts.append(y)
    if keep_runs and len(parts) == 1:
        return parts[0]
    return join_fields([by_valid_time(part) for part in parts])


def predictors_in(source: Data, roles: Roles, chunks: Chunks) -> dict[str, Data]:
    """Each predictor by its name. Of an ensemble, the mean."""
    if isinstance(source, Mapping) and not is_xarray(source):
        return {name: _one_predictor(name, one, roles, chunks) for name, one in source.items()}
    frames, arrays = _sources(source, roles)
    parts: dict[str, list[Data]] = {}
    for name, frame in frames:
        with about(name):
            if _is_wide(frame):
                raise ValueError("A wide frame does not name its predictor: give {'name': frame}.")
            for label, values in predictor_tables(_long(frame), roles).items():
                parts.setdefault(label, []).append(values)
    for entry in arrays:
        if _is_dataarray(entry) and entry.name is None:
            raise ValueError("A DataArray of a predictor needs a name: give {'name': array}.")
        array = read_arrays(entry, **_field_roles(entry, roles), chunks=chunks)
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
        frames, arrays = _sources(source, roles, timed=False)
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
