"""Making a dataset valid CF 1.8 before it is written: attributes, times, bounds and types."""

import re
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._layout import HOUR, PERIOD, READING, is_marked, parsed, position_name, udunits
from ..._utils import __version__

if TYPE_CHECKING:
    from xarray import Dataset

#: The attribute ``source`` of our files begins with this. Only such files are overwritten.
SOURCE = "skpostproc"
CF_ATTRS = {
    "time": {"standard_name": "forecast_reference_time"},
    "valid_time": {"standard_name": "time"},
    "lead_time": {"standard_name": "forecast_period", "units": "hours"},
    "member": {"standard_name": "realization"},
}
_POSITIONS = {
    "latitude": {"standard_name": "latitude", "units": "degrees_north"},
    "longitude": {"standard_name": "longitude", "units": "degrees_east"},
    "altitude": {"standard_name": "surface_altitude", "units": "m"},
}
_TIME = {"units": "seconds since 1970-01-01", "calendar": "standard", "dtype": "float64"}


def as_cf(dataset: "Dataset", method: str = "") -> "Dataset":
    """A copy of ``dataset`` with CF's metadata. ``method`` describes what made the forecasts."""
    dataset = _with_periods(_with_valid_times(dataset.copy()))
    mappings = [name for name, c in dataset.coords.items() if "grid_mapping_name" in c.attrs]
    dataset = dataset.reset_coords(mappings)
    for name in list(dataset.coords):
        dataset = _with_cell_bounds(dataset, name)
    bounds = {variable.attrs.get("bounds") for variable in dataset.variables.values()}
    for name, variable in dataset.variables.items():
        variable.attrs = _attributes(name, variable.attrs, plain=name in (*bounds, *mappings))
        if mappings and name in dataset.data_vars and name not in (*bounds, *mappings):
            variable.attrs["grid_mapping"] = mappings[0]
    made = f"{SOURCE} {__version__}"
    attrs = {"Conventions": "CF-1.8", "title": "Ensemble forecasts and their products"}
    attrs |= {"source": f"{made}, {method}" if method else made, "history": f"written by {made}"}
    if "station" in dataset.indexes:
        dataset["station"].attrs["cf_role"] = "timeseries_id"
        attrs |= {"featureType": "timeSeries"} if _POSITIONS.keys() & dataset.coords else {}
    return dataset.assign_attrs(attrs)


def encoding_of(dataset: "Dataset", kind: str) -> dict[str, dict[str, Any]]:
    """The encoding of each variable, for xarray to write it in the format ``kind``.

    CF 1.8 has no 64-bit integers, and allows no missing values in coordinates and bounds.
    """
    bounds = {variable.attrs.get("bounds") for variable in dataset.variables.values()}
    encoding = {}
    for name, variable in dataset.variables.items():
        own: dict[str, Any] = dict(_TIME) if variable.dtype.kind == "M" else {}
        if variable.dtype.kind in "iu" and variable.dtype not in (np.int8, np.int16, np.int32):
            own["dtype"] = "int32" if np.abs(variable.values).max(initial=0) < 2**31 else "float64"
        # CF's coordinate variables must be numeric, so names are written as arrays of characters.
        if (
            kind == "NetCDF"
            and name in dataset.indexes
            and dataset.indexes[name].inferred_type == "string"
        ):
            own["dtype"] = "S1"
        if name in (*dataset.indexes, *bounds) or "bounds" in variable.attrs:
            own["_FillValue"] = None
        encoding[str(name)] = own
    return encoding


def _attributes(name: Hashable, given: dict[Any, Any], plain: bool) -> dict[Any, Any]:
    """A variable's attributes, with units that UDUNITS knows and without our internal ones.

    A long name and the attributes of a position are added, unless the variable is ``plain``, as
    bounds and grid mappings are.
    """
    dropped = (READING, "grid_mapping", "coordinates")
    attrs = {k: v for k, v in given.items() if k not in dropped and v is not None}
    if attrs.get("standard_name") == "unknown":
        del attrs["standard_name"]
    if "units" in attrs and (units := udunits(str(attrs.pop("units")))):
        attrs["units"] = units
    if plain:
        return attrs
    attrs = {"units": "1"} | attrs if attrs.get("standard_name") == "realization" else attrs
    attrs = _POSITIONS.get(str(position_name(name)), {}) | attrs
    words = re.sub(r"^\w+:", "", str(name)) if is_marked(name) else str(name)
    return {"long_name": words.replace("_", " ")} | attrs


