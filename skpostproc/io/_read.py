"""``io.read``, which reads each kind of input and pairs them. ``io/__init__.py`` has the steps."""

from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from .._layout import (
    UNITS,
    describe,
    folded,
    is_chunked,
    is_xarray,
    respelled,
    with_predictors,
)
from .._matching import NO_POSITIONS, Extraction, is_grid, snapped
from .._support import Kind, kind_of
from .._utils import Data, listing, note, summary
from ._join import values_frame, with_variable
from ._names import role_of
from ._pairing import with_observations
from ._read_forecasts import ForecastOptions, forecasts_in
from ._read_grids import extraction_for
from ._read_sources import chunks_beside, observations_in, predictors_in, stations_in
from .arrays import Chunks
from .tables import OPTIONS

#: Every keyword that ``**roles`` accepts: the names of columns, and the options for reading.
ROLE_NAMES: tuple[str, ...] = (*OPTIONS, "encoding", "sheet", "obs_timezone", "target")
ROLE_NAMES += ("accumulated", "obs_period", "tolerance")
ROLE_NAMES += ("interpolation", "orography", "lapse_rate", "land_mask")


def read(
    forecasts: Data,
    observations: Data = None,
    *,
    stations: Data = None,
    predictors: Data = None,
    chunks: Chunks = None,
    **roles: Any,
) -> tuple[Data, Data]:
    """Read an ensemble and its observations from files or frames of any supported format.

    Each source is a path, a folder, a glob pattern, a data frame (pandas, polars or Arrow), a
    ``DataArray`` or ``Dataset``, or a list of those. Formats are recognised by their content, and
    may be mixed.

    Parameters
    ----------
    forecasts : source or dict of sources
        A dict names several weather models, as a column or dimension ``model`` does. Their members
        are then labelled like ``ecmwf/m1``.
    observations : source, optional
        They are joined by valid time, station and variable, and converted to the forecasts' units
        where both state units. They take precedence over observations in the forecasts' own files.
    stations : source, optional
        A table with a row for each station: its id, ``latitude``, ``longitude``, ``altitude`` and
        any other numbers.
    predictors : source or dict of sources, optional
        Further forecasts, as columns or variables. A dict gives them their names.
    chunks : int, "auto", dict or None, default=None
        Keep arrays lazy, as in :func:`read_netcdf`. Tables are loaded, and so are arrays that must
        be joined with a table.
    **roles
        The arguments of :func:`read_table` and :func:`read_netcdf`. ``station``, ``valid_time``
        and ``variable`` also apply to observations and predictors that have a column of that name.
        ``obs_timezone`` replaces ``timezone`` in the tables of ``observations``. ``target`` names
        the observed variable where it is not the one that is forecast, as ``"power"`` beside wind
        speeds: ``X`` then takes that name, and no units are converted.

        ``accumulated`` marks running totals in files that do not say so: True, some variables'
        names, or the span after which they restart. Totals become the amounts of the observations'
        period, which ``obs_period`` may state, as in ``"6h"``. ``tolerance``, such as ``"10min"``,
        joins the nearest observation within that span.

        A grid is interpolated to ``stations``, if given, as by
        :func:`~skpostproc.extract_stations`, whose ``method`` is called ``interpolation`` here.
        ``orography`` and ``land_mask`` may be files.

    Returns
    -------
    X : DataFrame or DataArray of shape (n_cases, *margins, n_members)
        A ``DataArray`` if the forecasts are arrays alone. It carries the stations and predictors.
    y : DataFrame or DataArray of shape (n_cases, *margins)
        NaN where there is no observation; all NaN without any.

    See Also
    --------
    read_observations : Observations without forecasts.

    Examples
    --------
    >>> import pandas as pd
    >>> from skpostproc.io import read
    >>> runs = {"init": ["2024-01-01"], "lead": 24, "station": "06260", "m1": 2.5, "m2": 3.5}
    >>> seen = {"time": ["2024-01-02"], "station": "06260", "temperature": 3.1}
    >>> X, y = read(pd.DataFrame(runs), pd.DataFrame(seen))
    >>> float(y.loc["2024-01-01", ("06260", 24)])
    3.1
    """
    expected = observations is None
    return read_parts(forecasts, observations, stations, predictors, roles, expected, chunks)


