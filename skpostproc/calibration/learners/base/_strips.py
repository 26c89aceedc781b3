"""A learner's forecast of a chunked field, strip by strip.

Some features are the means at other lead times, which may lie in other strips. So each strip first
gives its means, and only those travel.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from ...._layout import Ensemble, pick, strips
from ...._utils import Array, later
from ....distributions import Chunked, Distribution

#: Each pool, with its margins in the new data and their positions among its own.
Assigned: TypeAlias = list[tuple[Any, Array, Array]]
Forecaster: TypeAlias = Callable[[Ensemble, Assigned, dict[str, Array]], Distribution]


def forecast_lazily(forecaster: Forecaster, ensemble: Ensemble, assigned: Assigned) -> Chunked:
    """``forecaster`` takes a strip, its pools, and the means of its neighbours by feature."""
    columns, parts = strips(ensemble)
    neighbours: dict[str, Array] = defaultdict(lambda: np.full(columns[-1].stop, -1))
    for pool, at, _ in assigned:
        for name, found in pool.inputs.neighbours(ensemble, at).items():
            neighbours[name][at] = found
    # One task holds the model, so that it travels once to each worker.
    model = later(tuple, (forecaster, [pool for pool, _, _ in assigned]))
    shares = [[_share(at, own, part) for _, at, own in assigned] for part in columns]
    means = [later(_means, model, *pair) for pair in zip(shares, parts, strict=True)]
    strip_of = np.repeat(np.arange(len(columns)), [part.stop - part.start for part in columns])
    tasks = []
    for part, share, strip in zip(columns, shares, parts, strict=True):
        wanted = {name: found[part] for name, found in neighbours.items()}
        needed = sorted({k for at in wanted.values() for k in np.unique(strip_of[at[at >= 0]])})
        held = np.r_[tuple(columns[k] for k in needed)] if needed else np.empty(0)
        wanted = {name: np.where(at < 0, -1, held.searchsorted(at)) for name, at in wanted.items()}
        tasks.append(later(_forecast, model, share, strip, wanted, *(means[k] for k in needed)))
    return Chunked(tuple(tasks), columns, len(ensemble))


def _share(at: Array, own: Array, part: slice) -> tuple[Array, Array]:
    inside = slice(*at.searchsorted([part.start, part.stop]))
    return at[inside] - part.start, own[inside]


def _assigned(pools: list[Any], shares: list[tuple[Array, Array]]) -> Assigned:
    return [(pool, at, own) for pool, (at, own) in zip(pools, shares, strict=True) if at.size]


def _means(model: tuple, shares: list[tuple[Array, Array]], strip: Ensemble) -> Array:
    means = np.full(strip.members.shape[:2], np.nan)
    _, pools = model
    for pool, at, _ in _assigned(pools, shares):
        means[:, at] = pool.inputs.mean(strip, at)
    return means


def _forecast(
    model: tuple,
    shares: list[tuple[Array, Array]],
    strip: Ensemble,
    wanted: dict[str, Array],
    *means: Array,
) -> Distribution:
    forecaster, pools = model
    beside = {name: pick(np.hstack(means), at) for name, at in wanted.items()} if means else {}
    return forecaster(strip, _assigned(pools, shares), beside)
