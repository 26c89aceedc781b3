"""Kendall's τ-b between all pairs of margins."""

import numpy as np
from scipy import stats

from .._utils import Array, blocks

#: An estimated τ is clipped to ± this, since τ = 1 would give an Archimedean copula an infinite θ.
MAX_TAU = 0.999


def kendall_tau(u: Array) -> Array:
    """Kendall's τ-b (..., d, d) of samples (..., t, d); NaN where it is undefined.

    Each pair of margins uses the cases that both have.
    """
    *batch, t, d = u.shape
    u = u.reshape(-1, t, d)
    # SciPy's algorithm, which sorts each pair, is faster for many cases of few margins.
    if t > 500 + 50 * d:
        return np.reshape([_by_sorting(sample) for sample in u], (*batch, d, d))
    tau = np.empty((len(u), d, d))
    for part in blocks(len(u), t * t * d / 2, scale=8):
        tau[part] = _by_products(u[part])
    return tau.reshape(*batch, d, d)


def dense_ranks(u: Array) -> Array:
    """Ranks from 0 along axis 1, the same for equal values; NaN stays NaN."""
    order = u.argsort(axis=1)
    ordered = np.take_along_axis(u, order, 1)
    ranks = np.empty(u.shape)
    steps = np.diff(ordered, axis=1, prepend=ordered[:, :1])
    np.put_along_axis(ranks, order, np.sign(steps).cumsum(axis=1), 1)
    return ranks


def _by_products(u: Array) -> Array:
    """Kendall's τ-b of samples (b, t, d), by matrix products.

    Let s hold the sign of the difference between each two cases, with a column for each margin.
    Then sᵀs is the number of concordant less discordant pairs, for all pairs of margins at once.
    The cases are paired a few lags at a time, to bound the memory.
    """
    b, t, d = u.shape
    concordance, untied = np.zeros((2, b, d, d))
    # Single precision holds these small whole numbers exactly, at twice the speed.
    ranks, gaps = dense_ranks(u).astype(np.float32), np.isnan(u).any()
    for part in blocks(t - 1, b * t * d, scale=16):
        lags = range(part.start + 1, part.stop + 1)
        signs = np.concatenate([ranks[:, k:] - ranks[:, :-k] for k in lags], axis=1)
        np.clip(signs, -1, 1, out=signs)
        if gaps:
            known = ~np.isnan(signs)
            signs[~known] = 0
            untied += np.abs(signs).transpose(0, 2, 1) @ known.astype(np.float32)
        concordance += signs.transpose(0, 2, 1) @ signs
    if not gaps:
        untied += np.einsum("bii->bi", concordance)[..., None]
    with np.errstate(invalid="ignore"):
        return concordance / np.sqrt(untied * untied.transpose(0, 2, 1))


def _by_sorting(u: Array) -> Array:
    """Kendall's τ-b (d, d) of one sample (t, d), by SciPy."""
    d = u.shape[1]
    tau = np.full((d, d), np.nan)
    for i, j in zip(*np.triu_indices(d), strict=True):
        both = u[~np.isnan(u[:, i] + u[:, j])]
        if len(both) > 1:
            tau[i, j] = tau[j, i] = stats.kendalltau(both[:, i], both[:, j]).statistic
    return tau
