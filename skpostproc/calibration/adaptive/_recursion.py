"""Adaptive EMOS for the margins of one variable, a case at a time.

A forecast is made from what is known at its issue time, and waits in a queue until its
observation is known. Its CRPS is then replaced by a quadratic around the parameters that were
issued, and that quadratic is added to recursive ridge regressions for μ and log σ.

There are two regressions for μ. One forgets quickly and is held firmly; the other remembers
long and leaves the basic predictors almost free, for places that the model gets badly wrong.
Each margin weighs them by their recent loss.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..._utils import Array
from ...distributions import Family, positive
from . import _predictors
from ._features import Features, History, Statistics
from ._online import PooledRidge
from ._predictors import Predictor, design_matrix
from ._queue import Queue


class Memory(NamedTuple):
    """A regression's half-life in cases, and its factor on the penalties of basic predictors."""

    half_life: float
    basic_penalty: float


MEMORIES = (Memory(half_life=60, basic_penalty=1.0), Memory(half_life=500, basic_penalty=0.01))
#: Penalties in cases: on the coefficients that margins share, and on a margin's departure.
SHARED_PENALTY, OWN_PENALTY = 30, 250
#: No shared coefficient has a lower relative penalty, as the first few cases would set it free.
_LEAST_SHARED = 0.15
#: The half-life of the regression for σ, and of the losses that weigh those for μ.
_HALF_LIFE = 250
#: How fast a memory's weight falls with its extra loss.
_LEARNING_RATE = 0.5
#: The expected curvature of the CRPS in μ and in log σ, for a unit spread.
_CURVATURE_IN_MU, _CURVATURE_IN_SIGMA = 0.6, 0.28
#: σ stays within a factor e to this power of the usual miss.
_MOST_LOG_SCALE = 3
#: In units: a gamma's shift, and the width of the bend that keeps a mean positive.
_SHIFT, _MEAN_BEND = 0.5, 0.1


class Issued(NamedTuple):
    """A forecast, with what is needed to learn from it."""

    parameters: dict[str, Array]
    features: Features
    location_design: Array
    scale_design: Array
    corrections: Array  # (n_memories, d)
    correction: Array
    log_scale: Array


