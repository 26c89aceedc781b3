"""A rolling pipeline that goes on from day to day, without its history."""

import copy
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from ..._layout import (
    DAY,
    Ensemble,
    Layout,
    arrived,
    by_valid_time,
    describe,
    observations,
    pick,
    take_margins,
    time_index,
    unpack,
    with_sampling,
    without_period,
)
from ..._matching import (
    is_map,
    mapped,
    reading_of,
    with_matching_periods,
)
from ..._utils import (
    Array,
    Data,
    Seed,
    Stored,
    check_number,
    collect,
    is_lazy,
    note,
    summary,
)
from ...base import distribution_from, streams_fields
from ...dependence import ECCReorderer
from ...forecast import (
    MarginalForecast,
    check_constraints,
    check_updatable,
    constrained,
    latency_seconds,
    pick_margins,
    relations_in_force,
)
from ...model_selection import (
    RollingRefitter,
    TooFewCases,
)
from .._recipes import make_postprocessor, with_n_members
from ._adaptive import AdaptiveMemory, is_adaptive
from ._alerts import alerts
from ._changes import (
    DeclaredChange,
)
from ._declaring import declared
from ._intake import (
    Moment,
    first_margins,
    read_runs,
    refuse_learnt,
    seconds_of,
    seconds_until,
)
from ._memory import ForecasterMemory
from ._method import check_enough_runs, steps_of
from ._names import array_name, variable_name
from ._news import note_borrowed, note_new_alerts, note_training, only_news, record_health
from ._reader import NewDataReader
from ._refitted import RefittedMemory
from ._runs import RunSequence
from ._scenarios import clear_cached_scenarios, scenarios
from ._status import ForecasterStatus, status_of


