"""The pairwise likelihood, by which copulas of any dimension are compared on data with gaps.

It is a composite likelihood: the sum of the bivariate log densities over all pairs of margins.
"""

from typing import TYPE_CHECKING

import numpy as np
from scipy.stats import rankdata

from .._utils import Array

if TYPE_CHECKING:
    from ._copula import Copula

#: A choice between copulas looks at the pairs among at most this many margins.
_MOST_COMPARED = 12


def pseudo_observations(u: Array) -> Array:
    """The pseudo-observations of (b, t, d): each margin's mid-ranks, divided by its count + 1.

    They are uniform even if the forecasts that gave ``u`` were not calibrated.
    """
    missing = np.isnan(u)
    ranks = rankdata(np.where(missing, np.inf, u), axis=1)
    return np.where(missing, np.nan, ranks / ((~missing).sum(1, keepdims=True) + 1))


def canonical_order(u: Array) -> Array:
    """An order (b, d) of the margins that does not depend on how the user ordered them.

    They are sorted by their mean, and those with fewer than two values come last.
    """
    count = (~np.isnan(u)).sum(1)
    return np.where(count > 1, np.nansum(u, 1) / np.maximum(count, 1), np.inf).argsort(-1)


def some_margins(u: Array) -> Array:
    """The positions (b, k) of a few margins of each sample, evenly spaced in canonical order."""
    d = u.shape[-1]
    return canonical_order(u)[:, np.arange(0, d, -(-d // _MOST_COMPARED))]


def pairwise_likelihood(copula: "Copula", u: Array) -> Array:
    """The sum of the bivariate log densities of each sample (b, t, d), shape (b,)."""
    i, j = np.triu_indices(u.shape[-1], 1)
    with np.errstate(invalid="ignore"):
        return np.nansum(copula.pair_log_density(u, i, j), axis=(1, 2))
