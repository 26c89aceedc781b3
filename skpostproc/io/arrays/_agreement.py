"""What the pieces of one array must agree on: their grid, level, units and periods."""

from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..._layout import PERIOD, conversion, eastwards, grid_of, position_name
from ..._utils import listing, note, require
from ._stored import Stored

if TYPE_CHECKING:
    from xarray import DataArray

#: The usual names of a vertical coordinate that lacks CF's attributes.
_LEVELS = ("level", "pressure", "plev", "isobaricInhPa", "height")


def check_grids(pieces: "list[DataArray]") -> None:
    """Dimensions without labels are joined by position, so their points must be the same."""
    grids = (grid_of(piece, list(piece.dims)) for piece in pieces)
    if (first := next(grids)) and not set(first.dims) <= set(pieces[0].coords):
        for grid in filter(None, grids):
            first.check_same(grid, "one file", "another")


def in_units(
    piece: "DataArray", stored: Stored, attrs: dict[Hashable, dict[str, object]]
) -> Stored:
    """The values of a piece in the units of the first that states any."""
    own, wanted = str(piece.attrs.get("units", "")), str(attrs[piece.name].get("units", ""))
    if not own or own == wanted:
        return stored
    conflict = f"{piece.name!r} is in {wanted} in one file and in {own} in another"
    if (change := conversion(own, wanted, conflict)) is None:
        raise ValueError(f"{conflict}: convert one of them.")
    note("units-converted", change != (1, 0), [f"{own} to {wanted}"])
    return replace(stored, change=change)


def check_levels(pieces: "list[DataArray]") -> None:
    """Fields at 850 hPa and at 500 hPa are not one series."""
    found: dict[tuple[Hashable, Hashable], set[float]] = {}
    for piece in pieces:
        for name, coord in piece.coords.items():
            vertical = (
                coord.attrs.get("axis") == "Z"
                or coord.attrs.keys() & {"positive", "GRIB_typeOfLevel"}
                or name in _LEVELS
            )
            if vertical and not coord.ndim and not position_name(name):
                found.setdefault((piece.name, name), set()).add(coord.item())
    kinds = [(v, name) for v, name in found if sum(v == other for other, _ in found) > 1]
    for (variable, name), levels in found.items():
        if len(levels) > 1:
            raise ValueError(
                f"{variable!r} is at several levels of {name} ({listing(sorted(levels))}) in "
                "different files. Read the files of each level apart."
            )
    if any(
        sum(name in p.coords for p in pieces if p.name == v) < sum(p.name == v for p in pieces)
        for v, name in kinds
    ):
        raise ValueError(
            f"{kinds[0][0]!r} is on several kinds of level ({listing(name for _, name in kinds)}). "
            "Keep one of them, for instance with grib_copy."
        )


def common_periods(pieces: "list[DataArray]") -> dict[tuple[Hashable, float], str]:
    """By variable and lead time, the period that all runs have. Observations have the lead -1."""
    found: dict[tuple[Hashable, float], set[str]] = {}
    for piece in (piece for piece in pieces if PERIOD in piece.coords):
        labels = [
            piece.coords.get(n, type(piece)(own))
            for n, own in (("variable", piece.name), ("lead_time", -1.0))
        ]
        arrays = require("xarray", "xarray").broadcast(piece[PERIOD], *labels)
        for text, *key in set(
            zip(*(array.values.ravel().tolist() for array in arrays), strict=True)
        ):
            found.setdefault(tuple(key), set()).add(text)
    for (variable, lead), texts in found.items():
        if len(texts - {""}) > 1:
            raise ValueError(
                f"{variable!r} has several periods{f' at {lead:g} h' * (lead >= 0)} "
                f"({listing(sorted(texts))}). Keep the files or times that have one of them."
            )
    return {key: max(texts) for key, texts in found.items()}


def with_common_periods(
    array: "DataArray", periods: dict[tuple[Hashable, float], str]
) -> "DataArray":
    if not any(periods.values()):
        return array
    dims = [dim for dim in ("variable", "lead_time") if dim in array.dims]
    variables = array.indexes.get("variable", [next(iter(periods))[0]])
    leads = array.indexes.get("lead_time", [-1.0])
    texts = np.array([[periods.get((name, lead), "") for lead in leads] for name in variables])
    return array.assign_coords({PERIOD: (dims, texts.reshape([array.sizes[dim] for dim in dims]))})


def same_longitudes(pieces: "list[DataArray]") -> "list[DataArray]":
    """With the first one's convention of longitude."""
    dim = next((dim for dim in pieces[0].indexes if position_name(dim) == "longitude"), None)
    if dim is None or all(
        dim in p.indexes and p.indexes[dim].equals(pieces[0].indexes[dim]) for p in pieces
    ):
        return pieces
    spelled: dict[float, float] = {}
    for piece in reversed([piece for piece in pieces if dim in piece.indexes]):
        spelled |= zip(eastwards(piece[dim].values), piece[dim].values, strict=True)
    return [
        piece.assign_coords(
            {dim: (dim, [*map(spelled.get, eastwards(piece[dim].values))], piece[dim].attrs)}
        )
        if dim in piece.indexes
        else piece
        for piece in pieces
    ]
