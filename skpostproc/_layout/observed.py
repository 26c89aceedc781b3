"""Observations, lined up with the cases and margins of a forecast."""

from typing import cast

import numpy as np
import pandas as pd

from .._utils import Array, Data, TooFewObservations, collect, flatten, is_lazy, listing, note
from . import dataarrays, fields, frames
from .dimensions import is_xarray
from .fields import Observed
from .layout import UNITS, Layout
from .periods import PERIOD
from .times import issue_seconds, time_index
from .units import at_columns, converted
from .valid_times import at_valid_times, columns_of
from .values import as_floats, refuse_infinite


def observations(
    y: Data,
    layout: Layout,
    *,
    infinite: bool = False,
    lazy: bool = False,
    name: str = "y",
    complete: bool = False,
) -> Array:
    """A fresh (n, d) float64 array of ``y``, in the units of the forecast.

    A margin that ``y`` lacks is unobserved, or an error if it must be ``complete``. With ``lazy``,
    a chunked ``y`` whose cases need no lining up stays a Dask array.
    """
    given = take_apart(y, layout)
    if lazy and is_lazy(given.values) and _in_order(given, layout):
        values, columns = _lazily(given, layout)
    elif lazy and is_lazy(given.values) and (times := valid_seconds(given, layout)) is not None:
        found, columns = at_valid_times(given, times, layout)
        values = cast(Data, found).map_blocks(_finite, dtype=float)
    else:
        given = given._replace(values=as_floats(given.values, name))
        if not infinite:
            refuse_infinite(given.values, name, fills=True)
        if (times := valid_seconds(given, layout)) is None:
            values, columns = _at_issue_times(given, layout, series=hasattr(y, "attrs"))
        else:
            values, columns = at_valid_times(given, times, layout)
    if (absent := columns < 0).any():
        names = layout.margins.names(absent)
        if complete:
            raise ValueError(
                f"{name} lacks margins that X has: {listing(names)}. Add them, with NaN where "
                "there is no value."
            )
        note("margins-unobserved", len(names), names)
        values = np.where(absent, np.nan, values)
    return converted(values, at_columns(given.units, columns), layout.units)


def states_units(y: Data, layout: Layout) -> bool:
    """Whether both the forecasts and the observations say what their units are."""
    with collect():  # Any warnings are given when the observations are read.
        given = take_apart(y, layout).units
    return all(np.all(np.asarray(units) != "") for units in (given, layout.units))


def take_apart(y: Data, layout: Layout) -> Observed:
    """The values of ``y``, with whatever labels, units and periods its container has."""
    if y is None:
        raise ValueError("This requires y to be passed, but the target y is None.")
    if is_xarray(y := frames.indexed(y)):
        return fields.observations(y, layout)
    if isinstance(y, pd.DataFrame | pd.Series):
        valid = y.index.name == "valid_time" and frames.index_name(layout) != "valid_time"
        margins, given = frames.observed_margins(y, layout), Observed(y, None, y.index, valid)
        if margins is not None:
            given = given._replace(margins=margins, units=margins.units, periods=margins.periods)
        units, periods = y.attrs.get(UNITS), y.attrs.get(PERIOD)
        given = given._replace(units=units) if isinstance(units, str) else given
        return given._replace(periods=periods) if isinstance(periods, str) else given
    return Observed(y)


def valid_seconds(given: Observed, layout: Layout) -> Array | None:
    """The valid times of the rows in seconds; None unless they are to be matched by those."""
    by_valid_time = given.valid and given.rows is not None and layout.dated
    return issue_seconds(given.rows) if by_valid_time else None


def _at_issue_times(given: Observed, layout: Layout, series: bool) -> tuple[Array, Array]:
    """The values (n, d), and the column of ``y`` that each margin took; -1 where there is none."""
    values = given.values if given.rows is None else given.values[_rows(given.rows, layout)]
    n, d = len(layout), len(layout.margins)
    columns, single = np.arange(d), series and d == 1 and values.shape == (n,)
    if given.margins is not None and len(values) == n:
        columns = columns_of(given.margins, layout.margins)
        values = values.reshape(n, -1)[:, columns]
    elif values.shape != (n, *layout.margins.shape) and not single:
        raise ValueError(
            f"y has shape {values.shape}, but X needs {(n, *layout.margins.shape)}: one "
            "observation for each case and margin. The members belong on the last axis of X. If a "
            "scikit-learn transformer has flattened X, wrap it in a PredictorTransformer."
        )
    return values.astype(float, order="C").reshape(n, d), columns


