"""Statistics of ensembles with missing members."""

import numpy as np

from .._utils import Array, blocks


def ensemble_moments(members: Array, power: float = 1.0) -> tuple[Array, Array]:
    """Mean and standard deviation (ddof 1) of the members (n, d, m) that are not NaN."""
    n, d, m = members.shape
    mean, spread = np.empty((2, n, d))
    for rows in blocks(n, d * m, scale=2):
        x = np.asarray(members[rows], dtype=float)
        if power != 1:
            x = np.maximum(x, 0) ** power
        centre, count = mean_of_members(x)
        x = x - centre[..., None]
        if (gaps := count < m).any():
            x[gaps] = np.nan_to_num(x[gaps])
        variance = np.einsum("ndm,ndm->nd", x, x) / np.where(count > 1, count - 1, np.nan)
        mean[rows], spread[rows] = centre, np.sqrt(variance)
    return mean, spread


def mean_of_members(members: Array) -> tuple[Array, Array]:
    """The mean and the number (n, d) of the members (n, d, m) that are not NaN."""
    total = np.einsum("ndm->nd", members)
    count = np.full(total.shape, float(members.shape[-1]))
    if (gaps := np.isnan(total)).any():
        count[gaps] = (~np.isnan(members[gaps])).sum(-1)
        total[gaps] = np.nansum(members[gaps], -1)
    with np.errstate(invalid="ignore"):
        return total / count, count


def sample_crps(y: Array, members: Array, fair: bool = False) -> Array:
    """The CRPS of the ``members`` (..., m) that are not NaN, for ``y`` (...).

    In a sorted sample the i-th member is the larger one in i - 1 pairs and the smaller one
    in m - i, so the sum over all pairs needs no table of them.
    """
    m = members.shape[-1]
    flat, observed = members.reshape(-1, m), y.reshape(-1, 1)
    order, ones = np.arange(1.0 - m, m, 2), np.ones(m)
    pairs, distance = np.empty((2, len(flat)))
    count, parts = np.full(len(flat), float(m)), blocks(len(flat), m, scale=3)
    buffer = np.empty((parts[0].stop if parts else 0, m))
    for rows in parts:
        errors = np.subtract(flat[rows], observed[rows], out=buffer[: rows.stop - rows.start])
        errors.sort()
        np.matmul(errors, order, out=pairs[rows])
        if np.isnan(pairs[rows].sum()):  # NaN sorts last, so the rest are the first of the order
            gaps = np.flatnonzero(np.isnan(errors[:, -1]))
            absent, at = np.isnan(errors[gaps]), rows.start + gaps
            errors[gaps] = rest = np.where(absent, 0, errors[gaps])
            count[at] -= absent.sum(-1)
            pairs[at] = rest @ order + (m - count[at]) * rest.sum(-1)
        np.matmul(np.abs(errors, out=errors), ones, out=distance[rows])
    count[count < 1 + fair] = np.nan
    return ((distance - pairs / (count - fair)) / count).reshape(y.shape)
