"""Reading files of tables into frames of cells, and ``read_table`` on top of that."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd

from .._layout import MODEL
from .._utils import listing, summary
from ._formats import UnsupportedFormat, format_of
from ._names import describes_row
from ._overlaps import Conflict
from ._read_paths import expand
from .arrays import ArrayFormat
from .tables import NoRows, TableHints, from_header, from_long, with_row_numbers, without_extra_rows

#: What Hive, Spark and Arrow call the partition of the rows that have no value.
_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    sheet: str | None = None,
    **options: Any,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Read an ensemble and its observations from a long table.

    The kind of file is told from its content: delimited text, such as CSV, TSV or the format
    of verif, which may be compressed by gzip, bzip2 or xz; Parquet; SQLite; or xlsx. Stations and
    variables are read as text, so that leading zeros survive.

    Parameters
    ----------
    path : str or path
        A file, or a folder of files with the same columns. For anything else, see :func:`read`.
    encoding : str, optional
        By default it is detected among UTF-8, UTF-16, UTF-32 and, with a warning, Windows-1252.
    sheet : str, optional
        The sheet or table to read, if a workbook or database has several.
    **options
        The arguments of :func:`from_long`, which name columns and formats.

    Returns
    -------
    X : DataFrame of shape (n_cases, n_margins * n_members)
    y : DataFrame of shape (n_cases, n_margins)
        As from :func:`from_long`.
    """
    with summary():
        found = read_cells(expand(path), options | {"encoding": encoding, "sheet": sheet})
        if len(found) > 1:
            names = listing(name for name, _ in found)
            raise ValueError(f"The files differ in their columns ({names}): use io.read.")
        with naming_source(found[0][0]):
            return from_long(found[0][1], **options)


@contextmanager
def naming_source(name: str) -> Iterator[None]:
    """Put a source's name before the message of a ``ValueError``.

    ``Conflict`` and ``NoRows`` keep their types, because callers react to them.
    """
    try:
        yield
    except ValueError as error:
        if isinstance(error, Conflict):
            raise Conflict(f"{name}: {error}", error.share) from None
        kind = NoRows if isinstance(error, NoRows) else ValueError
        raise kind(f"{name}: {error}") from None


def read_cells(
    paths: Sequence[Path], options: Mapping[str, Any], timed: bool = True
) -> list[tuple[str, pd.DataFrame]]:
    """The cells of the files, each frame with a name for error messages.

    Files with the same header are concatenated before they are interpreted, because one day's file
    alone cannot show whether its dates begin with the day or the month, or whether they are issue
    or valid times. ``timed`` is False for tables of stations, whose header has no time.
    """
    named = [
        name for role in ("valid_time", "issue_time") for name in np.ravel(options.get(role) or [])
    ]
    hints = TableHints(options.get("encoding"), options.get("sheet"), named, timed)
    groups: dict[object, dict[Path, pd.DataFrame]] = {}
    for path in paths:
        with naming_source(path.name):
            frame = _cells(path, hints, options, partitioned=len(paths) > 1)
        if len(frame) or len(paths) == 1:
            groups.setdefault((tuple(frame), repr(frame.attrs)), {})[path] = frame
    if not groups:
        raise NoRows(f"The files ({listing(p.name for p in paths)}) have headers but no rows.")
    return [_concatenated(group) for group in groups.values()]


def _cells(
    path: Path, hints: TableHints, options: Mapping[str, Any], partitioned: bool
) -> pd.DataFrame:
    """The cells of one file. If it is ``partitioned``, the names of its folders add columns."""
    found = format_of(path)
    if isinstance(found, ArrayFormat):
        reader = "read_netcdf" if found.name == "NetCDF" else "io.read"
        raise ValueError(f"This is a {found.name} file, not a table: use {reader}.")
    if isinstance(found, UnsupportedFormat):
        raise ValueError(
            f"The format of this file, {found.name}, is not supported: {found.remedy}."
        )
    frame = with_row_numbers(found.read(path, hints))
    frame = without_extra_rows(from_header(frame, path.name, options.get("issue_time") is not None))
    if partitioned or found.partitioned:
        given = [value for value in options.values() if isinstance(value, str)]
        for name, label in _partitions(path):
            if name not in frame and (describes_row(name) or name in (*given, MODEL)):
                frame = frame.assign(**{name: label})
    frame.attrs["from_file"] = True
    return frame


def _partitions(path: Path) -> Iterator[tuple[str, str]]:
    """The columns that are stored as the names of folders, as in ``station=06260/``."""
    for folder in path.absolute().parents:
        name, is_partition, label = folder.name.partition("=")
        if not is_partition:
            return
        yield unquote(name), "" if label == _NO_PARTITION else unquote(label)


def _concatenated(group: dict[Path, pd.DataFrame]) -> tuple[str, pd.DataFrame]:
    """The files' rows one below the other, with an index such as ``2 of a.csv`` to cite them by."""
    first, frame = next(iter(group.items()))
    if len(group) == 1:
        return first.name, frame
    root = os.path.commonpath([path.absolute() for path in group])
    parts = [
        part.set_axis(part.index.astype(str) + f" of {path.absolute().relative_to(root)}")
        for path, part in group.items()
    ]
    table = pd.concat(parts).rename_axis(frame.index.name)
    table.attrs = frame.attrs
    return f"{first.name} and {len(group) - 1} more", table
