"""Which margins are neighbours, and what its neighbours say about a margin.

A margin has two kinds of peers: the other places at its lead time, and the other lead times at its
place. Other places are weighted by their distance if the stations have coordinates, and equally
otherwise.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from ..._layout import Margins, unit_vectors
from ..._utils import Array
from .._earth import EARTH_RADIUS

COORDINATES = ("latitude", "longitude", "altitude")
#: This number of nearest stations are weighted by the inverse square of their distance.
_NEIGHBOURS = 16
#: This distance in km is added in quadrature to all others, since even two masts side by side
#: differ.
_NUGGET = 10.0
#: One metre of difference in altitude counts as this horizontal distance in km.
_KM_PER_METRE = 0.1
#: The mean of the whole network has the weight of one neighbour at this distance in km.
_NETWORK_DISTANCE = 1000.0
#: In ``expected_bias``, the prior coefficient of the neighbours' bias, and the number of stations
#: that the prior is worth.
_NEIGHBOURS_PRIOR, _PRIOR_WEIGHT = 0.5, 5.0
#: A common bias beyond this multiple of the differences between the stations is an offset, as
#: between K and °C. The excess does not make a new station's bias more uncertain.
_OFFSET_RATIO = 5
#: A difference below this share of the values is taken for rounding.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Network:
    """The places and lead times of the d margins of one recursion."""

    #: (d,) Each margin's position among the distinct, sorted ``lead_times``, which are in seconds.
    leads: Array
    lead_times: Array
    #: (d,) The number of each margin's place, from 0.
    places: Array
    #: (d,) The seconds from a run's issue time until each margin's observation may be learnt.
    delay: Array
    #: Those of the ``COORDINATES`` that are known, each (d,).
    stations: dict[str, Array]
    #: Whether no place informs another. That holds in a field, so that its blocks cannot matter.
    isolated: bool = False
    #: (d,) The margins that have had an observation; None for all. Only these can be neighbours, so
    #: that stations without observations do not crowd them out of the nearest ones.
    observed: Array | None = None

    @classmethod
    def of(
        cls, margins: Margins, least_delay: int, stations: Mapping[str, Array], isolated: bool
    ) -> "Network":
        leads, lead_times = pd.factorize(margins.lead, sort=True)
        delay = np.maximum(margins.lead, least_delay).astype(np.int32)
        places = places_of(margins).astype(np.int32)
        return cls(leads.astype(np.int16), lead_times, places, delay, dict(stations), isolated)

    def informed_by(self, observed: Array) -> "Network":
        """A network in which only the ``observed`` margins (d,) can be neighbours."""
        same = self.observed is not None and np.array_equal(observed, self.observed)
        # Returning the same object keeps the cached weights of the neighbours.
        return self if same or not self.stations else replace(self, observed=observed)

    def coordinate(self, name: str) -> Array:
        """One of the ``COORDINATES`` for each margin (d,); NaN where it is unknown."""
        return self.stations.get(name, np.full(len(self.leads), np.nan))

    @cached_property
    def located(self) -> Array:
        return (np.abs(self.coordinate("latitude")) <= 90) & ~np.isnan(self.coordinate("longitude"))

    @cached_property
    def _closeness(self) -> csr_array | None:
        """The weights (d, d) of each margin's nearest neighbours; None if no margin has any.

        A row sums over the neighbours at the margin's own lead time. The weights are relative to
        that of the mean of the whole network, which is 1.
        """
        if not self.located.any():
            return None
        latitude, longitude, altitude = map(self.coordinate, COORDINATES)
        rows, columns, weights = [], [], []
        for lead in np.unique(self.leads[self.located]):
            at = np.flatnonzero(self.located & (self.leads == lead))
            known = at if self.observed is None else at[self.observed[at]]
            # On a regular grid many distances are equal. Sorting by the coordinates keeps the order
            # of the stations from deciding which of them are the nearest.
            known = known[np.lexsort((altitude[known], longitude[known], latitude[known]))]
            if not (k := min(_NEIGHBOURS + 1, len(known))):
                continue
            theirs, ours = (
                EARTH_RADIUS * unit_vectors(latitude[i], longitude[i]) for i in (known, at)
            )
            distance, found = KDTree(theirs).query(ours, [*range(1, k + 1)])
            found = known[found]
            others = found != at[:, None]
            others &= others.cumsum(1) <= _NEIGHBOURS
            height = _KM_PER_METRE * np.nan_to_num(altitude[found] - altitude[at, None])
            rows.append(at.repeat(others.sum(1)))
            columns.append(found[others])
            weights.append(_NETWORK_DISTANCE**2 / (distance**2 + height**2 + _NUGGET**2)[others])
        if not rows:
            return None
        entries = np.concatenate(weights), (np.concatenate(rows), np.concatenate(columns))
        return csr_array(entries, (len(self.leads),) * 2)

    @cached_property
    def n_places(self) -> int:
        return int(self.places.max()) + 1

    @cached_property
    def has_neighbours(self) -> bool:
        """Whether some lead time has several margins that may inform each other."""
        return not self.isolated and self.leads.max() + 1 < len(self.leads)

    def nearby(self, values: Array, known: Array) -> Array:
        """For each margin, the weighted mean of ``values`` (..., d) over the other places.

        Only the ``known`` margins (d,) at the same lead time count. The result is NaN if there are
        none.
        """
        if not self.has_neighbours:
            return np.full(values.shape, np.nan)
        values = np.where(known, values, 0)
        everywhere = _mean_of_others(self.leads, values, known)
        if (closeness := self._closeness) is None:
            return everywhere
        return ((closeness @ values.T).T + everywhere) / (closeness @ known + 1)

    def other_leads(self, values: Array, known: Array) -> Array:
        """For each margin, the mean of ``values`` (..., d) over the other lead times at its place.

        Only the ``known`` margins (d,) count. The result is NaN if there are none.
        """
        if self.n_places == len(self.places):
            return np.full(values.shape, np.nan)
        return _mean_of_others(self.places, np.where(known, values, 0), known)

    def place_totals(self, values: Array) -> Array:
        """For each margin, the sum of ``values`` (..., d) over all lead times at its place."""
        totals = _totals(self.places, values.reshape(-1, len(self.places)))
        return np.broadcast_to(totals.reshape(*values.shape[:-1], -1), values.shape)

    def place_maxima(self, values: Array) -> Array:
        """For each margin, the maximum of ``values`` (d,) over all lead times at its place."""
        maxima = np.full(self.n_places, -np.inf)
        np.maximum.at(maxima, self.places, values)
        return maxima[self.places]

    @cached_property
    def _grid(self) -> Array:
        """The margin at each place and lead time (n_places, n_leads); -1 where there is none."""
        grid = np.full((self.n_places, len(self.lead_times)), -1)
        grid[self.places, self.leads] = np.arange(len(self.leads))
        return grid

    def later_leads(self, age: Array) -> Array:
        """For each margin, the margin that has the same place and valid time in an older run.

        ``age`` (..., d) says how much older that run is. The result is -1 where there is no such
        margin.
        """
        wanted = self.lead_times[self.leads] + age
        lead = np.searchsorted(self.lead_times, wanted).clip(max=len(self.lead_times) - 1)
        exists = (self.lead_times[lead] == wanted) & (age > 0)
        return np.where(exists, self._grid[self.places, lead], -1)

    @cached_property
    def _in_time(self) -> Array:
        """The margins in the order of their places, and then of their lead times."""
        return np.lexsort((self.leads, self.places))

    def adjacent_leads(self, values: Array) -> Array:
        """The ``values`` (d,) at each margin's previous and next lead time, as an array (2, d).

        Margins whose value is NaN are skipped, since runs may differ in their lead times. The
        result is NaN before a place's first lead time and after its last.
        """
        order = self._in_time[~np.isnan(values[self._in_time])]
        same = self.places[order[:-1]] == self.places[order[1:]]
        first, second = order[:-1][same], order[1:][same]
        result = np.full((2, len(values)), np.nan)
        result[0, second], result[1, first] = values[first], values[second]
        return result

    def expected_bias(self, bias: Array, known: Array, raw: Array) -> tuple[Array, Array]:
        """The mean and variance (d,) of each margin's bias, predicted from the other stations.

        The prediction is the mean ``bias`` (d,) of the other ``known`` stations. With coordinates,
        a ridge regression across the stations adds three terms: the bias of the nearest neighbours,
        and how far the station's altitude and ``raw`` forecast are from theirs. The last two help
        because a weather model's terrain is smoother than the real one.

        No station is among its own neighbours. So the regression's residuals show how well a
        station without observations is predicted, and they give the variance. The results are NaN
        if no other station is known.
        """
        network = _mean_of_others(self.leads, np.where(known, bias, 0), known)
        expected, rows = network, known & ~np.isnan(network)
        if self._closeness is not None:
            neighbours = _difference(self.nearby(bias, known), network)
            height = self._contrast(self.coordinate("altitude"), known)
            design = np.array([neighbours, height, self._contrast(raw, known)])
            guess = network + _NEIGHBOURS_PRIOR * neighbours
            x, z = np.where(rows, design, 0), np.where(rows, bias - guess, 0)
            squares = np.vecdot(x, x)
            penalty = np.where(squares > 0, _PRIOR_WEIGHT * squares / max(rows.sum(), 1), 1)
            step = np.linalg.solve(x @ x.T + np.diag(penalty), x @ z)
            # A slope from a few similar stations must not be extrapolated to a very different one.
            reach = np.abs(x).max(-1, keepdims=True)
            expected = guess + step @ design.clip(-reach, reach)

        # The network's bias counts as one more residual, since one or two stations leave too few
        # residuals to estimate a variance.
        residuals = _totals(self.leads, np.where(rows, bias - expected, 0) ** 2)
        n_known = _totals(self.leads, rows)
        most = np.where(n_known > 2, _OFFSET_RATIO**2 * residuals / np.maximum(n_known, 1), np.inf)
        return expected, (residuals + np.minimum(network**2, most)) / (n_known + 1)

    def _contrast(self, values: Array, known: Array) -> Array:
        """Each margin's value (d,) minus the mean of its neighbours; 0 where either is unknown."""
        known = known & self.located & ~np.isnan(values)
        contrast = _difference(values, self.nearby(values, known))
        return np.where(self.located, np.nan_to_num(contrast), 0)


def places_of(margins: Margins) -> Array:
    """The number (d,) of each margin's place. Margins that differ only in lead time share one."""
    return np.arange(len(margins)) if margins.labels is None else margins.places()


def _difference(a: Array, b: Array) -> Array:
    """``a - b``, or 0 where that is only rounding, which a regression would take for a signal."""
    return np.where(np.abs(a - b) < _ROUNDING * np.abs(b), 0, a - b)


def _totals(labels: Array, values: Array) -> Array:
    """For each margin, the sum of ``values`` (d,) or (k, d) over all margins with its label.

    If all labels are 0, the last axis of the result has the length 1.
    """
    if not labels.any():
        return values.sum(-1, keepdims=True)
    if values.ndim == 1:
        return np.bincount(labels, values)[labels]
    return np.array([np.bincount(labels, row) for row in values])[:, labels]


def _mean_of_others(labels: Array, values: Array, known: Array) -> Array:
    """For each margin, the mean over the other ``known`` margins with its label; or NaN.

    ``values`` must be 0 in the margins that are not known.
    """
    count = _totals(labels, known) - known
    return (_totals(labels, values) - values) / np.where(count > 0, count, np.nan)
