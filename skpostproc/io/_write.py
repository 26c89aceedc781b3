"""Writing ensembles as long tables and as NetCDF."""

import os
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING
from urllib.parse import quote

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._layout import (
    LEAD_NAMES,
    Ensemble,
    XarrayContainer,
    describe,
    find,
    is_marked,
    join_marked,
    observations,
    unit_in_name,
    unpack,
    with_case_dim,
    with_marked,
)
from .._utils import Array, Data, __version__, atomic, check_memory, require
from ._names import MARGIN_PREFIX, MEMBER_PREFIX, escape, numbered_members
from .arrays import CF_ATTRS

if TYPE_CHECKING:
    from xarray import DataArray

_EXCEL_SIZE = (2**20 - 1, 2**14)
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".csv.gz", ".tsv.gz", ".parquet", ".xlsx")


def write_table(path: str | os.PathLike[str], X: Data, y: Data = None) -> None:
    """Write an ensemble as a long table that :func:`read_table` reads back.

    The file appears whole or not at all. Labels that a spreadsheet would run as formulas stay
    text: in delimited files they get a leading apostrophe, which reading removes.

    Parameters
    ----------
    path : str or path
        Ending in .csv, .tsv or .txt (tab-separated), .csv.gz, .tsv.gz, .parquet or .xlsx.
    X : DataFrame or DataArray of shape (n_cases, *margins, n_members)
        Labelled with issue times. Any predictors and numbers of stations are written too.
    y : array-like of shape (n_cases, *margins), optional
    """
    check_table_name(path)
    write_frame(path, _to_long(_dated(X), y))


def write_frame(path: str | os.PathLike[str], table: pd.DataFrame) -> None:
    """Write a table in the format that the ending of ``path`` names."""
    name = check_table_name(path)
    with atomic(path) as temporary:
        if name.endswith(".parquet"):
            require("pyarrow", "parquet")
            table.to_parquet(temporary, index=False)
        elif name.endswith(".xlsx"):
            _write_excel(temporary, table)
        else:
            write_text(temporary, table, "," if ".csv" in name[-7:] else "\t")


def check_table_name(path: object) -> str:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"The path comes first, but the first argument is a {type(path).__name__}.")
    name = Path(path).name.lower()
    if not name.endswith(TABLE_SUFFIXES):
        raise ValueError(
            f"Cannot tell the format of {name!r}: end it in {', '.join(TABLE_SUFFIXES)}."
        )
    return name


def write_text(path: Path, table: pd.DataFrame, delimiter: str = ",") -> None:
    """Write delimited text in which no label is a formula."""
    table = table.apply(lambda column: column.map(escape) if column.dtype.kind == "O" else column)
    compression = {"method": "gzip", "mtime": 0} if path.suffix.lower() == ".gz" else None
    table.rename(columns=escape).to_csv(
        path, sep=delimiter, index=False, date_format="%Y-%m-%dT%H:%M:%S", compression=compression
    )


def _dated(X: Data) -> Ensemble:
    cases = unpack(X)
    if not cases.layout.dated:
        raise ValueError("X has no issue times: write a DataFrame or DataArray indexed by time.")
    return cases


def _levels(cases: Ensemble) -> dict[str, pd.Index]:
    """Each margin's label on each level."""
    labels = cases.layout.margins.labels
    if labels is None:
        return {}
    return {
        str(name or f"level_{at}"): labels.get_level_values(at)
        for at, name in enumerate(labels.names)
    }


