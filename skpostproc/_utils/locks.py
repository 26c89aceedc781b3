"""One process at a time for a file."""

import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

#: Seconds to wait: longer than a morning's run, and short enough to notice one that hangs.
_PATIENCE = 600


@contextmanager
def locked(path: str | os.PathLike[str]) -> Iterator[None]:
    """Wait for any other process that holds ``path``. A process that dies holds nothing.

    SQLite does the locking, on an empty file beside it, because it does so on every system.
    """
    target = Path(path).resolve()
    lock, deadline = target.with_name(f".{target.name}.lock"), time.monotonic() + _PATIENCE
    try:
        connection = sqlite3.connect(lock, timeout=0.2, isolation_level=None)
    except sqlite3.Error:
        raise OSError(
            f"Cannot write beside {path}: its folder must exist and be writable."
        ) from None
    with closing(connection):
        while not _acquired(connection, lock):
            if time.monotonic() > deadline:
                raise OSError(f"Another process is using {path}. Run again when it has ended.")
        yield


def _acquired(connection: sqlite3.Connection, lock: Path) -> bool:
    try:
        connection.execute("PRAGMA journal_mode = OFF")
        connection.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise OSError(f"Cannot use the lock {lock} ({error}). Delete it.") from None
        return False
    return True
