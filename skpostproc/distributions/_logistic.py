"""The standard logistic distribution."""

from dataclasses import dataclass
from math import pi, sqrt

import numpy as np
from scipy.special import expit, logit

from .._utils import Array
from ._derivatives import WithDerivatives
from ._location_scale import Symmetric


def softplus(z: Array) -> Array:
    """log(1 + eᶻ), without overflow."""
    return np.maximum(z, 0) + np.log1p(np.exp(-np.abs(z)))


@dataclass(frozen=True)
class Logistic(Symmetric, tag="standard logistic"):
    std = pi / sqrt(3)

    def cdf(self, z: Array) -> Array:
        return expit(z)

    def ppf(self, q: Array) -> Array:
        return logit(q)

    def crps(self, z: Array) -> WithDerivatives:
        # The logistic CRPS is z - 2 log F(z) - 1, which is the log loss less 1.
        value, slope, curvature = self.log_loss(z)
        return value - 1.0, slope, curvature

    def log_loss(self, z: Array) -> WithDerivatives:
        size = np.abs(z)
        small = np.exp(-size)
        total = 1.0 + small
        slope = np.copysign((1.0 - small) / total, z)
        return size + 2.0 * np.log1p(small), slope, 2.0 * small / total**2

    def log_cdf(self, z: Array) -> Array:
        return -softplus(-z)

    def ppf_of_log(self, log_q: Array) -> Array:
        with np.errstate(divide="ignore"):
            return log_q - np.log(-np.expm1(log_q))

    def squared_cdf_integral(self, z: Array) -> WithDerivatives:
        integral = softplus(z)
        cdf = np.exp(z - integral)
        square = cdf * cdf
        return integral - cdf, square, 2 * square * (1 - cdf)

    def tail(self, z: Array) -> tuple[Array, Array, Array]:
        sf = expit(-z)
        # The integral of (S(x) / S(z))² is (-log(1 - S) - S) / S². For a small S that difference
        # cancels, so its power series is used.
        series = np.polyval(1 / np.arange(9, 1, -1), sf)
        second = np.where(sf < 0.01, series, (softplus(-z) - sf) / np.maximum(sf, 0.01) ** 2)
        return expit(z), 1 + sf * second, second
