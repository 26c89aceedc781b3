"""How the value over one period is made of the values over others.

The ends of the periods are the nodes of a graph, and each period is an edge. A sum over any span
follows from a path between its ends, where going backwards subtracts. That covers totals since the
start, totals that restart, and steps that lengthen. An extreme needs a path that only goes
forwards.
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
    """The ``seconds`` of a new period, and the ``weights`` of the lead times that it is made of."""

    seconds: int
    weights: dict[int, float]


@dataclass(frozen=True)
class Intervals:
    """A variable's periods, by their distinct ``ends`` (k,) and ``seconds`` (k,)."""

    statistic: str
    ends: Array
    seconds: Array

    @property
    def is_linear(self) -> bool:
        return self.statistic in ("sum", "mean")

    @property
    def are_totals(self) -> bool:
        """Whether some are running sums or means, which differences take apart."""
        return self.is_linear and share_a_start(self.ends, self.seconds)

    @cached_property
    def _nodes(self) -> Array:
        return np.union1d(self.ends, self.ends - self.seconds)

    @cached_property
    def _before(self) -> Array:
        """On the shortest path from one node to another, the last node but one; or negative."""
        starts, ends = np.searchsorted(self._nodes, [self.ends - self.seconds, self.ends])
        edges = np.ones(len(ends)), (starts.astype(np.int32), ends.astype(np.int32))
        graph = csr_array(edges, (len(self._nodes),) * 2)
        directed = not self.is_linear
        return np.asarray(shortest_path(graph, "D", directed, return_predecessors=True)[1])

    def lengths(self, end: int) -> Array:
        """Those of the periods up to ``end`` that can be made, the shortest first."""
        if end not in self._nodes:
            return np.zeros(0, int)
        reached = self._before[:, np.searchsorted(self._nodes, end)] >= 0
        return end - self._nodes[reached & (self._nodes < end)][::-1]

    def recipe(self, end: int, seconds: int) -> Recipe:
        first, node = np.searchsorted(self._nodes, [end - seconds, end])
        weights = {}
        while node != first:
            before = self._before[first, node]
            step = int(self._nodes[node] - self._nodes[before])
            weight = step / seconds if self.statistic == "mean" else float(np.sign(step))
            weights[int(self._nodes[max(node, before)])], node = weight, before
        return Recipe(seconds, weights)

    def shortest(self, multiple_of: int = 1) -> dict[int, Recipe]:
        """By its end, each shortest period whose length is such a multiple."""
        fitting = ((end, self.lengths(end)) for end in self.ends.tolist())
        fitting = ((end, own[own % multiple_of == 0]) for end, own in fitting)
        return {end: self.recipe(end, int(own[0])) for end, own in fitting if own.size}

    def combined(self, recipe: Recipe, values: dict[int, Array]) -> Array:
        """The new period's value, from the ``values`` at each lead time."""
        if self.is_linear:
            return reduce(np.add, (weight * values[end] for end, weight in recipe.weights.items()))
        extreme = np.maximum if self.statistic == "maximum" else np.minimum
        return reduce(extreme, (values[end] for end in recipe.weights))
