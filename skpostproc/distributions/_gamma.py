"""The censored shifted gamma distribution (Scheuerer and Hamill 2015; Baran and Nemoda 2016)."""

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

_TINY = 1e-100
#: Beyond this shape the gamma is so nearly normal that its own location and scale are ill-posed.
_LARGE_SHAPE = 100


def _total(terms: Iterable[Array]) -> Array:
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
        """E|G - G'| / 2."""
        return np.exp(-betaln(0.5, self.k))

    def _raw(self, z: Array) -> Array:
        return np.maximum(self.centre + self.width * z, _TINY)

    def _log_density(self, g: Array) -> Array:
        return (self.k - 1) * np.log(g) - g - self._log_gamma

    def cdf(self, z: Array) -> Array:
        return gammainc(self.k, np.maximum(self.centre + self.width * z, 0))

    def ppf(self, q: Array) -> Array:
        return (gammaincinv(self.k, q) - self.centre) / self.width

    def log_loss(self, z: Array) -> WithDerivatives:
        g = self._raw(z)
        ratio = self.width / g
        value = -self._log_density(g) - np.log(self.width)
        return value, self.width - (self.k - 1) * ratio, (self.k - 1) * ratio**2

    def log_cdf(self, z: Array) -> Array:
        # Where the probability underflows, the first term of its series takes over.
        g = self._raw(z)
        cdf, first = gammainc(self.k, g), np.log(g / self.k) + self._log_density(g)
        return np.where(cdf > 1e-300, np.log(np.maximum(cdf, 1e-300)), first)

    def crps(self, z: Array) -> WithDerivatives:
        g = self._raw(z)
        slope, bend = 2 * gammainc(self.k, g) - 1, 2 * np.exp(self._log_density(g))
        rest = g * bend - self._half_mean_difference
        return (
            (z + (self.centre - self.k) / self.width) * slope + rest / self.width,
            slope,
            bend * self.width,
        )

    def squared_cdf_integral(self, z: Array) -> WithDerivatives:
        g = self._raw(z)
        cdf = gammainc(self.k, g)
        bend = 2 * cdf * np.exp(self._log_density(g))
        rest = g * bend - gammainc(2 * self.k, 2 * g) * self._half_mean_difference
        return ((g - self.k) * cdf**2 + rest) / self.width, cdf**2, bend * self.width

    def log_sf(self, z: Array) -> Array:
        # Where the probability underflows, the expansion of the hazard takes over.
        g = self._raw(z)
        sf = gammaincc(self.k, g)
        with np.errstate(all="ignore"):
            slope = 1 - (self.k - 1) / g
            far = self._log_density(g) - np.log(slope + (1 - slope) / (g * slope))
            return np.where(sf > 1e-300, np.log(sf), far)

    def squared_sf_integral(self, z: Array) -> WithDerivatives:
        g = self._raw(z)
        sf = gammaincc(self.k, g)
        bend = 2 * sf * np.exp(self._log_density(g))
        rest = g * bend - gammaincc(2 * self.k, 2 * g) * self._half_mean_difference
        return ((self.k - g) * sf**2 + rest) / self.width, -(sf**2), bend * self.width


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
        """Taken in location, scale and the log of the shape; then chained."""
        mu, sigma, shift = parameters
        shape = (mu / sigma) ** 2
        # A large shape (w = 1) is varied at a fixed mean and variance, where little else moves.
        w = (shape > _LARGE_SHAPE).astype(float)
        location, scale = w * mu - shift, np.where(w, sigma, sigma * (sigma / mu))
        if loss == "crps":
            terms = self._by_series(*np.broadcast_arrays(y, location, scale, shape, w))
            if self.upper is not None:
                cut = _by_differences(lambda base: self._above_cap(base, location, scale), shape, w)
                terms = terms.combine(cut, np.subtract)
        else:
            terms = _by_differences(
                lambda base: Censored(base, upper=self.upper).derivatives(loss, y, location, scale),
                shape,
                w,
            )
        value, gradient, hessian = terms

        # How location (0), scale (1) and log shape (2) move with μ, σ and the shift.
        moves: list[dict[int, Array | float]] = [
            {0: w, 1: (w - 1) * scale / mu, 2: 2 / mu},
            {1: (2 - w) * scale / sigma, 2: -2 / sigma},
            {0: -1.0},
        ]
        chained = {
            (i, j): _total(
                hessian[min(a, b), max(a, b)] * da * db
                for a, da in moves[i].items()
                for b, db in moves[j].items()
            )
            for i, j in combinations_with_replacement(range(3), 2)
        }
        bend = 2 * (1 - w) * gradient[1] * scale
        chained[0, 0] += (bend - 2 * gradient[2]) / mu**2
        chained[0, 1] -= bend / (mu * sigma)
        chained[1, 1] += (bend + 2 * gradient[2]) / sigma**2
        first = [_total(gradient[a] * da for a, da in move.items()) for move in moves]
        return Derivatives(value, first, chained)

    def _by_series(self, *arguments: Array) -> Derivatives:
        """The CRPS without a cap: exact where the series is short, as nearly always in rain."""
        y, location, scale, shape, w = [values.ravel() for values in arguments]
        z, b = (np.maximum((x - location) / scale, _TINY) for x in (y, 0))
        short = (w == 0) & (n_terms(shape, z) <= MOST_TERMS) & (location <= 0) & (y >= 0)
        at, rest = np.flatnonzero(short), np.flatnonzero(~short)
        terms = censored_crps(z[at], b[at], shape[at], scale[at])
        if rest.size:

            def merged(by_series: Array, by_differences: Array) -> Array:
                whole = np.empty(len(short))
                whole[at], whole[rest] = by_series, by_differences
                return whole

            def crps(base: Gamma) -> Derivatives:
                return Censored(base).derivatives("crps", y[rest], location[rest], scale[rest])

            terms = terms.combine(_by_differences(crps, shape[rest], w[rest]), merged)
        return terms.combine(terms, lambda entry, _: entry.reshape(arguments[0].shape))

    def _above_cap(self, base: Gamma, location: Array, scale: Array) -> Derivatives:
        """The part of the CRPS that an upper bound cuts off."""
        c = (self.upper - location) / scale
        return rescale("crps", scale, c, base.squared_sf_integral(c))


def _by_differences(loss: Callable[[Gamma], Derivatives], shape: Array, w: Array) -> Derivatives:
    """Exact in location and scale, and by differences in the log of the shape."""
    step = np.where(w, 1e-3, 1e-4)
    low, mid, high = (
        loss(Gamma(k, w * k, k ** (w / 2)))
        for k in (shape * np.exp(-step), shape, shape * np.exp(step))
    )
    by_shape = high.combine(low, lambda up, down: (up - down) / (2 * step))
    hessian = mid.hessian | {(0, 2): by_shape.gradient[0], (1, 2): by_shape.gradient[1]}
    hessian[2, 2] = (high.value - 2 * mid.value + low.value) / step**2
    return Derivatives(mid.value, [*mid.gradient, by_shape.value], hessian)
