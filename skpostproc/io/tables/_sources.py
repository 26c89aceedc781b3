"""From a file of any supported kind to a frame of cells, indexed by line number."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from ..._utils import check_memory, listing, memory_limit, note, require
from .._names import TIME_ROLES, key, role_of, unescape

#: A compressed file may grow by this factor, or to 64 MiB if that is more.
MAX_EXPANSION = 200
#: The header must be among this many first lines.
_TITLE_LINES = 100
#: A cell held as a Python string takes about as much memory as this many doubles.
_CELL = 10
_OPENERS: dict[bytes, Callable[..., io.BufferedIOBase]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
Row = tuple[int, Sequence[object]]


def is_netcdf(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")


def read_cells(
    path: Path, encoding: str | None, sheet: str | None, named: list[str]
) -> pd.DataFrame:
    """The table in a file. ``named`` are column names that help to find its header."""
    with path.open("rb") as file:
        magic = file.read(8)
    if magic.startswith(b"PAR1"):
        return _read_parquet(path)
    if magic.startswith(b"PK\x03\x04"):
        return _read_excel(path, sheet, named)
    if is_netcdf(path):
        raise ValueError("This is a NetCDF file: use read_netcdf.")
    if magic.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("This is an old or encrypted Excel file: save it as xlsx or CSV.")
    opener = next((f for start, f in _OPENERS.items() if magic.startswith(start)), open)
    return _read_text(_decode(_read_bytes(path, opener), encoding), named)


def _check_size(size: int, path: Path) -> None:
    limit = min(memory_limit() // 4, max(2**26, MAX_EXPANSION * path.stat().st_size))
    if size > limit:
        raise ValueError(
            f"The file is too large: it expands to more than the limit of {limit / 2**20:,.0f} "
            "MiB of memory. If it is a real table, decompress it, split it or save it as Parquet."
        )


def _read_bytes(path: Path, opener: Callable[..., io.BufferedIOBase]) -> bytearray:
    _check_size(path.stat().st_size, path)
    data = bytearray()
    try:
        with opener(path, "rb") as file:
            while chunk := file.read(2**22):
                data += chunk
                _check_size(len(data), path)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise ValueError(f"The file is damaged or cut short ({error}): fetch it again.") from error
    return data


def _decode(data: bytearray, encoding: str | None) -> str:
    known = encoding or next((name for bom, name in _BOMS.items() if data.startswith(bom)), None)
    head = data[:400]
    if known is None and head.count(0) > len(head) // 4:  # UTF-16 without its mark
        known = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        try:
            text = data.decode(known or "utf-8")
        except UnicodeDecodeError:
            if known or not data.decode(errors="ignore").isascii():  # damaged UTF-8
                raise
            text = data.decode("cp1252")
            note("windows-1252")
    except (UnicodeError, LookupError) as error:
        raise ValueError(f"The file cannot be read as text ({error}): give its encoding.") from None
    if "\0" in text.rstrip("\0"):
        raise ValueError("The file holds binary data, but CSV, Parquet or xlsx is needed.")
    return text.lstrip("\ufeff").rstrip("\0\x1a")


def _split(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        lines = (re.sub(r"\s", " ", line.strip()) for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        yield reader.line_num, row


def _read_text(text: str, named: list[str]) -> pd.DataFrame:
    lines = io.StringIO(text, newline=None)
    head = list(islice(lines, _TITLE_LINES))
    try:
        # Line by line, so that a stray quote in a title cannot swallow the header.
        score, position, delimiter = max(
            (
                (_header_score(next(_split([line], delimiter))[1], named), -at, delimiter)
                for at, line in enumerate(head)
                for delimiter in ",;\t| "
                if delimiter != " " or not re.search("[#,;|]", line)
            ),
            key=lambda found: (found[0] - 0.5 * (found[2] == " "), found[1]),
            default=(0, 0, ","),
        )
        if not score:
            raise _no_header([line.strip()[:200] for line in head if line.strip()])
        cells = text.count(delimiter) if delimiter != " " else len(text) / 4
        check_memory(_CELL * cells, "The table", "Split it, or save it as Parquet.")
        _note_titles(_split(head[:-position], delimiter), score)
        lines.seek(0)
        rows = _split(islice(lines, -position, None), delimiter)
        frame = _frame(((line - position, row) for line, row in rows), exact=True)
    except csv.Error as error:
        raise ValueError(f"The file is not a table ({error}). Is a quote left open?") from None
    frame.attrs["delimiter"] = delimiter
    if (
        delimiter != ";" and ('"' if delimiter == "," else ",") not in text
    ):  # no cell can hold a comma
        frame.attrs["decimal"] = "."
    return frame


def _header_score(row: Sequence[object], named: list[str]) -> int:
    """How many roles a row names; 0 unless it could be the header."""
    given = {key(cell) for cell in row} & {key(name) for name in named}
    roles = {role_of(cell) for cell in row} - {None}
    wide = sum(cell not in (None, "") for cell in row) > 2
    return len(roles) + len(given) if wide and (given or roles & set(TIME_ROLES)) else 0


def _no_header(first: list[object]) -> ValueError:
    if not first:
        return ValueError("The file is empty.")
    return ValueError(
        f"No header with a time column was found; the file begins {first[0]!r}. Call that column "
        "valid_time or issue_time, or name it with the argument or flag of that name."
    )


def _note_titles(rows: Iterable[Row], width: int) -> None:
    """Titles need no mention, but a row of numbers above the header may be lost data."""
    numeric = re.compile(r"[-+]?[\d.,]+")
    full = [
        line
        for line, row in rows
        if sum(bool(numeric.fullmatch(str(c))) for c in row) >= max(width, 2)
    ]
    note("rows-above-header", len(full), [f"line {n}" for n in full])


def _frame(rows: Iterator[Row], exact: bool) -> pd.DataFrame:
    """The rows after the header. If ``exact``, a short row means that the file was cut."""
    header = list(next(rows)[1])
    while header[-1] in (None, ""):
        header.pop()
    kept: list[object] = []
    numbers, width = [], len(header)
    for line, row in rows:
        first = row[0] if row else None
        if first in (None, "") and not any(str(c).strip() for c in row if c is not None):
            continue
        if len(row) != width:
            if (len(row) == 1 and not str(first).strip()) or str(first).startswith("#"):
                continue
            if (
                not kept
                and len(row) == width + 1
                and row[-1] not in (None, "")
                and str(first) == "1"
            ):
                header, width = ["", *header], width + 1  # R writes no name for its row numbers
            elif (exact and len(row) < width) or any(c not in (None, "") for c in row[width:]):
                raise ValueError(
                    f"Line {line} has {len(row)} fields, but the header has {width}: "
                    f"{listing(map(repr, row), 4)[:200]}. Mend or remove that line."
                )
            row = [*row[:width], *[None] * (width - len(row))]
        if row[1:] != header[1:]:  # files joined end to end repeat their header
            kept.extend(row)  # one flat list, which the garbage collector need not walk row by row
            numbers.append(line)
    cells = np.array(kept, dtype=object).reshape(len(numbers), width)
    names = ["" if name is None else unescape(str(name).strip()) for name in header]
    return pd.DataFrame(cells, pd.Index(numbers, name="line"), names, dtype=object, copy=False)


def _read_excel(path: Path, sheet: str | None, named: list[str]) -> pd.DataFrame:
    openpyxl = require("openpyxl", "excel")
    with _damage("an xlsx workbook"), zipfile.ZipFile(path) as archive:
        size = sum(entry.file_size for entry in archive.infolist())
    _check_size(size, path)
    tables = {}
    with _damage("an xlsx workbook"), path.open("rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        for page in book.worksheets:
            if sheet in (None, page.title):
                page.reset_dimensions()  # a stated size may be far larger than the content
                rows = enumerate(page.iter_rows(values_only=True), 1)
                tables[page.title] = [(n, row) for n, row in islice(_bounded(rows), 2**20) if row]
    if not tables:
        raise ValueError(f"There is no sheet {sheet!r}: choose from {listing(book.sheetnames)}.")
    scores = {
        title: [_header_score(row, named) for _, row in rows[:_TITLE_LINES]]
        for title, rows in tables.items()
    }
    found = [title for title in tables if any(scores[title])]
    if not found:
        raise _no_header([row for table in tables.values() for _, row in table[:1]])
    if len(found) > 1:
        raise ValueError(f"The sheets {listing(map(repr, found))} all hold tables: give sheet.")
    table, at = tables[found[0]], int(np.argmax(scores[found[0]]))
    _note_titles(table[:at], scores[found[0]][at])
    return _frame(((n, list(row)) for n, row in table[at:]), exact=False)


def _bounded(rows: Iterable[Row]) -> Iterator[Row]:
    """Count the cells of a sheet as they come, the empty ones within a row too."""
    cells = 0
    for line, row in rows:
        cells += len(row)
        if _CELL * 8 * cells > memory_limit():
            raise MemoryError("the sheet has too many cells")
        yield line, row


def _read_parquet(path: Path) -> pd.DataFrame:
    parquet = require("pyarrow.parquet", "parquet")
    with _damage("a Parquet file"):
        meta = parquet.read_metadata(path)
    stored = sum(meta.row_group(i).total_byte_size for i in range(meta.num_row_groups))
    values = max(3 * meta.num_rows * meta.num_columns, stored / 8)
    check_memory(values, f"A table of {meta.num_rows:,} rows", "Split it.")
    with _damage("a Parquet file"):
        return parquet.read_table(path).to_pandas()


@contextmanager
def _damage(kind: str) -> Iterator[None]:
    """The readers of binary formats raise all manner of errors on a damaged file."""
    try:
        yield
    except Exception as error:
        raise ValueError(f"The file cannot be read as {kind} ({error}): save it again.") from error
