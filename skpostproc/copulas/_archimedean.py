"""One-parameter Archimedean copulas, sampled in logarithms (Marshall and Olkin 1988)."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincinv, spence, xlogy

from .._utils import Array, Draws, note
from ..distributions import inside_unit, softplus
from ._copula import Copula
from ._correlation import check_dense
from ._kendall import MAX_TAU, kendall_tau


@dataclass(frozen=True, eq=False)
class Archimedean(Copula):
    """A copula whose draws are uᵢ = ψ(Eᵢ / V), where ψ is the family's generator.

    Each margin has its own standard exponential variable Eᵢ. The *frailty* V is shared by all
    margins, and ψ is its Laplace transform. ``theta`` is a number, or has the shape (b,), and
    ``independence`` is the value of θ at which the margins are independent.
    """

    theta: Any = None
    independence: ClassVar[float] = 0.0

    def __post_init__(self) -> None:
        if self.theta is not None and not np.all(
            np.isfinite(self.theta) & (np.asarray(self.theta) >= self.independence)
        ):
            raise ValueError(
                f"theta must be finite and at least {self.independence:g} (independence) for "
                f"{type(self).__name__}; got {self.theta}."
            )

    @staticmethod
    @abstractmethod
    def invert_tau(tau: Array) -> Array:
        """The θ that gives Kendall's τ."""

    @abstractmethod
    def _log_frailty(self, theta: Array, first: Array, second: Array) -> Array:
        """A draw of log V, made from two independent uniform variables."""

    @abstractmethod
    def _generator(self, theta: Array, log_t: Array) -> Array:
        """ψ(t) from log t."""

    @abstractmethod
    def _log_density(self, theta: Array, u: Array, v: Array) -> Array:
        """The bivariate log density."""

    def estimate(self, u: Array) -> Self:
        """Estimate θ by inverting Kendall's τ for each pair of margins, and taking the mean."""
        if self.theta is not None:
            return self
        check_dense(u.shape[-1])
        tau = kendall_tau(u)[(slice(None), *np.triu_indices(u.shape[-1], 1))]
        known = ~np.isnan(tau)
        # A short window has few distinct values of τ, so each is inverted only once.
        values, inverse = np.unique(np.where(known, tau, 0), return_inverse=True)
        thetas = self.invert_tau(values.clip(-MAX_TAU, MAX_TAU))[inverse].reshape(tau.shape)
        theta = (thetas * known).sum(1) / np.maximum(known.sum(1), 1)
        if u.shape[-1] > 1:
            n_independent = (theta <= self.independence).sum()
            note("no-positive-dependence", n_independent, copula=type(self).__name__)
        return replace(self, theta=np.maximum(theta, self.independence))

    def take(self, index: int | Array) -> Self:
        return replace(self, theta=self.theta[index]) if np.ndim(self.theta) else self

    def record(self) -> dict[str, ArrayLike]:
        return super().record() | {"theta": self.theta}

    def pair_log_density(self, u: Array, i: Array, j: Array) -> Array:
        theta, independent = (part[..., None] for part in self._dependent_theta())
        return np.where(independent, 0, self._log_density(theta, u[..., i], u[..., j]))

    def _dependent_theta(self) -> tuple[Array, Array]:
        """Values (b, 1) of θ that are safe to compute with, and where it means independence.

        At independence the formulas would divide by 0, so θ gets a stand-in there. The caller must
        replace the results for those entries.
        """
        theta = np.reshape(self._required("theta"), (-1, 1)).astype(float)
        independent = theta < self.independence + 1e-7
        return np.where(independent, self.independence + 1, theta), independent

    def _log_generator_argument(self, draws: Draws, size: int) -> tuple[Array, Array, Array]:
        """Draws (n, d, size) of log(E / V), followed by the results of ``_dependent_theta``."""
        theta, independent = self._dependent_theta()
        frailty = self._log_frailty(theta, *(draws.shared(s, size) for s in ("frailty", "mixing")))
        log_t = (
            np.log(-np.log(draws.uniform("copula", size)))
            - np.where(independent, 0, frailty)[:, None]
        )
        return log_t, theta[..., None], independent[..., None]

    def template(self, draws: Draws, size: int) -> Array:
        # The generator decreases, so minus its argument has the same ranks as a draw.
        return -self._log_generator_argument(draws, size)[0]

    def draw(self, draws: Draws, size: int) -> Array:
        log_t, theta, independent = self._log_generator_argument(draws, size)
        u = self._generator(theta, log_t)
        if independent.any():
            u = np.where(independent, np.exp(-np.exp(np.minimum(log_t, 10))), u)
        return inside_unit(u)


class ClaytonCopula(Archimedean, tag="clayton copula"):
    """The Clayton copula, whose dependence is strongest among low values.

    Parameters
    ----------
    theta : float, optional
        From 0 (independence); Kendall's τ is θ / (θ + 2). By default it is estimated.

    See Also
    --------
    GumbelCopula : Strongest dependence among high values.

    References
    ----------
    Nelsen, R. B. (2006). *An Introduction to Copulas*, 2nd edition. Springer.
    https://doi.org/10.1007/0-387-28678-0
    """

    name = "clayton"

    def _log_density(self, theta: Array, u: Array, v: Array) -> Array:
        low, high = np.log(np.minimum(u, v)), np.log(np.maximum(u, v))
        rest = np.log1p(np.exp(theta * (low - high)) - np.exp(theta * low))
        return np.log1p(theta) + theta * (low - high) - high - (2 + 1 / theta) * rest

    @staticmethod
    def invert_tau(tau: Array) -> Array:
        return 2 * tau / (1 - tau)

    def _log_frailty(self, theta: Array, first: Array, second: Array) -> Array:
        # V is gamma with the shape a = 1 / θ. A Gamma(a + 1) variable times U^(1/a) has that
        # distribution, and its logarithm does not underflow when a is tiny.
        return np.log(gammaincinv(1 + 1 / theta, first)) + theta * np.log(second)

    def _generator(self, theta: Array, log_t: Array) -> Array:
        return np.exp(-softplus(log_t) / theta)


