"""Ensemble model output statistics."""

from functools import partial
from typing import Any

import numpy as np

from ..._layout import Ensemble, Margins, pick
from ..._utils import Array, Data, Runner, Windows, blocks, check_choice, check_number, lazy
from ...base import Calibrator
from ...distributions import Chunked, Distribution
from ...forecast import MarginalForecast
from .._predictors import Columns, Roles
from .._variables import Variable, join, variables
from ._batches import BATCH, Job, fit_windows
from ._regression import N_EXTRAS, Regression

Models = list[tuple[Variable, Regression, Array]]


class EMOSRegressor(Calibrator):
    """Ensemble model output statistics: a distribution regressed on ensemble mean and spread.

    By default μ = a + b·mean and σ² = c + d·variance with c, d ≥ 0, fitted for each margin by
    minimum CRPS (Gneiting et al. 2005).

    Parameters
    ----------
    distribution : str or Family, default="normal"
        ``"normal"``, ``"logistic"``, ``"lognormal"``, ``"truncated_normal"``,
        ``"truncated_logistic"``, ``"censored_normal"``, ``"censored_logistic"`` or
        ``"censored_shifted_gamma"``. For the log-normal and the gamma, μ and σ are the mean and
        standard deviation before any shift; otherwise they are the family's own parameters.
        This, ``scale_link``, ``lower`` and ``power`` may differ between margins: give a dict
        by label, as in ``{"wind_speed": "truncated_normal"}`` (the rest keep the default), or
        a list with an entry for each margin.
    loss : {"crps", "crps_ensemble", "log"}, default="crps"
        The distribution's CRPS, the CRPS of its quantile members, or the likelihood.
    scale_link : {"variance", "log"}, default="variance"
        With ``"log"``, log σ = c + d·log sd. A spread below 1% of the training set's mean
        spread counts as that much. The log link gives at most three times the larger of the
        ensemble's spread and the largest σ in training.
    lower : float, default=0.0
        The bound of the truncated and censored distributions.
    power : float, default=1.0
        Fit on this power of members and observations; forecasts return in the data's units.
    groups : array-like of shape (n_members,), dict or callable, optional
        A label for each member, or a map from member labels. Each group's mean gets a slope,
        in order of first appearance. The ensemble mean stands in for a missing group.
    covariates, scale_covariates : list, optional
        Labels or positions on the last axis that are not members but predictors of μ, or of
        σ² (which they must not make negative) or log σ.
    pooling : {"local", "global"}, default="local"
        One fit for each margin, or one for all margins with the same distribution.
    alpha : float, default=0.0
        Ridge penalty on the standardised slopes, which shrinks them towards 0.
    n_jobs : int, optional
        The number of joblib workers.

    Attributes
    ----------
    location_coef_, scale_coef_ : ndarray of shape (*margins, k)
        The intercept, then the slopes, in the data's units after ``power``. They are NaN for a
        margin with no more observations than location coefficients: by default, fewer than 3.
    shift_ : ndarray of shape (*margins,)
        The shift of the gamma distribution; 0 for the others.
    fallbacks_ : dict
        How often each fallback named in the fit's warning happened.
    n_features_in_ : int
        The length of the last axis of X.

    Examples
    --------
    >>> from skpostproc import EMOSRegressor
    >>> from skpostproc.datasets import make_ensemble
    >>> X, y = make_ensemble(random_state=0)
    >>> EMOSRegressor().fit(X[:100], y[:100]).transform(X[100:])
    MarginalForecast(shape=(265, 5, 20))
    """

    def __init__(
        self,
        distribution: Any = "normal",
        *,
        loss: str = "crps",
        scale_link: Any = "variance",
        lower: Any = 0.0,
        power: Any = 1.0,
        groups: Any = None,
        covariates: Any = None,
        scale_covariates: Any = None,
        pooling: str = "local",
        alpha: float = 0.0,
        n_jobs: int | None = None,
    ) -> None:
        self.distribution = distribution
        self.loss = loss
        self.scale_link = scale_link
        self.lower = lower
        self.power = power
        self.groups = groups
        self.covariates = covariates
        self.scale_covariates = scale_covariates
        self.pooling = pooling
        self.alpha = alpha
        self.n_jobs = n_jobs

    @property
    def _marginwise(self) -> bool:
        return self.pooling == "local"

    def _fit(self, cases: Ensemble, y: Array, weights: Array | None) -> None:
        self._configure(cases)
        least = self._models[0][1].min_observations
        self._require_observations(y, weights, least, self._pooled)
        self._fits = self._solve(cases, y, weights, Windows.whole(len(y)), Runner(self.n_jobs))

        shape, split = cases.layout.margins.shape, self._roles.n_location + 1
        coef = self._fits[:-N_EXTRAS, 0].T.copy()
        for variable, _, margins in self._models:  # the model works with the bound at 0
            slopes = coef[margins, 1 : split - len(self._roles.covariates)].sum(1)
            coef[margins, 0] += variable.offset * (1 - slopes)
        self.location_coef_ = coef[:, :split].reshape(*shape, -1)
        self.scale_coef_ = coef[:, split:].reshape(*shape, -1)
        self.shift_ = self._fits[-N_EXTRAS, 0].reshape(shape)

    def _forecast(self, cases: Ensemble) -> MarginalForecast:
        return self._apply(cases, self._fits)

    def _roll(
        self, X: Data, y: Data, X_new: Data, windows: Windows, runner: Runner
    ) -> tuple[Data, dict[str, Array]]:
        cases, observed = self._training(X, y)
        self._configure(cases)
        distinct, which = windows.distinct()
        fits = self._solve(cases, observed, None, distinct, runner)
        return self._apply(cases if X_new is X else self._new(X_new), pick(fits, which)), {}

    def _configure(self, cases: Ensemble) -> None:
        check_choice("loss", self.loss, ("crps", "crps_ensemble", "log"))
        check_choice("pooling", self.pooling, ("local", "global"))
        alpha = check_number("alpha", self.alpha, 0)
        roles = Roles.learn(cases, self.groups, self.covariates, self.scale_covariates)
        self._roles, self._pooled = roles, self.pooling == "global"
        self._models = [
            (
                v,
                Regression(
                    v.family, self.loss, v.log_link, alpha, roles.n_location, roles.n_members
                ),
                at,
            )
            for v, at in variables(
                cases.layout.margins, self.distribution, self.lower, self.power, self.scale_link
            )
        ]

    def _solve(
        self, cases: Ensemble, y: Array, weights: Array | None, windows: Windows, runner: Runner
    ) -> Array:
        """The fits of all windows and margins, shape (k, n_windows, d)."""
        if lazy.is_lazy(cases.values):
            columns, strips = cases.strips()
            tasks = [
                (self._roles, _among(self._models, np.r_[part]), strip, observed, weights, windows)
                for part, strip, observed in zip(columns, strips, lazy.cut(y, columns), strict=True)
            ]
            fits = np.concatenate(lazy.compute(_solve, tasks), axis=2)
        else:
            fits = _solve(
                self._roles, self._models, cases, y, weights, windows, runner, self._pooled
            )
        self._note_unfitted(np.isnan(fits[0]), self._models[0][1].min_observations)
        return fits

    def _apply(self, cases: Ensemble, fits: Array) -> MarginalForecast:
        """Forecast with ``fits`` of shape (k, 1 or n, training margins)."""
        n, d = cases.values.shape[:2]
        everywhere = self._pooled and len(self._models) == 1
        source = np.zeros(d, dtype=int) if everywhere else self._locate(cases)

        def model(part: slice) -> tuple[Roles, Models, Array]:
            return self._roles, _among(self._models, source[part]), pick(fits, source[part], axis=2)

        if lazy.is_lazy(cases.values):
            columns, strips = cases.strips()
            pairs = zip(columns, strips, strict=True)
            tasks = tuple(lazy.later(_distribution, *model(part), strip) for part, strip in pairs)
            distribution: Distribution = Chunked(tasks, columns, n)
        else:
            distribution = _distribution(*model(slice(None)), cases)
        return MarginalForecast(distribution, self._roles.split(cases).raw)


