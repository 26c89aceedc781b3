"""Distributions that Dask computes strip by strip.

A *strip* is a range of neighbouring margins, with all their cases.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from operator import getitem, methodcaller
from typing import TYPE_CHECKING

import numpy as np

from .._utils import Array, lazy
from ._distribution import Distribution, Index
from ._patchwork import Patchwork

if TYPE_CHECKING:
    from dask.delayed import Delayed


@dataclass(frozen=True, eq=False)
class Chunked(Distribution, tag="chunked distribution"):
    """A lazy array of distributions (n, d), with one Dask task for each strip.

    ``tasks[i]`` gives the distributions (n, width) of the margins ``columns[i]``. Indexing,
    :meth:`take` and :meth:`map` stay lazy. The methods of ``Distribution`` run the tasks.
    """

    tasks: tuple["Delayed", ...]
    columns: list[slice]
    n: int

    def __getitem__(self, rows: Index) -> "Chunked":
        tasks = tuple(lazy.later(getitem, task, rows) for task in self.tasks)
        return Chunked(tasks, self.columns, len(np.arange(self.n)[rows]))

    def take(self, columns: Array) -> "Chunked":
        """Select the margins ``columns``. Each sequence of them from one strip gets one task."""
        owner = np.searchsorted([part.stop for part in self.columns], columns, side="right")
        ends = [0, *(np.flatnonzero(np.diff(owner)) + 1).tolist(), len(columns)]
        runs, tasks = [slice(*pair) for pair in pairwise(ends)], []
        for run in runs:
            strip = owner[run.start]
            own = columns[run] - self.columns[strip].start
            tasks.append(lazy.later(getitem, self.tasks[strip], (slice(None), own)))
        return Chunked(tuple(tasks), runs, self.n)

    def map(self, function: Callable[..., Array], arrays: tuple[Array, ...], *last: int) -> Array:
        """The lazy array (n, d, *last) of ``function(distributions, *arrays)`` on each strip.

        The ``arrays`` have the shape (n, d, ...), and are cut into the same strips.
        """
        parts = zip(self.tasks, *(lazy.cut(array, self.columns) for array in arrays), strict=True)
        tasks = [lazy.later(function, *arguments) for arguments in parts]
        return lazy.join(tasks, self.columns, self.n, *last)

    def compute(self) -> Distribution:
        """Run the tasks, and join their results into one distribution in memory."""
        pieces = lazy.compute(getitem, [(task, slice(None)) for task in self.tasks])
        rows, columns = np.arange(self.n), [np.r_[part] for part in self.columns]
        placed = [(rows, *pair) for pair in zip(columns, pieces, strict=True)]
        return Patchwork.join(self.shape, placed)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.n, self.columns[-1].stop

    def missing(self) -> Array:
        return np.hstack(lazy.compute(methodcaller("missing"), [(task,) for task in self.tasks]))

    def cdf(self, x: Array) -> Array:
        return self.compute().cdf(x)

    def cdf_left(self, x: Array) -> Array:
        return self.compute().cdf_left(x)

    def point_masses(self) -> Array:
        return self.compute().point_masses()

    def ppf(self, q: Array) -> Array:
        return self.compute().ppf(q)

    def pit_range(self, y: Array) -> tuple[Array, Array]:
        return self.compute().pit_range(y)

    def crps(self, y: Array) -> Array:
        return self.compute().crps(y)

    def moments(self) -> tuple[Array, Array]:
        return self.compute().moments()
