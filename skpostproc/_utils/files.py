"""Write a file or a folder completely or not at all.

The content is written under a temporary name beside the target, and then renamed.
"""

import os
import re
import secrets
import shutil
import stat
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

#: No write pauses for a day, so a temporary file of that age was left by a process that was killed.
_ABANDONED_AFTER_SECONDS = 24 * 3600
#: The start of a temporary name. Those that release 0.2.0 left behind have hyphens in them.
_TEMPORARY_NAME = re.compile(r"\.skpostproc-[0-9a-f-]{16}")


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path, which replaces the file ``path`` if the ``with`` block succeeds.

    The new file gets the mode of the old one, and also its group and owner as far as this user may
    set them. Temporary files in the same folder that are more than a day old are removed.
    """
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise ValueError(f"{path} is not a regular file: name a file to write.")
    temporary = _temporary_path(target)
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            _copy_access(temporary, target.stat())
        os.replace(temporary, target)
        _sync(target.parent)
    except OSError as error:
        raise _error_naming_output(error, path, temporary) from error
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def atomic_folder(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary folder, which replaces the folder ``path`` if the ``with`` block succeeds.

    All new entries get the access rights of the old folder, whose content is deleted.

    A renaming cannot replace a folder that has content, so the old folder is first renamed to
    ``.NAME.previous``. A process that is killed between the two renamings leaves it under that
    name, and the next write to ``path`` begins by restoring it.
    """
    target = Path(path).resolve()
    if target.exists() and not target.is_dir():
        raise ValueError(f"{path} is not a folder: choose another name.")
    temporary, previous = _temporary_path(target), target.with_name(f".{target.name}.previous")

    def restore_previous() -> None:
        if previous.is_dir() and not target.exists():
            os.replace(previous, target)

    restore_previous()
    try:
        temporary.mkdir()
        yield temporary
        entries = [*temporary.rglob("*"), temporary]
        for entry in entries:
            _sync(entry)
        shutil.rmtree(previous, ignore_errors=True)
        if target.exists():
            old = target.stat()
            for entry in entries:
                _copy_access(entry, old)
            os.replace(target, previous)
            os.replace(temporary, target)
            # It is deleted under the temporary name, so that no half-deleted folder is restored.
            os.replace(previous, temporary)
        else:
            os.replace(temporary, target)
        _sync(target.parent)
    except OSError as error:
        raise _error_naming_output(error, path, temporary) from error
    finally:
        restore_previous()
        shutil.rmtree(temporary, ignore_errors=True)


def _temporary_path(target: Path) -> Path:
    """An unused name beside ``target``, with the same suffix, from which writers take the format.

    ``tempfile`` would create the file or folder for its owner alone, whereas a new output should
    get the permissions that the umask gives.
    """
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist: create it first.")
    # Abandoned files are removed before the write, because they may be what has filled the disk.
    _remove_abandoned(target.parent)
    return target.with_name(f".skpostproc-{secrets.token_hex(8)}{target.suffix}")


def _remove_abandoned(folder: Path) -> None:
    for entry in folder.glob(".skpostproc-*"):
        if _TEMPORARY_NAME.match(entry.name):
            with suppress(OSError):  # Another process removed it first, or another user owns it.
                if time.time() - entry.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
                    (shutil.rmtree if entry.is_dir() else os.unlink)(entry)


def _error_naming_output(error: OSError, path: str | os.PathLike[str], temporary: Path) -> OSError:
    """Reword an error to name the output ``path``, if it names no file or the temporary one."""
    if error.filename is not None and temporary.name not in str(error.filename):
        return error
    return type(error)(f"Cannot write {path} ({error.strerror or error}). It was left as it was.")


def _copy_access(new: Path, old: os.stat_result) -> None:
    """Give ``new`` the group, owner and mode of ``old``, so that the same users can use it."""
    if sys.platform != "win32":
        # The group is set on its own: any of its members may do that, but only root sets an owner.
        for owner, group in (-1, old.st_gid), (old.st_uid, -1):
            with suppress(OSError):
                os.chown(new, owner, group)
    # A file does not get its folder's execute bits, which for a folder only mean "may enter".
    file_in_folder = stat.S_ISDIR(old.st_mode) and not new.is_dir()
    new.chmod(old.st_mode & 0o666 if file_in_folder else old.st_mode)


def _sync(path: Path) -> None:
    """Flush a file, or a folder's entries, to the disk if possible, to survive a power cut."""
    with suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
