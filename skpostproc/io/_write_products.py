"""Writing products as tidy tables and as CF NetCDF or Zarr."""

import json
import os
import re
from collections.abc import Container, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike

from .._layout import PERIOD, STATION_POSITIONS, is_marked
from .._utils import Array, check_memory, require
from ._write import TABLE_SUFFIXES, check_dtype, check_table_name, write_frame
from .arrays import CF_ATTRS, array_format, check_target, write_dataset

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_COUNTS = {
    "n_values": "number of values in the aggregate",
    "n_missing": "number of values that the aggregate lacks",
    "n_scenarios": "number of scenarios",
}
#: The columns before the labels of stations and variables.
_FIRST_COLUMNS = ("issue_time", "case", "valid_time", "lead_time")
#: The columns after those labels.
_LAST_COLUMNS = (
    "aggregate",
    "valid_from",
    "product",
    "quantile",
    "threshold",
    "value",
    "units",
    *_COUNTS,
    PERIOD,
)
#: Quantiles are rounded at the fourth significant digit of their range, so that their units do not
#: matter, but keep at most six significant digits of their largest value.
_DIGITS_OF_RANGE, _DIGITS_OF_SIZE = 4, 6
_PROBABILITY_DECIMALS = 4
#: NetCDF allows names of 256 characters, and those of coordinates and counts add to a product's.
_LONGEST_NAME = 200
#: The key in a table's ``attrs`` for a description of the method that made the forecasts.
METHOD = "skpostproc_method"


def check_products_name(path: str | os.PathLike[str]) -> str | None:
    """``"NetCDF"`` or ``"Zarr"`` if ``path`` names one, or None for a table.

    An unknown ending is refused, and so is a file of arrays that may not be overwritten.
    """
    if isinstance(path, str | os.PathLike):
        if kind := array_format(path):
            check_target(path, kind)
            return kind
        if not (name := Path(path).name.lower()).endswith(TABLE_SUFFIXES):
            endings = ", ".join((*TABLE_SUFFIXES, ".nc", ".zarr"))
            raise ValueError(f"Cannot tell the format of {name!r}: end it in {endings}.")
    check_table_name(path)
    return None


def write_products(
    path: str | os.PathLike[str], *tables: pd.DataFrame, dtype: DTypeLike | None = None
) -> None:
    """Write quantiles and probabilities to one tidy table, CF NetCDF file or Zarr store.

    The file appears whole or not at all, and labels stay text as in :func:`write_table`.
    Probabilities are rounded to four decimals. A station's quantiles are rounded to the fourth
    significant digit of their range, whatever their units.

    Parameters
    ----------
    path : str or path
        Ending in .nc or .zarr, or as for :func:`write_table`. Arrays have a variable for each
        forecast variable, aggregate and product, such as ``t2m_below`` or
        ``t2m_min_over_day_quantile``.
    *tables : DataFrame
        From :func:`~skpostproc.products.quantiles` and :func:`~skpostproc.products.probabilities`.
    dtype : {"float32", "float64"}, optional
        The precision of the values.
    """
    kind, dtype = check_products_name(path), check_dtype(dtype)
    if not tables or not all(
        {"product", "value"} <= set(getattr(t, "columns", ())) for t in tables
    ):
        raise ValueError("Give tables from products.quantiles or products.probabilities.")
    table = pd.concat(tables, ignore_index=True)
    first, last = (
        [name for name in names if name in table] for names in (_FIRST_COLUMNS, _LAST_COLUMNS)
    )
    labels = [name for name in table if name not in first + last]
    table = table[first + labels + last].assign(value=np.asarray(_rounded(table, labels), dtype))
    # This drops a product that was asked for twice. The value is compared too, because joint events
    # without a threshold can differ in nothing else.
    table = table.drop_duplicates(ignore_index=True)
    if kind:
        positions = json.loads(
            max((t.attrs.get(STATION_POSITIONS, "") for t in tables), key=len) or "{}"
        )
        write_dataset(
            path,
            _to_dataset(table, labels, positions),
            kind,
            method=tables[0].attrs.get(METHOD, ""),
        )
        return
    for name in ("lead_time", *_COUNTS):
        if name in table and not (table[name].dropna() % 1).any():
            table[name] = table[name].astype("Int64")
    write_frame(path, table)


