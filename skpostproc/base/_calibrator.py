"""What all calibrators share: the scikit-learn interface around one forecasting method."""

import warnings
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin, TransformerMixin
from sklearn.exceptions import DataConversionWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._layout import Ensemble, as_weights, observations, unpack
from .._utils import Array, Data, TooFewObservations, is_lazy, note, summary
from ..forecast import MarginalForecast
from ..metrics import mean_crps


class Calibrator(RegressorMixin, TransformerMixin, BaseEstimator, ABC):
    """A regressor from a raw ensemble to the predictive distribution of each margin."""

    @property
    def _marginwise(self) -> bool:
        """Whether chunked data can stay lazy, because no margin needs another."""
        return False

    @abstractmethod
    def _fit(self, cases: Ensemble, y: Array, weights: Array | None) -> None: ...

    @abstractmethod
    def _forecast(self, cases: Ensemble) -> MarginalForecast: ...

    def _fit_forecast(self, cases: Ensemble, y: Array, weights: Array | None) -> MarginalForecast:
        self._fit(cases, y, weights)
        return self._forecast(cases)

    def fit(self, X: Data, y: Data, sample_weight: Any = None) -> Self:
        """Fit the model of each margin.

        Parameters
        ----------
        X : array-like of shape (n_cases, *margins, n_members)
            The raw ensemble; NaN marks a missing member.
        y : array-like of shape (n_cases, *margins)
            The observations; NaN marks a missing one.
        sample_weight : array-like of shape (n_cases,), optional

        Returns
        -------
        self
        """
        with summary(self):
            cases, observed = self._training(X, y)
            self._fit(cases, observed, as_weights(sample_weight, cases.layout))
        return self

    def transform(self, X: Data) -> MarginalForecast:
        """Forecast the distribution of each case and margin.

        Parameters
        ----------
        X : array-like of shape (n_cases, *margins, n_members)

        Returns
        -------
        MarginalForecast
        """
        check_is_fitted(self)
        with summary():
            return self._forecast(self._new(X))

    def fit_transform(self, X: Data, y: Data = None, sample_weight: Any = None) -> MarginalForecast:
        """Fit, and forecast the training cases. The arguments are those of :meth:`fit`."""
        with summary(self):
            cases, observed = self._training(X, y)
            return self._fit_forecast(cases, observed, as_weights(sample_weight, cases.layout))

    def predict(self, X: Data, return_std: bool = False) -> Data:
        """Forecast the mean of each case and margin.

        Parameters
        ----------
        X : array-like of shape (n_cases, *margins, n_members)
        return_std : bool, default=False
            Whether to return the standard deviations as well.

        Returns
        -------
        mean : array-like of shape (n_cases, *margins)
        std : array-like of shape (n_cases, *margins), if ``return_std``
        """
        forecast = self.transform(X)
        return (forecast.mean(), forecast.std()) if return_std else forecast.mean()

    def score(self, X: Data, y: Data, sample_weight: Any = None) -> float:
        """Minus the mean CRPS, so that higher is better. The arguments are those of :meth:`fit`."""
        with summary():
            return -mean_crps(y, self.transform(X), sample_weight)

    def _training(self, X: Data, y: Data) -> tuple[Ensemble, Array]:
        cases = unpack(X, lazy=self._marginwise)
        observed = self._observations(y, cases)
        self._layout = cases.layout
        self.n_features_in_ = cases.values.shape[-1]
        return cases, observed

    def _observations(self, y: Data, cases: Ensemble) -> Array:
        column = y is not None and not hasattr(y, "dims") and np.asarray(y).shape[1:] == (1,)
        if column and cases.layout.margins.shape == ():
            warnings.warn(
                "A column-vector y was passed when a 1d array was expected. Pass y with shape "
                "(n_cases,) for a single margin.",
                DataConversionWarning,
                stacklevel=4,
            )
            y = y.iloc[:, 0] if hasattr(y, "iloc") else np.asanyarray(y)[:, 0]
        return observations(y, cases.layout, lazy=is_lazy(cases.values))

    def _new(self, X: Data) -> Ensemble:
        cases = unpack(X, self._layout.end, lazy=self._marginwise)
        cases.check_width(self.n_features_in_, type(self).__name__)
        return cases

    def _locate(self, cases: Ensemble) -> Array:
        """The position in the training data of each margin of ``cases``, or -1."""
        margins = cases.layout.margins
        found = self._layout.margins.locate(margins, "X", "the training data")
        note("new-margins", (found < 0).sum(), margins.names(found < 0))
        return found

    def _require_observations(
        self, y: Array, weights: Array | None, least: int, pooled: bool = False
    ) -> None:
        """Refuse a fit in which no margin has ``least`` observations."""
        usable = ~np.isnan(y if weights is None else y[weights > 0])
        counts = np.asarray(usable.sum(None if pooled else 0))
        if counts.max() < least:
            raise TooFewObservations(
                f"{type(self).__name__} needs at least {least} cases with an "
                f"observation, but no margin has more than {counts.max()} sample(s)."
            )

    def _note_unfitted(self, unfitted: Array, least: int) -> None:
        """Name the margins in which some of the fits (n_fits, d) had too few observations."""
        names = self._layout.margins.names(unfitted.any(0))
        note("few-observations", unfitted.sum(), names, least=least)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.three_d_array = True
        tags.regressor_tags.poor_score = True  # the score is a negated loss, not R²
        return tags