class GumbelCopula(Archimedean, tag="gumbel copula"):
    """The Gumbel copula, whose dependence is strongest among high values.

    Parameters
    ----------
    theta : float, optional
        From 1 (independence); Kendall's τ is 1 − 1 / θ. By default it is estimated.

    See Also
    --------
    ClaytonCopula : Strongest dependence among low values.

    References
    ----------
    Nelsen, R. B. (2006). *An Introduction to Copulas*, 2nd edition. Springer.
    https://doi.org/10.1007/0-387-28678-0
    """

    name = "gumbel"
    independence = 1.0

    def _log_density(self, theta: Array, u: Array, v: Array) -> Array:
        x, y = np.log(-np.log(u)), np.log(-np.log(v))
        log_sum = x + softplus(theta * (y - x)) / theta
        total = np.exp(log_sum)
        powers = (theta - 1) * (x + y) + (1 - 2 * theta) * log_sum
        return powers - total - np.log(u * v) + np.log(total + theta - 1)

    @staticmethod
    def invert_tau(tau: Array) -> Array:
        return 1 / (1 - np.maximum(tau, 0))

    def _log_frailty(self, theta: Array, first: Array, second: Array) -> Array:
        # V is a positive stable variable with the index 1 / θ, drawn as by Kanter (1975).
        angle = np.pi * first
        ratio = np.sin(angle - angle / theta) / -np.log(second)
        return (
            np.log(np.sin(angle / theta)) - theta * np.log(np.sin(angle)) + xlogy(theta - 1, ratio)
        )

    def _generator(self, theta: Array, log_t: Array) -> Array:
        return np.exp(-np.exp(log_t / theta))


class FrankCopula(Archimedean, tag="frank copula"):
    """The Frank copula, which is symmetric and has weak dependence in both tails.

    Parameters
    ----------
    theta : float, optional
        From 0 (independence). By default it is estimated.

    References
    ----------
    Nelsen, R. B. (2006). *An Introduction to Copulas*, 2nd edition. Springer.
    https://doi.org/10.1007/0-387-28678-0
    """

    name = "frank"

    def _log_density(self, theta: Array, u: Array, v: Array) -> Array:
        high, apart = np.maximum(u, v), theta * np.abs(u - v)
        rest = -np.expm1(-theta * high) - np.exp(-apart) * np.expm1(theta * (high - 1))
        return np.log(-theta * np.expm1(-theta)) - apart - 2 * np.log(rest)

    @staticmethod
    def invert_tau(tau: Array) -> Array:
        # τ(θ) is concave, so Newton's method converges without overshooting if it starts below the
        # root. Both starting values do: τ(θ) < θ / 9, for example.
        size = np.maximum(np.abs(tau), 1e-3)
        theta = np.maximum(9 * size, 4 / (1 - size) - 4)
        for _ in range(8):
            rest = -np.expm1(-theta)
            # The Debye integral of t / (eᵗ - 1) from 0 to θ.
            debye = np.pi**2 / 6 + theta * np.log(rest) - spence(rest)
            value = 1 - 4 / theta + 4 * debye / theta**2
            slope = 4 / theta**2 - 8 * debye / theta**3 + 4 * np.exp(-theta) / (rest * theta)
            theta = theta + (size - value) / slope
        # Near independence the formula for τ cancels, so the Taylor series of its inverse is used.
        return np.where(np.abs(tau) < 5e-3, 9 * tau + 7.29 * tau**3, np.sign(tau) * theta)

    def _log_frailty(self, theta: Array, first: Array, second: Array) -> Array:
        # V follows the logarithmic series distribution, and is drawn as floor(1 + log U₁ / log(1 -
        # exp(-θ U₂))) (Kemp 1981). Beyond e³⁶ the floor changes nothing.
        a = theta * second
        small = np.minimum(a, 30)
        log_rate = np.where(a > 30, -a, np.log(-_log1mexp(small)))
        log_ratio = np.log(-np.log(first)) - log_rate
        whole = np.log(np.floor(1 + np.exp(np.minimum(log_ratio, 36))))
        return np.where(log_ratio > 36, log_ratio, whole)

    def _generator(self, theta: Array, log_t: Array) -> Array:
        t = np.exp(np.minimum(log_t, 6))
        x = -np.expm1(-theta) * np.exp(-t)
        u = -np.log1p(-np.minimum(x, 0.99))
        # For x near 1, the difference 1 - x cancels. It is computed as (1 - e⁻ᵗ) + exp(-θ - t).
        if (high := x > 0.99).any():
            t, log_t = t[high], log_t[high]
            gap = np.where(log_t < -30, log_t, _log1mexp(np.maximum(t, 1e-300)))
            u[high] = -np.logaddexp(gap, -np.broadcast_to(theta, x.shape)[high] - t)
        return u / theta


def _log1mexp(x: Array) -> Array:
    """log(1 - e⁻ˣ), accurate at both ends."""
    return np.where(x < 0.7, np.log(-np.expm1(-x)), np.log1p(-np.exp(-np.maximum(x, 0.7))))
