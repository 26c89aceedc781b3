"""Reading the ensemble from the files and frames of one weather model, or of several."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._layout import (
    MEMBER_NAMES,
    MODEL,
    describe,
    find,
    has_periods,
    is_chunked,
    is_xarray,
    source_of,
)
from .._matching import marked_accumulated
from .._utils import Data, collect, listing, note
from ._formats import format_of
from ._join import join_forecasts, join_models
from ._names import key, role_of
from ._overlaps import Conflict
from ._read_paths import expand
from ._read_sources import (
    RoleArguments,
    as_list,
    chunks_beside,
    is_wide,
    names_in,
    sources_in,
    with_observed,
)
from ._read_table import naming_source
from .arrays import GRIB, Chunks, align, read_arrays
from .tables import NoRows, forecast_table, good_values

#: The keywords of ``io.read`` that ``read_arrays`` takes under the same names.
_ARRAY_ROLES = ("issue_time", "valid_time", "lead_time", "member", "station", "na_values")


class ForecastOptions(NamedTuple):
    """What ``io.read`` knows when it comes to read the forecasts."""

    roles: RoleArguments
    #: Whether the observations come in sources of their own.
    observed_apart: bool
    #: Whether the tables of forecasts should have a column of observations.
    obs_expected: bool
    chunks: Chunks
    #: The keys of the columns and variables in the sources of observations. A role such as
    #: ``station`` may name one of these, and need not then be among the forecasts. None allows any
    #: name, for a command that reads its observations in another call.
    observed_names: set[str] | None


def forecasts_in(source: Data, options: ForecastOptions) -> tuple[Data, list[Data]]:
    """The ensemble, and the observations embedded in each of its sources that has any.

    A dict names several weather models. Other sources are taken for parts of one model. If they
    then contradict each other in most of their overlap, they are read again as several models.
    """
    if isinstance(source, Mapping) and not is_xarray(source):
        return _read_models(source, options)
    entries = as_list(source)
    try:
        with collect() as notes:
            found = _read_one_model(entries, options)
    except Conflict as conflict:
        # A corrected file differs in a few values, whereas another model differs in most.
        if conflict.share <= 0.5 or len(models := _grouped_as_models(entries)) < 2:
            raise
        note("files-as-models", len(models), models)
        return _read_models(models, options)
    notes.forward()
    return found


def _grouped_as_models(entries: list[Data]) -> dict[str, list[Data]]:
    """The sources grouped into weather models, under names that are made up for the models.

    Files are grouped by their names without the numbers, or else by their folders. Two files that
    neither tells apart keep their whole names. Frames and arrays are numbered.
    """
    if not all(isinstance(entry, str | os.PathLike) for entry in entries):
        return {f"source {at}": [entry] for at, entry in enumerate(entries, 1)}
    with collect():
        paths = expand(entries)
    names = [source_of(path.name.partition(".")[0]) for path in paths]
    if len(set(names)) < 2 or not all(names):
        names = [path.absolute().parent.name for path in paths]
    if len(set(names)) < 2 and len(paths) == 2:
        names = [path.name.partition(".")[0] for path in paths]
    models: dict[str, list[Path]] = {}
    for name, path in zip(names, paths, strict=True):
        models.setdefault(name, []).append(path)
    return models


def _read_models(sources: Mapping[str, Data], options: ForecastOptions) -> tuple[Data, list[Data]]:
    """Read each model's sources, and join the models. One without data is left out."""
    if not sources:
        raise ValueError("No model was given: write {'ecmwf': paths, 'icon': paths}.")
    models, observed, errors = dict[object, Data](), [], []
    for name, source in sources.items():
        entries = as_list(source)
        try:
            with naming_source(str(name)):
                models[name], own = _read_one_model(entries, options)
            observed += own
        except (NoRows, FileNotFoundError) as error:  # A late model must not stop the forecast.
            errors.append(error)
    if not models:
        raise errors[0]
    note("models-without-files", len(errors), [name for name in sources if name not in models])
    return join_models(models), observed