def read_parts(
    forecasts: Data,
    observations: Data,
    stations: Data,
    predictors: Data,
    roles: dict[str, Any],
    obs_expected: bool,
    chunks: Chunks,
    extraction: Extraction | None = None,
    trained_members: Sequence[str] = (),
) -> tuple[Data, Data]:
    """:func:`read`, with the further arguments that the commands need.

    ``obs_expected`` says whether the tables of forecasts should have a column of observations. If
    they should but none is recognised, columns of unknown meaning are not taken for members. A
    saved model supplies the ``extraction`` that brings a grid to its stations, and the labels of
    the ``trained_members``.
    """
    _check_roles(roles)
    with summary():
        # The observations and stations come first, because their positions tell where a grid of
        # forecasts is to be interpolated, and a grid is interpolated field by field as it is read.
        observed = None
        if observations is not None:
            observed = observations_in(observations, roles, chunks, keep_runs=True)
        table = None if stations is None else stations_in(stations, roles)
        places = table if table is not None or observed is None else observed.positions
        if places is not None:
            extraction = extraction_for(places, roles, extraction)
        if extraction is not None and observed is not None and is_grid(observed.y):
            observed = observed._replace(y=extraction.finished(extraction.applied(observed.y)))

        roles = roles | {"extraction": extraction, "trained_members": trained_members}
        observed_names = set[str]() if obs_expected else None
        if observed is not None:
            observed_names = observed.names
        options = ForecastOptions(roles, observed is not None, obs_expected, chunks, observed_names)
        X, embedded = forecasts_in(forecasts, options)
        if (target := roles.get("target")) is not None:
            note("target-without-curve", kind_of(target) is not Kind.POWER, [target])
            X = _as_target(X, target)
            embedded = [_as_target(y, target, observed=True) for y in embedded]

        separate, chunks = None, chunks_beside(X, chunks)
        if observed is not None:
            separate = observed.y
            if is_grid(X) and "station" in _levels(separate):
                raise ValueError(NO_POSITIONS)
            # If the forecasts have turned out to be lazy, observations that were small enough to
            # be loaded are opened again, so that y is lazy as well.
            loaded = is_xarray(separate) and not is_chunked(separate)
            if chunks == "auto" and loaded and table is None:
                separate = observations_in(observations, roles, chunks, keep_runs=True).y
            if roles.get("obs") is None and target is None:
                _note_other_name(observed.y, X)
        X, y = with_observations(X, separate, embedded, roles.get("tolerance"))

        if table is not None or predictors is not None:
            if table is not None:
                table = table.set_axis(respelled(table.index, describe(X).margins.labels))
            named = {} if predictors is None else predictors_in(predictors, roles, chunks)
            named = {name: _predictor_for(values, X) for name, values in named.items()}
            X = with_predictors(X, named, stations=table)
    return X, y


def read_observations(source: Data, *, chunks: Chunks = None, **roles: Any) -> Data:
    """Read observations by valid time, for any runs that they may verify.

    Parameters
    ----------
    source : path, folder, pattern, frame, DataArray, Dataset or a list of those
        A table has a time, and perhaps a station. Its values are in one column, or in a column
        for each variable or station. Rows may repeat each other, but not contradict each other.
    chunks, **roles
        As for :func:`read`.

    Returns
    -------
    DataFrame or DataArray of shape (n_times, *places)
        Indexed by ``valid_time``; a frame's columns are the station and, if there is one, the
        variable. Estimators and scores take it as ``y``.
    """
    _check_roles(roles)
    with summary():
        return snapped(observations_in(source, roles, chunks).y, roles.get("tolerance"))


def _check_roles(roles: dict[str, Any]) -> None:
    if unknown := [name for name in roles if name not in ROLE_NAMES]:
        raise TypeError(f"There is no role {unknown[0]!r}: choose from {listing(ROLE_NAMES, 40)}.")


def _levels(y: Data) -> Sequence[Hashable]:
    """The dimensions of an array, or the levels of a frame's columns."""
    return list(y.dims if is_xarray(y) else values_frame(y).columns.names)


def _as_target(data: Data, target: str, observed: bool = False) -> Data:
    """The forecasts of one variable, or their ``observed`` values, renamed to ``target``.

    The forecasts lose their units, so that observations of power are not converted to m/s.
    """
    data, units = data.copy(deep=False), data.attrs.get(UNITS)
    labels = data.indexes if is_xarray(data) else data.columns.to_frame()
    variables = list(labels["variable"].unique()) if "variable" in labels else []
    if len(variables) > 1:
        raise ValueError(
            f"The forecasts of {target!r} need one variable, but have {listing(variables)}. Give "
            "the main one, and the others as predictors."
        )
    data.attrs.pop(UNITS, None)
    if observed and units:
        data.attrs[UNITS] = next(iter(units.values())) if isinstance(units, dict) else units
    if is_xarray(data):
        data = data.squeeze("variable", drop=True) if variables else data
        data.attrs.pop("standard_name", None)
        return data.rename(target)
    if variables:
        return data.rename(columns={variables[0]: target}, level="variable")
    return with_variable(data, target)


def _note_other_name(y: Data, X: Data) -> None:
    """Warn if the only observed variable has another name than the only forecast variable.

    They are joined all the same, because ``t2m`` and ``temperature`` are often the same thing.
    """
    name = y.name if is_xarray(y) else y.attrs.get("name")
    variables = describe(X).margins.level("variable")
    forecast = [X.name if is_xarray(X) else None] if variables is None else list(set(variables))
    if len(forecast) == 1 and all(n and role_of(n) is None for n in (name, *forecast)):
        note("names-differ", folded(name) != folded(forecast[0]), [f"{name} for {forecast[0]}"])


def _predictor_for(values: Data, X: Data) -> Data:
    """A predictor in a container that ``with_predictors`` can match to ``X`` by its labels.

    An array becomes a frame unless ``X`` is an array too, and a frame without places a series.
    """
    if is_xarray(values) and not is_xarray(X):
        values = values_frame(values)
        values.attrs = {}
    if isinstance(values, pd.DataFrame) and list(values.columns) == [0]:
        return values[0]
    return values
