"""Directions: the von Mises family, and distributions that wrap around.

A *turn* is one period, such as 360 degrees. The private functions measure an angle in radians from
the mode, and f is the von Mises density with the concentration κ (``kappa``).
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.typing import ArrayLike
from scipy.special import i0e, ndtri

from .._utils import Array, check_number
from ._distribution import Distribution, Index
from ._family import Family, Parametric

#: Gauss-Legendre nodes and weights on (0, 1). The 24 nodes give ten digits for an integral of the
#: density from the mode to ``_largest_angle``.
_NODES, _WEIGHTS = (part / 2 for part in leggauss(24))
_NODES = _NODES + 0.5
#: Integrals end where the log density has fallen this far below its value at the mode.
_LOG_DENSITY_DROP = 32.0
#: The limit on Newton's steps towards a quantile. The far tails take about 25.
_NEWTON_STEPS = 40


def around(x: Array, centre: Array | float, period: Array | float) -> Array:
    """Move the directions ``x`` by whole turns, to lie within half a turn of ``centre``."""
    return x - period * np.round((x - centre) / period)


def circular_mean(members: Array, period: Array | float) -> Array:
    """The mean direction over the last axis, within half a turn of 0; NaN without any member."""
    unit_vectors = np.exp(2j * np.pi * members / np.expand_dims(period, -1))
    mean = np.angle(np.nansum(unit_vectors, -1)) * period / (2 * np.pi)
    return np.where(np.isnan(members).all(-1), np.nan, mean)


def _density(angle: Array, kappa: Array) -> Array:
    return np.exp(-2 * kappa * np.sin(angle / 2) ** 2) / (2 * np.pi * i0e(kappa))


def _largest_angle(kappa: Array) -> Array:
    """The angle beyond which the density is negligible, or π if it is nowhere negligible."""
    return 2 * np.arcsin(np.sqrt(np.minimum(_LOG_DENSITY_DROP / (2 * kappa), 1)))


def _half_moments(angle: Array, kappa: Array) -> tuple[Array, Array]:
    """The integrals of f(t) and of t f(t) from 0 to an ``angle`` that is not negative."""
    end = np.minimum(angle, _largest_angle(kappa))
    mass = first = np.zeros(np.shape(end))
    # A loop over the nodes needs less memory than an axis for them would.
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        part = weight * end * _density(node * end, kappa)
        mass, first = mass + part, first + part * node * end
    return mass, first


def _mean_distance(angle: Array, kappa: Array) -> Array:
    """The expected angle between a draw and a direction that is ``angle`` from the mode."""
    mass, first = _half_moments(angle, kappa)
    far_mass, far_first = _half_moments(np.pi - angle, kappa)
    # The expectation has three parts. ``own`` is from the draws on the direction's side of the
    # mode. On the other side, the shorter arc from a draw within π - angle of the mode passes
    # through the mode (the ``far`` terms), and that from any other passes opposite it (``back``).
    total = _half_moments(np.full_like(angle, np.pi), kappa)[1]
    own = 2 * (angle * mass - first) + total - angle / 2
    back = (2 * np.pi - angle) * (0.5 - far_mass) - (total - far_first)
    return own + angle * far_mass + far_first + back


def _mean_pair_distance(kappa: Array) -> Array:
    """The expected angle between two draws."""
    largest = _largest_angle(kappa / 2)
    total = np.zeros(np.shape(kappa))
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        # The difference of two draws has the density I₀(2κ cos(t / 2)) / 2π I₀(κ)².
        angle = node * largest
        inner = 2 * kappa * np.cos(angle / 2)
        density = i0e(inner) * np.exp(inner - 2 * kappa) / (2 * np.pi * i0e(kappa) ** 2)
        total = total + 2 * weight * largest * angle * density
    return total


@dataclass(frozen=True)
class VonMises(Family, tag="von mises family"):
    """The von Mises distribution with mode μ, cut open opposite μ and laid on the line.

    σ is 1 / √κ in the data's units: the standard deviation, if that is small. The losses are those
    of the circle, with the CRPS of Grimit et al. (2006).
    """

    period: float = 360.0

    def _angle_and_kappa(self, x: Array, mu: Array, sigma: Array) -> tuple[Array, Array]:
        """The angle of ``x`` from the mode, in radians, and the concentration κ."""
        radians = 2 * np.pi / self.period
        angle, kappa = np.broadcast_arrays((x - mu) * radians, (sigma * radians) ** -2.0)
        return angle, kappa

    def cdf(self, x: Array, *parameters: Array) -> Array:
        angle, kappa = self._angle_and_kappa(x, *parameters)
        return np.clip(0.5 + np.sign(angle) * _half_moments(np.abs(angle), kappa)[0], 0, 1)

    def ppf(self, q: Array, *parameters: Array) -> Array:
        mu, sigma = parameters
        half, kappa = np.broadcast_arrays(np.abs(q - 0.5), self._angle_and_kappa(mu, mu, sigma)[1])
        # The probability between the mode and an angle is concave in that angle. So Newton's method
        # converges without overshooting if it starts below the root.
        largest = _largest_angle(kappa)
        start = ndtri(0.5 + half) / np.sqrt(kappa + 1)
        angle = np.minimum(np.minimum(start, half * 2 * np.pi), largest) * 0.9
        for _ in range(_NEWTON_STEPS):
            step = (half - _half_moments(angle, kappa)[0]) / _density(angle, kappa)
            angle = np.clip(angle + step, 0, largest)
            if not (np.abs(step * _density(angle, kappa)) > 1e-13).any():
                break
        return mu + np.sign(q - 0.5) * angle * self.period / (2 * np.pi)

    def log_loss(self, y: Array, *parameters: Array) -> Array:
        angle, kappa = self._angle_and_kappa(y, *parameters)
        return 2 * kappa * np.sin(angle / 2) ** 2 + np.log(self.period * i0e(kappa))

    def crps(self, y: Array, *parameters: Array) -> Array:
        angle, kappa = self._angle_and_kappa(y, *parameters)
        angle = np.abs(around(angle, 0, 2 * np.pi))
        score = _mean_distance(angle, kappa) - _mean_pair_distance(kappa) / 2
        return score * self.period / (2 * np.pi)

    def restrict(self, lower: float, upper: Array | float) -> Family:
        return VonMises(float(upper - lower))

    def __call__(
        self,
        *,
        lower: float = 0.0,
        upper: float | None = None,
        power: float = 1.0,
        **parameters: ArrayLike,
    ) -> Distribution:
        """Freeze the family, for directions that make one turn from ``lower`` to ``upper``."""
        if power != 1:
            raise ValueError("A direction takes no power.")
        turn = (
            self.period
            if upper is None
            else check_number("upper", upper, lower, strict=True) - lower
        )
        line = Family.__call__(VonMises(turn), lower=0.0, upper=None, power=1.0, **parameters)
        assert isinstance(line, Parametric)
        return Circular(line, lower, turn)


def like_wrapped_normal(sigma: Array, period: float) -> Array:
    """The von Mises σ that best imitates a wrapped normal distribution with this ``sigma``.

    Both then have about the same mean resultant length R, by the approximation κ = R (2 - R²) /
    (1 - R²) of Banerjee et al. (2005).
    """
    radians = 2 * np.pi / period
    # A wrapped normal distribution whose σ exceeds one turn is uniform.
    variance = np.minimum(sigma * radians, 2 * np.pi) ** 2
    length = np.exp(-variance / 2)
    return np.sqrt(-np.expm1(-variance) / (length * (2 - length**2))) / radians


@dataclass(frozen=True, eq=False)
class Circular(Distribution, tag="circular distribution"):
    """Distributions of directions, whose values lie from ``start`` to one ``period`` later.

    ``line`` is the same distribution on the real line, cut open opposite its mode. The cdf and the
    quantiles count from ``start``, and the mean is the mean direction.
    """

    line: Parametric
    start: float
    period: float

    def __getitem__(self, index: Index) -> "Circular":
        return replace(self, line=self.line[index])

    @property
    def shape(self) -> tuple[int, ...]:
        return self.line.shape

    def missing(self) -> Array:
        return self.line.missing()

    def _wrap(self, x: Array) -> Array:
        return (x - self.start) % self.period + self.start

    def _cdf_on_line(self, x: Array) -> Array:
        """The probability of the arc from opposite the mode to the direction ``x``."""
        return self.line.cdf(around(x, self.line.parameters[0][..., None], self.period))

    def cdf(self, x: Array) -> Array:
        x, mode = np.asarray(x), self.line.parameters[0][..., None]
        x = np.clip(x, self.start, self.start + self.period)
        turns = np.round((x - mode) / self.period) - np.round((self.start - mode) / self.period)
        return np.clip(
            turns + self._cdf_on_line(x) - self._cdf_on_line(np.array([self.start])), 0, 1
        )

    def ppf(self, q: Array) -> Array:
        return self._wrap(self.line.ppf((q + self._cdf_on_line(np.array([self.start]))) % 1))

    def pit_range(self, y: Array) -> tuple[Array, Array]:
        # The PIT counts from opposite the mode, not from ``start``, so that a bias shows in it.
        level = self._cdf_on_line(y[..., None])[..., 0]
        return level, level

    def moments(self) -> tuple[Array, Array]:
        return self._wrap(self.line.parameters[0]), self.line.moments()[1]

    def crps(self, y: Array) -> Array:
        return self.line.crps(y)
