"""The regressions that correct a first guess, and what each of them learns from an observation.

A recursion has up to five regressions. They are applied in this order, and their names are the keys
of its equations, coefficients and pending tables:

- "location" corrects μ, in error scales. It is fitted once for each half-life. Each margin averages
  the fits, and prefers those that have recently lost the least.
- "informed" does the same with the covariates, if the user did not pick them.
- "gate" learns what share of the way to go from "location" to "informed". So useless covariates do
  no harm.
- "smoothing" corrects μ again, from μ at the neighbouring lead times, if there are several.
- "scale" corrects log σ.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._layout import DAY
from ..._utils import Array
from ...distributions import around
from .._variables import Variable
from ._features import AdaptiveFirstGuess, Features
from ._network import Network
from ._options import Options
from ._parameters import Quadratic
from ._pending import Issued
from ._predictors import (
    GATE,
    SMOOTHING,
    design_matrix,
    informed_predictors,
    location_predictors,
    scale_predictors,
)
from ._regression import Ridge

#: The correction to log σ is clipped to plus or minus this value.
_MOST_LOG_SCALE = 3
#: The weight of a half-life is proportional to exp(-_LEARNING_RATE × its regret).
_LEARNING_RATE = 0.5
#: Beyond this delay, a river's cases get less weight. See ``discounted_for_overlap``.
_OVERLAPS_FROM = 3 * DAY

#: All that the margins share in the forecast of one run. The name of each regression gives its
#: coefficients (n_half_lives, k). The key "shape" gives the table of ``Shape.log_odds``, and
#: "sources" that of ``SourceErrors.covariance``.
SharedCoefficients: TypeAlias = dict[str, Array]


def make_ridges(
    variable: Variable, options: Options, n_linear_covariates: int, several_leads: bool
) -> dict[str, Ridge]:
    """The regressions that a variable needs, by name."""
    n_gated = options.n_covariates if options.gated else 0
    location = location_predictors(variable, options.n_groups, n_linear_covariates)
    ridges = {
        "location": Ridge(location, options.half_lives, options.local),
        "scale": Ridge(scale_predictors(variable, n_gated), [options.memory], options.local),
    }
    if n_gated:
        informed = informed_predictors(variable, options.n_groups, n_gated)
        ridges["informed"] = Ridge(informed, [max(options.half_lives)], options.local)
        ridges["gate"] = Ridge(GATE, [options.memory], options.local)
    if several_leads:
        ridges["smoothing"] = Ridge(SMOOTHING, [options.memory], options.local)
    return ridges


class Corrected(NamedTuple):
    """What the regressions make of a first guess. Arrays are (d,)."""

    mu: Array
    #: The regression "location", averaged over its half-lives, plus "gate"; in error scales.
    correction: Array
    #: The correction to log σ.
    log_scale: Array


@dataclass
class RunCorrector:
    """Applies the regressions to one run, and collects the arrays that are needed afterwards."""

    ridges: dict[str, Ridge]
    own_equations: dict[str, Array]
    shared: SharedCoefficients
    #: Whether the run will also teach the shared equations, which that of a field's block does not.
    teaches_shared: bool
    #: The values (k, d) of each regression's predictors, for the explanation of a forecast.
    designs: dict[str, Array] = field(default_factory=dict)
    #: The arrays that the regressions will need to learn from the run. See ``Issued.tables``.
    tables: dict[str, Array] = field(default_factory=dict)

    def correct(
        self,
        guess: AdaptiveFirstGuess,
        features: Features,
        regret: Array,
        outlying: Array,
        network: Network,
        period: float,
    ) -> Corrected:
        """Correct the first guess by each regression in turn.

        ``regret`` (n_half_lives, d) decides the weights of the half-lives. The margins whose
        ensemble is ``outlying`` (d,) are not used to smooth their neighbours. ``period`` is 0
        unless the variable is a direction.
        """
        tables, scale = self.tables, features.error_scale
        tables["corrections"] = self._predict("location", features)
        correction = (half_life_weights(regret) * tables["corrections"]).sum(0)
        if "gate" in self.ridges:
            effect = self._predict("informed", features)[0] - correction
            features = features._replace(covariate_effect=effect)
            tables["gated"] = self._predict("gate", features)
            correction = correction + tables["gated"][0]
        mu = features.raw.mean + (guess.bias + guess.hour_bias) + scale * correction
        if "smoothing" in self.ridges:
            steps = network.adjacent_leads(np.where(outlying, np.nan, mu)) - mu
            steps = around(steps, 0, period) if period else steps
            features = features._replace(earlier=steps[0] / scale, later=steps[1] / scale)
            tables["smoothed"] = self._predict("smoothing", features)
            mu = mu + scale * tables["smoothed"][0]
        log_scale = self._predict("scale", features)[0].clip(-_MOST_LOG_SCALE, _MOST_LOG_SCALE)
        return Corrected(mu, correction, log_scale)

    def _predict(self, name: str, features: Features) -> Array:
        """The predictions (n_half_lives, d) of the regression with this name."""
        ridge = self.ridges[name]
        design = self.designs[name] = design_matrix(ridge.predictors, features)
        predicted, rest = ridge.predict(self.own_equations[name], self.shared[name], design)
        if self.teaches_shared or ridge.terms.own:
            # The three digits of half precision suffice to learn from, and keep the model small.
            self.tables[name] = design.astype(np.float16)
        if ridge.terms.own:
            self.tables[f"{name} rest"] = rest
        return predicted


def discounted_for_overlap(loss: Quadratic, delay: Array) -> Quadratic:
    """The loss with less weight on μ in the margins with a long ``delay`` (d,).

    A river's errors last for days, so the forecasts of successive runs overlap and share them.
    Beyond ``_OVERLAPS_FROM``, the weight falls with the root of the delay.
    """
    share = np.sqrt(np.minimum(_OVERLAPS_FROM / delay, 1))
    return loss._replace(
        location_slope=share * loss.location_slope,
        location_curvature=share * loss.location_curvature,
    )


def working_responses(issued: Issued, loss: Quadratic) -> Iterator[tuple[str, Array, Array]]:
    """For each regression its name, the weights w (d,) of the cases, and their weighted targets wz.

    Suppose that a regression predicted c₀, and that the loss has the slope g and the curvature w
    there. The parabola g (c - c₀) + w (c - c₀)² / 2 equals w (c - z)² / 2 plus a constant, where z
    = c₀ - g / w. So minimising the sum of the parabolas is weighted least squares on the targets z,
    as in iteratively reweighted least squares. The product wz stays finite where w is 0.
    """
    slope, curvature, scale_slope, scale_curvature = loss
    # A margin without a forecast has the weight 0, and its correction of NaN must not spread.
    correction = np.where(curvature > 0, issued.correction, 0)
    smoothed, gated = (issued.tables.get(name, [0])[0] for name in ("smoothed", "gated"))
    for name, weight, predicted, own_slope in (
        ("location", curvature, correction, slope),
        ("informed", curvature, correction, slope),
        ("gate", curvature, gated, slope),
        ("smoothing", curvature, smoothed, slope),
        ("scale", scale_curvature, issued.log_scale, scale_slope),
    ):
        if name in issued.tables:
            yield name, weight, weight * predicted - own_slope


def half_life_weights(regret: Array) -> Array:
    """Each margin's weights (n_half_lives, d) of the half-lives, exponential in their regret."""
    weights = np.exp(_LEARNING_RATE * (regret.min(0) - regret))
    return weights / weights.sum(0)


def updated_regret(regret: Array, issued: Issued, loss: Quadratic, decay: float) -> Array:
    """The regret (n_half_lives, d) of each half-life, after one more case of each margin.

    The regret is the decayed sum of how much more a half-life's own correction would have lost than
    the correction that was issued. The loss is read off the parabola. A margin without a case keeps
    its regret as it is.
    """
    slope, curvature = loss.location_slope, loss.location_curvature
    difference = issued.tables["corrections"] - issued.correction
    updated = regret * decay + difference * (slope + curvature * difference / 2)
    return np.where(curvature > 0, updated, regret)
