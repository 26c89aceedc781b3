"""Families with a location, a scale and one parameter of shape."""

from abc import abstractmethod

import numpy as np

from .._utils import Array
from ._derivatives import Derivatives
from ._family import Family
from ._location_scale import LocationScale

#: The fourth root of the machine's precision, which balances the errors of a second difference.
_STEP = 1e-4


class Shaped(Family):
    """A family that is one of location and scale for each value of its third parameter."""

    @abstractmethod
    def at(self, shape: Array) -> LocationScale:
        """The family in μ and σ alone."""

    def cdf(self, x: Array, *parameters: Array) -> Array:
        mu, sigma, shape = parameters
        return self.at(shape).cdf(x, mu, sigma)

    def ppf(self, q: Array, *parameters: Array) -> Array:
        mu, sigma, shape = parameters
        return self.at(shape).ppf(q, mu, sigma)

    def crps(self, y: Array, *parameters: Array) -> Array:
        mu, sigma, shape = parameters
        with np.errstate(all="ignore"):  # derivatives, unused here, overflow far out in a tail
            return self.at(shape).crps(y, mu, sigma)

    def log_loss(self, y: Array, *parameters: Array) -> Array:
        mu, sigma, shape = parameters
        with np.errstate(all="ignore"):
            return self.at(shape).log_loss(y, mu, sigma)

    def derivatives(self, loss: str, y: Array, *parameters: Array) -> Derivatives:
        """Exact in μ and σ. In the shape they are differences, as they have no closed form."""
        mu, sigma, shape = parameters
        step = _STEP * np.maximum(np.abs(shape), 1)
        moves = np.reshape([-1, 0, 1], (3, *[1] * np.broadcast(y, *parameters).ndim))
        with np.errstate(all="ignore"):  # beyond the support, a log loss is infinite
            value, first, second = self.at(shape + moves * step).derivatives(loss, y, mu, sigma)
            by_shape = [(term[2] - term[0]) / (2 * step) for term in (value, *first)]
            bend = (value[0] - 2 * value[1] + value[2]) / step**2
        hessian = {pair: term[1] for pair, term in second.items()}
        hessian |= {(0, 2): by_shape[1], (1, 2): by_shape[2], (2, 2): bend}
        return Derivatives(value[1], [first[0][1], first[1][1], by_shape[0]], hessian)
