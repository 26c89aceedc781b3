"""xarray DataArrays without members: observations, and what is laid out like them."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from .._utils import Array, Data, note
from .dataarrays import XarrayContainer, margins_of, periods_of, units_of
from .dimensions import find, is_cf_valid_time, lead_of, with_case_dim
from .layout import Layout
from .margins import Margins
from .periods import PERIOD
from .roles import ISSUE_NAMES, LEAD_NAMES
from .times import issue_seconds

if TYPE_CHECKING:
    from xarray import DataArray


class Observed(NamedTuple):
    """Observations with whatever labels they have."""

    values: Data
    margins: Margins | None = None
    rows: pd.Index | None = None
    #: Whether the labels of the ``rows`` are valid times.
    valid: bool = False
    #: The units of each margin, or one string for all.
    units: Array | str = ""
    #: The period of each margin, or one string for all.
    periods: Array | str = ""


def like_observations(values: "DataArray", layout: Layout, gaps: bool) -> "DataArray":
    """A predictor or bound, repeated along the cases and margins that it does not vary with.

    Its units are dropped, as they need not be those of the forecast. Its times are taken for issue
    times even if it has no lead time, because valid times would show the future. With ``gaps``,
    labels that it lacks get NaN.
    """
    values = values.drop_vars(["units", PERIOD], errors="ignore").copy(deep=False)
    values.attrs = {}
    container = layout.container
    if not isinstance(container, XarrayContainer) or container.member in values.dims:
        return values
    # A lone label "variable" names the predictor itself, and is not matched with the margins.
    if values.sizes.get("variable", 1) == 1 and "variable" in values.coords:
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
            values = values.reindex({dim: labels.copy()})  # Older xarray would rename the index.
    if (lead := find(coords, LEAD_NAMES)) in coords.coords and lead_of(values) is None:
        values = values.assign_coords({lead: coords[lead].variable})
        # The attributes say whether "time" is the issue time, which must be so for both or neither.
        if "time" in values.coords and "time" in coords.coords:
            values["time"].attrs = dict(coords["time"].attrs)
    return values


def observations(y: "DataArray", layout: Layout) -> Observed:
    """The values of ``y`` with the times on the first axis, and its labels."""
    y, case = with_case_dim(y, "y")
    lead, dims = lead_of(y), [dim for dim in y.dims if dim != case]
    if lead is not None and not lead.any() and layout.margins.lead.any():
        lead, valid = None, True  # An analysis is stored as a forecast with the lead time 0.
    else:
        valid = case == "valid_time" or is_cf_valid_time(y)
        valid = valid or (lead is None and _is_valid_time(y, case, layout))
    issue = None if valid else find(y, ISSUE_NAMES)
    index = y[issue or case].to_index() if case in y.coords or issue else None
    if index is not None and not valid and issue is None and _shares_index(index, layout):
        index = None
    margins = margins_of(y, case, dims, lead)
    return Observed(
        y.transpose(case, *dims).data,
        None if margins.labels is None else margins,
        index,
        valid,
        units_of(y, dims),
        periods_of(y, dims),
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
