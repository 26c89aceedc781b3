"""Joining the labels of many files into those of one array, without reading any value.

A *piece* is an outline (see ``_outline``) of one variable of one file, or of a part of it, with the
standard dimensions that ``_runs`` gives it. ``combine`` checks that the pieces belong together,
takes the union of their labels along each dimension, and records where each piece lies in that
union as a ``Tile``. The ``Mosaic`` of these tiles reads the values later, and only then can it
notice that two files contradict each other.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..._layout import PERIOD, is_station_id, position_name
from ..._utils import listing
from ._agreement import (
    check_grids,
    check_levels,
    common_periods,
    in_units,
    same_longitudes,
    with_common_periods,
)
from ._cf import CF_ATTRS
from ._file_variable import FileVariable
from ._mosaic import Chunks, Mosaic, Tile
from ._outline import is_position

if TYPE_CHECKING:
    from xarray import DataArray

#: Labels along these dimensions are sorted. The others keep the order in which they first occur.
_SORTED = ("time", "valid_time", "lead_time")
#: The prefixes of attributes that describe how values were stored, and not the values as read.
_STORAGE = ("_", "valid_", "ancillary_variables")


@dataclass(frozen=True, eq=False)
class UnreadArray:
    """A joined array whose labels are known and whose values are still in their files."""

    #: It has the final dimensions, coordinates and attributes, and a placeholder for the values.
    labels: "DataArray"
    mosaic: Mosaic
    predictors: dict[Hashable, Mosaic]

    def read(self, chunks: Chunks) -> "DataArray":
        """The array with its values: in memory if ``chunks`` is None, and otherwise lazy."""
        result = self.labels.copy(data=self.mosaic.values(chunks))
        own = None if chunks is None else dict(result.chunksizes)
        for name, mosaic in self.predictors.items():
            result.coords[name] = tuple(mosaic.indexes), mosaic.values(own)
        return result.squeeze("lead_time") if result.sizes.get("lead_time") == 1 else result


def combine(
    pieces: "list[DataArray]",
    values: list[FileVariable],
    predictors: list[dict[Hashable, FileVariable]],
) -> UnreadArray:
    """Join pieces by their labels, into the dimensions (time, *places, variable, lead, member).

    The three lists run in parallel: for each piece, ``values`` has the variable in its file, and
    ``predictors`` has the predictors that came with it. Pieces of different names are stacked along
    a dimension ``variable``.
    """
    attrs, pieces = _attributes(pieces), _with_station_dimension(pieces)
    check_levels(pieces)
    values = [in_units(*pair, attrs) for pair in zip(pieces, values, strict=True)]
    periods = common_periods(pieces)
    pieces = same_longitudes([piece.drop_vars(PERIOD, errors="ignore") for piece in pieces])
    if len(attrs) > 1:
        if any("variable" in piece.dims for piece in pieces):
            raise ValueError(
                f"The data have several names ({listing(attrs)}) as well as a dimension "
                "'variable'. Give them the same name in all files, or choose one as the variable."
            )
        pieces = [piece.expand_dims(variable=[piece.name]) for piece in pieces]
    if len({frozenset(piece.dims) for piece in pieces}) > 1:
        kinds = listing({str(piece.dims) for piece in pieces})
        raise ValueError(f"The files or variables have different dimensions: {kinds}.")
    check_grids(pieces)
    order = {"time": 0, "valid_time": 0, "variable": 2, "lead_time": 3, "member": 4}
    dims = sorted(pieces[0].dims, key=lambda dim: order.get(str(dim), 1))
    pieces = _with_renumbered_members([piece.transpose(*dims) for piece in pieces])
    indexes = {dim: _union(pieces, dim) for dim in dims}
    tiles = [Tile.of(*pair, indexes) for pair in zip(pieces, values, strict=True)]

    first = pieces[0]
    coords = {
        dim: (dim, index.values, CF_ATTRS.get(str(dim), first[dim].attrs))
        for dim, index in indexes.items()
        if dim in first.coords
    }
    placeholder = np.broadcast_to(False, [*map(len, indexes.values())])
    result = type(first)(placeholder, coords | _auxiliary(pieces, indexes), dims)
    if len(attrs) == 1:
        ((result.name, result.attrs),) = attrs.items()
    else:
        units = [attrs[name].get("units", "") for name in indexes["variable"]]
        result = result.assign_coords(units=("variable", units))
    result = with_common_periods(result, periods)
    # In our own files the predictors are coordinates of the observations too, which need none.
    observed = "member" not in dims and result.name == "observation"
    predictor_mosaics = {} if observed else _predictor_mosaics(pieces, predictors, indexes)
    return UnreadArray(result, Mosaic(tiles, indexes), predictor_mosaics)


def _predictor_mosaics(
    pieces: "list[DataArray]",
    predictors: list[dict[Hashable, FileVariable]],
    indexes: dict[Hashable, pd.Index],
) -> dict[Hashable, Mosaic]:
    """A mosaic for each predictor. Predictors vary with the run, so they are joined like values."""
    indexes = {dim: index for dim, index in indexes.items() if dim != "member"}
    tiles: dict[Hashable, list[Tile]] = {}
    for piece, named in zip(pieces, predictors, strict=True):
        for name, file_variable in named.items():
            one = piece.isel(member=0, missing_dims="ignore")
            tiles.setdefault(name, []).append(Tile.of(one, file_variable, indexes))
    return {name: Mosaic(own, indexes) for name, own in tiles.items()}


def _attributes(pieces: "list[DataArray]") -> dict[Hashable, dict[str, object]]:
    """The attributes of each variable's first piece, with the first units that any piece states."""
    attrs: dict[Hashable, dict[str, object]] = {}
    for piece in pieces:
        own = {k: v for k, v in piece.attrs.items() if not str(k).startswith(_STORAGE)}
        own |= {"units": str(own["units"])} if "units" in own else {}
        first = attrs.setdefault(piece.name, own)
        first |= {"units": own["units"]} if "units" in own and "units" not in first else {}
    return attrs


