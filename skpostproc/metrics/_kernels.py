"""The scores of each case, on plain arrays: observations (n, d) and members (n, d, m).

Complex values are points in a plane, which is how directions enter.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from .._utils import Array, blocks


def _complete(members: Array, least: int) -> tuple[Array, Array | None, Array]:
    """Members with those missing in any margin set to 0, a mask of the rest, and their count."""
    n, _, m = members.shape
    if not np.isnan(members.sum()):
        return members, None, np.full(n, float(m))
    present: Any = ~np.isnan(members).any(1)
    count = present.sum(1)
    return np.where(present[:, None], members, 0), present, np.where(count < least, np.nan, count)


def energy(y: Array, members: Array, fair: bool) -> Array:
    """Shape (n,)."""
    if np.iscomplexobj(members):
        y, members = (np.concatenate([v.real, v.imag], axis=1) for v in (y, members))
    n, d, m = members.shape
    scores = np.empty(n)
    for rows in blocks(n, m * max(d, m), scale=3):
        errors, present, count = _complete(members[rows] - y[rows, :, None], 1 + fair)
        distance = np.sqrt(np.einsum("ndm,ndm->nm", errors, errors)).sum(1)
        pairs = _pair_distances(errors, present)
        scores[rows] = distance / count - pairs / (count * (count - fair))
    return scores


def _pair_distances(x: Array, present: Array | None) -> Array:
    """The sum of the distances between the members (n, d, m), each pair once.

    Squared distances come from a matrix product. That loses digits for members much closer
    to each other than to the origin, so those few pairs are computed again directly.
    """
    n, _, m = x.shape
    norms = np.einsum("ndm,ndm->nm", x, x)
    doubtful = 1e-6 * norms.max(1, keepdims=True)
    total = np.zeros(n)
    for part in blocks(m, m, scale=8):
        i, j = _upper_pairs(part.stop - part.start, m - part.start)
        rest, near = x[:, :, part.start :], norms[:, part.start :]
        gram = np.matmul((-2 * x[:, :, part]).transpose(0, 2, 1), rest)
        gram += near[:, None, :]
        gram += norms[:, part, None]
        squares = gram.reshape(n, -1).take(i * (m - part.start) + j, axis=1)
        if squares.size and (squares.min(1, keepdims=True) < doubtful).any():
            cases, pairs = np.nonzero(squares < doubtful)
            for some in blocks(len(cases), x.shape[1]):
                case, pair = cases[some], pairs[some]
                difference = rest[case, :, i[pair]] - rest[case, :, j[pair]]
                squares[case, pair] = np.einsum("pd,pd->p", difference, difference)
        if present is not None:
            squares *= present[:, part.start + i] & present[:, part.start + j]
        total += np.sqrt(squares, out=squares).sum(1)
    return total


@lru_cache(maxsize=4)
def _upper_pairs(rows: int, columns: int) -> tuple[Array, ...]:
    return np.triu_indices(rows, 1, columns)


def variogram(y: Array, members: Array, p: float, weights: Array | None, fair: bool) -> Array:
    """Shape (n,). Pairs of margins are taken one diagonal of the d × d table at a time."""
    n, d, m = members.shape
    scores, ones = np.empty(n), np.ones(m)
    for rows in blocks(n, d * m, scale=4):
        values, _, count = _complete(members[rows], 1 + fair)
        x = np.ascontiguousarray(values.transpose(1, 0, 2), np.result_type(values, float))
        observed, buffer = np.ascontiguousarray(y[rows].T), np.empty_like(x)
        total = 0 * (count + observed.real.sum(0))  # NaN for a case that cannot be scored
        for k in range(1, d):
            terms = power(np.subtract(x[k:], x[:-k], out=buffer[k:]), p)
            error = pair_errors(observed[k:] - observed[:-k], terms, ones, count, p, fair)
            total += (
                2 * error.sum(0)
                if weights is None
                else (weights.diagonal(k) + weights.diagonal(-k)) @ error
            )
        scores[rows] = total
    return scores


def pair_errors(
    observed: Array, terms: Array, ones: Array, count: Array, p: float, fair: bool
) -> Array:
    """Squared errors (pairs, n), from observed differences and the members' terms (pairs, n, m)."""
    expected = (terms.reshape(-1, len(ones)) @ ones).reshape(observed.shape) / count
    error = (power(observed, p) - expected) ** 2
    if fair:  # less the sampling variance of the members' mean
        second = np.einsum("dnm,dnm->dn", terms, terms) / count
        error -= (second - expected**2) / (count - 1)
    return error


def power(difference: Array, p: float) -> Array:
    """``|difference| ** p``, in place where it is real."""
    difference = np.abs(difference, out=None if difference.dtype.kind == "c" else difference)
    if p == 0.5:
        return np.sqrt(difference, out=difference)
    return difference if p == 1 else np.power(difference, p, out=difference)
