"""NetCDF, GRIB, Zarr and xarray's own objects as one DataArray with standard dimensions."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING

import numpy as np

from ..._layout import LEAD_NAMES, PREDICTOR, find, is_xarray
from ..._utils import Data, check_memory, listing, note, require, summary
from ..tables import mask_fills
from ._combine import combine
from ._decode import decode, load
from ._runs import standardise
from ._sources import Paths, about, expand, opened, reading
from ._variables import Roles, fields, labelled, name_dimensions, usual, with_run

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

#: The name of a DataArray that has none. It is the one that ``write_netcdf`` gives.
_UNNAMED = "forecast"
_LABELS = "Check the units and the calendar of its times, and that the file is complete."


def read_netcdf(
    paths: Paths,
    variable: str | Sequence[str] | None = None,
    *,
    issue_time: str | None = None,
    valid_time: str | None = None,
    lead_time: str | float | None = None,
    member: str | None = None,
    station: str | None = None,
    na_values: Sequence[float] | None = None,
) -> "DataArray":
    """Read an ensemble, or observations, from one NetCDF file or many.

    Files may be split by run, lead time, member or variable. Masked entries, values outside
    a stated valid range and fill values become NaN.

    Parameters
    ----------
    paths : path, folder, glob pattern or a list of those
    variable : str or list of str, optional
        By default the variables that have members or, if none has, all that have a time.
        Several are stacked along the dimension ``variable``.
    issue_time, valid_time, member, station : str, optional
        Dimensions or coordinates whose names and CF attributes do not tell their role.
        ``issue_time`` may also be the date of a single run that does not state it.
    lead_time : str or float, optional
        Likewise, or the lead time in hours of files that have none.
    na_values : list of float, optional
        Fill values that the files do not declare. It replaces their detection.

    Returns
    -------
    DataArray
        An ensemble has the dimensions (time, ..., member), where ``time`` is the issue time, and
        a ``lead_time`` in hours. Observations without a lead time have (valid_time, ...).
    """
    return read_arrays(
        paths,
        variable,
        issue_time=issue_time,
        valid_time=valid_time,
        lead_time=lead_time,
        member=member,
        station=station,
        na_values=na_values,
    )


def read_arrays(
    paths: "Paths | DataArray | Dataset",
    variable: str | Sequence[str] | None = None,
    *,
    issue_time: str | None = None,
    valid_time: str | None = None,
    lead_time: str | float | None = None,
    member: str | None = None,
    station: str | None = None,
    na_values: Sequence[float] | None = None,
) -> "DataArray":
    """Read forecasts or observations from NetCDF, GRIB, Zarr, a DataArray or a Dataset.

    The format of a file is told by its content. Otherwise this is :func:`read_netcdf`.

    Returns
    -------
    DataArray of shape (time, ..., member) or (valid_time, ...)
    """
    require("xarray", "xarray")
    roles = Roles(issue_time, valid_time, lead_time, member, station)
    wanted = [variable] if isinstance(variable, str) else [*(() if variable is None else variable)]
    with summary():
        found = _arrays(paths, wanted, roles)
        # Analyses from GRIB carry a member number, but they are no ensemble.
        labels = {label for _, a in found for label in np.ravel(a.coords.get("member", [0, 1]))}
        lone = len(labels) == 1
        pieces = []
        for name, array in found:
            with about(name):
                mask_fills(array.values, na_values)
                pieces += standardise(
                    array.isel(member=0, drop=True) if lone else array, roles.hours
                )
        result = _combine_with_predictors(pieces)
        if lone and "lead_time" in result.coords:  # a deterministic forecast
            result = result.assign_coords(member=labels.pop())
        note("no-lead-time", "member" in result.dims and "lead_time" not in result.coords)
    if isinstance(paths, type(result)) and paths.name is None:
        result.name = None
    return result


def _sources(
    paths: "Paths | DataArray | Dataset", wanted: list[str]
) -> "Iterator[tuple[str, AbstractContextManager[list[Dataset]]]]":
    given: Data = paths
    entries = [*given] if isinstance(given, list | tuple) else [given]
    for entry in entries or [[]]:
        if not is_xarray(entry):
            yield from ((path.name, opened(path, wanted or None)) for path in expand(entry))
        elif hasattr(entry, "data_vars"):
            yield "The Dataset", nullcontext([entry])
        else:
            name = _UNNAMED if entry.name is None else entry.name
            yield "The DataArray", nullcontext([entry.to_dataset(name=name)])


def _arrays(
    paths: "Paths | DataArray | Dataset", wanted: list[str], roles: Roles
) -> "list[tuple[str, DataArray]]":
    """The variables in memory, each with the name of its file. No other values are read."""
    found, size, lacking = [], 0, []
    offered: dict[Hashable, None] = {}
    for name, source in _sources(paths, wanted):
        with about(name), source as raws:
            with reading("its labels", _LABELS):
                decoded = [decode(raw) for raw in raws]
            datasets = [labelled(dataset, roles, wanted) for dataset in decoded]
            chosen = wanted or usual(datasets)
            offered |= (own := {n: None for dataset in datasets for n in fields(dataset)})
            if not chosen:
                raise ValueError(
                    f"No variable holds data: give variable, of {listing(own) or 'none'}."
                )
            lacking += [] if own.keys() & set(chosen) else [name]
            for raw, dataset in zip(raws, datasets, strict=True):
                for key in (key for key in chosen if key in fields(dataset)):
                    size += dataset[key].size
                    check_memory(2 * size, "The data", "Select a part with xarray, and pass that.")
                    found.append((name, _loaded(key, raw, dataset, roles)))
    if absent := [name for name in wanted if name not in offered]:
        raise ValueError(
            f"The variables are {listing(offered, 20) or 'none'}, but {listing(absent)} is needed."
        )
    note("files-without-variable", len(lacking), lacking)
    return found


def _loaded(name: Hashable, raw: "Dataset", dataset: "Dataset", roles: Roles) -> "DataArray":
    array = dataset[name]
    if not array.size:
        empty = [dim for dim, size in array.sizes.items() if not size]
        raise ValueError(f"{name!r} is empty along {listing(empty)}: leave it out.")
    with reading(repr(name)):
        array = load(array, raw[name].variable)
    if str(dataset.attrs.get("source")).startswith("skpostproc") and "time" in array.coords:
        # Our files keep the attributes that they were given, but a lead time of ours along a
        # dimension of its own has always counted from "time".
        lead = find(array, LEAD_NAMES)
        if lead in array.dims and lead != "forecast_period" and array.sizes[lead] > 1:
            array["time"].attrs.pop("standard_name", None)
    return name_dimensions(with_run(array, dataset, roles), roles.station)


def _combine_with_predictors(pieces: "list[DataArray]") -> "DataArray":
    """The predictors vary with the run, so they are joined like the values themselves."""
    names = dict.fromkeys(n for p in pieces for n in p.coords if str(n).startswith(PREDICTOR))
    result = combine([piece.drop_vars(list(names), errors="ignore") for piece in pieces])
    if "member" not in result.dims and result.name == "observation":
        return result
    for name in names:
        parts = []
        for piece in (piece for piece in pieces if name in piece.coords):
            like = piece.isel(member=0, missing_dims="ignore").reset_coords(drop=True)
            parts.append(like.copy(data=piece[name].variable.set_dims(like.sizes).values))
        result = result.assign_coords({name: combine(parts).reindex_like(result).variable})
    return result
