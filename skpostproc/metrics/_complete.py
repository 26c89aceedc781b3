"""The energy and variogram scores with ``missing="complete"``, on plain arrays.

The observations are (n, d) and the members (n, d, m). A member with a gap is left out of its case,
and a case with a missing observation has no score. A complex value is a point in the plane, which
is how directions are represented.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from .._utils import Array, blocks


def _complete_members(members: Array, least: int) -> tuple[Array, Array | None, Array]:
    """Set each member that has a gap to 0, so that it adds nothing to a sum.

    It returns the members, a mask (n, m) of the complete ones or None if all are, and their number
    (n,). That number is NaN if it is below ``least``.
    """
    n, _, m = members.shape
    if not np.isnan(members.sum()):
        return members, None, np.full(n, float(m))
    present: Any = ~np.isnan(members).any(1)
    count = present.sum(1)
    return np.where(present[:, None], members, 0), present, np.where(count < least, np.nan, count)


def energy(y: Array, members: Array, fair: bool) -> Array:
    """The energy scores (n,): E‖X - y‖ - E‖X - X'‖ / 2."""
    if np.iscomplexobj(members):
        y, members = (np.concatenate([v.real, v.imag], axis=1) for v in (y, members))
    n, d, m = members.shape
    scores = np.empty(n)
    for rows in blocks(n, m * max(d, m), scale=3):
        errors, present, count = _complete_members(members[rows] - y[rows, :, None], 1 + fair)
        distance = np.sqrt(np.einsum("ndm,ndm->nm", errors, errors)).sum(1)
        pairs = _pair_distances(errors, present)
        scores[rows] = distance / count - pairs / (count * (count - fair))
    return scores


def _pair_distances(x: Array, present: Array | None) -> Array:
    """The sum (n,) of the distances between the members (n, d, m), with each pair counted once.

    The squared distances are ‖a‖² + ‖b‖² - 2 a·b, from a matrix product. That difference cancels
    for two members that are much closer to each other than to the origin, so those few pairs are
    computed again directly.
    """
    n, _, m = x.shape
    norms = np.einsum("ndm,ndm->nm", x, x)
    too_small = 1e-6 * norms.max(1, keepdims=True)
    total = np.zeros(n)
    for part in blocks(m, m, scale=8):
        i, j = _upper_pairs(part.stop - part.start, m - part.start)
        rest, rest_norms = x[:, :, part.start :], norms[:, part.start :]
        gram = np.matmul((-2 * x[:, :, part]).transpose(0, 2, 1), rest)
        gram += rest_norms[:, None, :]
        gram += norms[:, part, None]
        squares = gram.reshape(n, -1).take(i * (m - part.start) + j, axis=1)
        if squares.size and (squares.min(1, keepdims=True) < too_small).any():
            cases, pairs = np.nonzero(squares < too_small)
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
    """The variogram scores (n,).

    The pairs (i, i + k) of margins are taken for one k at a time, so no d × d table is formed.
    """
    n, d, m = members.shape
    scores, ones = np.empty(n), np.ones(m)
    for rows in blocks(n, d * m, scale=4):
        values, _, count = _complete_members(members[rows], 1 + fair)
        x = np.ascontiguousarray(values.transpose(1, 0, 2), np.result_type(values, float))
        observed, buffer = np.ascontiguousarray(y[rows].T), np.empty_like(x)
        # This is 0, or NaN for a case that cannot be scored, even if there is only one margin.
        total = 0 * (count + observed.real.sum(0))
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
    """The squared errors (n_pairs, n) of the forecast variogram for some pairs of margins.

    ``observed`` (n_pairs, n) are the observed differences, and ``terms`` (n_pairs, n, m) the
    members' |xᵢ - xⱼ|ᵖ, of which ``count`` are present. ``ones`` (m,) sums them in a fast matrix
    product.
    """
    expected = (terms.reshape(-1, len(ones)) @ ones).reshape(observed.shape) / count
    error = (power(observed, p) - expected) ** 2
    # The fair score subtracts the sampling variance of the members' mean.
    if fair:
        second = np.einsum("dnm,dnm->dn", terms, terms) / count
        error -= (second - expected**2) / (count - 1)
    return error


def power(difference: Array, p: float) -> Array:
    """``|difference| ** p``. A real ``difference`` is overwritten with the result."""
    difference = np.abs(difference, out=None if difference.dtype.kind == "c" else difference)
    if p == 0.5:
        return np.sqrt(difference, out=difference)
    return difference if p == 1 else np.power(difference, p, out=difference)
