"""Fit a model to every window and margin, in batches."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ..._utils import Array, Runner, Windows, blocks

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

#: The fits of many problems: a dataclass of arrays whose trailing axes are the problems.
Fitted = TypeVar("Fitted", bound="DataclassInstance")
#: The size of a batch for the solver, as a multiple of ``BLOCK_SIZE``. It is large, because the
#: solver's overhead for each batch is set by the slowest problem in it.
BATCH = 8


def map_arrays(function: Callable[..., Array], *fits: Fitted) -> Fitted:
    """Apply ``function`` to the arrays of the same name in one or more fits."""
    names = [field.name for field in fields(fits[0])]
    return replace(fits[0], **{n: function(*(getattr(fit, n) for fit in fits)) for n in names})


def fit_windows(
    fit: Callable[..., Fitted],
    data: Callable[[Array], Sequence[Array]],
    margins: Array,
    windows: Windows,
    *,
    weights: Array | None,
    runner: Runner,
    pooled: bool = False,
    scale: float = BATCH,
) -> Fitted:
    """Fit every window at each of ``margins``; the arrays end in (n_windows, len(margins)).

    ``data`` takes the positions of some margins, and gives arrays (..., n_rows, n_positions).
    ``fit`` gets the same arrays for a batch of b problems, as (..., t, b) with NaN outside each
    window, and then the weights (t, 1) or None. It may overwrite the arrays.

    With ``pooled``, all margins of a window form one problem. ``scale`` is the size of a batch, as
    a multiple of ``BLOCK_SIZE``.
    """
    longest = windows.sizes.max()
    # The margins are cut into parts, and each part's windows into batches.
    parts = [slice(0, len(margins))] if pooled else blocks(len(margins), longest, scale)
    plan = [(p, blocks(len(windows), longest * (p.stop - p.start), scale)) for p in parts]

    def tasks() -> Iterator[tuple[object, ...]]:
        for part, batches in plan:
            arrays = data(margins[part])
            for batch in batches:
                rows, local = windows[batch].for_margins(margins[part]).span()
                yield fit, [values[..., rows, :] for values in arrays], weights, local, pooled

    places = [(batch, part) for part, batches in plan for batch in batches]
    fits = None
    for place, result in zip(places, runner.map(_fit_batch, tasks(), len(places)), strict=True):
        if fits is None:
            fits = map_arrays(
                lambda a: np.empty((*a.shape[:-2], len(windows), len(margins))), result
            )
        for field in fields(result):
            getattr(fits, field.name)[..., *place] = getattr(result, field.name)
    assert fits is not None
    return fits


def _fit_batch(
    fit: Callable[..., Fitted],
    data: list[Array],
    weights: Array | None,
    windows: Windows,
    pooled: bool,
) -> Fitted:
    """Fit w windows of d margins; the arrays end in (w, d), or in (w, 1) if ``pooled``."""
    t, w, d = windows.sizes.max(), len(windows), data[0].shape[-1]

    def problems(values: Array) -> Array:
        gathered = windows.gather(values)
        if pooled:
            return gathered.swapaxes(-1, -2).reshape(*values.shape[:-2], t * d, w)
        return gathered.reshape(*values.shape[:-2], t, w * d)

    if weights is not None:
        weights = np.repeat(weights, d if pooled else 1)[:, None]
    result = fit(*map(problems, data), weights)
    return map_arrays(lambda a: a.reshape(*a.shape[:-1], w, 1 if pooled else d), result)


def usable_problems(
    data: Array, usable: Array, weights: Array | None, least: int
) -> tuple[Array, Array, Array | None]:
    """Drop the problems that have fewer than ``least`` rows that are ``usable`` (t, b).

    It returns the mask (b,) of the problems that are kept, their ``data`` (any, t, n_kept) and
    their weights (t, n_kept). Each problem's weights sum to one. They are None if nothing was
    dropped and no weights were given.
    """
    if weights is not None:
        usable = usable & (weights > 0)
    enough = usable.sum(0) >= least
    if enough.all() and weights is None and usable.all():
        return enough, data, None
    weights = np.where(usable, 1.0 if weights is None else weights, 0.0)[:, enough]
    data, usable = data.compress(enough, axis=2), usable[:, enough]
    # An unusable row gets the weight 0. It is also replaced by a usable row, because NaN times 0
    # would still spoil the sums.
    filler = np.take_along_axis(data, usable.argmax(0)[None, None], 1)
    return enough, np.where(usable, data, filler), weights / weights.sum(0)
