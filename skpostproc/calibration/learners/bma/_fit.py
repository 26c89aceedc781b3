"""Many fits of BMA at once, on plain arrays."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit

from ...._utils import Array, note
from ....distributions import Mixture
from ...emos import minimize
from ._kernels import SHORT_TRAINING, Kernel, average, dry_features, fit_dry, fit_line, is_short
from ._likelihood import LEAST_SPREAD, Likelihood

#: A prior this weak, against all cases, changes no forecast. It keeps each weight above 0, so that
#: any member can stand in when the others are missing.
_FAINT = 1e-5
#: The members' errors count as at least this share of their size, so that no variance is 0.
_LEAST_ERROR = 1e-3


class BMAFit(NamedTuple):
    """The parameters of b fits with g groups, in the data's units."""

    #: (b, g) The weight of one member of each group, up to a factor; NaN without a fit.
    weights: Array
    #: (b, g, 2) The intercept and slope of a component's mean.
    line: Array
    #: (b, g, 3) The logistic coefficients of its chance of no rain.
    dry: Array
    #: (b, 2) The constant and slope of its spread.
    spread: Array

    @classmethod
    def missing(cls, n_fits: int, n_groups: int) -> "BMAFit":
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
        # A missing member has no weight, and takes the place of another so as to be finite.
        members = np.where(np.isnan(members), np.fmax.reduce(members, -1, keepdims=True), members)
        members = _amounts(kernel, members)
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
    """Fit to ``members`` (b, n, m), and to ``y`` with its ``case_weights`` (b, n)."""
    b, used = len(y), case_weights[..., None] > 0
    # The weights are scaled to count cases: one above 1 counts as a repeated case would.
    n_cases = np.maximum(case_weights, case_weights > 0).sum(1, keepdims=True)
    shares = case_weights / case_weights.sum(1, keepdims=True)
    membership = (group[:, None] == np.arange(group.max() + 1)).astype(float)
    present = ~np.isnan(members) & used
    weights = (n_cases * shares)[..., None] * present
    members = _amounts(kernel, np.where(present, members, 0))
    x = members**kernel.power
    target = np.where(used, y[..., None], 0) ** kernel.power
    wet = used & (target > 0) if kernel.has_dry else used
    size = _size(kernel, x, target, weights)
    if kernel.positive:
        # A calm has no density. It stands for the speeds below the least that was measured.
        least = np.where(target > 0, target, np.inf).min(1, keepdims=True)
        target = np.where(target > 0, target, np.where(least < np.inf, least / 2, size * _FAINT))

    wet_weights, level = weights * wet, size if kernel.positive else None
    groups = [np.flatnonzero(own) for own in membership.T]
    line = np.stack([fit_line(x[..., at], target, wet_weights[..., at], level) for at in groups], 1)
    mean = line[:, None, group, 0] + line[:, None, group, 1] * x
    dry, log_chance = np.zeros((b, len(groups), 3)), np.zeros((b, 1, 1))
    if kernel.has_dry:
        dry = np.stack([fit_dry(x[..., at], ~wet, weights[..., at], size) for at in groups], 1)
        logit = (dry_features(x) * dry[:, None, group]).sum(-1)
        log_chance = log_expit(np.where(wet, -logit, logit))

    # The spread is fitted in units of the members' errors, so that the data's units do not matter.
    short, count = is_short(wet_weights), wet.sum(1, keepdims=True)
    error = np.where(count > 1, average((target - mean) ** 2, wet_weights), (size / 2) ** 2)
    unit = np.maximum(error, (_LEAST_ERROR * size) ** 2)
    # How the spread grows with the member cannot be learnt from few cases, or from zeros alone.
    grows = kernel.positive & ~short & (average(members, wet_weights) > 0)
    rate = grows / size ** (1 / kernel.power)
    # A short fit takes one case's worth of equal weights, and of a spread as large as the errors.
    prior = np.where(short.ravel(), 1 / n_cases.ravel(), _FAINT)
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
        unit=unit,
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
        np.where(seen, np.transpose(by_group), _FAINT),
        line,
        dry,
        spread * unit[:, 0] ** (1 / kernel.exponent),
    )


def _amounts(kernel: Kernel, members: Array) -> Array:
    return np.maximum(members, 0) if kernel.positive else members


def _size(kernel: Kernel, x: Array, y: Array, weights: Array) -> Array:
    """A typical value (b, 1, 1) of a positive variable, and a typical departure of any other."""
    origin = 0.0 if kernel.positive else average(x, weights)
    size = np.sqrt(average((x - origin) ** 2 + (y - origin) ** 2, weights) / 2)
    return np.where(size > 0, size, _LEAST_ERROR)
