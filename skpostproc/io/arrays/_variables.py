"""Which variables of a dataset are data, and which label its times, stations and members."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING
from urllib.parse import unquote

import numpy as np
import pandas as pd

from ..._layout import (
    ISSUE_NAMES,
    LEAD_NAMES,
    MEMBER_NAMES,
    find,
    is_marked,
    is_station_id,
    position_name,
    role_of,
    station_ids,
)
from ..._matching import Extraction
from ..._utils import listing

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

#: The attributes by which CF names variables that only describe another one.
_COMPANIONS = ("bounds", "climatology", "ancillary_variables")
#: GRIB's kinds of level, which EUPPBench keeps as dimensions of length 1 in its forecasts.
_LEVELS = ("surface", "heightAboveGround", "depthBelowLandLayer")


@dataclass(frozen=True)
class ArrayRoles:
    """The arguments of ``read_arrays`` that name coordinates, or tell how to read the values."""

    issue_time: str | None = None
    valid_time: str | None = None
    lead_time: str | float | None = None
    member: str | None = None
    station: str | None = None
    #: Where two periods end at the same time, whether the longer one (the running total) is wanted.
    totals: bool | None = None
    #: If given, each field of a grid is interpolated to stations as soon as it is read.
    extraction: Extraction | None = None

    @property
    def hours(self) -> float | None:
        """The lead time, if it was given as a number and not as a name."""
        return None if isinstance(self.lead_time, str) else self.lead_time


def with_label_coords(dataset: "Dataset", roles: ArrayRoles, wanted: Sequence[str]) -> "Dataset":
    """The dataset with every variable that labels its data as a coordinate, under a known name.

    The ``wanted`` variables stay data, whatever they look like.
    """
    dataset = _with_named_roles(_with_verif_units(dataset), roles)
    marked = {name: unquote(str(name)) for name in dataset.data_vars if is_marked(name)}
    dataset = dataset.set_coords(list(marked)).rename(marked)
    ensemble = find(dataset, MEMBER_NAMES) is not None
    most = max((array.ndim for array in dataset.values()), default=0)
    dataset = dataset.set_coords(
        [
            name
            for name, array in dataset.items()
            if name == roles.station or (name not in wanted and _is_label(array, most, ensemble))
        ]
    )
    dataset = dataset.set_coords([n for n, a in dataset.items() if "grid_mapping_name" in a.attrs])
    dataset = _name_times(dataset)
    places = {n: position_name(str(n).removeprefix("station_")) for n in dataset.coords}
    dataset = dataset.rename(
        {n: p for n, p in places.items() if p and not position_name(n) and p not in dataset}
    )
    return dataset.squeeze([dim for dim in _LEVELS if dataset.sizes.get(dim) == 1], drop=True)


def _with_named_roles(dataset: "Dataset", roles: ArrayRoles) -> "Dataset":
    """The dataset with the variables that the user named as coordinates, renamed to their roles."""
    present = (*dataset.dims, *dataset.variables)
    told = {roles.issue_time: "issue_time", roles.valid_time: "valid_time", roles.member: "member"}
    told |= {roles.lead_time: "lead_time"} if isinstance(roles.lead_time, str) else {}
    if roles.issue_time not in (None, *present) and str(roles.issue_time)[:4].isdigit():
        date = pd.to_datetime(roles.issue_time, utc=True).tz_localize(None).to_datetime64()
        if (own := find(dataset, ISSUE_NAMES)) is not None:
            raise ValueError(f"An issue time was given, but the file has its own in {own!r}.")
        dataset = dataset.assign_coords(issue_time=date)
        del told[roles.issue_time]
    if unknown := [name for name in (*told, roles.station) if name not in (None, *present)]:
        raise ValueError(f"There is no {unknown[0]!r}, only {listing(dataset.variables, 20)}.")
    dataset = dataset.set_coords([name for name in told if name in dataset.data_vars])
    return dataset.rename({old: new for old, new in told.items() if old not in (None, new)})


def _with_verif_units(dataset: "Dataset") -> "Dataset":
    """A file of verif with the units that its format implies. Any other dataset is unchanged.

    Its times are Unix seconds, its lead times are hours, and one global attribute has the units of
    the forecasts and observations.
    """
    if not _is_verif(dataset):
        return dataset
    dataset = dataset.copy()
    for name, variable in dataset.variables.items():
        if name == "leadtime":
            variable.attrs.setdefault("units", "hours")
        elif name in ("obs", "fcst", "ensemble") and "units" in dataset.attrs:
            variable.attrs.setdefault("units", dataset.attrs["units"])
    if "time" in dataset.coords and dataset["time"].dtype.kind in "fiu":
        dataset["time"] = pd.to_datetime(dataset["time"].values, unit="s").as_unit("ns")
    return dataset


def _is_verif(dataset: "Dataset") -> bool:
    return str(dataset.attrs.get("Conventions")).startswith("verif")


def _is_label(array: "DataArray", most: int, ensemble: bool) -> bool:
    """Whether a variable labels the data instead of being data.

    ``most`` is the largest number of dimensions of any variable, and ``ensemble`` tells whether the
    dataset has members.
    """
    names = (array.name, str(array.attrs.get("standard_name")))
    if array.name in ("time", "valid_time") or is_station_id(array):
        return True
    if any(name in (*ISSUE_NAMES.first, *LEAD_NAMES.first) for name in names):
        return True
    # Observations may have a base time that is named like an issue time, but is none.
    if array.dtype.kind == "M":
        return ensemble or role_of(array.name) != "issue_time"
    position = position_name(str(array.name).removeprefix("station_")) or position_name(names[1])
    member = array.ndim <= 1 and names[1] == "realization"
    return array.ndim < most and bool(position or member or array.name in LEAD_NAMES)


def _name_times(dataset: "Dataset") -> "Dataset":
    """The dataset with times of other usual names renamed to ``time`` or ``valid_time``."""
    forecast = find(dataset, MEMBER_NAMES) is not None or find(dataset, LEAD_NAMES) is not None
    for name, coord in dataset.coords.items():
        if coord.dtype.kind != "M" or name in ("time", "valid_time", find(dataset, ISSUE_NAMES)):
            continue
        role = "time" if str(coord.attrs.get("standard_name")) == "time" else role_of(name)
        # A lead time in "hours since" a date has been decoded to the valid time.
        role = "valid_time" if role == "lead_time" else role
        if role == "valid_time" and "time" in dataset.variables and not forecast:
            # This only tells the exact moment at which the observation for ``time`` was made.
            continue
        if role in ("time", "valid_time") and not {role, "valid_time"} & set(dataset.variables):
            dataset = dataset.rename({name: role})
    return dataset


def numeric_variables(dataset: "Dataset") -> "dict[Hashable, DataArray]":
    """The variables that hold numbers."""
    return {name: a for name, a in dataset.items() if a.dtype.kind in "fiu" and a.ndim}


def default_variables(datasets: "list[Dataset]") -> list[Hashable]:
    """The variables of a file that are read if the user names none.

    These are the ones with members or, if none has any, those with the most dimensions. Flags and
    variables that only describe another, such as bounds, are left out.
    """
    found: dict[Hashable, DataArray] = {}
    for dataset in datasets:
        companions: set[Hashable] = {
            name
            for variable in dataset.variables.values()
            for attribute in _COMPANIONS
            for name in str((variable.encoding | variable.attrs).get(attribute, "")).split()
        }
        if _is_verif(dataset):
            companions |= set(dataset) - {
                next((n for n in ("ensemble", "fcst") if n in dataset), "obs")
            }
        found |= {
            n: a
            for n, a in numeric_variables(dataset).items()
            if n not in companions and not _is_flag(a)
        }
    most = max((array.ndim for array in found.values()), default=0)
    ensembles = [name for name, a in found.items() if find(a, MEMBER_NAMES) in a.dims]
    return ensembles or [name for name, array in found.items() if array.ndim == most]


def _is_flag(array: "DataArray") -> bool:
    flagged = str(array.attrs.get("standard_name")).endswith(("status_flag", "quality_flag"))
    return flagged or "flag_values" in array.attrs or "flag_masks" in array.attrs


def with_run(array: "DataArray", dataset: "Dataset", roles: ArrayRoles) -> "DataArray":
    """``array`` with the dataset's issue time, if that lies on a dimension which the array lacks.

    Delft-FEWS writes its files so.
    """
    issue = find(dataset, ISSUE_NAMES)
    if issue not in dataset.coords or issue in array.coords or find(array, ISSUE_NAMES):
        return array
    ensemble = find(array, MEMBER_NAMES) is not None
    if find(dataset, MEMBER_NAMES) is not None and not ensemble:
        # These are observations stored beside the forecast, and have no issue time.
        return array
    if dataset[issue].size == 1 and (ensemble or roles.valid_time is None):
        return array.assign_coords({issue: dataset[issue].variable.squeeze()})
    if ensemble:
        raise ValueError(
            f"{issue!r} has {dataset[issue].size} issue times, but {array.name!r} does not vary "
            "with it. Write a file for each run."
        )
    return array


def name_dimensions(array: "DataArray", station: str | None) -> "DataArray":
    """``array`` with its dimensions of members and stations renamed, and labelled by their ids."""
    if (member := find(array, MEMBER_NAMES)) is not None:
        array = _name_members(array, member)
    for dim in array.dims:
        named = station in (*array.dims, *array.coords) and array[station].dims == (dim,)
        if (ids := array[station] if named else station_ids(array, dim)) is not None:
            array = array.drop_vars([dim, "station"], errors="ignore")
            array = array if dim == "station" else array.rename({dim: "station"})
            return array.assign_coords(station=("station", ids.values, ids.attrs))
    return array


def _name_members(array: "DataArray", member: Hashable) -> "DataArray":
    if array[member].ndim > 1:
        raise ValueError(f"{member!r} has several dimensions: give member, the one of the members.")
    if member != "member" and "member" in array.coords:
        raise ValueError(f"Both {member!r} and 'member' stand for the members: rename one.")
    array = array.expand_dims(member) if array[member].ndim == 0 else array
    array = array.rename({member: "member"}) if member != "member" else array
    array = array.swap_dims({array["member"].dims[0]: "member"})
    if "member" not in array.coords:
        return array
    labels = pd.Index(array["member"].values)
    # Labels that are all missing or all equal were never written.
    if labels.isna().all() or (len(labels) > 1 and labels.nunique() == 1):
        return array.assign_coords(member=np.arange(len(labels)))
    if labels.hasnans:
        raise ValueError(f"Some labels of {member!r} are missing: label all members, or none.")
    return array
