"""The shrunk Gaussian copula without its matrix.

The sample correlation of t cases is that of a random combination of their normal scores, with
weights that all margins share. The target of the shrinkage is that of a sum of random waves. So a
draw is a product of loadings (d, t + waves) with standard normal noise.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr

from .._utils import Array, Draws, check_memory, note
from ..distributions import inside_unit
from ._copula import Copula
from ._correlation import normal_scores, unit_columns
from ._network import Network
from ._normal_points import normal_points
from ._sites import Sites
from ._waves import Waves, shared_normal

#: So many margins, taken at random, tell which combinations of the loadings matter most.
_MOST_MEASURED = 1000
#: Members are arranged along so many leading axes. The others are many and small, so they add
#: about the same to every distance.
_AXES = 32


class Fit(NamedTuple):
    """The fit to one window, with the margins in the ``order`` of their keys."""

    order: Array
    #: The loadings (d, t) on the past cases. The waves make up each margin's variance to 1.
    past: Array
    waves: Waves

    def loadings(self, draws: Draws) -> Array:
        """The loadings (d, k) for the one case of ``draws``."""
        rest = np.sqrt(np.maximum(1 - np.einsum("dt,dt->d", self.past, self.past), 0))
        return np.hstack([self.past, self.waves.loadings(draws, rest)])


@dataclass(frozen=True, eq=False)
class LowRankCopula(Copula, tag="low-rank copula"):
    """What :class:`ScalableCopula` is for many margins. A single fit serves all cases."""

    shrinkage: float | None = None
    sites: Sites | None = field(default=None, repr=False)
    fits: tuple[Fit, ...] | None = field(default=None, repr=False)
    name = "scalable"

    def estimate(self, u: Array) -> Self:
        _, t, d = u.shape
        check_memory(4 * t * d, f"A copula of {t} cases and {d:,} margins", "Train on fewer cases.")
        network = Network.of(sites := self.sites or Sites.unknown(d))
        fits = tuple(_fit(sample, network, network.channels(sites), self.shrinkage) for sample in u)
        return replace(self, sites=None, fits=fits)

    def take(self, index: int | Array) -> Self:
        return replace(self, fits=tuple(self._required("fits")[at] for at in np.ravel(index)))

    def draw(self, draws: Draws, size: int) -> Array:
        return inside_unit(ndtr(self.template(draws, size)))

    def template(self, draws: Draws, size: int) -> Array:
        return self._combine(draws, size, optimize=False)

    def optimized_template(self, draws: Draws, size: int) -> Array:
        return self._combine(draws, size, optimize=True)

    def _combine(self, draws: Draws, size: int, optimize: bool) -> Array:
        fits, n, d = self._required("fits"), len(draws.times), len(draws.keys)
        if len(fits[0].order) != d:
            raise ValueError(f"The copula was fitted to {len(fits[0].order)} margins, not {d}.")
        template = np.empty((n, d, size))
        for at in range(n):
            fit, own = fits[at % len(fits)], draws[at : at + 1]
            loadings = fit.loadings(own)
            noise = shared_normal(own, "copula", loadings.shape[1], size).astype(np.float32)
            if optimize:
                noise = _optimize(noise, *_leading_axes(loadings[:_MOST_MEASURED], own))
            template[at, fit.order] = loadings @ noise
        return template


def _fit(u: Array, network: Network, channels: Sites, shrinkage: float | None) -> Fit:
    # Without its empty rows, a window is the same in a batch as on its own.
    scores = normal_scores(u[np.ix_(~np.isnan(u).all(1), network.order)])
    columns = unit_columns(scores[None])[0]
    present = ~np.isnan(scores) & columns.any(0)
    count, observed = present.sum(0), (~np.isnan(scores)).sum(0) > 1
    note("uninformative-margins", (observed & (count == 0)).any() or not present.any())
    note("dependence-borrowed", present.any() and not observed.all())
    # Each margin has a variance of 1 over its own cases.
    scores = (columns * np.sqrt(count)).T.astype(np.float32, "C")
    present = np.ascontiguousarray(present.T)
    neighbours = network.neighbours(count > 0)
    waves, estimated = Waves.fit(scores, present, network, neighbours, channels)
    filled = waves.fill(scores, present, neighbours)
    # Kriged values vary less than observed ones, which leaves more to the waves.
    squares = np.einsum("dt,dt->d", filled, filled)
    filled /= np.sqrt(np.maximum(squares, max(len(columns), 1)))[:, None]
    kept = 1 - (estimated if shrinkage is None else shrinkage)
    return Fit(network.order, np.float32(np.sqrt(kept)) * filled, waves)


def _leading_axes(loadings: Array, draws: Draws) -> tuple[Array, Array]:
    """The leading variances and principal axes (k, axes) of ``loadings`` (d, k).

    They come from a randomized range finder (Halko, Martinsson and Tropp 2011).
    """
    basis = shared_normal(draws, "axes", loadings.shape[1], _AXES).astype(np.float32)
    for _ in range(2):
        basis = np.linalg.qr(loadings.T @ (loadings @ basis))[0]
    projected = loadings @ basis
    variances, rotation = np.linalg.eigh(projected.T @ projected)
    return np.maximum(variances, 0), basis @ rotation


def _optimize(noise: Array, variances: Array, axes: Array) -> Array:
    """The ``noise`` (k, N), centred, and with support points along the ``axes``."""
    size = noise.shape[1]
    noise = (noise - noise.mean(1, keepdims=True)) * (size / (size - 1)) ** 0.5
    leading = axes.T @ noise
    return noise + axes @ (normal_points(leading[None], variances[None])[0] - leading)
