"""Probability integral transforms that keep the dependence of dry days."""

from scipy.special import ndtr, ndtri

from .._utils import Array
from ..distributions import inside_unit, normal_density

#: This share of the random normal score is kept. Without it, a margin that was always certain to be
#: dry would be constant, and its correlations would come from rounding errors.
_NOISE = 0.2
#: A smaller jump of the distribution function is not treated as a point mass.
_LEAST_MASS = 1e-6


def expected_pit(low: Array, high: Array, drawn: Array) -> Array:
    """Move randomised transforms towards the mean normal score of their point mass.

    At a point mass the transform is ``drawn`` at random between ``low`` and ``high``. That draw is
    independent of the other margins, and so would hide the dependence of dry days.
    """
    at = high - low > _LEAST_MASS
    low, high, result = low[at], high[at], drawn.copy()
    mean = (normal_density(ndtri(low)) - normal_density(ndtri(high))) / (high - low)
    result[at] = ndtr(mean + _NOISE * (ndtri(inside_unit(drawn[at])) - mean))
    return result
