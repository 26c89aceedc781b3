"""Which margins are near each other, and what the others say of a margin's bias."""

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

POSITION = ("latitude", "longitude", "altitude")
#: The neighbours that count, by the inverse square of their distance.
_NEIGHBOURS = 16
#: In km: no neighbour counts as nearer, since even two masts in one field differ.
_NUGGET = 10.0
#: A metre of height separates stations as much as this many km do.
_KM_PER_METRE = 0.1
#: The whole network counts like one neighbour at this distance in km.
_FAR = 1000.0
#: In the regression of a bias, the prior coefficient of the neighbours' bias, and the number of
#: stations that the prior is worth.
_NEIGHBOURS_PRIOR, _PRIOR_WEIGHT = 0.5, 5.0
#: A common bias of so many times the stations' differences is an offset, as between K and °C.
_OFFSET = 5
#: A difference below this share of the values is rounding.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Network:
    """Some margins of one variable. Arrays are (d,).

    ``places`` number their places from 0, and ``leads`` their lead times, among the distinct
    ``lead_times``. Those are in seconds, like the ``delay`` until an observation is known.
    ``stations`` may give their positions. The places of a field are ``isolated``: none informs
    another, so that chunks cannot matter.
    """

    leads: Array
    lead_times: Array
    places: Array
    delay: Array
    stations: dict[str, Array]
    isolated: bool = False
    #: Only margins that have had an observation are neighbours, so others cannot crowd them out.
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
        """With these margins (d,) as the only neighbours."""
        same = self.observed is not None and np.array_equal(observed, self.observed)
        return self if same or not self.stations else replace(self, observed=observed)

    def position(self, name: str) -> Array:
        return self.stations.get(name, np.full(len(self.leads), np.nan))

    @cached_property
    def located(self) -> Array:
        return (np.abs(self.position("latitude")) <= 90) & ~np.isnan(self.position("longitude"))

    @cached_property
    def _closeness(self) -> csr_array | None:
        """The weight (d, d) of each margin's neighbours at its lead time, if any are located."""
        if not self.located.any():
            return None
        latitude, longitude, altitude = map(self.position, POSITION)
        rows, columns, weights = [], [], []
        for lead in np.unique(self.leads[self.located]):
            at = np.flatnonzero(self.located & (self.leads == lead))
            known = at if self.observed is None else at[self.observed[at]]
            # On a regular grid neighbours are tied, and their order must not decide among them.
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
            weights.append(_FAR**2 / (distance**2 + height**2 + _NUGGET**2)[others])
        if not rows:
            return None
        entries = np.concatenate(weights), (np.concatenate(rows), np.concatenate(columns))
        return csr_array(entries, (len(self.leads),) * 2)

    @cached_property
    def n_places(self) -> int:
        return int(self.places.max()) + 1

    @cached_property
    def has_neighbours(self) -> bool:
        return not self.isolated and self.leads.max() + 1 < len(self.leads)

    def nearby(self, values: Array, known: Array) -> Array:
        """Each margin's mean of ``values`` (..., d) over the ``known`` others at its lead time.

        It is NaN where there are none.
        """
        if not self.has_neighbours:
            return np.full(values.shape, np.nan)
        values = np.where(known, values, 0)
        everywhere = _mean_of_others(self.leads, values, known)
        if (closeness := self._closeness) is None:
            return everywhere
        return ((closeness @ values.T).T + everywhere) / (closeness @ known + 1)

    def other_leads(self, values: Array, known: Array) -> Array:
        """The same over the other lead times at its place."""
        if self.n_places == len(self.places):
            return np.full(values.shape, np.nan)
        return _mean_of_others(self.places, np.where(known, values, 0), known)

    def place_totals(self, values: Array) -> Array:
        """Each margin's sum of ``values`` (..., d) over all lead times at its place."""
        totals = _totals(self.places, values.reshape(-1, len(self.places)))
        return np.broadcast_to(totals.reshape(*values.shape[:-1], -1), values.shape)

    def place_maxima(self, values: Array) -> Array:
        """The same for the largest of ``values`` (d,)."""
        maxima = np.full(self.n_places, -np.inf)
        np.maximum.at(maxima, self.places, values)
        return maxima[self.places]

    @cached_property
    def _grid(self) -> Array:
        """The margin (n_places, n_leads) at each place and lead time; or -1."""
        grid = np.full((self.n_places, len(self.lead_times)), -1)
        grid[self.places, self.leads] = np.arange(len(self.leads))
        return grid

    def later_leads(self, age: Array) -> Array:
        """The margin with the same valid time in a run that is older by ``age`` (..., d); or -1."""
        wanted = self.lead_times[self.leads] + age
        lead = np.searchsorted(self.lead_times, wanted).clip(max=len(self.lead_times) - 1)
        exists = (self.lead_times[lead] == wanted) & (age > 0)
        return np.where(exists, self._grid[self.places, lead], -1)

    @cached_property
    def _in_time(self) -> Array:
        return np.lexsort((self.leads, self.places))

    def adjacent_leads(self, values: Array) -> Array:
        """The ``values`` (2, d) at each margin's lead times before and after, or NaN.

        Margins whose value is NaN are passed over, as runs may differ in their lead times.
        """
        order = self._in_time[~np.isnan(values[self._in_time])]
        same = self.places[order[:-1]] == self.places[order[1:]]
        first, second = order[:-1][same], order[1:][same]
        result = np.full((2, len(values)), np.nan)
        result[0, second], result[1, first] = values[first], values[second]
        return result

    def expected_bias(self, bias: Array, known: Array, raw: Array) -> tuple[Array, Array]:
        """The mean and variance of each margin's bias, as the others predict it; or NaN.

        A known bias less the network's is regressed on that of the neighbours, and on how a
        station's height and ``raw`` forecast differ from its neighbours': a model's terrain is
        smoother than the real one. No station is among its own neighbours, so the residuals show
        how well one without observations is served.
        """
        network = _mean_of_others(self.leads, np.where(known, bias, 0), known)
        expected, rows = network, known & ~np.isnan(network)
        if self._closeness is not None:
            neighbours = _difference(self.nearby(bias, known), network)
            height = self._contrast(self.position("altitude"), known)
            design = np.array([neighbours, height, self._contrast(raw, known)])
            guess = network + _NEIGHBOURS_PRIOR * neighbours
            x, z = np.where(rows, design, 0), np.where(rows, bias - guess, 0)
            squares = np.vecdot(x, x)
            penalty = np.where(squares > 0, _PRIOR_WEIGHT * squares / max(rows.sum(), 1), 1)
            step = np.linalg.solve(x @ x.T + np.diag(penalty), x @ z)
            # A slope from a few like stations would be absurd for an unlike one.
            reach = np.abs(x).max(-1, keepdims=True)
            expected = guess + step @ design.clip(-reach, reach)

        # The bias's own size counts as one more residual, for a network of one or two stations.
        residuals = _totals(self.leads, np.where(rows, bias - expected, 0) ** 2)
        n_known = _totals(self.leads, rows)
        most = np.where(n_known > 2, _OFFSET**2 * residuals / np.maximum(n_known, 1), np.inf)
        return expected, (residuals + np.minimum(network**2, most)) / (n_known + 1)

    def _contrast(self, values: Array, known: Array) -> Array:
        """A value less that of the neighbours; 0 where either is unknown."""
        known = known & self.located & ~np.isnan(values)
        contrast = _difference(values, self.nearby(values, known))
        return np.where(self.located, np.nan_to_num(contrast), 0)


def places_of(margins: Margins) -> Array:
    """Numbers from 0 that are equal for margins that differ only in their lead time."""
    return np.arange(len(margins)) if margins.labels is None else margins.places()


def _difference(a: Array, b: Array) -> Array:
    """The difference, or 0 where it is rounding: a regression would scale it up to a predictor."""
    return np.where(np.abs(a - b) < _ROUNDING * np.abs(b), 0, a - b)


def _totals(labels: Array, values: Array) -> Array:
    """The sum of ``values`` (..., d) over the margins with the same label as each."""
    if not labels.any():
        return values.sum(-1, keepdims=True)
    if values.ndim == 1:
        return np.bincount(labels, values)[labels]
    return np.array([np.bincount(labels, row) for row in values])[:, labels]


def _mean_of_others(labels: Array, values: Array, known: Array) -> Array:
    count = _totals(labels, known) - known
    return (_totals(labels, values) - values) / np.where(count > 0, count, np.nan)
