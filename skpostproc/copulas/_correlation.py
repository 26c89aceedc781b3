"""Estimating, repairing and factoring correlation matrices, in batches (..., d, d)."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .._utils import Array, check_memory, note
from ._kendall import kendall_tau

_LEAST_EIGENVALUE = 1e-6


def check_dense(d: int) -> None:
    """Refuse work that needs a few d × d matrices, if they would not fit."""
    check_memory(4 * d * d, f"A copula over all pairs of {d:,} margins", "Use family='factor'.")


def check_correlation(correlation: ArrayLike, d: int) -> Array:
    matrix = np.asarray(correlation, dtype=float)
    if matrix.shape != (d, d):
        raise ValueError(f"The correlation has shape {matrix.shape}, but there are {d} margins.")
    symmetric = np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1)
    if not symmetric or np.linalg.eigvalsh(matrix)[0] < -1e-8:
        raise ValueError(
            "A correlation matrix must be symmetric and positive semi-definite, with 1 on its "
            "diagonal."
        )
    return matrix


def tau_correlation(u: Array) -> Array:
    """sin(πτ / 2) of samples (b, t, d), and 0 where τ is undefined."""
    check_dense(u.shape[-1])
    tau = kendall_tau(u)
    diagonal = np.arange(u.shape[-1])
    tau[:, diagonal, diagonal] = 1
    unknown = np.isnan(tau)
    note("uninformative-margins", unknown.any((1, 2)).sum())
    return np.sin(np.pi / 2 * np.where(unknown, 0, tau))


def repair(correlation: Array) -> Array:
    """Raise eigenvalues that are not positive, and restore the unit diagonal."""
    values, vectors = np.linalg.eigh(correlation)
    broken = values[:, 0] < _LEAST_EIGENVALUE
    note("correlation-repaired", broken.sum())
    factor = vectors[broken] * np.sqrt(np.maximum(values[broken], _LEAST_EIGENVALUE))[:, None]
    factor /= np.linalg.norm(factor, axis=-1, keepdims=True)
    correlation[broken] = factor @ factor.transpose(0, 2, 1)
    return correlation


def root(correlation: Array) -> Array:
    """The symmetric square root: unlike Cholesky's, it does not depend on the margins' order."""
    values, vectors = np.linalg.eigh(correlation)
    return (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ np.swapaxes(vectors, -1, -2)


def unit_columns(values: Array) -> Array:
    """Centre each margin of (b, t, d) and give it length 1, with 0 for what is missing.

    Their products are then correlations, and positive semi-definite despite the gaps.
    """
    missing = np.isnan(values)
    filled = np.where(missing, 0, values)
    mean = filled.sum(1, keepdims=True) / np.maximum((~missing).sum(1, keepdims=True), 1)
    filled -= mean
    filled[missing] = 0
    length = np.sqrt(np.einsum("btd,btd->bd", filled, filled))[:, None]
    varies = length > 1e-9 * np.abs(mean)
    note("uninformative-margins", (~varies).any((1, 2)).sum())
    return filled / np.where(varies, length, np.inf)


def normal_scores(u: Array) -> Array:
    """Normal quantiles as unit columns, cut off so that no outlier decides a correlation."""
    return unit_columns(ndtri(np.clip(u, 0.002, 0.998)))


def pearson(columns: Array) -> Array:
    """The correlation (b, d, d) of unit columns."""
    check_dense(d := columns.shape[-1])
    return np.where(np.eye(d, dtype=bool), 1.0, columns.transpose(0, 2, 1) @ columns)


def shrink(columns: Array, counts: Array, intensity: float | None) -> Array:
    """The correlation of unit columns with ``counts`` (b, d), moved towards its own mean."""
    sample, known = pearson(columns), np.count_nonzero(columns, axis=1) > 0
    pairs = known[:, :, None] & known[:, None] & ~np.eye(known.shape[1], dtype=bool)

    def mean(values: Array) -> Array:
        total = (values * pairs).sum((1, 2), keepdims=True)
        return total / np.maximum(pairs.sum((1, 2), keepdims=True), 1)

    target = np.clip(mean(sample), 0, 0.99)
    days = np.minimum(counts[:, :, None], counts[:, None])
    # The second term keeps a handful of days, which fit anything, from looking certain.
    noise = mean(((1 - sample**2) ** 2 + 1 / np.maximum(days, 1)) / np.maximum(days - 1, 1))
    estimate = np.clip(noise / np.maximum(mean((sample - target) ** 2), 1e-12), 0.01, 1)
    return sample + (estimate if intensity is None else intensity) * pairs * (target - sample)
