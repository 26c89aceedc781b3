"""The formats of files: how each is told by its content, and what reads it."""

import codecs
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from .arrays import ARRAY_FORMATS
from .tables import Reader, compressed_head, read_excel, read_parquet, read_sqlite, read_text

#: Enough for every signature, after the blank lines that a text may begin with.
_HEAD = 256


class Format(NamedTuple):
    """``matches`` gets the path and its first bytes.

    A table has a reader of its ``cells``. A format that is not supported has a ``remedy``. The rest
    are arrays.
    """

    name: str
    matches: Callable[[Path, bytes], object]
    cells: Reader | None = None
    remedy: str = ""

    @property
    def is_array(self) -> bool:
        return self.cells is None and not self.remedy


def _begins(pattern: bytes) -> Callable[[Path, bytes], object]:
    return lambda path, head: re.match(pattern, head, re.DOTALL)


def _by_path(matches: Callable[[Path], bool], path: Path, head: bytes) -> bool:
    return matches(path)


_AS_TABLE = "save it as CSV or Parquet"
TEXT = Format("text", lambda path, head: True, read_text)
#: The first that matches counts.
FORMATS = (
    *(Format(one.name, partial(_by_path, one.matches)) for one in ARRAY_FORMATS),
    Format("NetCDF", _begins(rb"\x89HDF|CDF[\x01\x02\x05]")),  # as inside a compressed file
    Format("Parquet", _begins(rb"PAR1"), read_parquet),
    Format("SQLite", _begins(rb"SQLite format 3"), read_sqlite),
    Format("OpenDocument", _begins(rb"PK\x03\x04.*opendocument"), remedy="save it as xlsx or CSV"),
    Format("xlsx", _begins(rb"PK\x03\x04"), read_excel),
    Format(
        "old or encrypted Excel", _begins(rb"\xd0\xcf\x11\xe0"), remedy="save it as xlsx or CSV"
    ),
    Format("JSON", _begins(rb'\s*(\{\s*["}]|\[\s*([\[{"\]]|[-\d.]+\s*,))'), remedy=_AS_TABLE),
    Format(
        "HTML", _begins(rb"(?i)\s*<(!doctype html|html)"), remedy="check that its download worked"
    ),
    Format("XML", _begins(rb"\s*<(\?xml|[\w:]+( +xmlns|>\s*<))"), remedy=_AS_TABLE),
    Format("BUFR", _begins(rb"BUFR...[\x02-\x04]"), remedy="decode it to CSV, as with pdbufr"),
    Format(
        "Arrow IPC", _begins(rb"ARROW1|FEA1"), remedy="pass it as a frame, or save it as Parquet"
    ),
    Format("R data", _begins(rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]"), remedy="use write.csv in R"),
    Format("NumPy", _begins(rb"\x93NUMPY"), remedy="load it, and pass the array to an estimator"),
    Format("pickle", _begins(rb"\x80[\x02-\x05]"), remedy=_AS_TABLE),
    Format("PDF", _begins(rb"%PDF-"), remedy=_AS_TABLE),
    Format("Zstandard", _begins(rb"\x28\xb5\x2f\xfd"), remedy="decompress it"),
    Format("Git LFS pointer", _begins(rb"version https://git-lfs"), remedy="run git lfs pull"),
    TEXT,
)


def format_of(path: Path) -> Format:
    """The format of a file. For one that is compressed, a refusal unless it holds text."""
    head = b""
    if not path.is_dir():
        with path.open("rb") as file:
            head = file.read(_HEAD)
    if (inner := compressed_head(path, head, _HEAD)) is None:
        return _first(path, head)
    found = _first(path, inner)
    if found is TEXT or found.remedy:
        return found
    return Format(f"compressed {found.name}", found.matches, remedy="decompress it")


def _first(path: Path, head: bytes) -> Format:
    head = head.removeprefix(codecs.BOM_UTF8)
    return next(entry for entry in FORMATS if entry.matches(path, head))


def refusal(found: Format) -> ValueError:
    return ValueError(f"The format of this file, {found.name}, is not supported: {found.remedy}.")


def is_netcdf(path: Path) -> bool:
    return format_of(path).name == "NetCDF"
