"""From paths, folders and patterns to files."""

import glob
import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path

from .._utils import note
from ._formats import format_of
from .arrays import Paths, is_zarr

#: Hidden files, which include those of a killed write; markers of Spark and locks of Excel;
#: unfinished downloads, and the side files of cfgrib and SQLite.
_LEFTOVER = re.compile(
    r"\..*|_(SUCCESS|(common_)?metadata|started.*|committed.*|temporary)|~\$.*|Thumbs\.db"
    r"|.*(\.(tmp|temp|part|partial|crdownload|idx|crc|lock)|~|-journal|-wal|-shm)"
)
_PAPERS = re.compile(r"(readme|licen[cs]e|copying|notice)([._-].*)?|.*\.md", re.IGNORECASE)
#: A file so named holds arrays even if it is too damaged to be recognised.
_ARRAY_SUFFIX = re.compile(r"\.(nc[34]?|gri?b[12]?|zarr)")


def expand(paths: Paths, unwanted: Callable[[Path], bool] = lambda path: False) -> list[Path]:
    """The files that paths, folders and patterns stand for. A Zarr store counts as a file.

    The ``unwanted`` files of a folder are skipped.
    """
    files: list[Path] = []
    for entry in [paths] if isinstance(paths, str | os.PathLike) else paths:
        if Path(entry).exists():
            matches = [Path(entry)]
        else:
            matches = _finished(map(Path, glob.glob(str(entry), recursive=True)))
        if not matches:
            raise FileNotFoundError(f"No such file: {entry}")
        found = [
            file
            for path in matches
            for file in (_inside(path, unwanted) if _is_folder(path) else [path])
        ]
        if not found:
            raise FileNotFoundError(f"No such file: the folder {entry} holds no data.")
        files += found
    if not files:
        raise ValueError("No file was given.")
    return list(dict.fromkeys(files))


def holds_arrays(path: Path) -> bool:
    found = format_of(path)
    return found.is_array or (not found.remedy and _is_damaged_array(path))


def _is_damaged_array(path: Path) -> bool:
    if not _ARRAY_SUFFIX.fullmatch(path.suffix) or format_of(path).name != "text":
        return False
    with path.open("rb") as file:
        head = file.read(256)
    return b"\n" not in head or b"\0" in head


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not is_zarr(path)


def _finished(paths: Iterable[Path]) -> list[Path]:
    return sorted(path for path in paths if not _LEFTOVER.fullmatch(path.name))


def _inside(folder: Path, unwanted: Callable[[Path], bool]) -> list[Path]:
    """The data in a folder; if it has none of its own, in its folders."""
    entries = [path for path in _finished(folder.iterdir()) if not _PAPERS.fullmatch(path.name)]
    folders = [path for path in entries if _is_folder(path)]
    files = [path for path in entries if path not in folders and (path.is_file() or path.is_dir())]
    files = [path for path in files if not unwanted(path)]
    # Tables beside arrays are mostly lists of stations, logs or results.
    data = [path for path in files if holds_arrays(path)]
    data = data or [path for path in files if not format_of(path).remedy]
    below = [path for path in folders if not data or ("=" in path.name and not path.is_symlink())]
    data += [file for path in below if not _loops(path) for file in _inside(path, unwanted)]
    if not data:
        return files  # so that the error names their format
    skipped = sorted(set(entries) - set(data) - set(below))
    note("files-skipped", len(skipped), [path.name for path in skipped])
    return data


def _loops(folder: Path) -> bool:
    return folder.is_symlink() and any(folder.samefile(parent) for parent in folder.parents)
