"""NetCDF files as one DataArray with standard dimensions."""

from collections.abc import Hashable, Iterator, Sequence
from types import ModuleType
from typing import TYPE_CHECKING
from urllib.parse import unquote

import numpy as np

from ..._layout import (
    ISSUE_NAMES,
    LEAD_NAMES,
    MEMBER_NAMES,
    PREDICTOR,
    find,
    is_marked,
    is_station_id,
    lead_hours,
    lead_of,
    station_ids,
)
from ..._utils import check_memory, listing, note, require, summary
from ..tables import mask_fills
from ._combine import combine
from ._sources import Paths, about, expand, opened

if TYPE_CHECKING:
    from xarray import DataArray, Dataset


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
    xarray = require("xarray", "xarray")
    hours = None if isinstance(lead_time, str) else lead_time
    names = {issue_time: "issue_time", valid_time: "valid_time", member: "member"}
    names |= {lead_time if isinstance(lead_time, str) else None: "lead_time"}
    found, size = [], 0
    with summary():
        for path, raws in _datasets(paths):
            with about(path):
                for raw in raws:
                    size += sum(v.size for v in raw.variables.values())
                    check_memory(2 * size, "The data", "Open them with xarray, in Dask chunks.")
                    arrays = _variables(_decode(raw.compute(), xarray), variable, names, station)
                    found += [(path, array) for array in arrays]
        # Analyses from GRIB carry a member number, but they are no ensemble.
        lone = (
            len({label for _, a in found for label in np.ravel(a.coords.get("member", [0, 1]))})
            == 1
        )
        pieces = []
        for path, array in found:
            with about(path):
                mask_fills(array.values, na_values)
                pieces += _standardise(array.isel(member=0, drop=True) if lone else array, hours)
        result = _combine_with_predictors(pieces)
        if lone and "lead_time" in result.coords:  # a deterministic forecast
            result = result.assign_coords(member=found[0][1]["member"].values[0])
        note("no-lead-time", "member" in result.dims and "lead_time" not in result.coords)
    return result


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


def _decode(raw: "Dataset", xarray: ModuleType) -> "Dataset":
    """Decode, with the masks that the netCDF library applies and xarray does not."""
    defaults = require("netCDF4", "xarray").default_fillvals
    dataset = xarray.decode_cf(raw, decode_timedelta=False)
    for name, array in dataset.variables.items():
        if array.dtype.kind == "S":
            text = np.char.strip(np.char.decode(array.values, "utf-8", "replace"))
            dataset = dataset.assign({name: array.copy(data=text)})
        elif name in dataset.data_vars and array.dtype.kind in "fiu" and array.ndim:
            stored, attrs = raw[name].values, raw[name].attrs
            low, high = attrs.get("valid_range", (-np.inf, np.inf))
            low, high = attrs.get("valid_min", low), attrs.get("valid_max", high)
            # A range in floats, of values packed as integers, is meant for the unpacked ones.
            floats = [
                np.isfinite(end) and isinstance(end, float | np.floating) for end in (low, high)
            ]
            compared = array.values if stored.dtype.kind != "f" and any(floats) else stored
            masked = (compared < low) | (compared > high)
            note(
                "outside-valid-range",
                (masked & ~np.isnan(array.values)).sum(),
            )
            if "_FillValue" not in attrs and stored.itemsize > 1:
                masked |= stored == defaults[stored.dtype.str[1:]]
            values = (
                np.where(masked, np.nan, array.values)
                if masked.any() or array.dtype.kind != "f"
                else array.values
            )
            dataset = dataset.assign({name: array.copy(data=values)})
    return dataset


def _variables(
    dataset: "Dataset",
    wanted: str | Sequence[str] | None,
    names: dict[str | None, str],
    station: str | None,
) -> "Iterator[DataArray]":
    if unknown := [
        n
        for n in (*names, station)
        if n is not None and n not in (*dataset.dims, *dataset.variables)
    ]:
        raise ValueError(f"There is no {unknown[0]!r}, only {listing(dataset.variables, 20)}.")
    dataset = dataset.rename({old: new for old, new in names.items() if old not in (None, new)})
    marked = {name: unquote(str(name)) for name in dataset.data_vars if is_marked(name)}
    dataset = dataset.set_coords(list(marked)).rename(marked)
    roles = (*ISSUE_NAMES, *LEAD_NAMES, station, "time", "valid_time")
    dataset = dataset.set_coords(
        [name for name in dataset.data_vars if name in roles or is_station_id(dataset[name])]
    )
    bounds = {array.attrs.get("bounds") for array in dataset.variables.values()}
    fields = {
        n: a for n, a in dataset.items() if a.dtype.kind == "f" and a.ndim and n not in bounds
    }
    chosen: Sequence[Hashable] | None = [wanted] if isinstance(wanted, str) else wanted
    if chosen is None:
        chosen = [name for name, array in fields.items() if find(array, MEMBER_NAMES) in array.dims]
        most = max((array.ndim for array in fields.values()), default=0)
        chosen = chosen or [name for name, array in fields.items() if array.ndim == most]
    if not chosen or set(chosen) - set(fields):
        raise ValueError(f"The variables are {listing(fields) or 'none'}, but {wanted} is needed.")
    return (_name_dimensions(fields[name], station).copy() for name in chosen)


