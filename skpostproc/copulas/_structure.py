"""The targets of the shrinkage: mean correlations by kind of pair, and a decay with distance.

The decay is a nested covariance model, as in geostatistics. It is a weighted sum of a nugget (a
station's own noise) and of exponentials exp(-distance / range) with the fixed ``RANGES``. The
weights, called ``shares``, are not negative and sum to 1.
"""

import numpy as np
from scipy.optimize import nnls

from .._utils import Array
from ._sites import Sites

#: The ranges of the exponentials, in km. They grow by a factor of about 3, so a mixture of two
#: neighbours can imitate any range between them. The infinite one is common to all places.
RANGES = np.array([3, 10, 30, 100, 300, 1000, np.inf])
#: The prior shares of the nugget and of each range. The nugget and the shortest ranges get little,
#: so that two close stations are correlated even in a network too sparse to measure short ranges.
_PRIOR_SHARES = np.array([0.003, 0.01, 0.087, 0.2, 0.3, 0.2, 0.1, 0.1])
#: The weight of that prior, in cases of one pair. It decides only what the data leave open.
_PRIOR_WEIGHT = 0.3
#: The weight of the equation that the shares sum to 1, relative to all the data.
_CONSTRAINT = 1e3


def means_by_kind(sample: Array, weight: Array, sites: Sites) -> Array:
    """The weighted mean (b, k) of the correlations (b, d, d) for each of the k ``sites.kinds``.

    A kind without data takes the mean of the narrowest group of kinds that has some, or else 0.
    """
    kind, shape = sites.kinds
    b, size = len(sample), int(np.prod(shape))
    cells = (kind + size * np.arange(b)[:, None, None]).ravel()
    sums = np.reshape(
        [np.bincount(cells, v.ravel(), b * size) for v in (weight * sample, weight)], (2, b, *shape)
    )
    one_variable = np.eye(shape[0], dtype=bool)[..., None, None]
    # All pairs within one variable form one group, and all pairs of two variables form another.
    over_variables = np.where(
        one_variable,
        (sums * one_variable).sum((2, 3), keepdims=True),
        (sums * ~one_variable).sum((2, 3), keepdims=True),
    )
    means = np.zeros((b, *shape))
    # From the widest group to the kind itself, each mean overwrites the last where it has data. The
    # axes 4 and 5 are the difference in lead time and whether the place is the same.
    for total, count in (
        over_variables.sum((4, 5), keepdims=True),
        over_variables.sum(4, keepdims=True),
        over_variables,
        sums,
    ):
        np.divide(total, count, out=means, where=count > 0)
    return means.reshape(b, size)


def distance_model(sample: Array, weight: Array, means: Array, sites: Sites) -> Array:
    """Correlations (b, d, d) that decay with distance, fitted to the ``sample`` (b, d, d).

    The model is separable: the decay with distance is multiplied by the correlation that the pair's
    variables and lead times have at one place. Sums and products of valid correlations are valid. A
    pair at one place, or without positions, gets the ``means`` (b, k) of its kind.
    """
    kind, distance = sites.kinds[0], sites.distance
    located, same_place = ~np.isnan(distance), sites.place[:, None] == sites.place
    # The decay is fitted to the pairs that differ only in their place.
    peers = (sites.variable[:, None] == sites.variable) & (sites.lead[:, None] == sites.lead)
    i, j = np.nonzero(np.triu(peers & located & ~same_place))
    shares = fit_shares(sample[:, i, j], weight[:, i, j], distance[i, j])
    decay = sum(
        share[:, None, None] * np.exp(-distance / length)
        for share, length in zip(shares.T[1:], RANGES, strict=True)
    )
    # The last axis of the table of kinds is "same place", so ``kind | 1`` is the kind at one place.
    at_one_place = np.where(peers, 1, means[:, kind | 1])
    return np.where(located & ~same_place, decay * at_one_place, means[:, kind])


def fit_shares(correlation: Array, weight: Array, distance: Array) -> Array:
    """The shares (b, 1 + len(RANGES)) that fit the correlations (b, p) of p pairs best.

    ``weight`` (b, p) and ``distance`` (p,) belong to the same pairs. This is non-negative least
    squares, with a ridge penalty whose minimum among shares that sum to 1 is the prior.
    """
    # The infinite range is a row of ones, since an unknown distance is infinite too, and ∞ / ∞ is
    # NaN.
    decays = np.exp(-distance / RANGES[:-1, None])
    basis = np.vstack([np.zeros_like(distance), decays, np.ones_like(distance)])
    weighted = basis * weight[:, None]
    constraint = _CONSTRAINT * (1 + weight.sum(1))[:, None, None]
    gram = weighted @ basis.T + np.diag(_PRIOR_WEIGHT / _PRIOR_SHARES) + constraint
    # ``nnls`` takes a design matrix. The Cholesky factor is one that has these normal equations.
    lower = np.linalg.cholesky(gram)
    right = np.linalg.solve(lower, weighted @ correlation[..., None] + constraint)[..., 0]
    shares = np.array([nnls(a.T, b)[0] for a, b in zip(lower, right, strict=True)])
    return shares / shares.sum(1, keepdims=True)
