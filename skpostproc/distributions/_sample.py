"""Statistics of ensembles with missing members."""

import numpy as np

from .._base.blocks import blocks
from .._base.types import Array


def ensemble_moments(members: Array, power: float = 1.0) -> tuple[Array, Array]:
    """Mean and standard deviation (ddof 1) of the members (n, d, m) that are not NaN."""
    n, d, m = members.shape
    mean, spread = np.empty((2, n, d))
    for rows in blocks(n, d * m, scale=2):
        x = np.asarray(members[rows], dtype=float)
        if power != 1:
            x = np.maximum(x, 0) ** power
        centre, count = np.einsum("ndm->nd", x) / m, np.full(x.shape[:2], float(m))
        with np.errstate(invalid="ignore", divide="ignore"):
            if (gaps := np.isnan(centre)).any():
                count[gaps] = (~np.isnan(x[gaps])).sum(-1)
                centre[gaps] = np.nansum(x[gaps], -1) / count[gaps]
            x = x - centre[..., None]
            x[gaps] = np.nan_to_num(x[gaps])
            variance = np.einsum("ndm,ndm->nd", x, x) / np.where(count > 1, count - 1, np.nan)
        mean[rows], spread[rows] = centre, np.sqrt(variance)
    return mean, spread


def sample_crps(errors: Array, fair: bool = False) -> Array:
    """The CRPS of members with these errors, shape (..., m), which are sorted in place.

    In a sorted sample the i-th member is the larger one in i - 1 pairs and the smaller one
    in m - i, so the sum over all pairs needs no table of them.
    """
    shape, m = errors.shape[:-1], errors.shape[-1]
    errors = errors.reshape(-1, m)
    errors.sort()
    count = np.full(len(errors), float(m))
    gaps = np.flatnonzero(np.isnan(errors[:, -1]))  # NaN sorts last
    if gaps.size:
        absent = np.isnan(errors[gaps])
        count[gaps] -= absent.sum(-1)
        errors[gaps] = np.where(absent, 0.0, errors[gaps])
        count[count < 1 + fair] = np.nan
    pairs = errors @ np.arange(1.0 - m, m, 2)
    pairs[gaps] += (m - count[gaps]) * errors[gaps].sum(-1)
    distance = np.abs(errors, out=errors) @ np.ones(m)
    return (distance / count - pairs / (count * (count - fair))).reshape(shape)
