"""A Gaussian copula whose size grows only linearly with the number of margins."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from scipy.special import ndtr, ndtri

from .._utils import Array, Draws, check_count, note
from ..distributions import inside_unit
from ._copula import Copula
from ._correlation import check_dense, normal_scores, unit_columns
from ._factor_gaps import refit_loadings
from ._sites import Sites


@dataclass(frozen=True, eq=False)
class FactorCopula(Copula, tag="factor copula"):
    """A Gaussian copula in which a few shared patterns explain all correlation.

    The patterns are the leading principal components of the normal scores, less the variance of the
    remaining ones (Tipping and Bishop 1999). No d × d matrix is formed, so it suits grids. With
    gaps, the same model is fitted to the values that are present. A margin that was never observed
    takes the loadings of the nearest margin of the same variable, or without positions
    their mean.

    Parameters
    ----------
    n_factors : int, default=5
        The most patterns; fewer than the margins and the cases are used.
    loadings : array-like of shape (n_margins, n_factors), optional
        Each margin's correlation with each pattern. By default they are estimated.
    sites : Sites, optional
        What the margins are. The dependence steps set it, through :meth:`for_sites`.

    See Also
    --------
    ShrunkGaussianCopula : Estimates the whole correlation matrix.

    References
    ----------
    Tipping, M. E. and Bishop, C. M. (1999). Probabilistic principal component analysis. *Journal of
    the Royal Statistical Society B*, 61, 611-622. https://doi.org/10.1111/1467-9868.00196
    """

    n_factors: int = 5
    loadings: Any = None
    sites: Sites | None = field(default=None, kw_only=True, repr=False)
    name = "factor"

    @property
    def correlation(self) -> Array:
        """The full matrix, of shape (n_margins, n_margins)."""
        loadings = np.asarray(self._required("loadings"))
        check_dense(d := loadings.shape[-2])
        return np.where(np.eye(d, dtype=bool), 1.0, loadings @ np.swapaxes(loadings, -1, -2))

    def for_sites(self, sites: Sites) -> Self:
        return replace(self, sites=self.sites or sites)

    def estimate(self, u: Array) -> Self:
        if self.loadings is not None:
            return self
        k, scores = check_count("n_factors", self.n_factors), unit_columns(normal_scores(u))
        case_vectors, singular, patterns = np.linalg.svd(scores, full_matrices=False)
        k = min(k, singular.shape[1])
        # The maximum likelihood solution of probabilistic PCA: the noise is the mean of the
        # eigenvalues that are left out, and it is taken off the leading ones. At least one
        # eigenvalue is left out, so that the noise is positive.
        variance = singular**2
        n_used = np.minimum(k, (variance > 1e-9).sum(1, keepdims=True) - 1).clip(0)
        leading = np.arange(variance.shape[1]) < n_used
        total_variance = np.maximum(variance.sum(1, keepdims=True), n_used + 1)
        noise = (variance * ~leading).sum(1, keepdims=True) / (total_variance - n_used)
        strength = np.sqrt(np.maximum(variance - noise, 0) * leading)[:, :k]
        # The sign of a singular vector is arbitrary. It is fixed by the vector over the cases,
        # which does not depend on the order of the margins.
        sign = np.sign(
            np.einsum("btk,t->bk", case_vectors[..., :k], np.sqrt(np.arange(u.shape[1])))
        )
        loadings = patterns[:, :k].transpose(0, 2, 1) * (sign * strength)[:, None]

        present, sites = ~np.isnan(u), self.sites or Sites.unknown(u.shape[-1])
        # The SVD took gaps as 0, which weakens the loadings. A sample is refitted unless each of
        # its cases is complete or empty.
        for at in np.flatnonzero((present != present[..., :1]).any((1, 2))):
            loadings[at] = refit_loadings(loadings[at], scores[at], present[at], sites)
        uninformative = ~scores.any(1)
        borrowed = uninformative & (present.sum(1) < 2) & loadings.any(2)
        note("uninformative-margins", (uninformative & ~borrowed).any(1).sum())
        note("dependence-borrowed", borrowed.any(1).sum())
        return replace(self, loadings=loadings, sites=None)

    def take(self, index: int | Array) -> Self:
        return self if np.ndim(self.loadings) < 3 else replace(self, loadings=self.loadings[index])

    def template(self, draws: Draws, size: int) -> Array:
        loadings = np.asarray(self._required("loadings"), dtype=float)
        uniqueness = 1 - (loadings**2).sum(-1, keepdims=True)
        if loadings.shape[-2:-1] != draws.keys.shape or (uniqueness < -1e-9).any():
            raise ValueError(
                f"loadings of shape {loadings.shape} need a row for each of the "
                f"{len(draws.keys)} margins, with squares that sum to at most 1."
            )
        k = loadings.shape[-1]
        shared = ndtri(draws.shared("factors", k * size)).reshape(-1, k, size)
        return loadings @ shared + np.sqrt(np.maximum(uniqueness, 0)) * draws.normal("copula", size)

    def draw(self, draws: Draws, size: int) -> Array:
        return inside_unit(ndtr(self.template(draws, size)))
