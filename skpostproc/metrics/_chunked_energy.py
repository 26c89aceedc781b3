"""The energy score of chunked data, whose margins are never all in memory.

A squared Euclidean distance is a sum over the margins. So each tile gives its part of every squared
distance, the parts are added, and the roots are taken at the end.
"""

import numpy as np
from scipy.spatial.distance import pdist

from .._utils import Array


def pair_sums(y: Array, members: Array) -> Array:
    """One tile's sums (n, 2, 1 + n_pairs), over its margins with an observation and a member.

    The pairs are those among the observation and the m members, in the order of ``pdist``: first
    the observation with each member, then the members with each other. For each pair,
    ``[:, 0, 1:]`` is the squared distance and ``[:, 1, 1:]`` the number of margins in which both
    have a value. ``[:, 1, 0]`` is the number of margins that were summed over.
    """
    n, _, m = members.shape
    sums = np.zeros((n, 2, 1 + m * (m + 1) // 2))
    for case, (squares, n_shared) in enumerate(sums):
        available = ~np.isnan(y[case]) & ~np.isnan(members[case]).all(1)
        points = np.ascontiguousarray(np.vstack([y[case, available], members[case, available].T]))
        n_shared[:] = available.sum()
        if not np.isnan(points).any():
            # The view turns a complex value, which is a direction, into two real coordinates.
            squares[1:] = pdist(points.view(float), "sqeuclidean") if points.size else 0
            continue
        start = 1
        for i in range(m):
            terms, pairs = np.abs(points[i + 1 :] - points[i]) ** 2, slice(start, start + m - i)
            squares[pairs], n_shared[pairs] = np.nansum(terms, 1), (~np.isnan(terms)).sum(1)
            start = pairs.stop
    return sums


def energy(sums: Array, d: int, m: int, fair: bool, available: bool) -> Array:
    """The energy scores (n,), from the :func:`pair_sums` of all d margins.

    Gaps are treated as in ``_gaps`` if ``available`` is true, and else as in ``_complete``.
    """
    margins, squares, n_shared = sums[:, 1, :1], sums[:, 0, 1:], sums[:, 1, 1:]
    lengths, size = np.sqrt(squares * d / np.maximum(n_shared, 1)), n_shared[:, :m]
    kept = (size > 0) & (size == (margins if available else d))
    if available:
        enough = kept.sum(1) >= np.maximum((size > 0).sum(1) / 2, 1 + fair)
        kept = np.where(enough[:, None], kept, size > 0)
    i, j = np.triu_indices(m, 1)
    pairs = kept[:, i] & kept[:, j] & (n_shared[:, m:] > 0)
    count, n_pairs = np.where(kept.any(1), kept.sum(1), np.nan), pairs.sum(1)
    distance = lengths[:, :m].sum(1, where=kept)
    spread = lengths[:, m:].sum(1, where=pairs) / np.maximum(n_pairs, 1)
    if fair:
        return np.where(n_pairs > 0, distance / count - spread / 2, np.nan)
    return (distance - spread * (count - 1) / 2) / count