class Forecaster(Stored, BaseEstimator, tag="forecaster"):
    """A postprocessor for daily use, which learns as runs and observations arrive.

    It gives the scenarios that a backtest of its ``method`` on everything so far would give, but
    keeps only what later forecasts need. So its size and a morning's time do not grow with the
    history, unless the method's own window is all the past, as that of the Schaake shuffles is.
    With ``"auto"``, a field (over 10,000 places) may be chunked, and its forecasts are then lazy.
    Use :func:`save` and :func:`load` between mornings.

    Parameters
    ----------
    method : str or Pipeline, default="auto"
        A label of :func:`make_postprocessor`, or a pipeline like those that it builds: a
        :class:`RollingRefitter` of a calibrator, and a dependence step.
    patience : float, default=7
        The number of days after its last valid time for which a run still takes observations and
        corrections.
    random_state : int, Generator, RandomState or None
        The seed of a labelled method. An unset one is drawn once, by ``fit``.

    Attributes
    ----------
    new_runs_ : DatetimeIndex
        The issue times (UTC) that the last update with any new runs added.
    constraints_ : list of str
        The constraints between variables that now hold.
    observations_ : DataFrame
        The observations that it still holds, by valid time.

    Examples
    --------
    >>> from skpostproc import Forecaster
    >>> from skpostproc.datasets import make_ensemble
    >>> X, y = make_ensemble(100, random_state=0)
    >>> model = Forecaster(random_state=0).fit(X[:98], y[:98])
    >>> model.partial_fit(X[98:99]).predict(X[98:99]).shape
    (1, 100)
    >>> model.partial_fit(X[99:], y[98:99]).transform(X[99:])
    MarginalForecast(shape=(1, 5, 20))
    """

    _memory: ForecasterMemory
    #: The issue times of ``new_runs_``, in seconds.
    _new_runs: Array
    #: What the forecasts and the observations were called in training, if they had one name.
    _names: tuple[str, str] = ("", "")
    #: How ``io.read`` treated the training data: the interpolation to stations, running totals and
    #: the periods of observations. New data are treated alike.
    _reading: Mapping[str, Any] = {}
    #: The labels of the members in training.
    _members: tuple[str, ...] = ()
    _changes: tuple[DeclaredChange, ...] = ()
    #: The flags of ``skpostproc train`` that ``skpostproc forecast`` uses again.
    _flags: Mapping[str, Any] = {}

    def __init__(
        self, method: str | Pipeline = "auto", *, patience: float = 7, random_state: Seed = None
    ) -> None:
        self.method = method
        self.patience = patience
        self.random_state = random_state

    def fit(self, X: Data, y: Data) -> Self:
        """Learn from an archive.

        Parameters
        ----------
        X : DataFrame or DataArray of shape (n_cases, *margins, n_members)
            With issue times.
        y : array-like of shape (n_cases, *margins), or observations by valid time

        Returns
        -------
        self
        """
        patience = check_number("patience", self.patience, 0) * DAY
        pipeline = self.method
        if isinstance(pipeline, str):
            pipeline = make_postprocessor(pipeline, random_state=self.random_state)
        with summary():
            X = with_matching_periods(X, y) if hasattr(X, "attrs") else X
            first, last = steps_of(pipeline, is_field := describe(X).margins.is_field)
            ensemble = unpack(X, lazy=is_adaptive(first) and is_field)
            observed = observations(y, ensemble.layout, lazy=is_lazy(ensemble.members))
            runs = read_runs(ensemble, observed, first_margins(ensemble))
            if not is_lazy(runs.y) and np.isnan(runs.y).all():
                raise ValueError("There are no observations to train on: give them with the runs.")
            check_enough_runs(runs, first, last)
            memory: ForecasterMemory
            if is_adaptive(first):
                memory = AdaptiveMemory.start(first, last, runs, y, round(patience))
            else:
                memory = RefittedMemory.start(first, last, runs, round(patience))
            if first.latency is not None:
                check_updatable(runs.layout)
                memory.latency = latency_seconds(first.latency)
            check_constraints(memory.constraints, memory.margins, memory.all_evidence())
            note_training(memory)
            # `y` may also hold observations for runs that have not come yet, which are kept for
            # them. Its faults were reported when it was read above.
            with collect():
                memory.update(None, lambda layout: arrived(y, layout, ensemble.layout))
            record_health(memory, new_run=True)
        clear_cached_scenarios(self)
        self._changes, self._members = (), tuple(map(str, runs.members))
        self._memory, self._new_runs, self._reading = memory, runs.times[-1:], reading_of(X)
        self._names = variable_name(X, ensemble.layout.margins), array_name(y)
        return self

    def partial_fit(self, X: Data = None, y: Data = None) -> Self:
        """Take in new runs, and whatever observations have arrived.

        Data that the model already has change nothing, and a different value replaces the earlier
        one. If this method raises an error, the model stays as it was.

        Parameters
        ----------
        X : DataFrame or DataArray of shape (n_cases, *margins, n_members), optional
            Stations and members may come and go. Another spelling of a station or variable, such
            as 6260 for 06260, is joined to the model's, which the forecasts then have. A grid is
            brought to the model's stations, and totals to its periods, as in training.
        y : DataFrame or DataArray, optional
            Observations by ``valid_time``, or laid out by the issue times of any recent runs.

        Returns
        -------
        self
        """
        if not self.__sklearn_is_fitted__():
            return self.fit(X, y)
        with summary():
            memory, new_runs = self._updated(X, y)
            note_new_alerts(*(alerts(own.health, self._changes) for own in (self._memory, memory)))
        self._memory, self._new_runs = memory, new_runs
        return self

    def transform(self, X: Data, as_of: Moment = None) -> MarginalForecast:
        """Forecast the distributions of new or recent runs. The model does not change.

        Parameters
        ----------
        X : DataFrame or DataArray of shape (n_cases, *margins, n_members)
            To a model of stations, each point of a grid is a station that was never observed.
        as_of : str or Timestamp, optional
            Condition the forecasts on the observations that are valid by this time (UTC unless it
            has a zone), and that ``partial_fit`` has been given. By default the method's
            ``latency`` counts, if it has one.

        Returns
        -------
        MarginalForecast
        """
        with summary():
            if self._is_map(X, as_of):
                return self._mapped(X)
            ensemble = self._ensemble(X)
            latency = self._latency(ensemble.layout, as_of)
            if self._forecasts_lazily:
                return self._forecast_field(ensemble)
            memory, recent, wanted = self._forecasts(ensemble)
            if latency is not None:
                forecast = memory.conditioned(recent, wanted, latency)
                wanted = replace(wanted, distribution=forecast.distribution)
            return _constrained(_as_given(wanted, ensemble), memory)

    def predict(self, X: Data, as_of: Moment = None, *, n_members: int | None = None) -> Data:
        """Make the scenarios of new or recent runs. The model does not change.

        Parameters
        ----------
        X : DataFrame or DataArray of shape (n_cases, *margins, n_members)
        as_of : str or Timestamp, optional
            As in :meth:`transform`.
        n_members : int, optional
            The number N of scenarios; by default the method's, or else the size of this ensemble.

        Returns
        -------
        DataFrame or DataArray of shape (n_cases, *margins, N)
        """
        with summary():
            if self._is_map(X, as_of):
                step = getattr(self._memory.dependence, "estimator", self._memory.dependence)
                size = n_members or step.n_members
                ecc = ECCReorderer(step.sampling, size, random_state=step.random_state)
                return ecc.fit_predict(self._mapped(X))
            ensemble = self._ensemble(X)
            latency = self._latency(ensemble.layout, as_of)
            if self._forecasts_lazily:
                step = with_n_members(_for_field(self._memory.dependence, ensemble), n_members)
                return step.fit_predict(self._forecast_field(ensemble))
            memory, recent, wanted = self._forecasts(ensemble)
            step = with_n_members(clone(memory.dependence), n_members)
            forecast = wanted.forecast
            if latency is not None:
                forecast = memory.conditioned(recent, wanted, latency)
            members = scenarios(self, step, memory, recent, _constrained(forecast, memory))
            given = _as_given(wanted, ensemble).ensemble.layout
            columns = wanted.layout.margins.locate(given.margins, "X", "the model")
            return with_sampling(
                given.wrap(pick(members, columns)), getattr(step, "estimator", step)
            )

    def explain(self, X: Data, sources: bool = False) -> pd.DataFrame:
        """Show the terms behind the forecasts of new runs, or of the latest run.

        It needs the method ``"auto"`` or ``"stacked"``. The effect of ``as_of`` or of a latency is
        not included. The model does not change.

        Parameters
        ----------
        X : DataFrame or DataArray of shape (n_cases, *margins, n_members)
        sources : bool, default=False
            Whether to give the weights of the source models instead.

        Returns
        -------
        DataFrame of shape (n_cases * n_margins, n_columns)
            As from :meth:`AdaptiveEMOSRegressor.explain`.
        """
        with summary():
            ensemble, memory = self._ensemble(X), self._memory
            if not isinstance(memory, AdaptiveMemory):
                raise ValueError("Only the methods 'auto' and 'stacked' explain their forecasts.")
            refuse_learnt(ensemble.layout, ensemble.layout.times <= memory.closed_until)
            return memory.before(ensemble.layout.times.min()).explain(ensemble, sources)

    def status(self, as_of: Moment = None) -> ForecasterStatus:
        """Say what the model is, when its feeds last delivered, how it scores, and what is wrong.

        Parameters
        ----------
        as_of : str or Timestamp, optional
            The present time, such as ``"now"``, to judge whether the feeds are stale. By default it
            is that of the newest run.

        Returns
        -------
        dict
            It prints in words, and ``json.dumps`` takes it. Its ``"alerts"`` each have a ``"code"``
            and a ``"message"``; :doc:`/daily` explains them.
        """
        check_is_fitted(self)
        memory, now = copy.copy(self._memory), None if as_of is None else seconds_of(as_of, "as_of")
        # A model from release 0.2.0 has no record of its health.
        if not memory.health.variables:
            record_health(memory, new_run=True)
        return status_of(memory, self._method_name(), self._changes, now)

    def declare(
        self,
        change: str,
        since: Moment = None,
        *,
        stations: str | Sequence[str] = (),
        variables: str | Sequence[str] = (),
        units: str | None = None,
        was: str | None = None,
    ) -> Self:
        """Tell the model of a change in its data, before or after that has happened.

        Parameters
        ----------
        change : {"upgrade", "moved", "forecast-units", "observation-units", "retired", "added"}
            After an upgrade of the weather model, or at a station that was moved, ``"auto"`` and
            ``"stacked"`` widen their forecasts and learn the new bias within days. Values in new
            units are converted to the model's. What is retired is left out of all later runs, until
            it is added again. Stations and variables that are new need no declaration.
        since : str or Timestamp, optional
            The first issue time, or for observations the first valid time, after the change. By
            default it holds for all that comes after the newest run.
        stations, variables : str or list of str, optional
            The stations and variables that the change concerns; by default all.
        units, was : str, optional
            The new units; and the old ones, if the training data did not state them.

        Returns
        -------
        self
        """
        check_is_fitted(self)
        memory = copy.copy(self._memory)
        time = int(memory.runs.times[-1]) + 1 if since is None else seconds_of(since, "since")
        at, of = (tuple(map(str, np.ravel(np.array(own, object)))) for own in (stations, variables))
        with summary():
            changes = declared(
                memory, self._changes, DeclaredChange(change, time, at, of, units or ""), was
            )
        clear_cached_scenarios(self)
        self._memory, self._changes = memory, changes
        return self

    @property
    def new_runs_(self) -> pd.DatetimeIndex:
        check_is_fitted(self)
        return time_index(self._new_runs)

    @property
    def observations_(self) -> pd.DataFrame:
        check_is_fitted(self)
        return by_valid_time(self._memory.runs.y, self._memory.runs.layout)

    @property
    def constraints_(self) -> list[str]:
        check_is_fitted(self)
        memory = self._memory
        return relations_in_force(memory.constraints, memory.margins, memory.all_evidence())

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_new_runs")

    def _method_name(self) -> str:
        """The method's label, or else the classes of its steps."""
        if isinstance(method := self._flags.get("method", self.method), str):
            return method
        steps = (getattr(step, "estimator", step) for _, step in method.steps)
        return " and ".join(type(step).__name__ for step in steps)

    def _reader(self) -> NewDataReader:
        check_is_fitted(self)
        return NewDataReader(self._memory, self._names, self._reading, self._changes)

    def _ensemble(self, X: Data) -> Ensemble:
        reader = self._reader()
        return reader.unpacked(reader.conformed(X))

    def _updated(self, X: Data, y: Data) -> tuple[ForecasterMemory, Array]:
        """The values of ``_memory`` and ``_new_runs`` after an update. The model is not changed."""
        reader, memory = self._reader(), copy.copy(self._memory)
        X = reader.conformed(reader.at_stations(X), y)
        ensemble = None if X is None else reader.unpacked(X)
        new = None if ensemble is None else reader.runs(ensemble)
        margins = memory.margins if new is None else new.layout.margins
        names = margins.names(slice(len(memory.margins), None))
        note("margins-added", len(names), names)
        memory.update(new, None if y is None else reader.observation_finder(y, ensemble, new))
        added = np.setdiff1d(memory.runs.times, self._memory.runs.times)
        new_runs = added if added.size else self._new_runs
        if new is not None:
            with only_news(memory) as choices:
                memory.review()
            memory.choices = tuple(choices)
        record_health(memory, new_run=new is not None)
        with suppress(TooFewCases):  # A young model has no forecasts yet, and closes no run.
            memory.close(new_runs[0])
        return memory, new_runs

    def _mapped(self, X: Data) -> MarginalForecast:
        """The forecast of each point of a grid, as that of a station that was never observed."""
        X, memory = self._reader().conformed(X), copy.copy(self._memory)
        if (
            not isinstance(memory, AdaptiveMemory)
            or "latitude" not in memory.runs.ensemble.stations
        ):
            raise ValueError(
                "Only 'auto' and 'stacked' can forecast a grid from stations, and only if they "
                "were trained with the stations' positions (stations, --stations)."
            )
        times = describe(X).times
        refuse_learnt(describe(X), times <= memory.closed_until)
        memory.keep_only_calibration(times.min())
        (own := copy.copy(self))._memory = memory
        return MarginalForecast(*mapped(X, partial(distribution_from, own)))

    def _is_map(self, X: Data, as_of: Moment) -> bool:
        """Whether ``X`` is a grid although the model is one of stations."""
        check_is_fitted(self)
        if (found := is_map(X, self._memory.margins)) and as_of is not None:
            raise ValueError("A grid is not updated with the latest observations: leave out as_of.")
        return found

    def _latency(self, layout: Layout, as_of: Moment) -> Array | None:
        """For each run, the seconds (n,) after its start up to which observations are used."""
        if as_of is None:
            latency = self._memory.latency
            return None if latency is None else np.full(len(layout), latency)
        check_updatable(self._memory.runs.layout)
        return seconds_until(as_of, layout)

    @property
    def _forecasts_lazily(self) -> bool:
        return self._memory.is_field and not isinstance(self._memory.dependence, RollingRefitter)

    def _forecast_field(self, ensemble: Ensemble) -> MarginalForecast:
        memory = self._memory
        assert isinstance(memory, AdaptiveMemory)
        refuse_learnt(ensemble.layout, ensemble.layout.times <= memory.closed_until)
        return _constrained(MarginalForecast(memory.forecast_field(ensemble), ensemble), memory)

    def _forecasts(self, ensemble: Ensemble) -> tuple[ForecasterMemory, RunSequence, RunSequence]:
        """Forecast runs with a copy of the memory, which takes them in.

        Returns that copy, all its open runs with their forecasts, and the runs of ``ensemble`` with
        theirs. Both sets of runs are over the model's margins.
        """
        layout, memory = ensemble.layout, copy.copy(self._memory)
        new = self._reader().runs(ensemble)
        refuse_learnt(layout, layout.times <= memory.closed_until)
        with only_news(memory):
            memory.update(new, None)
            recent = memory.forecasts()
        wanted = recent.take(np.searchsorted(recent.times, layout.times))
        note_borrowed(memory, wanted, layout.times.max())
        known = wanted.layout.margins.locate(layout.margins, "X", "the model") >= 0
        known |= without_period(layout.margins)
        note("new-margins", (~known).sum(), layout.margins.names(~known))
        # The adaptive memory keeps only summaries, so the members are taken from X.
        if wanted.summary is not None:
            given = new.over(memory.margins).take(np.searchsorted(new.times, layout.times))
            members = replace(given.ensemble, stations=wanted.ensemble.stations)
            return memory, recent, replace(wanted, ensemble=members)
        assert layout.members is not None
        labels = layout.members[layout.members.isin(wanted.members)]  # This leaves out covariates.
        return memory, recent, wanted.with_members(labels)


def _for_field(step: BaseEstimator, ensemble: Ensemble) -> BaseEstimator:
    """The dependence step for a lazy forecast.

    A field's step uses the ranks of the raw members, and has learnt no copula. Given a small part
    of the field it would try to fit one, so ensemble copula coupling stands in for it.
    """
    if streams_fields(step) and not ensemble.layout.margins.is_field:
        return ECCReorderer(step.sampling, step.n_members, random_state=step.random_state)
    return clone(step)


def _constrained(forecast: MarginalForecast, memory: ForecasterMemory) -> MarginalForecast:
    """The forecast with the constraints between variables that hold at its issue times."""
    layout = forecast.ensemble.layout
    return constrained(forecast, memory.order(layout.times), layout)


def _as_given(runs: RunSequence, given: Ensemble) -> MarginalForecast:
    """The forecast of the ``runs``, over the margins and in the container of the user's ``X``."""
    columns = runs.layout.margins.locate(given.layout.margins, "X", "the model")
    layout = replace(given.layout, members=runs.members)
    distribution = pick_margins(runs.forecast.distribution, columns, runs.y.shape)
    return MarginalForecast(distribution, take_margins(runs.ensemble, columns, layout))
