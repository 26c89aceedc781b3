"""What a parametric family provides, and arrays of its distributions."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from .._utils import Array
from ._distribution import Distribution


class Derivatives(NamedTuple):
    """A loss, its derivative in each parameter, and second derivatives for ``i <= j``."""

    value: Array
    gradient: list[Array]
    hessian: dict[tuple[int, int], Array]

    def combine(self, other: "Derivatives", how: Callable[[Array, Array], Array]) -> "Derivatives":
        """Apply ``how`` to each pair of like entries."""
        return Derivatives(
            how(self.value, other.value),
            list(map(how, self.gradient, other.gradient)),
            {pair: how(entry, other.hessian[pair]) for pair, entry in self.hessian.items()},
        )


class Family(ABC):
    """A family of distributions with a location μ, a scale σ and perhaps a shift.

    Every method works element by element on arrays that broadcast, with the parameters
    ``(mu, sigma)`` or ``(mu, sigma, shift)`` after its first argument. A bounded family has
    its bound at 0; the estimators move it to ``lower``.

    Attributes
    ----------
    support : {"real", "positive", "truncated", "censored"}
        The last two include the bound, and ``"censored"`` has a point mass there.
    positive_mean : bool
        Whether μ is a mean that must stay above 0.
    shifted : bool
        Whether there is a third, non-negative parameter in the data's units.
    """

    support = "real"
    positive_mean = False
    shifted = False

    @property
    def std_ratio(self) -> float:
        """The standard deviation per unit of σ, far from any bound."""
        return 1.0

    @abstractmethod
    def cdf(self, x: Array, *parameters: Array) -> Array:
        """The probability of a value no greater than ``x``."""

    @abstractmethod
    def ppf(self, q: Array, *parameters: Array) -> Array:
        """The quantile at level ``q``."""

    @abstractmethod
    def crps(self, y: Array, *parameters: Array) -> Array:
        """The continuous ranked probability score of an observation in the support."""

    @abstractmethod
    def log_loss(self, y: Array, *parameters: Array) -> Array:
        """Minus the log density; at a point mass, minus the log of that mass."""

    def moments(self, *parameters: Array) -> tuple[Array, Array] | None:
        """Mean and standard deviation, or None to have them integrated numerically."""
        return None

    def derivatives(self, loss: str, y: Array, *parameters: Array) -> Derivatives:
        """The loss ``"crps"`` or ``"log"`` and its derivatives, by default by differences."""
        function = self.crps if loss == "crps" else self.log_loss
        steps = self.steps(*parameters)

        def moved(sign: int, *which: int) -> Array:
            shifted = (p + sign * steps[i] if i in which else p for i, p in enumerate(parameters))
            return function(y, *shifted)

        value = function(y, *parameters)
        gradient, hessian, bend = [], {}, []
        for i, step in enumerate(steps):
            up, down = moved(1, i), moved(-1, i)
            gradient.append((up - down) / (2 * step))
            bend.append(up + down - 2 * value)
            hessian[i, i] = bend[i] / step**2
        for i, j in combinations(range(len(steps)), 2):
            both = moved(1, i, j) + moved(-1, i, j) - 2 * value
            hessian[i, j] = (both - bend[i] - bend[j]) / (2 * steps[i] * steps[j])
        return Derivatives(value, gradient, hessian)

    def steps(self, *parameters: Array) -> list[Array]:
        """A step for finite differences in each parameter."""
        mu, sigma = parameters[:2]
        first = np.minimum(mu, sigma) if self.positive_mean else sigma
        return [1e-4 * first] + [1e-4 * sigma] * (len(parameters) - 1)


@dataclass(frozen=True, eq=False)
class Parametric(Distribution):
    """The distribution of x, where ``x ** power - lower ** power`` follows ``family``."""

    family: Family
    parameters: tuple[Array, ...]
    lower: float = 0.0
    power: float = 1.0

    def __getitem__(self, index: Any) -> "Parametric":
        return replace(self, parameters=tuple(p[index] for p in self.parameters))

    @property
    def _bounded(self) -> bool:
        return self.family.support != "real" or self.power != 1

    def missing(self) -> Array:
        return np.isnan(self.parameters[0] + self.parameters[1])

    def cdf(self, x: Array) -> Array:
        inner = to_model_scale(x, self.lower, self.power)
        probability = self.family.cdf(inner, *self[..., None].parameters)
        return (
            np.where(x < self.lower, 0 * probability, probability) if self._bounded else probability
        )

    def ppf(self, q: Array) -> Array:
        inner = self.family.ppf(q, *self[..., None].parameters)
        if not self._bounded:
            return inner
        x = (np.maximum(inner, 0) + self.lower**self.power) ** (1 / self.power)
        return np.where(inner <= 0, self.lower, np.maximum(x, self.lower))

    def lowest_mass(self) -> Array:
        if not self._bounded:
            return super().lowest_mass()
        return self.family.cdf(np.zeros(()), *self.parameters)

    def moments(self) -> tuple[Array, Array]:
        known = self.family.moments(*self.parameters) if self.power == 1 else None
        return super().moments() if known is None else (known[0] + self.lower, known[1])

    def crps(self, y: Array) -> Array:
        if self.power != 1:
            return super().crps(y)
        if not self._bounded:
            return self.family.crps(y, *self.parameters)
        excess = y - self.lower
        return self.family.crps(np.maximum(excess, 0), *self.parameters) - np.minimum(excess, 0)


def to_model_scale(x: Array, lower: float, power: float) -> Array:
    """Raise to ``power``, taking negative values as 0, and move the bound to 0."""
    if power == 1:
        return x - lower if lower else x
    # One routine for both, so that a value at the bound lands exactly on 0.
    return np.power(np.maximum(x, 0), power) - np.power(np.full(1, lower), power)[0]
