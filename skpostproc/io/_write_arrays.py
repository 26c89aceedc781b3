"""Writing ensembles as NetCDF and Zarr."""

import os
from types import ModuleType
from typing import TYPE_CHECKING
from urllib.parse import quote

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike

from .._layout import (
    LEAD_NAMES,
    PERIOD,
    UNITS,
    Ensemble,
    XarrayContainer,
    describe,
    find,
    has_periods,
    is_marked,
    join_marked,
    observations,
    unit_in_name,
    with_case_dim,
    with_marked,
)
from .._utils import Array, Data, check_memory, require
from ._write import check_dtype, dated, levels_of
from .arrays import CF_ATTRS, Check, check_target, write_dataset

if TYPE_CHECKING:
    from xarray import DataArray, Dataset


def write_netcdf(
    path: str | os.PathLike[str], X: Data, y: Data = None, *, dtype: DTypeLike | None = None
) -> None:
    """Write an ensemble as a CF NetCDF file that :func:`read_netcdf` reads back.

    The file appears whole or not at all, and replaces only one that skpostproc wrote. A DataArray
    keeps its name, coordinates and attributes; each level of a data frame's columns becomes a
    dimension of the variable ``forecast``. Lazy data are computed and written chunk by chunk.

    Parameters
    ----------
    path : str or path
    X : DataFrame or DataArray of shape (n_cases, *margins, n_members)
        Labelled with issue times. Any predictors and station attributes are written too.
    y : array-like of shape (n_cases, *margins), optional
        Stored as the variable ``observation``.
    dtype : {"float32", "float64"}, optional
        The precision of the members and observations. By default a DataArray keeps its own.
    """
    write_arrays(path, "NetCDF", X, y, dtype)


def write_zarr(
    path: str | os.PathLike[str], X: Data, y: Data = None, *, dtype: DTypeLike | None = None
) -> None:
    """Write an ensemble as a Zarr store that :func:`read` reads back.

    The store has the content that :func:`write_netcdf` gives a file, in version 2 of the format. It
    appears whole or not at all, and replaces only one that skpostproc wrote.

    Parameters
    ----------
    path : str or path
        A folder on this machine.
    X : DataFrame or DataArray of shape (n_cases, *margins, n_members)
        Labelled with issue times. Lazy data are computed and written chunk by chunk.
    y : array-like of shape (n_cases, *margins), optional
        Stored as the variable ``observation``.
    dtype : {"float32", "float64"}, optional
        The precision of the members and observations. By default a DataArray keeps its own.
    """
    write_arrays(path, "Zarr", X, y, dtype)


def write_arrays(
    path: str | os.PathLike[str],
    kind: str,
    X: Data,
    y: Data,
    dtype: DTypeLike | None,
    check: Check | None = None,
    method: str = "",
) -> None:
    """Write an ensemble in the format ``kind``, which is ``"NetCDF"`` or ``"Zarr"``.

    ``check`` and ``method`` are as for ``arrays.write_dataset``.
    """
    check_target(path, kind)
    write_dataset(path, _to_dataset(X, y, check_dtype(dtype)), kind, check, method)


def _to_dataset(X: Data, y: Data, dtype: np.dtype | None) -> "Dataset":
    xarray = require("xarray", "xarray")
    cases = dated(X, lazy=True)
    observed = None if y is None else observations(y, cases.layout, lazy=True)
    if isinstance(cases.layout.container, XarrayContainer):
        X = with_case_dim(X, "X")[0]
        y = None if observed is None else cases.layout.wrap(observed)
    else:
        X = _to_dataarray(cases, cases.members, xarray)
        marked = {
            label: _to_grid(cases, values).reshape(len(values), -1)
            for label, values in join_marked(cases.predictors, cases.stations).items()
        }
        X = with_marked(X, describe(X), marked)
        y = None if observed is None else _to_dataarray(cases, observed, xarray)
    arrays = {X.name or "forecast": X} | ({} if y is None else {"observation": y})
    if dtype is not None:
        arrays = {name: array.astype(dtype) for name, array in arrays.items()}
    dataset = xarray.Dataset(arrays).copy().drop_encoding()
    # Predictors and station attributes are written as variables, because CF's list of coordinates
    # cannot hold a name with a space.
    names = {name: quote(name, safe=" :") for name in dataset.coords if is_marked(name)}
    dataset = dataset.reset_coords(list(names)).rename(names)

    container, lead = describe(X).container, find(X, LEAD_NAMES)
    assert isinstance(container, XarrayContainer)
    if lead in dataset.coords and dataset[lead].dtype.kind == "m":
        dataset[lead] = dataset[lead] / np.timedelta64(1, "h")
    elif lead in dataset.coords and (unit := unit_in_name(lead)):
        dataset[lead].attrs.setdefault("units", unit)
    # Without a lead time nothing says that the times are issue times.
    roles = {container.member: "member"} | (
        {lead: "lead_time", container.case: "time"} if lead else {}
    )
    roles |= {"valid_time": "valid_time"}
    for name, role in roles.items():
        if name in dataset.coords:
            dataset[name].attrs = CF_ATTRS[role] | dataset[name].attrs
    return dataset


def _to_dataarray(cases: Ensemble, values: Array, xarray: ModuleType) -> "DataArray":
    """A frame's members (n, d, m) or observations (n, d), with a dimension for each level."""
    levels = {name: np.asarray(pd.unique(labels)) for name, labels in levels_of(cases).items()}
    coords = {"time": cases.layout.case_index()} | levels
    if values.ndim == 3:
        coords["member"] = np.asarray(cases.layout.members)
    array = xarray.DataArray(_to_grid(cases, values), coords, list(coords))
    margins, units = cases.layout.margins, cases.layout.attrs().get(UNITS)
    if isinstance(units, dict) and len({units.get(str(n)) for n in levels["variable"]}) > 1:
        array.coords[UNITS] = "variable", [units.get(str(name), "") for name in levels["variable"]]
    elif units:
        array.attrs[UNITS] = next(iter(units.values())) if isinstance(units, dict) else units
    if has_periods(margins):
        dims = [dim for dim in ("variable", "lead_time") if dim in levels]
        texts = pd.Series(np.broadcast_to(margins.periods, len(margins)), margins.labels)
        texts = (
            texts.groupby(level=dims).first().to_xarray()
            if dims
            else xarray.DataArray(texts.iloc[0])
        )
        array.coords[PERIOD] = (
            texts.reindex({dim: levels[dim] for dim in dims}).fillna("").astype(str).variable
        )
    return array


def _to_grid(cases: Ensemble, values: Array) -> Array:
    """Values (n, d, ...) with an axis for each level; NaN where no margin has those labels."""
    codes = [pd.factorize(labels)[0] for labels in levels_of(cases).values()]
    shape = (len(values), *(int(code.max()) + 1 for code in codes), *values.shape[2:])
    check_memory(np.prod(shape, dtype=float), f"An array of shape {shape}", "Write a table.")
    full = np.full(shape, np.nan)
    full[:, *codes] = values if codes else values[:, 0]
    return full
