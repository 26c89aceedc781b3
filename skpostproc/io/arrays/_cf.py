"""What a dataset needs to be valid CF 1.8: attributes, valid times, bounds and plain types."""

import re
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._layout import HOUR, PERIOD, READING, is_marked, parsed, position_name, udunits
from ..._utils import __version__

if TYPE_CHECKING:
    from xarray import Dataset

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
    """``method`` says what made the forecasts."""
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
    """CF 1.8 has no 64-bit integers, and allows coordinates and bounds no missing values."""
    bounds = {variable.attrs.get("bounds") for variable in dataset.variables.values()}
    encoding = {}
    for name, variable in dataset.variables.items():
        own: dict[str, Any] = dict(_TIME) if variable.dtype.kind == "M" else {}
        if variable.dtype.kind in "iu" and variable.dtype not in (np.int8, np.int16, np.int32):
            own["dtype"] = "int32" if np.abs(variable.values).max(initial=0) < 2**31 else "float64"
        # A coordinate variable must hold numbers. Labels are arrays of characters instead.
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
    dropped = (READING, "grid_mapping", "coordinates")
    attrs = {k: v for k, v in given.items() if k not in dropped and v is not None}
    if attrs.get("standard_name") == "unknown":
        del attrs["standard_name"]
    if "units" in attrs and not (units := udunits(str(attrs.pop("units")))):
        return _attributes(name, attrs, plain)
    attrs |= {"units": units} if "units" in given else {}
    if plain:
        return attrs
    attrs = {"units": "1"} | attrs if attrs.get("standard_name") == "realization" else attrs
    attrs = _POSITIONS.get(str(position_name(name)), {}) | attrs
    words = re.sub(r"^\w+:", "", str(name)) if is_marked(name) else str(name)
    return {"long_name": words.replace("_", " ")} | attrs


def _with_valid_times(dataset: "Dataset") -> "Dataset":
    if "valid_time" in dataset.coords or not {"time", "lead_time"} <= set(dataset.coords):
        return dataset
    time, lead = dataset["time"], dataset["lead_time"]
    is_run = time.attrs.get("standard_name") == CF_ATTRS["time"]["standard_name"]
    if not is_run or time.dtype.kind != "M" or lead.attrs.get("units") != "hours":
        return dataset
    valid = time.variable + (lead.variable * HOUR).round().astype("timedelta64[s]")
    return dataset.assign_coords(valid_time=(valid.dims, valid.values, CF_ATTRS["valid_time"]))


def _with_periods(dataset: "Dataset") -> "Dataset":
    """Cell methods for each variable's periods, and bounds if they all have the same.

    A variable has them in a coordinate of text, which stays if CF cannot say as much.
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
    # CF has two bounds only for a coordinate with one dimension.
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
    """A DataArray cannot carry the bounds that its axes name. They lie between the points."""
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