def _among(models: Models, source: Array) -> Models:
    """The models for margins that stand at the positions ``source`` in the training data."""
    found = [(v, regression, np.flatnonzero(np.isin(source, at))) for v, regression, at in models]
    return [model for model in found if model[2].size]


def _solve(
    roles: Roles,
    models: Models,
    cases: Ensemble,
    y: Array,
    weights: Array | None,
    windows: Windows,
    runner: Runner | None = None,
    pooled: bool = False,
) -> Array:
    columns, margins = roles.split(cases), cases.layout.margins
    jobs = [
        Job(model, at, partial(_stack, variable, columns, y, margins))
        for variable, model, at in models
    ]
    return fit_windows(jobs, windows, weights, runner or Runner(), pooled)


def _distribution(roles: Roles, models: Models, fits: Array, cases: Ensemble) -> Distribution:
    columns, (n, d, _) = roles.split(cases), cases.values.shape
    parts = []
    for variable, model, at in models:
        parameters = np.empty((2 + variable.family.shifted, n, len(at)))
        for part in blocks(len(at), n, BATCH):
            predictors = variable.predictors(columns, at[part])
            parameters[:, :, part] = model.parameters(fits[..., at[part]], predictors)
        parts.append((at, variable.distribution(tuple(parameters))))
    return join((n, d), parts)


def _stack(variable: Variable, columns: Columns, y: Array, margins: Margins, at: Array) -> Array:
    target = variable.target(y[:, at], margins[at])
    return np.concatenate([target[None], variable.predictors(columns, at)])
