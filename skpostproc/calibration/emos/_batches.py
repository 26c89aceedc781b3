"""Fit a model to every window and margin, in batches."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._utils import Array, Runner, Windows, blocks

#: A batch for the solver, in blocks: large, because its slowest problems set its overhead.
BATCH = 8


class Model(Protocol):
    @property
    def min_observations(self) -> int: ...

    def fit(self, data: Array, weights: Array | None) -> Array:
        """Fit b problems: ``data`` (k, t, b), which may be overwritten, to (any, b)."""


class Job(NamedTuple):
    """A model, the margins that it is for, and a function from margins to their data (k, n, d)."""

    model: Model
    margins: Array
    data: Callable[[Array], Array]


def fit_windows(
    jobs: Sequence[Job],
    windows: Windows,
    weights: Array | None,
    runner: Runner,
    pooled: bool = False,
    scale: float = BATCH,
) -> Array:
    """The fits of all windows and margins, shape (any, n_windows, d)."""
    longest = windows.sizes.max()
    plan = [
        (job, job.margins[part], blocks(len(windows), longest * len(job.margins[part]), scale))
        for job in jobs
        for part in ([slice(None)] if pooled else blocks(len(job.margins), longest, scale))
    ]

    def tasks() -> Iterator[tuple[Any, ...]]:
        for job, at, batches in plan:
            data = job.data(at)
            for batch in batches:
                rows, local = windows[batch].span()
                yield job.model, data[:, rows], weights, local, pooled

    places = [(batch, at) for _, at, batches in plan for batch in batches]
    fits = np.empty(0)
    for (batch, at), result in zip(places, runner.map(_fit, tasks(), len(places)), strict=True):
        if not fits.size:
            fits = np.empty((len(result), len(windows), sum(len(job.margins) for job in jobs)))
        fits[:, batch, at] = result
    return fits


def _fit(model: Model, data: Array, weights: Array | None, windows: Windows, pooled: bool) -> Array:
    gathered = np.stack([windows.gather(values) for values in data])
    k, t, w, d = gathered.shape
    if pooled:
        weights = None if weights is None else np.repeat(weights, d)
        gathered = gathered.transpose(0, 1, 3, 2).reshape(k, t * d, w, 1)
    flat = gathered.reshape(*gathered.shape[:2], -1)
    fits = model.fit(flat, None if weights is None else weights[:, None])
    return fits.reshape(len(fits), w, -1)


def usable_problems(
    data: Array, usable: Array, weights: Array | None, least: int
) -> tuple[Array, Array, Array | None]:
    """The problems with at least ``least`` rows that are ``usable`` (t, b): mask, data, weights.

    The weights sum to one, and are None if all are equal.
    """
    if weights is not None:
        usable = usable & (weights > 0)
    enough = usable.sum(0) >= least
    if enough.all() and weights is None and usable.all():
        return enough, data, None
    weights = np.where(usable, 1.0 if weights is None else weights, 0.0)[:, enough]
    data, usable = data.compress(enough, axis=2), usable[:, enough]
    # Unusable rows have no weight; a copy of a usable one keeps their terms finite.
    filler = np.take_along_axis(data, usable.argmax(0)[None, None], 1)
    return enough, np.where(usable, data, filler), weights / weights.sum(0)
