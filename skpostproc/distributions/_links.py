"""Links, which map the range of a parameter to the real line of a linear predictor."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import expit, logit

from .._utils import Array
from ._derivatives import WithDerivatives

#: The squareplus link bends from 0 to the identity over about this width, on data that are scaled
#: to a residual spread of 1. The bend is narrow, so the link is the identity wherever a forecast is
#: clearly above 0.
SQUAREPLUS_BEND = 1e-2


def positive(mean: Array, bend: Array | float) -> Array:
    """The squareplus function (x + √(x² + bend²)) / 2: a smooth max(x, 0) that is never 0."""
    larger = np.hypot(mean, bend) + np.abs(mean)
    # For a negative mean, the second form avoids the difference of two nearly equal numbers.
    return 0.5 * np.where(mean > 0, larger, bend**2 / larger)


class Link(ABC):
    """A rising map from the values between ``low`` and ``high`` to the real line."""

    low, high = -np.inf, np.inf

    @abstractmethod
    def link(self, value: float) -> float:
        """The linear predictor that gives ``value``."""

    @abstractmethod
    def inverse(self, linear: Array) -> WithDerivatives:
        """The value for a linear predictor, with its first two derivatives in the predictor."""


class IdentityLink(Link):
    def link(self, value: float) -> float:
        return value

    def inverse(self, linear: Array) -> WithDerivatives:
        return linear, np.ones_like(linear), np.zeros_like(linear)


class LogLink(Link):
    low = 0.0

    def link(self, value: float) -> float:
        return float(np.log(value))

    def inverse(self, linear: Array) -> WithDerivatives:
        value = np.exp(linear)
        return value, value, value


class LogitLink(Link):
    low, high = 0.0, 1.0

    def link(self, value: float) -> float:
        return float(logit(value))

    def inverse(self, linear: Array) -> WithDerivatives:
        value, rest = expit(linear), expit(-linear)
        return value, value * rest, value * rest * (rest - value)


class SquareplusLink(Link):
    low = 0.0

    def link(self, value: float) -> float:
        return value - SQUAREPLUS_BEND**2 / (4 * value)

    def inverse(self, linear: Array) -> WithDerivatives:
        root, value = np.hypot(linear, SQUAREPLUS_BEND), positive(linear, SQUAREPLUS_BEND)
        return value, value / root, 0.5 * SQUAREPLUS_BEND**2 / root**3


LINKS: dict[str, Link] = {
    "identity": IdentityLink(),
    "log": LogLink(),
    "logit": LogitLink(),
    "squareplus": SquareplusLink(),
}
