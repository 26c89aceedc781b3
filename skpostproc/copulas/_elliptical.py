"""Copulas given by a correlation matrix."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincinv, gammaln, ndtr, ndtri, stdtr, stdtrit

from .._utils import Array, Draws, Windows, check_number
from ..distributions import inside_unit
from ._copula import Copula
from ._correlation import check_correlation, normal_scores, repair, root, tau_correlation
from ._pairs import pairwise_likelihood, pseudo_observations, some_margins
from ._shrinkage import shrunk_correlation
from ._sites import Sites

#: The degrees of freedom among which ``StudentCopula`` chooses.
_DEGREES = np.array([3.0, 5.0, 8.0, 15.0, 50.0])


@dataclass(frozen=True, eq=False)
class GaussianCopula(Copula, tag="gaussian copula"):
    """The copula of a multivariate normal distribution.

    Parameters
    ----------
    correlation : array-like of shape (n_margins, n_margins), optional
        By default it is estimated as sin(πτ / 2), and repaired if not positive definite.

    See Also
    --------
    ShrunkGaussianCopula : For few days or many margins.
    StudentCopula : With joint extremes.

    References
    ----------
    Möller, A., Lenkoski, A. and Thorarinsdottir, T. L. (2013). Multivariate probabilistic
    forecasting using ensemble Bayesian model averaging and copulas. *Quarterly Journal of the Royal
    Meteorological Society*, 139, 982-991. https://doi.org/10.1002/qj.2009
    """

    correlation: Any = None
    name = "gaussian"

    def _correlate(self, u: Array) -> Array:
        return repair(tau_correlation(u))

    def estimate(self, u: Array) -> Self:
        if self.correlation is not None:
            return replace(self, correlation=check_correlation(self.correlation, u.shape[-1]))
        return replace(self, correlation=self._correlate(u))

    def take(self, index: int | Array) -> Self:
        if np.ndim(self.correlation) < 3:
            return self
        return replace(self, correlation=self.correlation[index])

    def template(self, draws: Draws, size: int) -> Array:
        correlation = self._required("correlation")
        if np.ndim(correlation) < 3:
            correlation = check_correlation(correlation, len(draws.keys))
        return root(correlation) @ draws.normal("copula", size)

    def draw(self, draws: Draws, size: int) -> Array:
        return inside_unit(ndtr(self.template(draws, size)))

    def _pair_distances(self, z: Array, i: Array, j: Array) -> tuple[Array, Array]:
        """Each pair's squared Mahalanobis distance (b, t, p), and its log(1 - ρ²)."""
        rho = np.clip(self.correlation[..., None, i, j], -1 + 1e-9, 1 - 1e-9)
        a, b = z[..., i], z[..., j]
        return (a * a + b * b - 2 * rho * a * b) / (1 - rho**2), np.log1p(-(rho**2))

    def pair_log_density(self, u: Array, i: Array, j: Array) -> Array:
        z = ndtri(u)
        distance, log_determinant = self._pair_distances(z, i, j)
        return -0.5 * (distance + log_determinant - z[..., i] ** 2 - z[..., j] ** 2)


@dataclass(frozen=True, eq=False)
class ShrunkGaussianCopula(GaussianCopula, tag="shrunk gaussian copula"):
    """A Gaussian copula for few days or many margins.

    The correlation of the normal scores is shrunk towards a target, which makes it less noisy. The
    target of a pair of margins is the mean correlation of all pairs of its kind. Two pairs are of
    one kind if they have the same variables and the same difference in lead time, and are both at
    one place or both at two. So the target decays with time as the data do. If the positions are
    known, a fitted decay with distance becomes the target whenever it fits better.

    Each pair uses the cases that both its margins have, and is shrunk more if those are few. Pairs
    that were never observed together, and margins that were never observed, get the target.

    Parameters
    ----------
    correlation : array-like of shape (n_margins, n_margins), optional
        By default it is estimated.
    shrinkage : float, optional
        From 0 to 1. By default the share of the correlations' variance that is sampling noise
        (Schäfer and Strimmer 2005), and at least 0.01. With gaps, it is that of the pairs with
        the longest overlap.
    sites : Sites, optional
        What the margins are. The dependence steps set it, through :meth:`for_sites`.

    See Also
    --------
    FactorCopula : For thousands of margins.

    References
    ----------
    Schäfer, J. and Strimmer, K. (2005). A shrinkage approach to large-scale covariance matrix
    estimation and implications for functional genomics. *Statistical Applications in Genetics and
    Molecular Biology*, 4, article 32. https://doi.org/10.2202/1544-6115.1175
    """

    shrinkage: float | None = None
    sites: Sites | None = field(default=None, kw_only=True, repr=False)
    name = "shrunk"

    def __post_init__(self) -> None:
        if self.shrinkage is not None and check_number("shrinkage", self.shrinkage, 0) > 1:
            raise ValueError(f"shrinkage must lie from 0 to 1; got {self.shrinkage}.")

    def for_sites(self, sites: Sites) -> Self:
        return replace(self, sites=self.sites or sites)

    def estimate(self, u: Array) -> Self:
        # The fitted copula drops its sites, whose cached d × d tables would take up much room.
        return replace(super().estimate(u), sites=None)

    def estimate_windows(self, u: Array, windows: Windows) -> Copula:
        # The shortcut below bypasses ``estimate``, which a subclass may have overridden.
        if self.correlation is not None or type(self) is not ShrunkGaussianCopula:
            return super().estimate_windows(u, windows)
        # The normal scores are the main cost. The windows overlap, so the scores are computed once
        # for all rows before the windows are gathered.
        rows, windows = windows.span()
        scores = np.ascontiguousarray(windows.gather(normal_scores(u[rows])).transpose(1, 0, 2))
        correlation = shrunk_correlation(scores, self.sites, self.shrinkage)
        return replace(self, correlation=correlation, sites=None)

    def _correlate(self, u: Array) -> Array:
        return shrunk_correlation(normal_scores(u), self.sites, self.shrinkage)


