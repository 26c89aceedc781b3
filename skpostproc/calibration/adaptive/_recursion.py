"""Adaptive EMOS for the margins of one variable, a case at a time.

A forecast is made from what is known at its issue time, and waits in a queue until its lead
time has passed. Its CRPS is then replaced by a quadratic around the parameters that were
issued, and that quadratic is added to recursive ridge regressions for μ and log σ.

There are two regressions for μ. One forgets quickly and is held firmly; the other remembers
long and leaves the basic predictors almost free, for places that the model gets badly wrong.
Each margin weighs them by their recent loss.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from ..._utils import Array
from ...distributions import Family
from ..emos import positive
from ._online import PooledRidge
from ._signals import SCALE, Case, Design, Signals

#: The half-life in cases of each regression for μ, and its factor on the basic penalties.
MEMORIES = ((60, 1.0), (500, 0.01))
#: Penalties in cases: on the coefficients that margins share, and on a margin's departure.
SHARED_PENALTY, OWN_PENALTY = 30, 250
#: The half-life of the regression for σ, and of the losses that weigh those for μ.
_HALF_LIFE = 250
#: The expected curvature of the CRPS in μ and in log σ, for a unit spread.
_CURVATURE = (0.6, 0.28)


class Issued(NamedTuple):
    """A forecast, with what is needed to learn from it."""

    parameters: tuple[Array, ...]
    design: Design
    corrections: Array
    correction: Array
    log_scale: Array


class Recursion:
    """The state of the margins of one variable."""

    def __init__(self, family: Family, signals: Signals) -> None:
        self.family, self.signals, d = family, signals, len(signals.count)
        self.queue: deque[tuple[Case, Issued, Array, float]] = deque()
        self.n_cases, self.learnt_until = 0, -np.inf

        half_lives, ease = np.transpose(MEMORIES)
        penalty, basic = np.transpose(signals.predictors)
        penalties = penalty * np.where(basic, ease[:, None], 1)
        shared = SHARED_PENALTY * np.maximum(penalties, 0.15)
        self.location = PooledRidge(half_lives, shared, OWN_PENALTY * penalties, 0 * penalty, d)
        self.regret = np.zeros((len(half_lives), d))
        penalty, prior = np.transpose([list(SCALE.values())], (2, 0, 1))
        pulls = SHARED_PENALTY * penalty, OWN_PENALTY * penalty
        self.scale = PooledRidge(np.array([_HALF_LIFE]), *pulls, prior[0], d)

    def observe(self, case: Case, y: Array, weight: float) -> tuple[Array, ...]:
        """Forecast a case, and queue its observations until they would be known."""
        self.advance(case.time)
        self.n_cases += 1
        issued = self.issue(case)
        if weight > 0:
            self.queue.append((case, issued, y.copy(), weight))
        return issued.parameters

    def advance(self, time: int) -> None:
        """Learn from the queued cases whose lead time has passed."""
        while self.queue and (due := self.queue[0][0].time + self.signals.delay) <= time:
            self._learn(*self.queue.popleft())
            self.learnt_until = due

    def issue(self, case: Case) -> Issued:
        """Forecast from what has been learnt."""
        design = self.signals.design(case)
        corrections = self.location.predict(design.location)
        weights = np.exp(0.5 * (self.regret.min(0) - self.regret))
        correction = (weights * corrections).sum(0) / weights.sum(0)
        log_scale = self.scale.predict(design.scale)[0].clip(-3, 3)
        mu = design.mu + design.unit * correction
        sigma = design.sigma * np.exp(log_scale) / self.family.std_ratio
        shift = (0.5 * design.unit,) * self.family.shifted
        if self.family.positive_mean:
            mu = positive(mu + sum(shift), 0.1 * design.unit)
        return Issued((mu, sigma, *shift), design, corrections, correction, log_scale)

    def _learn(self, case: Case, issued: Issued, y: Array, weight: float) -> None:
        (mu, sigma, *shift), family, design = issued.parameters, self.family, issued.design
        width, information = sigma * family.std_ratio, np.ones(len(y))
        with np.errstate(all="ignore"):  # margins without a forecast or an observation are NaN
            target = np.where(design.erred, y, np.nan)
            slope, stretch, *_ = family.derivatives("crps", target, *issued.parameters).gradient
            if family.support == "censored":  # a day that is sure to be dry says little
                information -= family.cdf(np.zeros(()), *issued.parameters)
        slope = slope.clip(-1, 1) / _CURVATURE[0]
        bend = (
            weight
            * np.maximum(information / width, np.abs(slope) / np.hypot(y - mu, width))
            * design.unit
        )
        slope, information = weight * slope, weight * information
        stretch = weight * (stretch / family.std_ratio).clip(-1, 1) / _CURVATURE[1]
        self.location.update(design.location, bend, bend * issued.correction - slope)
        self.scale.update(design.scale, information, information * issued.log_scale - stretch)

        apart = issued.corrections - issued.correction
        regret = self.regret * 0.5 ** (1 / _HALF_LIFE) + apart * (slope + bend * apart / 2)
        self.regret = np.where(np.isnan(regret), self.regret, regret)
        centre = mu if family.support == "real" else np.maximum(mu - sum(shift), 0)
        self.signals.update(case, y, centre, weight)
