"""A lock that lets only one process at a time work on a file."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from filelock import lock_descriptor, unlock_descriptor

#: The seconds to wait for a lock: longer than a morning's run takes, and short enough to notice a
#: run that hangs.
_PATIENCE = 600
_SECONDS_BETWEEN_TRIES = 0.2


@contextmanager
def locked(path: str | os.PathLike[str]) -> Iterator[None]:
    """Hold the lock for ``path``, after waiting for any other process that holds it.

    The system releases the lock of a process that dies. The lock is taken on an empty file beside
    ``path``. That file is opened here, because ``filelock.FileLock`` refuses a file that this user
    may only read, as one made by a colleague can be.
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
    with _open_lock_file(lock) as file:
        while not _try_to_lock(file):
            if time.monotonic() > deadline:
                raise OSError(f"Another process is using {path}. Run again when it has ended.")
            time.sleep(_SECONDS_BETWEEN_TRIES)
        try:
            yield
        finally:
            unlock_descriptor(file.fileno())


def _open_lock_file(lock: Path) -> BinaryIO:
    """Open the file for writing, which locks on NFS need, or else for reading.

    On a local disk, a file that is open for reading can be locked too.
    """
    with suppress(OSError):
        return lock.open("r+b")
    try:
        return lock.open("rb")
    except OSError as error:
        raise _lock_error(lock, error) from None


def _try_to_lock(file: BinaryIO) -> bool:
    try:
        return lock_descriptor(file.fileno(), blocking=False)
    except OSError as error:
        raise _lock_error(file.name, error) from None


def _lock_error(lock: Path | str, error: OSError) -> OSError:
    return OSError(f"Cannot use the lock {lock} ({error.strerror}). Delete it while nothing runs.")
