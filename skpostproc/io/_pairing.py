"""Pairing the forecasts with their observations, once each has been joined.

By this point the forecasts are one ensemble, and the separate observations are one frame or array.
This module decides the order of the steps and which observation takes precedence. The look-up
itself, by valid time, station and variable and with the conversion of units, is
``_layout.observations``, which the estimators use as well.
"""

import numpy as np
import pandas as pd

from .._layout import (
    describe,
    is_chunked,
    is_xarray,
    observations,
    respelled,
    unpack,
)
from .._matching import snapped, with_matching_periods
from .._support import note_impossible
from .._utils import Data, require
from ._join import values_frame
from .arrays import align
from .tables import unobserved


def with_observations(
    X: Data, separate: Data, embedded: list[Data], tolerance: str | None
) -> tuple[Data, Data]:
    """``X`` with time as its first axis, and the observation ``y`` for each run and margin.

    ``separate`` holds the observations that came in sources of their own, or is None. ``embedded``
    lists those that the sources of the forecasts held, laid out by run. The steps are:

    1. The separate observations are moved to the forecasts' valid times, within ``tolerance``.
    2. Forecasts of sums, means and extremes are brought to the periods that were observed. This may
       change the values and the lead times of ``X``.
    3. The separate observations are looked up for each run and margin.
    4. The remaining gaps are filled from each of the embedded observations in turn.

    So the first observation that exists is used, and a later one that differs is no conflict.
    Beside separate observations, those embedded in arrays are not read at all, to spare the time.
    """
    alone = len(embedded) == 1
    if separate is not None:
        separate = snapped(_select_variable(separate, X), tolerance, describe(X))
        X = with_matching_periods(X, separate)
    elif embedded:
        X = with_matching_periods(X, _reindexed(embedded[0], X, alone))
    X, y = align(X, _unobserved(X) if separate is None else separate)
    layout = describe(X)
    for part in embedded:
        values = observations(y, layout, lazy=True)
        further = observations(_reindexed(part, X, alone), layout, lazy=True)
        y = layout.wrap(np.where(np.isnan(values), further, values))
    note_impossible(observations(y, layout, lazy=True), layout)
    return X, y


def _unobserved(X: Data) -> Data:
    """Observations for ``X`` that are all missing. They are lazy if ``X`` is."""
    if not is_chunked(X):
        return unobserved(X)
    ensemble = unpack(X, borrow=True, lazy=True)
    nothing = require("dask.array", "dask").full_like(ensemble.members[..., 0], np.nan)
    return ensemble.layout.wrap(nothing)


def _reindexed(y: Data, X: Data, alone: bool) -> Data:
    """The observations embedded in one source, over the runs and margins of the joined ``X``.

    ``alone`` says that no other source has any. An array can then stay an array even if it lacks a
    dimension of ``X``.
    """
    if is_xarray(y) and is_xarray(X) and (alone or y.dims == X.dims[:-1]):
        return y.reindex({dim: X.indexes[dim] for dim in y.indexes.keys() & X.indexes.keys()})
    y, like = values_frame(y), unobserved(X)
    if y.index.equals(like.index) and y.columns.equals(like.columns):
        return y
    columns = respelled(y.columns, like.columns)
    labels = like.columns.to_frame()[list(columns.names)]
    wanted = pd.MultiIndex.from_frame(labels) if columns.nlevels > 1 else labels.iloc[:, 0]
    return (
        y.set_axis(columns, axis=1)
        .reindex(like.index, columns=wanted)
        .set_axis(like.columns, axis=1)
    )


def _select_variable(y: Data, X: Data) -> Data:
    """Of several observed variables, the one that a ``DataArray`` of forecasts is named after.

    ``y`` is returned whole if it has no such variable, or if ``X`` labels its own variables.
    """
    if not is_xarray(X) or "variable" in X.dims:
        return y
    if "variable" not in (y.dims if is_xarray(y) else getattr(y, "columns", y.index).names):
        return y
    wanted = pd.Index([X.name], name="variable")
    if is_xarray(y):
        known = respelled(y.get_index("variable"), wanted) == X.name
        return y.isel(variable=known) if known.any() else y
    known = respelled(y.columns, wanted).get_level_values("variable") == X.name
    return y.loc[:, known] if known.any() else y
