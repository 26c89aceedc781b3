"""Finding the files that the paths, folders and patterns given to ``io.read`` stand for."""

import glob
import os
import re
from collections.abc import Callable
from pathlib import Path

from .._utils import note
from ._files import Paths, head_of, without_leftovers
from ._formats import UnsupportedFormat, format_of
from .arrays import ARRAY_SUFFIXES, ArrayFormat, is_zarr
from .tables import TEXT

_DOCUMENTS = re.compile(r"(readme|licen[cs]e|copying|notice)([._-].*)?|.*\.md", re.IGNORECASE)


def expand(paths: Paths, unwanted: Callable[[Path], bool] = lambda path: False) -> list[Path]:
    """The files that paths, folders and patterns stand for. A Zarr store counts as a file.

    A file that is found in a folder is skipped if ``unwanted`` is true of it.
    """
    files: list[Path] = []
    for entry in [paths] if isinstance(paths, str | os.PathLike) else paths:
        if Path(entry).exists():
            matches = [Path(entry)]
        else:
            matches = without_leftovers(map(Path, glob.glob(str(entry), recursive=True)))
        if not matches:
            raise FileNotFoundError(f"No such file: {entry}")
        found = [
            file
            for path in matches
            for file in (_files_in(path, unwanted) if _is_folder(path) else [path])
        ]
        if not found:
            raise FileNotFoundError(f"No such file: the folder {entry} holds no data.")
        files += found
    if not files:
        raise ValueError("No file was given.")
    return list(dict.fromkeys(files))


def holds_arrays(path: Path) -> bool:
    """Whether a file is to go to the readers of arrays rather than to those of tables."""
    found = format_of(path)
    if found is TEXT and path.suffix in ARRAY_SUFFIXES:
        # A file that is named like an array and does not look like text is a damaged array.
        head = head_of(path)
        return b"\n" not in head or b"\0" in head
    return isinstance(found, ArrayFormat)


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not is_zarr(path)


def _files_in(folder: Path, unwanted: Callable[[Path], bool]) -> list[Path]:
    """The data files in a folder or, if it has none, in its subfolders.

    Subfolders that are partitions, such as ``station=06260``, are read in either case.
    """
    entries = [
        path for path in without_leftovers(folder.iterdir()) if not _DOCUMENTS.fullmatch(path.name)
    ]
    folders = [path for path in entries if _is_folder(path)]
    files = [path for path in entries if path not in folders and (path.is_file() or path.is_dir())]
    files = [path for path in files if not unwanted(path)]
    # Tables beside arrays are mostly lists of stations, logs or results.
    data = [path for path in files if holds_arrays(path)]
    data = data or [path for path in files if not isinstance(format_of(path), UnsupportedFormat)]
    below = [path for path in folders if not data or ("=" in path.name and not path.is_symlink())]
    data += [
        file for path in below if not _links_to_ancestor(path) for file in _files_in(path, unwanted)
    ]
    if not data:
        # These files are all unsupported. They are returned so that the error names their format.
        return files
    skipped = sorted(set(entries) - set(data) - set(below))
    note("files-skipped", len(skipped), [path.name for path in skipped])
    return data


def _links_to_ancestor(folder: Path) -> bool:
    """Whether a folder is a link to one that contains it, which would be followed for ever."""
    return folder.is_symlink() and any(folder.samefile(parent) for parent in folder.parents)
