"""From delimited text to a frame of cells, indexed by line number."""

import bz2
import csv
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..._layout import position_name
from ..._utils import check_memory, detected, listing, memory_limit, note
from .._names import TIME_ROLES, date_parts, key, role_of, unescape
from ._services import SERVICES

#: A compressed file may grow by this factor, or to 64 MiB if that is more.
MAX_EXPANSION = 200
#: The header must be among this many first lines.
TITLE_LINES = 100
#: A cell held as a Python string takes about as much memory as this many doubles.
CELL = 10
_OPENERS: dict[bytes, Callable[..., io.BufferedIOBase]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGED = (OSError, EOFError, zlib.error, lzma.LZMAError)
Row = tuple[int, Sequence[object]]


class Search(NamedTuple):
    """What helps to find the table in a file."""

    encoding: str | None
    sheet: str | None
    #: Names of columns that the user gave.
    named: list[str]
    #: Whether the table has times; one of stations has none.
    timed: bool = True


#: From a file to a frame of its cells.
Reader: TypeAlias = Callable[[Path, Search], pd.DataFrame]


def _opener(head: bytes) -> Callable[..., io.BufferedIOBase] | None:
    return next((f for start, f in _OPENERS.items() if head.startswith(start)), None)


def compressed_head(path: Path, head: bytes, size: int) -> bytes | None:
    """The first bytes in a compressed file that begins with ``head``; None for any other."""
    if (opener := _opener(head)) is None:
        return None
    try:
        with opener(path, "rb") as file:
            return file.read(size)
    except _DAMAGED:
        return b""  # reading it says so


def read_text(path: Path, search: Search) -> pd.DataFrame:
    with path.open("rb") as file:
        opener = _opener(file.read(8)) or open
    return _read_text(_decode(_read_bytes(path, opener), search.encoding), search)


def check_size(size: int, path: Path) -> None:
    limit = min(memory_limit() // 4, max(2**26, MAX_EXPANSION * path.stat().st_size))
    if size > limit:
        raise ValueError(
            f"The file is too large: it expands to more than the limit of {limit / 2**20:,.0f} "
            "MiB of memory. If it is a real table, decompress it, split it or save it as Parquet."
        )


def _read_bytes(path: Path, opener: Callable[..., io.BufferedIOBase]) -> bytearray:
    check_size(path.stat().st_size, path)
    data = bytearray()
    try:
        with opener(path, "rb") as file:
            while chunk := file.read(2**22):
                data += chunk
                check_size(len(data), path)
    except _DAMAGED as error:
        raise ValueError(f"The file is damaged or cut short ({error}): fetch it again.") from error
    return data


def _decode(data: bytearray, encoding: str | None) -> str:
    try:
        text, found = (data.decode(encoding), "") if encoding else detected(data)
        if found == "cp1252" and not data.decode(errors="ignore").isascii():
            raise UnicodeError("it is UTF-8 only in part")
    except (UnicodeError, LookupError) as error:
        raise ValueError(f"The file cannot be read as text ({error}): give its encoding.") from None
    if "\0" in text.rstrip("\0"):
        raise ValueError(
            "The file holds binary data in an unknown format: save it as CSV or Parquet."
        )
    others = dict.fromkeys(
        re.findall(r"[^\s,;\"]*[^\x00-\x7f][^\s,;\"]*", text) if found == "cp1252" else ()
    )
    note("windows-1252", bool(others), others)
    return text.lstrip("\ufeff").rstrip("\0\x1a")


def _split(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        lines = (re.sub(r"\s", " ", line.strip()) for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        yield reader.line_num, row


def _read_text(text: str, search: Search) -> pd.DataFrame:
    lines = io.StringIO(text, newline=None)
    head = list(islice(lines, TITLE_LINES))
    try:
        # Line by line, so that a stray quote in a title cannot swallow the header.
        score, position, delimiter = max(
            (
                (header_score(next(_split([line], delimiter))[1], search), -at, delimiter)
                for at, line in enumerate(head)
                for delimiter in ",;\t| "
                if delimiter != " " or not re.search("[#,;|]", line)
            ),
            key=lambda found: (found[0] - 0.5 * (found[2] == " "), found[1]),
            default=(0, 0, ","),
        )
        if not score:
            raise no_header([line.strip()[:200] for line in head if line.strip()], search)
        cells = text.count(delimiter) if delimiter != " " else len(text) / 4
        check_memory(CELL * cells, "The table", "Split it, or save it as Parquet.")
        titles = head[:-position]
        if not any(service.has_titles(titles) for service in SERVICES):
            note_titles(_split(titles, delimiter), score - 1)
        lines.seek(0)
        rows = _split(islice(lines, -position, None), delimiter)
        frame = to_frame(((line - position, row) for line, row in rows), exact=True)
    except csv.Error as error:
        raise ValueError(f"The file is not a table ({error}). Is a quote left open?") from None
    frame.attrs |= {"delimiter": delimiter, "titles": titles}
    if (
        delimiter != ";" and ('"' if delimiter == "," else ",") not in text
    ):  # no cell can hold a comma
        frame.attrs["decimal"] = "."
    return frame


def header_score(row: Sequence[object], search: Search) -> int:
    """How many roles a row names; 0 unless it could be the header."""
    cells = [cell for cell in row if cell not in (None, "")]
    given = {key(cell) for cell in cells} & {key(name) for name in search.named}
    roles = {role_of(cell) for cell in cells} - {None}
    if not search.timed:
        return len(roles) + sum(position_name(key(cell)) is not None for cell in cells)
    # Two cells are a header only if both are words: "Date,2024-01-31" is a title.
    wide = len(cells) > 2 or (len(cells) == 2 and not any(str(c)[0].isdigit() for c in cells))
    parts = 3 * len(date_parts(cells)) + any(service.has_header(cells) for service in SERVICES)
    timed = given or parts or roles & set(TIME_ROLES)
    return len(roles) + len(given) + parts + (len(cells) > 2) if wide and timed else 0


def no_header(first: list[object], search: Search) -> ValueError:
    if not first:
        return ValueError("The file is empty.")
    if not search.timed:
        return ValueError(f"No header with a column of stations was found in {first[0]!r}.")
    return ValueError(
        f"No header with a time column was found; the file begins {first[0]!r}. Call that column "
        "valid_time or issue_time, or name it with the argument or flag of that name."
    )


def note_titles(rows: Iterable[Row], width: int) -> None:
    """Titles need no mention, but a row of numbers above the header may be lost data."""
    numeric = re.compile(r"[-+]?[\d.,]+")
    full = [
        line
        for line, row in rows
        if sum(bool(numeric.fullmatch(str(c))) for c in row) >= max(width, 2)
    ]
    note("rows-above-header", len(full), [f"line {n}" for n in full])


def to_frame(rows: Iterator[Row], exact: bool) -> pd.DataFrame:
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
