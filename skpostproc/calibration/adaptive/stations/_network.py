"""Which margins are near each other, and what the others say of a margin's bias."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from ...._utils import Array, note
from ..._earth import EARTH_RADIUS, unit_vectors
from .._small import Caching, every, or_zero

#: The neighbours that count, by the inverse square of their distance.
_NEIGHBOURS = 16
#: In km: no neighbour counts as nearer, since even two masts in one field differ.
_NUGGET = 10.0
#: A metre of height separates stations as much as this many km do.
_KM_PER_METRE = 0.1
#: The whole network counts like one neighbour at this distance in km.
_FAR = 1000.0
#: The regression of a bias: its prior coefficients, and the number of stations that they are worth.
_PRIOR = {"network": 1.0, "neighbours": 0.5, "height": 0.0, "raw contrast": 0.0}
_PRIOR_WEIGHT = 5.0
#: A common bias of so many times the stations' differences is an offset, as between K and °C.
_OFFSET = 5
#: A difference below this share of the values is rounding.
_ROUNDING = 1e-9


class Network(Caching):
    """The margins of one variable.

    ``leads`` and ``places`` (d,) are equal for the margins of one lead time, and for those of one
    place. ``stations`` may give their ``latitude``, ``longitude`` and ``altitude``.
    """

    def __init__(self, leads: Array, places: Array, stations: Mapping[str, Array]) -> None:
        d = len(leads)
        self.leads, self.places = leads, places
        self.stations = {
            name: stations.get(name, np.full(d, np.nan))
            for name in ("latitude", "longitude", "altitude")
        }
        latitude, longitude = self.stations["latitude"], self.stations["longitude"]
        note("impossible-positions", len(set(places[np.abs(latitude) > 90])))
        self.located = (np.abs(latitude) <= 90) & ~np.isnan(longitude)
        size = _NEIGHBOURS if self.located.any() else 0
        self.neighbours = np.zeros((d, size), dtype=int)
        self.closeness = np.zeros((d, size))
        for lead in np.unique(leads[self.located]):
            self._find_neighbours(np.flatnonzero(self.located & (leads == lead)))

    @cached_property
    def _by_lead(self) -> "_Sets":
        return _Sets(self.leads)

    @cached_property
    def _by_place(self) -> "_Sets":
        return _Sets(self.places)

    @cached_property
    def _weights(self) -> csr_array:
        """The closeness as a matrix (d, d)."""
        d, size = self.closeness.shape
        starts = size * np.arange(d + 1)
        return csr_array((self.closeness.ravel(), self.neighbours.ravel(), starts), (d, d))

    def _find_neighbours(self, at: Array) -> None:
        latitude = self.stations["latitude"][at]
        longitude = self.stations["longitude"][at]
        points = EARTH_RADIUS * unit_vectors(latitude, longitude)
        k = min(_NEIGHBOURS + 1, len(at))
        distance, found = KDTree(points).query(points, [*range(1, k + 1)])
        own = found == np.arange(len(at))[:, None]
        others = own.argsort(axis=1, kind="stable")[:, : k - 1]
        distance, found = (np.take_along_axis(a, others, 1) for a in (distance, found))
        altitude = self.stations["altitude"][at]
        height = _KM_PER_METRE * or_zero(altitude[found] - altitude[:, None])
        self.neighbours[at, : k - 1] = at[found]
        self.closeness[at, : k - 1] = _FAR**2 / (distance**2 + height**2 + _NUGGET**2)

    def take(self, margins: Array) -> "Network":
        """The network of some sorted margins."""
        if len(margins) == len(self.leads):
            return self
        stations = {name: values[margins] for name, values in self.stations.items()}
        return Network(self.leads[margins], self.places[margins], stations)

    def nearby(self, values: Array, known: Array) -> Array:
        """Each margin's mean of ``values`` (..., d) over the others at its lead time, or NaN.

        Only those count that are ``known`` (..., d), and the values of the rest must be 0.
        """
        everywhere = self._by_lead.mean_of_others(values, known)
        if not self.closeness.size:
            return everywhere
        return (self._over_neighbours(values) + everywhere) / (self._over_neighbours(known) + 1)

    def _over_neighbours(self, values: Array) -> Array:
        total = self._weights @ values.reshape(-1, values.shape[-1]).T
        return np.ascontiguousarray(total.T).reshape(values.shape)

    def mean_at_lead(self, values: Array, known: Array, least: int = 1) -> Array:
        """The mean (d,) over all ``known`` margins at each one's lead time; 0 for too few."""
        count = self._by_lead.totals(known)
        total = self._by_lead.totals(np.where(known, values, 0))
        return total / np.where(count >= least, count, np.inf)

    def other_leads(self, values: Array, known: Array) -> Array:
        """The same over the other lead times at its place."""
        return self._by_place.mean_of_others(values, known)

    def expected_bias(self, bias: Array, known: Array, raw: Array) -> tuple[Array, Array]:
        """The mean and variance (n, d) of each margin's bias, as the others predict it; or NaN.

        The known biases are regressed on those of the network and of the neighbours, and on how a
        station's height and ``raw`` forecast differ from its neighbours': a model's terrain is
        smoother than the real one. No station is among its own neighbours, so the residuals show
        how well one without observations is served.
        """
        own = np.where(known, bias, 0)
        network = self._by_lead.mean_of_others(own, known)
        columns = {"network": network}
        if self.closeness.size:
            columns["neighbours"] = _difference(self.nearby(own, known), network)
            columns["height"] = self._contrast(self.stations["altitude"], known)
            columns["raw contrast"] = self._contrast(raw, known)
        design = np.stack([*columns.values()], axis=1)  # (n, k, d)
        guess = sum(_PRIOR[name] * values for name, values in columns.items())
        rows = known & ~np.isnan(network)
        x, z = np.where(rows[:, None], design, 0), np.where(rows, bias - guess, 0)
        squares = (x * x).sum(-1, keepdims=True)
        n_rows = np.maximum(rows.sum(-1), 1)[:, None, None]
        penalty = np.where(squares > 0, _PRIOR_WEIGHT * squares / n_rows, 1)
        step = np.linalg.solve(x @ x.mT + penalty * np.eye(len(columns)), x @ z[..., None])
        # A slope from a few like stations would be absurd for an unlike one, so none is extended.
        reach = np.abs(x).max(-1, keepdims=True)
        expected = guess + (step * design.clip(-reach, reach)).sum(1)

        # The bias's own size counts as one more residual, for a network of one or two stations.
        residuals = self._by_lead.totals(np.where(rows, bias - expected, 0) ** 2)
        n_known = self._by_lead.totals(rows)
        most = np.where(n_known > 2, _OFFSET**2 * residuals / np.maximum(n_known, 1), np.inf)
        return expected, (residuals + np.minimum(network**2, most)) / (n_known + 1)

    def _contrast(self, values: Array, known: Array) -> Array:
        """A value less that of the neighbours; 0 where either is unknown."""
        known = known & self.located & ~np.isnan(values)
        contrast = _difference(values, self.nearby(np.where(known, values, 0), known))
        return np.where(self.located, or_zero(contrast), 0)


