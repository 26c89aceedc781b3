"""The censored shifted gamma distribution (Scheuerer and Hamill 2015; Baran and Nemoda 2016).

For a fixed shape k = (μ / σ)², it is a censored location-scale family whose location is minus the
shift and whose scale is σ² / μ. That gives exact derivatives in the location and the scale. Those
in the shape come from ``_gamma_series`` where it applies, and else from finite differences.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import betaln, gammainc, gammaincc, gammaincinv, gammaln

from .._utils import Array
from ._bounded import Censored, censored_interval
from ._derivatives import Derivatives, WithDerivatives
from ._family import Family
from ._gamma_series import MOST_TERMS, censored_crps, n_terms
from ._location_scale import Censorable, rescale
from ._parameters import POSITIVE_MEAN, SCALE, SHIFT, Interval

#: The gamma variable is kept at least this far above 0, so that its logarithm is finite.
_TINY = 1e-100
#: Above this shape the gamma distribution is nearly normal, and its shape, location and scale can
#: hardly be told apart. Derivatives are then taken for the standardised variable instead.
_LARGE_SHAPE = 100


def _sum(terms: Iterable[Array]) -> Array:
    return reduce(np.add, terms)


@dataclass(frozen=True, eq=False)
class Gamma(Censorable, tag="standard gamma"):
    """(G - centre) / width, where G is gamma with unit scale and shape ``k``."""

    k: Array
    centre: Array | float = 0.0
    width: Array | float = 1.0

    @cached_property
    def _log_gamma(self) -> Array:
        return gammaln(self.k)

    @cached_property
    def _half_mean_difference(self) -> Array:
        """E|G - G'| / 2 for two independent draws, which is 1 / B(1/2, k)."""
        return np.exp(-betaln(0.5, self.k))

    def _unstandardised(self, z: Array) -> Array:
        """The value of G that corresponds to ``z``."""
        return np.maximum(self.centre + self.width * z, _TINY)

    def _log_density(self, g: Array) -> Array:
        return (self.k - 1) * np.log(g) - g - self._log_gamma

    def cdf(self, z: Array) -> Array:
        return gammainc(self.k, np.maximum(self.centre + self.width * z, 0))

    def ppf(self, q: Array) -> Array:
        return (gammaincinv(self.k, q) - self.centre) / self.width

    def log_loss(self, z: Array) -> WithDerivatives:
        g = self._unstandardised(z)
        ratio = self.width / g
        value = -self._log_density(g) - np.log(self.width)
        return value, self.width - (self.k - 1) * ratio, (self.k - 1) * ratio**2

    def log_cdf(self, z: Array) -> Array:
        # Where F underflows, the first term of its power series takes its place.
        g = self._unstandardised(z)
        cdf, first = gammainc(self.k, g), np.log(g / self.k) + self._log_density(g)
        return np.where(cdf > 1e-300, np.log(np.maximum(cdf, 1e-300)), first)

    def crps(self, z: Array) -> WithDerivatives:
        g = self._unstandardised(z)
        slope, curvature = 2 * gammainc(self.k, g) - 1, 2 * np.exp(self._log_density(g))
        rest = g * curvature - self._half_mean_difference
        return (
            (z + (self.centre - self.k) / self.width) * slope + rest / self.width,
            slope,
            curvature * self.width,
        )

    def squared_cdf_integral(self, z: Array) -> WithDerivatives:
        g = self._unstandardised(z)
        cdf = gammainc(self.k, g)
        curvature = 2 * cdf * np.exp(self._log_density(g))
        rest = g * curvature - gammainc(2 * self.k, 2 * g) * self._half_mean_difference
        return ((g - self.k) * cdf**2 + rest) / self.width, cdf**2, curvature * self.width

    def log_sf(self, z: Array) -> Array:
        # Where S underflows, it is f divided by the asymptotic expansion of the hazard f / S.
        g = self._unstandardised(z)
        sf = gammaincc(self.k, g)
        with np.errstate(all="ignore"):
            slope = 1 - (self.k - 1) / g
            far = self._log_density(g) - np.log(slope + (1 - slope) / (g * slope))
            return np.where(sf > 1e-300, np.log(sf), far)

    def squared_sf_integral(self, z: Array) -> WithDerivatives:
        g = self._unstandardised(z)
        sf = gammaincc(self.k, g)
        curvature = 2 * sf * np.exp(self._log_density(g))
        rest = g * curvature - gammaincc(2 * self.k, 2 * g) * self._half_mean_difference
        return ((self.k - g) * sf**2 + rest) / self.width, -(sf**2), curvature * self.width


