"""Families made by shifting and stretching a standard distribution."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .._utils import Array, Stored
from ._derivatives import Derivatives, WithDerivatives
from ._family import Family
from ._parameters import REAL


class Standard(Stored, ABC):
    """A distribution with location 0 and scale 1, whose standard deviation is ``std``.

    A method that returns ``WithDerivatives`` gives a value and its first two derivatives in z.
    """

    std: float

    @abstractmethod
    def cdf(self, z: Array) -> Array: ...

    @abstractmethod
    def ppf(self, q: Array) -> Array: ...

    @abstractmethod
    def crps(self, z: Array) -> WithDerivatives:
        """The CRPS; its derivatives are 2F - 1 and 2f."""

    @abstractmethod
    def log_loss(self, z: Array) -> WithDerivatives:
        """Minus the log density."""


class Censorable(Standard):
    """A standard distribution with the tail probabilities and integrals that censoring needs."""

    @abstractmethod
    def log_cdf(self, z: Array) -> Array: ...

    @abstractmethod
    def squared_cdf_integral(self, z: Array) -> WithDerivatives:
        """The integral of F² up to z; its derivatives are F² and 2Ff."""

    @abstractmethod
    def log_sf(self, z: Array) -> Array:
        """The log of the survival function S = 1 - F."""

    @abstractmethod
    def squared_sf_integral(self, z: Array) -> WithDerivatives:
        """The integral of S² from z; its derivatives are -S² and 2Sf."""


class Symmetric(Censorable):
    """A standard distribution that is symmetric about 0, and can be truncated in its far tail."""

    def log_sf(self, z: Array) -> Array:
        return self.log_cdf(-z)

    def squared_sf_integral(self, z: Array) -> WithDerivatives:
        value, first, second = self.squared_cdf_integral(-z)
        return value, -first, second

    @abstractmethod
    def ppf_of_log(self, log_q: Array) -> Array:
        """The quantile at the level exp(``log_q``), precise even where that level underflows."""

    @abstractmethod
    def tail(self, z: Array) -> tuple[Array, Array, Array]:
        """Three properties of the tail above z, none of which underflows far out.

        They are the hazard f(z) / S(z), the mean excess ∫ S(x) / S(z) dx, and ∫ (S(x) / S(z))² dx.
        Both integrals run from z to infinity.
        """


def rescale(loss: str, sigma: Array, z: Array, function: WithDerivatives) -> Derivatives:
    """Chain the derivatives of a ``function`` g(z) to μ and σ, where z = (x - μ) / σ.

    The loss is σ g(z) for ``"crps"``, which has the data's units, and g(z) for ``"log"``. The names
    ``mm`` and ``ms`` are the second derivatives in (μ, μ) and in (μ, σ).
    """
    g, g1, g2 = function
    if loss == "crps":
        mm = g2 / sigma
        ms = z * mm
        return Derivatives(sigma * g, [-g1, g - z * g1], {(0, 0): mm, (0, 1): ms, (1, 1): z * ms})
    mm, slope = g2 / sigma**2, g1 / sigma
    ms = z * mm + slope / sigma
    return Derivatives(
        g, [-slope, -z * slope], {(0, 0): mm, (0, 1): ms, (1, 1): z * (ms + slope / sigma)}
    )


def log_density_terms(base: Standard, z: Array, sigma: Array) -> Derivatives:
    """The log loss -log f(z) + log σ of the variable μ + σ Z, with derivatives in μ and σ."""
    value, gradient, hessian = rescale("log", sigma, z, base.log_loss(z))
    hessian[1, 1] = hessian[1, 1] - sigma**-2.0
    return Derivatives(value + np.log(sigma), [gradient[0], gradient[1] + 1 / sigma], hessian)


@dataclass(frozen=True)
class LocationScale(Family, tag="location-scale family"):
    """μ + σ Z, where Z follows ``base``."""

    base: Standard

    @property
    def std_ratio(self) -> float:
        return self.base.std

    def cdf(self, x: Array, *parameters: Array) -> Array:
        mu, sigma = parameters
        return self.base.cdf((x - mu) / sigma)

    def ppf(self, q: Array, *parameters: Array) -> Array:
        mu, sigma = parameters
        return mu + sigma * self.base.ppf(q)

    def crps(self, y: Array, *parameters: Array) -> Array:
        return self.derivatives("crps", y, *parameters).value

    def log_loss(self, y: Array, *parameters: Array) -> Array:
        return self.derivatives("log", y, *parameters).value

    def moments(self, *parameters: Array) -> tuple[Array, Array] | None:
        mu, sigma = parameters
        return (mu, sigma * self.base.std) if self.interval == REAL else None

    def derivatives(self, loss: str, y: Array, *parameters: Array) -> Derivatives:
        mu, sigma = parameters
        z = (y - mu) / sigma
        if loss == "crps":
            return rescale(loss, sigma, z, self.base.crps(z))
        return log_density_terms(self.base, z, sigma)
