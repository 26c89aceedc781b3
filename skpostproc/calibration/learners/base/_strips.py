"""A learner's forecast of a chunked field, one strip of margins at a time.

Some features are the ensemble means at other lead times, which may lie in other strips. So the
means of each strip are computed first, and only those are sent between workers, not the members.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from ...._layout import Ensemble, pick, strips
from ...._utils import Array, later
from ....distributions import Chunked, Distribution

#: For each pool: the pool, its margins in the new data, and their positions among the pool's own.
Assigned: TypeAlias = list[tuple[Any, Array, Array]]
StripForecaster: TypeAlias = Callable[[Ensemble, Assigned, dict[str, Array]], Distribution]


def forecast_lazily(forecaster: StripForecaster, ensemble: Ensemble, assigned: Assigned) -> Chunked:
    """The forecast of a chunked ensemble, as one Dask task for each strip.

    ``forecaster`` takes a strip, its pools, and the means of its margins' neighbours by feature.
    """
    columns, parts = strips(ensemble)
    neighbours: dict[str, Array] = defaultdict(lambda: np.full(columns[-1].stop, -1))
    for pool, at, _ in assigned:
        for name, found in pool.inputs.neighbours(ensemble, at).items():
            neighbours[name][at] = found
    # One task holds the model, so that it is sent only once to each worker.
    model = later(tuple, (forecaster, [pool for pool, _, _ in assigned]))
    by_strip = [[_within_strip(at, own, part) for _, at, own in assigned] for part in columns]
    means = [later(_means, model, *pair) for pair in zip(by_strip, parts, strict=True)]
    strip_of = np.repeat(np.arange(len(columns)), [part.stop - part.start for part in columns])
    tasks = []
    for part, positions, strip in zip(columns, by_strip, parts, strict=True):
        # Find the strips that hold this strip's neighbours, and renumber the neighbours within
        # them.
        wanted = {name: found[part] for name, found in neighbours.items()}
        needed = sorted({k for at in wanted.values() for k in np.unique(strip_of[at[at >= 0]])})
        held = np.r_[tuple(columns[k] for k in needed)] if needed else np.empty(0)
        wanted = {name: np.where(at < 0, -1, held.searchsorted(at)) for name, at in wanted.items()}
        tasks.append(later(_forecast, model, positions, strip, wanted, *(means[k] for k in needed)))
    return Chunked(tuple(tasks), columns, len(ensemble))


def _within_strip(at: Array, own: Array, part: slice) -> tuple[Array, Array]:
    """A pool's ``at`` and ``own`` for the margins in one strip, with ``at`` counted from there."""
    inside = slice(*at.searchsorted([part.start, part.stop]))
    return at[inside] - part.start, own[inside]


def _assigned(pools: list[Any], by_strip: list[tuple[Array, Array]]) -> Assigned:
    return [(pool, at, own) for pool, (at, own) in zip(pools, by_strip, strict=True) if at.size]


def _means(model: tuple, by_strip: list[tuple[Array, Array]], strip: Ensemble) -> Array:
    """The ensemble means (n, width) of one strip, on the model's scale."""
    means = np.full(strip.members.shape[:2], np.nan)
    _, pools = model
    for pool, at, _ in _assigned(pools, by_strip):
        means[:, at] = pool.inputs.mean(strip, at)
    return means


def _forecast(
    model: tuple,
    by_strip: list[tuple[Array, Array]],
    strip: Ensemble,
    wanted: dict[str, Array],
    *means: Array,
) -> Distribution:
    """The forecast of one strip; ``wanted`` indexes the ``means`` of the strips that it needs."""
    forecaster, pools = model
    neighbour_means = (
        {name: pick(np.hstack(means), at) for name, at in wanted.items()} if means else {}
    )
    return forecaster(strip, _assigned(pools, by_strip), neighbour_means)
