"""Writing ensembles as long tables."""

import os
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, DTypeLike

from .._layout import (
    PERIOD,
    UNITS,
    Ensemble,
    join_marked,
    observations,
    unpack,
)
from .._utils import Data, atomic, require
from ._names import MARGIN_PREFIX, MEMBER_PREFIX, escape, numbered_members

#: The most rows below the header, and the most columns, that a sheet can have.
_EXCEL_SIZE = (2**20 - 1, 2**14)
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".csv.gz", ".tsv.gz", ".parquet", ".xlsx")


def write_table(
    path: str | os.PathLike[str], X: Data, y: Data = None, *, dtype: DTypeLike | None = None
) -> None:
    """Write an ensemble as a long table that :func:`read_table` reads back.

    The file appears whole or not at all. Labels that a spreadsheet would run as formulas stay
    text: in delimited files they get a leading apostrophe, which reading removes.

    Parameters
    ----------
    path : str or path
        Ending in .csv, .tsv or .txt (tab-separated), .csv.gz, .tsv.gz, .parquet or .xlsx.
    X : DataFrame or DataArray of shape (n_cases, *margins, n_members)
        Labelled with issue times. Any predictors and station attributes are written too.
    y : array-like of shape (n_cases, *margins), optional
        Written as the column ``obs``.
    dtype : {"float32", "float64"}, optional
        The precision of the members and observations. Single precision needs half the digits.
    """
    check_table_name(path)
    write_frame(path, _to_long(dated(X), y, check_dtype(dtype)))


def check_dtype(dtype: DTypeLike | None) -> np.dtype | None:
    if dtype is None:
        return None
    with suppress(TypeError):
        if (found := np.dtype(dtype)) in (np.float32, np.float64):
            return found
    raise ValueError(f"dtype is {dtype!r}, but must be 'float32' or 'float64'.")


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
    """The file's name in lower case, after checking that its ending names a format of tables."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"The path comes first, but the first argument is a {type(path).__name__}.")
    name = Path(path).name.lower()
    if not name.endswith(TABLE_SUFFIXES):
        raise ValueError(
            f"Cannot tell the format of {name!r}: end it in {', '.join(TABLE_SUFFIXES)}."
        )
    return name


def write_text(path: Path, table: pd.DataFrame, delimiter: str = ",") -> None:
    """Write delimited text, with labels escaped so that no spreadsheet runs them as formulas."""
    table = table.apply(lambda column: column.map(escape) if column.dtype.kind == "O" else column)
    compression = {"method": "gzip", "mtime": 0} if path.suffix.lower() == ".gz" else None
    table.rename(columns=escape).to_csv(
        path, sep=delimiter, index=False, date_format="%Y-%m-%dT%H:%M:%S", compression=compression
    )


def dated(X: Data, lazy: bool = False) -> Ensemble:
    """``X`` unpacked, after checking that it has the issue times that a file needs."""
    cases = unpack(X, lazy=lazy)
    if not cases.layout.dated:
        raise ValueError("X has no issue times: write a DataFrame or DataArray indexed by time.")
    return cases


def levels_of(cases: Ensemble) -> dict[str, pd.Index]:
    """For each level of the margins, such as ``station``, the label (d,) of every margin."""
    labels = cases.layout.margins.labels
    if labels is None:
        return {}
    return {
        str(name or f"level_{at}"): labels.get_level_values(at)
        for at, name in enumerate(labels.names)
    }


def _to_long(cases: Ensemble, y: Data, dtype: np.dtype | None) -> pd.DataFrame:
    """A table with a row for each run and margin, and a column for each member."""
    layout, (n, d, m) = cases.layout, cases.members.shape
    levels, issue = levels_of(cases), np.repeat(layout.times, d)
    head: dict[str, ArrayLike] = {"time": issue.astype("datetime64[s]")}
    if "lead_time" in levels:
        valid = issue + np.tile(layout.margins.lead, n)
        head = {"issue_time": head["time"], "valid_time": valid.astype("datetime64[s]")}
    for name, values in levels.items():
        if name == "lead_time" and not (values % 1).to_numpy().any():
            values = values.astype(int)
        usual = name in ("station", "variable", "lead_time")
        head[name if usual else MARGIN_PREFIX + name] = np.tile(values, n)
    for name, texts in {UNITS: layout.units, PERIOD: layout.margins.periods}.items():
        if np.any(texts != ""):
            head[name] = np.tile(np.broadcast_to(texts, d), n).astype(object)
    if y is not None:
        head["obs"] = np.asarray(observations(y, layout).ravel(), dtype)
    for label, values in join_marked(cases.predictors, cases.stations).items():
        head[label] = np.broadcast_to(values, (n, d)).ravel()
    assert layout.members is not None
    names = [str(member) for member in layout.members]
    # A prefix marks the members if the reader would not recognise them all by their names.
    if numbered_members(names) != names:
        names = [MEMBER_PREFIX + name for name in names]
    members = pd.DataFrame(cases.members.reshape(n * d, m), columns=names, dtype=dtype)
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
