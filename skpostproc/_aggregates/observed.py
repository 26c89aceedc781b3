"""The same aggregate of the scenarios and of the observations."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._layout import Ensemble
from .._utils import Array, collect
from ..forecast import Tiles
from .definition import Aggregate
from .groups import group
from .rows import described


def with_observed(
    tiles: Tiles, y: Array, aggregate: Aggregate, starts: Array, periods: Array
) -> tuple[pd.DataFrame, Array, Array]:
    """The labels of g aggregates, their observed values (g,) and their scenarios (g, m).

    The observations ``y`` (n, d) are treated as one more member. So both sides are aggregated over
    the same margins: those with an observation and a forecast. ``starts`` and ``periods`` (d,) are
    the ranges of any directions.
    """
    members, layout = tiles.ensemble.members, tiles.layout
    both = np.concatenate([y[..., None], members], axis=-1)
    known = ~np.isnan(y) & ~np.isnan(members).all(-1)
    both = np.where(known[..., None], both, np.nan)
    both = both.rechunk({2: -1}) if tiles.chunked else both  # type: ignore[attr-defined]
    layout = replace(layout, members=pd.RangeIndex(both.shape[-1], name="member"))
    paired = Tiles(Ensemble(both, layout))
    paired = paired.sel(aggregate.where) if aggregate.where else paired
    columns = layout.margins.locate(paired.layout.margins, "where", "the forecasts")
    starts, periods = (np.tile(values[columns], paired.shape[0]) for values in (starts, periods))
    # The notes about gaps are dropped, since the observations and scenarios have the same gaps.
    with collect() as notes:
        groups = group(paired, aggregate, periods, layout.margins)
        values = groups.statistic(starts, periods)
    notes.only("uneven-lead-times", "aggregates-too-short").forward()
    labels = described(groups.labels, aggregate.where).assign(period=groups.common(periods))
    return labels, values[:, 0], values[:, 1:]
