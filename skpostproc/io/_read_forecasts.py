"""The ensemble, from the files and frames of one weather model or of several."""

import os
from collections.abc import Iterator, Mapping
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
from ._join import join_forecasts, join_models
from ._names import key, role_of
from ._overlaps import Conflict
from ._read_paths import expand
from ._read_sources import Roles, chunks_beside, is_wide, names_in, sources_in, with_observed
from ._read_table import about
from .arrays import Chunks, align, is_grib, read_arrays
from .tables import NoRows, forecast_table, good_values

_ARRAY_ROLES = ("issue_time", "valid_time", "lead_time", "member", "station", "na_values")


class Request(NamedTuple):
    """How forecasts are to be read."""

    roles: Roles
    #: Whether the observations come in sources of their own, and whether tables should hold some.
    observed_apart: bool
    obs_expected: bool
    chunks: Chunks
    #: The names in the sources of observations, which a role may be meant for; None for any.
    elsewhere: set[str] | None


def forecasts_in(source: Data, request: Request) -> tuple[Data, list[Data]]:
    """The ensemble, and the observations that its sources hold."""
    if isinstance(source, Mapping) and not is_xarray(source):
        return _of_models(source, request)
    entries = list(source) if isinstance(source, list | tuple | Iterator) else [source]
    try:
        with collect() as notes:
            found = _of_entries(entries, request)
    except Conflict as conflict:
        # A correction changes some values, and another model changes most.
        if conflict.share <= 0.5 or len(models := _by_name(entries)) < 2:
            raise
        note("files-as-models", len(models), models)
        return _of_models(models, request)
    notes.forward()
    return found


def _by_name(entries: list[Data]) -> dict[str, list[Data]]:
    """Files by their names without numbers, or else by their folders; frames by position."""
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


def _of_models(sources: Mapping[str, Data], request: Request) -> tuple[Data, list[Data]]:
    if not sources:
        raise ValueError("No model was given: write {'ecmwf': paths, 'icon': paths}.")
    models, observed, errors = dict[object, Data](), [], []
    for name, source in sources.items():
        entries = list(source) if isinstance(source, list | tuple | Iterator) else [source]
        try:
            with about(str(name)):
                models[name], own = _of_entries(entries, request)
            observed += own
        except (NoRows, FileNotFoundError) as error:  # A late model must not stop the forecast.
            errors.append(error)
    if not models:
        raise errors[0]
    note("models-without-files", len(errors), [name for name in sources if name not in models])
    return join_models(models), observed


def _of_entries(entries: list[Data], request: Request) -> tuple[Data, list[Data]]:
    frames, arrays = sources_in(entries, request.roles)
    found: list[tuple[Data, Data]] = []
    for name, frame in frames:
        with about(name):
            if is_wide(frame):
                found.append((frame, None))
                continue
            roles = _roles_among(list(frame), request)
            found.append(forecast_table(frame, roles, request.obs_expected))
    for entry in arrays:
        named = any(map(request.roles.get, ("obs", "target", "station", "valid_time", "variable")))
        roles = _roles_among(names_in(entry), request) if named else request.roles
        found.append(_array_forecasts(entry, request._replace(roles=roles)))
    X = join_forecasts([X for X, _ in found])
    if not has_periods(describe(X).margins) or not isinstance(
        request.roles.get("accumulated"), bool
    ):
        X = marked_accumulated(X, request.roles.get("accumulated"))
    return X, [y for _, y in found if y is not None]


def _roles_among(names: list[str], request: Request) -> Roles:
    """Without the roles that name a column which only the files of observations have."""
    roles, keys = dict(with_observed(request.roles, names)), set(map(key, names))
    roles["quality"] = (
        roles.get("quality") if keys >= {*map(key, good_values(roles.get("quality")))} else None
    )
    if not request.obs_expected and roles.get("obs") not in names:
        roles["obs"] = None
    for role in "station", "valid_time", "variable":
        lacking = {key(name) for name in np.ravel(roles.get(role) or [])} - keys
        if lacking and (request.elsewhere is None or lacking <= request.elsewhere):
            roles[role] = None
    return roles


def _array_forecasts(arrays: Data, request: Request) -> tuple[Data, Data]:
    roles, chunks = request.roles, request.chunks
    options = {role: roles.get(role) for role in _ARRAY_ROLES}
    plain = all(value is None for value in (*options.values(), roles.get("extraction")))
    # A DataArray in Dask chunks may exceed the memory, so it is passed on unread.
    if plain and is_chunked(arrays) and find(arrays, MEMBER_NAMES) in arrays.dims:
        return _models_as_members(arrays), None
    totals = None if roles.get("accumulated") is None else bool(roles["accumulated"])
    options["extraction"] = roles.get("extraction")
    variable = roles.get("value") or roles.get("variable")
    X = read_arrays(arrays, variable, **options, chunks=chunks, totals=totals)
    if "member" not in X.dims:
        if "time" not in X.dims:
            raise ValueError(
                f"{X.name or 'The data'} has the dimensions {X.dims}, with neither members nor "
                "lead times, like observations. Name those with member and lead_time (--member, "
                "--lead-time)."
            )
        X = _lone_member(X)
    X = _models_as_members(X)
    if request.observed_apart or (
        isinstance(arrays, list) and is_grib(arrays[0]) and not roles.get("obs")
    ):
        return X, None
    own = roles.get("obs") or next((n for n in names_in(arrays) if role_of(n) == "obs"), None)
    if own is None:
        return X, None
    options |= {"member": None, "chunks": chunks_beside(X, chunks)}
    return X, align(X, read_arrays(arrays, own, **options))[1]


def _models_as_members(X: Data) -> Data:
    if MODEL not in X.dims:
        return X
    return join_models(
        {name: X.isel({MODEL: at}, drop=True) for at, name in enumerate(X.get_index(MODEL))}
    )


def _lone_member(X: Data) -> Data:
    """A deterministic forecast, unless a dimension without a role may hold members."""
    known = ("time", "lead_time", "station", "variable", "latitude", "longitude", "lat", "lon")
    other = [dim for dim in X.dims if dim not in (*known, MODEL, "x", "y") and X.sizes[dim] > 1]
    other = [dim for dim in other if dim not in X.coords.get("latitude", X["time"]).dims]
    if other and "member" not in X.coords:
        raise ValueError(
            f"No dimension is known to hold the members. If one of {listing(map(repr, other))} "
            "does, name it with member (--member); else pass the data through as_ensemble."
        )
    return X.expand_dims("member" if "member" in X.coords else {"member": [0]}, axis=-1)
