"""``read_netcdf`` and ``read_arrays``. The package's docstring lists their steps."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from importlib.util import find_spec
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from ..._layout import LEAD_NAMES, PREDICTOR, describe, find, is_xarray, role_of
from ..._matching import Extraction, is_grid
from ..._utils import Data, check_memory, collect, listing, memory_limit, note, require, summary
from .._files import Paths
from ._combine import combine
from ._decode import decode
from ._file_variable import FileVariable
from ._format import OpenOptions
from ._mosaic import TOO_LARGE, Chunks
from ._open import array_files, explaining_failure, naming_file, opened
from ._outline import isel_dropping, outline
from ._periods import with_periods
from ._ragged import unragged
from ._runs import standardise
from ._variables import (
    ArrayRoles,
    default_variables,
    name_dimensions,
    numeric_variables,
    with_label_coords,
    with_run,
)

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

#: The name given to an unnamed DataArray while it is read. ``write_netcdf`` uses the same.
_UNNAMED = "forecast"
_NOT_PLACES = ("time", "valid_time", "lead_time", "member")
_LABELS = "Check the units and the calendar of its times, and that the file is complete."
#: The value of ``chunks`` that the commands use: ``"auto"`` if the array :func:`is_large` and Dask
#: is installed, and otherwise None.
IF_LARGE = "if large"


class _OutlinedVariable(NamedTuple):
    """One variable of one file: its outline, the source of its values, and its predictors."""

    outline: "DataArray"
    values: FileVariable
    predictors: dict[Hashable, FileVariable]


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
        The name of the lead time if it is unusual, or the lead time in hours of files without one.
    na_values : list of float, optional
        Fill values that the files do not declare. If given, no others are detected.
    chunks : int, "auto", dict or None, default=None
        Keep the values in their files, as a Dask array. ``"auto"`` gives strips of neighbouring
        places with all their runs and members, which suits the estimators. A dict has sizes by the
        dimensions of the result, and any other dimension is chunked as it is stored.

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

    The arguments and the result are those of :func:`read_netcdf`. ``ArrayRoles`` describes
    ``totals`` and ``extraction``.
    """
    require("xarray", "xarray")
    roles = ArrayRoles(issue_time, valid_time, lead_time, member, station, totals, extraction)
    wanted = [variable] if isinstance(variable, str) else [*(() if variable is None else variable)]
    with summary(), ExitStack() as files:
        found = _outline_sources(paths, wanted, roles, na_values, files)
        if chunks is None:
            check_memory(max(one.outline.size for one in found), "The data", TOO_LARGE)
        # Data with a single member label in all files are no ensemble: analyses from GRIB carry a
        # member number too. Data without that coordinate count as two labels here.
        outlines = [one.outline for one in found]
        labels = {label for a in outlines for label in np.ravel(a.coords.get("member", [0, 1]))}
        single_member = len(labels) == 1
        pieces, values, predictors = [], [], []
        for array, file_variable, named in found:
            with naming_file(file_variable.source):
                for piece in standardise(
                    isel_dropping(array, "member", 0) if single_member else array, roles.hours
                ):
                    pieces.append(piece)
                    values.append(file_variable)
                    predictors.append(named)
        combined = combine(pieces, values, predictors)
        if chunks == IF_LARGE:
            chunks = "auto" if find_spec("dask") and is_large(combined.labels) else None
        result = combined.read(chunks)
        # With a lead time it is a deterministic forecast, which keeps its member's label.
        if single_member and "lead_time" in result.coords:
            result = result.assign_coords(member=labels.pop())
        note("no-lead-time", "member" in result.dims and "lead_time" not in result.coords)
    if extraction is not None and extraction.was_applied and "station" in result.dims:
        result = extraction.finished(result)
    if isinstance(paths, type(result)) and paths.name is None:
        result.name = None
    return result


def is_large(array: "DataArray") -> bool:
    """Whether forecasts or observations exceed the memory, or have enough margins for a field."""
    if 8 * array.size > memory_limit():
        return True
    with collect():
        ensemble = array if "member" in array.dims else array.expand_dims("member")
        return describe(ensemble).margins.is_field


def _sources(
    paths: "Paths | DataArray | Dataset", options: OpenOptions
) -> "Iterator[tuple[str, AbstractContextManager[list[Dataset]]]]":
    """For each file or xarray object, its name in errors and a context that opens its datasets."""
    given: Data = paths
    entries = [*given] if isinstance(given, list | tuple) else [given]
    # An empty list is passed on to ``array_files``, which refuses it.
    for one in entries or [[]]:
        if not is_xarray(one):
            yield from ((path.name, opened(path, options)) for path in array_files(one))
        elif hasattr(one, "data_vars"):
            yield "The Dataset", nullcontext([one])
        else:
            name = _UNNAMED if one.name is None else one.name
            yield "The DataArray", nullcontext([one.to_dataset(name=name)])


