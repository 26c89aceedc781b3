"""One process at a time for a file."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from filelock import lock_descriptor, unlock_descriptor

#: Seconds to wait: longer than a morning's run, and short enough to notice one that hangs.
_PATIENCE = 600
_SECONDS_BETWEEN_TRIES = 0.2


@contextmanager
def locked(path: str | os.PathLike[str]) -> Iterator[None]:
    """Wait for any other process that holds ``path``. A process that dies holds nothing.

    The lock is on an empty file beside it. That file is opened here, because ``filelock.FileLock``
    refuses one that this user may only read.
    """
    target = Path(path).resolve()
    lock, deadline = target.with_name(f".{target.name}.lock"), time.monotonic() + _PATIENCE
    try:
        lock.touch(exist_ok=False)
    except OSError:
        if not os.path.lexists(lock):
            raise OSError(
                f"Cannot write beside {path}: its folder must exist and be writable."
            ) from None
    else:
        # The file stays empty, so the umask protects nothing and would only shut colleagues out.
        with suppress(OSError):  # Some file systems have no modes.
            lock.chmod(0o666)
    with _opened(lock) as file:
        while not _acquired(file):
            if time.monotonic() > deadline:
                raise OSError(f"Another process is using {path}. Run again when it has ended.")
            time.sleep(_SECONDS_BETWEEN_TRIES)
        try:
            yield
        finally:
            unlock_descriptor(file.fileno())


def _opened(lock: Path) -> BinaryIO:
    """Open for writing if that is allowed, as NFS needs. A local disk also locks for a reader."""
    with suppress(OSError):
        return lock.open("r+b")
    try:
        return lock.open("rb")
    except OSError as error:
        raise _unusable(lock, error) from None


def _acquired(file: BinaryIO) -> bool:
    try:
        return lock_descriptor(file.fileno(), blocking=False)
    except OSError as error:
        raise _unusable(file.name, error) from None


def _unusable(lock: Path | str, error: OSError) -> OSError:
    return OSError(f"Cannot use the lock {lock} ({error.strerror}). Delete it while nothing runs.")
