"""xarray DataArrays: dimensions are found by name, in any order."""

import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._utils import Array, Positions, flatten, is_lazy, note
from .layout import LAST_AXES, NUMBERS, Container, Layout
from .margins import Margins
from .marks import PREDICTOR, STATION, is_marked, position_name
from .times import DAY, LEAD_NAMES, issue_seconds, lead_hours

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

MEMBER_NAMES = ("member", "number", "realization", "ensemble_member", "ens", "quantile")
ISSUE_NAMES = ("forecast_reference_time", "init", "init_time", "issue_time", "reftime")
_STATION_IDS = ("station_id", "wmo_id", "site_id", "station", "site", "station_name", "name")
#: Spellings of units that are often mixed up. Other units are only compared as text.
_UNITS = {
    "K": "k kelvin degk degreek degreesk",
    "°C": "c °c degc celsius degreec degreesc degreecelsius degreescelsius",
    "°F": "f °f degf fahrenheit",
    "m": "m",
    "mm": "mm kgm-2 kg/m2",
    "m/s": "m/s ms-1",
    "km/h": "km/h kmh-1",
    "kt": "kt kn knot knots",
    "Pa": "pa",
    "hPa": "hpa mb mbar",
}


def is_xarray(data: object) -> bool:
    return hasattr(data, "dims") and hasattr(data, "coords")


def find(data: "DataArray | Dataset", names: Collection[str]) -> Hashable:
    """The dimension, or else coordinate, that has one of ``names`` as its (standard) name."""
    for name in (*data.dims, *data.coords):
        if name in names or data[name].attrs.get("standard_name") in names:
            return name
    return None


def is_station_id(array: "DataArray") -> bool:
    return array.name in _STATION_IDS or array.attrs.get("cf_role") == "timeseries_id"


def station_ids(data: "DataArray", dim: Hashable) -> "DataArray | None":
    """The coordinate that identifies the stations along ``dim``, if there is one."""
    found = [c for c in data.coords.values() if c.dims == (dim,) and is_station_id(c)]
    found.sort(key=lambda c: _STATION_IDS.index(c.name) if "cf_role" not in c.attrs else -1)
    found.sort(key=lambda c: c.name == dim and np.array_equal(c, range(c.size)))  # a mere count
    return next((ids for ids in found if ids.to_index().is_unique), None)


def lead_of(data: "DataArray") -> "DataArray | None":
    """The lead times in hours as a DataArray, if ``data`` has any."""
    issue = find(data, ISSUE_NAMES)
    valid = next((v for v in ("valid_time", "time") if v in data.coords), None)
    issue = "time" if issue is None and valid == "valid_time" else issue
    apart = None
    if valid is not None and issue != valid and issue in data.coords:
        apart = data[valid] - data[issue]
        apart = apart.copy(data=lead_hours(apart.values))
    if (name := find(data, LEAD_NAMES)) not in data.coords:
        return apart
    lead = data[name].copy(
        data=lead_hours(data[name].values, data[name].attrs.get("units", "hours"))
    )
    if apart is not None and (abs(apart - lead) > 1e-3).any():
        raise ValueError(
            f"{name!r}, in hours, is not {valid!r} less {issue!r}. Give it its units, or drop "
            "the coordinate that is wrong."
        )
    return lead


def _check_units(y: "DataArray", layout: Layout) -> None:
    given = [getattr(layout.container, "attrs", {}).get("units"), y.attrs.get("units")]
    plain = [re.sub(r"[\s_*^]", "", str(units)).lower() for units in given]
    known = [next((k for k, v in _UNITS.items() if units in v.split()), None) for units in plain]
    if all(known) and known[0] != known[1]:
        raise ValueError(
            f"X is in {given[0]} and y in {given[1]}: convert one of them, and its units attribute."
        )
    differ = all(given) and not all(known) and plain[0] != plain[1]
    note("units-may-differ", differ, map(str, given))


def with_case_dim(data: "DataArray", name: str) -> "tuple[DataArray, Hashable]":
    """``data`` and its dimension of cases; a single time becomes a dimension of length 1."""
    if hasattr(data, "data_vars"):
        raise ValueError(
            f"{name} is a Dataset, but a DataArray is needed. Select a variable, or stack them "
            "with .to_dataarray('variable')."
        )
    issue = find(data, ISSUE_NAMES)
    if issue is not None and data[issue].ndim == 0 and lead_of(data) is not None:
        return data.expand_dims(issue), issue
    candidates = [
        c for c in (issue, "time", "valid_time", "case") if c in (*data.dims, *data.coords)
    ]
    for candidate in sorted(candidates, key=lambda c: data[c].ndim != 1 or c == "valid_time"):
        if data[candidate].ndim == 1:
            return data, data[candidate].dims[0]
        if data[candidate].ndim == 0:
            return data.expand_dims(candidate), candidate
    raise ValueError(
        f"{name} has the dimensions {data.dims}, but one must be 'time', 'init' or "
        "'forecast_reference_time'. Name it with skpostproc.io.align(X, y, time=...)."
    )


@dataclass(frozen=True, eq=False)
class XarrayContainer(Container):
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


def _array(
    values: Array,
    coords: "Dataset",
    dims: list[Hashable],
    name: Hashable,
    attrs: dict[Hashable, object],
) -> "DataArray":
    import xarray

    return xarray.DataArray(values, coords.coords, dims, name, dict(attrs))


def _margins(
    data: "DataArray", case: Hashable, dims: list[Hashable], lead: "DataArray | None"
) -> Margins:
    shape = tuple(data.sizes[dim] for dim in dims)
    levels = []  # the name, distinct values and codes of each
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
    return Margins.labelled(shape, pd.MultiIndex(distinct, codes, names=names), positional)