def _outline_sources(
    paths: "Paths | DataArray | Dataset",
    wanted: list[str],
    roles: ArrayRoles,
    na_values: Sequence[float] | None,
    files: ExitStack,
) -> list[_OutlinedVariable]:
    """Open each source and outline its ``wanted`` variables, or else its default ones.

    The files are left open for their values to be read, and ``files`` closes them.
    """
    found, lacking = [], []
    available: dict[Hashable, None] = {}
    for name, source in _sources(paths, OpenOptions(wanted or None, roles.totals)):
        with naming_file(name):
            raws = files.enter_context(source)
            with explaining_failure("its labels", _LABELS):
                decoded = [decode(raw) for raw in raws]
            whole = [unragged(dataset) for dataset in decoded]
            # A ragged dataset has been rearranged, so it has to stand in for its own raw form.
            raws = [r if d is w else w for r, d, w in zip(raws, decoded, whole, strict=True)]
            datasets = [with_label_coords(dataset, roles, wanted) for dataset in whole]
            chosen = wanted or default_variables(datasets)
            available |= (
                own := {n: None for dataset in datasets for n in numeric_variables(dataset)}
            )
            if not chosen:
                raise ValueError(
                    f"No variable holds data: give variable, of {listing(own) or 'none'}."
                )
            lacking += [] if own.keys() & set(chosen) else [name]
            for raw, dataset in zip(raws, datasets, strict=True):
                for key in (key for key in chosen if key in numeric_variables(dataset)):
                    file_variable = FileVariable(
                        name, key, dataset[key].variable, raw[key].variable, na_values
                    )
                    found.append(_outlined(file_variable, dataset, roles))
    if absent := [name for name in wanted if name not in available]:
        raise ValueError(
            f"The variables are {listing(available, 20) or 'none'}, but {listing(absent)} is "
            "needed."
        )
    note("files-without-variable", len(lacking), lacking)
    return found


def _outlined(
    file_variable: FileVariable, dataset: "Dataset", roles: ArrayRoles
) -> _OutlinedVariable:
    """Outline a variable. A grid is first read and interpolated, if there are stations for it."""
    array = dataset[file_variable.name]
    if roles.extraction is not None and is_grid(array):
        array = roles.extraction.applied(array, file_variable.read_points)
        file_variable = FileVariable(file_variable.source, file_variable.name, array.variable)
    predictors: dict[Hashable, FileVariable] = {
        label: FileVariable(file_variable.source, label, coord.variable)
        for label, coord in array.coords.items()
        if str(label).startswith(PREDICTOR)
    }
    return _OutlinedVariable(_outline(array, dataset, roles), file_variable, predictors)


def read_constant(source: "Paths | DataArray", names: Sequence[str]) -> "DataArray":
    """A constant field, such as the orography, at its first time and member if it has any.

    It is the first variable of ``names`` that a file has, or else the file's only variable.
    """
    if is_xarray(source) and not hasattr(source, "data_vars"):
        return cast("DataArray", source)
    for name, opening in _sources(source, OpenOptions(totals=True)):
        with naming_file(name), opening as raws:
            datasets = [with_label_coords(decode(raw), ArrayRoles(), ()) for raw in raws]
            found = {
                n: d[n]
                for d in datasets
                for n in d.variables
                if n in names or n in default_variables(datasets)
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


def _outline(array: "DataArray", dataset: "Dataset", roles: ArrayRoles) -> "DataArray":
    """The outline of an array with its issue time, its periods, and named members and stations."""
    name = array.name
    if not array.size:
        empty = [dim for dim, size in array.sizes.items() if not size]
        raise ValueError(f"{name!r} is empty along {listing(empty)}: leave it out.")
    with explaining_failure(repr(name)):
        array = outline(array)
    if str(dataset.attrs.get("source")).startswith("skpostproc") and "time" in array.coords:
        # A file of ours keeps the attributes that its data had, which may call "time" a valid time.
        # But if it has a dimension of lead times, these always count from "time".
        lead = find(array, LEAD_NAMES)
        if lead in array.dims and lead != "forecast_period" and array.sizes[lead] > 1:
            array["time"].attrs.pop("standard_name", None)
    return name_dimensions(with_periods(with_run(array, dataset, roles), dataset), roles.station)
