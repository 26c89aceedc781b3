"""A sample of a variable's places, from which the coefficients of all are learnt."""

import copy
from collections.abc import Mapping, Sequence

import numpy as np

from ...._utils import Array
from ....distributions import around
from .._parameters import Parametrisation
from .._predictors import Predictor
from ._block import Block, RunSummary
from ._summary import OBSERVED

#: In cases: the half-life, and the penalties on the common coefficients and on a lead time's own.
_HALF_LIFE, _SHARED_PENALTY, _OWN_PENALTY = 120, 30, 250
#: Places share their weather: they count as the root of their number, up to this.
_MOST_PLACES = 10

#: Each lead time's coefficients (n_leads, k) of μ and of log σ.
Coefficients = tuple[Array, Array]


class Ridge:
    """A recursive ridge regression for each lead time, pulled towards that of them all."""

    def __init__(self, predictors: Sequence[Predictor], n_leads: int) -> None:
        self.penalty, self.prior = np.array([(p.penalty, p.prior) for p in predictors]).T
        self.moments = np.zeros((n_leads, len(predictors), len(predictors) + 1))

    def update(self, leads: Array, x: Array, weight: Array, weighted_target: Array) -> None:
        """Take in one case: predictors (k, d). A margin whose target is NaN does not count."""
        known = ~np.isnan(weighted_target)
        for lead in np.unique(leads[known]):
            at = np.flatnonzero(known & (leads == lead))
            right = np.vstack([weight[at] * x[:, at], weighted_target[at]])
            worth = min(np.sqrt(len(at)), _MOST_PLACES) / len(at)
            self.moments[lead] *= 0.5 ** (1 / _HALF_LIFE)
            self.moments[lead] += worth * x[:, at] @ right.T

    def coefficients(self) -> Array:
        shared = self._solve(self.moments.mean(0), _SHARED_PENALTY, self.prior)
        return self._solve(self.moments, _OWN_PENALTY, shared)

    def _solve(self, moments: Array, strength: float, prior: Array) -> Array:
        penalty = strength * self.penalty
        right = moments[..., -1:] + (penalty * prior)[:, None]
        return np.linalg.solve(moments[..., :-1] + np.diag(penalty), right)[..., 0]


class Sample:
    """The state of the sampled margins at the time ``clock``, with the forecasts that wait."""

    def __init__(self, block: Block) -> None:
        self.block, self.clock = block, -np.inf
        self.states: dict[int, Array] = {}
        self.location, self.scale = (Ridge(p, len(block.delays)) for p in block.predictors)
        self.issued: dict[int, Array] = {}

    def through(
        self, runs: Mapping[int, RunSummary], times: Sequence[int]
    ) -> tuple["Sample", list[Coefficients]]:
        """A copy that has gone on to the last of ``times``, and its coefficients at each."""
        self = copy.deepcopy(self, {id(self.block): self.block})
        found = {}
        waiting = {time for time in runs if self.clock <= time <= max(times)}
        for now in sorted(waiting | {*times}):
            self._advance(runs, now)
            found[now] = self.location.coefficients(), self.scale.coefficients()
            if now in waiting:
                self._issue(now, runs[now].rows, found[now])
        return self, [found[time] for time in times]

    def _issue(self, time: int, rows: Array, coefficients: Coefficients) -> None:
        designs = self.block.designs(self.states, time, rows)
        corrections = self.block.corrections(designs, coefficients)
        unit = np.where(designs.erred, designs.unit, np.nan)
        parameters = self.block.parameters(designs, corrections)
        self.issued[time] = np.vstack(
            [unit, corrections, designs.location.T, designs.scale.T, parameters]
        )

    def _advance(self, runs: Mapping[int, RunSummary], now: int) -> None:
        if now <= self.clock:
            return
        block, times = self.block, sorted(self.issued)
        issued = [self.issued[t] for t in times]
        observed = [runs[t].rows[OBSERVED] for t in times]
        for _, at in block.due(times, self.clock, now):
            weight = np.array([runs[times[position]].weight for position in at])[block.leads]
            self._learn(block.gather(issued, at), block.gather(observed, at), weight)
        block.advance(self.states, {time: runs[time] for time in times}, self.clock, now)
        self.issued = {t: self.issued[t] for t in times if t + block.delays.max() > now}
        self.clock = now

    def _learn(self, issued: Array, y: Array, weight: Array) -> None:
        """Add the quadratic that stands for each forecast's CRPS, as a station does."""
        variable, family = self.block.variable, self.block.variable.model_family
        edges = np.cumsum([3, len(self.location.prior), len(self.scale.prior)])
        (unit, correction, log_scale), location, scale, parameters = np.split(issued, edges)
        mu, width = parameters[0], parameters[1] * family.std_ratio
        y = around(y, mu, variable.period) if variable.period else y.clip(max=family.interval.high)
        y = np.where(np.isnan(unit) | (weight == 0), np.nan, y)
        slope, curvature, scale_slope, scale_curvature = Parametrisation(family).quadratic(
            y, parameters, width=width, unit=unit, weight=weight
        )
        leads = self.block.leads
        self.location.update(leads, location, curvature, curvature * correction - slope)
        self.scale.update(leads, scale, scale_curvature, scale_curvature * log_scale - scale_slope)
