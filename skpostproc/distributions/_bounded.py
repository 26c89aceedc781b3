"""Censored families, and families that are truncated at 0, for any standard distribution.

Throughout, z = (y - μ) / σ is the standardised observation. The lower and the upper bound,
standardised in the same way, are b and c.
"""

from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from .._utils import Array
from ._derivatives import Derivatives, WithDerivatives
from ._doubly_truncated import DoublyTruncated
from ._location_scale import Censorable, LocationScale, Symmetric, log_density_terms, rescale
from ._parameters import CENSORED, TRUNCATED, Interval


def _minus_log_cdf(base: Censorable, z: Array) -> WithDerivatives:
    """The log loss -log F(z) of an observation on a lower censoring bound."""
    loss, slope, _ = base.log_loss(z)
    log_cdf = base.log_cdf(z)
    ratio = np.exp(-loss - log_cdf)
    return -log_cdf, -ratio, ratio * (ratio + slope)


def _minus_log_sf(base: Censorable, z: Array) -> WithDerivatives:
    """The log loss -log S(z) of an observation on an upper censoring bound."""
    loss, slope, _ = base.log_loss(z)
    log_sf = base.log_sf(z)
    hazard = np.exp(-loss - log_sf)
    return -log_sf, hazard, hazard * (hazard - slope)


@dataclass(frozen=True)
class Censored(LocationScale, tag="censored family"):
    """μ + σ Z, clipped: what would fall beyond a bound becomes a point mass on it."""

    base: Censorable
    lower: float = field(default=0.0, repr=False)
    upper: Array | float | None = field(default=None, repr=False)

    @property
    def interval(self) -> Interval:
        return censored_interval(self.lower, self.upper)

    def restrict(self, lower: float, upper: Array | float) -> "Censored":
        return replace(self, lower=lower, upper=upper)

    def cdf(self, x: Array, *parameters: Array) -> Array:
        probability = super().cdf(x, *parameters) * (x >= self.lower)
        return probability if self.upper is None else np.maximum(probability, x >= self.upper)

    def ppf(self, q: Array, *parameters: Array) -> Array:
        return np.clip(super().ppf(q, *parameters), self.lower, self.upper)

    def crps(self, y: Array, *parameters: Array) -> Array:
        # Rounding can make the score negative when nearly all the probability is on a bound.
        return np.maximum(super().crps(y, *parameters), 0)

    def derivatives(self, loss: str, y: Array, *parameters: Array) -> Derivatives:
        mu, sigma = parameters
        base, terms = self.base, super().derivatives(loss, y, *parameters)

        def censor(z: Array, beyond: WithDerivatives, on_bound: Array) -> Derivatives:
            tail = rescale(loss, sigma, z, beyond)
            # The censored cdf is 0 or 1 beyond the bound, so that part of the CRPS's integral drops
            # out.
            if loss == "crps":
                return terms.combine(tail, np.subtract)
            # As in a tobit model, an observation on the bound has the point mass as its likelihood.
            return terms.combine(tail, lambda density, mass: np.where(on_bound, mass, density))

        if self.lower == 0:
            b = -mu / sigma
            below = base.squared_cdf_integral(b) if loss == "crps" else _minus_log_cdf(base, b)
            terms = censor(b, below, y <= 0)
        if self.upper is not None:
            c = (self.upper - mu) / sigma
            above = base.squared_sf_integral(c) if loss == "crps" else _minus_log_sf(base, c)
            terms = censor(c, above, y >= self.upper)
        return terms


def censored_interval(lower: float, upper: Array | float | None) -> Interval:
    """The support of a censored family, which has a point mass on each finite bound."""
    if upper is None:
        return CENSORED
    return Interval(lower, cast(float, upper), low_mass=lower == 0, high_mass=True)


@dataclass(frozen=True)
class Truncated(LocationScale, tag="truncated family"):
    """μ + σ Z, given that it is not negative."""

    base: Symmetric
    interval = TRUNCATED

    def restrict(self, lower: float, upper: Array | float) -> DoublyTruncated:
        return DoublyTruncated(self.base, lower, upper)

    def _log_survival(self, x: Array, mu: Array, sigma: Array) -> Array:
        """The log of the truncated distribution's survival function at ``x``, for x ≥ 0."""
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
        hazard_slope = hazard * (hazard - self.base.log_loss(b)[1])
        if loss == "log":
            # Truncation divides the density by S(b), which adds log S(b) to the loss.
            normaliser = rescale(loss, sigma, b, (self.base.log_cdf(-b), -hazard, -hazard_slope))
            return log_density_terms(self.base, z, sigma).combine(normaliser, np.add)

        # With the truncated survival function T = S / S(b), the CRPS is σ g(z, b), where g = z - b
        # - 2 ∫ T from b to z + ∫ T² from b to ∞. The names g_z, g_zb and so on are the partial
        # derivatives of g, which the chain rule turns into those in μ and σ.
        survival = np.exp(self._log_survival(y, mu, sigma))
        hazard_z, excess_z, _ = self.base.tail(z)
        inner = square - excess + survival * excess_z
        g = y / sigma + 2 * inner - square
        g_z, g_b = 1 - 2 * survival, 2 * hazard * inner
        g_zz, g_zb = 2 * hazard_z * survival, -2 * hazard * survival
        g_bb = 2 * hazard_slope * inner + 2 * hazard**2 * (inner + square)
        hessian = {
            (0, 0): (g_zz + 2 * g_zb + g_bb) / sigma,
            (0, 1): (z * (g_zz + g_zb) + b * (g_zb + g_bb)) / sigma,
            (1, 1): (z * z * g_zz + 2 * z * b * g_zb + b * b * g_bb) / sigma,
        }
        return Derivatives(sigma * g, [-g_z - g_b, g - z * g_z - b * g_b], hessian)
