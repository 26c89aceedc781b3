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
from ._shaped import LocationScaleShape

#: Within these limits of ξ the skew is positive and the variance is finite. A fit starts at ξ = 0,
#: the Gumbel distribution, because its support is the whole line and so holds every observation.
_SHAPE = Parameter("shape", "logit", start=0.0, low=-0.278, high=0.5)
#: Up to t = _SERIES_LIMIT, a power series of _N_TERMS terms gives 14 digits. For a larger t,
#: Gauss-Laguerre quadrature with the nodes below gives as many.
_SERIES_LIMIT, _N_TERMS = 4.0, 28
_NODES, _WEIGHTS = np.polynomial.laguerre.laggauss(16)
#: For a smaller |ξ|, the direct formula for ``_log_gamma_rest`` loses digits to cancellation. The
#: Taylor series of log Γ(1 - ξ), whose coefficients are ζ(n) / n, is used instead.
_SMALL_SHAPE = 0.05
_TAYLOR = zeta(np.arange(13, 1, -1)) / np.arange(13, 1, -1)
#: Where |log t| exceeds this, F is 0 or 1 to the last bit. Up to it, the powers of t stay finite.
_MAX_LOG_T = 300.0


def _log_gamma_rest(xi: Array) -> Array:
    """(log Γ(1 - ξ) - γξ) / ξ², where γ is Euler's constant."""
    small = np.abs(xi) < _SMALL_SHAPE
    large = np.where(small, _SMALL_SHAPE, xi)
    direct = (gammaln(1 - large) - np.euler_gamma * large) / large**2
    return np.where(small, np.polyval(_TAYLOR, xi), direct)


def _upper_gamma(xi: Array, t: Array) -> Array:
    """The upper incomplete gamma function Γ(-ξ, t), for t above ``_SERIES_LIMIT``."""
    terms = (w * (t + node) ** (-1 - xi) for node, w in zip(_NODES, _WEIGHTS, strict=True))
    return np.exp(-t) * sum(terms)


def _lower_gamma(xi: Array, t: Array) -> Array:
    """The integral of (1 - exp(-s)) / s^(1 + ξ) from 0 to t, for t up to ``_SERIES_LIMIT``."""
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
        """The mean (Γ(1 - ξ) - 1) / ξ of the usual standard GEV, which this class subtracts."""
        slope = np.euler_gamma + self.xi * _log_gamma_rest(self.xi)
        return slope * exprel(self.xi * slope)

    @cached_property
    def _mean_of_larger(self) -> Array:
        """E max(Z, Z') for two independent draws. Since E Z = 0, it equals E|Z - Z'| / 2."""
        return (1 + self.xi * self._mean) * log(2) * exprel(self.xi * log(2))

    def standard_deviation(self) -> Array:
        xi = self.xi
        rest = 4 * _log_gamma_rest(2 * xi) - 2 * _log_gamma_rest(xi)
        return (1 + xi * self._mean) * np.sqrt(rest * exprel(xi**2 * rest))

    def _log_t(self, z: Array) -> Array:
        """The log of t = -log F(z). It is infinite beyond the ends of the support."""
        x, xi = z + self._mean, self.xi
        with np.errstate(divide="ignore", invalid="ignore"):
            return -np.where(xi == 0, x, np.log1p(np.maximum(xi * x, -1)) / xi)

    def _cdf_and_density(self, log_t: Array) -> tuple[Array, Array]:
        t = np.exp(np.minimum(log_t, _MAX_LOG_T))
        cdf = np.exp(-t)
        return cdf, cdf * t ** (1 + self.xi)

    def _integrals(self, z: Array, log_t: Array, n: int) -> tuple[Array, Array]:
        """The integral of Fⁿ up to z and that of 1 - Fⁿ from z, for n of 1 or 2."""
        t, xi = np.broadcast_arrays(n * np.exp(np.minimum(log_t, _MAX_LOG_T)), self.xi)
        # The two integrals differ by the distance of z from the mean of the distribution Fⁿ. Only
        # the smaller one is computed directly, since adding that distance loses no digits.
        smaller = np.array(_lower_gamma(self.xi, np.minimum(t, _SERIES_LIMIT)))
        if (low := t > _SERIES_LIMIT).any():
            smaller[low] = _upper_gamma(xi[low], t[low])
        smaller, distance = smaller * n**self.xi, z - (n - 1) * self._mean_of_larger
        return smaller + ~low * distance, smaller - low * distance

    def cdf(self, z: Array) -> Array:
        return np.exp(-np.exp(np.minimum(self._log_t(z), _MAX_LOG_T)))

    def ppf(self, q: Array) -> Array:
        with np.errstate(divide="ignore"):
            return -boxcox(np.abs(np.log(q)), -self.xi) - self._mean

    def log_cdf(self, z: Array) -> Array:
        return -np.exp(self._log_t(z))

    def log_sf(self, z: Array) -> Array:
        log_t = self._log_t(z)
        return np.where(log_t < -_MAX_LOG_T, log_t, np.log(-np.expm1(-np.exp(log_t))))

    def log_loss(self, z: Array) -> WithDerivatives:
        log_t, xi = self._log_t(z), self.xi
        outside = np.isinf(log_t)
        # Outside the support the loss is infinite, but a stand-in keeps its derivatives finite.
        log_t = np.where(outside, 0, log_t)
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
class GEV(LocationScaleShape, tag="gev family"):
    """The GEV family with the mean μ, the scale σ and a ``shape``, above 0 for a heavy tail."""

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
    """The GEV family, censored: what would fall beyond a bound becomes a point mass on it."""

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
