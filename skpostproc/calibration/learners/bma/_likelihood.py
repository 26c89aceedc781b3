"""The likelihood of BMA's weights and spread, with its derivatives for Newton's method.

The papers' EM algorithm finds the same maximum, but converges slowly where members are alike.
"""

from dataclasses import dataclass

import numpy as np

from ...._utils import Array
from ._kernels import Kernel

#: The smallest spread, relative to the members' residuals. Without it, the likelihood of a perfect
#: member would have no maximum.
LEAST_SPREAD = 1e-2


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Minus the mean log-likelihood of b fits, with n cases, m members and g groups.

    The parameters are the logarithms of a member's weight in each group, and of the spread's
    constant and slope. In each case, the weights of the members present are scaled to sum to 1.
    """

    kernel: Kernel
    #: (m, g) Whether a member is in a group.
    membership: Array
    #: (b, n) The weights of the cases, which sum to 1.
    case_weights: Array
    #: (b, n, m) Whether a member is present. At least one must be, in each case.
    present: Array
    #: (b, n, 1) The observation, and whether it has a density: a dry day has none.
    y: Array
    wet: Array
    #: (b, n, m) Each member's corrected mean, and its log-probability of the day being wet or dry.
    mean: Array
    log_chance: Array
    #: (b, n, m) The predictor of the spread: the scaled member, or 0 for a constant spread.
    growth: Array
    #: (b, 1, 1) The variance at a spread of 1.
    base_variance: Array
    #: (g + 2, b) The strength of a gamma prior with its mode at 1 on each parameter.
    prior: Array

    def __call__(self, point: Array, which: Array) -> tuple[Array, Array, Array]:
        g, share = self.membership.shape[1], self.case_weights[which]
        density, first, second = self._log_densities(np.exp(point[g:]), which)
        log_weight = np.where(
            self.present[which], (point[:g].T @ self.membership.T)[:, None], -np.inf
        )
        log_total, prior_shares = _softmax(log_weight)
        log_sum, posterior_shares = _softmax(log_weight + density)
        value = (share * (log_total - log_sum)).sum(1)

        # Both terms of the value are a log-sum-exp over the members. The gradient of such a term is
        # the weighted mean of the members' gradients (their scores). Its Hessian is the covariance
        # of those, plus the mean of the members' own Hessians.
        weighted = share[..., None] * posterior_shares
        prior_scores = prior_shares @ self.membership
        scores = np.dstack(
            [
                posterior_shares @ self.membership,
                np.einsum("bnm,ibnm->bni", posterior_shares, first),
            ]
        )
        gradient = -np.einsum("bn,bnk->bk", share, scores)
        gradient[:, :g] += np.einsum("bn,bnk->bk", share, prior_scores)
        hessian = scores.mT @ (share[..., None] * scores)
        hessian[:, :g, :g] += gradient[:, :g, None] * np.eye(g)
        hessian[:, :g, :g] -= prior_scores.mT @ (share[..., None] * prior_scores)
        hessian[:, :g, g:] -= self.membership.T @ np.einsum("bnm,ibnm->bmi", weighted, first)
        hessian[:, g:, g:] -= np.einsum("bnm,ijbnm->bij", weighted, second + first * first[:, None])

        prior, size = self.prior[:, which], np.exp(point)
        return (
            value + (prior * (size - point)).sum(0),
            gradient.T + prior * (size - 1),
            hessian.transpose(1, 2, 0) + np.eye(g + 2)[..., None] * prior * size,
        )

    def _log_densities(self, coefficients: Array, which: Array) -> tuple[Array, Array, Array]:
        """Each member's log density (b, n, m), with derivatives in the spread's parameters.

        The first derivatives have the shape (2, b, n, m), and the second (2, 2, b, n, m).
        """
        constant, slope = coefficients[..., None, None]
        terms = np.stack(np.broadcast_arrays(constant, slope * self.growth[which]))
        spread, exponent = LEAST_SPREAD + terms.sum(0), self.kernel.exponent
        value, derivative, curvature = (
            part * self.wet[which]
            for part in self.kernel.log_density(
                self.y[which], self.mean[which], self.base_variance[which] * spread**exponent
            )
        )
        shares = terms / spread
        first = exponent * derivative * shares
        second = exponent * (exponent * curvature - derivative) * shares * shares[:, None]
        second[[0, 1], [0, 1]] += first
        return value + self.log_chance[which], first, second


def _softmax(logs: Array) -> tuple[Array, Array]:
    """The logarithm of the sum over the last axis, and each term's share of it."""
    top = logs.max(-1, keepdims=True)
    terms = np.exp(logs - top)
    total = terms.sum(-1, keepdims=True)
    return (top + np.log(total))[..., 0], terms / total
