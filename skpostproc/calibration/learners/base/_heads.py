"""From a learner's outputs to a distribution, and the gradient of its score.

Outputs of 0 give the first guess. Scores are in the rows' units, so a mean CRPS weighs them by it.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import expit, ndtr, ndtri
from scipy.stats import binom

from ...._utils import Array, Stored
from ....distributions import Family, Parameter, positive, softplus
from ._rows import Rows

#: σ stays within a factor e to this power of its first guess.
MOST_LOG_SCALE = 5
#: In units: the width of the bend that keeps a parameter above its bound.
_BEND = 0.1
#: The degree of the Bernstein polynomial, as in Schulz and Lerch (2022).
_DEGREE = 12
#: The levels at which its quantile score is taken.
_SCORED = (np.arange(24) + 0.5) / 24
#: Those at which it is kept, from 1 to 99%. Beyond them a polynomial would end too soon.
LEVELS = ndtr(np.linspace(ndtri(0.01), ndtri(0.99), 33))
#: Where softplus is 1, and the steps between the coefficients of a roughly normal distribution.
_ONE = np.log(np.expm1(1))
_NORMAL_STEPS = np.diff(ndtri((np.arange(_DEGREE + 1) + 0.25) / (_DEGREE + 0.5)))
#: The expected curvature of the normal CRPS in μ and in log σ, for a σ of 1.
_CURVATURE = np.array([1.0, 0.5]) / np.sqrt(np.pi)


@dataclass(frozen=True)
class FamilyHead(Stored, tag="family head"):
    """The parameters of a ``family`` whose lower bound is 0 or -inf.

    Those beyond μ and σ are learnt, unless their values in units are ``fixed``.
    """

    family: Family
    lower: float = 0.0
    fixed: tuple[float, ...] = ()

    @property
    def n_outputs(self) -> int:
        return len(self.family.parameters) - len(self.fixed)

    def parameters(self, outputs: Array, rows: Rows) -> tuple[Array, ...]:
        """The parameters on the model's scale, for ``outputs`` (..., n_outputs)."""
        each = zip(self.family.parameters, self._in_units(outputs, rows)[0], strict=True)
        return tuple(value * (rows.unit if p.has_units else 1) for p, value in each)

    def score(self, outputs: Array, rows: Rows) -> tuple[Array, Array]:
        """The CRPS (...) and its gradient in the outputs."""
        family, (values, slopes) = self.family, self._in_units(outputs, rows)
        if np.isfinite(rows.upper).any():
            family = family.restrict(self.lower, rows.upper / rows.unit)
        with np.errstate(all="ignore"):  # a step may overshoot, and is then left out
            crps, gradient, _ = family.derivatives("crps", rows.y / rows.unit, *values)
            chained = np.stack([g * slope for g, slope in zip(gradient, slopes, strict=False)], -1)
        return crps, np.where(np.isfinite(chained), chained, 0)

    def _in_units(self, outputs: Array, rows: Rows) -> tuple[list[Array], list[Array]]:
        """The parameters, and the derivative of each in its output."""
        location, _, *others = self.family.parameters
        mu, slope = rows.centre / rows.unit + outputs[..., 0], np.ones(())
        if location.link == "squareplus":
            mu, slope = _above_zero(mu)
        stretch = np.exp(outputs[..., 1].clip(-MOST_LOG_SCALE, MOST_LOG_SCALE))
        sigma = rows.scale / rows.unit * stretch
        learnt = [_further(others[at - 2], outputs[..., at]) for at in range(2, self.n_outputs)]
        fixed = [np.full(mu.shape, value) for value in self.fixed]
        return (
            [mu, sigma, *(value for value, _ in learnt), *fixed],
            [slope, sigma, *(slope for _, slope in learnt)],
        )


def expected_curvature(sigma: Array) -> Array:
    """That (..., 2) of the CRPS in the outputs for μ and log σ, for a normal ``sigma`` in units."""
    return _CURVATURE * np.stack([1 / sigma, sigma], -1)


def _above_zero(linear: Array) -> tuple[Array, Array]:
    value = positive(linear, _BEND)
    return value, value / np.hypot(linear, _BEND)


def _further(parameter: Parameter, output: Array) -> tuple[Array, Array]:
    if parameter.link == "identity" and np.isfinite(parameter.low):
        value, slope = _above_zero(parameter.start - parameter.low + output)
        return parameter.low + value, slope
    linear = parameter.apply_link(parameter.start) + output.clip(-MOST_LOG_SCALE, MOST_LOG_SCALE)
    return parameter.inverse_link(linear)[:2]


@dataclass(frozen=True)
class BernsteinHead(Stored, tag="bernstein head"):
    """A quantile function that is a Bernstein polynomial with rising coefficients.

    The outputs are a shift and a log scale for all coefficients, and then the steps between them.
    What falls below ``lower``, or above the rows' upper bound, lies on it.
    """

    lower: float = -np.inf
    #: The standard deviation of the first guess, per unit of the rows' scale.
    std_ratio: float = 1.0
    n_outputs = _DEGREE + 2

    def quantiles(self, outputs: Array, rows: Rows) -> Array:
        """The quantiles (..., len(LEVELS)) on the model's scale, before any bound."""
        return self._in_units(outputs, rows, _basis(tuple(LEVELS)))[0] * rows.unit[..., None]

    def score(self, outputs: Array, rows: Rows) -> tuple[Array, Array]:
        """Twice the mean quantile score (...), which is about the CRPS, and its gradient."""
        basis = _basis(tuple(_SCORED))
        quantiles, steps, stretch = self._in_units(outputs, rows, basis)
        y, upper = ((values / rows.unit)[..., None] for values in (rows.y, rows.upper))
        miss = quantiles.clip(self.lower, upper) - y
        # A quantile beyond a bound is still drawn to an observation inside it.
        slope = np.where(miss == 0, 0, (miss > 0) - _SCORED) * (2 / len(_SCORED))
        by_step = slope @ basis.T
        gradient = np.empty(outputs.shape)
        gradient[..., 0] = slope.sum(-1)
        gradient[..., 1] = (by_step * steps).sum(-1)
        gradient[..., 2:] = by_step * stretch * _NORMAL_STEPS * expit(outputs[..., 2:] + _ONE)
        return (slope * miss).sum(-1), gradient

    def _in_units(self, outputs: Array, rows: Rows, basis: Array) -> tuple[Array, Array, Array]:
        stretch = np.exp(outputs[..., 1:2].clip(-MOST_LOG_SCALE, MOST_LOG_SCALE))
        stretch = stretch * (self.std_ratio * rows.scale / rows.unit)[..., None]
        steps = stretch * _NORMAL_STEPS * softplus(outputs[..., 2:] + _ONE)
        median = rows.centre / rows.unit + outputs[..., 0]
        return median[..., None] + steps @ basis, steps, stretch


@cache
def _basis(levels: tuple[float, ...]) -> Array:
    """What each step between two coefficients adds to each quantile, beyond the median."""
    reached = binom.sf(np.arange(_DEGREE)[:, None], _DEGREE, [*levels, 0.5])
    return reached[:, :-1] - reached[:, -1:]


Head = FamilyHead | BernsteinHead
