"""How many scenarios a tail needs."""

import numpy as np
from numpy.typing import ArrayLike

from .._utils import Array, note
from ..distributions import check_levels

#: With this many scenarios beyond a quantile, the probability of that tail has a relative standard
#: error of about a third.
_IN_TAIL = 10
#: Fewer scenarios cannot resolve an event that has a chance of one in ten.
FEWEST_FOR_EVENTS = 10 * _IN_TAIL


def scenarios_needed(levels: ArrayLike) -> int:
    """The number of scenarios that puts ten beyond the outermost of some quantiles.

    The count beyond a quantile is binomial, so ten make its probability right to about a third.
    The same holds for an event that has this probability.

    Parameters
    ----------
    levels : float or array-like of shape (n_levels,)
        Strictly between 0 and 1.

    Returns
    -------
    int

    Examples
    --------
    >>> from skpostproc.products import scenarios_needed
    >>> scenarios_needed([0.5, 0.95]), scenarios_needed(0.01)
    (200, 1000)
    """
    values = check_levels(levels)
    # Rounded, as 1 - 0.9 is just under 0.1.
    return int(np.ceil(np.round(_IN_TAIL / min(values[0], 1 - values[-1]), 6)))


def note_too_few(counts: Array, needed: int) -> None:
    """Note the products whose ``counts`` of scenarios are below the number ``needed``.

    A count of 0 is a missing forecast, and is not noted.
    """
    short = counts[(counts > 0) & (counts < needed)]
    if short.size:
        note("too-few-scenarios", short.size, [f"{short.min():,} of {needed:,} needed"])
