"""The standard normal distribution."""

from dataclasses import dataclass
from math import log, pi, sqrt

import numpy as np
from scipy.special import erf, erfcx, log_ndtr, ndtr, ndtri, ndtri_exp

from .._utils import Array
from ._derivatives import WithDerivatives
from ._location_scale import Symmetric

#: Above this z, the closed forms of the integrals in ``tail`` lose their digits to cancellation.
#: Their asymptotic series in 1 / z², with the coefficients below, are exact to rounding there.
_FAR_TAIL = 50
_EXCESS_SERIES = (-74, 10, -2, 1)
_SQUARE_SERIES = (-265 / 16, 23 / 8, -3 / 4, 1 / 2)


def normal_density(score: Array) -> Array:
    return np.exp(-0.5 * score**2) / sqrt(2 * pi)


@dataclass(frozen=True)
class Normal(Symmetric, tag="standard normal"):
    std = 1.0

    def cdf(self, z: Array) -> Array:
        return ndtr(z)

    def ppf(self, q: Array) -> Array:
        return ndtri(q)

    def crps(self, z: Array) -> WithDerivatives:
        slope = erf(z * sqrt(0.5))
        curvature = np.exp(0.5 * log(2 / pi) - 0.5 * z * z)
        return z * slope + curvature - 1 / sqrt(pi), slope, curvature

    def log_loss(self, z: Array) -> WithDerivatives:
        return 0.5 * (z * z + log(2 * pi)), z, np.ones_like(z)

    def log_cdf(self, z: Array) -> Array:
        return log_ndtr(z)

    def ppf_of_log(self, log_q: Array) -> Array:
        return ndtri_exp(log_q)

    def squared_cdf_integral(self, z: Array) -> WithDerivatives:
        cdf = ndtr(z)
        curvature = cdf * np.exp(0.5 * log(2 / pi) - 0.5 * z * z)
        return z * cdf**2 + curvature - ndtr(sqrt(2) * z) / sqrt(pi), cdf**2, curvature

    def tail(self, z: Array) -> tuple[Array, Array, Array]:
        # S(z) / f(z) is Mills' ratio. The scaled error function gives it, up to a constant, without
        # the factor exp(-z² / 2), which would underflow.
        bounded = np.maximum(z, -20)
        mills = erfcx(bounded / sqrt(2))
        hazard = sqrt(2 / pi) / mills
        excess, square = hazard - z, 2 * hazard - z - 2 * erfcx(bounded) / (sqrt(pi) * mills**2)
        if np.any(far := z > _FAR_TAIL):
            inverse = 1 / np.maximum(z, _FAR_TAIL)
            excess = np.where(far, inverse * np.polyval(_EXCESS_SERIES, inverse**2), excess)
            square = np.where(far, inverse * np.polyval(_SQUARE_SERIES, inverse**2), square)
        return hazard, excess, square