def _to_long(cases: Ensemble, y: Data) -> pd.DataFrame:
    layout, (n, d, m) = cases.layout, cases.members.shape
    levels, issue = _levels(cases), np.repeat(layout.times, d)
    head: dict[str, ArrayLike] = {"time": issue.astype("datetime64[s]")}
    if "lead_time" in levels:
        valid = issue + np.tile(layout.margins.lead, n)
        head = {"issue_time": head["time"], "valid_time": valid.astype("datetime64[s]")}
    for name, values in levels.items():
        if name == "lead_time" and not (values % 1).to_numpy().any():
            values = values.astype(int)
        usual = name in ("station", "variable", "lead_time")
        head[name if usual else MARGIN_PREFIX + name] = np.tile(values, n)
    if y is not None:
        head["obs"] = observations(y, layout).ravel()
    for label, values in join_marked(cases.predictors, cases.stations).items():
        head[label] = np.broadcast_to(values, (n, d)).ravel()
    assert layout.members is not None
    names = [str(member) for member in layout.members]
    if numbered_members(names) != names:
        names = [MEMBER_PREFIX + name for name in names]
    members = pd.DataFrame(cases.members.reshape(n * d, m), columns=names)
    return pd.concat([pd.DataFrame(head), members], axis=1)


def _write_excel(path: Path, table: pd.DataFrame) -> None:
    openpyxl = require("openpyxl", "excel")
    if len(table) > _EXCEL_SIZE[0] or table.shape[1] > _EXCEL_SIZE[1]:
        raise ValueError(f"A table of shape {table.shape} exceeds a sheet: write CSV or Parquet.")
    labels = [*table, *table.select_dtypes(exclude=["number", "datetime"]).to_numpy().ravel()]
    if any(openpyxl.cell.cell.ILLEGAL_CHARACTERS_RE.search(str(label)) for label in set(labels)):
        raise ValueError("A label holds a control character, which xlsx forbids: write CSV.")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("forecasts")

    def cell(value: object) -> object:
        if not isinstance(value, str):
            return None if pd.isna(value) else value
        text = openpyxl.cell.WriteOnlyCell(sheet, escape(value) if value[:1] == "'" else value)
        text.data_type, text.quotePrefix = "s", True
        return text

    for row in (table.columns, *table.itertuples(index=False)):
        sheet.append([cell(value) for value in row])
    book.save(path)


def write_netcdf(path: str | os.PathLike[str], X: Data, y: Data = None) -> None:
    """Write an ensemble as a Climate and Forecast (CF) NetCDF file for :func:`read_netcdf`.

    The file appears whole or not at all. A DataArray keeps its name, coordinates and attributes;
    each level of a data frame's columns becomes a dimension of the variable ``forecast``.

    Parameters
    ----------
    path : str or path
    X : DataFrame or DataArray of shape (n_cases, *margins, n_members)
        Labelled with issue times. Any predictors and numbers of stations are written too.
    y : array-like of shape (n_cases, *margins), optional
        Stored as the variable ``observation``.
    """
    xarray = require("xarray", "xarray")
    cases = _dated(X)
    observed = None if y is None else observations(y, cases.layout)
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
    dataset = xarray.Dataset(arrays).copy().drop_encoding()
    # As variables, because CF's list of coordinates cannot hold a name with a space.
    names = {name: quote(name, safe=" :") for name in dataset.coords if is_marked(name)}
    dataset = dataset.reset_coords(list(names)).rename(names)
    dataset.attrs = {"Conventions": "CF-1.8", "source": f"skpostproc {__version__}"}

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
    with atomic(path) as temporary:
        dataset.to_netcdf(temporary, engine="netcdf4")


def _to_dataarray(cases: Ensemble, values: Array, xarray: ModuleType) -> "DataArray":
    levels = {name: np.asarray(pd.unique(labels)) for name, labels in _levels(cases).items()}
    coords = {"time": cases.layout.case_index()} | levels
    if values.ndim == 3:
        coords["member"] = np.asarray(cases.layout.members)
    return xarray.DataArray(_to_grid(cases, values), coords, list(coords))


def _to_grid(cases: Ensemble, values: Array) -> Array:
    """Values (n, d, ...) with an axis for each level; NaN where no margin has those labels."""
    codes = [pd.factorize(labels)[0] for labels in _levels(cases).values()]
    shape = (len(values), *(int(code.max()) + 1 for code in codes), *values.shape[2:])
    check_memory(np.prod(shape, dtype=float), f"An array of shape {shape}", "Write a table.")
    full = np.full(shape, np.nan)
    full[:, *codes] = values if codes else values[:, 0]
    return full