def _with_valid_times(dataset: "Dataset") -> "Dataset":
    """``dataset`` with a coordinate ``valid_time``, if it has issue times and leads in hours."""
    if "valid_time" in dataset.coords or not {"time", "lead_time"} <= set(dataset.coords):
        return dataset
    time, lead = dataset["time"], dataset["lead_time"]
    is_run = time.attrs.get("standard_name") == CF_ATTRS["time"]["standard_name"]
    if not is_run or time.dtype.kind != "M" or lead.attrs.get("units") != "hours":
        return dataset
    valid = time.variable + (lead.variable * HOUR).round().astype("timedelta64[s]")
    return dataset.assign_coords(valid_time=(valid.dims, valid.values, CF_ATTRS["valid_time"]))


def _with_periods(dataset: "Dataset") -> "Dataset":
    """``dataset`` with its periods expressed as CF's cell methods and bounds.

    The periods arrive as coordinates of text, such as ``"6h sum"``. A variable with one statistic
    gets it as its cell method. Bounds belong to the shared axis of time, so they replace the text
    only if all variables have periods of the same lengths. Otherwise the text stays.
    """
    texts = [name for name in dataset.coords if str(name).endswith(PERIOD)]
    lengths = {}
    for name in texts if "lead_time" in dataset.coords else ():
        coord, lead = dataset[name].variable, dataset["lead_time"].variable
        if set(coord.dims) - set(lead.dims) and coord.size > lead.size:
            return dataset
        own = coord.squeeze().set_dims(dict(lead.sizes)) if lead.size > 1 else coord
        statistics, seconds = parsed(np.ravel(own).astype(str), lead.size)
        owner = str(name).removesuffix(PERIOD).rstrip("_")
        if len(statistic := set(statistics) - {""}) == 1:
            lengths[name] = seconds.reshape(lead.shape)
            for label, array in dataset.items():
                if label == owner or not (owner or is_marked(label)):
                    array.attrs["cell_methods"] = f"lead_time: {next(iter(statistic))}"
    if len({own.tobytes() for own in lengths.values()}) != 1:
        return dataset
    length = (
        dataset["lead_time"].variable.to_base_variable().copy(data=next(iter(lengths.values())))
    )
    spans = {"lead_time": length / HOUR, "valid_time": length.astype("timedelta64[s]")}
    # CF allows two bounds for each value only on a coordinate with at most one dimension.
    for name in (name for name in spans if name in dataset.coords and dataset[name].ndim < 2):
        end = dataset[name].variable.to_base_variable()
        ends = np.stack([(end - spans[name]).transpose(*end.dims).values, end.values], -1)
        dataset[f"{name}_bounds"] = (*end.dims, "bounds"), ends
        dataset[name].attrs["bounds"] = f"{name}_bounds"
    for array in dataset.values():
        if "lead_time" in array.dims and "bounds" not in array.dims and not is_marked(array.name):
            array.attrs.setdefault("cell_methods", "lead_time: point")
    return dataset.drop_vars(list(lengths))


def _with_cell_bounds(dataset: "Dataset", name: Hashable) -> "Dataset":
    """``dataset`` with the bounds that the coordinate ``name`` refers to, or without the reference.

    A ``DataArray`` keeps the attribute ``bounds`` but cannot carry the bounds themselves. Those of
    a horizontal axis are rebuilt halfway between its points.
    """
    coord = dataset[name]
    if (label := coord.attrs.get("bounds")) is None or label in dataset.variables:
        return dataset
    is_axis = coord.attrs.get("axis") in ("X", "Y") or position_name(name)
    if not is_axis or coord.dims != (name,) or coord.size < 2:
        del coord.attrs["bounds"]
        return dataset
    padded = np.pad(coord.values, 1, "reflect", reflect_type="odd")
    edges = (padded[:-1] + padded[1:]) / 2
    return dataset.assign({label: ((name, "bounds"), np.c_[edges[:-1], edges[1:]])})
