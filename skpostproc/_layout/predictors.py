"""Ensembles that carry predictors, and forecasts that come without members."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._utils import MAX_MEMBERS, Array, Data, check_count, listing, note, summary
from . import dataarrays, dimensions, fields, frames, ndarrays
from .convert import describe
from .ensemble import Ensemble, Forecast
from .layout import Layout
from .margins import Margins
from .marks import join_marked, position_name
from .observed import observations
from .values import as_floats, refuse_infinite

#: The number of members that represent a mean and a standard deviation; a typical ensemble's size.
STAND_INS = 20


def with_predictors(
    X: Data, predictors: Mapping[str, Data] | None = None, *, stations: pd.DataFrame | None = None
) -> Data:
    """Let an ensemble carry further predictors, and what is known of its stations.

    They stay with it through slicing, splitters, pipelines, Dask and files, and are never taken
    for members. An estimator uses those that its ``covariates`` name.

    Parameters
    ----------
    X : array-like of shape (n_cases, *margins, n_members)
    predictors : dict or Dataset, optional
        By name, each laid out like ``y``: of shape (n_cases, *margins). Labelled ones are
        matched by label, and repeated over the levels that they lack; what they do not cover is a
        gap, like NaN. Their times are issue times, unless they are called ``valid_time``. A name
        that ``X`` already carries is replaced.
    stations : DataFrame, optional
        Indexed by station, with ``latitude``, ``longitude``, ``altitude`` and any other numbers,
        which may have gaps. Columns of text are left out. For a plain array, it has a row for
        each entry of the second axis. The coordinates of a DataArray that have those three names
        count without being given here.

    Returns
    -------
    array-like
        Of the kind of ``X``, which is not changed. A data frame gains columns such as
        ``predictor:wind`` on its last level, and a DataArray gains such coordinates. An array
        keeps its shape.

    Examples
    --------
    >>> from skpostproc import EMOSRegressor, with_predictors
    >>> from skpostproc.datasets import make_ensemble
    >>> X, y = make_ensemble(100, random_state=0)
    >>> X = with_predictors(X, {"yesterday": y.shift(1)})
    >>> EMOSRegressor(covariates=["yesterday"]).fit(X[:90], y[:90]).transform(X[90:])
    MarginalForecast(shape=(10, 5, 20))
    """
    if isinstance(X, Forecast):
        raise TypeError("X is a MarginalForecast: add predictors to the raw ensemble instead.")
    layout = describe(X)
    with summary():
        named = {
            name: _predictor(values, layout, f"The predictor {name!r}")
            for name, values in _by_name(predictors).items()
        }
        numbers = {} if stations is None else _station_numbers(stations, layout.margins)
    return with_marked(X, layout, join_marked(named, numbers))


def pack(ensemble: Ensemble) -> Data:
    """The reverse of ``unpack``: the user's container, with its predictors and stations."""
    X = ensemble.layout.wrap(ensemble.members)
    return with_marked(X, describe(X), join_marked(ensemble.predictors, ensemble.stations))


def replace_predictors(X: Data, ensemble: Ensemble, predictors: Mapping[Hashable, Array]) -> Data:
    """``X``, which was unpacked as ``ensemble``, with other ``predictors`` (n, d)."""
    result = pack(replace(ensemble, predictors=predictors))
    if not hasattr(result, "attrs"):
        return ndarrays.annotate(result, getattr(X, "numbers", None))
    result.attrs = {**result.attrs, **getattr(X, "attrs", {})}
    return result


def with_marked(X: Data, layout: Layout, marked: Mapping[str, Array]) -> Data:
    """``X`` with marked values (n or 1, d)."""
    if isinstance(X := frames.indexed(X), pd.DataFrame):
        return frames.with_marked(X, layout, marked)
    if dimensions.is_xarray(X):
        return dataarrays.with_marked(X, layout, marked)
    n, d, shape = len(layout), len(layout.margins), layout.margins.shape
    shaped = {k: np.broadcast_to(v, (n, d)).reshape(n, *shape) for k, v in marked.items()}
    return ndarrays.annotate(X, marked=shaped)


def as_ensemble(mean: Data, std: Data = None, *, n_members: int | None = None) -> Data:
    """Make an ensemble of a deterministic forecast, or of a mean and a standard deviation.

    Parameters
    ----------
    mean : array-like of shape (n_cases, *margins)
        Labelled like an ensemble without its members: by issue time, and with any lead times.
    std : float or array-like of shape (n_cases, *margins), optional
        Without it, the result has ``mean`` as its one member. With it, the members are normal
        quantiles with exactly this mean and standard deviation (``ddof=1``), which is all that
        EMOS uses. They hold no dependence, so take a copula or a Schaake shuffle, not ECC.
        Where it is NaN, the mean is the only member.
    n_members : int, optional
        With ``std``; by default 20. It is also the default number of scenarios.

    Returns
    -------
    array-like of shape (n_cases, *margins, n_members)

    Examples
    --------
    >>> from skpostproc import as_ensemble
    >>> as_ensemble([10.0, 20.0], [1.0, 2.0], n_members=3)
    array([[ 9., 10., 11.],
           [18., 20., 22.]])
    """
    if isinstance(mean := frames.indexed(mean), pd.Series):
        X = mean.to_frame(0).rename_axis(columns="member")
    elif isinstance(mean, pd.DataFrame):
        X = mean.set_axis(frames.cross(mean.columns, pd.Index([0], name="member")), axis=1)
    elif dimensions.is_xarray(mean):
        X = mean.expand_dims(member=[0], axis=-1)
    else:
        X = as_floats(mean, "mean")[..., None]
    layout = describe(X)
    if std is None:
        if n_members not in (None, 1):
            raise ValueError("A deterministic forecast has one member: give std, or no n_members.")
        return X
    m = check_count("n_members", STAND_INS if n_members is None else n_members, 2, MAX_MEMBERS)
    centre, spread = laid_out(mean, layout, "mean"), laid_out(std, layout, "std")
    if (spread < 0).any():
        raise ValueError("std holds a negative value: use NaN for a missing one.")
    scores = ndtri((np.arange(m) + 0.5) / m)
    members = centre[..., None] + spread[..., None] * (scores / scores.std(ddof=1))
    members[..., 0] = np.where(np.isnan(spread), centre, members[..., 0])
    return layout.wrap(members)