def _in_order(given: Observed, layout: Layout) -> bool:
    """Whether the rows are the cases already, and the columns can be matched to the margins."""
    if given.valid or len(given.values) != len(layout):
        return False
    rows = given.rows is None or isinstance(_rows(given.rows, layout), slice)
    return rows and (given.margins is not None or given.values.shape[1:] == layout.margins.shape)


def _lazily(given: Observed, layout: Layout) -> tuple[Array, Array]:
    values = flatten(given.values[..., None], given.values.ndim - 1)[..., 0]
    columns = own = np.arange(values.shape[1])
    if given.margins is not None:
        columns = columns_of(given.margins, layout.margins)
    if not np.array_equal(columns, own):
        values = values[:, columns]
    return values.map_blocks(_finite, dtype=float), columns


def _finite(values: Array) -> Array:
    refuse_infinite(values, "y", fills=True)
    return values


def match_rows(y: Data, layout: Layout) -> Data:
    """``y`` with a row for each case of ``layout``.

    Plain columns are left as they are, because an estimator of another library may have its own.
    """
    if y is None:
        return None
    pandas = isinstance(y := frames.indexed(y), pd.DataFrame | pd.Series)
    labelled = is_xarray(y) or (pandas and y.index.name == "valid_time")
    if labelled or isinstance(layout.container, dataarrays.XarrayContainer):
        return layout.wrap(observations(y, layout, lazy=True))
    y = y.iloc[_rows(y.index, layout)] if pandas else np.asanyarray(y)
    if y.shape[:1] != (len(layout),):
        raise ValueError(f"y has shape {y.shape}, but X has {len(layout)} cases.")
    return y


def _rows(index: pd.Index, layout: Layout, name: str = "y") -> Array | slice:
    """The position in ``index`` of each case; all rows as they are, unless both have labels."""
    times = issue_seconds(index)
    if layout.dated and times is not None:
        wanted, found = layout.case_index(), time_index(times)
    elif isinstance(layout.container, frames.FrameContainer) and not layout.dated and times is None:
        wanted, found = layout.container.index, index
    else:
        return slice(None)
    if np.array_equal(wanted, found):
        return slice(None)
    only_x, only_y = wanted.difference(found), found.difference(wanted)
    if len(only_x) or len(only_y) or found.has_duplicates:
        raise ValueError(
            f"The times of X and {name} do not match: X has {len(wanted)} cases and {name} has "
            f"{len(found)}; only in X: {listing(only_x, 3) or 'none'}; only in {name}: "
            f"{listing(only_y, 3) or 'none'}. Give it the issue times of X, with NaN for missing "
            "observations, or name its times 'valid_time' if that is what they are."
        )
    return found.get_indexer(wanted)


def as_weights(sample_weight: Data, layout: Layout) -> Array | None:
    """One non-negative weight for each case, matched by time if both have times."""
    if sample_weight is None:
        return None
    weights = as_floats(sample_weight, "sample_weight").astype(float)
    if weights.shape != (n_cases := len(layout),):
        raise ValueError(
            f"sample_weight has shape {weights.shape}, but one weight a case is needed: "
            f"({n_cases},)."
        )
    if not np.isfinite(weights).all() or (weights < 0).any():
        raise ValueError("sample_weight must be finite and not negative.")
    if not weights.any():
        raise TooFewObservations("sample_weight is all zero: at least one weight must be non-zero.")
    index = sample_weight.to_series() if is_xarray(sample_weight) else sample_weight
    return (
        weights[_rows(index.index, layout, "sample_weight")]
        if isinstance(index, pd.Series)
        else weights
    )
