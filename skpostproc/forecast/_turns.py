"""Forecasts of directions, laid on the line for the steps that sort members."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._utils import Array
from ..distributions import Circular, Distribution, Patchwork, around
from ._forecast import MarginalForecast


class Turns(NamedTuple):
    """For each case and margin the mode, and where a turn starts and its period; NaN if linear."""

    mode: Array
    start: Array
    period: Array

    def unroll(self, values: Array) -> Array:
        """Directions (n, d, k) within half a turn of the mode."""
        unrolled = around(values, self.mode[..., None], self.period[..., None])
        return np.where(np.isnan(self.mode[..., None]), values, unrolled)

    def roll_up(self, values: Array) -> Array:
        start, period = self.start[..., None], self.period[..., None]
        return np.where(np.isnan(period), values, (values - start) % period + start)


def unrolled(forecast: MarginalForecast) -> tuple[MarginalForecast, Turns | None]:
    """The forecast with its directions laid on the line, where members have an order."""
    distribution, turns = _unroll(forecast.distribution)
    if turns is None:
        return forecast, None
    ensemble = replace(forecast.ensemble, members=turns.unroll(forecast.ensemble.members))
    return MarginalForecast(distribution, ensemble), turns


def _unroll(distribution: Distribution) -> tuple[Distribution, Turns | None]:
    if isinstance(distribution, Circular):
        mode, ones = distribution.line.parameters[0], np.ones(distribution.shape)
        return distribution.line, Turns(mode, distribution.start * ones, distribution.period * ones)
    if not isinstance(distribution, Patchwork):
        return distribution, None
    pieces = list(map(_unroll, distribution.pieces))
    if all(turns is None for _, turns in pieces):
        return distribution, None
    joined = np.full((len(Turns._fields), *distribution.shape), np.nan)
    for number, (_, turns) in enumerate(pieces):
        if turns is not None:
            mask = distribution.owner == number
            joined[:, mask] = np.array(turns)[:, distribution.row[mask], distribution.column[mask]]
    return replace(distribution, pieces=tuple(piece for piece, _ in pieces)), Turns(*joined)