def _with_dims(X: "DataArray") -> "tuple[DataArray, Hashable]":
    """``X`` and its dimension of cases; a single member becomes a dimension too."""
    X, case = with_case_dim(X, "X")
    member = find(X, MEMBER_NAMES)
    if member is not None and X[member].ndim == 0:
        return X.expand_dims(member, -1), case
    if member in X.indexes and (marks := np.array([*map(is_marked, X.indexes[member])])).any():
        # A data frame's predictors, after to_xarray.
        moved = {label: X.sel({member: label}).variable for label in X.indexes[member][marks]}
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
    attrs = {key: value for key, value in X.attrs.items() if key != NUMBERS}
    coords = X.coords.to_dataset().drop_vars([c for c in X.coords if str(c).startswith(PREDICTOR)])
    container = XarrayContainer(X.dims, case, member, coords, attrs, X.name)
    margins = _margins(X, case, container.margin_dims, lead_of(X))
    issue = find(X, ISSUE_NAMES) or ("time" if "time" in X.coords else case)
    times = issue_seconds(X[issue].to_index())
    if times is None:
        return Layout(
            np.arange(X.sizes[case]) * DAY, False, margins, X.get_index(member), container
        )
    if issue == "valid_time":
        if len(set(margins.lead)) > 1:
            raise ValueError(
                "X is indexed by valid time and has several lead times, but a case is one model "
                "run. Index it by issue time, as skpostproc.io.read_netcdf does."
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
    """The predictors (n, d) and the numbers of stations (1, d) among the coordinates."""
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
        for axis in reversed(range(len(dims))):  # down to the dimension of the stations
            first = values.take([0], axis)
            constant = np.array_equal(values, first + 0 * np.nan_to_num(values), equal_nan=True)
            if constant and len(dims) > 1 and dims[axis] != "station":
                values, _ = first.squeeze(axis), dims.pop(axis)
        name = label.removeprefix(STATION)
        coords[name if position_name(name) and name not in X.dims else label] = dims, values
    return _with_dims(X)[0].assign_coords(coords)


def like_observations(values: "DataArray", layout: Layout, gaps: bool) -> "DataArray":
    """A field in any units, repeated along the cases and margins that it does not vary with.

    Along the ensemble's own dimension of cases it is read by issue time, even without a lead
    time: by valid time it would show the future. With ``gaps``, what it lacks is NaN.
    """
    values = values.copy(deep=False)
    values.attrs = {}
    container = layout.container
    if not isinstance(container, XarrayContainer) or container.member in values.dims:
        return values
    if values.sizes.get("variable", 1) == 1 and "variable" in values.coords:  # its own name
        values = values.isel(variable=0, missing_dims="ignore").drop_vars("variable")
    dims, coords = (container.case, *container.margin_dims), container.coords
    if not set(values.dims) <= set(dims):
        return values
    for dim, size in zip(dims, (len(layout), *layout.margins.shape), strict=True):
        labels = coords.indexes.get(dim)
        if dim not in (*values.dims, *values.coords):
            values = values.expand_dims({dim: size if labels is None else labels})
        elif (
            gaps
            and labels is not None
            and dim in values.indexes
            and labels.isin(values.indexes[dim]).any()
        ):
            values = values.reindex({dim: labels})
    if (lead := find(coords, LEAD_NAMES)) in coords.coords and lead_of(values) is None:
        values = values.assign_coords({lead: coords[lead].variable})
    return values


def observations(
    y: "DataArray", layout: Layout
) -> tuple[Array, Margins | None, pd.Index | None, bool]:
    """The values, margins and times of ``y``, and whether these are valid times."""
    y, case = with_case_dim(y, "y")
    _check_units(y, layout)
    lead, dims = lead_of(y), [dim for dim in y.dims if dim != case]
    if lead is not None and not lead.any() and layout.margins.lead.any():
        lead, valid = None, True  # an analysis: a "forecast" with no lead time
    else:
        valid = case == "valid_time" or (lead is None and _is_valid_time(y, case, layout))
    issue = None if valid else find(y, ISSUE_NAMES)
    index = y[issue or case].to_index() if case in y.coords or issue else None
    if index is not None and not valid and issue is None and _shares_index(index, layout):
        index = None
    margins = _margins(y, case, dims, lead)
    return (
        y.transpose(case, *dims).data,
        None if margins.labels is None else margins,
        index,
        valid,
    )


def _shares_index(index: pd.Index, layout: Layout) -> bool:
    container = layout.container
    return isinstance(container, XarrayContainer) and index.equals(
        container.coords.indexes.get(index.name)
    )


def _is_valid_time(y: "DataArray", case: Hashable, layout: Layout) -> bool:
    """Whether the times of observations that carry no lead time are valid times."""
    lead, container = layout.margins.lead, layout.container
    times = issue_seconds(y.get_index(case))
    if find(y, ISSUE_NAMES) or times is None or not layout.dated or not lead.any():
        return False
    if isinstance(container, XarrayContainer):
        if container.case != case or find(container.coords, LEAD_NAMES) in container.dims:
            return True
        if _shares_index(y.get_index(case), layout):
            note(
                "times-as-issue-times",
                case == "time" and find(container.coords, ISSUE_NAMES) in (None, case),
            )
            return False
    if len(set(lead)) > 1 or np.array_equal(times, layout.times + lead[0]):
        return True
    if np.array_equal(np.sort(times), np.sort(layout.times)):
        return False
    if not np.isin(layout.times, times).any():
        return True
    raise ValueError(
        "The times of y are not those of X, and could be issue times or valid times. If they are "
        "valid times, use y.rename(time='valid_time'); otherwise y.reindex(time=X.time)."
    )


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
