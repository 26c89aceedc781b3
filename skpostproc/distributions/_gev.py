"""The generalised extreme value distribution, and its censored form (Scheuerer 2014).

Throughout, ξ is the shape and t = -log F. The usual closed form of the CRPS divides a difference
by ξ. Here it is written with the incomplete gamma function Γ(-ξ, t), which is smooth at ξ = 0.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import log, pi, sqrt

import numpy as np
from scipy.special import boxcox, exprel, gammaln, zeta

from .._utils import Array
from ._bounded import Censored, censored_interval
from ._derivatives import WithDerivatives
from ._location_scale import Censorable, LocationScale
from ._parameters import LOCATION, SCALE, Interval, Parameter
from ._shaped import Shaped

#: Within these limits the skew is positive and the variance finite. A fit starts from Gumbel's
#: distribution, under which no observation is impossible.
_SHAPE = Parameter("shape", "logit", start=0.0, low=-0.278, high=0.5)
#: Up to this t a series of so many terms gives 14 digits, and beyond it so does this quadrature.
_SERIES_REACH, _N_TERMS = 4.0, 28
_NODES, _WEIGHTS = np.polynomial.laguerre.laggauss(16)
#: Below this shape, log Γ(1 - ξ) loses digits, and its Taylor series has them all.
_SMALL_SHAPE = 0.05
_TAYLOR = zeta(np.arange(13, 1, -1)) / np.arange(13, 1, -1)
#: Beyond this log t, F is 0 or 1 to the last bit, and powers of t are still finite.
_FAR = 300.0


def _log_gamma_rest(xi: Array) -> Array:
    """(log Γ(1 - ξ) - γξ) / ξ², where γ is Euler's constant."""
    small = np.abs(xi) < _SMALL_SHAPE
    large = np.where(small, _SMALL_SHAPE, xi)
    direct = (gammaln(1 - large) - np.euler_gamma * large) / large**2
    return np.where(small, np.polyval(_TAYLOR, xi), direct)


def _upper_gamma(xi: Array, t: Array) -> Array:
    """Γ(-ξ, t) for a large t."""
    terms = (w * (t + node) ** (-1 - xi) for node, w in zip(_NODES, _WEIGHTS, strict=True))
    return np.exp(-t) * sum(terms)


def _lower_gamma(xi: Array, t: Array) -> Array:
    """The integral of (1 - exp(-s)) / s^(1 + ξ) from 0 to a small t."""
    total = np.zeros_like(t)
    for k in range(_N_TERMS, 0, -1):
        total *= t
        total = (1 / (k - xi) - total) / k
    return total * t ** (1 - xi)


