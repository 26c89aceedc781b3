"""Which margins are directions, and the range of each, such as 0 to 360 or -π to π."""

from functools import partial

import numpy as np

from .._layout import Ensemble
from .._support import Kind, likely_period, named_variables, shows_wrapping, wrap_counts
from .._utils import Array, ByMargin, collect
from ..forecast import MarginalForecast, Tiles
from ..metrics import margin_periods

#: This many members suffice to recognise a direction, and spare a pass over thousands of scenarios.
_MEMBERS_EXAMINED = 50


def direction_ranges(
    ensemble: Ensemble, period: ByMargin[float | None] | str = "auto"
) -> tuple[Array, Array]:
    """The start and the period, both (d,), of each margin's range of directions.

    Both are 0 for a margin that is not a direction. The range starts at minus half the period if
    some directions are negative and none exceeds half the period, and otherwise at 0.
    """
    if isinstance(period, str) and period != "auto":
        raise ValueError(f"period is {period!r}: give 'auto', None, a number or a dict.")
    # The notes are dropped here, since the pass that computes the product notes any fill values.
    with collect():
        if isinstance(period, str):
            periods = _detected_periods(ensemble.members[..., :_MEMBERS_EXAMINED], ensemble)
        else:
            periods = margin_periods(ensemble.layout, period)
        starts, at = np.zeros(len(periods)), periods > 0
        if at.any():
            low, high = _extremes(Tiles(ensemble))[:, at]
            if (low < 0).any() and not (high > periods[at] / 2).any():
                starts[at] = -periods[at] / 2
    return starts, periods


def _detected_periods(members: Array, ensemble: Ensemble) -> Array:
    """The periods (d,) that ``_support`` would infer from the names and the ``members``.

    A variable with an unknown name is a direction only if its members wrap around the ends of the
    range. No data are read if every name rules a direction out.
    """
    tiles, periods = Tiles(Ensemble(members, ensemble.layout)), np.zeros(members.shape[1])
    variables = [v for v in named_variables(tiles.layout) if v.kind in (None, Kind.DIRECTION)]
    if not variables:
        return periods
    low, high = _extremes(tiles)
    for _, kind, at in variables:
        least, most = low[at].min(), high[at].max()
        period = likely_period(kind, max(-least, most), least < 0)
        if kind is None:
            start, of_variable = (
                -period / 2 if least < 0 else 0.0,
                np.isin(np.arange(len(periods)), at),
            )
            if least < start or most > start + period:
                continue
            counts = np.sum(tiles.reduce(partial(_wrap_counts, start, period), of_variable), axis=0)
            if not shows_wrapping(counts, members.shape[-1]):
                continue
        periods[at] = period
    return periods


def _wrap_counts(start: float, period: float, tile: MarginalForecast, of_variable: Array) -> Array:
    members = tile.ensemble.members[:, of_variable].astype(float, copy=False)
    return wrap_counts(members, np.full(members.shape[:2], np.nan), start, period)


def _extremes(tiles: Tiles) -> Array:
    """Shape (2, d): each margin's least and greatest member, with 0 counted among them."""

    def of_tile(tile: MarginalForecast) -> Array:
        members = tile.ensemble.members
        return np.array([f.reduce(members, (0, 2), initial=0) for f in (np.fmin, np.fmax)], float)

    blocks = np.array([np.hstack(row) for row in tiles.map(of_tile)])
    return np.array([blocks[:, 0].min(0), blocks[:, 1].max(0)])
