"""The copula of ``auto``, for any number of margins."""

from dataclasses import dataclass, replace

import numpy as np

from .._utils import Array, Draws, Windows
from ._copula import Copula
from ._correlation import check_correlation, normal_scores
from ._elliptical import ShrunkGaussianCopula
from ._low_rank import LowRankCopula
from ._normal_points import normal_points
from ._running import running_correlation
from ._shrinkage import shrink, shrunk_correlation

#: Up to this many margins the d × d matrix is formed, since it costs about as much as the low-rank
#: form does.
MOST_DENSE = 300


@dataclass(frozen=True, eq=False)
class ScalableCopula(ShrunkGaussianCopula, tag="scalable copula"):
    """The shrunk Gaussian copula, in time and memory that are linear in the margins.

    Up to 300 margins it is :class:`ShrunkGaussianCopula`. Beyond, ``fit`` returns a copula that
    has no ``correlation``: it adds a random combination of the past normal scores to a random
    field that decays with distance. On a field, :class:`~skpostproc.CopulaReorderer` fits nothing
    and takes the raw members' dependence instead.

    Parameters
    ----------
    correlation : array-like of shape (n_margins, n_margins), optional
        By default it is estimated.
    shrinkage : float, optional
        From 0 to 1, as for :class:`ShrunkGaussianCopula`.
    sites : Sites, optional
        What the margins are. The dependence steps set it, through :meth:`for_sites`.
    """

    name = "scalable"

    def estimate(self, u: Array) -> Copula:  # type: ignore[override]
        if self._is_dense(u.shape[-1]):
            return super().estimate(u)
        return LowRankCopula(self.shrinkage, self.sites).estimate(u)

    def estimate_windows(self, u: Array, windows: Windows) -> Copula:
        # The shortcuts below bypass ``estimate``, which a subclass may have overridden.
        d, is_subclass = u.shape[1], type(self) is not ScalableCopula
        if self.correlation is not None or is_subclass or not self._is_dense(d):
            return super().estimate_windows(u, windows)
        rows, windows = windows.span()
        scores = normal_scores(u[rows])
        # A row costs d² operations in the running sums, or d in each window that it is copied to.
        if len(windows) > d:
            correlation = shrink(*running_correlation(scores, windows), self.sites, self.shrinkage)
        else:
            scores = np.ascontiguousarray(windows.gather(scores).transpose(1, 0, 2))
            correlation = shrunk_correlation(scores, self.sites, self.shrinkage)
        return replace(self, correlation=correlation, sites=None)

    def optimized_template(self, draws: Draws, size: int) -> Array:
        correlation, order = self._required("correlation"), draws.keys.argsort()
        if np.ndim(correlation) < 3:
            correlation = check_correlation(correlation, len(order))[None]
        # The margins are sorted by their keys, and the matrix is rounded to single precision. Then
        # even the rounding errors do not depend on the user's order of the margins or on the batch.
        correlation = correlation[:, order[:, None], order].astype(np.float32)
        variances, axes = np.linalg.eigh(correlation)
        variances = np.maximum(variances, 0)
        noise = replace(draws, keys=draws.keys[order]).normal("copula", size).astype(np.float32)
        points = normal_points(axes.swapaxes(1, 2) @ noise, variances)
        return ((axes * np.sqrt(variances)[:, None]) @ points)[:, order.argsort()]

    def case_size(self, n_margins: int, size: int, window: int) -> float:
        """Roughly how many values one case of a batch needs at a time."""
        # The windows share their rows through the running sums, so a window's length counts for
        # little. It does count when a batch has too few windows for running sums.
        return n_margins * max(min(n_margins, MOST_DENSE), size, window / 8)

    def _is_dense(self, n_margins: int) -> bool:
        return self.correlation is not None or n_margins <= MOST_DENSE