class Recursion:
    """The state of the margins of one variable."""

    def __init__(self, family: Family, history: History, n_groups: int, n_covariates: int) -> None:
        self.family, self.history, self.queue = family, history, Queue(history.delay)
        self.n_groups, self.n_covariates, self.n_cases = n_groups, n_covariates, 0
        self.location_names = tuple(predictor.name for predictor in _predictors.LOCATION)
        self.scale_names = tuple(predictor.name for predictor in _predictors.SCALE)
        d = len(history.delay)
        self.location = _regression(self.location_predictors, MEMORIES, d)
        self.scale = _regression(self.scale_predictors, (Memory(_HALF_LIFE, 1.0),), d)
        self.regret = np.zeros((len(MEMORIES), d))

    @property
    def location_predictors(self) -> tuple[Predictor, ...]:
        declared = _named(_predictors.LOCATION, self.location_names)
        groups = map(_predictors.group, range(self.n_groups))
        return (*declared, *groups, *map(_predictors.covariate, range(self.n_covariates)))

    @property
    def scale_predictors(self) -> tuple[Predictor, ...]:
        return _named(_predictors.SCALE, self.scale_names)

    def observe(self, raw: Statistics, y: Array, weight: float) -> dict[str, Array]:
        """Forecast a case, and queue its observations until they would be known."""
        self.advance(raw.time)
        self.n_cases += 1
        issued = self.issue(raw)
        if weight > 0:
            self.queue.append(
                {
                    "time": raw.time,
                    "y": y,
                    "weight": weight,
                    "mean": raw.mean,
                    "spread": raw.spread,
                    "covariates": raw.covariates.T,
                    "parameters": np.transpose(list(issued.parameters.values())),
                    "unit": issued.features.unit,
                    "erred": issued.features.erred,
                    "location_design": issued.location_design,
                    "scale_design": issued.scale_design,
                    "corrections": issued.corrections.T,
                    "correction": issued.correction,
                    "log_scale": issued.log_scale,
                }
            )
        return issued.parameters

    def advance(self, time: int) -> None:
        """Learn from the queued forecasts whose observations are known by ``time``."""
        for verified in self.queue.pop_due(time):
            self._learn(verified)

    def issue(self, raw: Statistics) -> Issued:
        """Forecast from what has been learnt."""
        features, family = self.history.features(raw), self.family
        location = design_matrix(self.location_predictors, features)
        scale = design_matrix(self.scale_predictors, features)
        corrections = self.location.predict(location)
        weights = np.exp(_LEARNING_RATE * (self.regret.min(0) - self.regret))
        correction = (weights * corrections).sum(0) / weights.sum(0)
        log_scale = self.scale.predict(scale)[0].clip(-_MOST_LOG_SCALE, _MOST_LOG_SCALE)

        unit, (mu, sigma, *further) = features.unit, family.parameters
        parameters = {
            mu.name: features.mu + unit * correction,
            sigma.name: features.sigma * np.exp(log_scale) / family.std_ratio,
        }
        for parameter in further:  # these are not learnt
            value = _SHIFT if parameter.name == "shift" else parameter.start
            parameters[parameter.name] = value * (
                unit if parameter.has_units else np.ones_like(unit)
            )
        if mu.link == "squareplus":
            mean = parameters[mu.name] + parameters.get("shift", 0)
            parameters[mu.name] = positive(mean, _MEAN_BEND * unit)
        return Issued(parameters, features, location, scale, corrections, correction, log_scale)

    def _learn(self, verified: Array) -> None:
        family, y, weight = self.family, verified["y"], verified["weight"]
        mu, sigma, *_ = parameters = tuple(verified["parameters"].T)
        width, information = sigma * family.std_ratio, np.ones(len(y))
        with np.errstate(all="ignore"):  # margins without a forecast or an observation are NaN
            target = np.where(verified["erred"], y, np.nan)
            slope, stretch, *_ = family.derivatives("crps", target, *parameters).gradient
            information -= _mass_at_bounds(family, parameters)  # a sure dry day says little

        # The quadratic in the correction: as curved as expected, but at least so much that its
        # minimum does not lie beyond the observation.
        slope = slope.clip(-1, 1) / _CURVATURE_IN_MU
        curvature = np.maximum(information / width, np.abs(slope) / np.hypot(y - mu, width))
        slope, curvature = weight * slope, weight * curvature * verified["unit"]
        correction = verified["correction"]
        self.location.update(verified["location_design"], curvature, curvature * correction - slope)

        information = weight * information
        stretch = weight * (stretch / family.std_ratio).clip(-1, 1) / _CURVATURE_IN_SIGMA
        weighted_target = information * verified["log_scale"] - stretch
        self.scale.update(verified["scale_design"], information, weighted_target)

        apart = verified["corrections"].T - correction
        regret = self.regret * 0.5 ** (1 / _HALF_LIFE) + apart * (slope + curvature * apart / 2)
        self.regret = np.where(np.isnan(regret), self.regret, regret)

        named = dict(zip((p.name for p in family.parameters), parameters, strict=True))
        self.history.update(verified, mu - named.get("shift", 0), family.interval)


def _mass_at_bounds(family: Family, parameters: tuple[Array, ...]) -> Array:
    interval, mass = family.interval, np.zeros(())
    if interval.low_mass:
        mass = mass + family.cdf(np.asarray(interval.low), *parameters)
    if interval.high_mass:
        mass = mass + 1 - family.cdf(np.nextafter(interval.high, -np.inf), *parameters)
    return np.minimum(mass, 1)


@cache
def _named(declared: tuple[Predictor, ...], names: tuple[str, ...]) -> tuple[Predictor, ...]:
    by_name = {predictor.name: predictor for predictor in declared}
    return tuple(by_name[name] for name in names)


def _regression(
    predictors: tuple[Predictor, ...], memories: tuple[Memory, ...], d: int
) -> PooledRidge:
    penalties = np.array(
        [[p.penalty * (m.basic_penalty if p.basic else 1) for p in predictors] for m in memories]
    )
    return PooledRidge(
        half_lives=np.array([memory.half_life for memory in memories]),
        shared=SHARED_PENALTY * np.maximum(penalties, _LEAST_SHARED),
        own=OWN_PENALTY * penalties,
        prior=np.array([predictor.prior for predictor in predictors]),
        d=d,
    )