@dataclass(frozen=True, eq=False)
class StandardGEV(Censorable, tag="standard gev"):
    """The distribution with unit scale and shape ``xi``, moved to have a mean of 0."""

    xi: Array

    @cached_property
    def _mean(self) -> Array:
        """(Γ(1 - ξ) - 1) / ξ, by which it is moved."""
        slope = np.euler_gamma + self.xi * _log_gamma_rest(self.xi)
        return slope * exprel(self.xi * slope)

    @cached_property
    def _mean_of_larger(self) -> Array:
        """The mean of the larger of two draws, which is half their mean difference."""
        return (1 + self.xi * self._mean) * log(2) * exprel(self.xi * log(2))

    def standard_deviation(self) -> Array:
        xi = self.xi
        rest = 4 * _log_gamma_rest(2 * xi) - 2 * _log_gamma_rest(xi)
        return (1 + xi * self._mean) * np.sqrt(rest * exprel(xi**2 * rest))

    def _log_t(self, z: Array) -> Array:
        """Infinite beyond the ends of the support."""
        x, xi = z + self._mean, self.xi
        with np.errstate(divide="ignore", invalid="ignore"):
            return -np.where(xi == 0, x, np.log1p(np.maximum(xi * x, -1)) / xi)

    def _cdf_and_density(self, log_t: Array) -> tuple[Array, Array]:
        t = np.exp(np.minimum(log_t, _FAR))
        cdf = np.exp(-t)
        return cdf, cdf * t ** (1 + self.xi)

    def _integrals(self, z: Array, log_t: Array, n: int) -> tuple[Array, Array]:
        """The integral of Fⁿ up to z and that of 1 - Fⁿ from z, for n of 1 or 2."""
        t, xi = np.broadcast_arrays(n * np.exp(np.minimum(log_t, _FAR)), self.xi)
        # The smaller of the two is computed, and they differ by the distance from the mean of Fⁿ.
        smaller = np.array(_lower_gamma(self.xi, np.minimum(t, _SERIES_REACH)))
        if (low := t > _SERIES_REACH).any():
            smaller[low] = _upper_gamma(xi[low], t[low])
        smaller, distance = smaller * n**self.xi, z - (n - 1) * self._mean_of_larger
        return smaller + ~low * distance, smaller - low * distance

    def cdf(self, z: Array) -> Array:
        return np.exp(-np.exp(np.minimum(self._log_t(z), _FAR)))

    def ppf(self, q: Array) -> Array:
        with np.errstate(divide="ignore"):
            return -boxcox(np.abs(np.log(q)), -self.xi) - self._mean

    def log_cdf(self, z: Array) -> Array:
        return -np.exp(self._log_t(z))

    def log_sf(self, z: Array) -> Array:
        log_t = self._log_t(z)
        return np.where(log_t < -_FAR, log_t, np.log(-np.expm1(-np.exp(log_t))))

    def log_loss(self, z: Array) -> WithDerivatives:
        log_t, xi = self._log_t(z), self.xi
        outside = np.isinf(log_t)
        log_t = np.where(outside, 0, log_t)  # which keeps the derivatives finite
        t, rate = np.exp(log_t), np.exp(xi * log_t)
        value = np.where(outside, np.inf, t - (1 + xi) * log_t)
        return value, rate * (1 + xi - t), rate**2 * (1 + xi) * (t - xi)

    def crps(self, z: Array) -> WithDerivatives:
        log_t = self._log_t(z)
        (cdf, density), (below, above) = self._cdf_and_density(log_t), self._integrals(z, log_t, 1)
        return below + above - self._mean_of_larger, 2 * cdf - 1, 2 * density

    def squared_cdf_integral(self, z: Array) -> WithDerivatives:
        log_t = self._log_t(z)
        cdf, density = self._cdf_and_density(log_t)
        return self._integrals(z, log_t, 2)[0], cdf**2, 2 * cdf * density

    def squared_sf_integral(self, z: Array) -> WithDerivatives:
        log_t = self._log_t(z)
        cdf, density = self._cdf_and_density(log_t)
        once, twice = (self._integrals(z, log_t, n)[1] for n in (1, 2))
        return 2 * once - twice, -((1 - cdf) ** 2), 2 * (1 - cdf) * density


@dataclass(frozen=True)
class GEV(Shaped, tag="gev family"):
    """The distribution with the mean μ, the scale σ and a ``shape``: above 0, a heavy tail."""

    parameters = (LOCATION, SCALE, _SHAPE)

    @property
    def std_ratio(self) -> float:
        return pi / sqrt(6)

    def at(self, shape: Array) -> LocationScale:
        return LocationScale(StandardGEV(shape))

    def moments(self, *parameters: Array) -> tuple[Array, Array] | None:
        mu, sigma, shape = parameters
        return mu, sigma * StandardGEV(shape).standard_deviation()


@dataclass(frozen=True)
class CensoredGEV(GEV, tag="censored gev family"):
    """The same, clipped: what would fall beyond a bound becomes a point mass on it."""

    lower: float = field(default=0.0, repr=False)
    upper: Array | float | None = field(default=None, repr=False)

    @property
    def interval(self) -> Interval:
        return censored_interval(self.lower, self.upper)

    def restrict(self, lower: float, upper: Array | float) -> "CensoredGEV":
        return replace(self, lower=lower, upper=upper)

    def at(self, shape: Array) -> Censored:
        return Censored(StandardGEV(shape), self.lower, self.upper)

    def moments(self, *parameters: Array) -> None:
        return None