def laid_out(
    values: Data, layout: Layout, name: str, *, infinite: bool = False, gaps: bool = False
) -> Array:
    """A number, or one value for each case and margin, as an (n, d) array.

    With ``gaps``, cases and margins that labelled values lack are NaN instead of an error.
    """
    n, d = len(layout), len(layout.margins)
    if np.ndim(values) == 0:
        return np.full((n, d), float(as_floats(values, name)))
    if dimensions.is_xarray(values):
        values = fields.like_observations(values, layout, gaps)
    elif gaps and isinstance(values, pd.DataFrame | pd.Series):
        values = frames.like_observations(values, layout)
    try:
        return observations(values, layout, infinite=infinite, lazy=True, name=name, complete=True)
    except ValueError as error:
        raise ValueError(f"{name} must be a number or be laid out like y. {error}") from None


def _predictor(values: Data, layout: Layout, name: str) -> Array:
    """A predictor as an (n, d) array. A single value for each case serves all margins."""
    by_valid_time = isinstance(values, pd.Series) and values.index.name == "valid_time"
    if np.ndim(values) != 1 or dimensions.is_xarray(values) or by_valid_time:
        return laid_out(values, layout, name, gaps=True)
    single = laid_out(values, replace(layout, margins=Margins.unlabelled(())), name, gaps=True)
    return np.repeat(single, len(layout.margins), axis=1)


def _by_name(predictors: Mapping[str, Data] | None) -> Mapping[Hashable, Data]:
    if isinstance(predictors, pd.DataFrame):
        return {name: predictors[name] for name in predictors.columns.unique(0)}
    if predictors is not None and not isinstance(predictors, Mapping):
        raise TypeError(
            f"predictors is a {type(predictors).__name__}, but they need names: give a dict, "
            "such as {'wind': values}, or a Dataset."
        )
    return dict((predictors or {}).items())


def _station_numbers(stations: pd.DataFrame, margins: Margins) -> dict[str, Array]:
    """Each numeric column of the table, with a value for each margin."""
    if not isinstance(stations, pd.DataFrame):
        raise TypeError(
            f"stations is a {type(stations).__name__}, but a data frame by station is needed."
        )
    if "station" in stations.columns:
        stations = stations.set_index("station")
    rows, numbers = _station_rows(stations.index, margins), {}
    for column, values in stations.infer_objects().items():
        name = position_name(column) or str(column)
        if position_name(column) or pd.api.types.is_numeric_dtype(values):
            known = as_floats(values, f"The stations' column {column!r}").astype(float)
            refuse_infinite(known, f"The stations' column {column!r}")
            numbers[name] = np.append(known, np.nan)[rows]
    if (np.abs(numbers.get("latitude", 0)) > 90).any():
        raise ValueError("A latitude lies beyond ±90: give degrees, and check the columns' order.")
    return numbers


def _station_rows(index: pd.Index, margins: Margins) -> Array:
    """Each margin's row in the table of stations; -1 if it has none."""
    if index.nlevels > 1:
        raise ValueError(
            f"stations is indexed by {listing(index.names)}, but needs a row for each station: "
            "index it by the station alone."
        )
    if index.has_duplicates:
        twice = listing(index[index.duplicated()], 3)
        raise ValueError(f"stations has more than one row for {twice}: keep one of each.")
    levels = [] if margins.labels is None else [n for n in margins.labels.names if n != "lead_time"]
    if not levels:
        if len(index) not in (*margins.shape[:1], len(margins), 1):
            raise ValueError(
                f"stations has {len(index)} rows, but X has margins of shape {margins.shape} "
                "and no station labels. Give a row for each, or label them."
            )
        return np.arange(len(margins)) // (len(margins) // len(index))
    assert margins.labels is not None
    named = [name for name in (index.name, "station") if name in levels][:1]
    options = [margins.labels.get_level_values(level) for level in named or levels]
    # Ids are compared as text, because a file's reader may have taken them for numbers.
    found = [index.astype(str).get_indexer(labels.astype(str)) for labels in options]
    best = int(np.argmax([(rows >= 0).sum() for rows in found]))
    rows, labels = found[best], options[best]
    if (rows < 0).all():
        raise ValueError(
            f"stations is indexed by {listing(index, 3)}, but X has the stations "
            f"{listing(labels.unique(), 3)}. Index it by those, and read ids as text."
        )
    unknown = labels[rows < 0].unique()
    note("unknown-stations", len(unknown), map(str, unknown))
    return rows
