"""Zarr stores, whose chunks may be cut off or absent."""

import os
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._utils import note, require

if TYPE_CHECKING:
    from xarray import Dataset, Variable

#: The first byte of a chunk that Blosc has compressed, and the bytes that give its size.
_BLOSC, _BLOSC_SIZE = b"\x02", slice(12, 16)
#: In a variable's encoding: the shape of a chunk, and whether each is absent and so missing.
ABSENT = "absent chunks"


def is_zarr(path: str | os.PathLike[str]) -> bool:
    """Whether ``path`` is the folder of a Zarr store, of version 2 or 3."""
    return any((Path(path) / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def open_zarr(path: Path, wanted: Collection[str] | None) -> "list[Dataset]":
    zarr, xarray = require("zarr", "zarr"), require("xarray", "zarr")
    raw = xarray.open_dataset(path, decode_cf=False, engine="zarr", consolidated=False)
    for name, variable in raw.variables.items():
        if wanted is None or name in wanted or variable.ndim == 1:
            _refuse_cut_chunks(path / name)
            if variable.dtype.kind in "fiu":
                _settle_fill(name, variable, zarr.open_array(path / name, mode="r"), path / name)
    # A store keeps no order, and Zarr lists its arrays as their metadata happen to arrive.
    return [raw[sorted(raw.variables)]]


def _settle_fill(name: str, variable: "Variable", array: Any, folder: Path) -> None:
    """Zarr's fill value stands for chunks that were not written, and need not mean "missing".

    Writers leave out a chunk of zeros, so an absent chunk may be a dry day or a lost file.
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
    if absent.any() and (offset or fill is None):  # No field is its packing's offset throughout.
        variable.encoding[ABSENT] = sizes, absent
        note("chunks-absent", absent.sum(), [name], choice="missing")
    else:
        note("chunks-absent", absent.sum(), [name], choice=f"the store's fill value, {fill}")


def _refuse_cut_chunks(folder: Path) -> None:
    """Blosc trusts the size in a chunk's header, and reads what follows in memory if it is cut."""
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
