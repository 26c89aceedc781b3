"""Member-by-member calibration."""

from dataclasses import dataclass, field

import numpy as np

from ..._layout import Ensemble, pick
from ..._utils import Array, ByMargin, Runner, Upper, Windows, blocks, note
from ...base import Calibrator, note_unfitted, require_observations, upper_in_hooks
from ...distributions import Distribution, Empirical, ensemble_moments
from ._batches import fit_windows, map_arrays, usable_problems
from ._domain import MIN_FOR_SLOPES, note_short, short_variance, trusted_radius, untrusted_share
from ._newton import minimize
from ._objective import ANCHOR

#: The solver's coefficients are α, β, γ₂ and γ₁ of a standardised problem, in that order. These are
#: their starting values, and the mask of those that must not be negative.
_START, _BOUNDED = np.array([[0], [0], [0.5], [0.5]]), np.array([False, False, True, True])
#: The number of member values in one batch, as a multiple of ``BLOCK_SIZE``.
_BATCH = 32
_MIN_OBSERVATIONS = 3
#: The ensemble CRPS has kinks, which Newton's method cannot handle. So it is minimised several
#: times, each time with less smoothing and starting from the previous result.
_SMOOTHINGS = np.logspace(0, -4, 5)
#: The members' δ, and the variation of a series, count as rounding error if they are below these
#: shares of the values themselves.
_LEAST_DELTA, _ROUNDING = 1e-12, 1e-9
#: The mean absolute difference δ of a normal distribution, divided by its standard deviation.
_DELTA_PER_STD = 2 / np.sqrt(np.pi)


@dataclass(frozen=True, eq=False)
class MemberByMemberFit:
    """The fits of many problems, which lie along the trailing axes."""

    #: (2, ...) The intercept and slope of the calibrated mean on the raw mean.
    location: Array
    #: (2, ...) The intercept and slope of the calibrated δ on the raw δ.
    scale: Array
    #: (3, ...) Where the slopes are trusted: the centre and the radius of the raw means, and the
    #: largest raw δ.
    limits: Array = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        if np.shape(self.limits) == (0,):  # The limits were not given, and NaN means none.
            object.__setattr__(self, "limits", np.full((3, *self.scale.shape[1:]), np.nan))


