"""Run a method's steps over the cases, once to score them and again for a report's figures."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline

from ..._layout import Layout, unpack
from ..._utils import Array, Data, Positions, collect
from ...forecast import as_members
from ...model_selection import RollingRefitter


class BacktestTask(NamedTuple):
    """The ``steps`` of a method after its first, and their input, which is the first's backtest."""

    steps: list[BaseEstimator]
    X: Data
    y: Data
    #: The number of quantiles that serve as members, if the steps end in distributions.
    n_members: int | None = None


class ReplayedForecast(NamedTuple):
    """A method's forecasts, made again.

    ``sampling`` says at which levels the ``members`` lie. ``y`` is NaN wherever the comparison
    scored nothing. ``periods`` (d,) is positive for directions.
    """

    members: pd.DataFrame
    sampling: str
    y: pd.DataFrame
    periods: Array


class BacktestInputs(NamedTuple):
    """The inputs from which a comparison can make its forecasts again, instead of keeping them.

    ``steps`` has all the steps of each method. ``rows`` and ``columns`` are the cases and margins
    of the ``layout`` that the comparison covers.
    """

    tasks: Mapping[str, BacktestTask]
    steps: Mapping[str, list[BaseEstimator]]
    layout: Layout
    observed: Array
    periods: Array
    rows: Positions = slice(None)
    columns: Positions = slice(None)

    def replay(self, method: str, scored: Array, made: dict[str, Array]) -> ReplayedForecast:
        """The forecasts of a method, with the observations that were ``scored`` (n, d).

        ``made`` is a cache of members by method, which the comparisons of several variables share.
        """
        if method not in made:
            # The comparison has already reported the same fallbacks.
            with collect():
                made[method] = scenarios(self.tasks[method])
        members = made[method][self.rows][:, self.columns]
        observed = np.where(scored, self.observed[self.rows][:, self.columns], np.nan)
        cases, margins = self.layout.case_index()[self.rows], self.layout.margins[self.columns]
        y, size = pd.DataFrame(observed, cases, margins.index()), members.shape[-1]
        labels = y.columns.repeat(size).to_frame(index=False)
        labels["member"] = np.tile(np.arange(size), len(margins))
        frame = pd.DataFrame(members.reshape(len(y), -1), cases, pd.MultiIndex.from_frame(labels))
        return ReplayedForecast(frame, _sampling(self.steps[method]), y, self.periods[self.columns])


def backtest(steps: list[BaseEstimator], X: Data, y: Data) -> Data:
    for step in map(clone, steps):
        X = step.fit_transform(X, y) if hasattr(step, "transform") else step.fit_predict(X, y)
    return X


def scenarios(task: BacktestTask) -> Array:
    """Run the remaining steps, and return the members (n, d, m)."""
    return unpack(
        as_members(backtest(task.steps, task.X, task.y), task.n_members), borrow=True
    ).members


def _sampling(steps: list[BaseEstimator]) -> str:
    """The levels at which the last step samples its members, as ``verify`` names them."""
    step = steps[-1] if steps else None
    while isinstance(step, Pipeline | RollingRefitter):
        step = step[-1] if isinstance(step, Pipeline) else step.estimator
    return "midpoint" if getattr(step, "sampling", None) == "midpoint" else "quantile"
