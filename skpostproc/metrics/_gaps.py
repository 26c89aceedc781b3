"""Multivariate scores of the margins that each case has: observations (n, d), members (n, d, m).

A margin is available in a case if it has an observation and at least one member.
"""

import numpy as np

from .._utils import Array, blocks, check_choice
from . import _kernels


def check_missing(missing: str) -> bool:
    """Whether a case with gaps is scored on its available margins."""
    check_choice("missing", missing, ("available", "complete"))
    return missing == "available"


def whole_members(y: Array, members: Array, fair: bool) -> Array:
    """The members, with NaN throughout for those that lack some of a case's available margins.

    Whole members are scored on exactly the same margins as any other forecast. But where fewer
    than half are whole, they no longer stand for the ensemble, and the case keeps all its members.
    """
    cases = np.flatnonzero(np.isnan(members.sum((1, 2))))
    present = ~np.isnan(members[cases]) & ~np.isnan(y[cases, :, None])
    size = present.sum(1)
    whole = (size > 0) & (size == present.any(2).sum(1, keepdims=True))
    enough = whole.sum(1) >= np.maximum((size > 0).sum(1) / 2, 1 + fair)
    case, member = np.nonzero((size > 0) & ~whole & enough[:, None])
    if case.size:
        members = members.copy()
        members[cases[case], :, member] = np.nan
    return members


def energy(y: Array, members: Array, fair: bool) -> Array:
    """Shape (n,). A distance over k of the d margins is multiplied by √(d / k)."""
    n, d, m = members.shape
    scores = np.empty(n)
    for rows in blocks(n, m * max(d, m), scale=3):
        if not np.isnan(y[rows].sum() + members[rows].sum()):
            scores[rows] = _kernels.energy(y[rows], members[rows], fair)
            continue
        errors = members[rows] - y[rows, :, None]
        present = ~np.isnan(errors)
        available = present.any(-1)
        count = available.sum(1)
        # An error of 0 in every member adds nothing to any distance.
        filled = np.where(available[..., None], errors, 0)
        part = _kernels.energy(np.zeros(available.shape), filled, fair)
        part *= np.sqrt(d / np.where(count > 0, count, np.nan))
        ragged = (present.sum(1) % np.maximum(count, 1)[:, None]).any(1)
        if ragged.any():
            part[ragged] = _ragged_energy(errors[ragged], fair)
        scores[rows] = part
    return scores


def _ragged_energy(errors: Array, fair: bool) -> Array:
    """For members that lack different margins: each distance is over those that both ends have."""
    n, _, m = errors.shape
    distance, count = _distances(errors)
    between, pairs = np.zeros((2, n))
    for k in range(1, m):
        total, number = _distances(errors[..., k:] - errors[..., :-k])
        between += total
        pairs += number
    spread = between / np.maximum(pairs, 1)
    if fair:
        return np.where(pairs > 0, distance / count - spread / 2, np.nan)
    return (distance - spread * (count - 1) / 2) / count


def _distances(differences: Array) -> tuple[Array, Array]:
    """The sum (n,) of the scaled lengths of the vectors (n, d, m), and how many have a length."""
    shared = (~np.isnan(differences)).sum(1)
    squares = np.nansum(np.abs(differences) ** 2, axis=1)
    lengths = np.sqrt(squares * differences.shape[1] / np.maximum(shared, 1))
    return lengths.sum(1), (shared > 0).sum(1)


def variogram(y: Array, members: Array, p: float, weights: Array | None, fair: bool) -> Array:
    """Shape (2, n): the sum over the available pairs of margins, and the weight of those pairs."""
    n, d, m = members.shape
    sums = np.zeros((2, n))
    for rows in blocks(n, d * m, scale=4):
        if not np.isnan(y[rows].sum() + members[rows].sum()):
            sums[0, rows] = _kernels.variogram(y[rows], members[rows], p, weights, fair)
            sums[1, rows] = total_weight(d, weights)
            continue
        available = ~np.isnan(y[rows]) & ~np.isnan(members[rows]).all(-1)
        cases = rows.start + np.flatnonzero(available.sum(1) > 1)
        if cases.size:
            # The cost is quadratic in the margins, so leave out those that none of these cases has.
            margins = np.flatnonzero(available.any(0))
            at = np.ix_(cases, margins)
            some = None if weights is None else weights[np.ix_(margins, margins)]
            sums[:, cases] = _masked_variogram(y[at], members[at], p, some, fair)
    return sums


def total_weight(d: int, weights: Array | None) -> float:
    """The weight of all the pairs of d margins."""
    return d * (d - 1) if weights is None else float(weights.sum(where=~np.eye(d, dtype=bool)))


def _masked_variogram(
    y: Array, members: Array, p: float, weights: Array | None, fair: bool
) -> Array:
    """Each pair of margins is forecast by the members that have both."""
    n, d, m = members.shape
    x, observed = (
        np.array(v.swapaxes(0, 1), np.result_type(v, float), order="C") for v in (members, y)
    )
    absent = np.isnan(x)
    # Otherwise a margin has all its members or none, and NaN marks the pairs that are missing.
    ragged = (absent.any(-1) != absent.all(-1)).any()
    sums, ones, buffer = np.zeros((2, n)), np.ones(m), np.empty_like(x)
    count = np.full(n, m if m > fair else np.nan)
    for k in range(1, d):
        terms = _kernels.power(np.subtract(x[k:], x[:-k], out=buffer[k:]), p)
        if ragged:
            terms[lacking := absent[k:] | absent[:-k]] = 0
            count = m - lacking.sum(-1)
            count = np.where(count > fair, count, np.nan)
        error = _kernels.pair_errors(observed[k:] - observed[:-k], terms, ones, count, p, fair)
        known = ~np.isnan(error)
        weight = (
            np.full(d - k, 2.0) if weights is None else weights.diagonal(k) + weights.diagonal(-k)
        )
        sums[0] += weight @ np.where(known, error, 0)
        sums[1] += weight @ known
    return sums
