"""The margins of a large network, indexed by place and channel, with their nearest neighbours.

A *channel* is one variable at one lead time, so each margin is one channel at one place. Nothing
here compares all pairs of margins.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from .._utils import Array
from ._sites import Sites

#: The channels have a dense correlation matrix, which limits their number. Beyond it, first the
#: variables and then the lead times are treated as places of their own.
_MOST_CHANNELS = 300
#: A gap is kriged from this many neighbours. More would add little, since the nearest ones screen
#: off those behind them.
_NEIGHBOURS = 12


class SiteIndex(NamedTuple):
    """The place, channel and position of each margin, in the order of the margins' keys.

    The keys are hashes of the labels, so that order is random, but does not depend on the order in
    which the user gave the margins.
    """

    #: The user's positions (d,) of the margins, sorted by key. The other fields are in this order.
    order: Array
    #: The number (d,) of each margin's place, and of its channel, in order of first occurrence.
    place: Array
    channel: Array
    #: Positions (d, 3) in km; NaN where unknown.
    points: Array

    @classmethod
    def of(cls, sites: Sites) -> "SiteIndex":
        d = len(sites.place)
        order = np.arange(d) if sites.keys is None else sites.keys.argsort()
        lead = pd.factorize(sites.lead[order])[0]
        channel = pd.factorize(sites.variable[order] * d + lead)[0]
        place = pd.factorize(sites.place[order])[0]
        # Each variable of a place becomes a place of its own, and the channels are the lead times.
        if channel.max() >= _MOST_CHANNELS:
            place, channel = pd.factorize(sites.variable[order] * d + place)[0], lead
        if channel.max() >= _MOST_CHANNELS:
            place, channel = np.arange(d), np.zeros(d, int)
        return cls(order, place, channel, sites.points[order])

    def channels(self, sites: Sites) -> Sites:
        """The variable and the lead time of each channel, as ``Sites`` that share one place."""
        first = self.order[np.unique(self.channel, return_index=True)[1]]
        variable, nowhere = sites.variable[first], np.full(len(first), np.nan)
        # If a channel spans several variables, the variables do not tell the channels apart.
        if (variable[self.channel] != sites.variable[self.order]).any():
            variable = 0 * variable
        return Sites(0 * first, variable, sites.lead[first], nowhere, nowhere)

    def distance(self, i: Array, j: Array) -> Array:
        """The straight distance in km between the margins ``i`` and ``j``; infinite if unknown."""
        squares = sum((axis[i] - axis[j]) ** 2 for axis in self.points.T)
        return np.sqrt(np.where(np.isnan(squares), np.inf, squares))

    def neighbours(self, observed: Array) -> Array:
        """The nearest ``observed`` (d,) margins of each margin's channel, as positions (d, k).

        A margin is not its own neighbour, and -1 pads a row that has fewer than k. A margin without
        a position takes those that follow it in the random order of the keys.
        """
        found = np.full((len(observed), _NEIGHBOURS + 1), -1)
        located = ~np.isnan(self.points[:, 0])
        for peers in pd.Series(self.channel).groupby(self.channel).indices.values():
            if (donors := peers[observed[peers]]).size:
                ahead = np.arange(min(len(donors), _NEIGHBOURS + 1))
                following = np.searchsorted(donors, peers)[:, None] + ahead
                found[peers, : len(ahead)] = donors[following % len(donors)]
            if (donors := donors[located[donors]]).size:
                peers = peers[located[peers]]
                nearest = KDTree(self.points[donors]).query(self.points[peers], _NEIGHBOURS + 1)[1]
                found[peers] = np.r_[donors, -1][nearest]
        itself = found == np.arange(len(found))[:, None]
        # One more than k was sought. The margin itself, or else the farthest, is dropped.
        itself_last = itself.argsort(kind="stable")
        return np.take_along_axis(np.where(itself, -1, found), itself_last, 1)[:, :-1]
