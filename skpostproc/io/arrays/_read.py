"""NetCDF, GRIB, Zarr and xarray's own objects as one DataArray with standard dimensions."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from importlib.util import find_spec
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from ..._layout import LEAD_NAMES, PREDICTOR, describe, find, is_xarray, role_of
from ..._matching import Extraction, is_grid
from ..._utils import Data, check_memory, collect, listing, memory_limit, note, require, summary
from ._combine import combine
from ._decode import decode
from ._mosaic import TOO_LARGE, Chunks
from ._periods import with_periods
from ._ragged import unragged
from ._runs import standardise
from ._sources import Paths, Wishes, about, expand, opened, reading
from ._stored import Stored, entry, outline
from ._variables import Roles, fields, labelled, name_dimensions, usual, with_run

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

#: The name of a DataArray that has none. It is the one that ``write_netcdf`` gives.
_UNNAMED = "forecast"
_NOT_PLACES = ("time", "valid_time", "lead_time", "member")
_LABELS = "Check the units and the calendar of its times, and that the file is complete."
#: The ``chunks`` of the commands: ``"auto"`` for what :func:`is_large`, and otherwise none.
IF_LARGE = "if large"


class _Found(NamedTuple):
    """A variable of one file."""

    outline: "DataArray"
    values: Stored
    predictors: dict[Hashable, Stored]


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
    chunks: Chunks = None,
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
    chunks : int, "auto", dict or None, default=None
        Keep the values in their files, as a Dask array. ``"auto"`` gives strips of neighbouring
        places with all their runs and members, which suits the estimators. A dict has sizes by the
        dimensions of the result. Those that it leaves out are chunked as they are stored.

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
        chunks=chunks,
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
    chunks: Chunks = None,
    totals: bool | None = None,
    extraction: Extraction | None = None,
) -> "DataArray":
    """Read forecasts or observations from NetCDF, GRIB, Zarr, a DataArray or a Dataset.

    The format of a file is told by its content. Otherwise this is :func:`read_netcdf`.

    Returns
    -------
    DataArray of shape (time, ..., member) or (valid_time, ...)
    """
    require("xarray", "xarray")
    roles = Roles(issue_time, valid_time, lead_time, member, station, totals, extraction)
    wanted = [variable] if isinstance(variable, str) else [*(() if variable is None else variable)]
    with summary(), ExitStack() as files:
        found = _arrays(paths, wanted, roles, na_values, files)
        if chunks is None:
            check_memory(max(one.outline.size for one in found), "The data", TOO_LARGE)
        # Analyses from GRIB carry a member number, but they are no ensemble.
        outlines = [one.outline for one in found]
        labels = {label for a in outlines for label in np.ravel(a.coords.get("member", [0, 1]))}
        lone = len(labels) == 1
        pieces, values, predictors = [], [], []
        for array, stored, named in found:
            with about(stored.source):
                for piece in standardise(entry(array, "member", 0) if lone else array, roles.hours):
                    pieces.append(piece)
                    values.append(stored)
                    predictors.append(named)
        combined = combine(pieces, values, predictors)
        if chunks == IF_LARGE:
            chunks = "auto" if find_spec("dask") and is_large(combined.labels) else None
        result = combined.read(chunks)
        if lone and "lead_time" in result.coords:  # a deterministic forecast
            result = result.assign_coords(member=labels.pop())
        note("no-lead-time", "member" in result.dims and "lead_time" not in result.coords)
    if extraction is not None and extraction.was_applied and "station" in result.dims:
        result = extraction.finished(result)
    if isinstance(paths, type(result)) and paths.name is None:
        result.name = None
    return result


def is_large(array: "DataArray") -> bool:
    """Whether forecasts or observations would not fit in memory, or are those of a field."""
    if 8 * array.size > memory_limit():
        return True
    with collect():
        ensemble = array if "member" in array.dims else array.expand_dims("member")
        return describe(ensemble).margins.is_field


def _sources(
    paths: "Paths | DataArray | Dataset", wishes: Wishes
) -> "Iterator[tuple[str, AbstractContextManager[list[Dataset]]]]":
    given: Data = paths
    entries = [*given] if isinstance(given, list | tuple) else [given]
    for one in entries or [[]]:
        if not is_xarray(one):
            yield from ((path.name, opened(path, wishes)) for path in expand(one))
        elif hasattr(one, "data_vars"):
            yield "The Dataset", nullcontext([one])
        else:
            name = _UNNAMED if one.name is None else one.name
            yield "The DataArray", nullcontext([one.to_dataset(name=name)])


def _arrays(
    paths: "Paths | DataArray | Dataset",
    wanted: list[str],
    roles: Roles,
    na_values: Sequence[float] | None,
    files: ExitStack,
) -> list[_Found]:
    """The variables, of which only the labels are read. ``files`` is to close them."""
    found, lacking = [], []
    offered: dict[Hashable, None] = {}
    for name, source in _sources(paths, Wishes(wanted or None, roles.totals)):
        with about(name):
            raws = files.enter_context(source)
            with reading("its labels", _LABELS):
                decoded = [decode(raw) for raw in raws]
            whole = [unragged(dataset) for dataset in decoded]
            raws = [r if d is w else w for r, d, w in zip(raws, decoded, whole, strict=True)]
            datasets = [labelled(dataset, roles, wanted) for dataset in whole]
            chosen = wanted or usual(datasets)
            offered |= (own := {n: None for dataset in datasets for n in fields(dataset)})
            if not chosen:
                raise ValueError(
                    f"No variable holds data: give variable, of {listing(own) or 'none'}."
                )
            lacking += [] if own.keys() & set(chosen) else [name]
            for raw, dataset in zip(raws, datasets, strict=True):
                for key in (key for key in chosen if key in fields(dataset)):
                    stored = Stored(name, key, dataset[key].variable, raw[key].variable, na_values)
                    found.append(_found(stored, dataset, roles))
    if absent := [name for name in wanted if name not in offered]:
        raise ValueError(
            f"The variables are {listing(offered, 20) or 'none'}, but {listing(absent)} is needed."
        )
    note("files-without-variable", len(lacking), lacking)
    return found


def _found(stored: Stored, dataset: "Dataset", roles: Roles) -> _Found:
    array = dataset[stored.name]
    if roles.extraction is not None and is_grid(array):
        array = roles.extraction.applied(array, stored.at)
        stored = Stored(stored.source, stored.name, array.variable)
    predictors: dict[Hashable, Stored] = {
        label: Stored(stored.source, label, coord.variable)
        for label, coord in array.coords.items()
        if str(label).startswith(PREDICTOR)
    }
    return _Found(_outline(array, dataset, roles), stored, predictors)


def read_constant(source: "Paths | DataArray", names: Sequence[str]) -> "DataArray":
    """A field without times, such as the orography: the first of ``names``, or the only one."""
    if is_xarray(source) and not hasattr(source, "data_vars"):
        return cast("DataArray", source)
    for name, opening in _sources(source, Wishes(totals=True)):
        with about(name), opening as raws:
            datasets = [labelled(decode(raw), Roles(), ()) for raw in raws]
            found = {
                n: d[n] for d in datasets for n in d.variables if n in names or n in usual(datasets)
            }
            chosen = [n for n in names if n in found] or (
                [*map(str, found)] if len(found) == 1 else []
            )
            if chosen:
                field = found[chosen[0]]
                single = [dim for dim in field.dims if role_of(dim) in _NOT_PLACES]
                return field.isel(dict.fromkeys(single, 0)).load()
    raise ValueError(
        f"{source} has no variable called {listing(names)}: give a file with only that."
    )


def _outline(array: "DataArray", dataset: "Dataset", roles: Roles) -> "DataArray":
    name = array.name
    if not array.size:
        empty = [dim for dim, size in array.sizes.items() if not size]
        raise ValueError(f"{name!r} is empty along {listing(empty)}: leave it out.")
    with reading(repr(name)):
        array = outline(array)
    if str(dataset.attrs.get("source")).startswith("skpostproc") and "time" in array.coords:
        # Our files keep the attributes that they were given, but a lead time of ours along a
        # dimension of its own has always counted from "time".
        lead = find(array, LEAD_NAMES)
        if lead in array.dims and lead != "forecast_period" and array.sizes[lead] > 1:
            array["time"].attrs.pop("standard_name", None)
    return name_dimensions(with_periods(with_run(array, dataset, roles), dataset), roles.station)