@dataclass(frozen=True)
class CensoredShiftedGamma(Family, tag="censored shifted gamma family"):
    """G - shift, clipped at 0 and ``upper``; G is gamma with mean μ and standard deviation σ."""

    upper: Array | float | None = field(default=None, repr=False)

    parameters = (POSITIVE_MEAN, SCALE, SHIFT)

    @property
    def interval(self) -> Interval:
        return censored_interval(0.0, self.upper)

    def restrict(self, lower: float, upper: Array | float) -> "CensoredShiftedGamma":
        if lower != 0:
            raise ValueError(
                "The censored shifted gamma distribution needs a finite lower bound. For a bound "
                "only above, use 'censored_normal' or 'censored_logistic'."
            )
        return replace(self, upper=upper)

    def _censored(self, *parameters: Array) -> tuple[Censored, Array, Array]:
        """The same distribution as a censored family, with its location and scale."""
        mu, sigma, shift = parameters
        return Censored(Gamma((mu / sigma) ** 2), upper=self.upper), -shift, sigma**2 / mu

    def cdf(self, x: Array, *parameters: Array) -> Array:
        family, *own = self._censored(*parameters)
        return family.cdf(x, *own)

    def ppf(self, q: Array, *parameters: Array) -> Array:
        family, *own = self._censored(*parameters)
        return family.ppf(q, *own)

    def crps(self, y: Array, *parameters: Array) -> Array:
        family, *own = self._censored(*parameters)
        return family.crps(y, *own)

    def log_loss(self, y: Array, *parameters: Array) -> Array:
        family, *own = self._censored(*parameters)
        return family.log_loss(y, *own)

    def derivatives(self, loss: str, y: Array, *parameters: Array) -> Derivatives:
        """The loss ``"crps"`` or ``"log"``, with its derivatives in μ, σ and the shift."""
        mu, sigma, shift = parameters
        shape = (mu / sigma) ** 2
        # The derivatives are first taken in the location, the scale and the log of the shape. Where
        # ``large`` is 1, the location and the scale are the mean and the standard deviation. The
        # shape then changes only the skew, which keeps its finite differences accurate.
        large = (shape > _LARGE_SHAPE).astype(float)
        location, scale = large * mu - shift, np.where(large, sigma, sigma * (sigma / mu))
        if loss == "crps":
            terms = self._by_series(*np.broadcast_arrays(y, location, scale, shape, large))
            if self.upper is not None:
                cut = _by_differences(
                    lambda base: self._above_cap(base, location, scale), shape, large
                )
                terms = terms.combine(cut, np.subtract)
        else:
            terms = _by_differences(
                lambda base: Censored(base, upper=self.upper).derivatives(loss, y, location, scale),
                shape,
                large,
            )
        value, gradient, hessian = terms

        # The chain rule. ``jacobian[i][a]`` is the derivative of the location (a = 0), the scale
        # (1) or the log shape (2) in μ (i = 0), σ (1) or the shift (2).
        jacobian: list[dict[int, Array | float]] = [
            {0: large, 1: (large - 1) * scale / mu, 2: 2 / mu},
            {1: (2 - large) * scale / sigma, 2: -2 / sigma},
            {0: -1.0},
        ]
        chained = {
            (i, j): _sum(
                hessian[min(a, b), max(a, b)] * da * db
                for a, da in jacobian[i].items()
                for b, db in jacobian[j].items()
            )
            for i, j in combinations_with_replacement(range(3), 2)
        }
        # The scale and the log shape are not linear in μ and σ, which adds these terms.
        curvature = 2 * (1 - large) * gradient[1] * scale
        chained[0, 0] += (curvature - 2 * gradient[2]) / mu**2
        chained[0, 1] -= curvature / (mu * sigma)
        chained[1, 1] += (curvature + 2 * gradient[2]) / sigma**2
        first = [_sum(gradient[a] * da for a, da in row.items()) for row in jacobian]
        return Derivatives(value, first, chained)

    def _by_series(self, *arguments: Array) -> Derivatives:
        """The CRPS without an upper bound, with derivatives in location, scale and log shape.

        The ``arguments`` are y, the location, the scale, the shape and the flag ``large``, all of
        one shape. The exact series is used where it is short, as it nearly always is for rain. The
        other elements get finite differences in the shape.
        """
        y, location, scale, shape, large = [values.ravel() for values in arguments]
        z, b = (np.maximum((x - location) / scale, _TINY) for x in (y, 0))
        short = (large == 0) & (n_terms(shape, z) <= MOST_TERMS) & (location <= 0) & (y >= 0)
        at, rest = np.flatnonzero(short), np.flatnonzero(~short)
        terms = censored_crps(z[at], b[at], shape[at], scale[at])
        if rest.size:

            def merged(by_series: Array, by_differences: Array) -> Array:
                whole = np.empty(len(short))
                whole[at], whole[rest] = by_series, by_differences
                return whole

            def crps(base: Gamma) -> Derivatives:
                return Censored(base).derivatives("crps", y[rest], location[rest], scale[rest])

            terms = terms.combine(_by_differences(crps, shape[rest], large[rest]), merged)
        return terms.combine(terms, lambda entry, _: entry.reshape(arguments[0].shape))

    def _above_cap(self, base: Gamma, location: Array, scale: Array) -> Derivatives:
        """The part of the CRPS's integral that lies above the upper bound, and so drops out."""
        c = (self.upper - location) / scale
        return rescale("crps", scale, c, base.squared_sf_integral(c))


def _by_differences(
    loss: Callable[[Gamma], Derivatives], shape: Array, large: Array
) -> Derivatives:
    """Add derivatives in the log shape, by central differences, to those of a ``loss``.

    ``loss`` maps a standard gamma distribution to exact derivatives in the location and the scale.
    Where ``large`` is 1, that distribution has the mean 0 and the variance 1.
    """
    step = np.where(large, 1e-3, 1e-4)
    low, mid, high = (
        loss(Gamma(k, large * k, k ** (large / 2)))
        for k in (shape * np.exp(-step), shape, shape * np.exp(step))
    )
    by_shape = high.combine(low, lambda up, down: (up - down) / (2 * step))
    hessian = mid.hessian | {(0, 2): by_shape.gradient[0], (1, 2): by_shape.gradient[1]}
    hessian[2, 2] = (high.value - 2 * mid.value + low.value) / step**2
    return Derivatives(mid.value, [*mid.gradient, by_shape.value], hessian)
