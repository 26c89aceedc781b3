"""How the value over one period is made from the values over other periods.

The starts and ends of the given periods are the nodes of a graph, and each period is an edge. The
sum over any span follows from a path between its ends, where going backwards subtracts. That covers
totals since the start, totals that restart, and steps that lengthen. A maximum or minimum cannot be
subtracted, so it needs a path that only goes forwards.
"""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from .._layout import share_a_start
from .._utils import Array


class Recipe(NamedTuple):
    """A new period's length, and the weight of each given period in it, by that period's end."""

    seconds: int
    weights: dict[int, float]


@dataclass(frozen=True)
class Intervals:
    """A variable's k periods: their distinct ``ends`` (k,) and lengths (k,), both in seconds."""

    statistic: str
    ends: Array
    seconds: Array

    @property
    def is_linear(self) -> bool:
        return self.statistic in ("sum", "mean")

    @property
    def are_totals(self) -> bool:
        """Whether some periods are running sums or means, which share their start."""
        return self.is_linear and share_a_start(self.ends, self.seconds)

    @cached_property
    def _nodes(self) -> Array:
        return np.union1d(self.ends, self.ends - self.seconds)

    @cached_property
    def _predecessors(self) -> Array:
        """For each pair of nodes, the one before the last on the shortest path between them.

        It is negative where there is no path.
        """
        starts, ends = np.searchsorted(self._nodes, [self.ends - self.seconds, self.ends])
        edges = np.ones(len(ends)), (starts.astype(np.int32), ends.astype(np.int32))
        graph = csr_array(edges, (len(self._nodes),) * 2)
        directed = not self.is_linear
        return np.asarray(shortest_path(graph, "D", directed, return_predecessors=True)[1])

    def lengths(self, end: int) -> Array:
        """The lengths of all periods that end at ``end`` and can be made, the shortest first."""
        if end not in self._nodes:
            return np.zeros(0, int)
        reached = self._predecessors[:, np.searchsorted(self._nodes, end)] >= 0
        return end - self._nodes[reached & (self._nodes < end)][::-1]

    def recipe(self, end: int, seconds: int) -> Recipe:
        """How to make the period of a length that :meth:`lengths` gives for this ``end``."""
        first, node = np.searchsorted(self._nodes, [end - seconds, end])
        weights = {}
        while node != first:
            before = self._predecessors[first, node]
            step = int(self._nodes[node] - self._nodes[before])
            weight = step / seconds if self.statistic == "mean" else float(np.sign(step))
            weights[int(self._nodes[max(node, before)])], node = weight, before
        return Recipe(seconds, weights)

    def shortest(self, multiple_of: int = 1) -> dict[int, Recipe]:
        """For each end, the shortest period that can be made with a multiple of this length."""
        fitting = ((end, self.lengths(end)) for end in self.ends.tolist())
        fitting = ((end, own[own % multiple_of == 0]) for end, own in fitting)
        return {end: self.recipe(end, int(own[0])) for end, own in fitting if own.size}

    def combined(self, recipe: Recipe, values: dict[int, Array]) -> Array:
        """The new period's value, from the ``values`` at each lead time."""
        if self.is_linear:
            return reduce(np.add, (weight * values[end] for end, weight in recipe.weights.items()))
        extreme = np.maximum if self.statistic == "maximum" else np.minimum
        return reduce(extreme, (values[end] for end in recipe.weights))
