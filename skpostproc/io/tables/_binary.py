"""The binary formats of tables: Parquet, SQLite and xlsx."""

import sqlite3
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from ..._utils import check_memory, listing, memory_limit, require
from ._cells import (
    DOUBLES_PER_CELL,
    TITLE_LINES,
    Row,
    TableFormat,
    TableHints,
    check_size,
    header_score,
    no_header,
    note_titles,
    to_frame,
)
from ._units import COLUMN_UNITS


def _read_excel(path: Path, hints: TableHints) -> pd.DataFrame:
    """The cells of the one sheet that has a header among its first rows, or of the named sheet."""
    openpyxl = require("openpyxl", "excel")
    with _explaining_damage("an xlsx workbook"), zipfile.ZipFile(path) as archive:
        size = sum(entry.file_size for entry in archive.infolist())
        names = archive.namelist()
    if not any(name.startswith("xl/") for name in names):
        raise ValueError("The format of this file, ZIP, is not supported: unpack it.")
    check_size(size, path)
    sheet, tables = hints.sheet, {}
    with _explaining_damage("an xlsx workbook"), path.open("rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        for page in book.worksheets:
            if sheet in (None, page.title):
                # The size that a sheet states may be far larger than its content.
                page.reset_dimensions()
                rows = enumerate(page.iter_rows(values_only=True), 1)
                tables[page.title] = [(n, row) for n, row in islice(_bounded(rows), 2**20) if row]
    if not tables:
        raise ValueError(f"There is no sheet {sheet!r}: choose from {listing(book.sheetnames)}.")
    scores = {
        title: [header_score(row, hints) for _, row in rows[:TITLE_LINES]]
        for title, rows in tables.items()
    }
    found = [title for title in tables if any(scores[title])]
    if not found:
        raise no_header([row for table in tables.values() for _, row in table[:1]], hints)
    if len(found) > 1:
        raise ValueError(f"The sheets {listing(map(repr, found))} all hold tables: give sheet.")
    table, at = tables[found[0]], int(np.argmax(scores[found[0]]))
    note_titles(table[:at], scores[found[0]][at] - 1)
    return to_frame(((n, list(row)) for n, row in table[at:]), exact=False)


def _bounded(rows: Iterable[Row]) -> Iterator[Row]:
    """The rows of a sheet, until their cells would exceed the memory. Empty cells count too."""
    cells = 0
    for line, row in rows:
        cells += len(row)
        if DOUBLES_PER_CELL * 8 * cells > memory_limit():
            raise MemoryError("the sheet has too many cells")
        yield line, row


def _read_parquet(path: Path, hints: TableHints) -> pd.DataFrame:
    parquet = require("pyarrow.parquet", "parquet")
    with _explaining_damage("a Parquet file"):
        meta = parquet.read_metadata(path)
    stored = sum(meta.row_group(i).total_byte_size for i in range(meta.num_row_groups))
    values = max(3 * meta.num_rows * meta.num_columns, stored / 8)
    check_memory(values, f"A table of {meta.num_rows:,} rows", "Split it.")
    # pyarrow's read_table would add the folders' partitions as numbers, and turn 06260 into 6260.
    with _explaining_damage("a Parquet file"), parquet.ParquetFile(path) as file:
        return file.read().to_pandas()


def _read_sqlite(path: Path, hints: TableHints) -> pd.DataFrame:
    """The named table, or the only one with times, as in harp's FCTABLE and OBSTABLE files."""
    address = f"{path.resolve().as_uri()}?mode=ro"
    with _explaining_damage("an SQLite database"):
        connection = sqlite3.connect(address, uri=True)
    with closing(connection):
        with _explaining_damage("an SQLite database"):
            names = connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
            headers = {name: _query(connection, name, 0) for (name,) in names.fetchall()}
        found = [name for name, table in headers.items() if header_score(list(table), hints)]
        found = found if hints.sheet is None else [n for n in headers if n == hints.sheet]
        if len(found) != 1:
            raise ValueError(
                f"The database has the tables {listing(map(repr, headers)) or 'none'}, and "
                f"{len(found)} of them could hold the data: name one with sheet (--sheet)."
            )
        most = memory_limit() // (8 * DOUBLES_PER_CELL * headers[found[0]].shape[1])
        with _explaining_damage("an SQLite database"):
            frame = _query(connection, found[0], most + 1)
            # harp keeps the units of its observations in a table of this name.
            listed = f"{found[0]}_params"
            units = _query(connection, listed, most) if listed in headers else pd.DataFrame()
    if len(frame) > most:
        raise ValueError(f"The table has over {most:,} rows, which exceeds the memory. Split it.")
    if {"parameter", "units"} <= set(units):
        frame.attrs[COLUMN_UNITS] = dict(zip(units["parameter"], units["units"], strict=True))
    return frame


def _query(connection: sqlite3.Connection, table: str, limit: int) -> pd.DataFrame:
    quoted = table.replace('"', '""')
    return pd.read_sql_query(f'SELECT * FROM "{quoted}" LIMIT {limit}', connection)


@contextmanager
def _explaining_damage(kind: str) -> Iterator[None]:
    """Turn any of the errors that libraries raise on a damaged file into one with a remedy."""
    try:
        yield
    except Exception as error:
        raise ValueError(f"The file cannot be read as {kind} ({error}): save it again.") from error


#: The formats of tables that have a signature.
BINARY_FORMATS = (
    TableFormat(
        "Parquet", lambda path, head: head.startswith(b"PAR1"), _read_parquet, partitioned=True
    ),
    TableFormat("SQLite", lambda path, head: head.startswith(b"SQLite format 3"), _read_sqlite),
    TableFormat("xlsx", lambda path, head: head.startswith(b"PK\x03\x04"), _read_excel),
)
