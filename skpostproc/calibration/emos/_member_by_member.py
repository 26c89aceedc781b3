"""Member-by-member calibration."""

from dataclasses import dataclass

import numpy as np

from ..._layout import Ensemble, pick
from ..._utils import Array, Data, Runner, Windows, blocks, check_number, note
from ...base import Calibrator
from ...distributions import Empirical, ensemble_moments
from ...forecast import MarginalForecast
from .._predictors import Roles
from ._batches import Job, fit_windows, usable_problems
from ._newton import minimize
from ._objective import ANCHOR

_START = np.array([[0], [0], [0.5], [0.5]])


class MemberByMemberRegressor(Calibrator):
    """Shift and stretch the members themselves (Van Schaeybroeck and Vannitsem 2015).

    Member x becomes α + β·mean + (γ₁ + γ₂ / δ)(x − mean), where δ is the mean absolute difference
    between members and γ₁, γ₂ ≥ 0. The coefficients minimise the ensemble's CRPS. The members
    keep their shape and order, so :class:`ECCReorderer` returns each in its own place.

    Parameters
    ----------
    lower : float, dict or list, optional
        Raise calibrated members to this bound. A dict goes by label, as in
        :class:`EMOSRegressor`. The fit itself ignores the bound.
    n_jobs : int, optional
        The number of joblib workers.

    Attributes
    ----------
    location_coef_ : ndarray of shape (*margins, 2)
        α and β; NaN for a margin with fewer than 3 observations.
    scale_coef_ : ndarray of shape (*margins, 2)
        γ₂ and γ₁: the intercept and slope of the calibrated δ on the raw one.
    fallbacks_ : dict
        How often each fallback named in the fit's warning happened.
    n_features_in_ : int
        The number of members in training.
    """

    def __init__(
        self, *, lower: float | dict | list | None = None, n_jobs: int | None = None
    ) -> None:
        self.lower = lower
        self.n_jobs = n_jobs

    def _fit(self, cases: Ensemble, y: Array, weights: Array | None) -> None:
        self._require_observations(y, weights, _Model.min_observations)
        self._fits = self._solve(cases, y, weights, Windows.whole(len(y)), Runner(self.n_jobs))
        coef = self._fits[:, 0].T.reshape(*cases.layout.margins.shape, 4)
        self.location_coef_, self.scale_coef_ = coef[..., :2].copy(), coef[..., 2:].copy()

    def _forecast(self, cases: Ensemble) -> MarginalForecast:
        return self._apply(cases, self._fits)

    def _roll(
        self, X: Data, y: Data, X_new: Data, windows: Windows, runner: Runner
    ) -> tuple[Data, dict[str, Array]]:
        distinct, which = windows.distinct()
        fits = self._solve(*self._training(X, y), None, distinct, runner)
        return self._apply(self._new(X_new), pick(fits, which)), {}

    def _solve(
        self, cases: Ensemble, y: Array, weights: Array | None, windows: Windows, runner: Runner
    ) -> Array:
        m, margins = Roles.learn(cases).n_members, cases.layout.margins
        bounds = margins.assign("lower", self.lower)
        self._lower = np.array([-np.inf if b is None else check_number("lower", b) for b in bounds])

        def data(at: Array) -> Array:
            mean, spread, shape = _statistics(cases.values[:, at])
            return np.stack([y[:, at], mean, spread, *np.moveaxis(shape, -1, 0)])

        job = Job(_Model(), np.arange(len(margins)), data)
        fits = fit_windows([job], windows, weights, runner, scale=32 / m)
        self._note_unfitted(np.isnan(fits[0]), _Model.min_observations)
        return fits

    def _apply(self, cases: Ensemble, fits: Array) -> MarginalForecast:
        source = self._locate(cases)
        a, b, c, d = pick(fits, source, axis=2)
        mean, spread, shape = _statistics(cases.values)
        members = (a + b * mean)[..., None] + (c + d * spread)[..., None] * shape
        return MarginalForecast(Empirical(np.maximum(members, self._lower[source, None])), cases)


