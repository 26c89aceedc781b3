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


class Task(NamedTuple):
    """What is left of a method: its ``steps`` after the shared first one, and their input."""

    steps: list[BaseEstimator]
    X: Data
    y: Data
    #: How many quantiles stand for distributions, if the steps end in those.
    n_members: int | None = None


class Replay(NamedTuple):
    """A method's ``members``, how they were sampled, and ``y`` where it was scored."""

    members: pd.DataFrame
    sampling: str
    y: pd.DataFrame
    periods: Array


class Backtests(NamedTuple):
    """What it takes to make the forecasts again, which costs no memory until they are wanted."""

    tasks: Mapping[str, Task]
    steps: Mapping[str, list[BaseEstimator]]
    layout: Layout
    observed: Array
    periods: Array
    rows: Positions = slice(None)
    columns: Positions = slice(None)

    def replay(self, method: str, scored: Array, made: dict[str, Array]) -> Replay:
        """``made`` holds the members of the methods that have been run already."""
        if method not in made:
            with collect():  # the comparison has noted the same fallbacks
                made[method] = scenarios(self.tasks[method])
        members = made[method][self.rows][:, self.columns]
        observed = np.where(scored, self.observed[self.rows][:, self.columns], np.nan)
        cases, margins = self.layout.case_index()[self.rows], self.layout.margins[self.columns]
        y, size = pd.DataFrame(observed, cases, margins.index()), members.shape[-1]
        labels = y.columns.repeat(size).to_frame(index=False)
        labels["member"] = np.tile(np.arange(size), len(margins))
        frame = pd.DataFrame(members.reshape(len(y), -1), cases, pd.MultiIndex.from_frame(labels))
        return Replay(frame, _sampling(self.steps[method]), y, self.periods[self.columns])


def backtest(steps: list[BaseEstimator], X: Data, y: Data) -> Data:
    for step in map(clone, steps):
        X = step.fit_transform(X, y) if hasattr(step, "transform") else step.fit_predict(X, y)
    return X


def scenarios(task: Task) -> Array:
    return unpack(
        as_members(backtest(task.steps, task.X, task.y), task.n_members), borrow=True
    ).members


def _sampling(steps: list[BaseEstimator]) -> str:
    step = steps[-1] if steps else None
    while isinstance(step, Pipeline | RollingRefitter):
        step = step[-1] if isinstance(step, Pipeline) else step.estimator
    return "midpoint" if getattr(step, "sampling", None) == "midpoint" else "quantile"
