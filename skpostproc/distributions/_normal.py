"""The standard normal distribution."""

from dataclasses import dataclass
from math import log, pi, sqrt

import numpy as np
from scipy.special import erf, erfcx, log_ndtr, ndtr, ndtri, ndtri_exp

from .._utils import Array
from ._derivatives import WithDerivatives
from ._location_scale import Symmetric

#: Beyond this, the tail's integrals are lost to cancellation, and their series in 1 / z² are exact.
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
        bend = np.exp(0.5 * log(2 / pi) - 0.5 * z * z)
        return z * slope + bend - 1 / sqrt(pi), slope, bend

    def log_loss(self, z: Array) -> WithDerivatives:
        return 0.5 * (z * z + log(2 * pi)), z, np.ones_like(z)

    def log_cdf(self, z: Array) -> Array:
        return log_ndtr(z)

    def ppf_of_log(self, log_q: Array) -> Array:
        return ndtri_exp(log_q)

    def squared_cdf_integral(self, z: Array) -> WithDerivatives:
        cdf = ndtr(z)
        bend = cdf * np.exp(0.5 * log(2 / pi) - 0.5 * z * z)
        return z * cdf**2 + bend - ndtr(sqrt(2) * z) / sqrt(pi), cdf**2, bend

    def tail(self, z: Array) -> tuple[Array, Array, Array]:
        # The scaled error function cancels the factors exp(-z² / 2), which would underflow.
        bounded = np.maximum(z, -20)
        mills = erfcx(bounded / sqrt(2))
        hazard = sqrt(2 / pi) / mills
        excess, square = hazard - z, 2 * hazard - z - 2 * erfcx(bounded) / (sqrt(pi) * mills**2)
        if np.any(far := z > _FAR_TAIL):
            inverse = 1 / np.maximum(z, _FAR_TAIL)
            excess = np.where(far, inverse * np.polyval(_EXCESS_SERIES, inverse**2), excess)
            square = np.where(far, inverse * np.polyval(_SQUARE_SERIES, inverse**2), square)
        return hazard, excess, square
