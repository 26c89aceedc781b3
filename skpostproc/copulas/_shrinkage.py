"""Shrinkage estimates of correlation matrices (b, d, d), from few cases with gaps.

Each pair's sample correlation is moved towards a *target* that is estimated from many pairs
(Schäfer and Strimmer 2005). The *intensity* is the share of the way that it is moved. A pair's
*overlap* is the number of cases that both its margins have, and its ``weight`` is the overlap less
1: the degrees of freedom of its correlation.
"""

import numpy as np

from .._utils import Array, note
from ._correlation import check_dense, make_definite, unit_columns
from ._sites import Sites
from ._structure import distance_model, means_by_kind

#: The least eigenvalue of an estimated matrix. It is too small to affect a sample, and far above
#: the rounding errors.
_LEAST_ESTIMATED = 1e-4
#: The least eigenvalue of a modelled matrix. It is larger, since kriging inverts that matrix.
_LEAST_MODELLED = 0.01
#: The least intensity. It keeps an estimate from fewer cases than margins positive definite.
LEAST_INTENSITY = 0.01


def shrunk_correlation(
    values: Array, sites: Sites | None, intensity: float | None, *, borrow: bool = True
) -> Array:
    """The shrunk correlations (b, d, d) of ``values`` (b, t, d), each from its pair's overlap.

    ``intensity`` applies to the pairs with the longest overlap, and other pairs are shrunk more;
    None estimates it. A constant margin is independent of all others. A margin that was never
    observed is kriged from the others if ``borrow`` is true, and is otherwise independent too.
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
    """As :func:`shrunk_correlation`, from the results of :func:`pairwise_correlation`."""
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
    # The simplest target is one common correlation. It is refined if the pairs differ in kind, in
    # position or in overlap.
    target = _weighted_mean(sample, weight).clip(0, 0.99)
    several_kinds = np.ptp(sites.lead) > 0 or sites.variable.any()
    if located or several_kinds or uneven.any() or unobserved.any():
        means = means_by_kind(sample, weight, sites)
        model = means[:, sites.kinds[0]]
        # With several variables or lead times, the target is the mean of the pair's kind. Otherwise
        # it moves towards that mean only as far as the pair lacks cases of its own.
        relative_overlap = 0 if several_kinds else weight / np.maximum(longest, 1)
        target = target + (1 - relative_overlap) * (model - target)
        if located:
            model = distance_model(sample, weight, means, sites)
            fits_better = _weighted_mean((sample - model) ** 2, weight) < _weighted_mean(
                (sample - target) ** 2, weight
            )
            target = np.where(fits_better | (weight == 0), model, target)

    shrunk = sample + _intensities(sample, target, weight, intensity) * (target - sample)
    correlation = np.where(pairs, shrunk, diagonal)
    # With one intensity and one common target, the result is a weighted mean of two valid
    # correlation matrices, and so is valid itself. Any other result may need a repair.
    may_be_indefinite = uneven | ((located or several_kinds) and intensity != 0)
    correlation[may_be_indefinite] = make_definite(correlation[may_be_indefinite], _LEAST_ESTIMATED)
    for at in np.flatnonzero(unobserved.any(1)):
        _krige(correlation[at], model[at], varies[at], unobserved[at])
    return correlation


def pairwise_correlation(values: Array) -> tuple[Array, Array]:
    """The correlations (b, d, d) of (b, t, d) over each pair's common cases, and their number.

    Each margin is centred on all its own cases. A constant margin has 0, even on the diagonal.
    """
    columns, present = unit_columns(values), ~np.isnan(values)
    products = columns.transpose(0, 2, 1) @ columns
    if present.all():
        return products, np.full(products.shape, float(present.shape[1]))
    mask = present.astype(float)
    squares = (columns**2).transpose(0, 2, 1) @ mask
    lengths = np.sqrt(squares * squares.transpose(0, 2, 1))
    return products / np.where(lengths > 1e-12, lengths, np.inf), mask.transpose(0, 2, 1) @ mask


def _weighted_mean(values: Array, weight: Array) -> Array:
    """The mean (b, 1, 1) of ``values`` (b, d, d) over the pairs."""
    total = np.einsum("bij,bij->b", values, weight) / np.maximum(weight.sum((1, 2)), 1)
    return total[:, None, None]


def noise_and_signal(sample: Array, target: Array, weight: Array) -> tuple[Array, Array]:
    """Split the scatter of the ``sample`` correlations about the ``target`` into two variances.

    The noise (b, d, d) is each pair's sampling variance, about (1 - r²)² / ``weight``. The signal
    (b, 1, 1) is the variance of the true correlations about the target, by the method of moments.
    """
    # The variance of a squared deviation falls with the square of the weight, hence its precision.
    precision, freedom = weight**2, np.maximum(weight, 1)
    # A handful of cases often give correlations near ±1, for which (1 - r²)² is near 0. The second
    # term keeps those from looking certain.
    noise = (_weighted_mean((1 - sample**2) ** 2, precision) + 1 / (freedom + 1)) / freedom
    return noise, np.maximum(_weighted_mean((sample - target) ** 2 - noise, precision), 0)


def _intensities(sample: Array, target: Array, weight: Array, given: float | None) -> Array:
    """Each pair's intensity (b, d, d): the share of noise in its variance about the target.

    A ``given`` intensity applies to the least noisy pair, and the others follow in proportion.
    """
    noise, signal = noise_and_signal(sample, target, weight)
    if given is None:
        share = np.maximum(noise / (signal + noise), LEAST_INTENSITY)
    else:
        share = 1 - (1 - given) * (signal + noise.min((1, 2), keepdims=True)) / (signal + noise)
    return np.where(weight > 0, share, 1)


def _krige(correlation: Array, model: Array, observed: Array, unobserved: Array) -> None:
    """Fill in the correlations of the ``unobserved`` margins of one matrix (d, d), in place.

    Each unobserved margin is a regression on the ``observed`` ones plus a residual
    (simple kriging). The weights and the residuals' covariance come from the ``model`` (d, d), but
    are applied to the estimated correlations. So a margin inherits what is peculiar to its
    neighbours, the matrix stays positive definite, and the observed pairs do not change.
    """
    known, unknown = np.flatnonzero(observed), np.flatnonzero(unobserved)
    both, k = np.r_[known, unknown], len(known)
    model = model[np.ix_(both, both)]
    np.fill_diagonal(model, 1)
    model = make_definite(model[None], _LEAST_MODELLED)[0]
    weights = np.linalg.solve(model[:k, :k], model[:k, k:]).T
    across = weights @ correlation[np.ix_(known, known)]
    among = model[k:, k:] + (across - model[k:, :k]) @ weights.T
    spread = np.sqrt(among.diagonal())[:, None]
    correlation[np.ix_(unknown, known)] = across / spread
    correlation[np.ix_(known, unknown)] = (across / spread).T
    correlation[np.ix_(unknown, unknown)] = among / spread / spread.T
