"""Heads turn a learner's outputs into a distribution, and give the gradient of its score.

Outputs of 0 give the first guess. A score is measured in its row's error scale, so it must be
weighted by that scale to get a mean CRPS in the data's units.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import expit, ndtr, ndtri
from scipy.stats import binom

from ...._utils import Array, Stored
from ....distributions import Family, Parameter, positive, softplus
from ._rows import Rows

#: The correction to log σ is clipped to plus or minus this.
MOST_LOG_SCALE = 5
#: The width, in error scales, of the smooth bend that keeps a parameter above its bound.
_BEND = 0.1
#: The degree of the Bernstein polynomial, as in Schulz and Lerch (2022).
_DEGREE = 12
#: The levels at which the polynomial's quantile score is taken in training.
_SCORED_LEVELS = (np.arange(24) + 0.5) / 24
#: The levels at which a forecast keeps the polynomial's quantiles, from 1 to 99%. It is not used
#: beyond them, because a polynomial's tails end too soon.
LEVELS = ndtr(np.linspace(ndtri(0.01), ndtri(0.99), 33))
#: This is added to an output before softplus, so that the output 0 gives the factor 1.
_SOFTPLUS_INVERSE_OF_1 = np.log(np.expm1(1))
#: The steps between the polynomial's coefficients that give a roughly normal distribution.
_NORMAL_STEPS = np.diff(ndtri((np.arange(_DEGREE + 1) + 0.25) / (_DEGREE + 0.5)))
#: The expected curvature of the normal CRPS in μ and in log σ, for a σ of 1.
_CURVATURE = np.array([1.0, 0.5]) / np.sqrt(np.pi)


@dataclass(frozen=True)
class FamilyHead(Stored, tag="family head"):
    """A head whose outputs correct the parameters of a ``family``.

    The first output shifts μ, in error scales, and the second is added to log σ. Further parameters
    get an output each, unless ``fixed`` holds their values, with any units in error scales.
    ``lower`` is the family's lower bound: 0 or -inf.
    """

    family: Family
    lower: float = 0.0
    fixed: tuple[float, ...] = ()

    @property
    def n_outputs(self) -> int:
        return len(self.family.parameters) - len(self.fixed)

    def parameters(self, outputs: Array, rows: Rows) -> tuple[Array, ...]:
        """The parameters on the model's scale, for ``outputs`` (..., n_outputs)."""
        each = zip(self.family.parameters, self._standardised(outputs, rows)[0], strict=True)
        return tuple(value * (rows.error_scale if p.has_units else 1) for p, value in each)

    def score(self, outputs: Array, rows: Rows) -> tuple[Array, Array]:
        """The CRPS (...) in error scales, and its gradient (..., n_outputs) in the outputs."""
        family, (values, slopes) = self.family, self._standardised(outputs, rows)
        if np.isfinite(rows.upper).any():
            family = family.restrict(self.lower, rows.upper / rows.error_scale)
        # Training may overshoot to outputs that overflow. Their gradient is set to 0 below.
        with np.errstate(all="ignore"):
            crps, gradient, _ = family.derivatives("crps", rows.y / rows.error_scale, *values)
            chained = np.stack([g * slope for g, slope in zip(gradient, slopes, strict=False)], -1)
        return crps, np.where(np.isfinite(chained), chained, 0)

    def _standardised(self, outputs: Array, rows: Rows) -> tuple[list[Array], list[Array]]:
        """The parameters in error scales, and the derivative of each in its own output."""
        location, _, *others = self.family.parameters
        mu, slope = rows.centre / rows.error_scale + outputs[..., 0], np.ones(())
        if location.link == "squareplus":
            mu, slope = _above_zero(mu)
        stretch = np.exp(outputs[..., 1].clip(-MOST_LOG_SCALE, MOST_LOG_SCALE))
        sigma = rows.scale / rows.error_scale * stretch
        learnt = [_further(others[at - 2], outputs[..., at]) for at in range(2, self.n_outputs)]
        fixed = [np.full(mu.shape, value) for value in self.fixed]
        return (
            [mu, sigma, *(value for value, _ in learnt), *fixed],
            [slope, sigma, *(slope for _, slope in learnt)],
        )


