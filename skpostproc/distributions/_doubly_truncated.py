"""Families that are truncated to an interval with an upper end.

z is the standardised observation, and b and c are the standardised lower and upper bounds. T is the
survival function after truncation, and h is the density after truncation.

Where μ lies in the upper half of the interval, the problem is mirrored, so that the formulas need
only upper tails. Each tail probability is divided by S(b) while it is still a logarithm, so it
never underflows.
"""

from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from .._utils import Array
from ._derivatives import Derivatives
from ._location_scale import LocationScale, Symmetric, log_density_terms
from ._parameters import Interval

#: A bound that lies this many σ beyond the other bound and the observation cuts off nothing. It
#: stands in for any farther bound, including an infinite one.
_AS_IF_INFINITE = 1000.0
#: If the interval has less than this share of the probability above b, the distribution is nearly
#: uniform. The closed forms then lose their digits to cancellation, while Gauss-Legendre quadrature
#: with a few nodes is exact to rounding.
_NARROW = 0.25
#: When σ is this multiple of the interval's length, the distribution is uniform to ten digits. A
#: larger σ is capped, since it would only add rounding errors that a solver could exploit.
_MAX_RELATIVE_SIGMA = 1e6
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


class _TruncatedStandard(NamedTuple):
    """The standard distribution between b and c, after mirroring where ``sign`` is -1."""

    base: Symmetric
    sign: Array
    b: Array
    c: Array
    log_sf_b: Array
    log_sf_c: Array

    @property
    def cut(self) -> Array:
        """S(c) / S(b): the share of the probability above b that the upper bound cuts off."""
        return np.exp(self.log_sf_c - self.log_sf_b)

    @property
    def kept(self) -> Array:
        """1 - S(c) / S(b): the share of the probability above b that lies within the interval."""
        return -np.expm1(self.log_sf_c - self.log_sf_b)

    def cdf(self, z: Array) -> Array:
        return np.abs(np.expm1(self.base.log_sf(z) - self.log_sf_b)) / self.kept

    def sf(self, z: Array) -> Array:
        log_sf = self.base.log_sf(z)
        return np.exp(log_sf - self.log_sf_b) * np.abs(np.expm1(self.log_sf_c - log_sf)) / self.kept

    def density(self, z: Array) -> Array:
        return self.base.tail(z)[0] * np.exp(self.base.log_sf(z) - self.log_sf_b) / self.kept

    def integrals(self, z: Array) -> Array:
        """The integrals of T from z to c, of T from b to c, and of T² from b to c."""
        base, b, c, cut, kept = self.base, self.b, self.c, self.cut, self.kept
        (_, excess_b, square_b), (_, excess_c, square_c) = base.tail(b), base.tail(c)
        from_z = np.exp(base.log_sf(z) - self.log_sf_b) * base.tail(z)[1] - cut * excess_c
        from_b = excess_b - cut * excess_c
        square = square_b - cut**2 * square_c - 2 * cut * from_b + cut**2 * (c - b)
        found = np.array([from_z - cut * (c - z), from_b - cut * (c - b), square / kept]) / kept
        if (narrow := kept < _NARROW).any():
            part = _TruncatedStandard(base, *(np.asarray(field)[narrow] for field in self[1:]))
            found[:, narrow] = part._by_quadrature(np.asarray(z)[narrow])
        return found

    def _by_quadrature(self, z: Array) -> list[Array]:
        """The three :meth:`integrals` for narrow intervals. All arrays have one axis."""

        def integral(start: Array, power: int) -> Array:
            half = (self.c - start) / 2
            return half * (_WEIGHTS @ self.sf(start + half * (1 + _NODES[:, None])) ** power)

        return [integral(z, 1), integral(self.b, 1), integral(self.b, 2)]


