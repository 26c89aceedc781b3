"""Upper bounds: a full share, a wind farm's capacity, or the end of a sensor's range."""

from collections.abc import Sequence

import numpy as np

from .._utils import Array
from . import evidence
from .names import FULL_SHARES, OVERSHOOT, Kind

#: An output that reaches this, and stays below 1, is taken for a share of the capacity.
_NEAR_FULL = 0.5


def find_caps(
    kind: Kind | None, members: Array, tops: Array, y: Array, earlier_caps: Sequence[float | None]
) -> list[float | None]:
    """Each margin's upper bound: the full share, or a value on which the data pile up.

    ``tops`` (d, m) are the largest values of each member.
    """
    d = y.shape[1]
    if kind in (Kind.PRECIPITATION, Kind.FLOW, Kind.SPEED):
        return [None] * d
    if kind is Kind.SHARE:
        top = evidence.largest(tops)
        fitting = [full for full in FULL_SHARES if top <= OVERSHOOT * full]
        earlier = earlier_caps[0] or 0
        observed = [
            full for full in fitting if (y > OVERSHOOT * full).sum() < 2 and full >= earlier
        ]
        return [observed[0] if observed else None] * d

    if kind is Kind.POWER and _is_share_of_capacity(y, earlier_caps):
        return [1.0] * d

    shared = earlier_caps[0] if len(set(earlier_caps)) == 1 else None
    if d > 1 and _reached_by_several(common := _cap(members, y, shared), members, y, shared):
        return [common] * d
    # Looking at one margin after another is only worth it where its largest values are tied.
    tied = _top_is_tied(y[..., None]) | _top_is_tied(np.dstack([_top_members(members, tops), y]))
    return [
        _cap(members[:, at], y[:, at], earlier) if tied[at] or earlier else None
        for at, earlier in enumerate(earlier_caps)
    ]


def _is_share_of_capacity(y: Array, earlier_caps: Sequence[float | None]) -> bool:
    """Whether an output has come near 1, and has not passed it."""
    near = evidence.largest(y) > _NEAR_FULL or set(earlier_caps) == {1.0}
    return bool(near and (y > 1).sum() < 2)


def _cap(members: Array, y: Array, earlier: float | None) -> float | None:
    """The earlier cap, or a value on which the data pile up, unless observations exceed it."""
    # The largest observation may be a fault, which must not hide the ties below it.
    others = np.where(y < evidence.largest(y), y, np.nan)
    piles = (evidence.piles_up(values) for values in (y, others, members))
    options = earlier, *(top for top in piles if top and _could_be_cap(top, members, y))
    return next((top for top in options if top and top > 0 and (y > top).sum() < 2), None)


def _could_be_cap(top: float, members: Array, y: Array) -> bool:
    """Rounding ties the largest of any values. A capped amount also falls far below its cap."""
    return top in FULL_SHARES or min(evidence.smallest(y), evidence.smallest(members)) < top / 2


def _reached_by_several(cap: float | None, members: Array, y: Array, earlier: float | None) -> bool:
    """Whether a cap is the variable's, and not that of the largest of several wind farms."""
    if cap is None:
        return False
    reached = (members == cap).any((0, 2)) | (y == cap).any(0)
    return bool(cap == earlier or reached.mean() > 0.5)


def _top_members(members: Array, tops: Array) -> Array:
    """The three members (n, d, 3) among which each margin has its three largest values."""
    top = np.fmax(tops, -np.inf).argsort()[:, -3:]
    return members[:, np.arange(len(top))[:, None], top]


def _top_is_tied(values: Array) -> Array:
    """Whether each margin's second and third largest values are equal."""
    flat = np.fmax(values.swapaxes(0, 1), -np.inf, order="C").reshape(values.shape[1], -1)
    if flat.shape[1] < 3:
        return np.zeros(len(flat), dtype=bool)
    flat[np.arange(len(flat)), flat.argmax(1)] = -np.inf
    second = flat.max(1, keepdims=True)
    return ((flat == second).sum(1) > 1) & np.isfinite(second[:, 0])
