"""Which format a file has. This is decided by its content, not by its name.

A supported format is declared beside its reader, in ``arrays`` or ``tables``. This module puts them
in one order with the formats that are recognised only in order to tell the user what to do.
"""

import codecs
import re
from pathlib import Path
from typing import NamedTuple, TypeAlias

from ._files import head_of
from .arrays import ARRAY_FORMATS, ArrayFormat
from .tables import BINARY_FORMATS, TEXT, TableFormat, compressed_head


class UnsupportedFormat(NamedTuple):
    """A format that is refused by name, with the ``remedy`` that the error suggests."""

    name: str
    #: A regular expression for the first bytes of a file.
    signature: bytes
    remedy: str

    def matches(self, path: Path, head: bytes) -> bool:
        return re.match(self.signature, head, re.DOTALL) is not None


FileFormat: TypeAlias = ArrayFormat | TableFormat | UnsupportedFormat

_AS_TABLE = "save it as CSV or Parquet"
_UNSUPPORTED = (
    ("OpenDocument", rb"PK\x03\x04.*opendocument", "save it as xlsx or CSV"),
    ("old or encrypted Excel", rb"\xd0\xcf\x11\xe0", "save it as xlsx or CSV"),
    ("JSON", rb'\s*(\{\s*["}]|\[\s*([\[{"\]]|[-\d.]+\s*,))', _AS_TABLE),
    ("HTML", rb"(?i)\s*<(!doctype html|html)", "check that its download worked"),
    ("XML", rb"\s*<(\?xml|[\w:]+( +xmlns|>\s*<))", _AS_TABLE),
    ("BUFR", rb"BUFR...[\x02-\x04]", "decode it to CSV, as with pdbufr"),
    ("Arrow IPC", rb"ARROW1|FEA1", "pass it as a frame, or save it as Parquet"),
    ("R data", rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]", "use write.csv in R"),
    ("NumPy", rb"\x93NUMPY", "load it, and pass the array to an estimator"),
    ("pickle", rb"\x80[\x02-\x05]", _AS_TABLE),
    ("PDF", rb"%PDF-", _AS_TABLE),
    ("Zstandard", rb"\x28\xb5\x2f\xfd", "decompress it"),
    ("Git LFS pointer", rb"version https://git-lfs", "run git lfs pull"),
)
#: A file has the first format that matches. The unsupported ones come before the tables, because
#: OpenDocument begins like xlsx and because anything passes for text.
_FORMATS: tuple[FileFormat, ...] = (
    *ARRAY_FORMATS,
    *(UnsupportedFormat(*entry) for entry in _UNSUPPORTED),
    *BINARY_FORMATS,
    TEXT,
)


def format_of(path: Path) -> FileFormat:
    """The format of a file or Zarr store. Only text is supported in compressed form."""
    head = head_of(path)
    if (inner := compressed_head(path, head)) is None:
        return _first_match(path, head)
    found = _first_match(path, inner)
    if found is TEXT or isinstance(found, UnsupportedFormat):
        return found
    return UnsupportedFormat(f"compressed {found.name}", b"", "decompress it")


def _first_match(path: Path, head: bytes) -> FileFormat:
    head = head.removeprefix(codecs.BOM_UTF8)
    return next(one for one in _FORMATS if one.matches(path, head))
