"""CF's ragged arrays of time series, as arrays by time and station (CF 1.8, section 9.3)."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from xarray import Dataset


def unragged(dataset: "Dataset") -> "Dataset":
    """A ragged dataset with its samples laid out by time and station. Any other is unchanged."""
    marks = "instance_dimension", "sample_dimension"
    name = next((n for n, v in dataset.variables.items() if v.attrs.keys() & marks), None)
    if name is None:
        return dataset
    link = dataset[name]
    # ``owner`` is the station of each sample. An indexed array lists it, and a contiguous array
    # gives the number of samples of each station.
    if "instance_dimension" in link.attrs:
        stations, samples, owner = link.attrs["instance_dimension"], link.dims[0], link.values
    else:
        stations, samples = link.dims[0], link.attrs["sample_dimension"]
        owner = np.arange(link.size).repeat(link.values.astype(int))
    own = {n: v for n, v in dataset.variables.items() if samples in v.dims and n != name}
    times = [n for n, v in own.items() if v.dtype.kind == "M" and v.ndim == 1]
    if len(times) != 1 or stations not in dataset.dims or len(owner) > dataset.sizes[samples]:
        raise ValueError(
            "This ragged array is not one of time series at stations. Save it with a dimension for "
            "the stations, or as a table."
        )
    stamps = own[times[0]].values[: len(owner)]
    used = np.flatnonzero(~pd.isna(owner) & ~pd.isna(stamps))
    moment, distinct = pd.factorize(stamps[used], sort=True)
    # The sample for each time and station, or -1 where there is none.
    sample = np.full((len(distinct), dataset.sizes[stations]), -1)
    sample[moment, owner[used].astype(int)] = used
    if (sample >= 0).sum() < len(used):
        raise ValueError(
            "A station of this ragged array has the same time twice: keep one of each."
        )
    at = type(link.variable.to_base_variable())((times[0], stations), sample)
    values = {n: v.isel({samples: at}) for n, v in own.items() if n not in (times[0], samples)}
    values = {n: v.where(at >= 0) if v.dtype.kind in "fiu" else v for n, v in values.items()}
    for label, variable in values.items():
        variable.attrs = own[label].attrs
    rest = dataset.drop_vars([name, *own])
    return rest.assign_coords({times[0]: (times[0], distinct, own[times[0]].attrs)}).assign(values)