class MemberByMemberRegressor(Calibrator, tag="member by member"):
    """Member-by-member calibration: shift and stretch the members themselves.

    Member x becomes α + β·mean + (γ₁ + γ₂ / δ)(x − mean), where δ is the mean absolute difference
    between members and γ₁, γ₂ ≥ 0. The coefficients minimise the ensemble's continuous ranked
    probability score (CRPS). The members keep their shape and order, so :class:`ECCReorderer`
    returns each in its own place.

    Parameters
    ----------
    lower, upper : float, dict or list, optional
        Clip calibrated members to these bounds. A dict goes by label, as in
        :class:`EMOSRegressor`. The fit itself ignores the bounds.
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

    See Also
    --------
    EMOSRegressor : One distribution, regressed on the ensemble's mean and spread.

    References
    ----------
    Van Schaeybroeck, B. and Vannitsem, S. (2015). Ensemble post-processing using member-by-member
    approaches: theoretical aspects. *Quarterly Journal of the Royal Meteorological Society*, 141,
    807-818. https://doi.org/10.1002/qj.2397
    """

    batching = True
    min_observations = _MIN_OBSERVATIONS

    _lower: Array
    _upper: Array
    _coefficients: MemberByMemberFit
    location_coef_: Array
    scale_coef_: Array

    #: The default serves a subclass whose constructor is older than this parameter.
    upper: Upper = None

    def __init__(
        self,
        *,
        lower: ByMargin[float | None] = None,
        upper: Upper = None,
        n_jobs: int | None = None,
    ) -> None:
        self.lower = lower
        self.upper = upper
        self.n_jobs = n_jobs

    def prepare(self, ensemble: Ensemble, training: bool) -> Ensemble:
        if not training:
            return ensemble
        if ensemble.members.shape[-1] < 2:
            raise ValueError(
                "X has 1 feature(s) as members on its last axis, but at least 2 are needed to "
                "stretch them. For a deterministic forecast use EMOSRegressor."
            )
        self._lower = self.layout_.margins.numbers("lower", self.lower, -np.inf)
        self._upper = self.layout_.margins.numbers("upper", upper_in_hooks(self), np.inf)
        if not (self._lower < self._upper).all():
            raise ValueError("lower and upper must be numbers, with lower below upper.")
        return ensemble

    def check_observations(self, y: Array, sample_weight: Array | None) -> None:
        require_observations(self, y, sample_weight, self.min_observations)

    def learn(self, ensemble: Ensemble, y: Array, sample_weight: Array | None) -> None:
        windows, shape = Windows.whole(len(y)), (*self.layout_.margins.shape, 2)
        self._coefficients = fit = self._solve(
            ensemble, y, sample_weight, windows, Runner(self.n_jobs)
        )
        self.location_coef_ = fit.location[:, 0].T.reshape(shape).copy()
        self.scale_coef_ = fit.scale[:, 0].T.reshape(shape).copy()

    def forecast(self, ensemble: Ensemble) -> Distribution:
        return self._apply(ensemble, self._coefficients)

    def forecast_windows(
        self, ensemble: Ensemble, y: Array, new: Ensemble, windows: Windows, runner: Runner
    ) -> Distribution:
        distinct, which = windows.distinct()
        fit = self._solve(ensemble, y, None, distinct, runner)
        return self._apply(new, map_arrays(lambda values: pick(values, which), fit))

    def _solve(
        self, ensemble: Ensemble, y: Array, weights: Array | None, windows: Windows, runner: Runner
    ) -> MemberByMemberFit:
        def data(at: Array) -> list[Array]:
            mean, spread, deviations = _statistics(ensemble.members[:, at])
            return [np.stack([y[:, at], mean, spread]), np.moveaxis(deviations, -1, 0)]

        _, d, m = ensemble.members.shape
        fit = fit_windows(
            _fit_problems,
            data,
            np.arange(d),
            windows,
            weights=weights,
            runner=runner,
            scale=_BATCH / m,
        )
        note_unfitted(self.layout_.margins, np.isnan(fit.location[0]), self.min_observations)
        return fit

    def _apply(self, ensemble: Ensemble, fit: MemberByMemberFit) -> Distribution:
        (a, b), (c, d) = fit.location, fit.scale
        mean, spread, deviations = _statistics(ensemble.members)
        level, radius, widest = fit.limits
        # Beyond the limits, the members move and spread as the raw ones do.
        beyond = np.nan_to_num(mean - level) * untrusted_share(((mean - level) / radius) ** 2)
        wider = np.fmax(spread - widest, 0)
        note("extrapolated", ((beyond != 0) | (wider > 0)).sum())
        centre = a + b * mean + (1 - b) * beyond
        delta = c + d * spread + (1 - d) * wider
        members = centre[..., None] + delta[..., None] * deviations
        return Empirical(members.clip(self._lower[:, None], self._upper[:, None]))


def _statistics(members: Array) -> tuple[Array, Array, Array]:
    """The mean (n, d) and δ (n, d) of the members, and their deviations (n, d, m) in units of δ."""
    mean = ensemble_moments(members)[0]
    deviations = members - mean[..., None]
    count = np.maximum((~np.isnan(deviations)).sum(-1), 1)
    # The mean absolute difference of all pairs is a weighted sum of the sorted members.
    order = 2 * np.arange(members.shape[-1]) + 1 - count[..., None]
    spread = 2 * np.nansum(np.sort(deviations) * order, -1) / count**2
    spread[spread <= _LEAST_DELTA * np.abs(mean)] = 0
    return mean, spread, deviations / np.where(spread > 0, spread, np.inf)[..., None]


