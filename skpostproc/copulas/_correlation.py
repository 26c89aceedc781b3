"""Estimating, repairing and factoring correlation matrices, in batches (..., d, d)."""

from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .._utils import Array, check_memory, note
from ._kendall import kendall_tau

#: ``repair`` raises smaller eigenvalues to this one.
_LEAST_EIGENVALUE = 1e-6


def check_dense(d: int) -> None:
    """Refuse work that needs a few d × d matrices, if they would not fit."""
    remedy = "Use family='factor' or family='scalable'."
    check_memory(4 * d * d, f"A copula over all pairs of {d:,} margins", remedy)


def check_correlation(correlation: ArrayLike, d: int) -> Array:
    """Refuse a user's matrix unless it is a valid correlation matrix (d, d)."""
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
    """The correlations (b, d, d) that Kendall's τ of samples (b, t, d) implies: sin(πτ / 2).

    That relation holds for every elliptical copula. A pair whose τ is undefined gets 0.
    """
    check_dense(u.shape[-1])
    tau = kendall_tau(u)
    diagonal = np.arange(u.shape[-1])
    tau[:, diagonal, diagonal] = 1
    unknown = np.isnan(tau)
    note("uninformative-margins", unknown.any((1, 2)).sum())
    return np.sin(np.pi / 2 * np.where(unknown, 0, tau))


def repair(correlation: Array) -> Array:
    """Make correlations (b, d, d) positive definite, in place, by clipping their eigenvalues.

    The result is rescaled to a unit diagonal, which weakens the correlations a little.
    :func:`make_definite` avoids that.
    """
    values, vectors = np.linalg.eigh(correlation)
    broken = values[:, 0] < _LEAST_EIGENVALUE
    note("correlation-repaired", broken.sum())
    factor = vectors[broken] * np.sqrt(np.maximum(values[broken], _LEAST_EIGENVALUE))[:, None]
    factor /= np.linalg.norm(factor, axis=-1, keepdims=True)
    correlation[broken] = factor @ factor.transpose(0, 2, 1)
    return correlation


def make_definite(correlation: Array, least: float) -> Array:
    """Correlations (b, d, d) near the given ones, with eigenvalues of about ``least`` or more.

    All eigenvalues are lowered by one common amount and then clipped at ``least``, so that their
    sum stays d. That is the nearest such matrix with the same trace. Clipping alone would enlarge
    the diagonal, and rescaling it to 1 would then weaken every correlation.
    """
    d = correlation.shape[-1]
    # Cholesky's factorisation succeeds only if no matrix needs a change, and takes a tenth of the
    # time of the eigenvalues.
    with suppress(np.linalg.LinAlgError):
        np.linalg.cholesky(correlation - least * np.eye(d))
        return correlation
    values, vectors = np.linalg.eigh(correlation)
    # The common amount, found as in the Euclidean projection onto a simplex.
    surplus = (values[:, ::-1] - least).cumsum(1) - d * (1 - least)
    shift = (surplus / np.arange(1, d + 1)).max(1, keepdims=True)
    factor = vectors * np.sqrt(np.maximum(values - shift, least))[:, None]
    factor /= np.linalg.norm(factor, axis=-1, keepdims=True)
    valid = values[:, :1, None] >= least
    return np.where(valid, correlation, factor @ factor.transpose(0, 2, 1))


def root(correlation: Array) -> Array:
    """The symmetric square root of each matrix (..., d, d).

    Unlike a Cholesky factor, it gives draws that do not depend on the order of the margins.
    """
    values, vectors = np.linalg.eigh(correlation)
    return (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ np.swapaxes(vectors, -1, -2)


def unit_columns(values: Array) -> Array:
    """Centre each margin of (b, t, d) over its cases, and scale it to a sum of squares of 1.

    The inner product of two complete margins is then their correlation. Gaps and constant margins
    become 0.
    """
    missing = np.isnan(values)
    filled = np.where(missing, 0, values)
    # A matrix product with ones sums over the middle axis much faster than ``sum`` does.
    ones = np.ones((1, values.shape[1]))
    mean = ones @ filled / np.maximum(ones @ ~missing, 1)
    filled -= mean
    filled[missing] = 0
    length = np.sqrt(np.einsum("btd,btd->bd", filled, filled))[:, None]
    varies = length > 1e-9 * np.abs(mean)
    filled /= np.where(varies, length, np.inf)
    return filled


def normal_scores(u: Array) -> Array:
    """The normal scores Φ⁻¹(u), clipped to about ±2.9 so that no outlier decides a correlation."""
    return ndtri(np.clip(u, 0.002, 0.998))
