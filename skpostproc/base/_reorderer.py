"""What all dependence steps share: sample each margin, then shuffle it after a template."""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._layout import Ensemble, Margins, observations, pick
from .._utils import (
    MAX_MEMBERS,
    Array,
    Data,
    Draws,
    Runner,
    Seed,
    Windows,
    blocks,
    check_choice,
    check_count,
    check_memory,
    lazy,
    note,
    resolve_seed,
    summary,
)
from ..distributions import Chunked, Distribution
from ..forecast import MarginalForecast, as_forecast, select_margins
from ..metrics import energy_score
from ._shuffle import SAMPLINGS, levels, shuffle


@dataclass(frozen=True, eq=False)
class Request:
    """A block of cases that need an ensemble of ``size`` members.

    In a rolling refit ``windows`` holds the training rows that each case may use.
    ``in_sample`` says that the cases are the training cases themselves. What is put in
    ``record``, a value for each case, appears in the history of a rolling refit.
    """

    forecast: MarginalForecast
    draws: Draws
    size: int
    windows: Windows | None = None
    in_sample: bool = False
    record: dict[str, Any] = field(default_factory=dict)


class Reorderer(TransformerMixin, BaseEstimator, ABC):
    """A step from the distributions of the margins to a joint ensemble.

    A subclass gives ``_template``. One that needs training data also gives
    ``_learn``; its template then keeps to the request's windows, if it has any.
    """

    sampling: str
    n_members: int | None
    random_state: Seed
    _samplings: ClassVar[tuple[str, ...]] = SAMPLINGS

    @property
    def _learns(self) -> bool:
        return type(self)._learn is not Reorderer._learn

    @property
    def _marginwise(self) -> bool:
        """Whether chunked data can stay lazy, because no margin's template needs another's."""
        return False

    @abstractmethod
    def _template(self, request: Request) -> Array:
        """Values (n, d, size) whose ranks the members get; NaN for a random rank."""

    def _learn(self, forecast: MarginalForecast, y: Array) -> None:
        """Keep what templates are made from, a row for each training case."""

    def _finish(self) -> None:
        """Derive from all the training cases what a request without windows needs."""

    def _check(self) -> None:
        check_choice("sampling", self.sampling, self._samplings)

    def _strips(self, source: Array, columns: list[slice]) -> list[Any]:
        """The step, or a task that gives it, for each strip of the training margins ``source``."""
        return [self] * len(columns)

    def _cost(self, d: int, size: int, window: int) -> float:
        """Roughly how many values one case needs at a time."""
        return d * size

    def _levels(self, request: Request) -> Array:
        return levels(self.sampling, request.draws, request.size)

    def _sample(self, request: Request) -> Array:
        """Each margin's members (n, d, size), sorted."""
        return request.forecast._distribution.ppf(np.sort(self._levels(request)))

    def _members(self, request: Request) -> Array:
        return shuffle(self._sample(request), self._template(request), request.draws)

    def fit(self, X: Data, y: Data = None) -> Self:
        """Learn the dependence.

        Parameters
        ----------
        X : MarginalForecast or array-like of shape (n_cases, *margins, n_members)
            A plain ensemble stands for its own empirical margins.
        y : array-like of shape (n_cases, *margins)
            The observations, if the method learns from them.

        Returns
        -------
        self
        """
        with summary(self):
            self._train(X, y)
            self._finish()
        return self

    def transform(self, X: Data) -> Data:
        """Make the joint ensemble.

        Parameters
        ----------
        X : MarginalForecast or array-like of shape (n_cases, *margins, n_members)

        Returns
        -------
        array-like of shape (n_cases, *margins, N)
        """
        check_is_fitted(self)
        with summary():
            return self._generate(self._new(X))[0]

    def fit_transform(self, X: Data, y: Data = None) -> Data:
        """Fit, and make the ensemble of the training cases. See :meth:`fit`."""
        with summary(self):
            forecast = self._train(X, y)
            self._finish()
            return self._generate(forecast, in_sample=True)[0]

    def predict(self, X: Data) -> Data:
        """The same as :meth:`transform`."""
        return self.transform(X)

    def fit_predict(self, X: Data, y: Data = None) -> Data:
        """The same as :meth:`fit_transform`."""
        return self.fit_transform(X, y)

    def score(self, X: Data, y: Data, sample_weight: Any = None) -> float:
        """Minus the mean energy score, so that higher is better. See :meth:`fit`."""
        with summary():
            return -energy_score(y, self.transform(X), sample_weight=sample_weight)

    def _roll(
        self, X: Data, y: Data, X_new: Data, windows: Windows, runner: Runner
    ) -> tuple[Data, dict[str, Array]] | None:
        forecast = self._train(X, y)
        return self._generate(forecast if X_new is X else self._new(X_new), windows, runner)

    def _new(self, X: Data) -> MarginalForecast:
        forecast = as_forecast(X, self._layout.end, lazy=self._marginwise)
        forecast._cases.check_width(self.n_features_in_, type(self).__name__)
        return forecast

    def _train(self, X: Data, y: Data) -> MarginalForecast:
        self._check()
        if self.n_members is not None:
            check_count("n_members", self.n_members, 1, MAX_MEMBERS)
        forecast = as_forecast(X, lazy=self._marginwise)
        self._seed, self._layout = resolve_seed(self.random_state), forecast._layout
        if self._learns:
            self._learn(forecast, observations(y, forecast._layout, lazy=self._marginwise))
        self.n_features_in_ = forecast.shape[-1]
        return forecast

    def _generate(
        self,
        forecast: MarginalForecast,
        windows: Windows | None = None,
        runner: Runner | None = None,
        in_sample: bool = False,
    ) -> tuple[Data, dict[str, Array]]:
        layout, size = forecast._layout, self.n_members or forecast.shape[-1]
        if isinstance(forecast._distribution, Chunked):
            return self._generate_lazily(forecast, size, windows, in_sample), {}
        n, columns = len(layout), np.arange(len(layout.margins))
        check_memory(
            n * len(columns) * size,
            f"An ensemble of {n} cases, {len(columns)} margins and {size} members",
            "Lower n_members, or forecast fewer cases at a time.",
        )
        if self._learns:
            columns, trained = self._locate(layout.margins), self._layout.margins
            forecast = select_margins(forecast, trained.sources(layout.margins), trained)
        draws = forecast._layout.draws(self._seed)
        wanted = np.arange(n) if windows is None else np.flatnonzero(windows.sizes > 0)
        cost = self._cost(len(draws.keys), size, 0 if windows is None else windows.sizes.max())
        parts = [wanted[part] for part in blocks(len(wanted), cost, 2)]
        requests = (
            (Request(forecast[rows], draws[rows], size, windows and windows[rows], in_sample),)
            for rows in parts
        )
        members = np.full((n, len(columns), size), np.nan)
        records: dict[str, Array] = {}
        results = (runner or Runner()).map(self._answer, requests, len(parts))
        for rows, (block, record) in zip(parts, results, strict=True):
            members[rows] = pick(block, columns)
            for name, values in record.items():
                records.setdefault(name, np.full(n, None))[rows] = values
        return layout.wrap(members), records

    def _answer(self, request: Request) -> tuple[Array, dict[str, Any]]:
        return self._members(request), request.record

    def _locate(self, margins: Margins) -> Array:
        found = self._layout.margins.locate(margins, "X", "the training data")
        note("new-margins", (found < 0).sum(), margins.names(found < 0))
        return found

    def _generate_lazily(
        self, forecast: MarginalForecast, size: int, windows: Windows | None, in_sample: bool
    ) -> Data:
        layout, chunked = forecast._layout, forecast._distribution
        assert isinstance(chunked, Chunked)
        columns, strips = forecast._cases.strips()
        bare = copy.copy(self)  # the tasks need no labels but their own strip's
        bare._layout = self._layout.with_margins(self._layout.margins[[0]])
        source = self._locate(layout.margins) if self._learns else np.empty(0)
        steps = bare._strips(source, columns)
        tasks = [
            lazy.later(_generate_strip, *parts, windows, in_sample)
            for parts in zip(steps, chunked.tasks, strips, strict=True)
        ]
        return layout.wrap(lazy.join(tasks, columns, len(layout), size))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.three_d_array = True
        tags.target_tags.required = self._learns
        return tags


def _generate_strip(
    step: Reorderer,
    distribution: Distribution,
    cases: Ensemble,
    windows: Windows | None,
    in_sample: bool,
) -> Array:
    step = copy.copy(step)
    step._layout = step._layout.with_margins(cases.layout.margins)
    with summary():
        return step._generate(MarginalForecast(distribution, cases), windows, None, in_sample)[0]
