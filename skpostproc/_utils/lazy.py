"""Dask arrays of shape (n_cases, n_margins, ...), cut into strips of neighbouring margins.

They are annotated as ``Any`` here, because the other packages pass them around as ``Array``.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np

from .checks import require
from .notes import Notes
from .parallel import noted

if TYPE_CHECKING:
    from dask.delayed import Delayed


def is_lazy(values: object) -> bool:
    """Whether ``values`` is a Dask array, found out without importing Dask."""
    return hasattr(values, "to_delayed")


def flatten(values: Any, n_margin_axes: int, whole_cases: bool = True) -> Any:
    """Reshape a Dask array (n, *margins, m) to doubles (n, d, m), chunked in strips of margins.

    Each strip has all cases and members, and about as many values as a chunk of the input. It is
    contiguous in C order, so the reshaping moves no more data than the rechunking did. With
    ``whole_cases=False``, the cases keep their chunks.
    """
    (n, *shape), m = values.shape[: 1 + n_margin_axes], values.shape[-1]
    cases = (n,) if whole_cases else values.chunks[0]
    # A strip has room for this many margins, and takes them from the last axis first.
    room, chunks = max(prod(values.chunksize) // (max(cases) * m), 1), []
    for size in reversed(shape):
        chunks.append(min(size, room))
        room = max(room // size, 1)
    return values.rechunk((cases, *reversed(chunks), -1)).reshape(n, prod(shape), m).astype(float)


def strips(values: Any, axis: int = 1) -> list[slice]:
    """The slice that each chunk covers along an axis."""
    return [slice(*ends) for ends in pairwise(np.cumsum([0, *values.chunks[axis]]).tolist())]


def cut(values: Any, columns: Sequence[slice]) -> list[Any]:
    """The strips ``columns`` of an array, lazy or not, as arguments for :func:`later`."""
    if not is_lazy(values):
        return [values[:, part] for part in columns]
    widths = tuple(part.stop - part.start for part in columns)
    chunks = (-1, widths, *[-1] * (values.ndim - 2))
    return list(values.rechunk(chunks).to_delayed().ravel())


def tiles(values: Any, rows: Sequence[slice], columns: Sequence[slice]) -> Any:
    """Cut an array as :func:`cut` does, but along both axes; index the result as [row][column].

    A NumPy array of shape (d,) has no rows, and its strips are repeated for each of ``rows``.
    """
    if not is_lazy(values):
        return [[values[c] if values.ndim == 1 else values[r, c] for c in columns] for r in rows]
    sizes = [tuple(part.stop - part.start for part in parts) for parts in (rows, columns)]
    values = values.rechunk((*sizes, *[-1] * (values.ndim - 2)))
    return values.to_delayed().reshape(len(rows), len(columns))


def later(function: Callable[..., object], *arguments: object) -> "Delayed":
    """A Dask task that calls ``function``. Dask does not search the arguments for further tasks."""
    dask = require("dask", "dask")
    task, *given = (dask.delayed(one, traverse=False) for one in (function, *arguments))
    return task(*given)


def compute(function: Callable[..., Any], tasks: Sequence[tuple[object, ...]]) -> list[Any]:
    """Call ``function`` with each tuple of arguments under Dask, and pass on the calls' notes."""
    return results(finished([later(noted, function, *task) for task in tasks]))


def finished(tasks: list[Any]) -> list[Any]:
    """Compute a list of tasks, or of lists of tasks, and return the results in that structure."""
    return list(require("dask", "dask").compute(*tasks))


def results(pairs: Sequence[tuple[Any, Notes]]) -> list[Any]:
    """The results of calls to :func:`noted`. Their notes are passed on to the call in progress."""
    for _, notes in pairs:
        notes.forward()
    return [result for result, _ in pairs]


def tree(combine: Callable[..., object], tasks: "Sequence[Delayed]") -> "Delayed":
    """Reduce tasks to one in pairs, so that few intermediate results are in memory at a time.

    ``combine`` gets the results of two neighbouring tasks, or of one if their number is odd.
    """
    while len(tasks) > 1:
        tasks = [later(combine, *tasks[at : at + 2]) for at in range(0, len(tasks), 2)]
    return tasks[0]


def join(tasks: "Sequence[Delayed]", columns: Sequence[slice], n: int, *last: int) -> Any:
    """The lazy array (n, d, *last) whose strips are the results of ``tasks``."""
    array = require("dask.array", "dask")
    parts = [
        array.from_delayed(task, (n, part.stop - part.start, *last), float)
        for task, part in zip(tasks, columns, strict=True)
    ]
    return array.concatenate(parts, axis=1)
