"""The component around one member in BMA, and the regressions that give its location.

Arrays have the shape (b, n, m): the fits, then the cases, then the members.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, expit, gammaln

from ...._utils import Array
from ....distributions import GammaMixture, Mixture, NormalMixture
from ...emos import minimize

#: With fewer observations a slope is mostly noise, and only the bias is corrected.
SHORT_TRAINING = 10
#: A gamma's mean must be positive, so the intercept of its regression is at least this share of the
#: mean observation.
_LEAST_INTERCEPT = 0.05
#: The precision of a normal prior on the logistic coefficients, where one case has the weight 1. It
#: keeps them finite in a spell that is wholly dry or wet, and hardly moves them otherwise.
_LOGISTIC_PRIOR = 0.02


@dataclass(frozen=True)
class Kernel:
    """The distribution of one component.

    It describes the variable raised to ``power``, and has the variance ``spread ** exponent``. The
    spread is a constant, to which a ``positive`` variable adds a multiple of the member. With
    ``has_dry``, there is also a point mass at 0.
    """

    mixture: type[Mixture]
    exponent: int = 2
    power: float = 1.0
    has_dry: bool = False

    @property
    def positive(self) -> bool:
        return self.mixture is GammaMixture

    def log_density(self, y: Array, mean: Array, variance: Array) -> tuple[Array, Array, Array]:
        """The log density, and its first two derivatives in the logarithm of the variance.

        Terms that depend on ``y`` alone are left out.
        """
        if not self.positive:
            half_square = (y - mean) ** 2 / (2 * variance)
            return -np.log(variance) / 2 - half_square, half_square - 0.5, -half_square
        shape, scaled = mean**2 / variance, y * mean / variance
        log = np.log(scaled)
        slope = scaled - shape * (1 + log - digamma(shape))
        curvature = shape - shape**2 * _trigamma(shape) - slope
        return shape * log - scaled - gammaln(shape), slope, curvature


def _trigamma(x: Array) -> Array:
    """The trigamma function to four digits, which is enough for a Hessian.

    SciPy's exact function would take most of a fit's time.
    """
    r = 1 / (x + 2)
    return 1 / x**2 + 1 / (x + 1) ** 2 + r * (1 + r * (1 / 2 + r * (1 / 6 - r**2 / 30)))


KERNELS = {
    "normal": Kernel(NormalMixture),
    "gamma": Kernel(GammaMixture),
    "gamma0": Kernel(GammaMixture, exponent=1, power=1 / 3, has_dry=True),
}


def average(values: Array, weights: Array) -> Array:
    """Each fit's weighted mean, of shape (b, 1, 1); 0 without any weight."""
    total = weights.sum((1, 2), keepdims=True)
    return (weights * values).sum((1, 2), keepdims=True) / np.where(total > 0, total, 1)


def is_short(weights: Array) -> Array:
    """Whether each fit has too few cases for a slope, of shape (b, 1, 1)."""
    return weights.max(2, keepdims=True).sum(1, keepdims=True).round() < SHORT_TRAINING


def fit_line(x: Array, y: Array, weights: Array, level: Array | None) -> Array:
    """The least-squares intercept and slope (b, 2) of ``y`` on all members ``x`` of one group.

    A short fit keeps the slope 1. For a positive variable, give its typical size as ``level``
    (b, 1, 1): the line is then constrained to be positive wherever ``x`` is not negative.
    """
    x_mean = average(x, weights)
    y_mean = average(y, weights)
    square = average(x**2, weights)
    variance = average((x - x_mean) ** 2, weights)
    has_slope = (variance > np.finfo(float).eps * square) & ~is_short(weights)
    covariance = average((x - x_mean) * (y - y_mean), weights)
    slope = np.divide(covariance, variance, out=np.ones_like(variance), where=has_slope)
    if level is None:
        return np.concatenate([y_mean - slope * x_mean, slope], axis=1)[..., 0]
    slope = np.maximum(slope, 0)
    least = _LEAST_INTERCEPT * np.where(y_mean > 0, y_mean, level)
    intercept = y_mean - slope * x_mean
    # Where the intercept is held at its least value, the slope is fitted again.
    held = (intercept < least) & (square > 0)
    np.divide(average(x * (y - least), weights), square, out=slope, where=held)
    return np.concatenate([np.maximum(intercept, least), np.maximum(slope, 0)], axis=1)[..., 0]


def dry_features(x: Array) -> Array:
    """The predictors (..., 3) of the probability of no rain: 1, ``x``, and whether ``x`` is 0."""
    return np.stack([np.ones_like(x), x, x == 0], axis=-1)


def fit_dry(x: Array, dry: Array, weights: Array, level: Array) -> Array:
    """The coefficients (b, 3) of a logistic regression of ``dry`` on all members of one group.

    ``level`` (b, 1, 1) is the typical size of ``x``, by which it is scaled for the fit.
    """
    b = len(x)
    features = dry_features(x / level).reshape(b, -1, 3)
    outcome = np.broadcast_to(dry, x.shape).reshape(b, -1)
    # The members of a case share its one observation, and so its weight.
    shares = (weights / np.maximum((weights > 0).sum(2, keepdims=True), 1)).reshape(b, -1)

    def evaluate(point: Array, which: Array) -> tuple[Array, Array, Array]:
        design, event, share = features[which], outcome[which], shares[which]
        logit = np.einsum("bnk,kb->bn", design, point)
        chance = expit(logit)
        value = (share * (np.logaddexp(0, logit) - event * logit)).sum(1)
        gradient = np.einsum("bnk,bn->kb", design, share * (chance - event))
        hessian = design.mT @ (design * (share * chance * (1 - chance))[..., None])
        return (
            value + _LOGISTIC_PRIOR * (point**2).sum(0) / 2,
            gradient + _LOGISTIC_PRIOR * point,
            (hessian + _LOGISTIC_PRIOR * np.eye(3)).transpose(1, 2, 0),
        )

    coefficients = minimize(evaluate, np.zeros((3, b)), np.arange(b), np.zeros(3, bool))[0].T
    coefficients[:, 1] /= level.ravel()
    return coefficients
