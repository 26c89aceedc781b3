"""Estimating, repairing and factoring correlation matrices, in batches (..., d, d)."""

from typing import Any

import numpy as np

from .._base.notes import note
from .._base.types import Array
from ._kendall import kendall_tau

_LEAST_EIGENVALUE = 1e-6


def check_correlation(correlation: Any, d: int) -> Array:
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
    tau = kendall_tau(u)
    diagonal = np.arange(u.shape[-1])
    tau[:, diagonal, diagonal] = 1
    unknown = np.isnan(tau)
    note(
        "copula fits with constant or unobserved margins, taken as independent",
        unknown.any((1, 2)).sum(),
    )
    return np.sin(np.pi / 2 * np.where(unknown, 0, tau))


def repair(correlation: Array) -> Array:
    """Raise eigenvalues that are not positive, and restore the unit diagonal."""
    values, vectors = np.linalg.eigh(correlation)
    broken = values[:, 0] < _LEAST_EIGENVALUE
    note("correlation matrices repaired to be positive definite", broken.sum())
    factor = vectors[broken] * np.sqrt(np.maximum(values[broken], _LEAST_EIGENVALUE))[:, None]
    factor /= np.linalg.norm(factor, axis=-1, keepdims=True)
    correlation[broken] = factor @ factor.transpose(0, 2, 1)
    return correlation


def root(correlation: Array) -> Array:
    """The symmetric square root: unlike Cholesky's, it does not depend on the margins' order."""
    values, vectors = np.linalg.eigh(correlation)
    return (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ np.swapaxes(vectors, -1, -2)
