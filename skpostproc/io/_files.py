"""What all readers share about files: their first bytes, and the files that never hold data."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import TypeAlias

Paths: TypeAlias = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

#: The number of bytes by which a format is recognised. They leave room for the blank lines at the
#: start of a text, and for the heading of a WMO bulletin before a GRIB message.
HEAD_SIZE = 256
#: Files that are passed over without a warning: hidden ones, which include those of a killed write;
#: the markers of Spark and the locks of Excel; unfinished downloads; and the side files of cfgrib
#: and SQLite.
_LEFTOVER = re.compile(
    r"\..*|_(SUCCESS|(common_)?metadata|started.*|committed.*|temporary)|~\$.*|Thumbs\.db"
    r"|.*(\.(tmp|temp|part|partial|crdownload|idx|crc|lock)|~|-journal|-wal|-shm)"
)


def head_of(path: Path) -> bytes:
    """The first bytes of a file. A folder, such as a Zarr store, has none."""
    if path.is_dir():
        return b""
    with path.open("rb") as file:
        return file.read(HEAD_SIZE)


def without_leftovers(paths: Iterable[Path]) -> list[Path]:
    """The paths in sorted order, without hidden, unfinished and auxiliary files."""
    return sorted(path for path in paths if not _LEFTOVER.fullmatch(path.name))
