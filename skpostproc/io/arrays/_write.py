"""Writing NetCDF and Zarr, chunk by chunk, and whole or not at all."""

import errno
import os
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from ..._utils import Array, atomic, atomic_folder, is_lazy, pour, require
from ._cf import SOURCE, as_cf, encoding_of
from ._format import OpenOptions
from ._open import opened
from ._zarr import is_zarr

if TYPE_CHECKING:
    from xarray import Dataset

#: Pairs of a lazy array and the array in the file that is to take its values.
Pending: TypeAlias = list[tuple[Any, Any]]

_SUFFIXES = {".nc": "NetCDF", ".nc4": "NetCDF", ".zarr": "Zarr"}
_ZARR_METADATA = (".zgroup", ".zattrs", ".zmetadata", "zarr.json")


class Check(NamedTuple):
    """A test that an output must pass before it replaces the previous one.

    ``values`` is a small array, perhaps lazy, that is computed together with the output.
    ``verdict`` is called on the result, and raises an error if the output is to be discarded.
    """

    values: Array
    verdict: Callable[[Array], object]


def array_format(path: str | os.PathLike[str]) -> str | None:
    """``"NetCDF"`` or ``"Zarr"``, if the ending of ``path`` names one of them."""
    return _SUFFIXES.get(Path(path).suffix.lower())


def check_target(path: str | os.PathLike[str], kind: str) -> None:
    """Refuse to replace anything but our own earlier output of this ``kind``, or an empty one."""
    require("xarray", "xarray")
    require(*(("zarr", "zarr") if kind == "Zarr" else ("netCDF4", "xarray")))
    target = Path(path)
    if not target.resolve().parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist: create it first.")
    if target.exists() and not (_is_our_store if kind == "Zarr" else _is_our_file)(target):
        raise ValueError(
            f"{path} is not {kind} that skpostproc wrote, and will not be overwritten: choose "
            "another name, or remove it."
        )


def _is_our_file(path: Path) -> bool:
    return path.is_file() and (not path.stat().st_size or _is_signed(path))


def _is_our_store(path: Path) -> bool:
    """Whether a folder is empty, or is our store without added files, which would be lost."""
    if not path.is_dir():
        return False
    entries = [*path.iterdir()]
    own = all(entry.name in _ZARR_METADATA or is_zarr(entry) for entry in entries)
    return not entries or (own and _is_signed(path))


def _is_signed(path: Path) -> bool:
    """Whether the attribute ``source`` of a file or store says that skpostproc wrote it."""
    with suppress(ValueError), opened(path, OpenOptions(())) as datasets:
        return str(datasets[0].attrs.get("source")).startswith(SOURCE)
    return False


def write_dataset(
    path: str | os.PathLike[str],
    dataset: "Dataset",
    kind: str,
    check: Check | None = None,
    method: str = "",
) -> None:
    """Write a dataset as CF, in the format ``kind``, which is ``"NetCDF"`` or ``"Zarr"``.

    Workers may compute the chunks, but only this process writes, so a worker that dies damages
    nothing. ``method`` describes what made the forecasts, for the attribute ``source``.
    """
    check_target(path, kind)
    dataset = as_cf(dataset, method)
    for name, variable in dataset.variables.items():
        # The encoding of integers, times and text depends on their values, so they are computed
        # now.
        if is_lazy(variable.data) and variable.dtype.kind != "f":
            dataset = dataset.assign({name: variable.compute()})
    whole, begin = (atomic_folder, _begin_zarr) if kind == "Zarr" else (atomic, _begin_netcdf)
    with whole(path) as temporary, begin(temporary, dataset, encoding_of(dataset, kind)) as pending:
        if check is None:
            pour(pending)
        else:
            seen = np.empty(check.values.shape, check.values.dtype)
            pour([*pending, (check.values, seen)])
            check.verdict(seen)


class _Deferrer:
    """A writer for xarray, which leaves the lazy arrays for later."""

    def __init__(self) -> None:
        self.pending: Pending = []

    def add(self, source: Any, target: Any, region: object = None) -> None:
        if is_lazy(source):
            self.pending.append((source, target))
        else:
            target[...] = source


@contextmanager
def _begin_netcdf(path: Path, dataset: "Dataset", encoding: dict[str, dict]) -> Iterator[Pending]:
    """Write everything but the lazy values, and keep the file open while those are filled in."""
    backend, writer = require("xarray.backends", "xarray").NetCDF4DataStore, _Deferrer()
    try:
        with closing(backend.open(os.fspath(path), mode="w")) as file:
            dataset.dump_to_store(file, writer=writer, encoding=encoding)
            yield writer.pending
    except RuntimeError as error:
        if not str(error).startswith("NetCDF"):
            raise
        raise OSError(errno.EIO, f"{error}; the disk may be full") from error


@contextmanager
def _begin_zarr(path: Path, dataset: "Dataset", encoding: dict[str, dict]) -> Iterator[Pending]:
    """Write everything but the lazy values, and yield the arrays that wait for them."""
    lazy = {str(name): v.data for name, v in dataset.variables.items() if is_lazy(v.data)}
    encoding = encoding | {
        name: encoding[name] | {"chunks": v.chunksize} for name, v in lazy.items()
    }
    # Version 3 has no agreed type for names yet. Uneven chunks are safe with a single writer.
    dataset.to_zarr(
        path, mode="w", zarr_format=2, encoding=encoding, compute=False, safe_chunks=False
    )
    arrays = require("zarr", "zarr").open_group(path, mode="r+")
    yield [(values, arrays[name]) for name, values in lazy.items()]
