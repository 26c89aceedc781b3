"""xarray DataArrays as ensembles: their layout, and results with its labels."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._utils import Array, Positions, flatten, is_lazy, note
from .dimensions import find, is_cf_valid_time, lead_of, station_ids, with_case_dim
from .grids import grid_of
from .layout import LAST_AXES, NUMBERS, READING, Container, Layout
from .margins import Margins
from .marks import PREDICTOR, STATION, is_marked, mark_first, position_name
from .periods import PERIOD
from .roles import ISSUE_NAMES, MEMBER_NAMES
from .sampling import SAMPLING
from .times import DAY, issue_seconds

if TYPE_CHECKING:
    from xarray import DataArray, Dataset


@dataclass(frozen=True, eq=False)
class XarrayContainer(Container, tag="xarray container"):
    """``dims`` is the user's order, and ``coords`` a Dataset of the coordinates."""

    dims: tuple[Hashable, ...]
    case: Hashable
    member: Hashable
    coords: "Dataset"
    attrs: dict[Hashable, object]
    name: Hashable

    @property
    def margin_dims(self) -> list[Hashable]:
        return [dim for dim in self.dims if dim not in (self.case, self.member)]

    def take(self, rows: Positions) -> "XarrayContainer":
        return replace(self, coords=self.coords.isel({self.case: rows}, missing_dims="ignore"))

    def select(self, columns: Array, shape: tuple[int, ...]) -> tuple[Container, Array]:
        kept = [pd.unique(positions) for positions in np.unravel_index(columns, shape)]
        coords = self.coords.isel(
            dict(zip(self.margin_dims, kept, strict=True)), missing_dims="ignore"
        )
        return replace(self, coords=coords), np.asarray(np.ravel_multi_index(np.ix_(*kept), shape))

    def wrap(self, values: Array, last: pd.Index | None, units: bool = True) -> "DataArray":
        dims, coords = [self.case, *self.margin_dims], self.coords
        labelled = self.member in coords.indexes
        if last is None or not (labelled and last.equals(coords.indexes[self.member])):
            coords = coords.drop_dims([self.member], errors="ignore")
        if last is not None:
            dims.append(last.name if last.name in LAST_AXES else self.member)
            if dims[-1] not in coords and (labelled or last.name in LAST_AXES):
                attrs = self.coords[self.member].attrs if dims[-1] == self.member else {}
                coords = coords.assign_coords({dims[-1]: (dims[-1], last.values, attrs)})
        order = [dims[-1] if dim == self.member else dim for dim in self.dims]
        order = order if last is not None else [dim for dim in self.dims if dim != self.member]
        return _array(values, coords, dims, self.name, self.attrs if units else {}).transpose(
            *order
        )

    def wrap_cases(self, values: Array) -> "DataArray":
        others = [dim for dim in self.coords.dims if dim != self.case]
        return _array(values, self.coords.drop_dims(others), [self.case], None, {})


def units_of(data: "DataArray", dims: list[Hashable]) -> Array | str:
    """The units of each margin from a coordinate ``units``, or else one string for all."""
    stated = str(data.attrs.get("units") or "")
    if "units" not in data.coords or not set(data["units"].dims) <= set(dims):
        return stated
    units = data["units"].variable
    if not units.ndim:  # Selecting a variable left this scalar behind, so an attribute is newer.
        return stated or str(units.values)
    return units.set_dims({dim: data.sizes[dim] for dim in dims}).values.astype(str).ravel()


def periods_of(data: "DataArray", dims: list[Hashable]) -> Array | str:
    """The period of each margin, or one for all."""
    if PERIOD not in data.coords or not set(data[PERIOD].dims) <= set(dims):
        return ""
    periods = data[PERIOD].variable.fillna("").astype(str)
    if len(distinct := np.unique(periods)) == 1:
        return str(distinct[0])
    return periods.set_dims({dim: data.sizes[dim] for dim in dims}).values.ravel()


