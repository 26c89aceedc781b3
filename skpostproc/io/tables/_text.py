"""The format of delimited text, such as CSV, which may be compressed."""

import bz2
import csv
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path

import pandas as pd

from ..._utils import check_memory, detected, note
from .._files import HEAD_SIZE, head_of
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
from ._services import SERVICES

_OPENERS: dict[bytes, Callable[..., io.BufferedIOBase]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGED = (OSError, EOFError, zlib.error, lzma.LZMAError)


def _opener(head: bytes) -> Callable[..., io.BufferedIOBase] | None:
    return next((f for start, f in _OPENERS.items() if head.startswith(start)), None)


def compressed_head(path: Path, head: bytes) -> bytes | None:
    """The first bytes after decompression, or None if ``head`` shows no compression."""
    if (opener := _opener(head)) is None:
        return None
    try:
        with opener(path, "rb") as file:
            return file.read(HEAD_SIZE)
    except _DAMAGED:
        # The file then passes for text, whose reader reports the damage.
        return b""


def _read_text(path: Path, hints: TableHints) -> pd.DataFrame:
    opener = _opener(head_of(path)) or open
    return _parse(_decode(_read_bytes(path, opener), hints.encoding), hints)


def _read_bytes(path: Path, opener: Callable[..., io.BufferedIOBase]) -> bytearray:
    """The decompressed content, read in parts so that a huge one is refused in time."""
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
    """The text in the given ``encoding``, or else in the one that is detected."""
    try:
        text, found = (data.decode(encoding), "") if encoding else detected(data)
    except (UnicodeError, LookupError) as error:
        raise ValueError(f"The file cannot be read as text ({error}): give its encoding.") from None
    if "\0" in text.rstrip("\0"):
        raise ValueError(
            "The file holds binary data in an unknown format: save it as CSV or Parquet."
        )
    if found == "cp1252":
        # Other code pages look the same, so the warning shows the words that may be wrong.
        words = dict.fromkeys(re.findall(r"[^\s,;\"]*[^\x00-\x7f][^\s,;\"]*", text))
        note("windows-1252", bool(words), words)
    return text.lstrip("\ufeff").rstrip("\0\x1a")


def _split(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    """The numbered rows of cells. The delimiter " " stands for any run of white space."""
    if delimiter == " ":
        lines = (re.sub(r"\s", " ", line.strip()) for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        yield reader.line_num, row


def _parse(text: str, hints: TableHints) -> pd.DataFrame:
    """The cells of a text, whose header and delimiter are the pair with the best score.

    A tie goes to the earlier line, and to any delimiter other than white space.
    """
    lines = io.StringIO(text, newline=None)
    head = list(islice(lines, TITLE_LINES))
    try:
        # Each line is split alone, so that an open quote in a title cannot swallow the header.
        score, position, delimiter = max(
            (
                (header_score(next(_split([line], delimiter))[1], hints), -at, delimiter)
                for at, line in enumerate(head)
                for delimiter in ",;\t| "
                if delimiter != " " or not re.search("[#,;|]", line)
            ),
            key=lambda found: (found[0] - 0.5 * (found[2] == " "), found[1]),
            default=(0, 0, ","),
        )
        if not score:
            raise no_header([line.strip()[:200] for line in head if line.strip()], hints)
        cells = text.count(delimiter) if delimiter != " " else len(text) / 4
        check_memory(DOUBLES_PER_CELL * cells, "The table", "Split it, or save it as Parquet.")
        header_line = -position
        titles = head[:header_line]
        if not any(service.has_titles(titles) for service in SERVICES):
            note_titles(_split(titles, delimiter), score - 1)
        lines.seek(0)
        rows = _split(islice(lines, header_line, None), delimiter)
        frame = to_frame(((line + header_line, row) for line, row in rows), exact=True)
    except csv.Error as error:
        raise ValueError(f"The file is not a table ({error}). Is a quote left open?") from None
    frame.attrs |= {"delimiter": delimiter, "titles": titles}
    # If no cell can hold a comma, the search for a decimal comma can be spared.
    if delimiter != ";" and ('"' if delimiter == "," else ",") not in text:
        frame.attrs["decimal"] = "."
    return frame


#: Text has no signature, so it matches every file and must be tried last.
TEXT = TableFormat("text", lambda path, head: True, _read_text)
