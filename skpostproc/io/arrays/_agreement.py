"""What the pieces of one array must agree on: their grid, level, units and periods.

Differences in units and in the convention of longitude are converted. The others are refused.
"""

from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..._layout import PERIOD, conversion, eastwards, grid_of, position_name
from ..._utils import listing, note, require
from ._file_variable import FileVariable

if TYPE_CHECKING:
    from xarray import DataArray

#: The usual names of a vertical coordinate that lacks CF's attributes.
_LEVELS = ("level", "pressure", "plev", "isobaricInhPa", "height")
#: The key of a period in place of its lead time, for observations, which have none.
_NO_LEAD = -1.0


def check_grids(pieces: "list[DataArray]") -> None:
    """Refuse different grids whose dimensions have no labels, as these are joined by position."""
    grids = (grid_of(piece, list(piece.dims)) for piece in pieces)
    if (first := next(grids)) and not set(first.dims) <= set(pieces[0].coords):
        for grid in filter(None, grids):
            first.check_same(grid, "one file", "another")


def in_units(
    piece: "DataArray", file_variable: FileVariable, attrs: dict[Hashable, dict[str, object]]
) -> FileVariable:
    """The piece's variable, set to convert its values to the common units when they are read.

    ``attrs`` has the attributes of each variable, with the units of the first piece that states
    any.
    """
    own, wanted = str(piece.attrs.get("units", "")), str(attrs[piece.name].get("units", ""))
    if not own or own == wanted:
        return file_variable
    conflict = f"{piece.name!r} is in {wanted} in one file and in {own} in another"
    if (change := conversion(own, wanted, conflict)) is None:
        raise ValueError(f"{conflict}: convert one of them.")
    note("units-converted", change != (1, 0), [f"{own} to {wanted}"])
    return replace(file_variable, conversion=change)


def check_levels(pieces: "list[DataArray]") -> None:
    """Refuse a variable whose pieces lie at different levels, such as 850 hPa and 500 hPa."""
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
    # A variable may have several vertical coordinates only if every piece of it has them all.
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
    """The period for each variable and lead time, after checking that all runs agree on it."""
    found: dict[tuple[Hashable, float], set[str]] = {}
    for piece in (piece for piece in pieces if PERIOD in piece.coords):
        labels = [
            piece.coords.get(n, type(piece)(own))
            for n, own in (("variable", piece.name), ("lead_time", _NO_LEAD))
        ]
        arrays = require("xarray", "xarray").broadcast(piece[PERIOD], *labels)
        for text, *key in set(
            zip(*(array.values.ravel().tolist() for array in arrays), strict=True)
        ):
            found.setdefault(tuple(key), set()).add(text)
    for (variable, lead), texts in found.items():
        if len(texts - {""}) > 1:
            at_lead = f" at {lead:g} h" if lead >= 0 else ""
            raise ValueError(
                f"{variable!r} has several periods{at_lead} "
                f"({listing(sorted(texts))}). Keep the files or times that have one of them."
            )
    return {key: max(texts) for key, texts in found.items()}


def with_common_periods(
    array: "DataArray", periods: dict[tuple[Hashable, float], str]
) -> "DataArray":
    """``array`` with the result of :func:`common_periods` as a coordinate, if there are any."""
    if not any(periods.values()):
        return array
    dims = [dim for dim in ("variable", "lead_time") if dim in array.dims]
    variables = array.indexes.get("variable", [next(iter(periods))[0]])
    leads = array.indexes.get("lead_time", [_NO_LEAD])
    texts = np.array([[periods.get((name, lead), "") for lead in leads] for name in variables])
    return array.assign_coords({PERIOD: (dims, texts.reshape([array.sizes[dim] for dim in dims]))})


def same_longitudes(pieces: "list[DataArray]") -> "list[DataArray]":
    """The pieces with each longitude labelled as in the first piece that has it.

    One file may count from 0 to 360, and another from -180 to 180.
    """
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
