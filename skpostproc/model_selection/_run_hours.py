"""Runs issued at different hours of the day, which have different biases."""

from dataclasses import replace

import numpy as np

from .._layout import DAY, HOUR, Layout, stack_rows
from .._utils import Array, Data, Windows, later
from ..distributions import Chunked, Distribution, Patchwork
from ..forecast import MarginalForecast, stack_forecasts

#: A run belongs to an hour if it is stamped up to this many seconds before it. With half an hour,
#: runs at about half past would be split between two hours.
_EARLY = 20 * 60


def run_hours(times: Array) -> Array:
    """The hour of the day, from 0 to 23, of issue times in seconds."""
    return (times + _EARLY) % DAY // HOUR


def rows_by_hour(times: Array) -> dict[int, Array]:
    """The positions of each run hour's cases."""
    hours = run_hours(times)
    return {int(hour): np.flatnonzero(hours == hour) for hour in np.unique(hours)}


def count_mixed(times: Array, windows: Windows) -> int:
    """How many of the windows over rows issued at ``times`` hold more than one run hour."""
    hours = run_hours(times)
    changes = np.cumsum(np.diff(hours, prepend=hours[0]) != 0)
    used = windows[windows.sizes > 0]
    return int((changes[used.stop - 1] > changes[used.start]).sum())


def interleave(pieces: list[Data], rows: list[Array], layout: Layout) -> Data:
    """Put each result at its rows among the cases of ``layout``; the rest is missing."""
    if not isinstance(pieces[0], MarginalForecast):
        return stack_rows(pieces, np.concatenate(rows), layout)
    chunked = [piece.distribution for piece in pieces if isinstance(piece.distribution, Chunked)]
    if len(chunked) < len(pieces):
        return stack_forecasts(pieces, rows, layout)

    source = np.full(len(layout), -1)
    source[np.concatenate(rows)] = np.arange(sum(map(len, rows)))

    def stack(parts: list[Array]) -> Array:
        values = np.concatenate(parts)[source.clip(0)]
        gaps = np.where(source < 0, np.nan, 0).reshape(-1, *[1] * (values.ndim - 1))
        return values + gaps

    first, columns = pieces[0].ensemble, chunked[0].columns
    ensemble = replace(
        first,
        members=stack([piece.ensemble.members for piece in pieces]),
        layout=replace(layout, members=first.layout.members),
        predictors={k: stack([p.ensemble.predictors[k] for p in pieces]) for k in first.predictors},
    )
    strips = zip(columns, *(piece.tasks for piece in chunked), strict=True)
    tasks = tuple(
        later(_join, len(layout), part.stop - part.start, rows, *parts) for part, *parts in strips
    )
    return MarginalForecast(Chunked(tasks, columns, len(layout)), ensemble)


def _join(n: int, d: int, rows: list[Array], *parts: Distribution) -> Distribution:
    placed = [(at, np.arange(d), part) for at, part in zip(rows, parts, strict=True)]
    return Patchwork.join((n, d), placed)
