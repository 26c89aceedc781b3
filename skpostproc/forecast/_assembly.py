"""Selecting, joining and masking the cases and margins of forecasts, for the estimators.

Most results are a ``Patchwork``, which refers to the given distributions without copying them.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._layout import Ensemble, Layout, Margins, match_margins, unpack
from .._utils import Array, Data
from ..distributions import Distribution, Patchwork
from ._conversions import as_forecast
from ._forecast import MarginalForecast


def pick_margins(
    distribution: Distribution, columns: Array, shape: tuple[int, int]
) -> Distribution:
    """Select the margins ``columns`` of a distribution of ``shape``; -1 gives a missing margin."""
    if np.array_equal(columns, np.arange(shape[1])):
        return distribution
    known = np.flatnonzero(columns >= 0)
    return join_margins((shape[0], len(columns)), [(known, distribution[:, columns[known]])])


def join_margins(
    shape: tuple[int, ...], parts: Sequence[tuple[Array, Distribution]]
) -> Distribution:
    """Join pairs (sorted columns, distribution) into one distribution of ``shape`` (n, d).

    A margin that no part covers is missing.
    """
    if len(parts) == 1 and len(parts[0][0]) == shape[1]:
        return parts[0][1]
    return Patchwork.join(shape, [(np.arange(shape[0]), *part) for part in parts])


def over_margins(forecast: MarginalForecast, trained: Margins) -> MarginalForecast:
    """The forecast with exactly the ``trained`` margins; any that it lacks are missing."""
    margins = forecast.ensemble.layout.margins
    shape = len(forecast), len(margins)
    distribution = pick_margins(forecast.distribution, trained.sources(margins), shape)
    return MarginalForecast(distribution, match_margins(forecast.ensemble, trained))


def stack_forecasts(
    forecasts: list[MarginalForecast], rows: list[Array], layout: Layout
) -> MarginalForecast:
    """Put each forecast at its ``rows`` among the cases of ``layout``; other cases are missing."""
    forecasts = list(map(as_forecast, forecasts))
    first, columns = forecasts[0].ensemble, np.arange(len(forecasts[0].ensemble.layout.margins))

    def stack(parts: list[Array]) -> Array:
        values = np.full((len(layout), *parts[0].shape[1:]), np.nan)
        values[np.concatenate(rows)] = np.concatenate(parts)
        values.flags.writeable = False
        return values

    ensemble = Ensemble(
        stack([forecast.ensemble.members for forecast in forecasts]),
        replace(layout, members=first.layout.members),
        {
            name: stack([p.ensemble.predictors[name] for p in forecasts])
            for name in first.predictors
        },
        {
            name: np.fmax.reduce([forecast.ensemble.stations[name] for forecast in forecasts])
            for name in first.stations
        },
    )
    placed = [
        (at, columns, forecast.distribution) for at, forecast in zip(rows, forecasts, strict=True)
    ]
    return MarginalForecast(Patchwork.join((len(layout), len(columns)), placed), ensemble)


def compact(distribution: Distribution) -> Distribution:
    """The same distributions, with the unused entries of a patchwork's pieces dropped.

    A selection from a patchwork still holds its pieces whole, which would waste room in a model.
    """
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
    """A forecast or an ensemble, with the entries in the mask ``where`` (n, d) made missing."""
    if isinstance(result, MarginalForecast):
        result, cells = as_forecast(result), np.indices(where.shape)
        patchwork = Patchwork((result.distribution,), np.where(where, -1, 0), cells[0], cells[1])
        return replace(result, distribution=patchwork)
    ensemble = unpack(result, borrow=True, lazy=True)
    return ensemble.layout.wrap(ensemble.members + np.where(where, np.nan, 0)[..., None])
