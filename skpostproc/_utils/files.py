"""Writing a file or a folder whole or not at all."""

import ctypes
import os
import platform
import re
import secrets
import shutil
import stat
import sys
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

#: No write pauses for a day, so a temporary file that old is abandoned, whichever machine made it.
ABANDONED_SECONDS = 24 * 3600
#: The machine, the process and a random part. The target's suffix follows, for writers that use it.
_TEMPORARY = re.compile(r"\.skpostproc-([0-9a-f]{8})-(\d{1,9})-[0-9a-f]{16}")
#: Linux's AT_FDCWD, and the flag of Linux and macOS alike by which a renaming exchanges two names.
_HERE, _EXCHANGE = -100, 2


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path, which replaces ``path`` if the block succeeds.

    The new file has the mode of the old one, and its group and owner where this user may give them.
    The temporary files that killed processes have left in the same folder are removed.
    """
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise ValueError(f"{path} is not a regular file: name a file to write.")
    temporary = _beside(target)
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            _inherit(temporary, target.stat())
        temporary.replace(target)
        _sync(target.parent)
    except OSError as error:
        raise _naming(error, path, temporary) from error
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def atomic_folder(path: str | os.PathLike[str]) -> Iterator[Path]:
    """:func:`atomic` for a folder. Its content is lost, and the new content gets its access."""
    target = Path(path).resolve()
    if target.exists() and not target.is_dir():
        raise ValueError(f"{path} is not a folder: choose another name.")
    temporary, aside = _beside(target), target.with_name(f".{target.name}.previous")
    if aside.is_dir() and not target.exists():
        aside.rename(target)
    try:
        temporary.mkdir()
        yield temporary
        for entry in (*temporary.rglob("*"), temporary):
            _sync(entry)
        shutil.rmtree(aside, ignore_errors=True)
        if not target.exists():
            temporary.rename(target)
        else:
            old = target.stat()
            for entry in (*temporary.rglob("*"), temporary):
                _inherit(entry, old)
            if not _exchanged(temporary, target):
                # A kill between these leaves the old folder aside, and the next write restores it.
                target.rename(aside)
                temporary.rename(target)
                aside.rename(temporary)
        _sync(target.parent)
    except OSError as error:
        raise _naming(error, path, temporary) from error
    finally:
        if aside.is_dir() and not target.exists():
            aside.rename(target)
        shutil.rmtree(temporary, ignore_errors=True)


def _naming(error: OSError, path: str | os.PathLike[str], temporary: Path) -> OSError:
    """The error with the name of the output, where it has none or that of the hidden file."""
    if error.filename is not None and temporary.name not in str(error.filename):
        return error
    return type(error)(f"Cannot write {path} ({error.strerror or error}). It was left as it was.")


def _beside(target: Path) -> Path:
    """A temporary name in the folder of ``target``."""
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist: create it first.")
    _sweep(target.parent)  # first, because they may be what has filled the disk
    name = f".skpostproc-{_machine()}-{os.getpid()}-{secrets.token_hex(8)}{target.suffix}"
    return target.with_name(name)


def _inherit(new: Path, old: os.stat_result) -> None:
    """Let those who could use the old file or folder use the new one."""
    if sys.platform != "win32":
        # These are two steps, since any member may give a file to a group, but only root to a user.
        for owner, group in (-1, old.st_gid), (old.st_uid, -1):
            with suppress(OSError):
                os.chown(new, owner, group)
    # The right to enter a folder would be the right to execute a file in it.
    inside = stat.S_ISDIR(old.st_mode) and not new.is_dir()
    new.chmod(old.st_mode & 0o666 if inside else old.st_mode)


def _exchanged(one: Path, other: Path) -> bool:
    """Exchange two folders in one step, if the system can. A plain renaming replaces only files."""
    first, second = os.fsencode(one), os.fsencode(other)
    with suppress(AttributeError, OSError):  # an older C library
        if sys.platform == "linux":
            return ctypes.CDLL(None).renameat2(_HERE, first, _HERE, second, _EXCHANGE) == 0
        if sys.platform == "darwin":
            return ctypes.CDLL(None).renamex_np(first, second, _EXCHANGE) == 0
    return False


def _sync(path: Path) -> None:
    """Make a file, or a renaming in a folder, outlast a power cut, where the system can."""
    with suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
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
                    (shutil.rmtree if file.is_dir() else os.unlink)(file)
