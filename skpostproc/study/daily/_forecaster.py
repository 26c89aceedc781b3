"""A rolling pipeline that goes on from day to day, without its history."""

import copy
from collections.abc import Callable, Mapping, Sequence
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
    MODEL,
    Ensemble,
    Layout,
    Margins,
    arrived,
    by_valid_time,
    check_same_units,
    describe,
    has_periods,
    observations,
    pick,
    states_units,
    take_margins,
    time_index,
    unpack,
    variables_of,
    with_sampling,
    with_source,
    without_period,
)
from ..._matching import (
    HEIGHT_DIFFERENCE,
    Extraction,
    as_trained,
    is_map,
    mapped,
    marked_accumulated,
    positions_of,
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
from ...base import Reorderer, distribution_from, streams_fields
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
    runs_needed,
    settled,
    too_short,
)
from .._recipes import make_postprocessor, with_n_members
from ._adaptive import AdaptiveMemory, is_adaptive
from ._alerts import Alert, alerts
from ._changes import Change, observations_in_model_units, runs_in_model_units, without_retired
from ._declaring import declared
from ._intake import (
    Moment,
    check_dated,
    first_margins,
    off_grid,
    read_runs,
    refuse_learnt,
    seconds_of,
    seconds_until,
    with_newcomers,
)
from ._memory import BaseMemory
from ._names import array_name, as_known, note_other_variable, variable_name
from ._news import note_borrowed, note_new_alerts, note_training, only_news, record_health
from ._refitted import RefittedMemory
from ._runs import Runs
from ._scenarios import forget, scenarios
from ._status import Status, status_of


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

    _memory: BaseMemory
    _new_runs: Array
    #: What the forecasts and the observations were called in training, if they had one name.
    _names: tuple[str, str] = ("", "")
    #: What was done to the training data as they were read, and is done to each new run.
    _reading: Mapping[str, Any] = {}
    _members: tuple[str, ...] = ()
    _changes: tuple[Change, ...] = ()
    #: What the command remembers of the flags that it was trained with.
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
            first, last = _steps(pipeline, is_field := describe(X).margins.is_field)
            ensemble = unpack(X, lazy=is_adaptive(first) and is_field)
            observed = observations(y, ensemble.layout, lazy=is_lazy(ensemble.members))
            runs = read_runs(ensemble, observed, first_margins(ensemble))
            if not is_lazy(runs.y) and np.isnan(runs.y).all():
                raise ValueError("There are no observations to train on: give them with the runs.")
            _check_enough(runs, first, last)
            memory: BaseMemory
            if is_adaptive(first):
                memory = AdaptiveMemory.start(first, last, runs, y, round(patience))
            else:
                memory = RefittedMemory.start(first, last, runs, round(patience))
            if first.latency is not None:
                check_updatable(runs.layout)
                memory.latency = latency_seconds(first.latency)
            check_constraints(memory.constraints, memory.margins, memory.all_evidence())
            note_training(memory)
            with collect():  # y was read above, but may also hold those of runs that are late.
                memory.update(None, lambda layout: arrived(y, layout, ensemble.layout))
            record_health(memory, True)
        forget(self)
        self._changes, self._members = (), tuple(map(str, runs.members))
        self._memory, self._new_runs, self._reading = memory, runs.times[-1:], reading_of(X)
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
            X, memory = self._read(at_stations(self, X), y), copy.copy(self._memory)
            ensemble = None if X is None else self._unpack(X)
            new = None if ensemble is None else self._as_runs(ensemble)
            margins = memory.margins if new is None else new.layout.margins
            names = margins.names(slice(len(memory.margins), None))
            note("margins-added", len(names), names)
            assumed = self._reading.get("obs_seconds", {})
            look_up = None if y is None else _look_up(y, memory, ensemble, new, assumed)
            if (
                look_up is not None
                and self._changes
                and not (hasattr(y, "attrs") and states_units(y, memory.runs.layout))
            ):
                look_up = partial(_converted, look_up, self._changes)
            memory.update(new, look_up)
            added = np.setdiff1d(memory.runs.times, self._memory.runs.times)
            new_runs = added if added.size else self._new_runs
            if new is not None:
                with only_news(memory) as choices:
                    memory.review()
                memory.choices = tuple(choices)
            record_health(memory, new is not None)
            note_new_alerts(*(alerts(own.health, self._changes) for own in (self._memory, memory)))
            with suppress(TooFewCases):  # The next run may be the first with a forecast.
                memory.close(new_runs[0])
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
            ensemble = self._unpack(self._read(X))
            latency = self._latency(ensemble.layout, as_of)
            if self._forecasts_lazily:
                return self._forecast_field(ensemble)
            memory, recent, wanted = self._forecasts(ensemble)
            if latency is not None:
                forecast = memory.conditioned(recent, wanted, latency)
                wanted = replace(wanted, distribution=forecast.distribution)
            return _in_order(_as_given(wanted, ensemble), memory)

    def predict(self, X: Data, as_of: Moment = None, *, n_members: int | None = None) -> Data:
        """Make the scenarios of new or recent runs. The model does not change.

        Parameters
        ----------
        X : DataFrame or DataArray of shape (n_cases, *margins, n_members)
        as_of : str or Timestamp, optional
            As in :meth:`transform`.
        n_members : int, optional
            N; by default that of the method, or else the size of this ensemble.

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
            ensemble = self._unpack(self._read(X))
            latency = self._latency(ensemble.layout, as_of)
            if self._forecasts_lazily:
                step = with_n_members(_for_field(self._memory.dependence, ensemble), n_members)
                return step.fit_predict(self._forecast_field(ensemble))
            memory, recent, wanted = self._forecasts(ensemble)
            step = with_n_members(clone(memory.dependence), n_members)
            forecast = wanted.forecast
            if latency is not None:
                forecast = memory.conditioned(recent, wanted, latency)
            members = scenarios(self, step, memory, recent, _in_order(forecast, memory))
            given = _as_given(wanted, ensemble).ensemble.layout
            columns = wanted.layout.margins.locate(given.margins, "X", "the model")
            return with_sampling(
                given.wrap(pick(members, columns)), getattr(step, "estimator", step)
            )

    def explain(self, X: Data, sources: bool = False) -> pd.DataFrame:
        """Show what made the forecasts of new runs or of the latest, before any update.

        It needs the method ``"auto"`` or ``"stacked"``. The model does not change.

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
            ensemble, memory = self._unpack(self._read(X)), self._memory
            if not isinstance(memory, AdaptiveMemory):
                raise ValueError("Only the methods 'auto' and 'stacked' explain their forecasts.")
            refuse_learnt(ensemble.layout, ensemble.layout.times <= memory.closed_until)
            return memory.before(ensemble.layout.times.min()).explain(ensemble, sources)

    def status(self, as_of: Moment = None) -> Status:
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
        if not memory.health.variables:  # It is from a release that kept no record.
            record_health(memory, True)
        return status_of(memory, described(self), self._changes, now)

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
            Those concerned; by default all.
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
                memory, self._changes, Change(change, time, at, of, units or ""), was
            )
        forget(self)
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

    def _read(self, X: Data, y: Data = None) -> Data:
        """``X`` in the model's spelling. Both are checked for being its variable."""
        check_is_fitted(self)
        note_other_variable(X, self._names[0])
        note_other_variable(y, *self._names)
        if (source := getattr(X, "attrs", {}).get(MODEL)) in self._memory.sources:
            X = with_source(X, source)  # Today's table has just one of the weather models.
        had, has = (_heights(own) for own in (self._reading, reading_of(X)))
        note("heights-absent", had and "extraction" in reading_of(X) and not has)
        X, known = as_known(X, known_margins(self)), known_margins(self)
        if X is not None and self._changes:
            units = {
                name: str(np.broadcast_to(known.units, len(known))[at[0]])
                for name, at in variables_of(known)
            }
            X = runs_in_model_units(without_retired(X, self._changes), self._changes, units)
        if X is None or not has_periods(known):
            return X
        if not has_periods(describe(X).margins):
            X = marked_accumulated(X, self._reading.get("accumulated"))
        return as_trained(X, known)

    def _mapped(self, X: Data) -> MarginalForecast:
        """The forecast of each point of a grid, as that of a station that was never observed."""
        X, memory = self._read(X), copy.copy(self._memory)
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
        check_is_fitted(self)
        if (found := is_map(X, known_margins(self))) and as_of is not None:
            raise ValueError("A grid is not updated with the latest observations: leave out as_of.")
        return found

    def _unpack(self, X: Data) -> Ensemble:
        memory = self._memory
        ensemble = unpack(X, lazy=memory.is_field)
        check_dated(ensemble.layout)
        check_same_units(ensemble.layout, memory.runs.layout)
        return memory.daily.prepared(ensemble) if isinstance(memory, AdaptiveMemory) else ensemble

    def _latency(self, layout: Layout, as_of: Moment) -> Array | None:
        """For how many seconds (n,) after its start each run knows the observations."""
        if as_of is None:
            latency = self._memory.latency
            return None if latency is None else np.full(len(layout), latency)
        check_updatable(self._memory.runs.layout)
        return seconds_until(as_of, layout)

    def _as_runs(self, ensemble: Ensemble) -> Runs:
        """Over the model's margins and any new ones. A field takes on none."""
        known = self._memory.margins
        margins = known if self._memory.is_field else with_newcomers(known, ensemble)
        return read_runs(ensemble, np.full(ensemble.members.shape[:2], np.nan), margins)

    @property
    def _forecasts_lazily(self) -> bool:
        return self._memory.is_field and not isinstance(self._memory.dependence, RollingRefitter)

    def _forecast_field(self, ensemble: Ensemble) -> MarginalForecast:
        memory = self._memory
        assert isinstance(memory, AdaptiveMemory)
        refuse_learnt(ensemble.layout, ensemble.layout.times <= memory.closed_until)
        return _in_order(MarginalForecast(memory.forecast_field(ensemble), ensemble), memory)

    def _forecasts(self, ensemble: Ensemble) -> tuple[BaseMemory, Runs, Runs]:
        """The memory with these runs, the forecasts of all its open runs, and those of these."""
        layout, memory, new = ensemble.layout, copy.copy(self._memory), self._as_runs(ensemble)
        refuse_learnt(layout, layout.times <= memory.closed_until)
        with only_news(memory):
            memory.update(new, None)
            recent = memory.forecasts()
        wanted = recent.take(np.searchsorted(recent.times, layout.times))
        note_borrowed(memory, wanted, layout.times.max())
        known = wanted.layout.margins.locate(layout.margins, "X", "the model") >= 0
        known |= without_period(layout.margins)
        note("new-margins", (~known).sum(), layout.margins.names(~known))
        if wanted.summary is not None:  # The memory has no members, so they are those of X.
            given = new.over(memory.margins).take(np.searchsorted(new.times, layout.times))
            members = replace(given.ensemble, stations=wanted.ensemble.stations)
            return memory, recent, replace(wanted, ensemble=members)
        assert layout.members is not None
        labels = layout.members[layout.members.isin(wanted.members)]  # less any covariates
        return memory, recent, wanted.with_members(labels)


