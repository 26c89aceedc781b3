"""Censoring and truncation at 0, over any standard distribution.

Throughout, z is the standardised observation and b the standardised bound.
"""

from dataclasses import dataclass

import numpy as np

from .._utils import Array
from ._family import Derivatives
from ._location_scale import Jet, LocationScale, Standard, Symmetric, log_density_terms, rescale


def _minus_log_cdf(base: Standard, z: Array) -> Jet:
    loss, slope, _ = base.log_loss(z)
    log_cdf = base.log_cdf(z)
    ratio = np.exp(-loss - log_cdf)
    return -log_cdf, -ratio, ratio * (ratio + slope)


@dataclass(frozen=True)
class Censored(LocationScale):
    """max(μ + σ Z, 0): what would fall below the bound becomes a point mass on it."""

    support = "censored"

    def cdf(self, x: Array, *parameters: Array) -> Array:
        return super().cdf(x, *parameters) * (x >= 0)

    def ppf(self, q: Array, *parameters: Array) -> Array:
        return np.maximum(super().ppf(q, *parameters), 0)

    def crps(self, y: Array, *parameters: Array) -> Array:
        return np.maximum(super().crps(y, *parameters), 0)  # rounding, when all but certain

    def derivatives(self, loss: str, y: Array, *parameters: Array) -> Derivatives:
        mu, sigma = parameters
        uncensored, b = super().derivatives(loss, y, *parameters), -mu / sigma
        if loss == "crps":  # the part of the integral below the bound drops out
            below = rescale(loss, sigma, b, self.base.squared_cdf_integral(b))
            return uncensored.combine(below, np.subtract)
        mass = rescale(loss, sigma, b, _minus_log_cdf(self.base, b))
        return uncensored.combine(mass, lambda above, at: np.where(y <= 0, at, above))


@dataclass(frozen=True)
class Truncated(LocationScale):
    """μ + σ Z, given that it is not negative."""

    base: Symmetric
    support = "truncated"

    def _log_survival(self, x: Array, mu: Array, sigma: Array) -> Array:
        return self.base.log_cdf((mu - x) / sigma) - self.base.log_cdf(mu / sigma)

    def cdf(self, x: Array, *parameters: Array) -> Array:
        return np.abs(np.expm1(self._log_survival(np.maximum(x, 0), *parameters)))

    def ppf(self, q: Array, *parameters: Array) -> Array:
        mu, sigma = parameters
        with np.errstate(divide="ignore"):
            log_tail = np.log1p(-q) + self.base.log_cdf(mu / sigma)
        return np.maximum(mu - sigma * self.base.ppf_of_log(log_tail), 0)

    def derivatives(self, loss: str, y: Array, *parameters: Array) -> Derivatives:
        mu, sigma = parameters
        z, b = (y - mu) / sigma, -mu / sigma
        hazard, excess, square = self.base.tail(b)
        rise = hazard * (hazard - self.base.log_loss(b)[1])
        if loss == "log":
            kept = rescale(loss, sigma, b, (self.base.log_cdf(-b), -hazard, -rise))
            return log_density_terms(self.base, z, sigma).combine(kept, np.add)

        # The CRPS is σ g(z, b); g_z and so on are its derivatives.
        survival = np.exp(self._log_survival(y, mu, sigma))
        hazard_z, excess_z, _ = self.base.tail(z)
        inner = square - excess + survival * excess_z
        g = y / sigma + 2 * inner - square
        g_z, g_b = 1 - 2 * survival, 2 * hazard * inner
        g_zz, g_zb = 2 * hazard_z * survival, -2 * hazard * survival
        g_bb = 2 * rise * inner + 2 * hazard**2 * (inner + square)
        hessian = {
            (0, 0): (g_zz + 2 * g_zb + g_bb) / sigma,
            (0, 1): (z * (g_zz + g_zb) + b * (g_zb + g_bb)) / sigma,
            (1, 1): (z * z * g_zz + 2 * z * b * g_zb + b * b * g_bb) / sigma,
        }
        return Derivatives(sigma * g, [-g_z - g_b, g - z * g_z - b * g_b], hessian)
