"""Margins from any scikit-learn regressor."""

from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import KFold

from ..._layout import Ensemble
from ..._utils import Array, Runner, check_choice, check_count
from ...base import Calibrator
from ...forecast import MarginalForecast
from .._predictors import Roles
from .._variables import join, variables
from ..emos import Regression


class RegressorCalibrator(Calibrator):
    """Predict each margin with a regressor, and learn the spread from its out-of-fold errors.

    The regressor sees the ensemble mean (or each group's mean), the covariates and the ensemble's
    standard deviation, in that order. It learns the error of the ensemble mean, so that trees need
    not extrapolate. Its out-of-fold predictions then take the place of the mean in EMOS: a model
    that fits its training data too well still gets an honest spread.

    Parameters
    ----------
    estimator : regressor
    distribution, lower, power, groups, covariates
        As in :class:`EMOSRegressor`.
    pooling : {"local", "global"}, default="local"
        A regressor for each margin, or one for all margins with the same distribution. The spread
        is each margin's own.
    cv : int, default=5
        The number of folds, each a block of consecutive cases.
    n_jobs : int, optional
        The number of joblib workers.

    Attributes
    ----------
    estimators_ : list
        The fitted regressor of each flattened margin; None for one with fewer than 3
        observations, whose forecasts are NaN.
    fallbacks_ : dict
        How often each fallback named in the fit's warning happened.
    n_features_in_ : int
        The length of the last axis of X.

    Examples
    --------
    >>> from sklearn.ensemble import HistGradientBoostingRegressor
    >>> from skpostproc import RegressorCalibrator
    >>> from skpostproc.datasets import make_ensemble
    >>> X, y = make_ensemble(random_state=0)
    >>> model = RegressorCalibrator(HistGradientBoostingRegressor(max_iter=20), pooling="global")
    >>> model.fit(X[:300], y[:300]).transform(X[300:])
    MarginalForecast(shape=(65, 5, 20))
    """

    def __init__(
        self,
        estimator: Any,
        distribution: Any = "normal",
        *,
        lower: Any = 0.0,
        power: Any = 1.0,
        groups: Any = None,
        covariates: Any = None,
        pooling: str = "local",
        cv: int = 5,
        n_jobs: int | None = None,
    ) -> None:
        self.estimator = estimator
        self.distribution = distribution
        self.lower = lower
        self.power = power
        self.groups = groups
        self.covariates = covariates
        self.pooling = pooling
        self.cv = cv
        self.n_jobs = n_jobs

    def fit_transform(self, X: Any, y: Any = None, sample_weight: Any = None) -> MarginalForecast:
        """Fit, and forecast the training cases out of fold, so a next step sees real errors."""
        return super().fit_transform(X, y, sample_weight)

    def _fit(self, cases: Ensemble, y: Array, weights: Array | None) -> None:
        self._fit_forecast(cases, y, weights)

    def _fit_forecast(self, cases: Ensemble, y: Array, weights: Array | None) -> MarginalForecast:
        check_choice("pooling", self.pooling, ("local", "global"))
        self._roles = Roles.learn(cases, self.groups, self.covariates)
        self._require_observations(y, weights, 3)
        columns, margins = self._roles.split(cases), cases.layout.margins
        splitter = KFold(min(check_count("cv", self.cv, 2), len(y)))
        folds = [test for _, test in splitter.split(y)]
        self.estimators_: list[Any] = [None] * len(margins)
        self._models, parts = [], []
        unfitted = np.zeros((1, len(margins)), dtype=bool)
        for variable, at in variables(
            margins, self.distribution, self.lower, self.power, "variance"
        ):
            target, features = (
                variable.target(y[:, at], margins[at]),
                variable.predictors(columns, at),
            )
            sets = np.arange(len(at)).reshape((1, -1) if self.pooling == "global" else (-1, 1))
            tasks = (
                (self.estimator, features[..., s], target[:, s], weights, folds, self._n_means)
                for s in sets
            )
            predicted = np.empty(target.shape)
            results = Runner(self.n_jobs).map(_cross_fit, tasks, len(sets))
            for chosen, (fitted, out_of_fold) in zip(sets, results, strict=True):
                predicted[:, chosen] = out_of_fold
                for margin in at[chosen]:
                    self.estimators_[margin] = fitted
            model = Regression(variable.family, "crps", False, 0.0, 1, self._roles.n_members)
            data = np.stack([target, predicted, features[-1]])
            fits = model.fit(data.copy(), None if weights is None else weights[:, None])
            unfitted[0, at] = np.isnan(fits[0])
            self._models.append((variable, model, at, fits))
            parts.append((at, variable.distribution(model.parameters(fits[:, None], data[1:]))))
        self._note_unfitted(unfitted, 3)
        return MarginalForecast(join(y.shape, parts), columns.raw)

    @property
    def _n_means(self) -> int:
        return max(len(self._roles.group_names), 1)

    def _forecast(self, cases: Ensemble) -> MarginalForecast:
        columns, source = self._roles.split(cases), self._locate(cases)
        parts: list[Any] = []
        for variable, model, trained, fits in self._models:
            at = np.flatnonzero(np.isin(source, trained))
            if at.size:
                features = variable.predictors(columns, at)
                predicted = [
                    _predict(self.estimators_[margin], features[..., i].T, self._n_means)
                    for i, margin in enumerate(source[at])
                ]
                own = fits[:, None, np.searchsorted(trained, source[at])]
                parameters = model.parameters(
                    own, np.stack([np.transpose(predicted), features[-1]])
                )
                parts.append((at, variable.distribution(parameters)))
        return MarginalForecast(join(cases.values.shape[:2], parts), columns.raw)


def _predict(estimator: Any, features: Array, n_means: int) -> Array:
    features = _with_spread(features)
    known = ~np.isnan(features).any(1)
    predicted = np.full(len(features), np.nan)
    if estimator is not None and known.any():
        rows = features[known]
        predicted[known] = rows[:, :n_means].mean(1) + np.ravel(estimator.predict(rows))
    return predicted


def _with_spread(features: Array) -> Array:
    """A lone member has no spread."""
    return np.column_stack([features[:, :-1], np.nan_to_num(features[:, -1])])


def _cross_fit(
    estimator: Any,
    features: Array,
    y: Array,
    weights: Array | None,
    folds: list[Array],
    n_means: int,
) -> tuple[Any, Array]:
    """A regressor for ``features`` (k, n, d) and ``y`` (n, d), and its out-of-fold predictions."""
    rows, case = _with_spread(features.reshape(len(features), -1).T), np.indices(y.shape)[0].ravel()
    error = y.ravel() - rows[:, :n_means].mean(1)
    usable = ~np.isnan(error + rows.sum(1)) & (weights is None or weights[case] > 0)

    def fit(train: Array) -> Any:
        options = {} if weights is None else {"sample_weight": weights[case[train]]}
        return (
            clone(estimator).fit(rows[train], error[train], **options) if train.sum() > 1 else None
        )

    predicted = np.full(y.size, np.nan)
    if usable.sum() < 3:
        return None, predicted.reshape(y.shape)
    for fold in folds:
        test = np.isin(case, fold)
        predicted[test] = _predict(fit(usable & ~test), rows[test], n_means)
    return fit(usable), predicted.reshape(y.shape)
