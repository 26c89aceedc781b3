"""Standardised anomaly model output statistics."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from ...._layout import Ensemble
from ...._support import named_variables
from ...._utils import Array, ByMargin, Upper, check_choice, check_count, note
from ....base import Calibrator, note_unfitted, require_observations, upper_in_hooks
from ....distributions import Distribution, Family
from ....forecast import join_margins
from ..._roles import Covariates, Groups, PredictorRoles, Predictors, note_missing_covariates
from ..._settings import settings, table, variables
from ..._variables import Variable
from ...quality import Quality, screened
from ._anomalies import Anomalies, AnomalyRegression
from ._climatology import Climatology, harmonics, interpolated

#: The forecasts' standard deviation counts as at least this share of the observations'. After a
#: month of dry forecasts, the first wet one would otherwise be an anomaly of hundreds.
_LEAST_STD_RATIO = 0.5
#: A covariate's standard deviation cannot be compared with that of the observations, so its anomaly
#: is clipped to this instead.
_LARGEST_ANOMALY = 10
#: Observations that never varied are forecast with a σ of this share of their value. If that value
#: is 0, σ is the square of this.
_CERTAIN = 1e-6


class SAMOSModel(NamedTuple):
    """The climatologies of one variable's ``margins``, and the regression that they share."""

    variable: Variable
    margins: Array
    observed: Climatology
    #: The climatology of each predictor of μ: the means of the members, then the covariates.
    predictors: list[Climatology]
    regression: AnomalyRegression | None = None

    def anomalies(self, season: Array, predictors: Predictors, n_means: int) -> Anomalies:
        """The anomalies of all cases and margins, flattened to n·d forecasts."""
        level, std = self.observed.at(season)
        means, stds = np.swapaxes([own.at(season) for own in self.predictors], 0, 1)
        stds[:n_means] = np.maximum(stds[:n_means], _LEAST_STD_RATIO * std)
        stds[stds == 0] = np.inf
        location = (predictors.location - means) / stds
        note("anomalies-clipped", (np.abs(location[n_means:]) > _LARGEST_ANOMALY).any(0).sum())
        location[n_means:] = location[n_means:].clip(-_LARGEST_ANOMALY, _LARGEST_ANOMALY)
        raw = level + std * location[:n_means].mean(0)
        spread = predictors.spread / stds[0]
        return Anomalies(raw.ravel(), std.ravel(), location.reshape(len(means), -1), spread.ravel())

    def parameters(self, anomalies: Anomalies) -> Array:
        """The family's parameters, with certainty where the observations never varied."""
        declared, constant = self.variable.fitted_family.parameters, anomalies.std == 0
        values = np.full((len(declared), len(constant)), np.nan)
        if self.regression is not None:
            varying = anomalies._replace(std=np.where(constant, np.nan, anomalies.std))
            values = self.regression.parameters(varying)
        raw = anomalies.raw[constant]
        tiny = _CERTAIN * np.where(raw == 0, _CERTAIN, np.abs(raw))
        for own, parameter in zip(values, declared, strict=True):
            own[constant] = parameter.start * (tiny if parameter.has_units else 1)
        # To be certain of the point mass at 0, μ must lie well below it.
        dry = (raw == 0) & self.variable.model_family.interval.low_mass
        values[0, constant] = np.maximum(raw, tiny) if declared[0].low == 0 else raw - dry
        return values


