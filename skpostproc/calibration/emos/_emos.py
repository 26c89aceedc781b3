"""Ensemble model output statistics."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from ..._layout import Ensemble, pick
from ..._utils import Array, ByMargin, Runner, Upper, Windows, check_choice, check_number
from ...base import (
    Calibrator,
    forecast_by_strips,
    learn_by_strips,
    locate,
    note_unfitted,
    require_observations,
    upper_in_hooks,
)
from ...distributions import Distribution, Family
from .._roles import Covariates, Groups, PredictorRoles
from .._settings import Settings, settings, table, variables
from ._batches import map_arrays
from ._models import EMOSModel, distribution_of, fit_models, fit_of, select_margins
from ._regression import Regression


class EMOSRegressor(Calibrator, tag="emos"):
    """Ensemble model output statistics (EMOS): a distribution regressed on mean and spread.

    By default μ = a + b·mean and σ² = c + d·variance of the ensemble, with c, d ≥ 0, fitted for
    each margin by minimum continuous ranked probability score (CRPS) (Gneiting et al. 2005).

    Parameters
    ----------
    distribution : str or Family, default="normal"
        ``"normal"``, ``"logistic"``, ``"student"``, ``"gev"``, ``"lognormal"``,
        ``"truncated_normal"``, ``"truncated_logistic"``, ``"censored_normal"``,
        ``"censored_logistic"``, ``"censored_gev"``, ``"censored_shifted_gamma"`` or, for directions
        from ``lower`` to ``upper`` (360), ``"von_mises"``. ``"auto"`` chooses one for each
        variable, with its bounds and power, from its name, its units and the training data; bounds
        or a power that you set are kept.

        For the log-normal and the gamma, μ and σ are the mean and standard deviation before any
        shift, and the GEV's μ is its mean before censoring; otherwise they are the family's own
        parameters.

        The distribution, ``scale_link``, the bounds and ``power`` may differ between margins: give
        a list with an entry for each margin, or a dict by label, as in
        ``{"wind_speed": "truncated_normal"}``. Margins that the dict does not name get its entry
        for ``...``, or else the default.
    loss : {"crps", "crps_ensemble", "log"}, default="crps"
        The distribution's CRPS, the CRPS of its quantile members, or the likelihood.
    scale_link : {"variance", "log"}, default="variance"
        With ``"log"``, log σ = c + d·log sd, and σ is at most three times the larger of the
        ensemble's spread and the largest σ in training. With either link, a spread is raised to at
        least 1% of the mean spread in training.
    lower : float or None, default=0.0
        The lower bound of the truncated and censored distributions. A censored one has a point
        mass there. None leaves a normal or logistic one bounded only above.
    upper : float or str, optional
        The upper bound of the same distributions, such as 100 for a humidity in per cent, or a wind
        farm's capacity. A string names the predictor or the station attribute that holds the bound.
    power : float, default=1.0
        Fit on this power of members and observations; forecasts return in the data's units.
    groups : array-like of shape (n_members,), dict, callable or "auto", optional
        A label for each member, or a map from member labels. Each group's mean gets a slope,
        in order of first appearance. The ensemble mean stands in for a missing group.
        ``"auto"`` takes the weather models that the labels name, as in ``ecmwf/m1`` or ``GFS``.
    covariates, scale_covariates : list or "all", optional
        Further predictors of μ, or of σ² (which they must not make negative) or log σ. Give the
        names from :func:`with_predictors`, or the labels or positions of entries on the last axis
        that are not members. ``"all"`` takes every predictor, but no station attribute.
    pooling : {"local", "global"}, default="local"
        One fit for each margin, or one for all margins with the same distribution.
    alpha : float, default=0.0
        Ridge penalty on the standardised slopes, which shrinks them towards 0. That includes the
        slope of the ensemble mean, so keep it small, such as 0.001, and search for it.
    n_jobs : int, optional
        The number of joblib workers.

    Attributes
    ----------
    location_coef_, scale_coef_ : ndarray of shape (*margins, k)
        The intercept, then the slopes, in the data's units after ``power``. They are NaN for a
        margin with no more observations than location coefficients: by default, fewer than 3.
    coefficients_ : DataFrame
        The same with labels: a row for each margin, and a column for each parameter and predictor.
    distributions_ : DataFrame
        Each margin's ``distribution``, ``lower``, ``upper`` and ``power``, as given or inferred.
    shift_ : ndarray of shape (*margins,)
        The shift of the gamma distribution; 0 for the others.
    further_parameters_ : dict of ndarray of shape (*margins,)
        By name, each parameter beyond μ and σ; NaN where a margin's family has none of that name.
    fallbacks_ : dict
        How often each fallback named in the fit's warning happened.
    n_features_in_ : int
        The length of the last axis of X.

    See Also
    --------
    AdaptiveEMOSRegressor : Learns case by case, with more predictors.
    RollingRefitter : Refits on a rolling window.

    References
    ----------
    Gneiting, T., Raftery, A. E., Westveld, A. H. and Goldman, T. (2005). Calibrated probabilistic
    forecasting using ensemble model output statistics and minimum CRPS estimation. *Monthly Weather
    Review*, 133, 1098-1118. https://doi.org/10.1175/MWR2904.1

    Scheuerer, M. (2014). Probabilistic quantitative precipitation forecasting using ensemble model
    output statistics. *Quarterly Journal of the Royal Meteorological Society*, 140, 1086-1096.
    https://doi.org/10.1002/qj.2183

    Baran, S. and Lerch, S. (2015). Log-normal distribution based ensemble model output statistics
    models for probabilistic wind-speed forecasting. *Quarterly Journal of the Royal Meteorological
    Society*, 141, 2289-2299. https://doi.org/10.1002/qj.2521

    Baran, S. and Nemoda, D. (2016). Censored and shifted gamma distribution based EMOS model for
    probabilistic quantitative precipitation forecasting. *Environmetrics*, 27, 280-292.
    https://doi.org/10.1002/env.2391

    Jordan, A., Krüger, F. and Lerch, S. (2019). Evaluating probabilistic forecasts with
    scoringRules. *Journal of Statistical Software*, 90(12), 1-37.
    https://doi.org/10.18637/jss.v090.i12

    Grimit, E. P., Gneiting, T., Berrocal, V. J. and Johnson, N. A. (2006). The continuous ranked
    probability score for circular variables and its application to mesoscale forecast ensemble
    verification. *Quarterly Journal of the Royal Meteorological Society*, 132, 2925-2942.
    https://doi.org/10.1256/qj.05.235

    Examples
    --------
    >>> from skpostproc import EMOSRegressor
    >>> from skpostproc.datasets import make_ensemble
    >>> X, y = make_ensemble(random_state=0)
    >>> EMOSRegressor().fit(X[:100], y[:100]).transform(X[100:])
    MarginalForecast(shape=(265, 5, 20))
    """

    batching = streaming = any_margins = True

    _roles: PredictorRoles
    _pooled: bool
    _settings: list[tuple[Settings, Array]]
    _models: list[EMOSModel]
    location_coef_: Array
    scale_coef_: Array
    further_parameters_: dict[str, Array]
    shift_: Array

    #: The default serves a subclass whose constructor is older than this parameter.
    upper: Upper = None

    def __init__(
        self,
        distribution: ByMargin[str | Family] = "normal",
        *,
        loss: str = "crps",
        scale_link: ByMargin[str] = "variance",
        lower: ByMargin[float | None] = 0.0,
        upper: Upper = None,
        power: ByMargin[float] = 1.0,
        groups: Groups = None,
        covariates: Covariates = None,
        scale_covariates: Covariates = None,
        pooling: str = "local",
        alpha: float = 0.0,
        n_jobs: int | None = None,
    ) -> None:
        self.distribution = distribution
        self.loss = loss
        self.scale_link = scale_link
        self.lower = lower
        self.upper = upper
        self.power = power
        self.groups = groups
        self.covariates = covariates
        self.scale_covariates = scale_covariates
        self.pooling = pooling
        self.alpha = alpha
        self.n_jobs = n_jobs

    @property
    def coefficients_(self) -> pd.DataFrame:
        check_is_fitted(self)
        roles, d = self._roles, len(self.layout_.margins)
        scale = ["intercept", "spread", *map(str, roles.scale_covariates)]
        parts = {
            "mu": pd.DataFrame(
                self.location_coef_.reshape(d, -1), columns=["intercept", *roles.location_names()]
            ),
            "sigma": pd.DataFrame(self.scale_coef_.reshape(d, -1), columns=scale),
            **{
                k: pd.DataFrame({"intercept": v.ravel()})
                for k, v in self.further_parameters_.items()
            },
        }
        return pd.concat(parts, axis=1, names=["parameter", "predictor"]).set_axis(
            self.layout_.margins.index()
        )

    @property
    def distributions_(self) -> pd.DataFrame:
        check_is_fitted(self)
        return table(((m.variable, m.margins) for m in self._models), self.layout_.margins)

    def can_stream(self) -> bool:
        return (
            super().can_stream()
            and self.pooling == "local"
            and not _mentions_auto(self.distribution)
        )

    def prepare(self, ensemble: Ensemble, training: bool) -> Ensemble:
        if training:
            self._configure(ensemble)
        return self._roles.separate(ensemble)

    def check_observations(self, y: Array, sample_weight: Array | None) -> None:
        # Only data that allow no fit at all are refused here. Single margins with too few
        # observations are reported after the fit, which also knows which cases lack members.
        least = self._roles.n_location + 2  # more than the coefficients of μ
        require_observations(self, y, sample_weight, least, self._pooled)

    def learn(self, ensemble: Ensemble, y: Array, sample_weight: Array | None) -> None:
        self._choose_models(ensemble, y)
        windows, runner = Windows.whole(len(y)), Runner(self.n_jobs)
        self._models = self._solve(ensemble, y, sample_weight, windows, runner)
        self._set_coefficients()

    def forecast(self, ensemble: Ensemble) -> Distribution:
        return self._apply(ensemble, self._models)

    def forecast_windows(
        self, ensemble: Ensemble, y: Array, new: Ensemble, windows: Windows, runner: Runner
    ) -> Distribution | None:
        if any(own.automatic for own, _ in self._settings):
            return None  # "auto" chooses anew in each window, so they are refitted one by one.
        self._choose_models(ensemble, y)
        distinct, which = windows.distinct()
        models = self._solve(ensemble, y, None, distinct, runner)
        by_case = partial(pick, positions=which, axis=-2)
        return self._apply(new, [m._replace(fit=map_arrays(by_case, fit_of(m))) for m in models])

    def _configure(self, ensemble: Ensemble) -> None:
        """Check the arguments, and resolve them against the training ensemble."""
        check_choice("loss", self.loss, ("crps", "crps_ensemble", "log"))
        check_choice("pooling", self.pooling, ("local", "global"))
        check_number("alpha", self.alpha, 0)
        roles = PredictorRoles.learn(ensemble, self.groups, self.covariates, self.scale_covariates)
        self._roles, self._pooled = roles, self.pooling == "global"
        self._settings = settings(
            self.layout_.margins,
            distribution=self.distribution,
            lower=self.lower,
            upper=upper_in_hooks(self),
            power=self.power,
            scale_link=self.scale_link,
        )

    def _choose_models(self, ensemble: Ensemble, y: Array) -> None:
        """Set ``_models`` to one unfitted model for each distinct variable."""
        self._models, roles = [], self._roles
        for variable, margins in variables(self._settings, ensemble, y):
            lower, upper = variable.model_bounds
            regression = Regression(
                family=variable.fitted_family,
                loss=self.loss,
                log_link=variable.log_link,
                alpha=float(self.alpha),
                n_location=roles.n_location,
                n_members=len(roles.members),
                n_means=roles.n_means,
                lower=lower,
                upper=upper,
            )
            self._models.append(EMOSModel(variable, regression, margins))

    def _solve(
        self, ensemble: Ensemble, y: Array, weights: Array | None, windows: Windows, runner: Runner
    ) -> list[EMOSModel]:
        """Fit ``_models`` to all windows, in strips of margins if the ensemble is chunked."""
        d = len(self.layout_.margins)

        def learner(part: slice) -> Callable[[Ensemble, Array], list[EMOSModel]]:
            models = select_margins(self._models, np.r_[part])
            # Strips are Dask's tasks, which must not start workers of their own.
            whole = part.stop - part.start == d
            own = windows.for_margins(part)
            return partial(
                fit_models,
                self._roles,
                models,
                own,
                weights=weights,
                runner=runner if whole else Runner(),
                pooled=self._pooled,
            )

        strips = learn_by_strips(learner, ensemble, y)
        models, unfitted = [], np.empty((len(windows), d), dtype=bool)
        for model in self._models:
            fits = [fit_of(m) for strip in strips for m in strip if m.variable == model.variable]
            fit = fits[0] if len(fits) == 1 else map_arrays(_join_margins, *fits)
            unfitted[:, model.margins] = np.isnan(fit.error_scale)
            models.append(model._replace(fit=fit))
        note_unfitted(self.layout_.margins, unfitted, models[0].regression.min_observations)
        return models

    def _apply(self, ensemble: Ensemble, models: list[EMOSModel]) -> Distribution:
        """Forecast with ``models``, which hold either one fit for all cases, or one for each."""
        # A single pooled fit serves any margin, even one that training did not have.
        everywhere = self._pooled and len(models) == 1
        d = ensemble.members.shape[1]
        source = np.zeros(d, dtype=int) if everywhere else locate(self.layout_.margins, ensemble)
        return forecast_by_strips(
            lambda part: partial(
                distribution_of, self._roles, select_margins(models, source[part])
            ),
            ensemble,
        )

    def _set_coefficients(self) -> None:
        """Set the public attributes from the fits of ``_models``."""
        roles = self._roles
        d = len(self.layout_.margins)
        shape = self.layout_.margins.shape
        location = np.empty((d, 1 + roles.n_location))
        scale = np.empty((d, 2 + len(roles.scale_covariates)))
        further: dict[str, Array] = {}
        for model in self._models:
            variable, at, fit = model.variable, model.margins, fit_of(model)
            location[at], scale[at] = fit.location[:, 0].T, fit.scale[:, 0].T
            # The fit is on values less the offset, so the intercept has to make up for that.
            location[at, 0] += variable.offset * (1 - location[at, 1 : 1 + roles.n_means].sum(1))
            for parameter, values in zip(variable.family.parameters[2:], fit.further, strict=True):
                further.setdefault(parameter.name, np.full(d, np.nan))[at] = values[0]
        self.location_coef_ = location.reshape(*shape, -1)
        self.scale_coef_ = scale.reshape(*shape, -1)
        self.further_parameters_ = {name: values.reshape(shape) for name, values in further.items()}
        shift = np.nan_to_num(further.get("shift", 0.0))
        self.shift_ = np.where(np.isnan(location[:, 0]), np.nan, shift).reshape(shape)


def _mentions_auto(distribution: ByMargin[str | Family]) -> bool:
    values = distribution.values() if isinstance(distribution, Mapping) else [distribution]
    return any(
        name == "auto" for value in values for name in np.ravel(np.array(value, dtype=object))
    )


def _join_margins(*parts: Array) -> Array:
    return np.concatenate(parts, axis=-1)