def _with_station_dimension(pieces: "list[DataArray]") -> "list[DataArray]":
    """The pieces with a dimension ``station``, if each is for one station and these differ.

    CF gives the id of a single station no dimension.
    """
    ids = [
        next((c for c in piece.coords.values() if not c.ndim and is_station_id(c)), None)
        for piece in pieces
    ]
    labels = [None if found is None else found.item() for found in ids]
    if None in labels or len(set(labels)) == 1 or "station" in pieces[0].dims:
        return pieces
    joined = []
    for piece, label in zip(pieces, labels, strict=True):
        own = {
            name: coord.variable.set_dims("station")
            for name, coord in piece.coords.items()
            if not coord.ndim
            and name != "station"
            and (position_name(name) or is_station_id(coord))
        }
        piece = piece.drop_vars("station", errors="ignore").expand_dims(station=[label])
        joined.append(piece.assign_coords(own))
    return joined


def _union(pieces: "list[DataArray]", dim: Hashable) -> pd.Index:
    """The labels that any piece has along a dimension. Without labels, these are positions."""
    indexes = [piece.get_index(dim) for piece in pieces]
    if any(index.has_duplicates for index in indexes):
        raise ValueError(f"A file has duplicate labels along {dim!r}: keep one of each.")
    if dim != "member" and dim not in pieces[0].coords and len(set(map(len, indexes))) > 1:
        raise ValueError(f"The files differ in size along {dim!r}, which has no labels to match.")
    union = indexes[0].append(indexes[1:]).unique()
    return union.sort_values() if dim in _SORTED else union


def _with_renumbered_members(pieces: "list[DataArray]") -> "list[DataArray]":
    """The pieces with each run's members numbered from 0, if no run has all the labels.

    Lagged ensembles label each run's members differently. The union of those labels would give an
    array that is mostly empty.
    """
    if "member" not in pieces[0].coords or "time" not in pieces[0].coords:
        return pieces
    runs: dict[np.datetime64, set[int | str]] = {}
    for piece in pieces:
        runs.setdefault(piece["time"].values[0], set()).update(piece["member"].values)
    if len(set().union(*runs.values())) == max(map(len, runs.values())):
        return pieces
    return [
        piece.assign_coords(
            member=np.searchsorted(sorted(runs[piece["time"].values[0]]), piece["member"].values)
        )
        for piece in pieces
    ]


def _auxiliary(
    pieces: "list[DataArray]", indexes: dict[Hashable, pd.Index]
) -> dict[Hashable, object]:
    """The coordinates that label no dimension, such as a station's altitude.

    A coordinate is kept only if all pieces have it. Where they differ, the first piece counts.
    """
    coords = {}
    for name, coord in pieces[0].coords.items():
        if name in indexes or is_position(name) or any(name not in p.coords for p in pieces):
            continue
        if "variable" in indexes and not coord.ndim and any(p[name] != coord for p in pieces):
            # The variables differ in it, as in the height of temperature (2 m) and wind (10 m).
            continue
        if all(coord.get_index(dim).equals(indexes[dim]) for dim in coord.dims):
            coords[name] = coord.variable
        elif coord.ndim == 1:
            known = pd.concat([piece[name].to_series() for piece in pieces])
            known = known[~known.index.duplicated()].reindex(indexes[coord.dims[0]])
            coords[name] = (coord.dims, known.to_numpy(), coord.attrs)
    return coords
