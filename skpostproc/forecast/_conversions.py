"""Conversions between a plain ensemble and a ``MarginalForecast``."""

from dataclasses import replace

import numpy as np

from .._layout import as_floats, strips, unpack
from .._utils import Data, is_lazy, later
from ..distributions import Chunked, Empirical
from ._forecast import MarginalForecast, evaluate


def as_forecast(X: Data, start: int = 0, *, lazy: bool = False) -> MarginalForecast:
    """Convert ``X`` to a ``MarginalForecast``. An ensemble gives its empirical distributions.

    Chunked data are loaded unless ``lazy`` is true. ``start`` is that of :func:`unpack`.
    """
    if not isinstance(X, MarginalForecast):
        ensemble = unpack(X, start, lazy=lazy)
        if not is_lazy(ensemble.members):
            return MarginalForecast(Empirical(ensemble.members), ensemble)
        columns, parts = strips(ensemble)
        tasks = tuple(later(Empirical, part.members) for part in parts)
        return MarginalForecast(Chunked(tasks, columns, len(ensemble)), ensemble)
    if lazy or not isinstance(X.distribution, Chunked):
        return X
    # The members are loaded first: they are the largest part, so data that would not fit in memory
    # are refused before any work is done.
    members = as_floats(X.ensemble.members, "X")
    predictors = {name: as_floats(v, str(name)) for name, v in X.ensemble.predictors.items()}
    ensemble = replace(X.ensemble, members=members, predictors=predictors)
    return replace(X, distribution=X.distribution.compute(), ensemble=ensemble)


def as_members(forecast: Data, size: int | None = None) -> Data:
    """Convert a ``MarginalForecast`` to an ensemble; anything else is returned as it is.

    The members are ``size`` quantiles of each margin, in a fixed random order. Sorted, they would
    make the margins look perfectly dependent.
    """
    if not isinstance(forecast, MarginalForecast):
        return forecast
    layout, size = forecast.ensemble.layout, size or forecast.shape[-1]
    levels = np.arange(1, size + 1) / (size + 1)
    quantiles = evaluate(forecast, lambda part: part.ppf(levels), last=levels.shape)
    members = as_floats(quantiles, "The forecast")
    order = layout.draws(0).uniform("order", size).argsort()
    return layout.wrap(np.take_along_axis(members, order, -1))
