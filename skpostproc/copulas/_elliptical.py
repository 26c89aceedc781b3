"""Copulas given by a correlation matrix."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import ndtr

from .._base.draws import Draws
from .._base.types import Array
from ..distributions._distribution import inside_unit
from ._copula import Copula
from ._correlation import check_correlation, repair, root, tau_correlation


@dataclass(frozen=True, eq=False)
class GaussianCopula(Copula):
    """The copula of a multivariate normal distribution.

    Parameters
    ----------
    correlation : array-like of shape (n_margins, n_margins), optional
        By default it is estimated as sin(πτ / 2), and repaired if not positive definite.
    """

    correlation: Any = None

    def estimate(self, u: Array) -> Self:
        if self.correlation is not None:
            return replace(self, correlation=check_correlation(self.correlation, u.shape[-1]))
        return replace(self, correlation=repair(tau_correlation(u)))

    def take(self, index: Any) -> Self:
        if np.ndim(self.correlation) < 3:
            return self
        return replace(self, correlation=self.correlation[index])

    def template(self, draws: Draws, size: int) -> Array:
        if self.correlation is None:
            raise ValueError(
                f"This {type(self).__name__} has no correlation: give one, or use fit."
            )
        correlation = self.correlation
        if np.ndim(correlation) < 3:
            correlation = check_correlation(correlation, len(draws.keys))
        return root(correlation) @ draws.normal("copula", size)

    def draw(self, draws: Draws, size: int) -> Array:
        return inside_unit(ndtr(self.template(draws, size)))
