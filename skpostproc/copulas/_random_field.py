"""The target of the shrinkage for many margins: a random field that needs no d × d matrix.

Its correlation is that of ``_structure``: a decay with distance, times the correlation between the
channels (the variables and lead times) at one place. It is sampled by the spectral method, as a sum
of *waves*: sines and cosines of the position, with random wave vectors. Those are also known as
random Fourier features (Rahimi and Recht 2007).
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtri

from .._utils import Array, Draws, blocks, collect
from ._correlation import root
from ._shrinkage import LEAST_INTENSITY, noise_and_signal, shrunk_correlation
from ._site_index import SiteIndex
from ._sites import Sites
from ._structure import RANGES, fit_shares

#: With this many waves, the correlations of one case scatter by 0.06 about those of the model. Each
#: case draws its own waves, so that error averages out over the cases.
_N_WAVES = 128
#: The model has few parameters, so a sample suffices to fit it: about _MOST_PAIRS pairs of margins
#: for the decay and for the intensity, and _MOST_PLACES places for the channels' correlation.
_MOST_PAIRS, _MOST_PLACES = 8000, 50
#: A gap's neighbours may have gaps too. So the kriging is repeated on its own estimates, and each
#: repetition carries the observations one neighbour further.
_N_SWEEPS = 3
#: This is added to the diagonal of the kriging equations. It keeps the weights moderate when two
#: neighbours are at almost the same place.
_LEAST_NUGGET = 0.02


class RandomField(NamedTuple):
    """The fitted random field. Its margins are in the order of ``network``."""

    network: SiteIndex
    #: The shares of the variance: first that of the nugget, and then one for each of ``RANGES``.
    shares: Array
    #: The symmetric square root of the correlation matrix between the channels.
    mixing: Array

    @classmethod
    def fit(
        cls,
        scores: Array,
        present: Array,
        network: SiteIndex,
        neighbours: Array,
        channel_sites: Sites,
    ) -> tuple["RandomField", float]:
        """Fit the field to standardised ``scores`` (d, t), and estimate the shrinkage intensity.

        ``present`` (d, t) marks the observed scores, ``neighbours`` (d, k) are those of
        ``network``, and ``channel_sites`` has the variable and the lead time of each channel.
        """
        observed = np.flatnonzero(present.any(1))
        # The decay is fitted to pairs of one channel: neighbours for the short ranges, and random
        # pairs for the long ones.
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
        # Without positions, only the share that is common to all places can be told from the
        # nugget.
        if np.isnan(network.points).all():
            shares = np.r_[1 - shares[-1], np.zeros(len(RANGES) - 1), shares[-1]]
        channels = _channel_correlation(scores, present, network, channel_sites)
        waves = cls(network, shares, root(channels))

        # The intensity is estimated as in ``_shrinkage``, from random pairs of any channels.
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
        for _ in range(_N_SWEEPS):
            filled[gappy] = known + gaps * (kriging @ filled)
        return filled

    def loadings(self, draws: Draws, length: Array) -> Array:
        """Random loadings (d, 2 × _N_WAVES) on the waves, for the one case of ``draws``.

        Row i has the Euclidean length ``length[i]``. The expected inner product of two rows of
        length 1 is about the model's correlation between those margins.
        """
        network = self.network
        points = np.empty((network.place.max() + 1, 3))
        points[network.place] = network.points
        # Each wave belongs to the nugget (0) or to one range, by stratified sampling of the shares.
        strata = (np.arange(_N_WAVES) + draws.shared("ranges", 1)[0]) / _N_WAVES
        component = np.searchsorted(self.shares.cumsum()[:-1], strata)
        # The spectral density of an exponential decay is a multivariate Cauchy distribution, which
        # is a normal vector divided by the size of a further normal variable.
        normal = shared_normal(draws, "waves", 4, _N_WAVES)
        vectors = normal[:3] / np.abs(normal[3]) / np.r_[np.inf, RANGES][component]
        cycles = np.nan_to_num(points) @ (vectors / (2 * np.pi))
        # A wave with an independent phase at each place is uncorrelated between places. That serves
        # for the nugget, and for the finite ranges at a place whose position is unknown.
        has_random_phase = (component == 0) | (np.isnan(points[:, :1]) & (component < len(RANGES)))
        cycles[has_random_phase] = draws.shared("phases", int(has_random_phase.sum()))[0]
        phases = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
        loadings = np.hstack([np.cos(phases), np.sin(phases)])[network.place]
        # Each wave has a random amplitude in each channel, with the channels' correlation.
        amplitudes = np.ones((1, _N_WAVES))
        if (n_channels := len(self.mixing)) > 1:
            amplitudes = self.mixing @ shared_normal(draws, "channels", n_channels, _N_WAVES)
        amplitudes /= np.linalg.norm(amplitudes, axis=1, keepdims=True)
        loadings *= np.tile(amplitudes.astype(np.float32), 2)[network.channel]
        loadings *= length[:, None]
        return loadings


def shared_normal(draws: Draws, stream: str, rows: int, columns: int) -> Array:
    """A matrix of standard normals, common to all margins, for the one case of ``draws``."""
    return ndtri(draws.shared(stream, rows * columns)).reshape(rows, columns)


def _random_pairs(margins: Array) -> tuple[Array, Array]:
    """Up to about ``_MOST_PAIRS`` pairs of ``margins`` that are near each other in the list.

    The margins are in the random order of their keys, so such pairs are random too.
    """
    n = len(margins)
    lags = np.arange(1, min(n, 2 + _MOST_PAIRS // max(n, 1)))[:, None]
    first = np.arange(0, n, 1 + n // _MOST_PAIRS)
    return np.tile(margins[first], len(lags)), margins[(first + lags).ravel() % max(n, 1)]


def _correlations(scores: Array, present: Array, i: Array, j: Array) -> tuple[Array, Array]:
    """The correlation (p,) of each pair (i, j) over its common cases, and their number less 1."""
    both = present[i] & present[j]
    a, b = scores[i] * both, scores[j] * both
    ab, aa, bb = (np.einsum("pt,pt->p", *v).astype(float) for v in ((a, b), (a, a), (b, b)))
    return ab / np.sqrt(np.where(aa * bb > 0, aa * bb, np.inf)), np.maximum(both.sum(1) - 1.0, 0)


def _channel_correlation(
    scores: Array, present: Array, network: SiteIndex, channel_sites: Sites
) -> Array:
    """The correlation of the channels at one place, pooled over the best observed places."""
    if (n_channels := network.channel.max() + 1) == 1:
        return np.ones((1, 1))
    rank = (-np.bincount(network.place, present.sum(1))).argsort(kind="stable").argsort()
    some = np.flatnonzero(rank[network.place] < _MOST_PLACES)
    table = np.full((min(len(rank), _MOST_PLACES), scores.shape[1], n_channels), np.nan)
    values = np.where(present[some], scores[some], np.nan)
    table[rank[network.place[some]], :, network.channel[some]] = values
    # The warnings are dropped here, since the caller warns of the margins that lack data.
    with collect():
        return shrunk_correlation(table.reshape(1, -1, n_channels), channel_sites, None)[0]
