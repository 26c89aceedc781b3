"""Refit an estimator for every case, on that case's own past."""

import copy
from collections.abc import Callable, Hashable
from types import MappingProxyType
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone
from sklearn.metrics import r2_score
from sklearn.utils import Tags, get_tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._layout import (
    Layout,
    Margins,
    check_same_units,
    describe,
    has_members,
    numbered,
    observations,
    take_rows,
    with_sampling,
)
from .._matching import as_trained, is_map
from .._support import Constraints
from .._utils import (
    Array,
    Data,
    Runner,
    Stored,
    TooFewObservations,
    Window,
    Windows,
    collect,
    fitting,
    note,
    summary,
)
from ..base import (
    Calibrator,
    Reorderer,
    SetOutputMixin,
    as_output,
    roll,
    scenarios_on_map,
    streams_fields,
)
from ..forecast import (
    Evidence,
    Latency,
    MarginalForecast,
    Order,
    blank,
    check_constraints,
    check_updatable,
    constrained,
    latency_seconds,
    merge_evidence,
    observed_evidence,
    relations_in_force,
)
from ..metrics import mean_crps, mean_energy
from ._archive import Archive
from ._history import PackedHistory
from ._latest import Latest
from ._loop import Loop, fit, parts, settled, window_key
from ._newcomers import with_newcomers
from ._run_hours import count_mixed, interleave, rows_by_hour
from ._schedule import Schedule, TooFewCases


def _wraps(method: str) -> Callable:
    return available_if(lambda self: hasattr(getattr(self, "_settled", self.estimator), method))


def _blank_unready(result: Data, layout: Layout, trained: Margins, unready: Array) -> Data:
    """Set the ``unready`` margins to NaN. That mask (n, d) is over the ``trained`` margins."""
    found = trained.locate(layout.margins, "X", "the training data")
    where = unready[:, found] & (found >= 0)
    if isinstance(result, np.ndarray) and result.shape == unready.shape:
        return np.where(unready, np.nan, result)
    if isinstance(result, MarginalForecast) or has_members(result, layout):
        return blank(result, where)
    if isinstance(result, np.ndarray):  # A transformer's own columns have no lead time.
        return np.where(unready.any(1), np.nan, result.T).T
    return layout.wrap(np.where(where, np.nan, observations(result, layout)))