@dataclass(frozen=True, eq=False)
class StudentCopula(GaussianCopula, tag="student copula"):
    """The copula of a multivariate t distribution, in which extremes come together.

    Parameters
    ----------
    correlation : array-like of shape (n_margins, n_margins), optional
        By default it is estimated as for :class:`GaussianCopula`.
    df : float, optional
        The degrees of freedom. By default the best of 3, 5, 8, 15 and 50 by pairwise likelihood.

    See Also
    --------
    GaussianCopula : The limit for many degrees of freedom.

    References
    ----------
    Demarta, S. and McNeil, A. J. (2005). The t copula and related copulas. *International
    Statistical Review*, 73, 111-129. https://doi.org/10.1111/j.1751-5823.2005.tb00254.x
    """

    df: Any = None
    name = "student"

    def __post_init__(self) -> None:
        if self.df is not None and np.ndim(self.df) == 0:
            check_number("df", self.df, 1)

    def estimate(self, u: Array) -> Self:
        fitted = super().estimate(u)
        if self.df is not None:
            return fitted
        some, batch = some_margins(u), np.arange(len(u))[:, None, None]
        full = np.broadcast_to(fitted.correlation, (len(u), *fitted.correlation.shape[-2:]))
        correlation = full[batch, some[:, :, None], some[:, None]]
        ranks = pseudo_observations(np.take_along_axis(u, some[:, None], -1))
        fits = [pairwise_likelihood(StudentCopula(correlation, df), ranks) for df in _DEGREES]
        return replace(fitted, df=_DEGREES[np.argmax(fits, axis=0)])

    def take(self, index: int | Array) -> Self:
        return replace(super().take(index), df=self.df[index] if np.ndim(self.df) else self.df)

    def record(self) -> dict[str, ArrayLike]:
        return super().record() | {"df": self.df}

    def template(self, draws: Draws, size: int) -> Array:
        # A multivariate t variable is a normal one, divided by the root of one shared χ² / df.
        half = np.reshape(self._required("df"), (-1, 1)) / 2
        mixing = gammaincinv(half, draws.shared("frailty", size)) / half
        return super().template(draws, size) / np.sqrt(mixing)[:, None]

    def draw(self, draws: Draws, size: int) -> Array:
        t = self.template(draws, size)
        return inside_unit(stdtr(np.reshape(self.df, (-1, 1, 1)), t))

    def pair_log_density(self, u: Array, i: Array, j: Array) -> Array:
        df = np.reshape(self.df, (-1, 1, 1))
        # The t quantile function is slow, but ranks have few distinct values, so it is evaluated
        # once for each distinct level and df.
        (levels, at), (degrees, which) = (np.unique(v, return_inverse=True) for v in (u, df))
        z = stdtrit(degrees[:, None], levels)[which.reshape(df.shape), at.reshape(u.shape)]
        distance, log_determinant = self._pair_distances(z, i, j)
        marginal_terms = (df + 1) / 2 * np.log1p(z * z / df)
        constant = gammaln(df / 2 + 1) + gammaln(df / 2) - 2 * gammaln(df / 2 + 0.5)
        joint = (df / 2 + 1) * np.log1p(distance / df) + log_determinant / 2
        return constant - joint + marginal_terms[..., i] + marginal_terms[..., j]
