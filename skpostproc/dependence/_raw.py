"""Templates from the raw members. No margin needs another, so they can be made strip by strip."""

import numpy as np
from scipy.special import ndtri

from .._utils import Array, Draws

#: Members count as sorted after this many rises from one to the next without any fall. Independent
#: values do that by chance less than once in a billion times.
_MOST_RISES = 30
#: The weight that orders tied members: below any real difference, and far above rounding.
_TIE_BREAK = 1e-6


def is_sorted(members: Array) -> bool:
    """Whether the members (n, d, m) carry no dependence: there is one, or they are sorted."""
    _, d, m = members.shape
    if d < 2 or (members[0, :, 1:] < members[0, :, :-1]).any():  # One case usually settles it.
        return False
    rises = np.diff(members)
    return m == 1 or bool((rises > 0).sum() >= _MOST_RISES and not (rises < 0).any())


def field_template(members: Array, draws: Draws, size: int) -> Array:
    """A template (n, d, size) that is as smooth as the raw ``members`` (n, d, m).

    Its first columns are the members themselves. For further columns, missing members and ties, ECC
    would draw a rank for each margin, which makes noisy fields. Here those come from random
    rotations of the members' anomalies instead. They have the covariance of the members, and are
    smooth because all margins share the rotation.
    """
    m = members.shape[-1]
    # Subtracting the least member first gives equal members anomalies of exactly 0, in any units.
    anomalies = members - np.fmin.reduce(members, axis=-1, keepdims=True)
    missing = np.isnan(anomalies)
    anomalies[missing] = 0
    ones = np.ones((m, 1))  # A matrix product sums over a short axis much faster than sum does.
    anomalies -= anomalies @ ones / np.maximum(m - missing @ ones, 1)
    anomalies[missing] = 0

    stand_ins, *further = _rotations(draws, m, 1 + (size - 1) // m)
    own = np.eye(m) + _TIE_BREAK * stand_ins
    chosen = np.sort(draws.shared("members", m).argsort()[:, :size])[:, None]
    own, stand_ins = (np.take_along_axis(w, chosen, -1) for w in (own, stand_ins))
    template = anomalies @ np.concatenate([own, *further], axis=-1)[..., :size]
    if missing.any():
        gaps = np.take_along_axis(missing, chosen, -1)
        np.copyto(template[..., :m], anomalies @ stand_ins, where=gaps)
    return template


def _rotations(draws: Draws, m: int, count: int) -> Array:
    """Uniformly random orthogonal matrices (count, n, m, m), common to all margins."""
    normal = ndtri(draws.shared("rotations", count * m * m)).reshape(-1, count, m, m)
    q, r = np.linalg.qr(normal.swapaxes(0, 1))
    return q * np.sign(np.einsum("...ii->...i", r))[..., None, :]
