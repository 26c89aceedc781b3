"""Today's forecast, from data that hold the history too or from a saved model."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from ..._layout import (
    Margins,
    by_valid_time,
    describe,
    drop_empty,
    observations,
    take_rows,
    unpack,
    without_period,
)
from ..._utils import Array, Data, check_count, collect, is_lazy, listing, note, summary
from ...forecast import MarginalForecast
from ...model_selection import counting_history
from .._recipes import make_postprocessor, with_n_members
from ._for_command import known_margins
from ._forecaster import Forecaster
from ._intake import Moment
from ._names import as_known

#: The observations of this many earlier runs are shown beside a forecast.
_RECENT_RUNS = 30


class NewestForecast(NamedTuple):
    """The scenarios of the newest runs, and functions that make what products need on demand."""

    scenarios: Data
    #: Where (n, d) the scenarios have no member. It is lazy if they are, to be computed with them.
    lacking: Array
    #: Takes the computed ``lacking``, and describes the scenarios in words. Lazy scenarios are
    #: checked for missing margins only in this call.
    describe: Callable[[Array], str]
    #: Returns the calibrated distributions.
    margins: Callable[[], MarginalForecast]
    #: Returns a given number of scenarios, or for None the ``scenarios`` above.
    draw: Callable[[int | None], Data]
    #: Returns the recent observations by valid time, or None if the runs have no times.
    observed: Callable[[], pd.DataFrame | None]
    #: The margins of a saved model, of which today's runs may lack some.
    known: Margins | None = None
    #: The method's name, for the attributes of the files that are written.
    method: str = ""


def forecast_newest(model: Pipeline, X: Data, y: Data, runs: int | None) -> NewestForecast:
    """Fit on the earlier runs, and forecast the last ``runs``: by default the unobserved ones."""
    layout = unpack(X, lazy=True).layout
    values = observations(y, layout, lazy=True)
    observed = np.flatnonzero(~np.asarray(np.isnan(values).all(1)))
    if not observed.size:
        raise ValueError(
            "There are no observations to train on: give their files with --observations, or name "
            "their column with --obs. To forecast from a trained model, give --model."
        )
    first = observed[-1] + 1
    if runs is not None:
        first = len(layout) - check_count("--runs", runs, 1, len(layout) - 1)
    if first == len(layout):
        raise ValueError(
            f"The newest run, {layout.case_index()[-1]}, already has observations, so there is "
            "nothing to forecast. Add today's run, or give --runs 1 to forecast it all the same."
        )
    past, recent = slice(first), slice(max(first - _RECENT_RUNS, 0), None)
    history, today = (take_rows(X, past), take_rows(y, past)), _today(X, slice(first, None))

    def draw(n_members: int | None) -> Data:
        if n_members is None:
            return model.predict(today)
        with_n_members((larger := clone(model))[-1], n_members)
        return larger.fit(*history).predict(today)

    def shown() -> pd.DataFrame | None:
        if not layout.dated:
            return None
        return by_valid_time(np.asarray(values[recent]), layout.take(recent))

    with summary(), counting_history([model], make_postprocessor("auto"), layout, len(layout) - 1):
        model.fit(*history)
        return _issue(today, draw, lambda: model[0].transform(today), shown)


def forecast_saved(
    model: Forecaster, X: Data, runs: int | None, n_members: int | None, as_of: Moment = None
) -> NewestForecast:
    """Forecast the last ``runs``, by default those that were new to the model."""
    times = describe(X).case_index()
    order = times.argsort()
    rows = order[times[order].isin(model.new_runs_)]
    if runs is not None or not rows.size:
        rows = order[-check_count("--runs", 1 if runs is None else runs, 1, len(order)) :]
    # The model reported the respelled labels when it was given these runs.
    with collect():
        today = _today(as_known(X, known_margins(model)), rows)
    return _issue(
        today,
        lambda size: model.predict(today, as_of, n_members=size or n_members),
        lambda: model.transform(today, as_of),
        lambda: model.observations_,
    )._replace(known=known_margins(model))


def _today(X: Data, rows: slice | np.ndarray) -> Data:
    """Some runs without the members that they lack, so that theirs set the ensemble's size."""
    return drop_empty(take_rows(X, rows), margins=False)


def _check_lacking(
    lacking: Array, margins: Margins, today: Data, calibrated: Callable[[], MarginalForecast]
) -> None:
    """Refuse scenarios that are all missing, and name the margins that have none."""
    if lacking.all():
        if np.isnan(unpack(today, borrow=True, lazy=True).members).all():
            raise ValueError(
                f"The members of {listing(describe(today).case_index(), 3)} are all missing, so "
                "there is nothing to forecast. Check the file of the newest runs."
            )
        raise ValueError("No margin of the newest runs has both members and enough history.")
    # The dependence step learns from calibrated forecasts, so it starts later than they do.
    waiting = np.zeros_like(lacking)
    if lacking.any() and not margins.is_field:  # A field's dependence step has no such delay.
        waiting = lacking & ~np.asarray(calibrated().isna())
    names = margins.names(waiting.any(0))
    note("margins-without-scenarios", len(names), names)
    names = margins.names((lacking & ~waiting).any(0) & ~without_period(margins))
    note("margins-not-forecast", len(names), names)


def _issue(
    today: Data,
    draw: Callable[[int | None], Data],
    margins: Callable[[], MarginalForecast],
    observed: Callable[[], pd.DataFrame | None],
) -> NewestForecast:
    # The warnings of the distributions are dropped, because the scenarios give the same ones.
    margins = cache(collect()(margins))
    with summary() as first_notes:
        result = unpack(scenarios := draw(None), lazy=True)
        lacking: Data = np.isnan(result.members).all(2)  # It may be lazy.
        if not is_lazy(lacking):
            _check_lacking(lacking, result.layout.margins, today, margins)

    def description(lacking: Array) -> str:
        if is_lazy(result.members):
            _check_lacking(lacking, result.layout.margins, today, margins)
        times = ", ".join(map(str, result.layout.case_index()))
        sizes = {"scenario": result.members.shape[2], "margin": int((~lacking.all(0)).sum())}
        counts = " of ".join(f"{n} {noun}{'s' * (n != 1)}" for noun, n in sizes.items())
        return f"{counts} for {times}"

    def larger(n_members: int | None) -> Data:
        with collect() as notes:
            drawn = scenarios if n_members is None else draw(n_members)
        notes.without(first_notes).forward()
        return drawn

    return NewestForecast(
        drop_empty(scenarios, margins=True),
        lacking,
        description,
        margins,
        larger,
        observed,
    )
