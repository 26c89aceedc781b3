"""An array of predictive distributions."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.special import expit

from .._utils import Array

# Tanh-sinh quadrature on (0, 1): its nodes crowd towards the ends, where a quantile
# function is singular, and it reaches about ten digits with these few.
_STEPS = np.arange(-19, 20) / 6
_NODES = expit(np.pi * np.sinh(_STEPS))
_WEIGHTS = np.pi * np.cosh(_STEPS) * _NODES * expit(-np.pi * np.sinh(_STEPS))
_WEIGHTS /= _WEIGHTS.sum()


def inside_unit(u: Array) -> Array:
    """Keep probabilities off 0 and 1, where quantiles are infinite."""
    return np.clip(u, 1e-300, 1 - 2.0**-53)


class Distribution(ABC):
    """Distributions arranged in an array of some ``shape``; missing ones give NaN.

    ``cdf`` and ``ppf`` take arrays that broadcast to (*shape, k). The other methods take
    and return arrays of ``shape``, and by default integrate the quantile function.
    """

    @abstractmethod
    def __getitem__(self, index: Any) -> "Distribution": ...

    @abstractmethod
    def missing(self) -> Array: ...

    @abstractmethod
    def cdf(self, x: Array) -> Array: ...

    @abstractmethod
    def ppf(self, q: Array) -> Array: ...

    def lowest_mass(self) -> Array:
        """The probability of the lowest possible value."""
        return np.zeros(self.missing().shape)

    def pit_range(self, y: Array) -> tuple[Array, Array]:
        """The interval in which the probability integral transform of ``y`` lies."""
        upper = self.cdf(y[..., None])[..., 0]
        return np.where(upper <= self.lowest_mass(), 0.0, upper), upper

    def _quadrature(self, *edges: Array) -> list[tuple[Array, Array, Array]]:
        """Levels, quantiles and weights between 0, ``edges`` and 1."""
        ends = [np.zeros_like(edges[0]), *edges, np.ones_like(edges[0])]
        pieces = []
        for low, high in zip(ends[:-1], ends[1:], strict=True):  # noqa: RUF007
            width = (high - low)[..., None]
            if (width != 0).any():
                levels = inside_unit(low[..., None] + width * _NODES)
                pieces.append((levels, self.ppf(levels), width * _WEIGHTS))
        return pieces

    def moments(self) -> tuple[Array, Array]:
        """Mean and standard deviation."""
        pieces = self._quadrature(self.lowest_mass())
        mean: Any = sum((x * w).sum(-1) for _, x, w in pieces)
        variance = sum(((x - mean[..., None]) ** 2 * w).sum(-1) for _, x, w in pieces)
        return mean, np.sqrt(variance)

    def crps(self, y: Array) -> Array:
        """Twice the quantile score, integrated over all levels."""
        mass = self.lowest_mass()
        level = np.fmax(self.cdf(y[..., None])[..., 0], mass)
        at = y[..., None]
        pieces = self._quadrature(mass, level)
        return 2 * np.sum([(((x > at) - p) * (x - at) * w).sum(-1) for p, x, w in pieces], axis=0)
