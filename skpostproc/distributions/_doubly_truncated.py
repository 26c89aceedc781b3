"""Truncation to an interval with an upper end.

z is the standardised observation, and b and c are the standardised bounds. T is the survival
function after truncation, and h its density. Where μ lies in the upper half of the interval,
everything is mirrored, so that only upper tails occur. They are taken relative to the tail
beyond b, and so never underflow.
"""

from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from .._utils import Array
from ._derivatives import Derivatives
from ._location_scale import LocationScale, Symmetric, log_density_terms
from ._parameters import Interval

#: A bound this many σ further out cuts off nothing, so it can stand in for an infinite one.
_OUT_OF_REACH = 1000.0
#: An interval that keeps less than this share of the tail beyond b is nearly uniform. The closed
#: forms cancel there, while a few Gauss-Legendre nodes are exact to rounding.
_NARROW = 0.25
#: With a σ of this many times the interval's length, the distribution is uniform to ten digits.
#: A larger σ counts as this one, since it would only add rounding that a solver could exploit.
_WIDEST = 1e6
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


class _Window(NamedTuple):
    """The standard distribution between b and c, after mirroring where ``sign`` is -1."""

    base: Symmetric
    sign: Array
    b: Array
    c: Array
    log_sf_b: Array
    log_sf_c: Array

    @property
    def cut(self) -> Array:
        """The share of the tail beyond b that also lies beyond c."""
        return np.exp(self.log_sf_c - self.log_sf_b)

    @property
    def kept(self) -> Array:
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
            part = _Window(base, *(np.asarray(field)[narrow] for field in self[1:]))
            found[:, narrow] = part._by_quadrature(np.asarray(z)[narrow])
        return found

    def _by_quadrature(self, z: Array) -> list[Array]:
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

    def _held(self, sigma: Array) -> Array:
        return np.minimum(sigma, _WIDEST * (self.upper - self.lower))

    def _window(self, mu: Array, sigma: Array, reach: Array | float = 0.0) -> _Window:
        low, high = (self.lower - mu) / sigma, (self.upper - mu) / sigma
        mirrored = -low > high
        b, c = np.where(mirrored, -high, low), np.where(mirrored, -low, high)
        b, c = np.broadcast_arrays(b, np.minimum(c, np.maximum(b, reach) + _OUT_OF_REACH))
        sign = np.broadcast_to(np.where(mirrored, -1.0, 1.0), b.shape)
        return _Window(self.base, sign, b, c, self.base.log_sf(b), self.base.log_sf(c))

    def cdf(self, x: Array, *parameters: Array) -> Array:
        mu, sigma = parameters[0], self._held(parameters[1])
        window = self._window(mu, sigma)
        z = np.clip(window.sign * (x - mu) / sigma, window.b, window.c)
        return np.where(window.sign > 0, window.cdf(z), window.sf(z))

    def ppf(self, q: Array, *parameters: Array) -> Array:
        mu, sigma = parameters[0], self._held(parameters[1])
        window = self._window(mu, sigma)
        kept, beyond = window.kept, np.where(window.sign > 0, 1 - q, q)
        before = np.where(window.sign > 0, q, 1 - q)
        with np.errstate(divide="ignore"):  # each form is precise where its level is small
            near, far = np.log1p(-before * kept), np.log(window.cut + beyond * kept)
        z = -self.base.ppf_of_log(window.log_sf_b + np.where(before < 0.5, near, far))
        x = np.clip(mu + window.sign * sigma * z, self.lower, self.upper)
        ends = np.where(q == 0, self.lower, self.upper)
        return np.where(((q == 0) | (q == 1)) & ~np.isnan(x), ends, x)

    def derivatives(self, loss: str, y: Array, *parameters: Array) -> Derivatives:
        mu, sigma = parameters[0], self._held(parameters[1])
        value, (by_mu, by_sigma), hessian = self._derivatives(loss, y, mu, sigma)
        moves = sigma == parameters[1]
        hessian = {pair: entry * moves if 1 in pair else entry for pair, entry in hessian.items()}
        return Derivatives(value, [by_mu, by_sigma * moves], hessian)

    def _derivatives(self, loss: str, y: Array, mu: Array, sigma: Array) -> Derivatives:
        z = (y - mu) / sigma
        window = self._window(mu, sigma, np.abs(z))
        b, c = window.b, window.c
        h_b, h_c = window.density(b), window.density(c)
        # How the density at each bound changes with that bound.
        rise_b = h_b * (h_b - self.base.log_loss(b)[1])
        rise_c = -h_c * (h_c + self.base.log_loss(c)[1])
        if loss == "log":
            log_mass = window.log_sf_b + np.log(window.kept)
            second = [[-rise_b, h_b * h_c], [h_b * h_c, rise_c]]
            mass = _rescale(loss, sigma, window.sign, [b, c], log_mass, [-h_b, h_c], second)
            return log_density_terms(self.base, z, sigma).combine(mass, np.add)

        # The CRPS is σ g(z, b, c); g_z and so on are its derivatives.
        z = window.sign * z
        survival, (rest, whole, square) = window.sf(z), window.integrals(z)
        g = z - b - 2 * (whole - rest) + square
        at_b, at_c = square - whole + rest, rest - g
        first = [1 - 2 * survival, 2 * h_b * at_b, 2 * h_c * at_c]
        g_zz, g_zb, g_zc = 2 * window.density(z), -2 * h_b * survival, -2 * h_c * (1 - survival)
        g_bb = 2 * rise_b * at_b + 2 * h_b**2 * (at_b + square)
        g_bc = 2 * h_b * h_c * (at_c + rest - 2 * at_b)
        g_cc = 2 * rise_c * at_c + 2 * h_c**2 * (c - z - rest - 2 * at_c)
        second = [[g_zz, g_zb, g_zc], [g_zb, g_bb, g_bc], [g_zc, g_bc, g_cc]]
        return _rescale(loss, sigma, window.sign, [z, b, c], g, first, second)


def _rescale(
    loss: str,
    sigma: Array,
    sign: Array,
    points: list[Array],
    g: Array,
    first: list[Array],
    second: list[list[Array]],
) -> Derivatives:
    """Derivatives in μ and σ of σ g (the CRPS) or g, from those in ``points`` = ±(x - μ) / σ."""

    def along(terms: list[Array]) -> tuple[Array, Array]:
        """The rates of change when all points shift, and when all stretch."""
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
