"""Scenarios that the variable cannot take."""

import numpy as np

from .._layout import Ensemble, take_cases
from .._utils import Array, note
from ..distributions import Distribution
from .diagnose import Support, supports
from .names import Kind, named_variables

#: The latest cases tell the range well enough, and the rest would only cost time.
_CASES, _MOST_VALUES = 60, 2**20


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
