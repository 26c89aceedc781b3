"""The energy and variogram scores with ``missing="available"``, on plain arrays.

The observations are (n, d) and the members (n, d, m). A margin is *available* in a case if it has
an observation and at least one member. A member is *whole* if it has all the available margins, and
a case is *ragged* if it has members with only some of them.
"""

import numpy as np

from .._utils import Array, blocks, check_choice
from . import _complete


def check_missing(missing: str) -> bool:
    """Whether a case with gaps is scored on its available margins."""
    check_choice("missing", missing, ("available", "complete"))
    return missing == "available"


def whole_members(y: Array, members: Array, fair: bool) -> Array:
    """Set the members that are not whole to NaN, in the cases where enough others are whole.

    The whole members are then scored on exactly the same margins as any other forecast. But if
    fewer than half are whole, they do not represent the ensemble, and the case keeps all its
    members.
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
    """The energy scores (n,). A distance over k of the d margins is multiplied by √(d / k)."""
    n, d, m = members.shape
    scores = np.empty(n)
    for rows in blocks(n, m * max(d, m), scale=3):
        if not np.isnan(y[rows].sum() + members[rows].sum()):
            scores[rows] = _complete.energy(y[rows], members[rows], fair)
            continue
        errors = members[rows] - y[rows, :, None]
        present = ~np.isnan(errors)
        available = present.any(-1)
        count = available.sum(1)
        # A margin that is not available gets the error 0 in every member, which adds to no
        # distance.
        filled = np.where(available[..., None], errors, 0)
        part = _complete.energy(np.zeros(available.shape), filled, fair)
        part *= np.sqrt(d / np.where(count > 0, count, np.nan))
        # The remainder is 0 for a member that has all the available margins, or none.
        ragged = (present.sum(1) % np.maximum(count, 1)[:, None]).any(1)
        if ragged.any():
            part[ragged] = _ragged_energy(errors[ragged], fair)
        scores[rows] = part
    return scores


def _ragged_energy(errors: Array, fair: bool) -> Array:
    """The energy scores (n,) of ragged cases, from the members' ``errors`` (n, d, m).

    Each distance is taken over the margins in which both its ends have a value.
    """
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
    """The summed lengths (n,) of the m vectors (n, d, m), and how many are not all NaN.

    A length over k of the d margins is multiplied by √(d / k).
    """
    shared = (~np.isnan(differences)).sum(1)
    squares = np.nansum(np.abs(differences) ** 2, axis=1)
    lengths = np.sqrt(squares * differences.shape[1] / np.maximum(shared, 1))
    return lengths.sum(1), (shared > 0).sum(1)


def variogram(y: Array, members: Array, p: float, weights: Array | None, fair: bool) -> Array:
    """Shape (2, n): the variogram score over the available pairs of margins, and their weight."""
    n, d, m = members.shape
    sums = np.zeros((2, n))
    for rows in blocks(n, d * m, scale=4):
        if not np.isnan(y[rows].sum() + members[rows].sum()):
            sums[0, rows] = _complete.variogram(y[rows], members[rows], p, weights, fair)
            sums[1, rows] = total_weight(d, weights)
            continue
        available = ~np.isnan(y[rows]) & ~np.isnan(members[rows]).all(-1)
        cases = rows.start + np.flatnonzero(available.sum(1) > 1)
        if cases.size:
            # The cost is quadratic in the margins, so those that no case here has are dropped.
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
    """As :func:`variogram`, for cases with gaps. A pair uses the members that have both margins."""
    n, d, m = members.shape
    x, observed = (
        np.array(v.swapaxes(0, 1), np.result_type(v, float), order="C") for v in (members, y)
    )
    absent = np.isnan(x)
    # If nothing is ragged, each margin has all its members or none. The members then need no
    # counting, since a pair with a missing margin becomes NaN by itself.
    ragged = (absent.any(-1) != absent.all(-1)).any()
    sums, ones, buffer = np.zeros((2, n)), np.ones(m), np.empty_like(x)
    count = np.full(n, m if m > fair else np.nan)
    for k in range(1, d):
        terms = _complete.power(np.subtract(x[k:], x[:-k], out=buffer[k:]), p)
        if ragged:
            terms[lacking := absent[k:] | absent[:-k]] = 0
            count = m - lacking.sum(-1)
            count = np.where(count > fair, count, np.nan)
        error = _complete.pair_errors(observed[k:] - observed[:-k], terms, ones, count, p, fair)
        known = ~np.isnan(error)
        weight = (
            np.full(d - k, 2.0) if weights is None else weights.diagonal(k) + weights.diagonal(-k)
        )
        sums[0] += weight @ np.where(known, error, 0)
        sums[1] += weight @ known
    return sums
