"""Estimating, repairing and factoring correlation matrices, in batches (..., d, d)."""

from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .._utils import Array, check_memory, note
from ._kendall import kendall_tau

_LEAST_EIGENVALUE = 1e-6


def check_dense(d: int) -> None:
    """Refuse work that needs a few d × d matrices, if they would not fit."""
    remedy = "Use family='factor' or family='scalable'."
    check_memory(4 * d * d, f"A copula over all pairs of {d:,} margins", remedy)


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


def make_definite(correlation: Array, least: float) -> Array:
    """Correlations (b, d, d) near these, with eigenvalues of about ``least`` or more.

    What the low eigenvalues gain, the others give up in equal amounts, which is the nearest matrix
    of the same trace. Raising them alone would swell the diagonal, and so weaken every pair.
    """
    d = correlation.shape[-1]
    with suppress(np.linalg.LinAlgError):  # a test at a tenth of the cost
        np.linalg.cholesky(correlation - least * np.eye(d))
        return correlation
    values, vectors = np.linalg.eigh(correlation)
    surplus = (values[:, ::-1] - least).cumsum(1) - d * (1 - least)
    shift = (surplus / np.arange(1, d + 1)).max(1, keepdims=True)
    factor = vectors * np.sqrt(np.maximum(values - shift, least))[:, None]
    factor /= np.linalg.norm(factor, axis=-1, keepdims=True)
    valid = values[:, :1, None] >= least
    return np.where(valid, correlation, factor @ factor.transpose(0, 2, 1))


def root(correlation: Array) -> Array:
    """The symmetric square root: unlike Cholesky's, it does not depend on the margins' order."""
    values, vectors = np.linalg.eigh(correlation)
    return (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ np.swapaxes(vectors, -1, -2)


def unit_columns(values: Array) -> Array:
    """Centre each margin of (b, t, d) and give it length 1; 0 if missing or constant."""
    missing = np.isnan(values)
    filled = np.where(missing, 0, values)
    ones = np.ones((1, values.shape[1]))  # a product sums over a middle axis much faster
    mean = ones @ filled / np.maximum(ones @ ~missing, 1)
    filled -= mean
    filled[missing] = 0
    length = np.sqrt(np.einsum("btd,btd->bd", filled, filled))[:, None]
    varies = length > 1e-9 * np.abs(mean)
    filled /= np.where(varies, length, np.inf)
    return filled


def normal_scores(u: Array) -> Array:
    """Normal quantiles, cut off so that no outlier decides a correlation."""
    return ndtri(np.clip(u, 0.002, 0.998))