def _fit_problems(series: Array, deviations: Array, weights: Array | None) -> MemberByMemberFit:
    """Fit b problems to the ``series`` y, mean and δ (3, t, b), and the deviations (m, t, b)."""
    fit = MemberByMemberFit(*np.full((2, 2, series.shape[2]), np.nan))
    usable = ~np.isnan(series[0] + series[1])
    deviations = usable_problems(deviations, usable, weights, _MIN_OBSERVATIONS)[1]
    enough, (y, mean, spread), shares = usable_problems(series, usable, weights, _MIN_OBSERVATIONS)
    if not enough.any():
        return fit
    shares = np.full(y.shape, 1 / len(y)) if shares is None else shares

    def standardise(values: Array, level: Array | float) -> tuple[Array, Array]:
        """Subtract ``level``, and divide by the root mean square (b,), which is also returned."""
        size = np.sqrt((shares * (values - level) ** 2).sum(0))
        size = np.where(size > _ROUNDING * np.abs(values).max(0), size, 0)
        return (values - level) / np.where(size > 0, size, np.inf), size

    bias, level = (shares * (y - mean)).sum(0), (shares * mean).sum(0)
    error, error_scale = standardise(y - mean, bias)
    x, width = standardise(mean, level)
    s, typical = standardise(spread, 0.0)
    present = ~np.isnan(deviations)
    problem = (error, x, s, np.nan_to_num(deviations), shares * present / present.sum(0))
    which = np.arange(len(error_scale))
    point = np.repeat(_START, len(which), axis=1)
    for smoothing in _SMOOTHINGS:
        point, _, converged = minimize(_SmoothedCRPS(*problem, smoothing), point, which, _BOUNDED)
    count = (shares > 0).sum(0)
    short = count < MIN_FOR_SLOPES
    note("not-converged", (~converged & ~short).sum(), model="member-by-member")

    intercept, slope, added, stretch = point * error_scale
    slope /= np.where(width > 0, width, np.inf)
    fit.location[:, enough] = bias + intercept - slope * level, 1 + slope
    fit.scale[:, enough] = added, stretch / np.where(typical > 0, typical, np.inf)

    limit = np.where(short, np.nan, trusted_radius(count))
    radius, widest = (np.where(size > 0, limit * size, np.nan) for size in (width, typical))
    fit.limits[:, enough] = level, radius, widest

    # A short fit keeps the slope 1 of the mean, and takes its spread from short_variance.
    note_short(short)
    at = np.flatnonzero(enough)[short]
    c, d = short_variance(error_scale**2, count)
    # The calibrated δ is then the square root of c + d·δ². That is not linear in the raw δ, so its
    # tangent at the typical raw δ is used.
    c *= _DELTA_PER_STD**2
    delta = np.sqrt(c + d * typical**2)
    fit.location[:, at] = bias[short], np.ones(len(at))
    fit.scale[:, at] = (np.array([c, d * typical]) / np.where(delta > 0, delta, np.inf))[:, short]
    return fit


@dataclass(frozen=True, eq=False)
class _SmoothedCRPS:
    """The objective for :func:`minimize`: the ensemble CRPS, with smoothed absolute values.

    Each absolute value |x| is replaced by the square root of x² + ``smoothing``².
    """

    #: (t, b) The standardised error of the raw mean, the raw mean itself, and the raw δ.
    error: Array
    mean: Array
    spread: Array
    #: (m, t, b) The members' deviations from their mean, in units of δ, and their weights.
    deviations: Array
    weights: Array
    smoothing: float

    def __call__(self, point: Array, which: Array) -> tuple[Array, Array, Array]:
        parts = blocks(len(which), self.deviations[..., 0].size)
        pieces = [self._evaluate(point[:, part], which[part]) for part in parts]
        value, gradient, hessian = (np.concatenate(p, axis=-1) for p in zip(*pieces, strict=True))
        drift = point - _START
        hessian[range(4), range(4)] += 2 * ANCHOR
        return value + ANCHOR * (drift**2).sum(0), gradient + 2 * ANCHOR * drift, hessian

    def _evaluate(self, point: Array, which: Array) -> tuple[Array, Array, Array]:
        error, x, s, u, w = (
            a.take(which, axis=-1)
            for a in (self.error, self.mean, self.spread, self.deviations, self.weights)
        )
        scale = point[2] + point[3] * s
        residual = point[0] + point[1] * x - error + scale * u
        size = np.sqrt(residual**2 + self.smoothing**2)
        first = w * residual / size
        second = w * self.smoothing**2 / (size * size * size)
        # The CRPS subtracts half the mean absolute difference of the members, which is ``scale``.
        pair_term = 0.5 * w.sum(0) * (s > 0)
        design = np.stack([np.ones_like(x), x, np.ones_like(x), s])
        slopes = np.stack([first.sum(0), (first * u).sum(0) - pair_term]).repeat(2, axis=0)
        curvatures = np.stack([second.sum(0), (second * u).sum(0), (second * u * u).sum(0)])
        # The first two coefficients shift the members, and the last two stretch them.
        kind = np.arange(4) // 2
        hessian = (design[:, None] * design * curvatures[kind[:, None] + kind]).sum(2)
        return ((w * size).sum(0) - pair_term * scale).sum(0), (design * slopes).sum(1), hessian
