"""A rolling pipeline that goes on from day to day, without its history."""

import copy
from contextlib import suppress
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from ..._layout import (
    DAY,
    Ensemble,
    Margins,
    arrived,
    by_valid_time,
    check_same_units,
    describe,
    observations,
    pick,
    take_margins,
    time_index,
    unpack,
)
from ..._utils import Data, Seed, Stored, TooFewObservations, check_number, collect, note, summary
from ...forecast import MarginalForecast, pick_margins
from ...model_selection import TooFewCases, runs_needed, settled, too_short
from .._recipes import make_postprocessor, with_n_members
from ._field_memory import FieldMemory, serves_fields
from ._intake import first_margins, read_runs, refuse_learnt, with_newcomers
from ._memory import Memory
from ._names import array_name, as_known, note_other_variable, variable_name
from ._news import note_borrowed, only_news
from ._runs import Runs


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
        For so many days after its last valid time, a run still takes observations and corrections.
    random_state : int, Generator, RandomState or None
        The seed of a labelled method. An unset one is drawn once, by ``fit``.

    Attributes
    ----------
    new_runs_ : DatetimeIndex
        The issue times (UTC) that the last update with any new runs added.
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

    _field: FieldMemory | None = None
    #: What the forecasts and the observations were called in training, if they had one name.
    _names: tuple[str, str] = ("", "")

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
        if serves_fields(pipeline) and (layout := describe(X)).margins.is_field:
            needed = runs_needed([pipeline[0]], layout)
            if len(layout) < needed:
                raise too_short(len(layout), needed, auto=needed)
            with summary():
                self._field = FieldMemory.start(settled(pipeline, False), X, y, round(patience))
            self._new_runs = layout.times[-1:]
            self._names = variable_name(X, layout.margins), array_name(y)
            return self
        with summary():
            ensemble = unpack(X)
            runs = read_runs(ensemble, observations(y, ensemble.layout), first_margins(ensemble))
            if np.isnan(runs.y).all():
                raise ValueError("There are no observations to train on: give them with the runs.")
            memory = Memory.start(settled(pipeline, per_lead=False), runs, round(patience))
            steps = memory.margins, memory.dependence
            if len(runs.times) < (needed := runs_needed(steps, runs.layout)):
                auto = runs_needed(make_postprocessor("auto"), runs.layout)
                raise too_short(len(runs.times), needed, auto)
            with suppress(TooFewCases):  # the next run may be the first with a forecast
                with only_news(memory) as choices:
                    replayed = memory.replay()
                    memory.close(runs.times[-1], replayed)
                memory.choices = tuple(choices)
                note_borrowed(memory, replayed, np.inf)
            with collect():  # y was read above, but may also hold those of runs that are late
                memory.observe(lambda layout: arrived(y, layout, ensemble.layout))
        self._memory, self._field, self._new_runs = memory, None, runs.times[-1:]
        self._names = variable_name(X, ensemble.layout.margins), array_name(y)
        return self

    def partial_fit(self, X: Data = None, y: Data = None) -> Self:
        """Take in new runs, and whatever observations have arrived.

        What it has already been given changes nothing, and another value replaces the earlier.
        If it raises an error, the model stays as it was.

        Parameters
        ----------
        X : DataFrame or DataArray of shape (n_cases, *margins, n_members), optional
            Stations and members may come and go. Another spelling of a station or variable, such
            as 6260 for 06260, is joined to the model's, which the forecasts then have.
        y : DataFrame or DataArray, optional
            Observations by ``valid_time``, or laid out by the issue times of any recent runs.

        Returns
        -------
        self
        """
        if not self.__sklearn_is_fitted__():
            return self.fit(X, y)
        if (before := self._field) is not None:
            with summary():
                self._field = before.updated(self._read(X, y), y)
            added = np.setdiff1d(self._field.times, before.times)
            self._new_runs = added if added.size else self._new_runs
            return self
        with summary():
            X = self._read(X, y)
            ensemble = None if X is None else unpack(X)
            memory = copy.copy(self._memory) if ensemble is None else self._with_runs(ensemble)
            new = memory.runs.layout.margins.names(slice(len(known_margins(self)), None))
            note("margins-added", len(new), new)
            added = np.setdiff1d(memory.runs.times, self._memory.runs.times)
            if y is not None:
                given_with = None if ensemble is None else ensemble.layout
                memory.observe(lambda layout: arrived(y, layout, given_with, memory.reporting()))
            new_runs = added if added.size else self._new_runs
            replayed = None if ensemble is None else _review_choices(memory)
            with collect(), suppress(TooFewCases):  # their forecasts have warned before
                memory.close(new_runs[0], replayed)
        self._memory, self._new_runs = memory, new_runs
        return self

    def transform(self, X: Data) -> MarginalForecast:
        """Forecast the distributions of new or recent runs. The model does not change.

        Parameters
        ----------
        X : DataFrame or DataArray of shape (n_cases, *margins, n_members)

        Returns
        -------
        MarginalForecast
        """
        with summary():
            X = self._read(X)
            if self._field is not None:
                return self._field.transform(X)
            ensemble = unpack(X)
            return _as_given(self._forecasts(ensemble)[2], ensemble)

    def predict(self, X: Data, *, n_members: int | None = None) -> Data:
        """Make the scenarios of new or recent runs. The model does not change.

        Parameters
        ----------
        X : DataFrame or DataArray of shape (n_cases, *margins, n_members)
        n_members : int, optional
            N; by default that of the method, or else the size of this ensemble.

        Returns
        -------
        DataFrame or DataArray of shape (n_cases, *margins, N)
        """
        with summary():
            X = self._read(X)
            if self._field is not None:
                return self._field.predict(X, n_members)
            ensemble = unpack(X)
            memory, recent, wanted = self._forecasts(ensemble)
            step, past = with_n_members(clone(memory.dependence), n_members), memory.past(recent)
            training = wanted if past is None else past
            with collect():  # a fit on the latest window, which may not be that of these runs
                step.fit(training.forecast, training.layout.wrap(training.y))
            members = unpack(step.predict(wanted.forecast)).members
            given = _as_given(wanted, ensemble).ensemble.layout
            columns = wanted.layout.margins.locate(given.margins, "X", "the model")
            return given.wrap(pick(members, columns))

    @property
    def new_runs_(self) -> pd.DatetimeIndex:
        check_is_fitted(self)
        return time_index(self._new_runs)

    @property
    def observations_(self) -> pd.DataFrame:
        check_is_fitted(self)
        if self._field is not None:
            raise AttributeError("Of a field, the observations are kept only on the model's scale.")
        return by_valid_time(self._memory.runs.y, self._memory.runs.layout)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_new_runs")

    def _read(self, X: Data, y: Data = None) -> Data:
        """``X`` in the model's spelling. Both are checked for being its variable."""
        check_is_fitted(self)
        note_other_variable(X, self._names[0])
        note_other_variable(y, *self._names)
        return as_known(X, known_margins(self))

    def _with_runs(self, ensemble: Ensemble) -> Memory:
        memory = copy.copy(self._memory)
        check_same_units(ensemble.layout, memory.runs.layout)
        margins = with_newcomers(memory.runs.layout.margins, ensemble)
        memory.add(read_runs(ensemble, np.full(ensemble.members.shape[:2], np.nan), margins))
        return memory

    def _forecasts(self, ensemble: Ensemble) -> tuple[Memory, Runs, Runs]:
        """The memory with these runs, the forecasts of all its open runs, and those of these."""
        layout = ensemble.layout
        refuse_learnt(layout, layout.dated & (layout.times <= self._memory.closed_until))
        memory = self._with_runs(ensemble)
        with only_news(memory):
            recent = memory.replay()
        wanted = recent.take(np.searchsorted(recent.times, layout.times))
        note_borrowed(memory, wanted, layout.times.max())
        assert layout.members is not None
        known = wanted.layout.margins.locate(layout.margins, "X", "the model") >= 0
        note("new-margins", (~known).sum(), layout.margins.names(~known))
        labels = layout.members[layout.members.isin(wanted.members)]  # less any covariates
        return memory, recent, wanted.with_members(labels)


def known_margins(model: Forecaster) -> Margins:
    """All that it has been trained on or given since."""
    return (model._field or model._memory.runs).layout.margins


def _review_choices(memory: Memory) -> Runs | None:
    """Replay the open runs, and say and remember any other choice of a distribution."""
    with suppress(TooFewCases, TooFewObservations):  # a forecast will say so
        with collect() as notes, only_news(memory) as choices:
            replayed = memory.replay()
        notes.counts = {e: n for e, n in notes.counts.items() if e.code == "distribution-chosen"}
        notes.forward()
        memory.choices = tuple(choices)
        return replayed
    return None


def _as_given(runs: Runs, given: Ensemble) -> MarginalForecast:
    """The forecast of these runs over the margins and in the container that they came in."""
    columns = runs.layout.margins.locate(given.layout.margins, "X", "the model")
    layout = replace(given.layout, members=runs.members)
    distribution = pick_margins(runs.forecast.distribution, columns, runs.y.shape)
    return MarginalForecast(distribution, take_margins(runs.ensemble, columns, layout))
