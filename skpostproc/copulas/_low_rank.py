"""The shrunk Gaussian copula for many margins, without its d × d correlation matrix.

The shrunk correlation is (1 - λ) S + λ T, with the sample correlation S, a target T and the
shrinkage intensity λ. To draw from it, it is enough to have *loadings* L (d, k) with L Lᵀ equal to
that matrix, since L times standard normal noise then has this correlation. L has two blocks:

- S = Z Zᵀ for the standardised normal scores Z (d, t) of the t past cases. So the first block
  is √(1 - λ) Z.
- T is the correlation of a ``RandomField``, whose random Fourier features are the second block.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr

from .._utils import Array, Draws, check_memory, note
from ..distributions import inside_unit
from ._copula import Copula
from ._correlation import normal_scores, unit_columns
from ._normal_points import normal_points
from ._random_field import RandomField, shared_normal
from ._site_index import SiteIndex
from ._sites import Sites

#: The principal axes of the loadings are estimated from at most this many margins. They are the
#: first in the order of the keys, and so a random sample.
_MOST_MEASURED = 1000
#: Support points are optimised along this many principal axes. The other axes are many and small,
#: so together they add about the same amount to every distance.
_N_AXES = 32


class LowRankFit(NamedTuple):
    """The low-rank copula of one training window."""

    #: The positions (d,) of the margins, sorted by their keys. The other fields are in this order.
    order: Array
    #: The loadings (d, t) on the past cases, which are √(1 - λ) Z.
    past: Array
    #: The target. It supplies whatever variance ``past`` leaves, up to 1 for each margin.
    waves: RandomField

    def loadings(self, draws: Draws) -> Array:
        """The loadings (d, k) for the one case of ``draws``."""
        rest = np.sqrt(np.maximum(1 - np.einsum("dt,dt->d", self.past, self.past), 0))
        return np.hstack([self.past, self.waves.loadings(draws, rest)])


@dataclass(frozen=True, eq=False)
class LowRankCopula(Copula, tag="low-rank copula"):
    """The copula that :class:`ScalableCopula` returns for many margins.

    ``fits`` has one entry for each sample of the batch. If there is only one, it serves every case.
    """

    shrinkage: float | None = None
    sites: Sites | None = field(default=None, repr=False)
    fits: tuple[LowRankFit, ...] | None = field(default=None, repr=False)
    name = "scalable"

    def estimate(self, u: Array) -> Self:
        _, t, d = u.shape
        check_memory(4 * t * d, f"A copula of {t} cases and {d:,} margins", "Train on fewer cases.")
        network = SiteIndex.of(sites := self.sites or Sites.unknown(d))
        fits = tuple(_fit(sample, network, network.channels(sites), self.shrinkage) for sample in u)
        return replace(self, sites=None, fits=fits)

    def take(self, index: int | Array) -> Self:
        return replace(self, fits=tuple(self._required("fits")[at] for at in np.ravel(index)))

    def draw(self, draws: Draws, size: int) -> Array:
        return inside_unit(ndtr(self.template(draws, size)))

    def template(self, draws: Draws, size: int) -> Array:
        return self._sample_scores(draws, size, optimize=False)

    def optimized_template(self, draws: Draws, size: int) -> Array:
        return self._sample_scores(draws, size, optimize=True)

    def _sample_scores(self, draws: Draws, size: int, optimize: bool) -> Array:
        """Normal scores (n, d, size): a random sample, or with ``optimize`` support points."""
        fits, n, d = self._required("fits"), len(draws.times), len(draws.keys)
        if len(fits[0].order) != d:
            raise ValueError(f"The copula was fitted to {len(fits[0].order)} margins, not {d}.")
        template = np.empty((n, d, size))
        for at in range(n):
            fit, case_draws = fits[at % len(fits)], draws[at : at + 1]
            loadings = fit.loadings(case_draws)
            noise = shared_normal(case_draws, "copula", loadings.shape[1], size).astype(np.float32)
            if optimize:
                noise = _optimize(noise, *_leading_axes(loadings[:_MOST_MEASURED], case_draws))
            template[at, fit.order] = loadings @ noise
        return template


def _fit(u: Array, network: SiteIndex, channels: Sites, shrinkage: float | None) -> LowRankFit:
    """Fit one sample (t, d). ``channels`` has the variable and lead time of each channel."""
    # A batch pads its shorter windows with empty rows. They are dropped, so that a window gives the
    # same fit in a batch as on its own.
    scores = normal_scores(u[np.ix_(~np.isnan(u).all(1), network.order)])
    columns = unit_columns(scores[None])[0]
    present = ~np.isnan(scores) & columns.any(0)
    count, observed = present.sum(0), (~np.isnan(scores)).sum(0) > 1
    note("uninformative-margins", (observed & (count == 0)).any() or not present.any())
    note("dependence-borrowed", present.any() and not observed.all())
    # From here on the arrays are (d, t), and each margin has the variance 1 over its observed
    # cases.
    scores = (columns * np.sqrt(count)).T.astype(np.float32, "C")
    present = np.ascontiguousarray(present.T)
    neighbours = network.neighbours(count > 0)
    waves, intensity = RandomField.fit(scores, present, network, neighbours, channels)
    filled = waves.fill(scores, present, neighbours)
    # Kriged values vary less than observed ones. A margin with gaps is not scaled up to make up for
    # that, so it takes more of its variance from the random field.
    squares = np.einsum("dt,dt->d", filled, filled)
    filled /= np.sqrt(np.maximum(squares, max(len(columns), 1)))[:, None]
    sample_share = 1 - (intensity if shrinkage is None else shrinkage)
    return LowRankFit(network.order, np.float32(np.sqrt(sample_share)) * filled, waves)


def _leading_axes(loadings: Array, draws: Draws) -> tuple[Array, Array]:
    """The largest eigenvalues (a,) of LᵀL and their eigenvectors (k, a), for loadings L (d, k).

    They come from a randomized range finder (Halko, Martinsson and Tropp 2011).
    """
    basis = shared_normal(draws, "axes", loadings.shape[1], _N_AXES).astype(np.float32)
    for _ in range(2):
        basis = np.linalg.qr(loadings.T @ (loadings @ basis))[0]
    projected = loadings @ basis
    variances, rotation = np.linalg.eigh(projected.T @ projected)
    return np.maximum(variances, 0), basis @ rotation


def _optimize(noise: Array, variances: Array, axes: Array) -> Array:
    """Centre the ``noise`` (k, N), and replace its coordinates on ``axes`` by support points."""
    size = noise.shape[1]
    noise = (noise - noise.mean(1, keepdims=True)) * (size / (size - 1)) ** 0.5
    leading = axes.T @ noise
    return noise + axes @ (normal_points(leading[None], variances[None])[0] - leading)
