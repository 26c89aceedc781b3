"""Fit a model to every window and margin, in batches."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ..._utils import Array, Runner, Windows, blocks

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

#: Fitted models: a dataclass of arrays whose trailing axes are the problems.
Fitted = TypeVar("Fitted", bound="DataclassInstance")
#: A batch for the solver, in blocks: large, because its slowest problems set its overhead.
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
    """The fits of all windows and some margins, with the trailing axes (n_windows, len(margins)).

    ``data`` gives arrays (..., n, k) for k of the margins. ``fit`` gets them for b problems as
    (..., t, b), followed by the weights (t, 1), and may overwrite them.
    """
    longest = windows.sizes.max()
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
    for place, result in zip(places, runner.map(_fit, tasks(), len(places)), strict=True):
        if fits is None:
            fits = map_arrays(
                lambda a: np.empty((*a.shape[:-2], len(windows), len(margins))), result
            )
        for field in fields(result):
            getattr(fits, field.name)[..., *place] = getattr(result, field.name)
    assert fits is not None
    return fits


def _fit(
    fit: Callable[..., Fitted],
    data: list[Array],
    weights: Array | None,
    windows: Windows,
    pooled: bool,
) -> Fitted:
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
