"""Recognising and opening Zarr stores, whose chunks may be truncated or absent."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._utils import note, require
from ._format import ArrayFormat, OpenOptions

if TYPE_CHECKING:
    from xarray import Dataset, Variable

#: The first byte of a chunk that Blosc has compressed, and the bytes that give its size.
_BLOSC, _BLOSC_SIZE = b"\x02", slice(12, 16)
#: The key in a variable's encoding for the shape of its chunks and a mask of those that are absent,
#: whose values are to be read as missing.
ABSENT_CHUNKS = "absent chunks"


def is_zarr(path: str | os.PathLike[str]) -> bool:
    """Whether ``path`` is the folder of a Zarr store, of version 2 or 3."""
    return any((Path(path) / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def _open_zarr(path: Path, options: OpenOptions) -> "list[Dataset]":
    zarr, xarray = require("zarr", "zarr"), require("xarray", "zarr")
    raw = xarray.open_dataset(path, decode_cf=False, engine="zarr", consolidated=False)
    for name, variable in raw.variables.items():
        if options.variables is None or name in options.variables or variable.ndim == 1:
            _refuse_cut_chunks(path / name)
            if variable.dtype.kind in "fiu":
                _settle_fill(name, variable, zarr.open_array(path / name, mode="r"), path / name)
    # The variables are sorted, since Zarr lists them in the order in which their metadata arrive.
    return [raw[sorted(raw.variables)]]


def _settle_fill(name: str, variable: "Variable", array: Any, folder: Path) -> None:
    """Decide whether the absent chunks of a variable are missing or hold Zarr's fill value.

    Writers leave out a chunk that equals the fill value, so an absent chunk of rain may be a dry
    day or a lost file. It is read as the fill value, with a warning, unless there is none or the
    values are packed with an offset. ``variable`` is changed in place.
    """
    fill, offset = array.fill_value, variable.attrs.get("add_offset", 0)
    if array.metadata.zarr_format == 2 and fill == 0 and "missing_value" not in variable.attrs:
        variable.attrs.pop("_FillValue", None)  # xarray would mask every 0.
    marks = [variable.attrs.get(key) for key in ("_FillValue", "missing_value")]
    if variable.ndim < 2 or (fill is not None and (np.isnan(fill) or fill in marks)):
        return
    sizes = array.shards or array.chunks
    absent = np.zeros([-(-n // size) for n, size in zip(array.shape, sizes, strict=True)], bool)
    for at in np.ndindex(absent.shape):
        absent[at] = not (folder / array.metadata.encode_chunk_key(at)).is_file()
    # A real field does not equal the offset of its packing throughout, so this chunk was lost.
    if absent.any() and (offset or fill is None):
        variable.encoding[ABSENT_CHUNKS] = sizes, absent
        note("chunks-absent", absent.sum(), [name], choice="missing")
    else:
        note("chunks-absent", absent.sum(), [name], choice=f"the store's fill value, {fill}")


def _refuse_cut_chunks(folder: Path) -> None:
    """Raise an error if a chunk that Blosc compressed is shorter than its header says.

    Blosc trusts that size, and would decode whatever follows the chunk in memory.
    """
    metadata = [file for name in (".zarray", "zarr.json") if (file := folder / name).is_file()]
    codecs = b"".join(file.read_bytes() for file in metadata)
    if b'"blosc"' not in codecs or b'"sharding_indexed"' in codecs:  # Shards have a checksum.
        return
    for chunk in filter(Path.is_file, folder.rglob("[0-9c]*")):
        with chunk.open("rb") as opened:
            head = opened.read(_BLOSC_SIZE.stop)
        stated = max(_BLOSC_SIZE.stop, int.from_bytes(head[_BLOSC_SIZE], "little"))
        if head.startswith(_BLOSC) and chunk.stat().st_size < stated:
            raise EOFError(f"the chunk {chunk.relative_to(folder.parent)} is cut off")


ZARR = ArrayFormat("Zarr", lambda path, head: is_zarr(path), _open_zarr, (".zarr",))
