"""Probability integral transforms that keep the dependence of dry days."""

from scipy.special import ndtr, ndtri

from .._utils import Array
from ..distributions import Distribution, inside_unit, normal_density
from ..forecast import MarginalForecast, evaluate

#: The share of a random draw that is kept. Without it, a margin that was always surely dry would
#: have the correlations of its rounding errors.
_NOISE = 0.2
#: A smaller point mass is a point.
_LEAST_MASS = 1e-6


def expected_pit(forecast: MarginalForecast, y: Array, randomised: Array) -> Array:
    """The ``randomised`` transforms (n, d), moved within each point mass to its mean normal score.

    A random place in the mass is independent of the other margins, and so hides the dependence.
    """

    def moved(part: Distribution, y: Array, drawn: Array) -> Array:
        low, high = part.pit_range(y)
        if not (at := high - low > _LEAST_MASS).any():
            return drawn
        low, high, result = low[at], high[at], drawn.copy()
        mean = (normal_density(ndtri(low)) - normal_density(ndtri(high))) / (high - low)
        result[at] = ndtr(mean + _NOISE * (ndtri(inside_unit(drawn[at])) - mean))
        return result

    return evaluate(forecast, moved, y, randomised)
