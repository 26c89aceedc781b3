"""Pairwise likelihood: one yardstick for copulas of any dimension, with gaps in the data."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.stats import rankdata

from .._utils import Array

if TYPE_CHECKING:
    from ._copula import Copula

#: A choice between copulas looks at the pairs among at most this many margins.
MOST_MARGINS = 12


def pseudo_observations(u: Array) -> Array:
    """Mid-ranks over (count + 1) along axis 1, which are uniform however poor the margins."""
    missing = np.isnan(u)
    ranks = rankdata(np.where(missing, np.inf, u), axis=1)
    return np.where(missing, np.nan, ranks / ((~missing).sum(1, keepdims=True) + 1))


def canonical_order(u: Array) -> Array:
    """An order (b, d) of the margins that follows from their data, not from their position."""
    count = (~np.isnan(u)).sum(1)
    return np.where(count > 1, np.nansum(u, 1) / np.maximum(count, 1), np.inf).argsort(-1)


def some_margins(u: Array) -> Array:
    """At most ``MOST_MARGINS`` margins of each sample, as positions (b, k)."""
    d = u.shape[-1]
    return canonical_order(u)[:, np.arange(0, d, -(-d // MOST_MARGINS))]


def pairwise_likelihood(copula: "Copula", u: Array) -> Array:
    """The sum of the bivariate log densities of each sample (b, t, d), shape (b,)."""
    i, j = np.triu_indices(u.shape[-1], 1)
    with np.errstate(invalid="ignore"):
        return np.nansum(copula.pair_log_density(u, i, j), axis=(1, 2))
