"""Finds upper bounds, or *caps*: a full share, a wind farm's capacity, or a sensor's limit.

A cap shows as many values that are tied at the maximum. It is dropped once two observations exceed
it, since a single one may be a fault.
"""

from collections.abc import Sequence

import numpy as np

from .._utils import Array
from . import evidence
from .names import FULL_SHARES, OVERSHOOT, Kind

#: The output of a plant that exceeds this value but not 1 is taken for a share of its capacity.
_NEAR_FULL = 0.5


def find_caps(
    kind: Kind | None, members: Array, tops: Array, y: Array, earlier_caps: Sequence[float | None]
) -> list[float | None]:
    """The cap of each of d margins, or None for a margin without one.

    ``tops`` (d, m) is each member's maximum over the cases. ``earlier_caps`` are the result of the
    last diagnosis, and stand unless the observations exceed them.
    """
    d = y.shape[1]
    if kind in (Kind.PRECIPITATION, Kind.FLOW, Kind.SPEED):
        return [None] * d
    if kind is Kind.SHARE:
        # The cap is the smallest full share that the data keep to. It never falls again, because a
        # clear spell says nothing about the units of cloud cover.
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
    # Testing each margin by itself is slow, so it is done only where the largest values are tied.
    tied = _top_is_tied(y[..., None]) | _top_is_tied(np.dstack([_top_members(members, tops), y]))
    return [
        _cap(members[:, at], y[:, at], earlier) if tied[at] or earlier else None
        for at, earlier in enumerate(earlier_caps)
    ]


def _is_share_of_capacity(y: Array, earlier_caps: Sequence[float | None]) -> bool:
    """Whether a plant's output has come near 1, now or earlier, and has not exceeded 1 twice."""
    near = evidence.largest(y) > _NEAR_FULL or set(earlier_caps) == {1.0}
    return bool(near and (y > 1).sum() < 2)


def _cap(members: Array, y: Array, earlier: float | None) -> float | None:
    """The ``earlier`` cap, or else a value on which the data pile up; None if neither holds."""
    # The largest observation may be a fault, which must not hide the ties below it.
    others = np.where(y < evidence.largest(y), y, np.nan)
    piles = (evidence.piles_up(values) for values in (y, others, members))
    options = earlier, *(top for top in piles if top and _could_be_cap(top, members, y))
    return next((top for top in options if top and top > 0 and (y > top).sum() < 2), None)


def _could_be_cap(top: float, members: Array, y: Array) -> bool:
    """Whether ties at ``top`` may be a cap, given that rounding can tie the maximum of any data.

    That takes a full share, or values that also fall far below the top, as those of an amount do.
    """
    return top in FULL_SHARES or min(evidence.smallest(y), evidence.smallest(members)) < top / 2


def _reached_by_several(cap: float | None, members: Array, y: Array, earlier: float | None) -> bool:
    """Whether a cap holds for all margins, and is not just that of the largest wind farm."""
    if cap is None:
        return False
    reached = (members == cap).any((0, 2)) | (y == cap).any(0)
    return bool(cap == earlier or reached.mean() > 0.5)


def _top_members(members: Array, tops: Array) -> Array:
    """Each margin's three members (n, d, 3) with the highest maxima, which hold its top values."""
    top = np.fmax(tops, -np.inf).argsort()[:, -3:]
    return members[:, np.arange(len(top))[:, None], top]


def _top_is_tied(values: Array) -> Array:
    """Whether the second and third largest of each margin's ``values`` (n, d, m) are equal.

    The largest is skipped, because it may be a fault.
    """
    flat = np.fmax(values.swapaxes(0, 1), -np.inf, order="C").reshape(values.shape[1], -1)
    if flat.shape[1] < 3:
        return np.zeros(len(flat), dtype=bool)
    flat[np.arange(len(flat)), flat.argmax(1)] = -np.inf
    second = flat.max(1, keepdims=True)
    return ((flat == second).sum(1) > 1) & np.isfinite(second[:, 0])
