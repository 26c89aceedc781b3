"""The log-normal distribution, by its mean and standard deviation (Baran and Lerch 2015)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from .._utils import Array
from ._family import Family
from ._parameters import POSITIVE, POSITIVE_MEAN, SCALE


def _log_moments(mu: Array, sigma: Array) -> tuple[Array, Array]:
    """The mean and standard deviation of log X, from the mean μ and the deviation σ of X."""
    variance = np.log1p((sigma / mu) ** 2)
    return np.log(mu) - variance / 2, np.sqrt(variance)


def _standardise(x: Array, *parameters: Array) -> tuple[Array, Array]:
    """The standardised log of ``x``, and the standard deviation of log X."""
    centre, spread = _log_moments(*parameters)
    with np.errstate(divide="ignore"):
        return (np.log(np.maximum(x, 0)) - centre) / spread, spread


@dataclass(frozen=True)
class LogNormal(Family, tag="lognormal family"):
    parameters = (POSITIVE_MEAN, SCALE)
    interval = POSITIVE

    def cdf(self, x: Array, *parameters: Array) -> Array:
        return ndtr(_standardise(x, *parameters)[0])

    def ppf(self, q: Array, *parameters: Array) -> Array:
        centre, spread = _log_moments(*parameters)
        return np.exp(centre + spread * ndtri(q))

    def crps(self, y: Array, *parameters: Array) -> Array:
        z, spread = _standardise(y, *parameters)
        rest = ndtr(z - spread) - ndtr(-spread / np.sqrt(2))
        return y * (2 * ndtr(z) - 1) - 2 * parameters[0] * rest

    def log_loss(self, y: Array, *parameters: Array) -> Array:
        z, spread = _standardise(y, *parameters)
        return 0.5 * z * z + np.log(np.sqrt(2 * np.pi) * y * spread)

    def moments(self, *parameters: Array) -> tuple[Array, Array]:
        return parameters[0], parameters[1]
