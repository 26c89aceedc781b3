"""Margins from any scikit-learn regressor."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import BaseEstimator, clone
from sklearn.model_selection import BaseCrossValidator, KFold, check_cv
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.validation import check_is_fitted

from ..._layout import Ensemble, as_frame, as_weights
from ..._utils import Array, ByMargin, Runner, Upper, check_choice, check_count, has_rows
from ...base import Calibrator, note_unfitted, require_observations
from ...distributions import Distribution, Family
from ...forecast import join_margins
from .._roles import Covariates, Groups, Predictors, Roles, note_missing_covariates
from .._settings import settings, table, variables
from .._variables import Variable
from ..emos import Fit, Regression

_MIN_OBSERVATIONS = 3


class SpreadModel(NamedTuple):
    """EMOS on the regressor's predictions for one variable's margins."""

    variable: Variable
    regression: Regression
    margins: Array
    fit: Fit

    def distribution(self, ensemble: Ensemble, predicted: Array, spread: Array) -> Distribution:
        mu, *others = self.regression.parameters(self.fit, _as_predictors(predicted, spread))
        return self.variable.distribution(
            (mu + self.variable.centre(ensemble, self.margins), *others)
        )


class Fitting(NamedTuple):
    """How a regressor is fitted. ``by_case`` are the arguments with a value for each case."""

    estimator: BaseEstimator
    splits: list[tuple[Array, Array]]
    params: dict[str, object]
    by_case: dict[str, Array]
    weights: Array | None
    n_means: int


class RegressorCalibrator(Calibrator, tag="regressor calibrator"):
    """Predict each margin with a regressor, and learn the spread from its out-of-fold errors.

    The regressor sees the ensemble mean (or each group's mean), the covariates and the ensemble's
    standard deviation, in that order. It learns the error of the ensemble mean, so that trees need
    not extrapolate. Its out-of-fold predictions then take the place of the mean in ensemble model
    output statistics (EMOS): a model that fits its training data too well still gets an honest
    spread. ``fit_transform`` returns these out-of-fold forecasts, so that a next step sees real
    errors.

    Further arguments of ``fit`` go to the regressor's ``fit``, and ``groups`` to the splitter; with
    metadata routing, each goes where it was requested. A value for each case serves all its rows.

    Parameters
    ----------
    estimator : regressor
    distribution, lower, upper, power, groups, covariates
        As in :class:`EMOSRegressor`.
    pooling : {"local", "global"}, default="local"
        A regressor for each margin, or one for all margins with the same distribution. The spread
        is each margin's own.
    cv : int, splitter or iterable of (train, test), default=5
        The number of folds, each a block of consecutive cases; or any splits of the cases. A case
        in no test set has no out-of-fold forecast, and one in several gets their mean.
    n_jobs : int, optional
        The number of joblib workers.

    Attributes
    ----------
    estimators_ : list
        The fitted regressor of each flattened margin; None for one with fewer than 3
        observations, whose forecasts are NaN.
    distributions_ : DataFrame
        As in :class:`EMOSRegressor`.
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

    min_observations = _MIN_OBSERVATIONS

    _roles: Roles
    _models: list[SpreadModel]
    estimators_: list[BaseEstimator | None]

    #: A subclass that was written before this parameter existed does not set it.
    upper: Upper = None

    def __init__(
        self,
        estimator: BaseEstimator,
        distribution: ByMargin[str | Family] = "normal",
        *,
        lower: ByMargin[float | None] = 0.0,
        upper: Upper = None,
        power: ByMargin[float] = 1.0,
        groups: Groups = None,
        covariates: Covariates = None,
        pooling: str = "local",
        cv: int | BaseCrossValidator | Iterable[tuple[ArrayLike, ArrayLike]] = 5,
        n_jobs: int | None = None,
    ) -> None:
        self.estimator = estimator
        self.distribution = distribution
        self.lower = lower
        self.upper = upper
        self.power = power
        self.groups = groups
        self.covariates = covariates
        self.pooling = pooling
        self.cv = cv
        self.n_jobs = n_jobs

    @property
    def distributions_(self) -> pd.DataFrame:
        check_is_fitted(self)
        return table(((m.variable, m.margins) for m in self._models), self.layout_.margins)

    def get_metadata_routing(self) -> MetadataRouter:
        """Route the metadata of a fit to the regressor and the splitter."""
        to_fit, to_split = MethodMapping(), MethodMapping()
        for caller in "fit", "fit_transform":
            to_fit.add(caller=caller, callee="fit")
            to_split.add(caller=caller, callee="split")
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        router.add(estimator=self.estimator, method_mapping=to_fit)
        return router.add(splitter=self.cv, method_mapping=to_split)

    def prepare(self, ensemble: Ensemble, training: bool) -> Ensemble:
        if training:
            check_choice("pooling", self.pooling, ("local", "global"))
            self._roles = Roles.learn(ensemble, self.groups, self.covariates)
        return self._roles.separate(ensemble)

    def check_observations(self, y: Array, sample_weight: Array | None) -> None:
        require_observations(self, y, sample_weight, self.min_observations)

    def learn(
        self, ensemble: Ensemble, y: Array, sample_weight: Array | None, **params: object
    ) -> Distribution:
        """Fit, and give the out-of-fold forecasts."""
        margins, fitting = self.layout_.margins, self._fitting(ensemble, y, sample_weight, params)
        self.estimators_ = [None] * len(margins)
        self._models, parts = [], []
        unfitted = np.zeros((1, len(margins)), dtype=bool)
        told = settings(
            margins,
            distribution=self.distribution,
            lower=self.lower,
            upper=self._upper_in_hooks(),
            power=self.power,
            scale_link="variance",
        )
        for variable, at in variables(told, ensemble, y):
            target = variable.target(y[:, at], ensemble, at)
            predictors = variable.predictors(self._roles, ensemble, at)
            features, predicted = _features(predictors), np.empty(target.shape)
            sets = np.arange(len(at)).reshape((1, -1) if self.pooling == "global" else (-1, 1))
            tasks = ((fitting, features[:, s], target[:, s]) for s in sets)
            results = Runner(self.n_jobs).map(_cross_fit, tasks, len(sets))
            for chosen, (fitted, out_of_fold) in zip(sets, results, strict=True):
                predicted[:, chosen] = out_of_fold
                for margin in at[chosen]:
                    self.estimators_[margin] = fitted
            lower, upper = variable.model_bounds
            regression = Regression(
                family=variable.fitted_family,
                loss="crps",
                log_link=False,
                alpha=0.0,
                n_location=1,
                n_members=len(self._roles.members),
                lower=lower,
                upper=upper,
            )
            fit = regression.fit(
                target.copy(),
                _as_predictors(predicted.copy(), predictors.spread.copy()),
                None if sample_weight is None else sample_weight[:, None],
            )
            unfitted[0, at] = np.isnan(fit.unit)
            self._models.append(model := SpreadModel(variable, regression, at, fit))
            parts.append((at, model.distribution(ensemble, predicted, predictors.spread)))
        note_unfitted(margins, unfitted, self.min_observations)
        return join_margins(y.shape, parts)

    def forecast(self, ensemble: Ensemble) -> Distribution:
        parts = []
        for model in self._models:
            predictors = model.variable.predictors(self._roles, ensemble, model.margins)
            note_missing_covariates(predictors)
            features, n_means = _features(predictors), self._roles.n_means
            predicted = [
                _predict(self.estimators_[margin], features[:, at], n_means)
                for at, margin in enumerate(model.margins)
            ]
            distribution = model.distribution(ensemble, np.transpose(predicted), predictors.spread)
            parts.append((model.margins, distribution))
        return join_margins(ensemble.members.shape[:2], parts)

    def _fitting(
        self, ensemble: Ensemble, y: Array, weights: Array | None, params: dict[str, object]
    ) -> Fitting:
        params = params if weights is None else {**params, "sample_weight": weights}
        if get_config()["enable_metadata_routing"] and params.keys() - {"sample_weight"}:
            routed = process_routing(self, "fit", **params)
            params, split_params = routed.estimator.fit, routed.splitter.split
        else:
            split_params = {"groups": params["groups"]} if "groups" in params else {}
            params = {name: value for name, value in params.items() if name != "groups"}
        if isinstance(self.cv, Iterable) or hasattr(self.cv, "split"):
            splitter = check_cv(self.cv)
        else:
            splitter = KFold(min(check_count("cv", self.cv, 2), len(y)))
        # One member shows a splitter the issue times and lead times.
        cases = as_frame(ensemble.layout.wrap(ensemble.members[..., :1]))
        splits = list(splitter.split(cases, y, **split_params))
        if not splits:
            raise ValueError("cv gave no splits. If it is a generator, it is used up: give a list.")
        by_case = {
            name: np.asarray(
                as_weights(v, ensemble.layout) if name.endswith("sample_weight") else v
            )
            for name, v in params.items()
            if has_rows(v, len(y))
        }
        return Fitting(self.estimator, splits, dict(params), by_case, weights, self._roles.n_means)


def _as_predictors(predicted: Array, spread: Array) -> Predictors:
    return Predictors(predicted[None], spread, np.empty((0, *spread.shape)))


def _features(predictors: Predictors) -> Array:
    """What the regressor sees, of shape (n, d, k). A lone member has no spread."""
    return np.stack([*predictors.location, np.nan_to_num(predictors.spread)], axis=-1)


def _predict(estimator: BaseEstimator | None, features: Array, n_means: int) -> Array:
    known = ~np.isnan(features).any(1)
    predicted = np.full(len(features), np.nan)
    if estimator is not None and known.any():
        rows = features[known]
        predicted[known] = rows[:, :n_means].mean(1) + np.ravel(estimator.predict(rows))
    return predicted


def _cross_fit(fitting: Fitting, features: Array, y: Array) -> tuple[BaseEstimator | None, Array]:
    """A regressor for ``features`` (n, d, k) and ``y`` (n, d), and its out-of-fold predictions."""
    rows, case = features.reshape(y.size, -1), np.indices(y.shape)[0].ravel()
    error = y.ravel() - rows[:, : fitting.n_means].mean(1)
    usable = ~np.isnan(error + rows.sum(1)) & (fitting.weights is None or fitting.weights[case] > 0)
    if usable.sum() < _MIN_OBSERVATIONS:
        return None, np.full(y.shape, np.nan)

    def fit(train: Array) -> BaseEstimator | None:
        params = fitting.params | {k: v[case[train]] for k, v in fitting.by_case.items()}
        estimator = clone(fitting.estimator)
        return estimator.fit(rows[train], error[train], **params) if train.sum() > 1 else None

    total, count = np.zeros((2, y.size))
    for split in fitting.splits:
        train, test = (np.isin(case, np.arange(len(y))[np.asarray(cases)]) for cases in split)
        predicted = _predict(fit(usable & train), rows[test], fitting.n_means)
        total[test] += np.nan_to_num(predicted)
        count[test] += ~np.isnan(predicted)
    return fit(usable), (total / np.where(count > 0, count, np.nan)).reshape(y.shape)
