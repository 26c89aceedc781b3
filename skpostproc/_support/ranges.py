"""Scenarios and observations that the variable cannot take."""

import numpy as np

from .._layout import Ensemble, Layout, take_cases
from .._utils import Array, is_lazy, note
from ..distributions import Distribution
from .diagnose import Support, supports
from .names import OVERSHOOT, Kind, named_variables

#: The latest cases tell the range well enough, and the rest would only cost time.
_CASES, _MOST_VALUES = 60, 2**20
#: By what share of the largest value one may lie below 0, and the upper bound. Analyses are packed,
#: a pyranometer reads below 0 at night, and directions may run from -180 to 180.
_RANGES = {
    **dict.fromkeys((Kind.PRECIPITATION, Kind.SPEED, Kind.FLOW), (1e-4, np.inf)),
    **dict.fromkeys((Kind.AMOUNT, Kind.POWER), (0.05, np.inf)),
    Kind.SHARE: (1e-4, 100 * OVERSHOOT),
    Kind.DIRECTION: (np.inf, 360.5),
}


def note_outside_range(members: Array, raw: Ensemble, distribution: Distribution) -> None:
    """Warn of ``members`` (n, d, N) beyond the bounds that names and the raw ensemble show."""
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
        # Without a name or observations, values that merely stay above 0 prove no bound.
        sure = support.point_mass or support.upper is not None
        each = zip(found, kinds, strict=True)
        at = np.flatnonzero([own == support and (sure or kind is not None) for own, kind in each])
        # Raw members that are outside themselves show that the bound is none, or only rounded.
        seen, made = raw.members[:, at], members[:, at]
        least = np.fmin.reduce(seen, axis=None, initial=low)
        most = np.fmax.reduce(seen, axis=None, initial=high)
        if (outside := ((made < least) | (made > most)).sum((0, 2))).any():
            outside *= ~_has_own_bounds(distribution, kinds)[at]
            names = raw.layout.margins.names(at[outside > 0])
            note("outside-range", outside.sum(), names, range=f"{low:g} to {high:g}")


def _has_own_bounds(distribution: Distribution, kinds: Array) -> Array:
    """Whether each margin's calibrator has set bounds: it knew the observations, and so better."""
    with np.errstate(all="ignore"):
        low, high = np.moveaxis(distribution.ppf(np.array([0.0, 1.0])), -1, 0)
    return ((low == 0) & (np.isfinite(high) | (kinds != Kind.SHARE))).any(0)


def note_impossible(y: Array, layout: Layout) -> None:
    """Name the observations (n, d) that their variable cannot take, such as codes."""
    if is_lazy(y):
        return
    for name, kind, at in named_variables(layout):
        if kind not in _RANGES:
            continue
        own, (slack, high) = y if len(at) == y.shape[1] else y[:, at], _RANGES[kind]
        least, most = (end.reduce(own, axis=None, initial=0) for end in (np.fmin, np.fmax))
        outside = [least] * bool(least < -slack * max(min(most, high), 1e-9)) + [most] * bool(
            most > high
        )
        note("impossible-observations", bool(outside), [f"{name} {value:g}" for value in outside])
