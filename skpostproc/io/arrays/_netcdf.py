"""Recognising and opening NetCDF files."""

from copy import copy
from pathlib import Path
from typing import TYPE_CHECKING

from scipy.io import netcdf_file

from ..._utils import require
from .._files import head_of
from ._format import ArrayFormat, OpenOptions

if TYPE_CHECKING:
    from xarray import Dataset

#: SciPy reads the first two classic formats, whose sizes are signed 32-bit numbers.
_CLASSIC, _CLASSIC_LIMIT = (b"CDF\x01", b"CDF\x02"), 2**31


def _is_netcdf(path: Path, head: bytes) -> bool:
    return head.startswith((b"\x89HDF", b"CDF\x05", *_CLASSIC))


def _open_netcdf(path: Path, options: OpenOptions) -> "list[Dataset]":
    require("netCDF4", "xarray")
    xarray = require("xarray", "xarray")
    # With its default lock, xarray 2026.12 shares one handle among all who open a path, and so
    # serves yesterday's run from a file that has been replaced. A copy of the lock gets a new
    # handle, and still guards the netCDF library.
    lock = copy(xarray.backends.netCDF4_.NETCDF4_PYTHON_LOCK)
    raw = xarray.open_dataset(path, decode_cf=False, engine="netcdf4", lock=lock)
    if _is_cut(path, raw.nbytes):
        raw.close()
        raise EOFError("it is shorter than its header says")
    return [raw]


def _is_cut(path: Path, n_bytes: int) -> bool:
    """Whether a classic file is truncated. The netCDF library would silently read zeros there.

    ``n_bytes`` is the total size of its variables, according to its header.
    """
    head, size = head_of(path), path.stat().st_size
    if head.startswith(b"CDF") and size < n_bytes:
        return True
    if head.startswith(_CLASSIC) and size < _CLASSIC_LIMIT:
        with path.open("rb") as file:
            try:
                netcdf_file(file, mmap=False).close()
            except (ValueError, IndexError):
                return True
    return False


NETCDF = ArrayFormat("NetCDF", _is_netcdf, _open_netcdf, (".nc", ".nc3", ".nc4"))
