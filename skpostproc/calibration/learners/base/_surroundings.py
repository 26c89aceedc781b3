"""The other margins whose ensemble means a learner sees."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...._layout import Margins
from ...._support import Kind
from ...._utils import Array

#: For power, the features are the means at this many lead times on each side, and at no more than
#: this many stations.
_POWER_REACH, _MOST_STATIONS = 4, 16


@dataclass(frozen=True)
class Surroundings:
    """The neighbours whose means are features of a margin.

    They are the lead times up to ``reach`` steps earlier and later at the margin's station, and the
    same lead time at each of ``stations``, which are given by their :func:`station_keys`.
    """

    reach: int = 2
    stations: tuple[int, ...] = ()

    @classmethod
    def of(cls, kind: Kind | None, margins: Margins) -> "Surroundings":
        """The surroundings for a ``kind`` of variable.

        Those of power are wider, since a wind or solar park magnifies errors of timing and
        position.
        """
        if kind is not Kind.POWER:
            return cls()
        keys = np.unique(station_keys(margins))[:_MOST_STATIONS].tolist()
        return cls(_POWER_REACH, tuple(keys) if len(keys) > 1 else ())

    def positions(self, places: Array, steps: Array, keys: Array | None) -> dict[str, Array]:
        """For each feature, the position (d,) of the margin that gives it, or -1.

        ``places`` (d,) numbers the margins' stations, and ``steps`` (d,) their lead times in
        increasing order. The margins' :func:`station_keys` (d,) are needed only if there are
        ``stations``.
        """
        # The spare row and columns hold -1, for an absent station and for steps beyond either end.
        grid = np.full((places.max() + 2, steps.max() + 1 + self.reach), -1)
        grid[places, steps] = np.arange(len(places))
        found = {
            f"mean {abs(by)} {'later' if by > 0 else 'earlier'}": grid[places, steps + by]
            for by in range(-self.reach, self.reach + 1)
            if by
        }
        for number, key in enumerate(self.stations):
            place = places[keys == key].max(initial=-1)
            found[f"mean at station {number}"] = grid[place, steps]
        return found


def station_keys(margins: Margins) -> Array:
    """A hash (d,) of each margin's labels without the lead time, independent of other margins."""
    if margins.labels is None:
        return margins.keys
    labels = margins.labels.to_frame(index=False).drop(columns="lead_time", errors="ignore")
    hashes = [pd.util.hash_array(labels[name].astype(str).to_numpy(object)) for name in labels]
    return sum(hashes, np.zeros(len(margins), np.uint64))