@dataclass(frozen=True, eq=False)
class DoublyTruncated(LocationScale, tag="doubly truncated family"):
    """μ + σ Z, given that it lies between ``lower``, which is 0 or -inf, and ``upper``."""

    base: Symmetric
    lower: float
    upper: Array | float

    @property
    def interval(self) -> Interval:
        high = cast(float, self.upper)
        return Interval(self.lower, high, low_inclusive=self.lower == 0, high_inclusive=True)

    def _capped_sigma(self, sigma: Array) -> Array:
        return np.minimum(sigma, _MAX_RELATIVE_SIGMA * (self.upper - self.lower))

    def _standardised(
        self, mu: Array, sigma: Array, size_of_z: Array | float = 0.0
    ) -> _TruncatedStandard:
        """The truncated standard distribution. ``size_of_z`` is |z| of any observation."""
        low, high = (self.lower - mu) / sigma, (self.upper - mu) / sigma
        mirrored = -low > high
        b, c = np.where(mirrored, -high, low), np.where(mirrored, -low, high)
        b, c = np.broadcast_arrays(b, np.minimum(c, np.maximum(b, size_of_z) + _AS_IF_INFINITE))
        sign = np.broadcast_to(np.where(mirrored, -1.0, 1.0), b.shape)
        return _TruncatedStandard(self.base, sign, b, c, self.base.log_sf(b), self.base.log_sf(c))

    def cdf(self, x: Array, *parameters: Array) -> Array:
        mu, sigma = parameters[0], self._capped_sigma(parameters[1])
        standard = self._standardised(mu, sigma)
        z = np.clip(standard.sign * (x - mu) / sigma, standard.b, standard.c)
        return np.where(standard.sign > 0, standard.cdf(z), standard.sf(z))

    def ppf(self, q: Array, *parameters: Array) -> Array:
        mu, sigma = parameters[0], self._capped_sigma(parameters[1])
        standard = self._standardised(mu, sigma)
        kept, beyond = standard.kept, np.where(standard.sign > 0, 1 - q, q)
        before = np.where(standard.sign > 0, q, 1 - q)
        # Both are log(S(z) / S(b)). ``near`` is precise close to b, and ``far`` close to c.
        with np.errstate(divide="ignore"):
            near, far = np.log1p(-before * kept), np.log(standard.cut + beyond * kept)
        z = -self.base.ppf_of_log(standard.log_sf_b + np.where(before < 0.5, near, far))
        x = np.clip(mu + standard.sign * sigma * z, self.lower, self.upper)
        ends = np.where(q == 0, self.lower, self.upper)
        return np.where(((q == 0) | (q == 1)) & ~np.isnan(x), ends, x)

    def derivatives(self, loss: str, y: Array, *parameters: Array) -> Derivatives:
        mu, sigma = parameters[0], self._capped_sigma(parameters[1])
        value, (by_mu, by_sigma), hessian = self._derivatives(loss, y, mu, sigma)
        # Where σ is capped, the loss does not change with it.
        is_free = sigma == parameters[1]
        hessian = {pair: entry * is_free if 1 in pair else entry for pair, entry in hessian.items()}
        return Derivatives(value, [by_mu, by_sigma * is_free], hessian)

    def _derivatives(self, loss: str, y: Array, mu: Array, sigma: Array) -> Derivatives:
        z = (y - mu) / sigma
        standard = self._standardised(mu, sigma, np.abs(z))
        b, c = standard.b, standard.c
        h_b, h_c = standard.density(b), standard.density(c)
        # The derivative of h(b) in b, and that of h(c) in c.
        slope_b = h_b * (h_b - self.base.log_loss(b)[1])
        slope_c = -h_c * (h_c + self.base.log_loss(c)[1])
        if loss == "log":
            log_mass = standard.log_sf_b + np.log(standard.kept)
            second = [[-slope_b, h_b * h_c], [h_b * h_c, slope_c]]
            mass = _rescale(loss, sigma, standard.sign, [b, c], log_mass, [-h_b, h_c], second)
            return log_density_terms(self.base, z, sigma).combine(mass, np.add)

        # The CRPS is σ g(z, b, c), where g = z - b - 2 ∫ T from b to z + ∫ T² from b to c. The
        # names g_zz, g_zb and so on are the second partial derivatives of g.
        z = standard.sign * z
        survival, (rest, whole, square) = standard.sf(z), standard.integrals(z)
        g = z - b - 2 * (whole - rest) + square
        at_b, at_c = square - whole + rest, rest - g
        first = [1 - 2 * survival, 2 * h_b * at_b, 2 * h_c * at_c]
        g_zz, g_zb, g_zc = 2 * standard.density(z), -2 * h_b * survival, -2 * h_c * (1 - survival)
        g_bb = 2 * slope_b * at_b + 2 * h_b**2 * (at_b + square)
        g_bc = 2 * h_b * h_c * (at_c + rest - 2 * at_b)
        g_cc = 2 * slope_c * at_c + 2 * h_c**2 * (c - z - rest - 2 * at_c)
        second = [[g_zz, g_zb, g_zc], [g_zb, g_bb, g_bc], [g_zc, g_bc, g_cc]]
        return _rescale(loss, sigma, standard.sign, [z, b, c], g, first, second)


def _rescale(
    loss: str,
    sigma: Array,
    sign: Array,
    points: list[Array],
    g: Array,
    first: list[Array],
    second: list[list[Array]],
) -> Derivatives:
    """Chain the derivatives of g to μ and σ. The loss is σ g for the CRPS, and else g.

    g is a function of several standardised ``points``, each of the form ``sign`` (x - μ) / σ.
    ``first`` and ``second`` are its gradient and Hessian in those points.
    """

    def along(terms: list[Array]) -> tuple[Array, Array]:
        """The directional derivatives for a shift of all points (μ) and for a stretch (σ)."""
        products = [point * term for point, term in zip(points, terms, strict=True)]
        return sign * sum(terms[1:], terms[0]), sum(products[1:], products[0])

    shift, stretch = along(first)
    shifts, stretches = map(list, zip(*map(along, second), strict=True))
    (mm, ms), (_, ss) = along(shifts), along(stretches)
    if loss == "crps":
        hessian = {(0, 0): mm / sigma, (0, 1): ms / sigma, (1, 1): ss / sigma}
        return Derivatives(sigma * g, [-shift, g - stretch], hessian)
    hessian = {(0, 0): mm, (0, 1): ms + shift, (1, 1): ss + 2 * stretch}
    hessian = {pair: entry / sigma**2 for pair, entry in hessian.items()}
    return Derivatives(g, [-shift / sigma, -stretch / sigma], hessian)
