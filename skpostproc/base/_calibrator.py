"""The scikit-learn interface around one way to forecast each margin's distribution."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, Self, cast

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._layout import (
    Ensemble,
    describe,
    match_margins,
    numbered,
)
from .._matching import as_trained, is_map, mapped
from .._utils import (
    Array,
    Data,
    Runner,
    Windows,
    fitting,
    is_lazy,
    summary,
)
from ..distributions import Distribution
from ..forecast import MarginalForecast, as_distribution, pick_margins
from ..metrics import mean_crps
from ._bound import Bound
from ._hook_inputs import (
    from_shares,
    member_shares,
    note_unfitted,
    observed_shares,
    read_new,
    read_training,
    require_observations,
)
from ._step import SetOutputMixin, Step, locate, overrides


class Calibrator(SetOutputMixin, RegressorMixin, TransformerMixin, Step, tag="calibrator"):
    """The base of regressors from a raw ensemble to the distribution of each margin.

    A subclass gives the hooks :meth:`learn` and :meth:`forecast`, on plain arrays. It then takes
    arrays, data frames and xarray, chains into every reorderer, and can be refitted by
    :class:`~skpostproc.RollingRefitter`. Test it with
    :func:`~skpostproc.testing.check_calibrator`.

    Attributes
    ----------
    min_observations : int, default=1
        A fit is refused unless some margin has this many. In a rolling refit that gives NaN.
    batching : bool, default=False
        Set it in the class's body to declare :meth:`forecast_windows`. It is never inherited.
    streaming : bool, default=False
        Set it in the class's body if the hooks take Dask arrays, through :func:`learn_by_strips`
        and :func:`forecast_by_strips`. It needs ``any_margins``, and is never inherited.
    any_margins : bool, default=False
        By default :meth:`forecast` sees the margins of the training data, in their order, and
        other margins get NaN. If True, it sees those of the new data.
    fallbacks_ : dict
        How often each fallback named in the fit's warning happened.
    n_features_in_ : int
        The length of the last axis of X.
    """

    min_observations: int = 1
    any_margins: ClassVar[bool] = False
    #: If the argument ``upper`` names a predictor, the hooks see shares of it.
    _bound: Bound | None = None

    @abstractmethod
    def learn(
        self, ensemble: Ensemble, y: Array, sample_weight: Array | None
    ) -> Distribution | None:
        """Fit the model, and keep it in attributes. A hook.

        Parameters
        ----------
        ensemble : Ensemble
        y : ndarray of shape (n_cases, n_margins)
            NaN marks an observation that is missing, or was not yet known.
        sample_weight : ndarray of shape (n_cases,) or None

        Returns
        -------
        Distribution of shape (n_cases, n_margins), optional
            Out-of-sample forecasts of these cases, if the fit makes any. ``fit_transform`` then
            returns them.
        """

    @abstractmethod
    def forecast(self, ensemble: Ensemble) -> Distribution:
        """Forecast each case from its own members and predictors. A hook.

        Parameters
        ----------
        ensemble : Ensemble

        Returns
        -------
        Distribution or frozen SciPy distribution, of shape (n_cases, n_margins)
            NaN parameters mark a missing forecast.
        """

    def prepare(self, ensemble: Ensemble, training: bool) -> Ensemble:
        """Check the arguments, or change what counts as raw members. An optional hook.

        It sees the training data, and any new data, before the other hooks do.
        """
        return ensemble

    def check_observations(self, y: Array, sample_weight: Array | None) -> None:
        """Refuse a fit without ``min_observations``, and name the margins that lack them."""
        counts = require_observations(self, y, sample_weight, self.min_observations)
        note_unfitted(
            self.layout_.margins, counts[None] < self.min_observations, self.min_observations
        )

    def forecast_windows(
        self, ensemble: Ensemble, y: Array, new: Ensemble, windows: Windows, runner: Runner
    ) -> Distribution | None:
        """Forecast each new case as a fit on its own window would. A hook, with ``batching``.

        Parameters
        ----------
        ensemble : Ensemble
        y : ndarray of shape (n_cases, n_margins)
            The whole history, with observations from the future of most cases.
        new : Ensemble
            The cases to forecast; in a backtest, ``ensemble`` itself.
        windows : Windows
            The rows of the history that each new case may use.
        runner : Runner

        Returns
        -------
        Distribution of shape (len(new), n_margins), or None
            Missing where a window is empty. None asks for a refit of each window instead.
        """
        return None

    def fit(
        self, X: Data, y: Data, sample_weight: ArrayLike | None = None, **params: object
    ) -> Self:
        """Fit the model of each margin.

        Parameters
        ----------
        X : array-like of shape (n_cases, *margins, n_members)
            The raw ensemble; NaN marks a missing member.
        y : array-like of shape (n_cases, *margins)
            The observations; NaN marks a missing one.
        sample_weight : array-like of shape (n_cases,), optional
        **params
            Passed to :meth:`learn`, for a calibrator that takes any.

        Returns
        -------
        self
        """
        with fitting(self):
            learnt = self._learn(X, y, sample_weight, params)
        vars(self).get("_learnt", []).append(learnt)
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
            if self.any_margins and is_map(X, self.layout_.margins):
                X = as_trained(X, self.layout_.margins)
                return MarginalForecast(*mapped(X, partial(distribution_from, self)))
            ensemble = read_new(self, X)
            return self._label(
                self.forecast(member_shares(self, self._matched(ensemble))), ensemble
            )

    def fit_transform(
        self, X: Data, y: Data = None, sample_weight: ArrayLike | None = None, **params: object
    ) -> MarginalForecast:
        """Fit, and forecast the training cases. The arguments are those of :meth:`fit`."""
        with fitting(self):
            if overrides(self, Calibrator, "fit"):
                ensemble, made = self._learn_through_fit(X, y, sample_weight, params)
            else:
                ensemble, made = self._learn(X, y, sample_weight, params)
            if ensemble is None or overrides(self, Calibrator, "transform"):
                return self.transform(numbered(X, describe(X)))
            made = self.forecast(member_shares(self, ensemble)) if made is None else made
            return self._label(made, ensemble)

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

    def score(self, X: Data, y: Data, sample_weight: ArrayLike | None = None) -> float:
        """Minus the mean CRPS, so that higher is better. The arguments are those of :meth:`fit`."""
        with summary():
            return -mean_crps(y, self.transform(X), sample_weight)

    def get_feature_names_out(self, input_features: object = None) -> Array:
        """Name the margins of the training data, each of which gets one distribution.

        Parameters
        ----------
        input_features : ignored

        Returns
        -------
        ndarray of str, of shape (n_margins,)
            Such as ``"De Bilt/24h"``.
        """
        check_is_fitted(self)
        return np.array(self.layout_.margins.names(), dtype=object)

    def _learn(
        self, X: Data, y: Data, sample_weight: ArrayLike | None, params: dict[str, object]
    ) -> tuple[Ensemble | None, Distribution | None]:
        """Fit, and give the training ensemble with any forecasts that the fit made of it."""
        ensemble, observed, weights = read_training(self, X, y, sample_weight)
        observed = observed_shares(self, observed, ensemble)
        self.check_observations(observed, weights)
        made = self.learn(member_shares(self, ensemble), observed, weights, **params)
        # A user's hook may return self, out of scikit-learn's habit.
        return ensemble, None if made is self else made

    def _learn_through_fit(
        self, X: Data, y: Data, sample_weight: ArrayLike | None, params: dict[str, object]
    ) -> tuple[Ensemble | None, Distribution | None]:
        """As :meth:`_learn`, for a subclass with its own ``fit``.

        If that ``fit`` calls ours, the out-of-sample forecasts of :meth:`learn` are caught in
        ``_learnt``. Without any that cover all cases, the result is ``(None, None)``.
        """
        learnt: list[tuple[Ensemble, Distribution | None]] = []
        self._learnt = learnt
        try:
            fit: Callable[..., object] = self.fit  # It may not take our arguments.
            fit(
                X,
                y,
                **({} if sample_weight is None else {"sample_weight": sample_weight}),
                **params,
            )
        finally:
            del self._learnt
        if learnt and learnt[-1][1] is not None and len(learnt[-1][0]) == len(describe(X)):
            return learnt[-1]
        return None, None

    def _roll(
        self, X: Data, y: Data, X_new: Data, windows: Windows, runner: Runner
    ) -> tuple[Data, dict[str, Array]] | None:
        ensemble, observed, _ = read_training(self, X, y, None)
        new = ensemble if X_new is X else read_new(self, X_new)
        history, observed = member_shares(self, ensemble), observed_shares(self, observed, ensemble)
        matched = history if X_new is X else member_shares(self, self._matched(new))
        distribution = self.forecast_windows(history, observed, matched, windows, runner)
        return None if distribution is None else (self._label(distribution, new), {})

    def _inspect(self, ensemble: Ensemble, y: Data) -> None:
        """A hook that sees the training observations with their labels and units."""

    def _matched(self, ensemble: Ensemble) -> Ensemble:
        """The ensemble over the margins that :meth:`forecast` expects."""
        return ensemble if self.any_margins else match_margins(ensemble, self.layout_.margins)

    def _label(
        self, distribution: Distribution | MarginalForecast, ensemble: Ensemble
    ) -> MarginalForecast:
        """Turn a hook's result into the labelled forecast of ``ensemble``, in the data's units."""
        if isinstance(distribution, MarginalForecast):
            distribution = distribution.distribution
        layout = (
            ensemble.layout
            if self.any_margins
            else ensemble.layout.with_margins(self.layout_.margins)
        )
        if not (is_lazy(ensemble.members) and isinstance(distribution, Distribution)):
            distribution = as_distribution(distribution, layout.flat(), broadcast=True)
        if not self.any_margins:
            shape = len(ensemble), len(self.layout_.margins)
            distribution = pick_margins(distribution, locate(self.layout_.margins, ensemble), shape)
        return MarginalForecast(from_shares(self, distribution, ensemble), ensemble)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True  # The score is a negated loss, not R².
        return tags


def distribution_from(estimator: Any, X: Data) -> Distribution:
    return cast(Distribution, estimator.transform(X).distribution)
