"""Correlation matrices from few cases with gaps, in batches (b, d, d)."""

import numpy as np

from .._utils import Array, note
from ._correlation import check_dense, make_definite, unit_columns
from ._sites import Sites
from ._structure import distance_model, like_means

#: The least eigenvalue of an estimate: far below what matters to a sample, far above rounding.
_LEAST_ESTIMATED = 1e-4
#: The least eigenvalue of a model, whose inverse gives the kriging weights.
_LEAST_MODELLED = 0.01
#: Some shrinkage keeps an estimate from fewer cases than margins positive definite.
LEAST_INTENSITY = 0.01


def shrunk_correlation(
    values: Array, sites: Sites | None, intensity: float | None, *, borrow: bool = True
) -> Array:
    """The pairwise-complete correlations of ``values`` (b, t, d), each shrunk by its overlap.

    ``intensity`` is that of the pairs with the longest overlap; None estimates it. Constant
    margins are independent, and so are those never observed, unless they ``borrow``.
    """
    check_dense(values.shape[-1])
    return shrink(*pairwise_correlation(values), sites, intensity, borrow=borrow)


def shrink(
    sample: Array,
    overlap: Array,
    sites: Sites | None,
    intensity: float | None,
    *,
    borrow: bool = True,
) -> Array:
    """The same from the ``sample`` correlations (b, d, d) and each pair's number of cases."""
    diagonal = np.eye(d := sample.shape[-1], dtype=bool)
    varies = np.einsum("bii->bi", sample) > 0
    pairs = varies[:, :, None] & varies[:, None] & ~diagonal
    weight = np.maximum(overlap - 1, 0) * pairs
    unobserved = (np.einsum("bii->bi", overlap) < 2) & borrow & varies.any(1, keepdims=True)
    note("uninformative-margins", (~varies & ~unobserved).any(1).sum())
    note("dependence-borrowed", (unobserved.any(1) | (pairs & (weight == 0)).any((1, 2))).sum())

    sites = sites or Sites.unknown(d)
    located = not np.isnan(sites.points).all()
    longest = weight.max((1, 2), keepdims=True)
    uneven = (pairs & (weight < longest)).any((1, 2))
    target = _mean(sample, weight).clip(0, 0.99)
    several_kinds = np.ptp(sites.lead) > 0 or sites.variable.any()
    if located or several_kinds or uneven.any() or unobserved.any():
        means = like_means(sample, weight, sites)
        model = means[:, sites.kinds[0]]
        # The less a pair has of its own, the more it matters what kind of pair it is.
        own = 0 if several_kinds else weight / np.maximum(longest, 1)
        target = target + (1 - own) * (model - target)
        if located:
            model = distance_model(sample, weight, means, sites)
            helps = _mean((sample - model) ** 2, weight) < _mean((sample - target) ** 2, weight)
            target = np.where(helps | (weight == 0), model, target)

    shrunk = sample + _intensities(sample, target, weight, intensity) * (target - sample)
    correlation = np.where(pairs, shrunk, diagonal)
    # Otherwise it is a weighted mean of two valid matrices.
    doubtful = uneven | ((located or several_kinds) and intensity != 0)
    correlation[doubtful] = make_definite(correlation[doubtful], _LEAST_ESTIMATED)
    for at in np.flatnonzero(unobserved.any(1)):
        _krige(correlation[at], model[at], varies[at], unobserved[at])
    return correlation


def pairwise_correlation(values: Array) -> tuple[Array, Array]:
    """The correlation of each pair in (b, t, d) over the cases that both have, and how many."""
    columns, present = unit_columns(values), ~np.isnan(values)
    products = columns.transpose(0, 2, 1) @ columns
    if present.all():
        return products, np.full(products.shape, float(present.shape[1]))
    mask = present.astype(float)
    squares = (columns**2).transpose(0, 2, 1) @ mask
    lengths = np.sqrt(squares * squares.transpose(0, 2, 1))
    return products / np.where(lengths > 1e-12, lengths, np.inf), mask.transpose(0, 2, 1) @ mask


def _mean(values: Array, weight: Array) -> Array:
    total = np.einsum("bij,bij->b", values, weight) / np.maximum(weight.sum((1, 2)), 1)
    return total[:, None, None]


def noise_and_signal(sample: Array, target: Array, weight: Array) -> tuple[Array, Array]:
    """The sampling variance of each pair, and the variance of the true values about the target."""
    precision, freedom = weight**2, np.maximum(weight, 1)  # that of a squared deviation
    # The second term keeps a handful of days, which fit anything, from looking certain.
    noise = (_mean((1 - sample**2) ** 2, precision) + 1 / (freedom + 1)) / freedom
    return noise, np.maximum(_mean((sample - target) ** 2 - noise, precision), 0)


def _intensities(sample: Array, target: Array, weight: Array, given: float | None) -> Array:
    """The share of each pair's distance from its target that is sampling noise."""
    noise, signal = noise_and_signal(sample, target, weight)
    if given is None:
        share = np.maximum(noise / (signal + noise), LEAST_INTENSITY)
    else:
        share = 1 - (1 - given) * (signal + noise.min((1, 2), keepdims=True)) / (signal + noise)
    return np.where(weight > 0, share, 1)


def _krige(correlation: Array, model: Array, observed: Array, unobserved: Array) -> None:
    """Fill in the unobserved margins of one matrix, as regressions on the observed ones.

    The weights and the residuals are the model's. So a margin inherits what is peculiar to its
    neighbours, the matrix stays positive definite, and the observed pairs stay as they are.
    """
    old, new = np.flatnonzero(observed), np.flatnonzero(unobserved)
    both, k = np.r_[old, new], len(old)
    model = model[np.ix_(both, both)]
    np.fill_diagonal(model, 1)
    model = make_definite(model[None], _LEAST_MODELLED)[0]
    weights = np.linalg.solve(model[:k, :k], model[:k, k:]).T
    across = weights @ correlation[np.ix_(old, old)]
    among = model[k:, k:] + (across - model[k:, :k]) @ weights.T
    spread = np.sqrt(among.diagonal())[:, None]
    correlation[np.ix_(new, old)] = across / spread
    correlation[np.ix_(old, new)] = (across / spread).T
    correlation[np.ix_(new, new)] = among / spread / spread.T
