"""Adaptive EMOS for the margins of one variable, a case at a time.

A forecast is made from what is known at its issue time, and waits in a queue until its
observation is known. Its CRPS is then replaced by a quadratic around the parameters that were
issued, and that quadratic is added to recursive ridge regressions for μ and log σ.

There are two regressions for μ. One forgets quickly and is held firmly; the other remembers
long and leaves the basic predictors almost free, for places that the model gets badly wrong.
Each margin weighs them by their recent loss.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...._utils import Array
from ....distributions import Family, Interval, to_model_scale
from ..._variables import Variable
from .. import _predictors
from .._features import MIN_OBSERVATIONS, Features, Statistics, least_sigma
from .._parameters import MOST_LOG_SCALE, Parametrisation
from .._predictors import Predictor, design_matrix
from .._small import Caching
from ._features import features
from ._history import History
from ._network import Network
from ._online import PooledRidge, pad
from ._queue import Queue
from ._screen import Screen, Suspect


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
#: A flow this many standard deviations above μ stays below the screen's ceiling.
_TAIL = 2.5
#: Below any unit but that of a margin that has always been 0.
_NOTHING = 1e-90
#: So many times the largest cap is none.
_FAR_CAP = 1e3


class Issued(NamedTuple):
    """A forecast, with what is needed to learn from it."""

    parameters: Array  # (n_parameters, d)
    centre: Array
    features: Features
    location_design: Array
    scale_design: Array
    weights: Array  # of the memories, (n_memories, d)
    corrections: Array
    correction: Array
    log_scale: Array
    #: The parameters that users get, and further fields for the queue; both for a subclass.
    forecast: Array
    further: Mapping[str, Array]


class Recursion(Caching):
    """The state of the margins of one variable."""

    def __init__(self, family: Family, history: History, n_groups: int, n_covariates: int) -> None:
        d = len(history.delay)
        self.family, self.history = family, history
        self.queue, self.screen = Queue(history.delay), Screen(d)
        self.n_groups, self.n_covariates = n_groups, n_covariates
        traits = history.traits
        location, scale = _predictors.applicable(
            intermittent=traits.skewed and not traits.proportional,
            proportional=traits.skewed and traits.proportional,
            circular=bool(traits.period),
        )
        self.location_names = tuple(predictor.name for predictor in location)
        self.scale_names = tuple(predictor.name for predictor in scale)
        self.location = _regression(self.location_predictors, MEMORIES, d)
        self.scale = _regression(self.scale_predictors, (Memory(_HALF_LIFE, 1.0),), d)
        self.regret = np.zeros((len(MEMORIES), d))

    def restrict(self, variable: Variable, caps: Array) -> None:
        """Use a variable's family from now on, with each margin's cap in the data's units."""
        self.clear_cache()
        self.family = variable.fitted_family
        if np.isfinite(caps).any():
            upper = to_model_scale(caps, variable.lower, variable.power)
            # A margin without a cap gets one that it never feels.
            upper = np.where(
                np.isinf(upper), _FAR_CAP * np.abs(upper[np.isfinite(upper)]).max(), upper
            )
            self.family = self.family.restrict(variable.model_bounds[0], upper)

    def extend(self, delay: Array, network: Network) -> None:
        """Take on further margins, which start from what the others share."""
        n_new = len(delay) - len(self.history.delay)
        self.history.extend(delay, network)
        self.queue.extend(delay)
        for part in self.screen, self.location, self.scale:
            part.extend(n_new)
        self.regret = pad(self.regret, n_new)

    def constants(self) -> tuple[object, ...]:
        """What is never changed in place, so that a copy can share it."""
        history = self.history
        rows = (means.rows for means in (history.means, history.hours.means, history.covariates))
        names = self.location_names, self.scale_names
        return self.family, history.network, history.traits, *rows, *names, *self.queue.cases

    @cached_property
    def parametrisation(self) -> Parametrisation:
        return Parametrisation(self.family)

    @property
    def _interval(self) -> Interval:
        return self.parametrisation.interval

    @cached_property
    def location_predictors(self) -> tuple[Predictor, ...]:
        declared = _named(_predictors.LOCATION, self.location_names)
        groups = map(_predictors.group, range(self.n_groups))
        return (*declared, *groups, *map(_predictors.covariate, range(self.n_covariates)))

    @cached_property
    def scale_predictors(self) -> tuple[Predictor, ...]:
        return _named(_predictors.SCALE, self.scale_names)

    def enqueue(self, issued: Issued, y: Array, observed: Array, weight: float) -> None:
        """Queue observations, on the model's scale and as ``observed``, until they are known."""
        features, raw = issued.features, issued.features.raw
        self.queue.append(
            {
                "time": raw.time,
                "y": y,
                "observed": observed,
                "weight": weight,
                "mean": raw.mean,
                "spread": raw.spread,
                "covariates": raw.covariates.T,
                "parameters": issued.parameters.T,
                "centre": issued.centre,
                "width": issued.parameters[1] * self.family.std_ratio,
                "unit": features.unit,
                "erred": features.erred,
                "location_design": issued.location_design,
                "scale_design": issued.scale_design,
                "corrections": issued.corrections.T,
                "correction": issued.correction,
                "log_scale": issued.log_scale,
                **issued.further,
            }
        )

    def advance(self, time: int) -> list[Suspect]:
        """Learn from the observations that are known by ``time``, and give those set aside."""
        suspects: list[Suspect] = []
        for verified in self.queue.pop_due(time):
            for accepted in self.screen.check(verified, self.history, self._interval, suspects):
                self._learn(accepted)
        return suspects

    def issue(self, raw: Statistics) -> Issued:
        """Forecast from what has been learnt."""
        known, family = features(self.history, raw), self.family
        location = design_matrix(self.location_predictors, known)
        scale = design_matrix(self.scale_predictors, known)
        corrections = self.location.predict(location)
        weights = np.exp(_LEARNING_RATE * (self.regret.min(0) - self.regret))
        weights /= weights.sum(0)
        correction = (weights * corrections).sum(0)
        log_scale = self.scale.predict(scale)[0].clip(-MOST_LOG_SCALE, MOST_LOG_SCALE)

        unit = known.unit
        mu = raw.mean + known.bias + known.hour_bias + unit * correction
        width = np.sqrt((known.sigma * np.exp(log_scale)) ** 2 + known.bias_variance)
        has_past = self.history.count >= MIN_OBSERVATIONS
        least = has_past * least_sigma(raw.spread, self.history.means["spread"])
        sigma = np.maximum(width, least) / family.std_ratio
        if self.history.traits.skewed and self.history.traits.sizes_differ:
            # Raised to its power, a wide tail would be a flood that nothing has ever hinted at.
            room = self.screen.ceiling(self.history, raw.mean, raw.spread) - mu
            most = np.fmax(room / _TAIL, np.minimum(raw.spread, unit)) / family.std_ratio
            sigma = np.where(most > 0, np.minimum(sigma, most), sigma)
        if self._interval.low_mass:  # what has always been 0 is exactly 0
            mu = np.where(unit < _NOTHING, mu - _NOTHING, mu)
        parameters, centre = self.parametrisation.parameters(mu, sigma, unit)
        return Issued(
            parameters=parameters,
            centre=centre,
            features=known,
            location_design=location,
            scale_design=scale,
            weights=weights,
            corrections=corrections,
            correction=correction,
            log_scale=log_scale,
            forecast=parameters,
            further={},
        )

    def explain(self, issued: Issued) -> dict[str, Array]:
        """The terms (d,) whose sum is the μ just issued, on the model's scale."""
        known = issued.features
        coefficients = (issued.weights[..., None] * self.location.coef).sum(0)
        added = known.unit * (coefficients * issued.location_design).T
        terms = {
            "raw mean": known.raw.mean,
            "bias": known.bias,
            "run hour": known.hour_bias + 0 * known.bias,
        }
        terms |= {p.name: values for p, values in zip(self.location_predictors, added, strict=True)}
        if self.parametrisation.positive_mean:
            terms["positive mean"] = issued.parameters[0] - sum(terms.values())
        return terms

    def _learn(self, verified: Array) -> None:
        slope, curvature, scale_slope, scale_curvature = self.parametrisation.quadratic(
            np.where(verified["erred"], verified["y"], np.nan),
            verified["parameters"].T,
            width=verified["width"],
            unit=verified["unit"],
            weight=verified["weight"],
        )
        correction = verified["correction"]
        self.location.update(verified["location_design"], curvature, curvature * correction - slope)
        scale_target = scale_curvature * verified["log_scale"] - scale_slope
        self.scale.update(verified["scale_design"], scale_curvature, scale_target)

        apart = verified["corrections"].T - correction
        regret = self.regret * 0.5 ** (1 / _HALF_LIFE) + apart * (slope + curvature * apart / 2)
        self.regret = np.where(np.isnan(regret), self.regret, regret)

        self.history.update(verified, self._interval)


@dataclass(frozen=True)
class Blueprint:
    """What a tracker needs to start a recursion."""

    n_groups: int
    n_covariates: int

    def recursion(self, family: Family, history: History) -> Recursion:
        return Recursion(family, history, self.n_groups, self.n_covariates)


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
