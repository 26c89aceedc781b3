"""Writing a file whole or not at all."""

import os
import platform
import re
import secrets
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

#: No write pauses for a day, so a temporary file that old is abandoned, whichever machine made it.
ABANDONED_SECONDS = 24 * 3600
#: The machine, the process and a random part. The target's suffix follows, for writers that use it.
_TEMPORARY = re.compile(r"\.skpostproc-([0-9a-f]{8})-(\d{1,9})-[0-9a-f]{16}")


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path, which replaces ``path`` if the block succeeds.

    The temporary files that killed processes have left in the same folder are removed.
    """
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise ValueError(f"{path} is not a regular file: name a file to write.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist: create it first.")
    _sweep(target.parent)  # first, because they may be what has filled the disk
    name = f".skpostproc-{_machine()}-{os.getpid()}-{secrets.token_hex(8)}{target.suffix}"
    temporary = target.with_name(name)
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            temporary.chmod(target.stat().st_mode)
        temporary.replace(target)
        _sync(target.parent)
    finally:
        temporary.unlink(missing_ok=True)


def _sync(folder: Path) -> None:
    """Make the renaming outlast a power cut, where the system can do that for a folder."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _machine() -> str:
    """A tag that processes share only if they see each other's numbers, as containers do not."""
    name = platform.node()
    with suppress(OSError):
        name += os.readlink("/proc/self/ns/pid")
    return f"{zlib.crc32(os.fsencode(name)):08x}"


def _has_ended(process: int) -> bool:
    if os.name != "posix":  # elsewhere, signal 0 is no mere question
        return False
    try:
        os.kill(process, 0)
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False


def _sweep(folder: Path) -> None:
    for file in folder.glob(".skpostproc-*"):
        if found := _TEMPORARY.match(file.name):
            with suppress(OSError):  # another process was faster, or owns it
                orphaned = found[1] == _machine() and _has_ended(int(found[2]))
                if orphaned or time.time() - file.stat().st_mtime > ABANDONED_SECONDS:
                    file.unlink()
