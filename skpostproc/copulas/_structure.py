"""Correlations that follow from what the margins are: like pairs, and distance."""

import numpy as np
from scipy.optimize import nnls

from .._utils import Array
from ._sites import Sites

#: The ranges of the exponential decays, in km. Steps of about 3 can mimic any range between them.
RANGES = np.array([3, 10, 30, 100, 300, 1000, np.inf])
#: The shares of a station's own noise and of each range, where the data say nothing. Little is
#: local, so that a sparse network, which cannot see short ranges, still ties close neighbours.
_SHARES = np.array([0.003, 0.01, 0.087, 0.2, 0.3, 0.2, 0.1, 0.1])
#: What those shares count for, in cases of one pair: enough only to break ties.
_PRIOR_WEIGHT = 0.3
#: The weight of the equation that the shares sum to 1, relative to all the data.
_CONSTRAINT = 1e3


def like_means(sample: Array, weight: Array, sites: Sites) -> Array:
    """The weighted mean of the correlations (b, d, d) for each of ``sites.kinds``, shape (b, k).

    A kind without data takes the mean of a wider kind, and in the end 0.
    """
    kind, shape = sites.kinds
    b, size = len(sample), int(np.prod(shape))
    cells = (kind + size * np.arange(b)[:, None, None]).ravel()
    sums = np.reshape(
        [np.bincount(cells, v.ravel(), b * size) for v in (weight * sample, weight)], (2, b, *shape)
    )
    one_variable = np.eye(shape[0], dtype=bool)[..., None, None]
    alike = np.where(
        one_variable,
        (sums * one_variable).sum((2, 3), keepdims=True),
        (sums * ~one_variable).sum((2, 3), keepdims=True),
    )
    means = np.zeros((b, *shape))
    for total, count in alike.sum((4, 5), keepdims=True), alike.sum(4, keepdims=True), alike, sums:
        np.divide(total, count, out=means, where=count > 0)
    return means.reshape(b, size)


def distance_model(sample: Array, weight: Array, means: Array, sites: Sites) -> Array:
    """Correlations (b, d, d) that decay with distance; those of like pairs without a position.

    A mixture of exponential decays is multiplied by the correlation that the two variables and
    lead times have at one place. Such mixtures and products are positive definite.
    """
    kind, distance = sites.kinds[0], sites.distance
    located, same_place = ~np.isnan(distance), sites.place[:, None] == sites.place
    peers = (sites.variable[:, None] == sites.variable) & (sites.lead[:, None] == sites.lead)
    i, j = np.nonzero(np.triu(peers & located & ~same_place))
    shares = fit_shares(sample[:, i, j], weight[:, i, j], distance[i, j])
    decay = sum(
        share[:, None, None] * np.exp(-distance / length)
        for share, length in zip(shares.T[1:], RANGES, strict=True)
    )
    at_one_place = np.where(peers, 1, means[:, kind | 1])
    return np.where(located & ~same_place, decay * at_one_place, means[:, kind])


def fit_shares(correlation: Array, weight: Array, distance: Array) -> Array:
    """Weighted least squares of (b, p) correlations, for shares (b, k) ≥ 0 that sum to 1."""
    # The last range is infinite, as a distance may be.
    decays = np.exp(-distance / RANGES[:-1, None])
    basis = np.vstack([np.zeros_like(distance), decays, np.ones_like(distance)])
    weighted = basis * weight[:, None]
    constraint = _CONSTRAINT * (1 + weight.sum(1))[:, None, None]
    gram = weighted @ basis.T + np.diag(_PRIOR_WEIGHT / _SHARES) + constraint
    lower = np.linalg.cholesky(gram)
    right = np.linalg.solve(lower, weighted @ correlation[..., None] + constraint)[..., 0]
    shares = np.array([nnls(a.T, b)[0] for a, b in zip(lower, right, strict=True)])
    return shares / shares.sum(1, keepdims=True)
