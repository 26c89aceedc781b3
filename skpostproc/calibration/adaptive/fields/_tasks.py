"""The work on one block or strip of a field, as plain functions that Dask can send to a worker."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...._utils import Array, note
from ....distributions import Distribution
from ....forecast import join_margins
from ..._variables import Variable
from ._block import Block, RunSummary, States
from ._sample import Coefficients
from ._summary import as_slice


class BlockState(NamedTuple):
    """A block's part of a field, and the times of new runs; ``weights`` if it learns from them."""

    block: Block
    states: States
    runs: Mapping[int, RunSummary]
    clock: float
    times: list[int]
    weights: Array | None

    def working_copy(
        self, summaries: Array | None
    ) -> tuple[dict[int, Array], dict[int, RunSummary]]:
        """States that may be changed, and all runs."""
        runs = dict(self.runs)
        if summaries is not None and self.weights is not None:
            runs |= runs_by_time(self.times, summaries, self.weights)
        return {hour: state.copy() for hour, state in self.states.items()}, runs


def runs_by_time(times: list[int], summaries: Array, weights: Array) -> dict[int, RunSummary]:
    return dict(zip(times, map(RunSummary, summaries, weights), strict=True))


def learn_block(
    start: BlockState, summaries: Array | None, until: int, first: int
) -> tuple[States, Array | float]:
    """A block's states at a time, and what learning needs of its new runs from the ``first`` on."""
    states, runs = start.working_copy(summaries)
    note("observations-limited", start.block.advance(states, runs, start.clock, until))
    if summaries is None:
        return states, 0.0
    return states, summaries[first:, : start.block.summary.n_learnt].copy()


def forecast_block(
    start: BlockState, summaries: Array, coefficients: list[Coefficients], size: int
) -> Array:
    """The parameters (n, size, d) of a block; a family with fewer leaves the rest NaN."""
    states, runs = start.working_copy(summaries)
    block, clock = start.block, start.clock
    result = np.full((len(summaries), size, len(block.leads)), np.nan)
    for case in np.argsort(start.times, kind="stable"):
        if (now := start.times[case]) > clock:
            block.advance(states, runs, clock, now)
            clock = now
        designs = block.designs(states, now, summaries[case])
        parameters = block.parameters(designs, block.corrections(designs, coefficients[case]))
        result[case, : len(parameters)] = parameters
    return result


def strip_distribution(
    variables: Sequence[Variable], variable_of: Array, parameters: Array
) -> Distribution:
    parts = []
    for number, variable in enumerate(variables):
        if (at := np.flatnonzero(variable_of == number)).size:
            own = parameters[:, : len(variable.fitted_family.parameters), as_slice(at)]
            parts.append((at, variable.distribution(tuple(own.swapaxes(0, 1)))))
    return join_margins((len(parameters), len(variable_of)), parts)