def _name_dimensions(array: "DataArray", station: str | None) -> "DataArray":
    if (member := find(array, MEMBER_NAMES)) is not None:
        array = array.expand_dims(member) if array[member].ndim == 0 else array
        array = array.rename({member: "member"}) if member != "member" else array
        array = array.swap_dims({array["member"].dims[0]: "member"})
    for dim in array.dims:
        named = station is not None and array[station].dims == (dim,)
        if (ids := array[station] if named else station_ids(array, dim)) is not None:
            array = array.drop_vars([dim, "station"], errors="ignore").rename({dim: "station"})
            return array.assign_coords(station=("station", ids.values, ids.attrs))
    return array


def _standardise(array: "DataArray", hours: float | None) -> "list[DataArray]":
    """Pieces with the dimensions ``time`` and ``lead_time``, or ``valid_time``."""
    issue = find(array, ISSUE_NAMES)
    time = next((t for t in ("valid_time", "time") if t in array.coords and t != issue), None)
    if time == "valid_time" and issue is None and "time" in array.coords:
        issue = "time"
    if (issue or time) not in array.coords or array[issue or time].dtype.kind != "M":
        raise ValueError(
            f"{array.name!r} has no times in a standard calendar among its coordinates "
            f"({listing(array.coords)}): give issue_time or valid_time."
        )
    lead = lead_of(array)
    if hours is not None:
        if lead is not None and (lead != lead_hours(hours)).any():
            raise ValueError("A lead time was given, but the file has its own.")
        if lead is None and issue is None and time == "time" and not _is_valid(array[time]):
            raise ValueError(
                "'time' could be the issue time or the valid time: give issue_time='time' or "
                "valid_time='time' (--issue-time or --valid-time)."
            )
        lead = type(array)(lead_hours(hours)) if lead is None else lead
    start = array[issue or time]
    if (
        issue is None
        and lead is not None
        and (time == "valid_time" or (_is_valid(start) and set(lead.dims) <= set(start.dims)))
    ):
        start = start - (lead * 3600).round().astype("timedelta64[s]")
    observed = "member" not in array.dims and (issue is None if lead is None else not lead.any())
    stale = [n for n in (issue, time, find(array, LEAD_NAMES)) if n is not None]
    stale += [n for n, c in array.coords.items() if c.dtype.kind == "M"]
    coords = {"_start": start.variable}
    if lead is not None and not observed:
        coords["_lead"] = lead.variable
    array = array.drop_vars(stale, errors="ignore").assign_coords(coords)
    return list(_split(array, "valid_time" if observed else "time"))


def _is_valid(time: "DataArray") -> bool:
    return bool(time.attrs.get("standard_name") == "time")


def _split(array: "DataArray", time: str) -> "Iterator[DataArray]":
    """Cut along any dimension on which both the run and the lead time depend."""
    shared = [
        d for d in array["_start"].dims if "_lead" in array.coords and d in array["_lead"].dims
    ]
    if shared:
        if array["_lead"].ndim == 2:  # runs and lead times, each labelled in full
            shared = [
                dim for dim in shared if array["_start"].ndim == 1 or dim != array["_start"].dims[0]
            ]
        for at in range(array.sizes[shared[0]]):
            yield from _split(array.isel({shared[0]: at}), time)
        return
    for old, new in ("_lead", "lead_time"), ("_start", time):
        if old in array.coords:
            values, dims = array[old].values, array[old].dims
            array = array.drop_vars(old)
            array = array.rename({dims[0]: new}) if dims and dims[0] != new else array
            array = (
                array.assign_coords({new: values})
                if dims
                else array.expand_dims({new: [values[()]]})
            )
    yield array


def _datasets(paths: Paths) -> "Iterator[tuple[str, list[Dataset]]]":
    if hasattr(paths, "dims"):
        named = hasattr(paths, "data_vars")
        yield "The data", [paths if named else paths.to_dataset(name=paths.name or "forecast")]
        return
    for path in expand(paths):
        with about(path.name), opened(path) as raws:
            yield path.name, raws


read_arrays = read_netcdf