def _statistics(members: Array) -> tuple[Array, Array, Array]:
    """The mean, δ, and the deviations from the mean in units of δ."""
    mean = ensemble_moments(members)[0]
    deviations = members - mean[..., None]
    count = np.maximum((~np.isnan(deviations)).sum(-1), 1)
    order = 2 * np.arange(members.shape[-1]) + 1 - count[..., None]
    spread = 2 * np.nansum(np.sort(deviations) * order, -1) / count**2
    spread[spread <= 1e-12 * np.abs(mean)] = 0
    return mean, spread, deviations / np.where(spread > 0, spread, np.inf)[..., None]


class _Model:
    min_observations = 3

    def fit(self, data: Array, weights: Array | None) -> Array:
        fits = np.full((4, data.shape[2]), np.nan)
        usable = ~np.isnan(data[0] + data[1])
        enough, data, weights = usable_problems(data, usable, weights, self.min_observations)
        if not enough.any():
            return fits
        weights = np.full(data.shape[1:], 1 / data.shape[1]) if weights is None else weights

        def standardise(values: Array, level: Array | float) -> tuple[Array, Array]:
            size = np.sqrt((weights * (values - level) ** 2).sum(0))
            size = np.where(size > 1e-9 * np.abs(values).max(0), size, 0)
            return (values - level) / np.where(size > 0, size, np.inf), size

        y, mean, spread = data[:3]
        bias, level = (weights * (y - mean)).sum(0), (weights * mean).sum(0)
        (error, unit), (x, width), (s, typical) = (
            standardise(*pair) for pair in ((y - mean, bias), (mean, level), (spread, 0.0))
        )
        present = ~np.isnan(data[3:])
        problem = (error, x, s, np.nan_to_num(data[3:]), weights * present / present.sum(0))
        which = np.arange(len(unit))
        point = np.repeat(_START, len(which), axis=1)
        for smoothing in np.logspace(0, -4, 5):
            point, _, converged = minimize(_Smoothed(*problem, smoothing), point, which, free=2)
        note("not-converged", (~converged).sum(), model="member-by-member")

        slope = point[1] * unit / np.where(width > 0, width, np.inf)
        fits[:2, enough] = bias + point[0] * unit - slope * level, 1 + slope
        fits[2:, enough] = point[2:] * unit
        fits[3, enough] /= np.where(typical > 0, typical, np.inf)
        return fits


@dataclass(frozen=True, eq=False)
class _Smoothed:
    """The ensemble CRPS with its absolute values rounded off; members are (m, t, b)."""

    error: Array
    mean: Array
    spread: Array
    shape: Array
    weights: Array
    smoothing: float

    def __call__(self, point: Array, which: Array) -> tuple[Array, Array, Array]:
        parts = blocks(len(which), self.shape[..., 0].size)
        pieces = [self._evaluate(point[:, part], which[part]) for part in parts]
        value, gradient, hessian = (np.concatenate(p, axis=-1) for p in zip(*pieces, strict=True))
        drift = point - _START
        hessian[range(4), range(4)] += 2 * ANCHOR
        return value + ANCHOR * (drift**2).sum(0), gradient + 2 * ANCHOR * drift, hessian

    def _evaluate(self, point: Array, which: Array) -> tuple[Array, Array, Array]:
        error, x, s, u, w = (
            a.take(which, axis=-1)
            for a in (self.error, self.mean, self.spread, self.shape, self.weights)
        )
        scale = point[2] + point[3] * s
        residual = point[0] + point[1] * x - error + scale * u
        size = np.sqrt(residual**2 + self.smoothing**2)
        first, second = w * residual / size, w * self.smoothing**2 / (size * size * size)
        pairs = 0.5 * w.sum(0) * (s > 0)  # the members' mean distance is the scale itself
        design = np.stack([np.ones_like(x), x, np.ones_like(x), s])
        slopes = np.stack([first.sum(0), (first * u).sum(0) - pairs]).repeat(2, axis=0)
        bends = np.stack([second.sum(0), (second * u).sum(0), (second * u * u).sum(0)])
        kind = np.arange(4) // 2
        hessian = (design[:, None] * design * bends[kind[:, None] + kind]).sum(2)
        return ((w * size).sum(0) - pairs * scale).sum(0), (design * slopes).sum(1), hessian
