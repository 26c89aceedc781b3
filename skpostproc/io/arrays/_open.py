"""Finding and opening files of arrays in any of the supported formats."""

import glob
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from .._files import Paths, head_of, without_leftovers
from ._format import AmbiguousContent, ArrayFormat, OpenOptions
from ._grib import GRIB
from ._netcdf import NETCDF
from ._zarr import ZARR, is_zarr

if TYPE_CHECKING:
    from xarray import Dataset


#: The formats that can be read. A file has the first one that matches.
ARRAY_FORMATS = (ZARR, NETCDF, GRIB)
ARRAY_SUFFIXES = frozenset(suffix for one in ARRAY_FORMATS for suffix in one.suffixes)
_DAMAGED = "The file may be damaged or incomplete: fetch or write it again."


@contextmanager
def explaining_failure(what: str, remedy: str = _DAMAGED) -> Iterator[None]:
    """Turn a library's failure to read ``what`` into a ``ValueError`` that states a remedy.

    A reader raises ``NotImplementedError`` for content that is valid but not supported.
    """
    try:
        yield
    except (ImportError, MemoryError, PermissionError, AmbiguousContent):
        raise
    except NotImplementedError as error:
        raise ValueError(f"Cannot read {what}, since {error}. Convert it, as with cdo.") from error
    # Each codec and backend raises exceptions of its own.
    except Exception as error:
        cause = str(error).split(". ")[0].rstrip(".") or type(error).__name__
        raise ValueError(f"Cannot read {what} ({cause}). {remedy}") from error


@contextmanager
def opened(path: Path, options: OpenOptions) -> "Iterator[list[Dataset]]":
    """The raw datasets in a file, with their values not yet read. They are closed on leaving."""
    found = _format_of(path)
    if found is None:
        raise ValueError(
            "This is not NetCDF, GRIB or Zarr. Unpack it if it is compressed, fetch it again if "
            "it is incomplete, or use read_table if it is a table."
        )
    with explaining_failure(f"it as {found.name}"):
        # The path is made absolute, as the values may be read from another folder or on another
        # worker.
        datasets = found.open(path.absolute(), options)
    with ExitStack() as stack:
        for dataset in datasets:
            stack.enter_context(dataset)
        yield datasets


@contextmanager
def naming_file(name: str) -> Iterator[None]:
    """Put a file's name before the message of an error, which becomes a ``ValueError``."""
    try:
        yield
    except (ValueError, OSError, RuntimeError) as error:
        raise ValueError(f"{name}: {error}") from error


def array_files(paths: Paths) -> list[Path]:
    """The files that paths, folders and patterns stand for. A Zarr store counts as a file.

    This serves ``read_netcdf``. Unlike ``io.expand``, it takes only the arrays from a folder, says
    nothing of the other files, and does not look into subfolders.
    """
    files: list[Path] = []
    for entry in [paths] if isinstance(paths, str | os.PathLike) else paths:
        path = Path(entry)
        if not path.exists():
            found = without_leftovers(map(Path, glob.glob(str(entry))))
        elif path.is_dir() and not is_zarr(path):
            found = [
                p
                for p in without_leftovers(path.iterdir())
                if p.suffix in ARRAY_SUFFIXES or _format_of(p)
            ]
            if not found:
                raise FileNotFoundError(f"No such file: {entry} has no NetCDF, GRIB or Zarr in it.")
        else:
            found = [path]
        if not found:
            raise FileNotFoundError(f"No such file: {entry}")
        files += found
    if not files:
        raise ValueError("No file was given.")
    return files


def _format_of(path: Path) -> ArrayFormat | None:
    head = head_of(path) if path.is_file() else b""
    return next((one for one in ARRAY_FORMATS if one.matches(path, head)), None)


def variable_names(path: str | os.PathLike[str]) -> list[str]:
    """The variables and coordinates in a NetCDF or GRIB file, or in a Zarr store."""
    with naming_file(Path(path).name), opened(Path(path), OpenOptions((), True)) as datasets:
        return list(dict.fromkeys(str(name) for data in datasets for name in data.variables))
