"""The regressions that correct the first guesses at μ and log σ.

There are two for μ. One forgets quickly and is held firmly; the other remembers long and leaves
the basic predictors almost free, for places that the model gets badly wrong. Each margin weighs
them by their recent loss. For river flows the raw mean competes with both, as a few floods can
teach a bias that is none.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...._utils import Array
from .. import _predictors
from .._parameters import MOST_LOG_SCALE, Quadratic
from .._predictors import Predictor
from .._small import Caching, clipped, constant, updated
from ._history import Traits
from ._online import pad
from ._ridge import PooledRidge


class Memory(NamedTuple):
    """A regression's half-life in cases, and its factor on the penalties of basic predictors."""

    half_life: float
    basic_penalty: float


MEMORIES = (Memory(half_life=60, basic_penalty=1.0), Memory(half_life=500, basic_penalty=0.01))
#: Penalties in cases: on the coefficients that margins share, and on a margin's departure.
SHARED_PENALTY, OWN_PENALTY = 30, 250
#: With fewer margins, it takes hardly longer to give each its own coefficient for every predictor.
_MANY_MARGINS = 50
#: No shared coefficient has a lower relative penalty, as the first few cases would set it free.
_LEAST_SHARED = 0.15
#: The half-life of the regression for σ, and of the losses that weigh those for μ.
_HALF_LIFE = 250
_DECAY = constant(0.5 ** (1 / _HALF_LIFE))
#: How fast a memory's weight falls with its extra loss.
_LEARNING_RATE = constant(0.5)


class Regressions(Caching):
    """Those of d margins. They read and write the fields of a case's record (d,)."""

    def __init__(self, traits: Traits, n_groups: int, n_covariates: int, d: int) -> None:
        self.n_groups, self.n_covariates = n_groups, n_covariates
        location, scale = _predictors.applicable(
            intermittent=traits.intermittent,
            proportional=traits.skewed and traits.proportional,
            circular=bool(traits.period),
            automatic=traits.automatic,
        )
        self.location_names = tuple(predictor.name for predictor in location)
        self.scale_names = tuple(predictor.name for predictor in scale)
        self.location = _regression(self.location_predictors, MEMORIES, traits, d)
        self.scale = _regression(self.scale_predictors, (Memory(_HALF_LIFE, 1.0),), traits, d)
        #: That of each memory, and perhaps of the raw mean.
        self.regret = np.zeros((len(MEMORIES) + traits.proportional, d))

    @cached_property
    def location_predictors(self) -> tuple[Predictor, ...]:
        declared = _named(_predictors.LOCATION, self.location_names)
        groups = map(_predictors.group, range(self.n_groups))
        return (*declared, *groups, *map(_predictors.covariate, range(self.n_covariates)))

    @cached_property
    def scale_predictors(self) -> tuple[Predictor, ...]:
        return _named(_predictors.SCALE, self.scale_names)

    @cached_property
    def volatility_columns(self) -> slice:
        """Those of the predictors of σ that rest on misses, which follow each other."""
        first = self.scale_names.index("volatility")
        return slice(first, first + 1 + ("volatility nearby" in self.scale_names))

    def extend(self, n_new: int) -> None:
        self.location.extend(n_new)
        self.scale.extend(n_new)
        self.regret = pad(self.regret, n_new)

    def forget(self, margins: Array) -> None:
        self.location.forget(margins)
        self.scale.forget(margins)

    def weights(self) -> Array:
        """Each margin's weights, like the ``regret``."""
        weights = np.exp(_LEARNING_RATE * (np.minimum.reduce(self.regret) - self.regret))
        return weights / np.add.reduce(weights)

    def correct(self, case: Array) -> tuple[Array, Array]:
        """The corrections (d,) to μ, in units, and to log σ.

        The last of the record's ``corrections`` must be the raw mean's, if that competes.
        """
        corrections, located = case["corrections"].T, self.location.predict(case["location_design"])
        corrections[: len(located)] = located
        case["correction"] = correction = np.add.reduce(self.weights() * corrections)
        log_scale = clipped(self.scale.predict(case["scale_design"])[0], MOST_LOG_SCALE)
        case["log_scale"] = log_scale
        return correction, log_scale

    def learn(self, verified: Array, loss: Quadratic) -> None:
        slope, curvature, scale_slope, scale_curvature = loss
        correction = verified["correction"]
        self.location.update(verified["location_design"], curvature, curvature * correction - slope)
        scale_target = scale_curvature * verified["log_scale"] - scale_slope
        self.scale.update(verified["scale_design"], scale_curvature, scale_target)

        apart = np.subtract(verified["corrections"].T, correction, order="C")
        regret = self.regret * _DECAY + apart * (slope + constant(0.5) * curvature * apart)
        self.regret = updated(self.regret, regret, ~np.isnan(regret))


def _named(declared: tuple[Predictor, ...], names: tuple[str, ...]) -> tuple[Predictor, ...]:
    by_name = {predictor.name: predictor for predictor in declared}
    return tuple(by_name[name] for name in names)


def _regression(
    predictors: tuple[Predictor, ...], memories: tuple[Memory, ...], traits: Traits, d: int
) -> PooledRidge:
    penalties = np.array(
        [[p.penalty * (m.basic_penalty if p.basic else 1) for p in predictors] for m in memories]
    )
    only_shared = [p.shared and traits.automatic and d >= _MANY_MARGINS for p in predictors]
    return PooledRidge(
        half_lives=np.array([memory.half_life for memory in memories]),
        shared=SHARED_PENALTY * np.maximum(penalties, _LEAST_SHARED),
        own=np.where(only_shared, np.inf, OWN_PENALTY * penalties),
        prior=np.array([predictor.prior for predictor in predictors]),
        d=d,
    )
