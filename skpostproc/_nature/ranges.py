"""Scenarios that the variable cannot take."""

import numpy as np

from .._layout import Ensemble, take_cases
from .._utils import Array, note
from .diagnose import natures
from .names import Kind, named_variables

#: The latest cases tell the range well enough, and the rest would only cost time.
_CASES, _MOST_VALUES = 60, 2**20


def note_outside_range(members: Array, raw: Ensemble) -> None:
    """Warn of ``members`` (n, d, N) beyond the bounds that names and the raw ensemble show."""
    if all(named.kind is Kind.UNBOUNDED for named in named_variables(raw.layout)):
        return
    n = int(np.clip(_MOST_VALUES // raw.members[0].size, 1, _CASES))
    found = natures(take_cases(raw, slice(-n, None)))
    for nature in set(found) - {type(found[0])()}:
        low = -np.inf if nature.lower is None else nature.lower
        high = np.inf if nature.upper is None else nature.upper
        at = np.flatnonzero([own == nature for own in found])
        # Raw members that are outside themselves show that the bound is none, or only rounded.
        seen, made = raw.members[:, at], members[:, at]
        least, most = (
            np.fmin.reduce(seen, axis=None, initial=low),
            np.fmax.reduce(seen, axis=None, initial=high),
        )
        outside = ((made < least) | (made > most)).sum((0, 2))
        names = raw.layout.margins.names(at[outside > 0])
        note("outside-range", outside.sum(), names, range=f"{low:g} to {high:g}")
