"""What a copula may know of its margins.

The *site* of a margin is where it lies among the others: its place, its variable and its lead time.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from .._layout import Ensemble
from .._utils import Array, Stored

#: The Earth's mean radius, in km.
_RADIUS = 6371.0


@dataclass(frozen=True, eq=False)
class Sites(Stored, tag="sites"):
    """The place, variable and lead time of each margin, for :meth:`Copula.for_sites`.

    Attributes
    ----------
    place, variable : ndarray of int, of shape (n_margins,)
        Numbers from 0, which are equal for the same station and for the same variable.
    lead : ndarray of shape (n_margins,)
        The lead time, in any unit.
    latitude, longitude : ndarray of shape (n_margins,)
        In degrees. NaN, or a latitude beyond ±90, stands for an unknown position.
    keys : ndarray of int, of shape (n_margins,), optional
        Hashes of the labels, for choices that must not depend on the margins' order.
    """

    place: Array
    variable: Array
    lead: Array
    latitude: Array
    longitude: Array
    keys: Array | None = None

    @classmethod
    def unknown(cls, n_margins: int) -> "Sites":
        """Sites of which nothing is known: one variable and lead time, at different places."""
        same, nowhere = np.zeros(n_margins, int), np.full(n_margins, np.nan)
        return cls(np.arange(n_margins), same, same, nowhere, nowhere)

    @classmethod
    def of(cls, ensemble: Ensemble) -> "Sites":
        """Read the sites from an ensemble's labels and from the positions of its stations."""
        margins = ensemble.layout.margins
        blank = cls.unknown(len(margins))
        place, variable = blank.place, blank.variable
        if margins.labels is not None:
            codes = [np.zeros(len(margins), int)]
            for name, code in zip(margins.labels.names, margins.labels.codes, strict=True):
                if name == "variable":
                    variable = np.unique(code, return_inverse=True)[1]
                elif name != "lead_time":
                    codes.append(code)
            place = np.unique(codes, axis=1, return_inverse=True)[1].ravel()
        latitude = ensemble.stations.get("latitude", blank.latitude)
        longitude = ensemble.stations.get("longitude", blank.longitude)
        return cls(place, variable, margins.lead, latitude, longitude, margins.keys)

    @cached_property
    def points(self) -> Array:
        """Positions in space, in km, of shape (n_margins, 3); NaN where unknown."""
        known = (np.abs(self.latitude) <= 90) & np.isfinite(self.longitude)
        north, east = np.radians(np.where(known, [self.latitude, self.longitude], np.nan))
        ring = np.cos(north)
        return _RADIUS * np.column_stack([ring * np.cos(east), ring * np.sin(east), np.sin(north)])

    @cached_property
    def distance(self) -> Array:
        """Straight distances through the Earth, in km, of shape (n_margins, n_margins).

        Unlike distances along the surface, they keep every correlation function that is valid in
        three dimensions positive definite.
        """
        return cdist(self.points, self.points)

    @cached_property
    def kinds(self) -> tuple[Array, tuple[int, ...]]:
        """The kind (n_margins, n_margins) of each pair, and the shape of the table of kinds.

        A kind is a flat index into that table. Its four axes are the lower and the higher number of
        the two variables, the rank of the difference in lead time (0 for the same lead time), and
        whether the two places are the same (1) or not (0).
        """
        leads, at = np.unique(self.lead, return_inverse=True)
        lags, lag = np.unique(np.abs(leads[:, None] - leads), return_inverse=True)
        lag = lag.reshape(len(leads), -1)[at[:, None], at]
        first, second = (f.outer(self.variable, self.variable) for f in (np.minimum, np.maximum))
        shape = (int(second.max()) + 1,) * 2 + (len(lags), 2)
        same = self.place[:, None] == self.place
        return np.ravel_multi_index((first, second, lag, same), shape), shape
