"""Margins from any scikit-learn regressor."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.model_selection import KFold
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.validation import check_is_fitted

from ..._layout import Ensemble, as_weights
from ..._support import Kind, Support, named_variables
from ..._utils import Array, ByMargin, Runner, Upper, check_choice, check_count, has_rows
from ...base import Calibrator, note_unfitted, require_observations, upper_in_hooks
from ...distributions import Distribution, Family, Quantiles
from ...forecast import join_margins
from .._roles import Covariates, Groups, PredictorRoles, Predictors, note_missing_covariates
from .._settings import Settings, settings, table, variables
from .._variables import Variable
from .._wrapping import Splits, case_splits, gives_splits
from ..emos import EMOSFit, Regression
from ._cross_fitting import MIN_OBSERVATIONS, Fitting, at_level, cross_fit, predict, selects_by_name
from ._pools import find_bounds


class SpreadModel(NamedTuple):
    """EMOS on the regressor's predictions for one variable's margins."""

    variable: Variable
    regression: Regression
    margins: Array
    fit: EMOSFit

    def distribution(self, ensemble: Ensemble, predicted: Array, spread: Array) -> Distribution:
        mu, *others = self.regression.parameters(self.fit, _as_predictors(predicted, spread))
        return self.variable.distribution(
            (mu + self.variable.centre(ensemble, self.margins), *others)
        )


class RegressorCalibrator(Calibrator, tag="regressor calibrator"):
    """Predict each margin with a regressor, and learn the spread from its out-of-fold errors.

    The regressor sees the ensemble mean (or each group's mean), the covariates and the ensemble's
    standard deviation, in that order. It learns the error of the ensemble mean, so that trees need
    not extrapolate. Its out-of-fold predictions then take the place of the mean in ensemble model
    output statistics (EMOS): a model that fits its training data too well still gets an honest
    spread. ``fit_transform`` returns these out-of-fold forecasts, so that a next step sees real
    errors. A ``ColumnTransformer`` in the regressor may select its columns by name: ``"mean"`` (or
    ``"mean of GROUP"``), each covariate's name, and ``"spread"``.

    With ``levels``, a quantile regressor is fitted for each level instead, and no family is
    assumed. For power it learns the value itself, since the members may be wind speeds.

    Further arguments of ``fit`` go to the regressor's ``fit``, and ``groups`` to the splitter; with
    metadata routing, each goes where it was requested. A value for each case serves all its rows.

    Parameters
    ----------
    estimator : regressor
    distribution, lower, upper, power, groups, covariates
        As in :class:`EMOSRegressor`.
    levels : array-like of shape (n_levels,), optional
        The levels of a quantile regressor, such as ``HistGradientBoostingRegressor("quantile")``.
        The quantiles are sorted, and joined as in :meth:`MarginalForecast.from_quantiles`. Bounds
        are found from the names and data unless given; ``distribution`` and ``power`` are not used.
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
        observations, whose forecasts are NaN. With ``levels``, a list of those for each level.
    distributions_ : DataFrame
        As in :class:`EMOSRegressor`; not with ``levels``.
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

    min_observations = MIN_OBSERVATIONS

    _roles: PredictorRoles
    _models: list[SpreadModel]
    #: These two are set with ``levels``: the lower and upper bounds (2, d), and each margin's
    #: ``Fitting.n_means`` (d,).
    _bounds: Array
    _n_means: Array
    estimators_: list[Any]

    #: A subclass that was written before these parameters existed does not set them.
    upper: Upper = None
    levels: ArrayLike | None = None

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
        levels: ArrayLike | None = None,
        pooling: str = "local",
        cv: Splits = 5,
        n_jobs: int | None = None,
    ) -> None:
        self.estimator = estimator
        self.distribution = distribution
        self.lower = lower
        self.upper = upper
        self.power = power
        self.groups = groups
        self.covariates = covariates
        self.levels = levels
        self.pooling = pooling
        self.cv = cv
        self.n_jobs = n_jobs

    @property
    def distributions_(self) -> pd.DataFrame:
        check_is_fitted(self)
        if not self._models:
            raise AttributeError("With levels no family is fitted, so there is no distributions_.")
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
            self._roles = PredictorRoles.learn(ensemble, self.groups, self.covariates)
        return self._roles.separate(ensemble)

    def check_observations(self, y: Array, sample_weight: Array | None) -> None:
        require_observations(self, y, sample_weight, self.min_observations)

    def learn(
        self, ensemble: Ensemble, y: Array, sample_weight: Array | None, **params: object
    ) -> Distribution:
        """Fit, and give the out-of-fold forecasts."""
        margins, fitting = self.layout_.margins, self._fitting(ensemble, y, sample_weight, params)
        self._models, parts = [], []
        if self.levels is not None:
            return self._learn_quantiles(fitting, ensemble, y)
        self.estimators_ = [None] * len(margins)
        unfitted = np.zeros((1, len(margins)), dtype=bool)
        stated = settings(
            margins,
            distribution=self.distribution,
            lower=self.lower,
            upper=upper_in_hooks(self),
            power=self.power,
            scale_link="variance",
        )
        for variable, at in variables(stated, ensemble, y):
            target = variable.target(y[:, at], ensemble, at)
            predictors = variable.predictors(self._roles, ensemble, at)
            estimators, predicted = self._cross_fit(fitting, _features(predictors), target)
            for margin, fitted in zip(at, estimators, strict=True):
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

    def _cross_fit(
        self, fitting: Fitting, features: Array, y: Array
    ) -> tuple[list[BaseEstimator | None], Array]:
        """The regressor of each of d margins, and the out-of-fold predictions (n, d)."""
        sets = np.arange(y.shape[1]).reshape((1, -1) if self.pooling == "global" else (-1, 1))
        tasks = ((fitting, features[:, s], y[:, s]) for s in sets)
        fitted, predicted = zip(*Runner(self.n_jobs).map(cross_fit, tasks, len(sets)), strict=True)
        return [one for one in fitted for _ in sets[0]], np.hstack(predicted)

    def _learn_quantiles(self, fitting: Fitting, ensemble: Ensemble, y: Array) -> Distribution:
        levels, margins = self._levels(), ensemble.layout.margins
        lower = None if np.array_equal(self.lower, 0.0) else self.lower  # type: ignore[arg-type]
        known = ~np.isnan(y + ensemble.mean)
        self._bounds = np.array(find_bounds(ensemble, y, known, lower, upper_in_hooks(self)))
        self._n_means, self.estimators_ = np.zeros(len(margins), int), [[] for _ in margins.keys]
        features, quantiles = self._plain_features(ensemble), np.empty((*y.shape, len(levels)))
        for _, kind, at in named_variables(ensemble.layout):
            self._n_means[at] = n_means = 0 if kind is Kind.POWER else fitting.n_means
            for number, level in enumerate(levels.tolist()):
                own = fitting._replace(estimator=at_level(self.estimator, level), n_means=n_means)
                fitted, quantiles[:, at, number] = self._cross_fit(own, features[:, at], y[:, at])
                for margin, one in zip(at, fitted, strict=True):
                    self.estimators_[margin].append(one)
        unfitted = np.array([[own[0] is None for own in self.estimators_]])
        note_unfitted(margins, unfitted, self.min_observations)
        return self._from_quantiles(quantiles)

    def _levels(self) -> Array:
        levels = np.unique(np.asarray(self.levels, dtype=float))
        if len(levels) < 2 or not ((levels > 0) & (levels < 1)).all():
            raise ValueError(f"levels must be two or more between 0 and 1; got {self.levels!r}.")
        return levels

    def _feature_names(self) -> list[str] | None:
        """The names of the regressor's columns, if it needs them; an array is much faster."""
        names = [*self._roles.location_names(), "spread"]
        return names if selects_by_name(self.estimator) else None

    def _plain_features(self, ensemble: Ensemble) -> Array:
        """The regressor's features (n, d, k) in the data's own units, without any power."""
        plain = Settings().variable(Support())
        predictors = plain.predictors(self._roles, ensemble, np.arange(ensemble.members.shape[1]))
        note_missing_covariates(predictors)
        return _features(predictors)

    def _from_quantiles(self, quantiles: Array) -> Distribution:
        """The distributions of ``quantiles`` (n, d, n_levels), which may cross.

        Sorting them never makes them worse (Chernozhukov et al. 2010).
        """
        low, high = (np.broadcast_to(bound, quantiles.shape[:2]) for bound in self._bounds)
        values = np.sort(quantiles).clip(low[..., None], high[..., None])
        return Quantiles.from_values(values, self._levels(), low, high)

    def forecast(self, ensemble: Ensemble) -> Distribution:
        names = self._feature_names()
        if self.levels is not None:
            features = self._plain_features(ensemble)
            quantiles = [
                [predict(one, features[:, at], self._n_means[at], names) for one in own]
                for at, own in enumerate(self.estimators_)
            ]
            return self._from_quantiles(np.moveaxis(np.array(quantiles), -1, 0))
        parts = []
        for model in self._models:
            predictors = model.variable.predictors(self._roles, ensemble, model.margins)
            note_missing_covariates(predictors)
            features, n_means = _features(predictors), self._roles.n_means
            predicted = [
                predict(self.estimators_[margin], features[:, at], n_means, names)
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
            if weights is not None and not get_config()["enable_metadata_routing"]:
                params[_weights_name(self.estimator)] = params.pop("sample_weight")
        cv = self.cv if gives_splits(self.cv) else KFold(min(check_count("cv", self.cv, 2), len(y)))
        splits = case_splits(cv, ensemble, y, **split_params)
        by_case = {
            name: np.asarray(
                as_weights(v, ensemble.layout) if name.endswith("sample_weight") else v
            )
            for name, v in params.items()
            if has_rows(v, len(y))
        }
        return Fitting(
            self.estimator,
            splits,
            dict(params),
            by_case,
            weights,
            self._roles.n_means,
            self._feature_names(),
        )


def _weights_name(estimator: BaseEstimator) -> str:
    """Without metadata routing, a pipeline takes weights only under the name of a step."""
    if not isinstance(estimator, Pipeline):
        return "sample_weight"
    name, last = estimator.steps[-1]
    return f"{name}__{_weights_name(last)}"


def _as_predictors(predicted: Array, spread: Array) -> Predictors:
    return Predictors(predicted[None], spread, np.empty((0, *spread.shape)))


def _features(predictors: Predictors) -> Array:
    """What the regressor sees, of shape (n, d, k). A lone member has no spread."""
    return np.stack([*predictors.location, np.nan_to_num(predictors.spread)], axis=-1)
