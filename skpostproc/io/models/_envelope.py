"""The bytes of a model file: a signature, a header with the checksum, the graph and the arrays."""

import hashlib
import json
import re
from typing import Any, BinaryIO

from ..._utils import __version__
from ._kind import Refusal

SIGNATURE = b"skpostproc model\n"
FORMAT = 1
#: Far more than a header needs, so that a large file that is no model is not read whole.
MAX_HEADER = 4096
RESTORE = "Restore it from a backup, or train the model again."
#: How pickles begin since protocol 2, which is also how joblib's files do.
PICKLES = tuple(bytes([0x80, protocol]) for protocol in range(2, 6))


def write(file: BinaryIO, graph: dict[str, Any], arrays: bytes | bytearray) -> None:
    document = _line({"release": __version__} | graph)
    checksum = hashlib.sha256(document)
    checksum.update(arrays)
    size = len(document) + len(arrays)
    header = _line({"format": FORMAT, "size": size, "sha256": checksum.hexdigest()})
    file.writelines([SIGNATURE, header, document, arrays])


def read(file: BinaryIO) -> tuple[dict[str, Any], bytes]:
    """The graph and the arrays, once they are known to be whole and for this release."""
    _check_signature(file.read(len(SIGNATURE)))
    size, expected = _header(file.readline(MAX_HEADER))
    document, arrays = file.readline(), file.read()
    if (found := len(document) + len(arrays)) < size:
        raise Refusal(f"It is cut short: {size - found:,} bytes are missing. {RESTORE}")
    checksum = hashlib.sha256(document)
    checksum.update(arrays)
    if found != size or checksum.hexdigest() != expected:
        raise Refusal(f"It is damaged: its contents do not match its checksum. {RESTORE}")
    graph = json.loads(document)
    # What an estimator keeps may change with any feature release, while the format stays.
    if _series(graph["release"]) > _series(__version__):
        raise Refusal(
            f"It was saved by skpostproc {graph['release']}, which is newer than this one, "
            f"{__version__}. Upgrade skpostproc."
        )
    return graph, arrays


def _line(content: dict[str, Any]) -> bytes:
    return json.dumps(content, separators=(",", ":"), allow_nan=False).encode("ascii") + b"\n"


def _series(release: str) -> list[int]:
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


def _header(line: bytes) -> tuple[int, str]:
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
        case {"format": 1, "size": int(size), "sha256": str(checksum)}:
            return size, checksum
    raise Refusal(f"Its header is damaged or cut short. {RESTORE}")
