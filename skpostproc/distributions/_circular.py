"""Directions: the von Mises family, and distributions that wrap around."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.typing import ArrayLike
from scipy.special import i0e, ndtri

from .._utils import Array, check_number
from ._distribution import Distribution, Index
from ._family import Family, Parametric

#: Gauss-Legendre nodes on (0, 1). So many give ten digits over the reach of the density.
_NODES, _WEIGHTS = (part / 2 for part in leggauss(24))
_NODES = _NODES + 0.5
#: The density has fallen by e to this power at its reach.
_FALL = 32.0
#: The most steps towards a quantile; the far tails take about 25.
_NEWTON_STEPS = 40


def around(x: Array, centre: Array | float, period: Array | float) -> Array:
    """The same directions, within half a turn of ``centre``."""
    return x - period * np.round((x - centre) / period)


def circular_mean(members: Array, period: Array | float) -> Array:
    """The mean direction over the last axis, within half a turn of 0; NaN without any member."""
    turns = np.exp(2j * np.pi * members / np.expand_dims(period, -1))
    mean = np.angle(np.nansum(turns, -1)) * period / (2 * np.pi)
    return np.where(np.isnan(members).all(-1), np.nan, mean)


def _density(angle: Array, kappa: Array) -> Array:
    return np.exp(-2 * kappa * np.sin(angle / 2) ** 2) / (2 * np.pi * i0e(kappa))


def _reach(kappa: Array) -> Array:
    return 2 * np.arcsin(np.sqrt(np.minimum(_FALL / (2 * kappa), 1)))


def _half_moments(angle: Array, kappa: Array) -> tuple[Array, Array]:
    """The integrals of f(t) and of t f(t) from 0 to an ``angle`` that is not negative."""
    end = np.minimum(angle, _reach(kappa))
    mass = first = np.zeros(np.shape(end))
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):  # a loop keeps the arrays small
        part = weight * end * _density(node * end, kappa)
        mass, first = mass + part, first + part * node * end
    return mass, first


def _mean_distance(angle: Array, kappa: Array) -> Array:
    """The expected angle between a draw and a direction that is ``angle`` from the mode."""
    mass, first = _half_moments(angle, kappa)
    far_mass, far_first = _half_moments(np.pi - angle, kappa)
    # The draws on the direction's own side, and those for which the short way passes the mode
    # or goes round the back.
    total = _half_moments(np.full_like(angle, np.pi), kappa)[1]
    own = 2 * (angle * mass - first) + total - angle / 2
    back = (2 * np.pi - angle) * (0.5 - far_mass) - (total - far_first)
    return own + angle * far_mass + far_first + back


def _mean_pair_distance(kappa: Array) -> Array:
    """The expected angle between two draws."""
    reach = _reach(kappa / 2)
    total = np.zeros(np.shape(kappa))
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        # The difference of two draws has the density I₀(2κ cos(t / 2)) / 2π I₀(κ)².
        angle = node * reach
        inner = 2 * kappa * np.cos(angle / 2)
        density = i0e(inner) * np.exp(inner - 2 * kappa) / (2 * np.pi * i0e(kappa) ** 2)
        total = total + 2 * weight * reach * angle * density
    return total


@dataclass(frozen=True)
class VonMises(Family, tag="von mises family"):
    """The von Mises distribution with mode μ, cut open opposite μ and laid on the line.

    σ is 1 / √κ in the data's units: the standard deviation, if that is small. The losses are those
    of the circle, with the CRPS of Grimit et al. (2006).
    """

    period: float = 360.0

    def _standard(self, x: Array, mu: Array, sigma: Array) -> tuple[Array, Array]:
        radians = 2 * np.pi / self.period
        angle, kappa = np.broadcast_arrays((x - mu) * radians, (sigma * radians) ** -2.0)
        return angle, kappa

    def cdf(self, x: Array, *parameters: Array) -> Array:
        angle, kappa = self._standard(x, *parameters)
        return np.clip(0.5 + np.sign(angle) * _half_moments(np.abs(angle), kappa)[0], 0, 1)

    def ppf(self, q: Array, *parameters: Array) -> Array:
        mu, sigma = parameters
        half, kappa = np.broadcast_arrays(np.abs(q - 0.5), self._standard(mu, mu, sigma)[1])
        # The mass is concave in the angle, so Newton's method climbs to the root from below.
        reach = _reach(kappa)
        start = ndtri(0.5 + half) / np.sqrt(kappa + 1)
        angle = np.minimum(np.minimum(start, half * 2 * np.pi), reach) * 0.9
        for _ in range(_NEWTON_STEPS):
            step = (half - _half_moments(angle, kappa)[0]) / _density(angle, kappa)
            angle = np.clip(angle + step, 0, reach)
            if not (np.abs(step * _density(angle, kappa)) > 1e-13).any():
                break
        return mu + np.sign(q - 0.5) * angle * self.period / (2 * np.pi)

    def log_loss(self, y: Array, *parameters: Array) -> Array:
        angle, kappa = self._standard(y, *parameters)
        return 2 * kappa * np.sin(angle / 2) ** 2 + np.log(self.period * i0e(kappa))

    def crps(self, y: Array, *parameters: Array) -> Array:
        angle, kappa = self._standard(y, *parameters)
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
        """Freeze it, for directions that turn once from ``lower`` to ``upper``."""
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
    """The von Mises σ with the mean resultant length of a wrapped normal (Banerjee et al. 2005)."""
    radians = 2 * np.pi / period
    variance = np.minimum(sigma * radians, 2 * np.pi) ** 2  # beyond that it is uniform
    length = np.exp(-variance / 2)
    return np.sqrt(-np.expm1(-variance) / (length * (2 - length**2))) / radians


@dataclass(frozen=True, eq=False)
class Circular(Distribution, tag="circular distribution"):
    """Directions from ``start`` to one period later, whose distribution on the ``line`` is known.

    Probabilities count from ``start``, and the mean is the mean direction.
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

    def _on_line(self, x: Array) -> Array:
        return self.line.cdf(around(x, self.line.parameters[0][..., None], self.period))

    def cdf(self, x: Array) -> Array:
        x, mode = np.asarray(x), self.line.parameters[0][..., None]
        x = np.clip(x, self.start, self.start + self.period)
        turns = np.round((x - mode) / self.period) - np.round((self.start - mode) / self.period)
        return np.clip(turns + self._on_line(x) - self._on_line(np.array([self.start])), 0, 1)

    def ppf(self, q: Array) -> Array:
        return self._wrap(self.line.ppf((q + self._on_line(np.array([self.start]))) % 1))

    def pit_range(self, y: Array) -> tuple[Array, Array]:
        level = self._on_line(y[..., None])[..., 0]  # from opposite the mode, so a bias shows
        return level, level

    def moments(self) -> tuple[Array, Array]:
        return self._wrap(self.line.parameters[0]), self.line.moments()[1]

    def crps(self, y: Array) -> Array:
        return self.line.crps(y)
