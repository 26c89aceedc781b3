"""The shrunk Gaussian copula without its matrix.

The sample correlation of t cases is that of a random combination of their normal scores, with
weights that all margins share. The target of the shrinkage is that of a sum of random waves. So a
draw is a product of loadings (d, t + waves) with standard normal noise.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr, ndtri

from .._utils import Array, Draws, note
from ..distributions import inside_unit
from ._copula import Copula
from ._correlation import normal_scores, unit_columns
from ._network import Network
from ._normal_points import normal_points
from ._sites import Sites
from ._waves import Waves

#: So many margins, taken at random, tell which combinations of the loadings matter most.
_MOST_MEASURED = 2000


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
class LowRankCopula(Copula):
    """What :class:`ScalableCopula` is for many margins. A single fit serves all cases."""

    shrinkage: float | None = None
    sites: Sites | None = field(default=None, repr=False)
    fits: tuple[Fit, ...] | None = field(default=None, repr=False)
    name = "scalable"

    def estimate(self, u: Array) -> Self:
        network = Network.of(self.sites or Sites.unknown(u.shape[-1]))
        fits = tuple(_fit(sample, network, self.shrinkage) for sample in u)
        return replace(self, sites=None, fits=fits)

    def take(self, index: int | Array) -> Self:
        return replace(self, fits=tuple(self._required("fits")[at] for at in np.ravel(index)))

    def draw(self, draws: Draws, size: int) -> Array:
        return inside_unit(ndtr(self.template(draws, size)))

    def template(self, draws: Draws, size: int) -> Array:
        return self._combine(draws, size, lambda loadings, noise: noise)

    def optimized_template(self, draws: Draws, size: int) -> Array:
        return self._combine(draws, size, _optimize)

    def _combine(self, draws: Draws, size: int, arrange: Callable[[Array, Array], Array]) -> Array:
        template = np.empty((len(draws.times), len(draws.keys), size))
        for at, fit in enumerate(self._each(draws)):
            own = draws[at : at + 1]
            loadings = fit.loadings(own)
            noise = ndtri(own.shared("copula", loadings.shape[1] * size)).astype(np.float32)
            template[at, fit.order] = loadings @ arrange(loadings, noise.reshape(-1, size))
        return template

    def _each(self, draws: Draws) -> Iterator[Fit]:
        fits, d = self._required("fits"), len(draws.keys)
        if len(fits[0].order) != d:
            raise ValueError(f"The copula was fitted to {len(fits[0].order)} margins, not {d}.")
        return (fits[at % len(fits)] for at in range(len(draws.times)))


def _fit(u: Array, network: Network, shrinkage: float | None) -> Fit:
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
    waves, estimated = Waves.fit(scores, present, network, neighbours)
    filled = waves.fill(scores, present, neighbours)
    filled /= np.sqrt(np.maximum(np.einsum("dt,dt->d", filled, filled), max(len(columns), 1)))[
        :, None
    ]
    kept = 1 - (estimated if shrinkage is None else shrinkage)
    return Fit(network.order, np.float32(np.sqrt(kept)) * filled, waves)


def _optimize(loadings: Array, noise: Array) -> Array:
    """Support points in place of ``noise`` (k, N), for the distances that ``loadings`` give it."""
    some = loadings[:_MOST_MEASURED]
    variances, axes = np.linalg.eigh(some.T @ some)
    return axes @ normal_points((axes.T @ noise)[None], np.maximum(variances, 0)[None])[0]
