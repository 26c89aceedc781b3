"""The energy score of a chunked field. Squared distances add up over the tiles."""

import numpy as np
from scipy.spatial.distance import pdist

from .._utils import Array


def pair_sums(y: Array, members: Array) -> Array:
    """Sums (n, 2, 1 + pairs) over the margins that have an observation and a member.

    The pairs are those of the observation and the members, in the order of ``pdist``. Each has its
    squared distance and the number of margins that both its ends have. Before them comes the number
    of margins.
    """
    n, _, m = members.shape
    sums = np.zeros((n, 2, 1 + m * (m + 1) // 2))
    for case, (squares, shared) in enumerate(sums):
        available = ~np.isnan(y[case]) & ~np.isnan(members[case]).all(1)
        points = np.ascontiguousarray(np.vstack([y[case, available], members[case, available].T]))
        shared[:] = available.sum()
        if not np.isnan(points).any():
            squares[1:] = pdist(points.view(float), "sqeuclidean") if points.size else 0
            continue
        start = 1
        for i in range(m):
            terms, pairs = np.abs(points[i + 1 :] - points[i]) ** 2, slice(start, start + m - i)
            squares[pairs], shared[pairs] = np.nansum(terms, 1), (~np.isnan(terms)).sum(1)
            start = pairs.stop
    return sums


def energy(sums: Array, d: int, m: int, fair: bool, available: bool) -> Array:
    """Shape (n,), from the sums over all d margins. Gaps count as in ``_gaps``."""
    margins, squares, shared = sums[:, 1, :1], sums[:, 0, 1:], sums[:, 1, 1:]
    lengths, size = np.sqrt(squares * d / np.maximum(shared, 1)), shared[:, :m]
    kept = (size > 0) & (size == (margins if available else d))
    if available:
        enough = kept.sum(1) >= np.maximum((size > 0).sum(1) / 2, 1 + fair)
        kept = np.where(enough[:, None], kept, size > 0)
    i, j = np.triu_indices(m, 1)
    pairs = kept[:, i] & kept[:, j] & (shared[:, m:] > 0)
    count, n_pairs = np.where(kept.any(1), kept.sum(1), np.nan), pairs.sum(1)
    distance = lengths[:, :m].sum(1, where=kept)
    spread = lengths[:, m:].sum(1, where=pairs) / np.maximum(n_pairs, 1)
    if fair:
        return np.where(n_pairs > 0, distance / count - spread / 2, np.nan)
    return (distance - spread * (count - 1) / 2) / count