def expected_curvature(sigma: Array) -> Array:
    """The expected second derivatives (..., 2) of the CRPS in the outputs for μ and log σ.

    They hold for a normal distribution whose ``sigma`` is given in error scales.
    """
    return _CURVATURE * np.stack([1 / sigma, sigma], -1)


def _above_zero(linear: Array) -> tuple[Array, Array]:
    """A smooth and positive version of ``linear``, and its derivative."""
    value = positive(linear, _BEND)
    return value, value / np.hypot(linear, _BEND)


def _further(parameter: Parameter, output: Array) -> tuple[Array, Array]:
    """A parameter beyond μ and σ, which the output 0 leaves at its start, and its derivative."""
    if parameter.link == "identity" and np.isfinite(parameter.low):
        value, slope = _above_zero(parameter.start - parameter.low + output)
        return parameter.low + value, slope
    linear = parameter.apply_link(parameter.start) + output.clip(-MOST_LOG_SCALE, MOST_LOG_SCALE)
    return parameter.inverse_link(linear)[:2]


@dataclass(frozen=True)
class BernsteinHead(Stored, tag="bernstein head"):
    """A head whose quantile function is a Bernstein polynomial with increasing coefficients.

    The first two outputs are a shift and a log scale for all coefficients. The others correct the
    steps between the coefficients. The distribution is censored at ``lower``, and at the rows'
    upper bound.
    """

    lower: float = -np.inf
    #: The standard deviation of the first guess, divided by its σ (the rows' ``scale``).
    std_ratio: float = 1.0
    n_outputs = _DEGREE + 2

    def quantiles(self, outputs: Array, rows: Rows) -> Array:
        """The quantiles (..., len(LEVELS)) on the model's scale, before any bound."""
        return (
            self._standardised(outputs, rows, _basis(tuple(LEVELS)))[0]
            * rows.error_scale[..., None]
        )

    def score(self, outputs: Array, rows: Rows) -> tuple[Array, Array]:
        """Twice the mean quantile score (...), which is about the CRPS, and its gradient."""
        basis = _basis(tuple(_SCORED_LEVELS))
        quantiles, steps, stretch = self._standardised(outputs, rows, basis)
        y, upper = ((values / rows.error_scale)[..., None] for values in (rows.y, rows.upper))
        residual = quantiles.clip(self.lower, upper) - y
        # The gradient ignores the clipping, so that a quantile beyond a bound is still pulled
        # towards an observation inside it.
        slope = np.where(residual == 0, 0, (residual > 0) - _SCORED_LEVELS) * (
            2 / len(_SCORED_LEVELS)
        )
        by_step = slope @ basis.T
        gradient = np.empty(outputs.shape)
        gradient[..., 0] = slope.sum(-1)
        gradient[..., 1] = (by_step * steps).sum(-1)
        gradient[..., 2:] = (
            by_step * stretch * _NORMAL_STEPS * expit(outputs[..., 2:] + _SOFTPLUS_INVERSE_OF_1)
        )
        return (slope * residual).sum(-1), gradient

    def _standardised(self, outputs: Array, rows: Rows, basis: Array) -> tuple[Array, Array, Array]:
        """The quantiles and the coefficients' steps in error scales, and the common stretch."""
        stretch = np.exp(outputs[..., 1:2].clip(-MOST_LOG_SCALE, MOST_LOG_SCALE))
        stretch = stretch * (self.std_ratio * rows.scale / rows.error_scale)[..., None]
        steps = stretch * _NORMAL_STEPS * softplus(outputs[..., 2:] + _SOFTPLUS_INVERSE_OF_1)
        median = rows.centre / rows.error_scale + outputs[..., 0]
        return median[..., None] + steps @ basis, steps, stretch


@cache
def _basis(levels: tuple[float, ...]) -> Array:
    """How much of each step (rows) is added to the median to get each quantile (columns)."""
    reached = binom.sf(np.arange(_DEGREE)[:, None], _DEGREE, [*levels, 0.5])
    return reached[:, :-1] - reached[:, -1:]


Head = FamilyHead | BernsteinHead
