"""Refit an estimator for every case, on that case's own past."""

import copy
import inspect
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone
from sklearn.metrics import r2_score
from sklearn.utils import Tags, get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._layout import (
    Layout,
    describe,
    leading_missing,
    match_rows,
    numbered,
    observations,
    stack_rows,
    take_rows,
)
from .._utils import (
    Array,
    Data,
    Runner,
    SupportsRolling,
    TooFewObservations,
    Windows,
    collect,
    note,
    summary,
)
from ..forecast import MarginalForecast, stack_forecasts
from ..metrics import energy_score, mean_crps
from ._schedule import Schedule


def _wraps(method: str) -> Any:
    return available_if(lambda self: hasattr(self.estimator, method))


class RollingRefitter(MetaEstimatorMixin, BaseEstimator):
    """Give each case the result of a fit on its own past.

    ``fit_transform`` and ``fit_predict`` are a backtest. After ``fit``, ``transform`` and
    ``predict`` use the latest window that is usable at each new case's issue time, and so give
    what the backtest would. Cases without a full window are NaN. Leading cases that are all NaN,
    as from an earlier rolling step, count towards no window.

    Parameters
    ----------
    estimator : estimator or Pipeline
        This package's estimators fit all windows in batches; any other is cloned for each.
    window : int, str, timedelta or None, default=30
        A number of cases; a span such as ``"30D"``, which ends at the last usable case; or None
        for all the past. Rows that share an issue time count as one case.
    gap : "auto" or int, default="auto"
        The number of cases left out before the forecast. With ``"auto"``, a case is usable once
        its longest lead time has passed; without a lead time, every earlier case is. A number
        counts the cases given to ``fit`` and ``predict``, so do not leave them out yourself too.
    min_train_size : int, optional
        The fewest usable cases for a forecast: by default ``window`` if that is a number, and
        otherwise 10, or half the days of a shorter span.
    step : int, default=1
        Refit only when this many more cases have become usable.
    n_jobs : int, optional
        The number of joblib workers. Results do not depend on it.
    verbose : int, default=0
        Show a progress bar if not 0.

    Attributes
    ----------
    estimator_ : estimator
        The fit on the latest window.
    history_ : DataFrame
        A row for each training case: the size ``n_train`` of its window and, after a backtest,
        what the estimator records of each fit, such as a copula's ``family`` or ``theta``.
    fallbacks_ : dict
        How often each fallback named in the fit's warning happened.
    n_features_in_ : int
        The number of members in training.

    Examples
    --------
    >>> import numpy as np
    >>> from skpostproc import EMOSRegressor, RollingRefitter
    >>> from skpostproc.datasets import make_ensemble
    >>> X, y = make_ensemble(100, random_state=0)
    >>> len(RollingRefitter(EMOSRegressor(), window=30).fit_predict(X, y).dropna())
    70
    """

    def __init__(
        self,
        estimator: Any,
        window: Any = 30,
        *,
        gap: int | str = "auto",
        min_train_size: int | None = None,
        step: int = 1,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.window = window
        self.gap = gap
        self.min_train_size = min_train_size
        self.step = step
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Data, y: Data = None) -> Self:
        """Keep the history, and fit its latest window.

        Parameters
        ----------
        X : array-like or MarginalForecast of shape (n_cases, *margins, n_members)
            Sorted by time.
        y : array-like of shape (n_cases, *margins)

        Returns
        -------
        self
        """
        with summary(self):
            self._keep(X, y)
            try:
                self._latest = self._fit_latest()
            except TooFewObservations:  # an outage, unless nothing was ever observed
                if np.isnan(observations(self._y, self._layout)).all():
                    raise
                note("unfitted-windows")
        return self

    @_wraps("transform")
    def fit_transform(self, X: Data, y: Data = None) -> Data:
        """Transform each case with a fit on its own past. See :meth:`fit`."""
        return self._backtest("transform", X, y)

    @_wraps("predict")
    def fit_predict(self, X: Data, y: Data = None) -> Data:
        """Predict each case with a fit on its own past. See :meth:`fit`."""
        return self._backtest("predict", X, y)

    @_wraps("transform")
    def transform(self, X: Data) -> Data:
        """Transform new cases, of shape (n_cases, *margins, n_members)."""
        return self._operate("transform", X)

    @_wraps("predict")
    def predict(self, X: Data) -> Data:
        """Predict new cases, of shape (n_cases, *margins, n_members)."""
        return self._operate("predict", X)

    def score(self, X: Data, y: Data, sample_weight: Any = None) -> float:
        """Minus the mean CRPS of distributions, minus the energy score of an ensemble, or R²."""
        with summary():
            if not hasattr(self, "transform"):
                return r2_score(y, self.predict(X), sample_weight=sample_weight)
            result = self.transform(X)
            score = mean_crps if isinstance(result, MarginalForecast) else energy_score
            return -score(y, result, sample_weight=sample_weight)

    @property
    def estimator_(self) -> Any:
        check_is_fitted(self)
        if self._latest is None:  # a backtest has no use for it, so it waits until asked
            with collect():
                self._latest = self._fit_latest()
        return self._latest

    def _keep(self, X: Data, y: Data) -> Windows:
        self._schedule = Schedule.parse(self.window, self.gap, self.min_train_size, self.step)
        self._layout = layout = describe(X)
        layout.check_sorted()
        # Copies, because the caller may change its arrays before the next forecast.
        self._X = X if isinstance(X, MarginalForecast) else copy.deepcopy(numbered(X, layout))
        self._y = copy.deepcopy(match_rows(y, layout))
        self._skip, self._latest = leading_missing(self._X), None
        members = layout.members
        self.n_features_in_ = self._X.shape[-1] if members is None else len(members)
        windows = self._windows(layout.times)
        self.history_ = pd.DataFrame({"n_train": windows.sizes}, layout.case_index())
        return windows

    def _windows(self, times: Array) -> Windows:
        layout = self._layout
        return self._schedule.windows(layout.times, times, layout.margins.lead.max(), self._skip)

    def _require(self, windows: Windows) -> None:
        if not windows.sizes.any():
            raise self._schedule.too_few(
                len(self._layout), self._skip, self._layout.margins.lead.max()
            )

    def _fit_latest(self) -> Any:
        far_future = self._layout.times[-1] + 10**12 + np.arange(1 + (self._schedule.gap or 0))
        latest = self._windows(far_future)[-1:]
        self._require(latest)
        return _fit(self.estimator, *self._past(latest.span()[0]))

    def _past(self, rows: slice) -> tuple[Data, Data]:
        X = numbered(take_rows(self._X, rows), self._layout.take(rows))
        return X, take_rows(self._y, rows)

    def _backtest(self, method: str, X: Data, y: Data) -> Data:
        with summary(self):
            windows = self._keep(X, y)
            self._require(windows)
            result, record = self._roll(method, self._X, self._layout, windows)
        self.history_ = self.history_.assign(**record).infer_objects()
        return result

    def _operate(self, method: str, X: Data) -> Data:
        check_is_fitted(self)
        layout = describe(X, self._layout.end)
        layout.check_follows(self._layout)
        windows = self._windows(layout.times)
        self._require(windows)
        with summary():
            if layout.times.min() > self._layout.times[-1]:
                note("no-full-window", (windows.sizes == 0).sum())
            return self._roll(method, numbered(X, layout), layout, windows)[0]

    def _roll(
        self, method: str, X: Data, layout: Layout, windows: Windows
    ) -> tuple[Data, dict[str, Array]]:
        runner = Runner(self.n_jobs, "refits" if self.verbose else None)
        if _batched(self.estimator):
            rolled = clone(self.estimator)._roll(self._X, self._y, X, windows, runner)
            if rolled is not None:
                result, record = rolled
                point = method == "predict" and isinstance(result, MarginalForecast)
                return (result.mean() if point else result), record

        distinct, which = windows.distinct()
        cases = [np.flatnonzero(which == number) for number in range(len(distinct))]
        tasks = (
            (
                self.estimator,
                method,
                *self._past(slice(start, stop)),
                numbered(take_rows(X, rows), layout.take(rows)),
            )
            for start, stop, rows in zip(distinct.start, distinct.stop, cases, strict=True)
        )
        pieces = list(runner.map(_fit_and_apply, tasks, len(cases), prefer="processes"))
        fitted = [at for at, piece in enumerate(pieces) if not isinstance(piece, Exception)]
        if not fitted:
            raise pieces[0]
        note("unfitted-windows", len(pieces) - len(fitted))
        pieces, cases = [pieces[at] for at in fitted], [cases[at] for at in fitted]
        if isinstance(pieces[0], MarginalForecast):
            return stack_forecasts(pieces, cases, layout), {}
        return stack_rows(pieces, np.concatenate(cases), layout), {}

    def __sklearn_tags__(self) -> Tags:
        return copy.deepcopy(get_tags(self.estimator))


def _batched(estimator: Any) -> bool:
    """Whether the batched path is that of the estimator's own methods, not of a parent's."""
    if not isinstance(estimator, SupportsRolling):
        return False
    owner = next(cls for cls in type(estimator).__mro__ if "_roll" in vars(cls))
    return all(
        inspect.unwrap(getattr(type(estimator), name)) is inspect.unwrap(getattr(owner, name))
        for name in ("fit", "transform", "predict")
    )


def _fit(estimator: Any, X: Data, y: Data) -> Any:
    return clone(estimator).fit(X, y)


def _fit_and_apply(estimator: Any, method: str, X: Data, y: Data, X_new: Data) -> Data:
    try:
        return getattr(_fit(estimator, X, y), method)(X_new)
    except TooFewObservations as error:
        return error
