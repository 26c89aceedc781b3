"""Families with a location, a scale and one parameter of shape."""

from abc import abstractmethod

import numpy as np

from .._utils import Array
from ._derivatives import Derivatives
from ._family import Family
from ._location_scale import LocationScale
from ._parameters import RELATIVE_STEP


class LocationScaleShape(Family):
    """A family that is a location-scale family for each fixed value of its third parameter."""

    @abstractmethod
    def at(self, shape: Array) -> LocationScale:
        """The location-scale family for these values of the shape."""

    def cdf(self, x: Array, *parameters: Array) -> Array:
        mu, sigma, shape = parameters
        return self.at(shape).cdf(x, mu, sigma)

    def ppf(self, q: Array, *parameters: Array) -> Array:
        mu, sigma, shape = parameters
        return self.at(shape).ppf(q, mu, sigma)

    def crps(self, y: Array, *parameters: Array) -> Array:
        mu, sigma, shape = parameters
        # The location-scale family also computes derivatives, which may overflow far out in a tail.
        # They are not used here.
        with np.errstate(all="ignore"):
            return self.at(shape).crps(y, mu, sigma)

    def log_loss(self, y: Array, *parameters: Array) -> Array:
        mu, sigma, shape = parameters
        with np.errstate(all="ignore"):
            return self.at(shape).log_loss(y, mu, sigma)

    def derivatives(self, loss: str, y: Array, *parameters: Array) -> Derivatives:
        """The loss with exact derivatives in μ and σ, and finite differences in the shape."""
        mu, sigma, shape = parameters
        step = RELATIVE_STEP * np.maximum(np.abs(shape), 1)
        # A new first axis evaluates the shape one step lower, unchanged, and one step higher.
        offsets = np.reshape([-1, 0, 1], (3, *[1] * np.broadcast(y, *parameters).ndim))
        # The log loss is infinite beyond the support, and its differences are then NaN.
        with np.errstate(all="ignore"):
            value, first, second = self.at(shape + offsets * step).derivatives(loss, y, mu, sigma)
            by_shape = [(term[2] - term[0]) / (2 * step) for term in (value, *first)]
            curvature = (value[0] - 2 * value[1] + value[2]) / step**2
        hessian = {pair: term[1] for pair, term in second.items()}
        hessian |= {(0, 2): by_shape[1], (1, 2): by_shape[2], (2, 2): curvature}
        return Derivatives(value[1], [first[0][1], first[1][1], by_shape[0]], hessian)
