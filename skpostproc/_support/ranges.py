"""Warnings of scenarios and observations that their variable cannot take."""

import numpy as np

from .._layout import Ensemble, Layout, take_cases
from .._utils import Array, is_lazy, note
from ..distributions import Distribution
from .diagnose import Support, supports
from .names import OVERSHOOT, Kind, named_variables

#: The range of a variable is inferred from its latest cases: at most this number of them, with at
#: most this number of values. More would only cost time.
_CASES, _MOST_VALUES = 60, 2**20
#: For each kind, how far an observation may lie below 0, as a share of the largest one; and its
#: upper limit. Some slack is needed: analyses are packed, a pyranometer reads below 0 at night, and
#: directions may run from -180 to 180.
_RANGES = {
    **dict.fromkeys((Kind.PRECIPITATION, Kind.SPEED, Kind.FLOW), (1e-4, np.inf)),
    **dict.fromkeys((Kind.AMOUNT, Kind.POWER), (0.05, np.inf)),
    Kind.SHARE: (1e-4, 100 * OVERSHOOT),
    Kind.DIRECTION: (np.inf, 360.5),
}


def note_outside_range(members: Array, raw: Ensemble, distribution: Distribution) -> None:
    """Warn of scenario ``members`` (n, d, N) outside the range of their variable.

    The range is inferred from the names and the ``raw`` ensemble. Margins whose ``distribution``
    has bounds of its own are exempt.
    """
    kinds = np.full(members.shape[1], None)
    for _, kind, at in named_variables(raw.layout):
        kinds[at] = kind
    if (kinds == Kind.UNBOUNDED).all():
        return
    n = int(np.clip(_MOST_VALUES // raw.members[0].size, 1, _CASES))
    found = supports(take_cases(raw, slice(-n, None)))
    for support in set(found) - {Support()}:
        low = -np.inf if support.lower is None else support.lower
        high = np.inf if support.upper is None else support.upper
        # Without a name or observations, values that merely stay above 0 do not prove a bound.
        sure = support.point_mass or support.upper is not None
        each = zip(found, kinds, strict=True)
        at = np.flatnonzero([own == support and (sure or kind is not None) for own, kind in each])
        # If raw members lie outside a bound, it is wrong or rounded, so the range is widened to
        # them.
        seen, made = raw.members[:, at], members[:, at]
        least = np.fmin.reduce(seen, axis=None, initial=low)
        most = np.fmax.reduce(seen, axis=None, initial=high)
        if (outside := ((made < least) | (made > most)).sum((0, 2))).any():
            outside *= ~_has_own_bounds(distribution, kinds)[at]
            names = raw.layout.margins.names(at[outside > 0])
            note("outside-range", outside.sum(), names, range=f"{low:g} to {high:g}")


def _has_own_bounds(distribution: Distribution, kinds: Array) -> Array:
    """Whether the calibrator has bounded each margin (d,).

    Its bounds are trusted more than the inferred ones, because it has seen the observations.
    """
    with np.errstate(all="ignore"):
        low, high = np.moveaxis(distribution.ppf(np.array([0.0, 1.0])), -1, 0)
    return ((low == 0) & (np.isfinite(high) | (kinds != Kind.SHARE))).any(0)


def note_impossible(y: Array, layout: Layout) -> None:
    """Warn of observations (n, d) that their variable cannot take, such as codes for "missing"."""
    if is_lazy(y):
        return
    for name, kind, at in named_variables(layout):
        if kind not in _RANGES:
            continue
        own, (slack, high) = y if len(at) == y.shape[1] else y[:, at], _RANGES[kind]
        least, most = (end.reduce(own, axis=None, initial=0) for end in (np.fmin, np.fmax))
        low = -slack * max(min(most, high), 1e-9)
        outside = [value for value in (least, most) if value < low or value > high]
        note("impossible-observations", bool(outside), [f"{name} {value:g}" for value in outside])