def _array(
    values: Array,
    coords: "Dataset",
    dims: list[Hashable],
    name: Hashable,
    attrs: dict[Hashable, object],
) -> "DataArray":
    import xarray

    array = xarray.DataArray(values, coords.coords, dims, attrs=dict(attrs))
    array.name = name  # Given None, the constructor would take the name of a Dask array's tasks.
    return array


def margins_of(
    data: "DataArray", case: Hashable, dims: list[Hashable], lead: "DataArray | None"
) -> Margins:
    """The margins that ``dims`` span, with their lead times as a level of their own."""
    shape = tuple(data.sizes[dim] for dim in dims)
    levels = []  # Each entry has a level's name, its distinct values and its codes.
    for dim, at in zip(dims, np.indices(shape).reshape(len(dims), prod(shape)), strict=True):
        ids = None if dim in data.coords else station_ids(data, dim)
        index = data.get_index(dim) if ids is None else pd.Index(ids.values, name=dim)
        if lead is not None and (dim == lead.name or (lead.dims == (dim,) and dim == "time")):
            continue
        for level in range(index.nlevels):
            if lead is None or index.names[level] != lead.name:
                code, values = pd.factorize(index.get_level_values(level))
                levels.append((index.names[level] or dim, values, code[at]))
    if lead is not None:
        if case in lead.dims:
            if (lead != lead.isel({case: 0}, drop=True)).any():
                raise ValueError(
                    "The lead time changes from case to case, but it must belong to the margins. "
                    "Select one lead time, or make it a dimension."
                )
            lead = lead.isel({case: 0})
        hours = lead.variable.set_dims(dict(zip(dims, shape, strict=True))).values
        code, values = pd.factorize(hours.ravel())
        levels.append(("lead_time", values, code))
    if not levels:
        return Margins.unlabelled(shape)
    positional = frozenset(
        dim for dim in dims if dim not in data.coords and station_ids(data, dim) is None
    )
    names, distinct, codes = zip(*levels, strict=True)
    margins = Margins.labelled(shape, pd.MultiIndex(distinct, codes, names=names), positional)
    return replace(margins, grid=grid_of(data, dims))


def _with_dims(X: "DataArray") -> "tuple[DataArray, Hashable]":
    """``X`` and its dimension of cases; a single member becomes a dimension too."""
    X, case = with_case_dim(X, "X")
    member = find(X, MEMBER_NAMES)
    if member is not None and X[member].ndim == 0:
        return X.expand_dims(member, -1), case
    if member in X.indexes and (marks := np.array([*map(is_marked, X.indexes[member])])).any():
        # After a frame's to_xarray, its predictors are members, and must become coordinates.
        labels = X.indexes[member][marks]
        moved = {
            name: X.sel({member: label}).variable
            for name, label in zip(mark_first(labels), labels, strict=True)
        }
        members = X.indexes[member][~marks].infer_objects()
        X = X.isel({member: ~marks}).assign_coords({member: members, **moved})
    return X, case


def describe(X: "DataArray") -> Layout:
    X, case = _with_dims(X)
    member = find(X, MEMBER_NAMES)
    if member not in X.dims:
        raise ValueError(
            f"X has the dimensions {X.dims}, but one must be 'member', 'number' or "
            "'realization'. Name it with skpostproc.io.align(X, y, member=...), or pass a "
            "deterministic forecast through skpostproc.as_ensemble."
        )
    attrs = {
        key: value for key, value in X.attrs.items() if key not in (NUMBERS, SAMPLING, READING)
    }
    coords = X.coords.to_dataset().drop_vars([c for c in X.coords if str(c).startswith(PREDICTOR)])
    container = XarrayContainer(X.dims, case, member, coords, attrs, X.name)
    margins = margins_of(X, case, container.margin_dims, lead_of(X))
    dims = container.margin_dims
    margins = replace(margins, units=units_of(X, dims), periods=periods_of(X, dims))
    issue = find(X, ISSUE_NAMES) or ("time" if "time" in X.coords else case)
    times = issue_seconds(X[issue].to_index())
    if times is None:
        return Layout(
            np.arange(X.sizes[case]) * DAY, False, margins, X.get_index(member), container
        )
    note("years-as-margins", "year" in container.margin_dims)
    if issue == "valid_time" or is_cf_valid_time(X):
        if len(set(margins.lead)) > 1:
            raise ValueError(
                "X is indexed by valid time and has several lead times, but a case is one model "
                "run. Index it by issue time, as skpostproc.io.read does."
            )
        times = times - margins.lead[0]
    return Layout(times, True, margins, X.get_index(member), container)