def _read_one_model(entries: list[Data], options: ForecastOptions) -> tuple[Data, list[Data]]:
    """Read each table and each group of arrays, join them, and mark any running totals."""
    frames, arrays = sources_in(entries, options.roles)
    found: list[tuple[Data, Data]] = []
    for name, frame in frames:
        with naming_source(name):
            if is_wide(frame):
                found.append((frame, None))
                continue
            roles = _roles_for_source(list(frame), options)
            found.append(forecast_table(frame, roles, options.obs_expected))
    for entry in arrays:
        named = any(map(options.roles.get, ("obs", "target", "station", "valid_time", "variable")))
        roles = _roles_for_source(names_in(entry), options) if named else options.roles
        found.append(_array_forecasts(entry, options._replace(roles=roles)))
    X = join_forecasts([X for X, _ in found])
    # True and False only choose among the periods of files that state theirs.
    accumulated = options.roles.get("accumulated")
    if not (has_periods(describe(X).margins) and isinstance(accumulated, bool)):
        X = marked_accumulated(X, accumulated)
    return X, [y for _, y in found if y is not None]


def _roles_for_source(names: list[str], options: ForecastOptions) -> RoleArguments:
    """The roles without those that are meant for the observations and not for this source.

    ``names`` are the source's columns or variables. A role that names something which no source has
    is kept, so that the reader refuses it.
    """
    roles, keys = dict(with_observed(options.roles, names)), set(map(key, names))
    has_flags = keys >= {*map(key, good_values(roles.get("quality")))}
    roles["quality"] = roles.get("quality") if has_flags else None
    if not options.obs_expected and roles.get("obs") not in names:
        roles["obs"] = None
    for role in "station", "valid_time", "variable":
        lacking = {key(name) for name in np.ravel(roles.get(role) or [])} - keys
        if lacking and (options.observed_names is None or lacking <= options.observed_names):
            roles[role] = None
    return roles


def _array_forecasts(arrays: Data, options: ForecastOptions) -> tuple[Data, Data]:
    """The ensemble in an xarray object or a list of files, and any observations beside it."""
    roles, chunks = options.roles, options.chunks
    arguments = {role: roles.get(role) for role in _ARRAY_ROLES}
    plain = all(value is None for value in (*arguments.values(), roles.get("extraction")))
    # A DataArray in Dask chunks may exceed the memory, so it is passed on without being read.
    if plain and is_chunked(arrays) and find(arrays, MEMBER_NAMES) in arrays.dims:
        return _models_as_members(arrays), None
    totals = None if roles.get("accumulated") is None else bool(roles["accumulated"])
    arguments["extraction"] = roles.get("extraction")
    variable = roles.get("value") or roles.get("variable")
    X = read_arrays(arrays, variable, **arguments, chunks=chunks, totals=totals)
    if "member" not in X.dims:
        if "time" not in X.dims:
            raise ValueError(
                f"{X.name or 'The data'} has the dimensions {X.dims}, with neither members nor "
                "lead times, like observations. Name those with member and lead_time (--member, "
                "--lead-time)."
            )
        X = _with_single_member(X)
    X = _models_as_members(X)
    # GRIB has no variable of observations, and a search for one would scan the file again.
    if options.observed_apart or (
        isinstance(arrays, list) and format_of(arrays[0]) is GRIB and not roles.get("obs")
    ):
        return X, None
    own = roles.get("obs") or next((n for n in names_in(arrays) if role_of(n) == "obs"), None)
    if own is None:
        return X, None
    arguments |= {"member": None, "chunks": chunks_beside(X, chunks)}
    return X, align(X, read_arrays(arrays, own, **arguments))[1]


def _models_as_members(X: Data) -> Data:
    """``X`` with a dimension ``model`` folded into its members, as in ``ecmwf/m1``."""
    if MODEL not in X.dims:
        return X
    return join_models(
        {name: X.isel({MODEL: at}, drop=True) for at, name in enumerate(X.get_index(MODEL))}
    )


def _with_single_member(X: Data) -> Data:
    """A deterministic forecast as an ensemble of one member.

    It is refused if it has a dimension of unknown meaning, because that may hold the members.
    """
    known = ("time", "lead_time", "station", "variable", "latitude", "longitude", "lat", "lon")
    other = [dim for dim in X.dims if dim not in (*known, MODEL, "x", "y") and X.sizes[dim] > 1]
    other = [dim for dim in other if dim not in X.coords.get("latitude", X["time"]).dims]
    if other and "member" not in X.coords:
        raise ValueError(
            f"No dimension is known to hold the members. If one of {listing(map(repr, other))} "
            "does, name it with member (--member); else pass the data through as_ensemble."
        )
    return X.expand_dims("member" if "member" in X.coords else {"member": [0]}, axis=-1)