class RollingRefitter(
    SetOutputMixin, MetaEstimatorMixin, Stored, BaseEstimator, tag="rolling refitter"
):
    """Give each case the result of a fit on its own past.

    ``fit_transform`` and ``fit_predict`` are a backtest. After ``fit``, ``transform`` and
    ``predict`` use the latest window that is usable at each new case's issue time, and so give
    what the backtest would. Cases without a full window are NaN. Leading cases that are all NaN,
    as from an earlier rolling step, count towards no window.

    A pickle holds only the cases that later forecasts need, so it does not grow with the history
    unless the window does. Once loaded, it forecasts new cases and those still unverified.

    A dependence step also serves margins that are new since the fit, if they come with forecasts
    in a :class:`MarginalForecast`. They count as never observed.

    Parameters
    ----------
    estimator : estimator or Pipeline
        One that declares ``batching`` fits all windows together; any other is cloned for each.
        An unset ``random_state`` is drawn once, by ``fit``.
    window : int, str, timedelta or None, default=30
        A number of cases; a span such as ``"30D"``, which ends at the last usable case; or None
        for all the past. Rows that share an issue time count as one case.
    gap : "auto", "per_lead" or int, default="auto"
        The number of cases left out before the forecast. With ``"auto"``, a case is usable once
        its longest lead time has passed; without a lead time, every earlier case is. With
        ``"per_lead"``, an observation is usable as soon as its own valid time has come, so each
        lead time has its own window. A number counts the cases given to ``fit`` and ``predict``,
        so do not leave them out yourself too.
    min_train_size : int, optional
        The fewest usable cases for a forecast: by default ``window`` if that is a number, and
        otherwise 10, or half the days of a shorter span.
    step : int, default=1
        Refit only when this many more cases have become usable.
    by_run_hour : bool, default=False
        Train each case only on runs issued at its own hour of the day (UTC), from 20 minutes
        before the hour to 40 after. ``window``, ``gap``, ``min_train_size`` and ``step`` then
        count the cases of that hour. An hour without a full window is NaN.
    constraints : "auto", list of str or None, default=None
        Variables that never exceed others, such as ``["dewpoint <= t2m"]``. Their quantiles then do
        not cross, and a later dependence step keeps the order in each scenario. ``"auto"``, alone
        or in the list, takes those that the names suggest, while the observations so far agree.
    latency : str, timedelta or float, optional
        Such as ``"3h"``, or in hours: a forecast is issued that long after its run starts, and is
        conditioned on the observations until then. For new cases, give those to ``fit`` by valid
        time. It is for the step with the calibrator; a later dependence step follows.
    n_jobs : int, optional
        The number of joblib workers. Results do not depend on it.
    verbose : int, default=0
        Show a progress bar if not 0.

    Attributes
    ----------
    estimator_ : estimator
        The fit on the latest window; with ``by_run_hour``, that of the latest hour that has one.
    history_ : DataFrame
        A row for each training case: the size ``n_train`` of its window and, after a backtest,
        what the estimator records of each fit, such as a copula's ``family`` or ``theta``.
    constraints_ : list of str
        The constraints that hold after the training cases.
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

    _schedule: Schedule
    _archive: Archive
    _by_hour: dict[int, Archive]
    _settled: BaseEstimator
    _fits: dict[Hashable, BaseEstimator]
    #: The stored form has this in place of ``history_``.
    _packed_history: PackedHistory
    n_features_in_: int
    fallbacks_: dict[str, int]

    #: A subclass that was written before these parameters existed does not set them.
    by_run_hour: bool = False
    constraints: Constraints = None
    latency: Latency = None
    _evidence: Evidence = MappingProxyType({})
    _latest: Latest | None = None

    def __init__(
        self,
        estimator: BaseEstimator,
        window: Window = 30,
        *,
        gap: int | str = "auto",
        min_train_size: int | None = None,
        step: int = 1,
        by_run_hour: bool = False,
        constraints: Constraints = None,
        latency: Latency = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.window = window
        self.gap = gap
        self.min_train_size = min_train_size
        self.step = step
        self.by_run_hour = by_run_hour
        self.constraints = constraints
        self.latency = latency
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Data, y: Data = None, **params: object) -> Self:
        """Keep the history, and fit its latest window.

        Parameters
        ----------
        X : array-like or MarginalForecast of shape (n_cases, *margins, n_members)
            Sorted by time.
        y : array-like of shape (n_cases, *margins)
        **params
            Passed to the estimator's ``fit``, or routed to it if metadata routing is on. Those
            with a value for each case, such as ``sample_weight``, are cut to each window.

        Returns
        -------
        self
        """
        with fitting(self):
            whole = self._keep("fit", X, y, params)
            try:
                self._fit_latest()
            except TooFewObservations:  # That is only an outage, unless nothing was ever observed.
                if np.isnan(observations(whole.y, whole.layout)).all():
                    raise
                note("unfitted-windows")
            self._note_mixed_hours(self._archive, self._schedule.latest(self._archive.past)[0])
            if self.latency is not None:  # An update learns from forecasts that are out of sample.
                with collect():
                    self._training_results("transform", whole, y)
        return self

    @_wraps("transform")
    def fit_transform(self, X: Data, y: Data = None, **params: object) -> Data:
        """Transform each case with a fit on its own past. See :meth:`fit`."""
        return as_output(self, self._backtest("transform", X, y, params))

    @_wraps("predict")
    def fit_predict(self, X: Data, y: Data = None, **params: object) -> Data:
        """Predict each case with a fit on its own past. See :meth:`fit`."""
        return self._backtest("predict", X, y, params)

    @_wraps("transform")
    def transform(self, X: Data) -> Data:
        """Transform new cases, of shape (n_cases, *margins, n_members)."""
        return as_output(self, self._new("transform", X))

    @_wraps("predict")
    def predict(self, X: Data) -> Data:
        """Predict new cases, of shape (n_cases, *margins, n_members)."""
        return self._new("predict", X)

    def score(self, X: Data, y: Data, sample_weight: ArrayLike | None = None) -> float:
        """Minus the mean CRPS of distributions, minus the energy score of an ensemble, or R²."""
        with summary():
            if not hasattr(self, "transform"):
                return r2_score(y, self.predict(X), sample_weight=sample_weight)
            result = self._new("transform", X)
            score = mean_crps if isinstance(result, MarginalForecast) else mean_energy
            return -score(y, result, sample_weight=sample_weight)

    @_wraps("get_feature_names_out")
    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Array:
        """The names that the fit on the latest window gives to its output."""
        return self.estimator_.get_feature_names_out(input_features)

    def get_metadata_routing(self) -> MetadataRouter:
        """Route the metadata of every fit to the estimator's ``fit``."""
        mapping = MethodMapping()
        for caller in "fit", "fit_transform", "fit_predict":
            mapping.add(caller=caller, callee="fit")
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        return router.add(estimator=self.estimator, method_mapping=mapping)

    @property
    def estimator_(self) -> BaseEstimator:
        check_is_fitted(self)
        with collect():  # A backtest does not need this fit, so it is made on demand.
            return self._fit_latest()

    @property
    def constraints_(self) -> list[str]:
        check_is_fitted(self)
        return relations_in_force(self.constraints, self._archive.layout.margins, self._evidence)

    def _new(self, method: str, X: Data) -> Data:
        """The result of ``method`` for new cases, with any update and constraints applied."""
        check_is_fitted(self)
        X = as_trained(X, self._archive.layout.margins)
        trained = self._archive.layout.margins
        if is_map(X, trained) and not isinstance(X, MarginalForecast):
            # The latest fit forecasts each grid point as a station that was never observed.
            return self._constrained(getattr(self.estimator_, method)(X), X)
        if isinstance(X, MarginalForecast) and streams_fields(self._settled) and is_map(X, trained):
            return scenarios_on_map(self._settled, X)
        if self._latest is None:
            return self._constrained(self._roll_new(method, X), X)
        with summary():
            forecast = self._roll_new("transform", X)
            archives = self._by_hour.values() or [self._archive]
            y = self._latest.look_up(forecast.ensemble.layout, archives)
            return self._updated(method, forecast, y, X)

    def _updated(self, method: str, forecast: MarginalForecast, y: Array, X: Data) -> Data:
        assert self._latest is not None
        forecast = self._latest.updated(forecast, y, self._archive.layout)
        return self._constrained(forecast.mean() if method == "predict" else forecast, X)

    def _constrained(self, result: Data, X: Data) -> Data:
        """Apply the constraints between variables to the result for the cases ``X``."""
        if self._evidence:
            layout = describe(X, self._archive.layout.end)
            order = Order.at(layout.times, self.constraints, layout.margins, self._evidence)
            result = constrained(result, order, layout)
        return with_sampling(result, self._settled)

    def _keep(self, caller: str, X: Data, y: Data, params: dict[str, object]) -> Archive:
        """Keep the history, and return it whole.

        ``_by_hour`` has the archive of each run hour, if they are kept apart. ``_archive`` is the
        one that ``estimator_`` is fitted on.
        """
        if get_config()["enable_metadata_routing"]:
            params = process_routing(self, caller, **params).estimator.fit
        self._schedule = Schedule.parse(self.window, self.gap, self.min_train_size, self.step)
        streams = streams_fields(self.estimator) or learns_case_by_case(self)
        self._archive = whole = Archive.keep(X, y, params, self._schedule, streams)
        self._settled = settled(self.estimator, self._schedule.per_lead)
        self._fits = {}
        self._by_hour = {}
        self._latest = None
        layout = whole.layout
        self._evidence = observed_evidence(self.constraints, whole.y, layout)
        check_constraints(self.constraints, layout.margins, self._evidence)
        self.n_features_in_ = whole.X.shape[-1] if layout.members is None else len(layout.members)
        if self.by_run_hour and layout.dated:
            sizes = np.zeros(len(layout), dtype=int)
            for hour, rows in rows_by_hour(layout.times).items():
                self._by_hour[hour] = whole.subset(rows)
                sizes[rows] = self._sizes(self._by_hour[hour])
            self._archive = max(self._by_hour.values(), key=self._recency)
        else:
            sizes = self._sizes(whole)
        self.history_ = pd.DataFrame({"n_train": sizes}, layout.case_index())
        return whole

    def _sizes(self, archive: Archive) -> Array:
        windows = self._schedule.windows(archive.past, archive.layout.times)[0]
        return (windows.stops - windows.starts).max(1)

    def _recency(self, archive: Archive) -> tuple[bool, int]:
        """A sort key that prefers a run hour with a full window, and then the latest one."""
        return bool(self._schedule.latest(archive.past)[1].any()), archive.layout.times[-1]

    def _fit_latest(self) -> BaseEstimator:
        archive = self._archive
        latest, full = self._schedule.latest(archive.past)
        if not full.any():
            raise self._schedule.too_few(archive.past)
        if (key := window_key(archive, latest)) not in self._fits:
            self._fits[key] = fit(self._settled, archive.training(latest))
        return self._fits[key]

    def _backtest(self, method: str, X: Data, y: Data, params: dict[str, object]) -> Data:
        with fitting(self):
            whole = self._keep(f"fit_{method}", X, y, params)
            result, record = self._training_results(method, whole, y)
            self.history_ = self.history_.assign(**record).infer_objects()
            if self._latest is None:
                return self._constrained(result, whole.X)
            return self._updated(method, result, observations(whole.y, whole.layout), whole.X)

    def _training_results(
        self, method: str, whole: Archive, y: Data
    ) -> tuple[Data, dict[str, Array]]:
        """The backtest's results, and its records for ``history_``.

        With a latency the results are the distributions before their update, and ``_latest`` learns
        from them.
        """
        latency = None if self.latency is None else latency_seconds(self.latency)
        method = "transform" if latency is not None and hasattr(self, "transform") else method
        if self._is_online(whole):
            result, record = self._online_backtest(method, whole), dict[str, Array]()
        elif self._by_hour:
            result, record = self._roll_by_hour(method, whole.X, whole.layout, backtest=True)
        else:
            result, record = self._roll(method, whole, whole.X, whole.layout)
        if latency is not None:
            check_updatable(whole.layout)
            self._latest = Latest.of(result, whole, y, latency, self._settled)
        return result, record

    def _is_online(self, archive: Archive) -> bool:
        """Whether one pass of an online estimator can replace a refit for every case.

        An online estimator qualifies if it declares ``batching``. On a field any does, because a
        refit for each case would take too long.
        """
        declared = getattr(self._settled, "batching", False) or archive.layout.margins.is_field
        return declared and learns_case_by_case(self)

    def _online_backtest(self, method: str, archive: Archive) -> Data:
        """The backtest of an online estimator: a single ``fit_transform`` of the history."""
        fitted = clone(self._settled)
        forecast = fitted.fit_transform(archive.X, archive.y, **archive.params, **archive.by_case)
        self._fits[window_key(archive, self._schedule.latest(archive.past)[0])] = fitted
        result = forecast.mean() if method == "predict" else forecast
        return self._only_full(result, archive, archive.layout)

    def _only_full(self, result: Data, archive: Archive, layout: Layout) -> Data:
        """An online estimator's ``result``, with NaN where a window would not yet be full."""
        if layout.margins.is_field:  # A field stays lazy; it is NaN anyway until it has learnt.
            return result
        windows, full = self._schedule.windows(archive.past, layout.times)
        if not full.any():
            raise self._schedule.too_few(archive.past)
        if layout.times.min() > archive.layout.times[-1]:
            note("no-full-window", (~full.all(1)).sum())
        if full.all():
            return result
        unready = np.broadcast_to(
            ~full[:, windows.delay_of], (len(full), len(archive.layout.margins))
        )
        return _blank_unready(result, layout, archive.layout.margins, unready)

    def _roll_new(self, method: str, X: Data) -> Data:
        """The result of ``method`` for new cases, each from the window that it may use."""
        check_is_fitted(self)
        trained, archives = self._archive.layout, self._by_hour.values() or [self._archive]
        layout = describe(X, trained.end)
        layout.check_follows(trained)
        check_same_units(layout, trained)
        if all(a.serves_from is not None and layout.times.max() < a.serves_from for a in archives):
            raise ValueError(
                "These cases need older history than a pickled RollingRefitter keeps. Use "
                "fit_predict for a backtest, or fit it again."
            )
        if layout.times.max() <= trained.times[0] and not self._by_hour:
            raise TooFewCases(
                "These cases precede all training cases, as in the first split of KFold, and a "
                "rolling model learns only from the past. Use fit_predict for a backtest, or split "
                "with RollingWindowSplit."
            )
        with summary():
            if self._is_online(self._archive) and layout.times.min() >= trained.times[-1]:
                result = getattr(self._fit_latest(), method)(numbered(X, layout))
                return self._only_full(result, self._archive, layout)
            if self._by_hour:
                return self._roll_by_hour(method, X, layout, backtest=False)[0]
            return self._roll(method, self._archive, numbered(X, layout), layout)[0]

    def _roll_by_hour(
        self, method: str, X: Data, layout: Layout, backtest: bool
    ) -> tuple[Data, dict[str, Array]]:
        """As :meth:`_roll`, with each run hour's cases on that hour's own archive."""
        pieces, placed, failure = [], [], None
        records: dict[str, Array] = {}
        for hour, rows in rows_by_hour(layout.times).items():
            archive, own = self._by_hour.get(hour), layout.take(rows)
            if archive is None or not self._schedule.windows(archive.past, own.times)[1].any():
                note("no-full-window", len(rows))
                continue
            new = archive.X if backtest else take_rows(X, rows)
            try:
                piece, record = self._roll(method, archive, new, own)
            except TooFewObservations as error:
                note("unfitted-windows", len(rows))
                failure = error
                continue
            pieces.append(piece)
            placed.append(rows)
            for name, values in record.items():
                records.setdefault(name, np.full(len(layout), None))[rows] = values
        if pieces:
            return interleave(pieces, placed, layout), records
        if backtest:
            raise failure or self._schedule.too_few(self._archive.past)
        return self._all_missing(method, X, layout), {}

    def _all_missing(self, method: str, X: Data, layout: Layout) -> Data:
        """A result that is all NaN, in the form that the estimator's own result has."""
        with collect():
            result = getattr(self._fit_latest(), method)(X)
        margins = layout.margins
        return _blank_unready(
            result, layout, margins, np.ones((len(layout), len(margins)), dtype=bool)
        )

    def _roll(
        self, method: str, archive: Archive, X: Data, layout: Layout
    ) -> tuple[Data, dict[str, Array]]:
        """Apply a fit on each case's window of ``archive``: in one batch, or else in a loop."""
        fits = self._fits
        if (
            X is not archive.X
            and not layout.margins.is_field
            and (padded := self._padded(archive, X)) is not archive
        ):
            archive, fits = padded, {}  # The cached fits know only the old margins.
        windows, full = self._schedule.windows(archive.past, layout.times)
        if not full.any():
            raise self._schedule.too_few(archive.past)
        if archive.serves_from is not None:
            note("history-not-stored", (early := layout.times < archive.serves_from).sum())
            windows.stops[early] = 0
        if layout.times.min() > archive.layout.times[-1]:
            note("no-full-window", (~full.all(1)).sum())
        self._note_mixed_hours(archive, windows)
        if layout.dated:
            note("gap-too-short", archive.past.looks_ahead(windows, layout.times).sum())

        runner, rolled = Runner(self.n_jobs, "refits" if self.verbose else None), None
        if not archive.params and not archive.by_case:
            rolled = roll(clone(self._settled), archive.X, archive.y, X, windows, runner)
        if rolled is None:
            loop = Loop(self._settled, method, archive, fits, runner)
            rolled = loop.run(X, layout, windows, full), {}
        result, record = rolled
        if method == "predict" and isinstance(result, MarginalForecast):
            result = result.mean()
        streams = layout.margins.is_field and streams_fields(self._settled)
        if (unready := ~full & full.any(1, keepdims=True)).any() and not streams:
            result = _blank_unready(
                result, layout, archive.layout.margins, unready[:, windows.delay_of]
            )
        return result, record

    def _padded(self, archive: Archive, X: Data) -> Archive:
        """The archive with any margins added that are new in ``X``, for a dependence step."""
        steps = parts(self._settled).values()
        learns = any(isinstance(step, Reorderer) and step.needs_observations() for step in steps)
        forecasts = isinstance(X, MarginalForecast) and isinstance(archive.X, MarginalForecast)
        return with_newcomers(archive, X) if learns and forecasts else archive

    def _note_mixed_hours(self, archive: Archive, windows: Windows) -> None:
        if archive.layout.dated and any(
            isinstance(part, Calibrator) and not getattr(part, "learns_run_hours", False)
            for part in parts(self._settled).values()
        ):
            note("run-hours-mixed", count_mixed(archive.layout.times, windows))

    def __getstate__(self) -> dict[str, object]:
        state = dict(super().__getstate__())
        if "_archive" in state:
            kept = {a: a.trimmed(self._schedule) for a in {self._archive, *self._by_hour.values()}}
            state["_archive"] = kept[self._archive]
            state["_by_hour"] = {hour: kept[archive] for hour, archive in self._by_hour.items()}
            state["_evidence"] = merge_evidence([self._evidence], state["_archive"].serves_from)
            if self._latest is not None:
                state["_latest"] = self._latest.trimmed(state["_archive"].serves_from)
            state["_packed_history"] = PackedHistory.of(self.history_)
            del state["history_"]
        return state

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        twin = object.__new__(type(self))  # Unlike a pickle, a copy keeps the whole history.
        twin.__dict__.update(copy.deepcopy(self.__dict__, memo))
        return twin

    def __setstate__(self, state: dict[str, object]) -> None:
        super().__setstate__(state)
        if "_packed_history" in vars(self):
            self.history_ = self._packed_history.unpack()
            del self._packed_history

    def __sklearn_tags__(self) -> Tags:
        return copy.deepcopy(get_tags(self.estimator))


def given_history(step: BaseEstimator, X: Data, y: Data) -> BaseEstimator:
    """Make ``step`` ready to predict. A rolling step puts its fit off until it predicts."""
    if not isinstance(step, RollingRefitter):
        return step.fit(X, y)
    step._keep("fit", X, y, {})
    return step


def learns_case_by_case(step: RollingRefitter) -> bool:
    """Whether the step gives all the past to an online estimator.

    Such an estimator learns one case at a time, and itself avoids looking ahead.
    """
    whole_past = step.window is None and isinstance(step.gap, str) and step.step == 1
    return whole_past and not step.by_run_hour and hasattr(step.estimator, "partial_fit_transform")
