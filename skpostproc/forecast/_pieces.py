"""Forecasts taken apart and put together, for the estimators."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._layout import Ensemble, Layout, Margins, as_floats, match_margins, strips, unpack
from .._utils import Array, Data, is_lazy, later
from ..distributions import Chunked, Distribution, Empirical, Patchwork
from ._forecast import MarginalForecast, evaluate


def as_forecast(X: Data, start: int = 0, *, lazy: bool = False) -> MarginalForecast:
    """``X`` itself, or a plain ensemble as its own empirical margins; in memory unless ``lazy``."""
    if not isinstance(X, MarginalForecast):
        ensemble = unpack(X, start, lazy=lazy)
        if not is_lazy(ensemble.members):
            return MarginalForecast(Empirical(ensemble.members), ensemble)
        columns, parts = strips(ensemble)
        tasks = tuple(later(Empirical, part.members) for part in parts)
        return MarginalForecast(Chunked(tasks, columns, len(ensemble)), ensemble)
    if lazy or not isinstance(X.distribution, Chunked):
        return X
    members = as_floats(X.ensemble.members, "X")  # first, as it is refused if anything is
    predictors = {name: as_floats(v, str(name)) for name, v in X.ensemble.predictors.items()}
    ensemble = replace(X.ensemble, members=members, predictors=predictors)
    return replace(X, distribution=X.distribution.compute(), ensemble=ensemble)


def as_members(forecast: Data, size: int | None = None) -> Data:
    """An ensemble; for distributions, their quantile members in a fixed random order."""
    if not isinstance(forecast, MarginalForecast):
        return forecast
    layout, size = forecast.ensemble.layout, size or forecast.shape[-1]
    levels = np.arange(1, size + 1) / (size + 1)
    quantiles = evaluate(forecast, lambda part: part.ppf(levels), last=levels.shape)
    members = as_floats(quantiles, "The forecast")
    order = layout.draws(0).uniform("order", size).argsort()
    return layout.wrap(np.take_along_axis(members, order, -1))


def in_its_order(members: Array, forecast: MarginalForecast) -> Array:
    """Scenarios (n, d, m) of a forecast, with any order between variables that it carries."""
    order, margins = forecast._order, forecast.ensemble.layout.margins
    return members if order is None else order.project(members, margins)


def pick_margins(
    distribution: Distribution, columns: Array, shape: tuple[int, int]
) -> Distribution:
    """The margins at ``columns`` of a distribution of ``shape``; -1 gives a missing one."""
    if np.array_equal(columns, np.arange(shape[1])):
        return distribution
    known = np.flatnonzero(columns >= 0)
    return join_margins((shape[0], len(columns)), [(known, distribution[:, columns[known]])])


def join_margins(
    shape: tuple[int, ...], parts: Sequence[tuple[Array, Distribution]]
) -> Distribution:
    """One (n, d) distribution from those of some sorted columns each; the rest is missing."""
    if len(parts) == 1 and len(parts[0][0]) == shape[1]:
        return parts[0][1]
    return Patchwork.join(shape, [(np.arange(shape[0]), *part) for part in parts])


def over_margins(forecast: MarginalForecast, trained: Margins) -> MarginalForecast:
    """The forecast over the margins of the training data; those that it lacks are missing."""
    margins = forecast.ensemble.layout.margins
    shape = len(forecast), len(margins)
    distribution = pick_margins(forecast.distribution, trained.sources(margins), shape)
    return MarginalForecast(distribution, match_margins(forecast.ensemble, trained))


def stack_forecasts(
    pieces: list[MarginalForecast], rows: list[Array], layout: Layout
) -> MarginalForecast:
    """Put each piece at its rows among all the cases of ``layout``; the rest is missing."""
    pieces = list(map(as_forecast, pieces))
    first, columns = pieces[0].ensemble, np.arange(len(pieces[0].ensemble.layout.margins))

    def stack(parts: list[Array]) -> Array:
        values = np.full((len(layout), *parts[0].shape[1:]), np.nan)
        values[np.concatenate(rows)] = np.concatenate(parts)
        values.flags.writeable = False
        return values

    ensemble = Ensemble(
        stack([piece.ensemble.members for piece in pieces]),
        replace(layout, members=first.layout.members),
        {name: stack([p.ensemble.predictors[name] for p in pieces]) for name in first.predictors},
        {
            name: np.fmax.reduce([piece.ensemble.stations[name] for piece in pieces])
            for name in first.stations
        },
    )
    placed = [(at, columns, piece.distribution) for at, piece in zip(rows, pieces, strict=True)]
    return MarginalForecast(Patchwork.join((len(layout), len(columns)), placed), ensemble)


def compact(distribution: Distribution) -> Distribution:
    """The same distributions, without the entries that a slice of a patchwork still holds."""
    if not isinstance(distribution, Patchwork):
        return distribution
    pieces: list[Distribution] = []
    owner, row = np.full((2, *distribution.shape), -1, dtype=np.int32)
    for number in np.unique(distribution.owner[distribution.owner >= 0]):
        mask = distribution.owner == number
        owner[mask], row[mask] = len(pieces), np.arange(mask.sum())
        used = distribution.row[mask][:, None], distribution.column[mask][:, None]
        pieces.append(compact(distribution.pieces[number][used]))
    return Patchwork(tuple(pieces), owner, row, np.zeros_like(row))


def blank(result: Data, where: Array) -> Data:
    """A forecast or an ensemble without the cases and margins of the (n, d) mask ``where``."""
    if isinstance(result, MarginalForecast):
        result, cells = as_forecast(result), np.indices(where.shape)
        patchwork = Patchwork((result.distribution,), np.where(where, -1, 0), cells[0], cells[1])
        return replace(result, distribution=patchwork)
    ensemble = unpack(result, borrow=True, lazy=True)
    return ensemble.layout.wrap(ensemble.members + np.where(where, np.nan, 0)[..., None])
