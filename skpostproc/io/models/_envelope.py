"""The bytes of a model file: a signature, a header with the checksum, the graph and the arrays."""

import hashlib
import io
import json
import re
from typing import Any, BinaryIO

import numpy as np

from ..._utils import Array, __version__
from ._codec import Refusal

SIGNATURE = b"skpostproc model\n"
FORMAT = 2
#: The number of bytes that are read at a time while the checksum is computed.
CHUNK = 2**20
#: The most bytes that are read for the header, so that a large file of another kind is not read
#: whole. A real header is far shorter.
MAX_HEADER = 4096
RESTORE = "Restore it from a backup, or train the model again."
#: The first bytes of pickles since protocol 2, and of joblib's files.
PICKLES = tuple(bytes([0x80, protocol]) for protocol in range(2, 6))


class ArraySection:
    """The section of an open file that holds the arrays' bytes, which is read part by part."""

    def __init__(self, file: BinaryIO, start: int, size: int) -> None:
        self.file, self.start, self.size = file, start, size

    def read(self, start: int, size: int) -> bytearray:
        """A new buffer with ``size`` bytes from the position ``start`` within the section."""
        self.file.seek(self.start + start)
        if self.file.readinto(part := bytearray(size)) != size:  # type: ignore[attr-defined]
            raise Refusal(f"It was cut short while it was read. {RESTORE}")
        return part


def write(file: BinaryIO, graph: dict[str, Any], arrays: list[Array]) -> None:
    """Write a graph and its arrays to a file, which must be seekable."""
    document = _line({"release": __version__} | graph)
    checksum, size = hashlib.sha256(document), len(document) + sum(a.nbytes for a in arrays)

    def header() -> bytes:
        return _line({"format": FORMAT, "size": size, "sha256": checksum.hexdigest()})

    file.writelines([SIGNATURE, header(), document])
    for array in arrays:
        if array.nbytes:
            content = np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
            checksum.update(content)
            file.write(content)
    # The header is written again with the final checksum, which is as long as the provisional one.
    file.seek(len(SIGNATURE))
    file.write(header())


def read(file: BinaryIO) -> tuple[int, dict[str, Any], ArraySection]:
    """The format's version, the graph and the arrays' section, after checking the whole file."""
    _check_signature(file.read(len(SIGNATURE)))
    version, size, expected = _header(file.readline(MAX_HEADER))
    # A pipe cannot be read twice.
    if not file.seekable():
        file = io.BytesIO(file.read())
    checksum, start = hashlib.sha256(document := file.readline()), file.tell()
    while chunk := file.read(CHUNK):
        checksum.update(chunk)
    data = ArraySection(file, start, file.tell() - start)
    if (found := len(document) + data.size) < size:
        raise Refusal(f"It is cut short: {size - found:,} bytes are missing. {RESTORE}")
    if found != size or checksum.hexdigest() != expected:
        raise Refusal(f"It is damaged: its contents do not match its checksum. {RESTORE}")
    graph = json.loads(document)
    # What an estimator keeps may change with any feature release, while the format stays.
    if _series(graph["release"]) > _series(__version__):
        raise Refusal(
            f"It was saved by skpostproc {graph['release']}, which is newer than this one, "
            f"{__version__}. Upgrade skpostproc."
        )
    return version, graph, data


def _line(content: dict[str, Any]) -> bytes:
    return json.dumps(content, separators=(",", ":"), allow_nan=False).encode("ascii") + b"\n"


def _series(release: str) -> list[int]:
    """The major and minor number of a release."""
    return [int(number) for number in re.findall(r"\d+", release)[:2]]


def _check_signature(start: bytes) -> None:
    if start == SIGNATURE:
        return
    if SIGNATURE.startswith(start):
        raise Refusal(f"It is {'cut short' if start else 'empty'}. {RESTORE}")
    if start.startswith(PICKLES):
        raise Refusal(
            "It is a pickle, which could run code when opened. If you trust it, open it with "
            "pickle or joblib, and write it again with skpostproc.save."
        )
    if start.startswith(SIGNATURE[:-1] + b"\r"):
        raise Refusal("It is damaged: its line ends were converted. Copy it again, as binary.")
    raise Refusal(
        "It is not a skpostproc model, or its start is damaged. Name a file that "
        "`skpostproc train` or skpostproc.save wrote."
    )


def _header(line: bytes) -> tuple[int, int, str]:
    """The format's version, and the size and checksum of everything after the header."""
    try:
        header = json.loads(line)
    except (ValueError, RecursionError):
        header = None
    match header:
        case {"format": int(version)} if version > FORMAT:
            raise Refusal(
                f"It has format version {version}, which is newer than the version {FORMAT} that "
                f"skpostproc {__version__} reads. Upgrade skpostproc."
            )
        case {"format": 1 | 2 as version, "size": int(size), "sha256": str(checksum)}:
            return version, size, checksum
    raise Refusal(f"Its header is damaged or cut short. {RESTORE}")
