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
from ._forecaster import Forecaster, known_margins
from ._intake import Moment
from ._names import as_known

#: The runs whose observations are shown beside a forecast.
_RECENT_RUNS = 30


class Issued(NamedTuple):
    """The scenarios and what they are. Products need the rest, which is made only if asked for."""

    scenarios: Data
    #: Where they have no member, of shape (n, d). It is lazy if they are, to be computed with them.
    lacking: Array
    #: Says what the scenarios are, given those values. Only then are lazy ones checked.
    describe: Callable[[Array], str]
    margins: Callable[[], MarginalForecast]
    draw: Callable[[int | None], Data]
    observed: Callable[[], pd.DataFrame | None]
    #: The margins of a saved model, of which today's runs may lack some.
    known: Margins | None = None
    #: What made them, in words for a file's attributes.
    method: str = ""


def forecast_newest(model: Pipeline, X: Data, y: Data, runs: int | None) -> Issued:
    """Forecast the last ``runs``, by default those without observations."""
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
) -> Issued:
    """Forecast the last ``runs``, by default those that were new to the model."""
    times = describe(X).case_index()
    order = times.argsort()
    rows = order[times[order].isin(model.new_runs_)]
    if runs is not None or not rows.size:
        rows = order[-check_count("--runs", 1 if runs is None else runs, 1, len(order)) :]
    with collect():  # the model has said what it joined, when it was given these runs
        today = _today(as_known(X, known_margins(model)), rows)
    return _issue(
        today,
        lambda size: model.predict(today, as_of, n_members=size or n_members),
        lambda: model.transform(today, as_of),
        lambda: model.observations_,
    )._replace(known=known_margins(model))


def _today(X: Data, rows: slice | np.ndarray) -> Data:
    """Today's members set the size of the ensemble."""
    return drop_empty(take_rows(X, rows), margins=False)


def _check(
    lacking: Array, margins: Margins, today: Data, calibrated: Callable[[], MarginalForecast]
) -> None:
    if lacking.all():
        if np.isnan(unpack(today, borrow=True, lazy=True).members).all():
            raise ValueError(
                f"The members of {listing(describe(today).case_index(), 3)} are all missing, so "
                "there is nothing to forecast. Check the file of the newest runs."
            )
        raise ValueError("No margin of the newest runs has both members and enough history.")
    # The dependence step learns from calibrated forecasts, so it starts later than they do.
    waiting = np.zeros_like(lacking)
    if lacking.any() and not margins.is_field:  # that of a field learns nothing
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
) -> Issued:
    margins = cache(collect()(margins))  # the scenarios come with the same warnings
    with summary() as said:
        result = unpack(scenarios := draw(None), lazy=True)
        lacking: Data = np.isnan(result.members).all(2)  # perhaps lazy
        if not is_lazy(lacking):
            _check(lacking, result.layout.margins, today, margins)

    def description(lacking: Array) -> str:
        if is_lazy(result.members):
            _check(lacking, result.layout.margins, today, margins)
        times = ", ".join(map(str, result.layout.case_index()))
        sizes = {"scenario": result.members.shape[2], "margin": int((~lacking.all(0)).sum())}
        counts = " of ".join(f"{n} {noun}{'s' * (n != 1)}" for noun, n in sizes.items())
        return f"{counts} for {times}"

    def larger(n_members: int | None) -> Data:
        with collect() as notes:
            drawn = scenarios if n_members is None else draw(n_members)
        notes.without(said).forward()
        return drawn

    return Issued(
        drop_empty(scenarios, margins=True),
        lacking,
        description,
        margins,
        larger,
        observed,
    )
