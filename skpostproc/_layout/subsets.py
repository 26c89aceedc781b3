"""Parts of labelled data, in the same container."""

import numpy as np

from .._utils import Array, Data
from . import dataarrays
from .times import lead_hours


def keep_labels(data: Data, level: str, labels: Array) -> Data:
    """The margins that have one of ``labels`` on ``level``, which survives the selection."""
    if dataarrays.is_xarray(data):
        values = dataarrays.lead_of(data) if level == "lead_time" else data[level]
        return data.isel({dim: np.isin(values, labels) for dim in values.dims})
    values = data.columns.get_level_values(level)
    return data.loc[:, np.isin(lead_hours(values) if level == "lead_time" else values, labels)]


def drop_empty(X: Data, *, margins: bool) -> Data:
    """``X`` without the members, or the margins of a data frame, that are NaN throughout."""
    if dataarrays.is_xarray(X):
        member = dataarrays.find(X, dataarrays.MEMBER_NAMES)
        return X if margins or X.isnull().all() else X.dropna(member, how="all")
    levels = list(range(X.columns.nlevels))
    present = X.notna().any().groupby(level=levels[:-1] if margins else levels[-1]).transform("any")
    return X.loc[:, present.to_numpy()] if present.any() else X
