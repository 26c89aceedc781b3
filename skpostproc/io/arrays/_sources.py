"""The formats of arrays: how each is told by its content, and opened."""

import glob
import os
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from copy import copy
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from scipy.io import netcdf_file

from ..._utils import require
from ._grib import Ambiguous, open_grib
from ._zarr import is_zarr, open_zarr

if TYPE_CHECKING:
    from xarray import Dataset

Paths: TypeAlias = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

#: A GRIB message may follow the heading of a WMO bulletin, which is shorter than this.
_HEAD = 256
#: SciPy reads the first two classic formats, whose sizes are signed 32-bit numbers.
_CLASSIC, _CLASSIC_LIMIT = (b"CDF\x01", b"CDF\x02"), 2**31
#: Endings of unfinished writes and downloads, and of cfgrib's indexes.
_LEFTOVERS = (".tmp", ".temp", ".part", ".partial", ".crdownload", ".idx", "~")
_DAMAGED = "The file may be damaged or incomplete: fetch or write it again."


def _head(path: str | os.PathLike[str]) -> bytes:
    if not Path(path).is_file():
        return b""
    with open(path, "rb") as file:
        return file.read(_HEAD)


def _is_netcdf(path: Path) -> bool:
    return _head(path).startswith((b"\x89HDF", b"CDF\x05", *_CLASSIC))


def is_grib(path: str | os.PathLike[str]) -> bool:
    """Whether ``path`` is a file of GRIB messages."""
    before, found, rest = _head(path).partition(b"GRIB")
    # The eighth byte is the edition, which sets a message apart from the word in a text.
    binary = before.startswith((b"\x89HDF", b"CDF", b"PAR1", b"PK", b"SQLite"))
    return bool(found) and rest[3:4] in (b"\x01", b"\x02") and not binary


def _open_netcdf(path: Path) -> "list[Dataset]":
    require("netCDF4", "xarray")
    xarray = require("xarray", "xarray")
    # Under its own lock object, xarray 2026.12 shares one handle among all who open a path, and so
    # serves yesterday's run from a file that has been replaced. A copy guards the library as well.
    lock = copy(xarray.backends.netCDF4_.NETCDF4_PYTHON_LOCK)
    raw = xarray.open_dataset(path, decode_cf=False, engine="netcdf4", lock=lock)
    if _is_cut(path, raw.nbytes):
        raw.close()
        raise EOFError("it is shorter than its header says")
    return [raw]


def _is_cut(path: Path, n_bytes: int) -> bool:
    """The netCDF library reads zeros where a classic file was cut off, and does not tell."""
    head, size = _head(path), path.stat().st_size
    if head.startswith(b"CDF") and size < n_bytes:
        return True
    if head.startswith(_CLASSIC) and size < _CLASSIC_LIMIT:
        with path.open("rb") as file:
            try:
                netcdf_file(file, mmap=False).close()
            except (ValueError, IndexError):
                return True
    return False


class Wishes(NamedTuple):
    """The ``variables`` that will be read, by default all; and whether running ``totals`` are."""

    variables: Collection[str] | None = None
    totals: bool | None = None


class ArrayFormat(NamedTuple):
    name: str
    matches: Callable[[Path], bool]
    open: "Callable[[Path, Wishes], list[Dataset]]"
    #: A file so named belongs to a folder's data even if it is too damaged to be recognised.
    suffixes: tuple[str, ...]


ARRAY_FORMATS = (
    ArrayFormat("Zarr", is_zarr, lambda path, told: open_zarr(path, told.variables), (".zarr",)),
    ArrayFormat("NetCDF", _is_netcdf, lambda path, _: _open_netcdf(path), (".nc", ".nc3", ".nc4")),
    ArrayFormat(
        "GRIB",
        is_grib,
        lambda path, told: open_grib(path, told.totals),
        (".grib", ".grib1", ".grib2", ".grb", ".grb2"),
    ),
)


@contextmanager
def reading(what: str, remedy: str = _DAMAGED) -> Iterator[None]:
    """Turn the failure of a library on the content of a file into a sentence."""
    try:
        yield
    except (ImportError, MemoryError, PermissionError, Ambiguous):
        raise
    except NotImplementedError as error:
        raise ValueError(f"Cannot read {what}, since {error}. Convert it, as with cdo.") from error
    except Exception as error:  # each codec and backend has classes of its own
        cause = str(error).split(". ")[0].rstrip(".") or type(error).__name__
        raise ValueError(f"Cannot read {what} ({cause}). {remedy}") from error


@contextmanager
def opened(path: Path, wishes: Wishes) -> "Iterator[list[Dataset]]":
    """The datasets in a file, with their values not yet read."""
    found = next((entry for entry in ARRAY_FORMATS if entry.matches(path)), None)
    if found is None:
        raise ValueError(
            "This is not NetCDF, GRIB or Zarr. Unpack it if it is compressed, fetch it again if "
            "it is incomplete, or use read_table if it is a table."
        )
    with reading(f"it as {found.name}"):
        # The values may be read later, in another folder or on another worker.
        datasets = found.open(path.absolute(), wishes)
    with ExitStack() as stack:
        for dataset in datasets:
            stack.enter_context(dataset)
        yield datasets


@contextmanager
def about(name: str) -> Iterator[None]:
    """Say which file an error is about."""
    try:
        yield
    except (ValueError, OSError, RuntimeError) as error:
        raise ValueError(f"{name}: {error}") from error


def expand(paths: Paths) -> list[Path]:
    """The files that paths, folders and patterns stand for. A Zarr store counts as a file."""
    files: list[Path] = []
    for entry in [paths] if isinstance(paths, str | os.PathLike) else paths:
        path = Path(entry)
        if not path.exists():
            found = [p for p in sorted(map(Path, glob.glob(str(entry)))) if _is_finished(p)]
        elif path.is_dir() and not is_zarr(path):
            found = [p for p in sorted(path.iterdir()) if _is_finished(p) and _holds_arrays(p)]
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


def _is_finished(path: Path) -> bool:
    return not (path.name.startswith(".") or path.name.endswith(_LEFTOVERS))


def _holds_arrays(path: Path) -> bool:
    return any(path.suffix in entry.suffixes or entry.matches(path) for entry in ARRAY_FORMATS)


def variable_names(path: str | os.PathLike[str]) -> list[str]:
    """The variables and coordinates in a NetCDF or GRIB file, or in a Zarr store."""
    with about(Path(path).name), opened(Path(path), Wishes((), True)) as datasets:
        return list(dict.fromkeys(str(name) for data in datasets for name in data.variables))
