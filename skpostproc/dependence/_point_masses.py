"""Probability integral transforms that keep the dependence of dry days."""

from scipy.special import ndtr, ndtri

from .._utils import Array
from ..distributions import inside_unit, normal_density

#: The share of a random draw that is kept. Without it, a margin that was always surely dry would
#: have the correlations of its rounding errors.
_NOISE = 0.2
#: A smaller point mass is a point.
_LEAST_MASS = 1e-6


def expected_pit(low: Array, high: Array, drawn: Array) -> Array:
    """The transforms ``drawn`` from ``low`` to ``high``, moved to each mass's mean normal score.

    A random place in a point mass is independent of the other margins, and so hides the dependence.
    """
    at = high - low > _LEAST_MASS
    low, high, result = low[at], high[at], drawn.copy()
    mean = (normal_density(ndtri(low)) - normal_density(ndtri(high))) / (high - low)
    result[at] = ndtr(mean + _NOISE * (ndtri(inside_unit(drawn[at])) - mean))
    return result