def _rounded(table: pd.DataFrame, labels: list[str]) -> Array:
    """The table's values, rounded separately for each product, station, variable and aggregate."""
    keys = ["product", *labels, *(["aggregate"] if "aggregate" in table else [])]
    values = table.groupby(keys, dropna=False, sort=False)["value"]
    low, high = (values.transform(end).to_numpy() for end in ("min", "max"))
    with np.errstate(divide="ignore"):
        decimals = np.minimum(
            _DIGITS_OF_RANGE - 1 - np.floor(np.log10(high - low)),
            _DIGITS_OF_SIZE - 1 - np.floor(np.log10(np.maximum(abs(low), abs(high)))),
        )
    decimals = np.nan_to_num(decimals, posinf=0, neginf=0).clip(-100, 100)
    decimals[(table["product"] != "quantile").to_numpy()] = _PROBABILITY_DECIMALS
    rounded = table["value"].to_numpy(float, copy=True)
    for places in np.unique(decimals):
        rounded[decimals == places] = rounded[decimals == places].round(int(places))
    # Adding zero turns -0.0 into 0.0.
    return rounded + 0.0


def _to_dataset(
    table: pd.DataFrame, labels: list[str], positions: dict[str, dict[str, float]]
) -> "Dataset":
    """A table of products as a dataset with an array for each variable, aggregate and product."""
    xarray = require("xarray", "xarray")
    table = table.rename(columns={"issue_time": "time"})
    levels = [n for n in ("time", "case", "lead_time", *labels) if n in table and n != "variable"]
    axes = {name: pd.Index(table[name].dropna().unique()) for name in levels}
    # CF requires coordinates to be monotonic.
    for name in {"time", "lead_time"} & set(axes):
        axes[name] = axes[name].sort_values()
    dataset = xarray.Dataset(
        coords={n: (n, np.asarray(axis), CF_ATTRS.get(n, {})) for n, axis in axes.items()},
    )
    for name, known in positions.items() if "station" in axes else ():
        dataset.coords[name] = "station", [known.get(one, np.nan) for one in axes["station"]]
    kinds = [name for name in ("variable", "aggregate", "product") if name in table]
    for words, part in table.groupby(kinds, dropna=False, sort=False):
        title = " ".join(word for word in words if isinstance(word, str))
        name = _name(title, "variable" in kinds, dataset.variables)
        dataset = dataset.assign(_arrays(name, title, part, axes))
    return dataset


def write_gridded(
    path: str | os.PathLike[str],
    products: "Iterable[tuple[str, str, DataArray]]",
    dtype: DTypeLike | None,
    method: str,
) -> None:
    """Write a grid's products, which may be lazy, under the names of :func:`write_products`.

    Each entry of ``products`` is the variable's name, the product's name, and an array whose last
    axis runs over the quantile levels or thresholds.
    """
    dataset = require("xarray", "xarray").Dataset()
    for variable, product, array in products:
        title = f"{variable} {product}".strip()
        name, last = _name(title, bool(variable), dataset.variables), array.dims[-1]
        attrs, axis = _attributes(title, last == "quantile", array.attrs.get("units", ""))
        own = f"{name}_{'level' if last == 'quantile' else last}"
        array = array.rename({last: own}).assign_coords({own: (own, array[last].values, axis)})
        array = array.drop_vars([label for label in array.coords if is_marked(label)])
        if PERIOD in array.coords:
            array = (
                array.rename({PERIOD: f"{name}_{PERIOD}"})
                if (array[PERIOD] != "").any()
                else array.drop_vars(PERIOD)
            )
        dataset[name] = (
            array.drop_vars("units", errors="ignore")
            .astype(check_dtype(dtype) or float)
            .drop_encoding()
        )
        dataset[name].attrs = attrs
    write_dataset(path, dataset, array_format(path) or "NetCDF", method=method)


