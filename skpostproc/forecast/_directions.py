"""Forecasts of directions, laid on the real line for the steps that sort members.

Directions on a circle have no order. *Unrolling* cuts the circle open opposite the forecast's mode,
so that 350° and 10° become -10° and 10° around a northerly mode. *Rolling up* is the reverse: it
brings values back into the variable's own range, such as 0 to 360.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._utils import Array
from ..distributions import Circular, Distribution, Patchwork, around
from ._forecast import MarginalForecast


class Circles(NamedTuple):
    """The circle of each case and margin, as arrays (n, d); NaN where it is not a direction.

    ``mode`` is that of the forecast. The variable runs from ``start`` to ``start + period``.
    """

    mode: Array
    start: Array
    period: Array

    def unroll(self, values: Array) -> Array:
        """Move the directions among ``values`` (n, d, k) to within half a period of the mode."""
        unrolled = around(values, self.mode[..., None], self.period[..., None])
        return np.where(np.isnan(self.mode[..., None]), values, unrolled)

    def roll_up(self, values: Array) -> Array:
        """Move the directions among ``values`` (n, d, k) back into their range."""
        start, period = self.start[..., None], self.period[..., None]
        return np.where(np.isnan(period), values, (values - start) % period + start)


def unrolled(forecast: MarginalForecast) -> tuple[MarginalForecast, Circles | None]:
    """The forecast with its directions unrolled, and their circles; None if it has no direction."""
    distribution, circles = _unroll(forecast.distribution)
    if circles is None:
        return forecast, None
    ensemble = replace(forecast.ensemble, members=circles.unroll(forecast.ensemble.members))
    return MarginalForecast(distribution, ensemble), circles


def _unroll(distribution: Distribution) -> tuple[Distribution, Circles | None]:
    if isinstance(distribution, Circular):
        mode, ones = distribution.line.parameters[0], np.ones(distribution.shape)
        start, period = distribution.start * ones, distribution.period * ones
        return distribution.line, Circles(mode, start, period)
    if not isinstance(distribution, Patchwork):
        return distribution, None
    pieces = list(map(_unroll, distribution.pieces))
    if all(circles is None for _, circles in pieces):
        return distribution, None
    joined = np.full((len(Circles._fields), *distribution.shape), np.nan)
    for number, (_, circles) in enumerate(pieces):
        if circles is not None:
            mask = distribution.owner == number
            rows, columns = distribution.row[mask], distribution.column[mask]
            joined[:, mask] = np.array(circles)[:, rows, columns]
    return replace(distribution, pieces=tuple(piece for piece, _ in pieces)), Circles(*joined)
