"""Dask arrays of shape (n, d, ...), cut into strips of neighbouring margins.

They are ``Any`` here, because the other packages pass them around as ``Array``.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np

from .checks import require
from .parallel import noted

if TYPE_CHECKING:
    from dask.delayed import Delayed


def is_lazy(values: object) -> bool:
    return hasattr(values, "to_delayed")


def flatten(values: Any, n_margin_axes: int) -> Any:
    """Rechunk (n, *margins, m) to whole cases and members, in strips no larger than its chunks.

    A strip is contiguous in C order, so the margins are flattened without moving any more data.
    """
    (n, *shape), m = values.shape[: 1 + n_margin_axes], values.shape[-1]
    room, chunks = max(prod(values.chunksize) // (n * m), 1), []
    for size in reversed(shape):
        chunks.append(min(size, room))
        room = max(room // size, 1)
    return values.rechunk((-1, *reversed(chunks), -1)).reshape(n, prod(shape), m).astype(float)


def strips(values: Any) -> list[slice]:
    return [slice(*ends) for ends in pairwise(np.cumsum([0, *values.chunks[1]]).tolist())]


def cut(values: Any, columns: Sequence[slice]) -> list[Any]:
    """The strips ``columns`` of an array, lazy or not, as arguments for :func:`later`."""
    if not is_lazy(values):
        return [values[:, part] for part in columns]
    widths = tuple(part.stop - part.start for part in columns)
    chunks = (-1, widths, *[-1] * (values.ndim - 2))
    return list(values.rechunk(chunks).to_delayed().ravel())


def later(function: Callable[..., object], *arguments: object) -> "Delayed":
    """A task. Arguments that are not tasks themselves are passed as they are."""
    dask = require("dask", "dask")
    task, *given = (dask.delayed(one, traverse=False) for one in (function, *arguments))
    return task(*given)


def compute(function: Callable[..., Any], tasks: Sequence[tuple[object, ...]]) -> list[Any]:
    """Run tasks now, and bring their notes home."""
    results = require("dask", "dask").compute(*(later(noted, function, *task) for task in tasks))
    for _, notes in results:
        notes.forward()
    return [result for result, _ in results]


def join(tasks: "Sequence[Delayed]", columns: Sequence[slice], n: int, *last: int) -> Any:
    """The lazy array (n, d, *last) whose strips are the results of ``tasks``."""
    array = require("dask.array", "dask")
    parts = [
        array.from_delayed(task, (n, part.stop - part.start, *last), float)
        for task, part in zip(tasks, columns, strict=True)
    ]
    return array.concatenate(parts, axis=1)