def _difference(a: Array, b: Array) -> Array:
    """The difference, or 0 where it is rounding: a regression would scale it up to a predictor."""
    return np.where(np.abs(a - b) < _ROUNDING * np.abs(b), 0, a - b)


class _Sets:
    """Margins in sets, which are those with equal ``labels`` (d,)."""

    def __init__(self, labels: Array) -> None:
        distinct, self.labels = np.unique(labels, return_inverse=True)
        self.n_sets = len(distinct)

    def totals(self, values: Array) -> Array:
        """The sum of ``values`` (..., d) over each margin's set."""
        if self.n_sets == 1:
            return np.add.reduce(values, axis=-1, keepdims=True)
        labels = self.labels
        if values.ndim > 1:  # each row gets sets of its own
            first = self.n_sets * np.arange(values.size // len(labels))
            labels = (first[:, None] + labels).ravel()
        return np.bincount(labels, values.ravel())[labels].reshape(values.shape)

    def mean_of_others(self, values: Array, known: Array) -> Array:
        if self.n_sets == len(self.labels):
            return np.full(values.shape, np.nan)
        if self.n_sets == 1 and every(known):
            return (self.totals(values) - values) / (len(self.labels) - 1)
        count = self.totals(known) - known
        return (self.totals(values) - values) / np.where(count > 0, count, np.nan)
