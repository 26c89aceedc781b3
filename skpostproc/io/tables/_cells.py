"""What the readers of all formats of tables share: their contract, and finding the header.

A reader returns a frame of *cells*: the file's content under its header, not yet interpreted.
``header_score`` and ``to_frame`` build one from rows, for formats that may have titles above the
header. A reader may put the columns' units in ``attrs[COLUMN_UNITS]``.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._layout import position_name
from ..._utils import listing, memory_limit, note
from .._names import TIME_ROLES, date_parts, key, role_of, unescape
from ._services import SERVICES

#: A compressed file may grow by this factor, or to 64 MiB if that is more.
MAX_EXPANSION = 200
#: The number of lines at the start of a file that are searched for the header.
TITLE_LINES = 100
#: A cell held as a Python string takes about as much memory as this many doubles.
DOUBLES_PER_CELL = 10
#: A line's number in its file, and its cells.
Row = tuple[int, Sequence[object]]


class TableHints(NamedTuple):
    """What the caller knows that helps a reader to find and decode the table in a file."""

    encoding: str | None
    sheet: str | None
    #: The names of the time columns that the user gave, by which the header can be recognised.
    named: list[str]
    #: Whether the header must have a time column. A table of stations has none.
    timed: bool = True


class TableFormat(NamedTuple):
    """A format of tables, with the functions that recognise and read its files."""

    name: str
    #: Given a path and the file's first ``HEAD_SIZE`` (256) bytes, decompressed if need be, it
    #: tells whether the file has this format.
    matches: Callable[[Path, bytes], bool]
    #: It returns the file's cells, as text or as typed values, under the names in its header.
    read: Callable[[Path, TableHints], pd.DataFrame]
    #: Whether even a single file may have some columns in the names of its folders, as in
    #: ``station=06260/``. Several files that are read together always may.
    partitioned: bool = False


def check_size(size: int, path: Path) -> None:
    """Refuse a file whose content, of ``size`` bytes once decompressed, is too large to read."""
    limit = min(memory_limit() // 4, max(2**26, MAX_EXPANSION * path.stat().st_size))
    if size > limit:
        raise ValueError(
            f"The file is too large: it expands to more than the limit of {limit / 2**20:,.0f} "
            "MiB of memory. If it is a real table, decompress it, split it or save it as Parquet."
        )


def header_score(row: Sequence[object], hints: TableHints) -> int:
    """How much a row looks like the header: about the number of roles that it names.

    The score is 0 for a row that cannot be the header, such as one that names no time.
    """
    cells = [cell for cell in row if cell not in (None, "")]
    given = {key(cell) for cell in cells} & {key(name) for name in hints.named}
    roles = {role_of(cell) for cell in cells} - {None}
    if not hints.timed:
        return len(roles) + sum(position_name(key(cell)) is not None for cell in cells)
    # Two cells are a header only if both are words: "Date,2024-01-31" is a title.
    wide = len(cells) > 2 or (len(cells) == 2 and not any(str(c)[0].isdigit() for c in cells))
    parts = 3 * len(date_parts(cells)) + any(service.has_header(cells) for service in SERVICES)
    timed = given or parts or roles & set(TIME_ROLES)
    return len(roles) + len(given) + parts + (len(cells) > 2) if wide and timed else 0


def no_header(first: list[object], hints: TableHints) -> ValueError:
    """The error for a file without a header. ``first`` has its first lines that are not empty."""
    if not first:
        return ValueError("The file is empty.")
    if not hints.timed:
        return ValueError(f"No header with a column of stations was found in {first[0]!r}.")
    return ValueError(
        f"No header with a time column was found; the file begins {first[0]!r}. Call that column "
        "valid_time or issue_time, or name it with the argument or flag of that name."
    )


def note_titles(rows: Iterable[Row], width: int) -> None:
    """Warn of rows above the header with ``width`` numbers or more, which may be lost data."""
    numeric = re.compile(r"[-+]?[\d.,]+")
    full = [
        line
        for line, row in rows
        if sum(bool(numeric.fullmatch(str(c))) for c in row) >= max(width, 2)
    ]
    note("rows-above-header", len(full), [f"line {n}" for n in full])


def to_frame(rows: Iterator[Row], exact: bool) -> pd.DataFrame:
    """A frame of cells from a header and the rows below it, indexed by their line numbers.

    Empty rows, comments and repeated headers are skipped. A short row is padded, unless the format
    is ``exact`` about its width, as text is: there it means that the file was cut.
    """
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
                # R writes no name for its column of row numbers.
                header, width = ["", *header], width + 1
            elif (exact and len(row) < width) or any(c not in (None, "") for c in row[width:]):
                raise ValueError(
                    f"Line {line} has {len(row)} fields, but the header has {width}: "
                    f"{listing(map(repr, row), 4)[:200]}. Mend or remove that line."
                )
            row = [*row[:width], *[None] * (width - len(row))]
        # Files that were joined end to end repeat their header.
        if row[1:] != header[1:]:
            # One flat list spares the garbage collector from visiting a list for each row.
            kept.extend(row)
            numbers.append(line)
    cells = np.array(kept, dtype=object).reshape(len(numbers), width)
    names = ["" if name is None else unescape(str(name).strip()) for name in header]
    return pd.DataFrame(cells, pd.Index(numbers, name="line"), names, dtype=object, copy=False)
