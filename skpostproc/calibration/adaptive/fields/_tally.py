"""How many observations lie far from their forecasts, counted in parts and judged as a whole."""

from collections.abc import Iterable

import numpy as np

from ...._layout import time_index
from ...._utils import Array, note
from ..._variables import Variable

#: An error counts as no further than so many usual errors from the bias.
LIMIT = 6
#: Some points of any field pass the limit. It takes this share of them to doubt an analysis,
#: and more for an amount, since one front can wet a region that has long been dry.
_WIDESPREAD, _WIDESPREAD_IF_BOUNDED = 0.2, 0.4
#: Fewer points than these are no share.
_LEAST_WIDESPREAD = 10
#: Without bounds, one error of so many usual ones is a fault.
_GROSS = 30


class Tally:
    """For a variable, a run and a lead time: the errors that were judged, limited and gross."""

    def __init__(self) -> None:
        self.counts: dict[tuple[Variable, int, int], Array] = {}

    def add(self, variable: Variable, times: Array, leads: Array, sizes: Array) -> None:
        """Count the ``sizes`` (d,) of errors. Each of the ``leads`` has its run in ``times``."""
        found = [np.bincount(leads[sizes >= at], minlength=len(times)) for at in (0, LIMIT, _GROSS)]
        for lead in np.flatnonzero(found[0]).tolist():
            key = variable, int(times[lead]), lead
            self.counts[key] = self.counts.get(key, 0) + np.array(found)[:, lead]


def note_far(tallies: Iterable[tuple[int, Tally]], seconds: Array, dated: bool) -> None:
    """Warn of the analyses in doubt. A tally comes with its variable's number."""
    totals: dict[tuple[int, Variable, int, int], Array] = {}
    for number, tally in tallies:
        for key, counts in tally.counts.items():
            totals[number, *key] = totals.get((number, *key), 0) + counts
    far: dict[tuple[int, int], int] = {}
    for (number, variable, time, lead), (judged, limited, gross) in totals.items():
        share = _WIDESPREAD_IF_BOUNDED if variable.bounded else _WIDESPREAD
        widespread = limited >= max(share * judged, _LEAST_WIDESPREAD)
        if count := limited if widespread else 0 if variable.bounded else gross:
            analysis = time + int(seconds[lead]), number  # which every lead time looks up
            far[analysis] = max(far.get(analysis, 0), count)
    times = time_index(np.array(sorted(time for time, _ in far), dtype=int))
    names = [f"{time:%Y-%m-%d %H:%M}" for time in times] if dated else []
    note("observations-limited", sum(far.values()), names)
