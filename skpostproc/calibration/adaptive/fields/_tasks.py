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
from ._summary import STRAYS, as_slice
from ._tally import Tally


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


class Learnt(NamedTuple):
    """A block's states, what learning needs of its new runs, and what was amiss in those."""

    states: States
    rows: Array | float
    tally: Tally
    #: The number of strays in each margin.
    strays: Array | float


def learn_block(start: BlockState, summaries: Array | None, until: int, first: int) -> Learnt:
    """A block at a time. Of its new runs, those from the ``first`` on are kept."""
    states, runs = start.working_copy(summaries)
    block, tally = start.block, Tally()
    if summaries is None:  # the observations were judged when they arrived
        block.advance(states, runs, start.clock, until)
        return Learnt(states, 0.0, tally, 0.0)
    block.advance(states, runs, start.clock, until, tally)
    rows = summaries[first:, : block.summary.n_learnt].copy()
    return Learnt(states, rows, tally, np.nansum(summaries[:, STRAYS], 0))


def forecast_block(
    start: BlockState, summaries: Array, coefficients: list[Coefficients], size: int, report: bool
) -> Array:
    """The parameters (n, size, d) of a block; a family with fewer leaves the rest NaN."""
    states, runs = start.working_copy(summaries)
    note("suspect-members", report and np.nansum(summaries[:, STRAYS]))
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