def members(X: "DataArray", layout: Layout) -> Array:
    """The values with the shape (n, *margins, m)."""
    container = _container(layout)
    return _with_dims(X)[0].transpose(container.case, *container.margin_dims, container.member).data


def _container(layout: Layout) -> XarrayContainer:
    assert isinstance(layout.container, XarrayContainer)
    return layout.container


def marked(X: "DataArray", layout: Layout) -> dict[str, Array]:
    """The predictors (n, d) and the station properties (1, d) among the coordinates."""
    container, found = _container(layout), {}
    margins = dict(zip(container.margin_dims, layout.margins.shape, strict=True))
    for name, coord in _with_dims(X)[0].coords.items():
        position = position_name(name) or position_name(coord.attrs.get("standard_name"))
        if str(name).startswith(PREDICTOR):
            values = coord.variable.set_dims({container.case: len(layout)} | margins).data
            found[str(name)] = (
                flatten(values[..., None], len(margins))[..., 0]
                if is_lazy(values)
                else values.reshape(len(layout), -1)
            )
        elif (position or is_marked(name)) and coord.dtype.kind in "fiub":
            dims = {dim: size for dim, size in coord.sizes.items() if dim not in margins} | margins
            values = coord.variable.set_dims(dims).values.reshape(-1, len(layout.margins))
            found[f"{STATION}{position}" if position else str(name)] = values
    return found


def with_marked(X: "DataArray", layout: Layout, new: Mapping[str, Array]) -> "DataArray":
    """``X`` with further values (n or 1, d) as coordinates."""
    container, shape = _container(layout), layout.margins.shape
    coords: dict[str, tuple[Sequence[Hashable], Array]] = {}
    for label, values in new.items():
        if label.startswith(PREDICTOR):
            coords[label] = (container.case, *container.margin_dims), values.reshape(-1, *shape)
            continue
        values, dims = values.reshape(shape), list(container.margin_dims)
        # Dimensions along which the property is constant are dropped, apart from the stations'.
        for axis in reversed(range(len(dims))):
            first = values.take([0], axis)
            constant = np.array_equal(values, first + 0 * np.nan_to_num(values), equal_nan=True)
            if constant and len(dims) > 1 and dims[axis] != "station":
                values, _ = first.squeeze(axis), dims.pop(axis)
        name = label.removeprefix(STATION)
        coords[name if position_name(name) and name not in X.dims else label] = dims, values
    return _with_dims(X)[0].assign_coords(coords)


def stack(pieces: "list[DataArray]", positions: Array, layout: Layout) -> "DataArray":
    """Concatenate results along the cases; a position of -1 gives NaN."""
    import xarray

    assert isinstance(layout.container, XarrayContainer)
    case, coords = layout.container.case, layout.container.coords
    along = {name: coord.variable for name, coord in coords.coords.items() if case in coord.dims}
    bare = [piece.drop_vars(list(along), errors="ignore") for piece in pieces]
    stacked = xarray.concat(bare, case, coords="minimal", compat="override").isel({case: positions})
    stacked = stacked.where(xarray.DataArray(positions >= 0, dims=[case]))
    return stacked.assign_coords(
        {k: v for k, v in along.items() if set(v.dims) <= set(stacked.dims)}
    )