def known_margins(model: Forecaster) -> Margins:
    """All that it has been trained on or given since."""
    return model._memory.margins


def known_members(model: Forecaster) -> list[str]:
    """The labels of the members that it was trained on."""
    return list(model._members)


def newest_run(model: Forecaster) -> pd.Timestamp:
    """Its issue time in UTC, without a zone."""
    return pd.Timestamp(int(model._memory.runs.times[-1]), unit="s")


def alerts_of(model: Forecaster) -> list[Alert]:
    return alerts(model._memory.health, model._changes)


def described(model: Forecaster) -> str:
    """Its method in words."""
    if isinstance(method := model._flags.get("method", model.method), str):
        return method
    return " and ".join(type(getattr(step, "estimator", step)).__name__ for _, step in method.steps)


def remembered_flags(model: Forecaster, flags: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Those of the command that trained it, which may be given here."""
    if flags is not None:
        model._flags = dict(flags)
    return dict(model._flags)


def _heights(reading: Mapping[str, Any]) -> bool:
    """Whether a grid was brought to the stations' altitudes."""
    if "extraction" not in reading:
        return False
    return bool(
        Extraction.remembered(reading["extraction"], None).stations[HEIGHT_DIFFERENCE].any()
    )


def extraction_of(model: Forecaster, land_mask: Data = None) -> Extraction | None:
    """How a grid is brought to a model's stations, if it knows their positions."""
    runs = model._memory.runs
    if "extraction" in model._reading:
        return Extraction.remembered(model._reading["extraction"], land_mask)
    if (labels := runs.layout.margins.level("station")) is None:
        return None
    table = pd.DataFrame(dict(runs.ensemble.stations), labels).groupby(level=0, sort=False).first()
    return Extraction(positions_of(table)) if "latitude" in table else None


def at_stations(model: Forecaster, X: Data) -> Data:
    """A grid at the model's stations; anything else as it is."""
    if not is_map(X, known_margins(model)) or (extraction := extraction_of(model)) is None:
        return X
    return extraction.finished(extraction.applied(X))


def _steps(pipeline: Pipeline, is_field: bool) -> tuple[RollingRefitter, BaseEstimator]:
    """The two steps of a method, with their seeds drawn."""
    steps = (
        [step for _, step in settled(pipeline, False).steps]
        if isinstance(pipeline, Pipeline)
        else []
    )
    first, last = steps if len(steps) == 2 else (None, None)
    learns = not isinstance(last, Reorderer) or last.needs_observations()
    if is_field and isinstance(first, RollingRefitter) and is_adaptive(first):
        learns = learns and not streams_fields(last)
    rolls = isinstance(last, RollingRefitter) and last.step == 1
    if not isinstance(first, RollingRefitter) or (learns and not rolls):
        raise ValueError(
            "A Forecaster needs a method's label, or a Pipeline of a calibrator and a "
            "dependence step. Each that learns must be in a RollingRefitter, the dependence "
            "step with step=1, as make_postprocessor builds them. The RollingRefitter must be "
            "the outermost, also around a RecalibratedRegressor."
        )
    return first, last


def _check_enough(runs: Runs, first: RollingRefitter, last: BaseEstimator) -> None:
    layout = runs.layout
    if layout.margins.is_field and is_adaptive(first):  # Its dependence step learns nothing.
        steps, auto = [first], make_postprocessor("auto")[:1]
    else:  # Runs before the first with members count for nothing, as in a backtest.
        steps, auto = [first, last], make_postprocessor("auto")
        layout = layout.take(slice(runs.present.any(1).argmax(), None))
    if len(layout) < (needed := runs_needed(steps, layout)):
        raise too_short(len(layout), needed, runs_needed(auto, layout))


def _look_up(
    y: Data,
    memory: BaseMemory,
    given: Ensemble | None,
    new: Runs | None,
    assumed: Mapping[str, int],
) -> Callable[[Layout], Array]:
    """What finds the observations of some runs in ``y``, and names the places that it lacks."""
    observed, given_with = memory.n_observed() > 0, None if given is None else given.layout
    if "" in assumed:  # The model has made a label of the name of a DataArray.
        name = next(variables_of(memory.margins))[0]
        assumed = {name + key: seconds for key, seconds in assumed.items()}
    if memory.is_field:
        if (lacking := off_grid(y, memory.margins)).any() and not lacking.all():
            # Places that were never observed, or are not forecast now, lose nothing.
            lacking &= observed & (
                memory.margins.sources((given_with or memory.runs.layout).margins) >= 0
            )
            note(
                "field-partly-observed",
                lacking.sum(),
                memory.margins.names(np.flatnonzero(lacking)[:100]),
            )
        return lambda layout: arrived(y, layout, given_with, None, assumed)
    # A station is expected to report if it has done so, and if the newest run still forecasts it.
    expected = (new or memory.runs).present[-1].copy()
    expected[: len(observed)] &= observed
    expected[len(observed) :] = False
    return lambda layout: arrived(y, layout, given_with, expected, assumed)


def _converted(
    look_up: Callable[[Layout], Array], changes: Sequence[Change], layout: Layout
) -> Array:
    return observations_in_model_units(look_up(layout), layout, changes)


def _for_field(step: BaseEstimator, ensemble: Ensemble) -> BaseEstimator:
    """A small part of a field would want a copula, but has only the raw ranks of the whole."""
    if streams_fields(step) and not ensemble.layout.margins.is_field:
        return ECCReorderer(step.sampling, step.n_members, random_state=step.random_state)
    return clone(step)


def _in_order(forecast: MarginalForecast, memory: BaseMemory) -> MarginalForecast:
    layout = forecast.ensemble.layout
    return constrained(forecast, memory.order(layout.times), layout)


def _as_given(runs: Runs, given: Ensemble) -> MarginalForecast:
    """The forecast of these runs over the margins and in the container that they came in."""
    columns = runs.layout.margins.locate(given.layout.margins, "X", "the model")
    layout = replace(given.layout, members=runs.members)
    distribution = pick_margins(runs.forecast.distribution, columns, runs.y.shape)
    return MarginalForecast(distribution, take_margins(runs.ensemble, columns, layout))
