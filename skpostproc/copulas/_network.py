"""Which margins are alike and near each other, found without comparing all pairs."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from .._utils import Array
from ._sites import Sites

#: The channels have a correlation matrix of their own, so more count as unrelated places.
_MOST_CHANNELS = 300
#: Further neighbours add little to a kriged value, since the nearest screen them.
_NEIGHBOURS = 12


class Network(NamedTuple):
    """Sites in the ``order`` of their keys, which is random and does not depend on the user's.

    A channel is a variable at a lead time. Places and channels are numbered as they first occur.
    """

    order: Array
    place: Array
    channel: Array
    #: Positions (d, 3) in km; NaN where unknown.
    points: Array

    @classmethod
    def of(cls, sites: Sites) -> "Network":
        d = len(sites.place)
        order = np.arange(d) if sites.keys is None else sites.keys.argsort()
        lead = pd.factorize(sites.lead[order])[0]
        channel = pd.factorize(sites.variable[order] * d + lead)[0]
        place = pd.factorize(sites.place[order])[0]
        if channel.max() >= _MOST_CHANNELS:  # Each variable of a place is then a place of its own.
            place, channel = pd.factorize(sites.variable[order] * d + place)[0], lead
        if channel.max() >= _MOST_CHANNELS:
            place, channel = np.arange(d), np.zeros(d, int)
        return cls(order, place, channel, sites.points[order])

    def channels(self, sites: Sites) -> Sites:
        """The channels, as the margins of one place."""
        first = self.order[np.unique(self.channel, return_index=True)[1]]
        variable, nowhere = sites.variable[first], np.full(len(first), np.nan)
        if (variable[self.channel] != sites.variable[self.order]).any():
            variable = 0 * variable
        return Sites(0 * first, variable, sites.lead[first], nowhere, nowhere)

    def distance(self, i: Array, j: Array) -> Array:
        """The chords in km between the margins ``i`` and ``j``; infinite if unknown."""
        squares = sum((axis[i] - axis[j]) ** 2 for axis in self.points.T)
        return np.sqrt(np.where(np.isnan(squares), np.inf, squares))

    def neighbours(self, observed: Array) -> Array:
        """Each margin's nearest ``observed`` ones of its channel, (d, k); -1 where there are fewer.

        A margin without a position takes any.
        """
        found = np.full((len(observed), _NEIGHBOURS + 1), -1)
        located = ~np.isnan(self.points[:, 0])
        for own in pd.Series(self.channel).groupby(self.channel).indices.values():
            if (donors := own[observed[own]]).size:
                ahead = np.arange(min(len(donors), _NEIGHBOURS + 1))
                turn = np.searchsorted(donors, own)[:, None] + ahead
                found[own, : len(ahead)] = donors[turn % len(donors)]
            if (donors := donors[located[donors]]).size:
                own = own[located[own]]
                nearest = KDTree(self.points[donors]).query(self.points[own], _NEIGHBOURS + 1)[1]
                found[own] = np.r_[donors, -1][nearest]
        itself = found == np.arange(len(found))[:, None]
        return np.take_along_axis(np.where(itself, -1, found), itself.argsort(kind="stable"), 1)[
            :, :-1
        ]
