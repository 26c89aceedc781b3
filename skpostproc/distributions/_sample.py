"""Statistics of ensembles with missing members."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logit

from .._utils import Array, blocks


def ensemble_moments(members: Array, power: float = 1.0) -> tuple[Array, Array]:
    """The mean and the standard deviation (ddof 1), each (n, d), of the members (n, d, m).

    Members that are NaN are left out. The others are first raised to ``power``.
    """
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
    """The CRPS of the ``members`` (..., m) that are not NaN, for the observations ``y`` (...).

    It is E|X - y| - E|X - X'| / 2. In a sorted sample, the i-th member is the larger one in i - 1
    pairs and the smaller one in m - i. So the sum of the distances over all pairs is the sum of the
    members with the weights 2i - m - 1, and needs no table of pairs.
    """
    m = members.shape[-1]
    flat, observed = members.reshape(-1, m), y.reshape(-1, 1)
    rank_weights, ones = np.arange(1.0 - m, m, 2), np.ones(m)
    pairs, distance = np.empty((2, len(flat)))
    count, parts = np.full(len(flat), float(m)), blocks(len(flat), m, scale=3)
    buffer = np.empty((parts[0].stop if parts else 0, m))
    for rows in parts:
        errors = np.subtract(flat[rows], observed[rows], out=buffer[: rows.stop - rows.start])
        errors.sort()
        np.matmul(errors, rank_weights, out=pairs[rows])
        # NaN sorts last, so a row with c members has them at its front. Their weights should be 2i
        # - c - 1, which is m - c more than ``rank_weights``.
        if np.isnan(pairs[rows].sum()):
            gaps = np.flatnonzero(np.isnan(errors[:, -1]))
            absent, at = np.isnan(errors[gaps]), rows.start + gaps
            errors[gaps] = rest = np.where(absent, 0, errors[gaps])
            count[at] -= absent.sum(-1)
            pairs[at] = rest @ rank_weights + (m - count[at]) * rest.sum(-1)
        np.matmul(np.abs(errors, out=errors), ones, out=distance[rows])
    count[count < 1 + fair] = np.nan
    return ((distance - pairs / (count - fair)) / count).reshape(y.shape)


def check_levels(levels: ArrayLike) -> Array:
    """Refuse levels outside (0, 1), and return the distinct ones in rising order."""
    values = np.unique(np.asarray(levels, dtype=float))
    if not values.size or not ((values > 0) & (values < 1)).all():
        raise ValueError(
            f"Levels must lie strictly between 0 and 1, but they are {values.tolist()}: "
            "divide percentages by 100."
        )
    return values


def sample_quantiles(members: Array, levels: Array, sampling: str = "quantile") -> Array:
    """The quantiles (..., k) at the ``levels`` (k,) of the members (..., m) that are not NaN.

    The plotting position of the i-th of m sorted members is i / (m + 1) for the ``sampling``
    ``"quantile"``, and (i - 1/2) / m for ``"midpoint"``. Quantiles between them are interpolated.
    """
    ordered, count = np.sort(members), (~np.isnan(members)).sum(-1, keepdims=True)
    position = member_positions(levels, count, sampling).clip(0, np.maximum(count - 1, 0))
    low, high = (
        np.take_along_axis(ordered, end(position).astype(int), -1) for end in (np.floor, np.ceil)
    )
    share = position % 1
    # The outermost midpoint members lie far apart, and interpolating linearly in the level would
    # put a quantile too far out. So the interpolation is linear in the log odds.
    if sampling == "midpoint":
        size = np.maximum(count, 1)
        start, at, end = (
            logit((own + 0.5) / size) for own in (np.floor(position), position, np.ceil(position))
        )
        share = (at - start) / np.where(end > start, end - start, 1)
    return low + (high - low) * share


def member_positions(levels: Array, count: Array, sampling: str) -> Array:
    """The fractional index of each level among ``count`` sorted members, counted from 0."""
    return levels * count - 0.5 if sampling == "midpoint" else levels * (count + 1) - 1
