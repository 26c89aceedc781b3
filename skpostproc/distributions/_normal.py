"""The standard normal distribution."""

from dataclasses import dataclass
from math import log, pi, sqrt

import numpy as np
from scipy.special import ndtr, ndtri

from .._base.types import Array
from ._location_scale import Jet, Standard


@dataclass(frozen=True)
class Normal(Standard):
    std = 1.0

    def cdf(self, z: Array) -> Array:
        return ndtr(z)

    def ppf(self, q: Array) -> Array:
        return ndtri(q)

    def crps(self, z: Array) -> Jet:
        slope = 2 * ndtr(z) - 1
        bend = np.exp(0.5 * log(2 / pi) - 0.5 * z * z)
        return z * slope + bend - 1 / sqrt(pi), slope, bend

    def log_loss(self, z: Array) -> Jet:
        return 0.5 * (z * z + log(2 * pi)), z, np.ones_like(z)