class SAMOSRegressor(Calibrator, tag="samos"):
    """Standardised anomaly model output statistics (SAMOS): one regression for each variable.

    Each margin's observations, ensemble mean and covariates get a seasonal climatology, with
    harmonics for the mean and the variance. Less that mean and divided by that standard deviation,
    all margins of a variable look alike, and all seasons, stations and lead times share one
    regression: μ* = a + b·mean* and log σ* = c + d·log spread*. It needs no rolling window, but a
    year of data or more: for a season that it has not seen, take :class:`EMOSRegressor`. A ridge
    penalty shrinks the harmonics of a short archive, and cases without dates have none.

    A station that has forecasts in the training data, but no observations, gets a climatology
    from its neighbours, if :func:`with_predictors` gave their ``latitude`` and ``longitude``.
    An ``altitude`` improves it.

    It takes ``X`` of shape (n_cases, *margins, n_members), and ``y`` of shape (n_cases, *margins).

    Parameters
    ----------
    distribution, lower, upper, power, groups
        As in :class:`EMOSRegressor`. The climatologies are of the values after ``power``.
    covariates : list or "all", optional
        Further predictors of μ, named as in :class:`EMOSRegressor`. One that never varies at a
        margin, such as its altitude, has no anomaly and no effect.
    loss : {"crps", "log"}, default="crps"
        The CRPS of the anomalies, or the likelihood.
    n_harmonics : int, default=2
        The number of pairs of sines and cosines: the annual cycle, the half-yearly one and so on.
    quality_control : bool or QualityControl, default=True
        Whether training cases whose observation or members are outliers are set aside.

    Attributes
    ----------
    distributions_ : DataFrame
        As in :class:`EMOSRegressor`.
    fallbacks_ : dict
        How often each fallback named in the fit's warning happened.
    n_features_in_ : int
        The length of the last axis of X.

    See Also
    --------
    EMOSRegressor : One distribution, regressed on the ensemble's mean and spread.

    References
    ----------
    Dabernig, M., Mayr, G. J., Messner, J. W. and Zeileis, A. (2017). Spatial ensemble
    post-processing with standardized anomalies. *Quarterly Journal of the Royal Meteorological
    Society*, 143, 909-916. https://doi.org/10.1002/qj.2975

    Examples
    --------
    >>> from skpostproc import SAMOSRegressor
    >>> from skpostproc.datasets import make_ensemble
    >>> X, y = make_ensemble(800, random_state=0)
    >>> SAMOSRegressor().fit(X[:730], y[:730]).transform(X[730:])
    MarginalForecast(shape=(70, 5, 20))
    """

    min_observations = 5  # Fewer give no usable standard deviation.

    _n_harmonics: int
    _roles: PredictorRoles
    _models: list[SAMOSModel]
    #: The default serves a subclass whose constructor is older than this parameter.
    quality_control: Quality = True

    def __init__(
        self,
        distribution: ByMargin[str | Family] = "normal",
        *,
        loss: str = "crps",
        lower: ByMargin[float | None] = 0.0,
        upper: Upper = None,
        power: ByMargin[float] = 1.0,
        groups: Groups = None,
        covariates: Covariates = None,
        n_harmonics: int = 2,
        quality_control: Quality = True,
    ) -> None:
        self.distribution = distribution
        self.loss = loss
        self.lower = lower
        self.upper = upper
        self.power = power
        self.groups = groups
        self.covariates = covariates
        self.n_harmonics = n_harmonics
        self.quality_control = quality_control

    @property
    def distributions_(self) -> pd.DataFrame:
        check_is_fitted(self)
        return table(((m.variable, m.margins) for m in self._models), self.layout_.margins)

    def prepare(self, ensemble: Ensemble, training: bool) -> Ensemble:
        if training:
            check_choice("loss", self.loss, ("crps", "log"))
            wanted = check_count("n_harmonics", self.n_harmonics, 0)
            self._n_harmonics = wanted if ensemble.layout.dated else 0
            note("no-seasons", self._n_harmonics < wanted)
            self._roles = PredictorRoles.learn(ensemble, self.groups, self.covariates)
        elif self._n_harmonics and not ensemble.layout.dated:
            raise ValueError(
                "X has no dates, so its season is unknown. Label its cases as in training."
            )
        return self._roles.separate(ensemble)

    def check_observations(self, y: Array, sample_weight: Array | None) -> None:
        # Only data that allow no fit at all are refused here. Single margins with too few
        # observations are reported after the fit, since they may borrow from their neighbours.
        require_observations(self, y, sample_weight, self.min_observations)

    def learn(self, ensemble: Ensemble, y: Array, sample_weight: Array | None) -> None:
        margins = self.layout_.margins
        y = screened(ensemble, y, sample_weight, self.quality_control)
        by_settings = settings(
            margins,
            distribution=self.distribution,
            lower=self.lower,
            upper=upper_in_hooks(self),
            power=self.power,
            scale_link="log",
        )
        weights = np.ones(len(y)) if sample_weight is None else sample_weight
        self._models = [
            self._fit(variable, at, ensemble, y, weights)
            for variable, alike in variables(by_settings, ensemble, y)
            for named in named_variables(ensemble.layout)
            if (at := np.intersect1d(alike, named.margins)).size
        ]
        std = np.empty(len(margins))
        for model in self._models:
            std[model.margins] = model.observed.overall_std
        note_unfitted(margins, np.isnan(std)[None], self.min_observations)
        note("constant-observations", (std == 0).sum())

    def forecast(self, ensemble: Ensemble) -> Distribution:
        season, parts = harmonics(ensemble.layout.times, self._n_harmonics), []
        for model in self._models:
            variable, at = model.variable, model.margins
            predictors = variable.predictors(self._roles, ensemble, at)
            note_missing_covariates(predictors)
            anomalies = model.anomalies(season, predictors, self._roles.n_means)
            parameters = model.parameters(anomalies).reshape(-1, len(ensemble), len(at))
            parameters[0] += variable.centre(ensemble, at)
            parts.append((at, variable.distribution(tuple(parameters))))
        return join_margins(ensemble.members.shape[:2], parts)

    def _fit(
        self, variable: Variable, at: Array, ensemble: Ensemble, y: Array, weights: Array
    ) -> SAMOSModel:
        """Fit the climatologies and the regression of one variable's margins ``at``."""
        target = variable.target(y[:, at], ensemble, at)
        predictors = variable.predictors(self._roles, ensemble, at)
        season = harmonics(ensemble.layout.times, self._n_harmonics)

        # A margin's observed and forecast climatologies must come from the same cases, or their
        # difference would reflect the weather and not the bias. A margin without observations uses
        # all its forecasts.
        forecast = weights[:, None] * ~np.isnan(predictors.location.sum(0))
        paired = forecast * ~np.isnan(target)
        for cases in forecast, paired:
            cases *= np.count_nonzero(cases, axis=0) >= self.min_observations
        own = paired.any(0)
        climates = [
            Climatology.fit(season, values, np.where(own, paired, forecast))
            for values in predictors.location
        ]
        stations = {name: values[at] for name, values in ensemble.stations.items()}
        observed = Climatology.fit(season, target, paired)
        observed = interpolated(observed, climates[0], stations, ensemble.lead_times[at])
        borrowed = at[~own & ~np.isnan(observed.overall_std)]
        note("climatology-interpolated", len(borrowed), self.layout_.margins.names(borrowed))

        model = SAMOSModel(variable, at, observed, climates)
        if not (rows := np.flatnonzero(paired * (observed.overall_std > 0))).size:
            return model
        anomalies = model.anomalies(season, predictors, self._roles.n_means)
        anomalies = Anomalies(*(values[..., rows] for values in anomalies))
        return model._replace(
            regression=AnomalyRegression.fit(
                variable, self.loss, anomalies, target.ravel()[rows], paired.ravel()[rows]
            )
        )
