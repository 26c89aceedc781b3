"""The target of the shrinkage for many margins: a random field, drawn as a sum of waves."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtri

from .._utils import Array, Draws, blocks, collect
from ._correlation import root
from ._network import Network
from ._shrinkage import LEAST_INTENSITY, noise_and_signal, shrunk_correlation
from ._sites import Sites
from ._structure import RANGES, fit_shares

#: A case's correlations scatter about the model's by 0.06, and each case has its own waves.
_WAVES = 128
#: So many pairs of each sort, and places, settle the model's few numbers.
_MOST_PAIRS, _MOST_PLACES = 8000, 50
#: Gaps beside gaps are filled from each other's estimates, which reach one step further a sweep.
_SWEEPS = 3
#: The least noise of a station's own in kriging, which keeps the weights of twins moderate.
_LEAST_NUGGET = 0.02


class Waves(NamedTuple):
    """A mixture of exponential decays with distance, times the channels' correlation at a place."""

    network: Network
    #: The shares of a place's own noise and of each of ``RANGES``.
    shares: Array
    #: The root of the channels' correlation.
    mixing: Array

    @classmethod
    def fit(
        cls, scores: Array, present: Array, network: Network, neighbours: Array, kinds: Sites
    ) -> tuple["Waves", float]:
        """The model of standardised ``scores`` (d, t), and how far to shrink towards it.

        ``kinds`` has the variable and lead time of each channel.
        """
        observed = np.flatnonzero(present.any(1))
        near = np.repeat(observed, neighbours.shape[1]), neighbours[observed].ravel()
        peers = observed[network.channel[observed].argsort(kind="stable")]
        i, j = (
            np.r_[a[near[1] >= 0][: _MOST_PAIRS // 4], b]
            for a, b in zip(near, _random_pairs(peers), strict=True)
        )
        alike = network.channel[i] == network.channel[j]
        i, j = i[alike], j[alike]
        sample, weight = _correlations(scores, present, i, j)
        shares = fit_shares(sample[None], weight[None], network.distance(i, j))[0]
        if np.isnan(network.points).all():  # only what all places share can be told from noise
            shares = np.r_[1 - shares[-1], np.zeros(len(RANGES) - 1), shares[-1]]
        channels = _channel_correlation(scores, present, network, kinds)
        waves = cls(network, shares, root(channels))

        i, j = _random_pairs(observed)
        sample, weight = _correlations(scores, present, i, j)
        target = waves.decay(i, j) * channels[network.channel[i], network.channel[j]]
        if not weight.any():
            return waves, 1.0
        noise, signal = noise_and_signal(*(v[None, None] for v in (sample, target, weight)))
        intensity = np.average((noise / (signal + noise)).ravel(), weights=weight)
        return waves, max(float(intensity), LEAST_INTENSITY)

    def decay(self, i: Array, j: Array) -> Array:
        """The correlation between the places of the margins ``i`` and ``j``."""
        distance, decay = self.network.distance(i, j), self.shares[-1]
        for share, length in zip(self.shares[1:-1], RANGES[:-1], strict=True):
            decay = decay + (share * np.exp(-distance / length) if share else 0)
        return np.where(self.network.place[i] == self.network.place[j], 1, decay)

    def fill(self, scores: Array, present: Array, neighbours: Array) -> Array:
        """The ``scores`` (d, t), with each gap kriged from the margin's ``neighbours`` (d, k)."""
        gappy, k = np.flatnonzero(~present.all(1)), neighbours.shape[1]
        near, weights = neighbours[gappy], np.empty((len(gappy), k), np.float32)
        for part in blocks(len(gappy), k * k):
            own, real = near[part], near[part] >= 0
            among = self.decay(own[:, :, None], own[:, None]) * (real[:, :, None] & real[:, None])
            among[:, range(k), range(k)] = 1 + _LEAST_NUGGET
            across = self.decay(gappy[part, None], own) * real
            weights[part] = np.linalg.solve(among, across[..., None])[..., 0]
        rows = np.arange(0, near.size + 1, k)
        kriging = csr_array(
            (weights.ravel(), near.clip(0).ravel(), rows), (len(gappy), len(scores))
        )
        filled, known, gaps = scores.copy(), scores[gappy], ~present[gappy]
        for _ in range(_SWEEPS):
            filled[gappy] = known + gaps * (kriging @ filled)
        return filled

    def loadings(self, draws: Draws, length: Array) -> Array:
        """Rows (d, 2 × waves) of ``length``, whose mean products are the model's correlation.

        These are random Fourier features (Rahimi and Recht 2007), for the one case of ``draws``.
        """
        network = self.network
        points = np.empty((network.place.max() + 1, 3))
        points[network.place] = network.points
        strata = (np.arange(_WAVES) + draws.shared("ranges", 1)[0]) / _WAVES
        kind = np.searchsorted(self.shares.cumsum()[:-1], strata)
        # An exponential decay has a Cauchy distribution of wave vectors.
        normal = shared_normal(draws, "waves", 4, _WAVES)
        vectors = normal[:3] / np.abs(normal[3]) / np.r_[np.inf, RANGES][kind]
        turns = np.nan_to_num(points) @ (vectors / (2 * np.pi))
        # A place's own noise, and what cannot be placed, are waves of a random phase.
        own = (kind == 0) | (np.isnan(points[:, :1]) & (kind < len(RANGES)))
        turns[own] = draws.shared("phases", int(own.sum()))[0]
        phases = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
        loadings = np.hstack([np.cos(phases), np.sin(phases)])[network.place]
        height = np.ones((1, _WAVES))
        if (n_channels := len(self.mixing)) > 1:
            height = self.mixing @ shared_normal(draws, "channels", n_channels, _WAVES)
        height /= np.linalg.norm(height, axis=1, keepdims=True)
        loadings *= np.tile(height.astype(np.float32), 2)[network.channel]
        loadings *= length[:, None]
        return loadings


def shared_normal(draws: Draws, stream: str, rows: int, columns: int) -> Array:
    """A matrix of standard normals, common to all margins, for the one case of ``draws``."""
    return ndtri(draws.shared(stream, rows * columns)).reshape(rows, columns)


def _random_pairs(margins: Array) -> tuple[Array, Array]:
    """Pairs of ``margins`` that lie close in the list, which is in the keys' random order."""
    n = len(margins)
    lags = np.arange(1, min(n, 2 + _MOST_PAIRS // max(n, 1)))[:, None]
    first = np.arange(0, n, 1 + n // _MOST_PAIRS)
    return np.tile(margins[first], len(lags)), margins[(first + lags).ravel() % max(n, 1)]


def _correlations(scores: Array, present: Array, i: Array, j: Array) -> tuple[Array, Array]:
    """The correlation of each pair over the cases that both have, and those cases less one."""
    both = present[i] & present[j]
    a, b = scores[i] * both, scores[j] * both
    ab, aa, bb = (np.einsum("pt,pt->p", *v).astype(float) for v in ((a, b), (a, a), (b, b)))
    return ab / np.sqrt(np.where(aa * bb > 0, aa * bb, np.inf)), np.maximum(both.sum(1) - 1.0, 0)


def _channel_correlation(scores: Array, present: Array, network: Network, kinds: Sites) -> Array:
    """The correlation of the channels at one place, pooled over the best observed places."""
    if (n_channels := network.channel.max() + 1) == 1:
        return np.ones((1, 1))
    rank = (-np.bincount(network.place, present.sum(1))).argsort(kind="stable").argsort()
    some = np.flatnonzero(rank[network.place] < _MOST_PLACES)
    table = np.full((min(len(rank), _MOST_PLACES), scores.shape[1], n_channels), np.nan)
    values = np.where(present[some], scores[some], np.nan)
    table[rank[network.place[some]], :, network.channel[some]] = values
    with collect():  # the margins' own notes tell of what is missing
        return shrunk_correlation(table.reshape(1, -1, n_channels), kinds, None)[0]
