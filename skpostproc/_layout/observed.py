"""Observations, lined up with the cases and margins of a forecast."""

from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from .._utils import Array, Data, TooFewObservations, collect, flatten, is_lazy, listing, note
from . import dataarrays, fields, frames
from .dimensions import is_xarray
from .fields import Observed
from .layout import Layout
from .margins import Margins
from .spellings import respelled
from .times import DAY, HOUR, issue_seconds, time_index
from .units import at_columns, converted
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
    elif lazy and is_lazy(given.values) and (times := _valid_times(given, layout)) is not None:
        found, columns = at_valid_times(given.values, given.margins, times, layout)
        values = cast(Data, found).map_blocks(_finite, dtype=float)
    else:
        given = given._replace(values=as_floats(given.values, name))
        if not infinite:
            refuse_infinite(given.values, name, fills=True)
        if (times := _valid_times(given, layout)) is None:
            values, columns = _at_issue_times(given, layout, series=hasattr(y, "attrs"))
        else:
            values, columns = at_valid_times(given.values, given.margins, times, layout)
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
    with collect():  # Reading the observations says the same.
        given = take_apart(y, layout).units
    return all(np.all(np.asarray(units) != "") for units in (given, layout.units))


def take_apart(y: Data, layout: Layout) -> Observed:
    if y is None:
        raise ValueError("This requires y to be passed, but the target y is None.")
    if is_xarray(y := frames.indexed(y)):
        return fields.observations(y, layout)
    if isinstance(y, pd.DataFrame | pd.Series):
        valid = y.index.name == "valid_time" and frames.index_name(layout) != "valid_time"
        margins, units = frames.observed_margins(y, layout), y.attrs.get(frames.UNITS)
        given = Observed(y, margins, y.index, valid)
        if isinstance(units, str):
            return given._replace(units=units)
        return given if margins is None else given._replace(units=margins.units)
    return Observed(y)


def _valid_times(given: Observed, layout: Layout) -> Array | None:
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
            "observation for each case and margin. The members belong on the last axis of X."
        )
    return values.astype(float, order="C").reshape(n, d), columns


def _in_order(given: Observed, layout: Layout) -> bool:
    """Whether the rows are the cases, and the columns are labelled or are the margins."""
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
    """``y`` with a row for each case; what is not laid out as observations keeps its columns."""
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
    """The row of each case, if both sides have row labels."""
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


def columns_of(observed: Margins, wanted: Margins) -> Array:
    if observed.labels is not None:
        observed = replace(observed, labels=respelled(observed.labels, wanted.labels))
    return observed.locate(wanted, "X", "y")


def at_valid_times(
    values: Array, margins: Margins | None, times: Array, layout: Layout, quiet: bool = False
) -> tuple[Array, Array]:
    wanted, index = layout.margins, pd.Index(times)
    if index.has_duplicates:
        twice = times[index.duplicated()].astype("datetime64[s]")
        raise ValueError(f"y has the same valid time twice: {listing(twice, 3)}. Keep one of each.")
    margins = margins or Margins.unlabelled(values.shape[1:])
    columns = np.zeros(len(wanted), dtype=int)
    if (
        wanted.labels is None
        or wanted.level("lead_time") is None
        or margins.level("lead_time") is not None
    ):
        columns = columns_of(margins, wanted)
    elif wanted.labels.nlevels > 1:  # every lead time looks up the same column
        places = pd.MultiIndex.from_frame(wanted.labels.to_frame().drop(columns="lead_time"))
        if margins.labels is not None or len(places.unique()) > 1 or len(margins) > 1:
            columns = columns_of(margins, replace(wanted, labels=places))
    elif len(margins) > 1:
        raise ValueError(f"y has {len(margins)} places or variables, but X has only one.")
    leads, seconds = pd.factorize(wanted.lead)
    valid = layout.times[:, None] + seconds
    rows = index.get_indexer(valid.ravel()).reshape(valid.shape)
    if (rows < 0).all():
        first, last = times.min().astype("datetime64[s]"), times.max().astype("datetime64[s]")
        raise ValueError(
            f"No forecast is valid at a time of y, which runs from {first} to {last}. "
            f"{_hint(valid, times)}"
        )
    lacking = (rows < 0).sum(0) @ np.bincount(leads, columns >= 0)
    note("valid-time-unobserved", 0 if quiet else lacking)
    if is_lazy(values):
        flat = flatten(values[..., None], values.ndim - 1)[..., 0]
        by_lead = [flat[own.clip(0)] + np.where(own < 0, np.nan, 0)[:, None] for own in rows.T]
        found, at = np.concatenate(by_lead, axis=1), leads * flat.shape[1] + columns.clip(0)
        return found if np.array_equal(at, np.arange(found.shape[1])) else found[:, at], columns
    found = values.reshape(len(values), -1)[rows[:, leads], columns].astype(float, copy=False)
    found[(rows < 0)[:, leads]] = np.nan
    return found, columns


def _hint(valid: Array, observed: Array) -> str:
    """Daily means are stamped at midnight by some and at noon by others."""
    ours, theirs = np.unique(valid % DAY), np.unique(observed % DAY)
    if len(ours) == len(theirs) == 1 and ours != theirs:
        return (
            f"The forecasts are valid at {ours[0] / HOUR:g} h and y is stamped at "
            f"{theirs[0] / HOUR:g} h. Check the lead times and the time zone; if both stand for "
            f"the same day, add {(ours[0] - theirs[0]) / HOUR:g} hours to the times of y."
        )
    return "Check the lead times and the time zone."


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