def _name(title: str, of_variable: bool, taken: Container[object]) -> str:
    """A valid name for an array, made from its title and different from those ``taken``."""
    name = re.sub(r"\W+", "_", title, flags=re.ASCII).strip("_")[:_LONGEST_NAME]
    name = name if name[:1].isalpha() and of_variable else f"forecast_{name}"
    # Two titles may differ only in characters that a name cannot hold.
    while name in taken:
        name += "_"
    return name


def _attributes(title: str, quantile: bool, unit: str) -> tuple[dict[str, str], dict[str, str]]:
    """The CF attributes of a product's array, and those of its last axis."""
    units = {"units": unit} if unit else {}
    if quantile:
        return {"long_name": title} | units, {"long_name": "quantile level", "units": "1"}
    chance = {"long_name": f"probability of {title} the threshold", "units": "1"}
    return chance, {"long_name": "threshold"} | units


def _arrays(
    name: str, title: str, part: pd.DataFrame, axes: dict[str, pd.Index]
) -> "dict[str, DataArray]":
    """The array of one product from its rows in ``part``, and the arrays of its counts."""
    from xarray import DataArray

    # For each dimension that this product has, the position of each row along it.
    at = {dim: axis.get_indexer(part[dim]) for dim, axis in axes.items() if part[dim].notna().all()}
    sizes = {dim: len(axes[dim]) for dim in at}
    # An aggregate over time has no lead time, so its spans, such as days, are numbered in each run.
    if spans := "lead_time" not in at and "valid_time" in part:
        at[f"{name}_period"] = part.groupby("time")["valid_time"].rank("dense").to_numpy(int) - 1
    places, last = list(at), "quantile" if part["product"].iloc[0] == "quantile" else "threshold"
    own, settings = f"{name}_{'level' if last == 'quantile' else last}", part[last].to_numpy()
    repeats = part.groupby(list(at.values())).cumcount().to_numpy()
    # Thresholds that differ between stations cannot be a coordinate of one dimension.
    distinct = np.unique(settings)
    shared = len(distinct) == repeats.max() + 1 and not np.isnan(distinct).any()
    at[own] = np.searchsorted(distinct, settings) if shared else repeats
    sizes = {dim: sizes.get(dim, int(codes.max()) + 1) for dim, codes in at.items()}
    check_memory(np.prod([*sizes.values()], dtype=float), f"The array {name}", "Write a table.")

    def grid(column: str, dims: list[str], attrs: dict[str, str]) -> "DataArray":
        values = part[column].to_numpy()
        values = values if values.dtype.kind in "Mf" else values.astype(float)
        empty = np.datetime64("NaT", "s") if values.dtype.kind == "M" else np.nan
        full = np.full([sizes[dim] for dim in dims], empty, values.dtype)
        full[tuple(at[dim] for dim in dims)] = values
        return DataArray(full, dims=dims, attrs=attrs)

    stated = part["units"].dropna().unique() if "units" in part else []
    attrs, axis = _attributes(title, last == "quantile", stated[0] if len(stated) == 1 else "")
    array = grid("value", list(at), attrs)
    if shared:
        array.coords[own] = own, distinct, axis
    else:
        array.coords[f"{own}_value"] = grid(last, list(at), axis)
    if PERIOD in part and "lead_time" in at and part[PERIOD].fillna("").any():
        texts = part.groupby("lead_time")[PERIOD].first().reindex(axes["lead_time"]).fillna("")
        array.coords[f"{name}_{PERIOD}"] = "lead_time", texts.to_numpy(str)
    if spans:
        dims = ["time", f"{name}_period"]
        array.coords[f"{name}_valid_time"] = grid("valid_time", dims, CF_ATTRS["valid_time"])
        array.coords[f"{name}_valid_from"] = grid(
            "valid_from", dims, {"long_name": "first valid time"}
        )
    counts = {
        f"{name}_{column}": grid(column, places, {"long_name": meaning, "units": "1"})
        for column, meaning in _COUNTS.items()
        if column in part and part[column].notna().any()
    }
    if counts:
        array.attrs["ancillary_variables"] = " ".join(counts)
    return {name: array} | counts
