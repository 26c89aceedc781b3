"""Fit many problems of Bayesian model averaging (BMA) at once, on plain arrays."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit

from ...._utils import Array, note
from ....distributions import Mixture
from ...emos import minimize
from ._kernels import SHORT_TRAINING, Kernel, average, dry_features, fit_dry, fit_line, is_short
from ._likelihood import LEAST_SPREAD, Likelihood

#: The weight of the prior, relative to all cases together; it is too weak to change a forecast. It
#: keeps each member's weight above 0, so that any member can stand in when the others are missing.
_WEAK_PRIOR = 1e-5
#: The members' residuals count as at least this share of a typical value, so that no variance is 0.
_LEAST_ERROR = 1e-3


class BMAFit(NamedTuple):
    """The parameters of b fits with g groups, in the data's units."""

    #: (b, g) The weight of one member of each group, up to a factor; NaN without a fit.
    weights: Array
    #: (b, g, 2) The intercept and slope of a component's mean.
    line: Array
    #: (b, g, 3) The logistic coefficients of a component's probability of no rain.
    dry: Array
    #: (b, 2) The intercept of a component's spread, and its slope on the member.
    spread: Array

    @classmethod
    def missing(cls, n_fits: int, n_groups: int) -> "BMAFit":
        """Fits of NaN, to be filled in."""
        return cls(
            weights=np.full((n_fits, n_groups), np.nan),
            line=np.full((n_fits, n_groups, 2), np.nan),
            dry=np.full((n_fits, n_groups, 3), np.nan),
            spread=np.full((n_fits, 2), np.nan),
        )

    def mixture(
        self, kernel: Kernel, members: Array, group: Array, lower: Array, upper: Array
    ) -> Mixture:
        """The forecasts from ``members`` (n, b, m), each of which is in a ``group`` (m,)."""
        weights = self.weights[:, group] * ~np.isnan(members)
        weights /= np.where(weights.any(-1), weights.sum(-1), np.nan)[..., None]
        # A missing member has the weight 0. It gets another member's value, so that it stays
        # finite.
        members = np.where(np.isnan(members), np.fmax.reduce(members, -1, keepdims=True), members)
        members = _clip_negative(kernel, members)
        x = members**kernel.power
        mean = self.line[:, group, 0] + self.line[:, group, 1] * x
        std = (self.spread[:, :1] + self.spread[:, 1:] * members) ** (kernel.exponent / 2)
        dry = np.zeros(members.shape[:2])
        if kernel.has_dry:
            logit = (dry_features(x) * self.dry[:, group]).sum(-1)
            dry = (weights * expit(logit)).sum(-1)
            weights *= np.maximum(expit(-logit), np.finfo(float).eps)
            weights /= weights.sum(-1, keepdims=True)
        lower, upper = (np.broadcast_to(bound, dry.shape) for bound in (lower, upper))
        return kernel.mixture(weights, mean, std, dry, lower, upper, kernel.power)


def fit_bma(kernel: Kernel, members: Array, y: Array, case_weights: Array, group: Array) -> BMAFit:
    """Fit b problems: ``members`` (b, n, m) in the groups ``group`` (m,), and ``y`` (b, n).

    Regressions give each component's mean and probability of no rain. The members' weights and the
    spread then maximise the likelihood, in which the cases have the ``case_weights`` (b, n).
    """
    b, used = len(y), case_weights[..., None] > 0
    # The weights are scaled to sum to a number of cases, in which a weight above 1 counts as
    # repetitions, and any other positive weight as one case.
    n_cases = np.maximum(case_weights, case_weights > 0).sum(1, keepdims=True)
    shares = case_weights / case_weights.sum(1, keepdims=True)
    membership = (group[:, None] == np.arange(group.max() + 1)).astype(float)
    present = ~np.isnan(members) & used
    weights = (n_cases * shares)[..., None] * present
    members = _clip_negative(kernel, np.where(present, members, 0))
    x = members**kernel.power
    target = np.where(used, y[..., None], 0) ** kernel.power
    wet = used & (target > 0) if kernel.has_dry else used
    size = _typical_size(kernel, x, target, weights)
    if kernel.positive:
        # A gamma has no density at 0. A calm stands for the speeds below the lowest that was
        # measured, so it is replaced by half of that.
        least = np.where(target > 0, target, np.inf).min(1, keepdims=True)
        target = np.where(
            target > 0, target, np.where(least < np.inf, least / 2, size * _WEAK_PRIOR)
        )

    wet_weights, level = weights * wet, size if kernel.positive else None
    groups = [np.flatnonzero(own) for own in membership.T]
    line = np.stack([fit_line(x[..., at], target, wet_weights[..., at], level) for at in groups], 1)
    mean = line[:, None, group, 0] + line[:, None, group, 1] * x
    dry, log_chance = np.zeros((b, len(groups), 3)), np.zeros((b, 1, 1))
    if kernel.has_dry:
        dry = np.stack([fit_dry(x[..., at], ~wet, weights[..., at], size) for at in groups], 1)
        logit = (dry_features(x) * dry[:, None, group]).sum(-1)
        log_chance = log_expit(np.where(wet, -logit, logit))

    # The spread is fitted relative to the members' residuals, so that the data's units do not
    # matter.
    short, count = is_short(wet_weights), wet.sum(1, keepdims=True)
    mean_square = np.where(count > 1, average((target - mean) ** 2, wet_weights), (size / 2) ** 2)
    base_variance = np.maximum(mean_square, (_LEAST_ERROR * size) ** 2)
    # How the spread grows with the member cannot be learnt from few cases, or from zeros alone.
    grows = kernel.positive & ~short & (average(members, wet_weights) > 0)
    rate = grows / size ** (1 / kernel.power)
    # In a short fit, the prior weighs as much as one case. It favours equal weights, and a spread
    # as large as the residuals.
    prior = np.where(short.ravel(), 1 / n_cases.ravel(), _WEAK_PRIOR)
    likelihood = Likelihood(
        kernel=kernel,
        membership=membership,
        case_weights=shares,
        present=present | ~used,
        y=target,
        wet=wet,
        mean=mean,
        log_chance=log_chance,
        growth=members * rate,
        base_variance=base_variance,
        prior=np.broadcast_to(prior, (len(groups) + 2, b)),
    )
    start = np.zeros(likelihood.prior.shape)
    point, _, converged = minimize(likelihood, start, np.arange(b), np.zeros(len(start), bool))
    note("not-converged", (~converged).sum(), model="BMA")
    note("short-training", short.sum(), least=SHORT_TRAINING)

    *by_group, constant, slope = np.exp(point)
    seen = present.any(1) @ membership > 0
    spread = np.stack([LEAST_SPREAD + constant, slope * rate.ravel()], axis=1)
    return BMAFit(
        np.where(seen, np.transpose(by_group), _WEAK_PRIOR),
        line,
        dry,
        spread * base_variance[:, 0] ** (1 / kernel.exponent),
    )


def _clip_negative(kernel: Kernel, members: Array) -> Array:
    return np.maximum(members, 0) if kernel.positive else members


def _typical_size(kernel: Kernel, x: Array, y: Array, weights: Array) -> Array:
    """The root mean square (b, 1, 1) of ``x`` and ``y``.

    It is taken about 0 for a positive variable, and about the mean of ``x`` for any other.
    """
    origin = 0.0 if kernel.positive else average(x, weights)
    size = np.sqrt(average((x - origin) ** 2 + (y - origin) ** 2, weights) / 2)
    return np.where(size > 0, size, _LEAST_ERROR)
