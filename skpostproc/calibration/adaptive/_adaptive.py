"""EMOS that learns from all the past, one case at a time."""

import copy
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._layout import HOUR, Ensemble, Margins, as_weights, pick
from ..._utils import Array, Data, Runner, Windows, check_number, listing, note, summary
from ...base import Calibrator
from ...distributions import ensemble_moments, to_model_scale
from ...forecast import MarginalForecast
from .._predictors import Roles
from .._variables import Variable, join, variables
from ._recursion import Recursion
from ._signals import MIN_OBSERVATIONS, Case, Signals


class AdaptiveEMOSRegressor(Calibrator):
    """EMOS as a recursion over all the past, with more predictors and shared information.

    It starts from the raw mean plus its recent bias, and adds ridge regressions that descend
    the CRPS case by case. Besides the ensemble's mean and spread they use the season, the latest
    known errors, and the margins at other places and lead times. Margins of one variable are
    pulled towards shared coefficients, so that thirty days suffice, and a short and a long
    memory are averaged, so that ten years help. An update costs the same however long the history
    is.

    An observation is used only once the longest lead time has passed. So ``fit_transform`` is
    itself a backtest, in which a margin is NaN until it has 3 such observations.

    Parameters
    ----------
    distribution, lower, power
        As in :class:`EMOSRegressor`. The gamma's shift is half the typical error.
    groups, covariates
        As in :class:`EMOSRegressor`: further predictors of μ.
    lead_time : float, optional
        In hours, for data whose labels have none. If both give one, the longer counts.

    Attributes
    ----------
    n_cases_seen_ : int
    fallbacks_ : dict
        How often each fallback named in the last fit's warning happened.
    n_features_in_ : int
        The length of the last axis of X.

    Examples
    --------
    >>> from skpostproc import AdaptiveEMOSRegressor
    >>> from skpostproc.datasets import make_ensemble
    >>> X, y = make_ensemble(100, random_state=0)
    >>> model = AdaptiveEMOSRegressor().fit(X[:98], y[:98])
    >>> model.partial_fit(X[98:99], y[98:99]).transform(X[99:])
    MarginalForecast(shape=(1, 5, 20))
    """

    def __init__(
        self,
        distribution: Any = "normal",
        *,
        lower: Any = 0.0,
        power: Any = 1.0,
        groups: Any = None,
        covariates: Any = None,
        lead_time: float | None = None,
    ) -> None:
        self.distribution = distribution
        self.lower = lower
        self.power = power
        self.groups = groups
        self.covariates = covariates
        self.lead_time = lead_time

    def partial_fit(self, X: Data, y: Data, sample_weight: Any = None) -> Self:
        """Add cases that follow those seen so far. Any split gives the same model as one ``fit``.

        Give each case once, when its observations are in.

        Parameters
        ----------
        X : array-like of shape (n_cases, *margins, n_members)
        y : array-like of shape (n_cases, *margins)
        sample_weight : array-like of shape (n_cases,), optional
            An ordinary case has the weight 1.

        Returns
        -------
        self
        """
        with summary(self):
            if not hasattr(self, "n_cases_seen_"):
                cases, observed = self._training(X, y)
                self._start(cases)
            else:
                cases = self._new(X)
                observed = self._observations(y, cases)
                self._check_continues(cases)
            self._update(cases, observed, as_weights(sample_weight, cases.layout))
        return self

    def _fit(self, cases: Ensemble, y: Array, weights: Array | None) -> None:
        self._fit_forecast(cases, y, weights)

    def _fit_forecast(self, cases: Ensemble, y: Array, weights: Array | None) -> MarginalForecast:
        self._require_observations(y, weights, MIN_OBSERVATIONS)
        self._start(cases)
        self._note_unfitted(
            (~np.isnan(y)).sum(0, keepdims=True) < MIN_OBSERVATIONS, MIN_OBSERVATIONS
        )
        return self._update(cases, y, weights)

    def _start(self, cases: Ensemble) -> None:
        margins = cases.layout.margins
        given = 0 if self.lead_time is None else check_number("lead_time", self.lead_time, 0)
        self._roles = roles = Roles.learn(cases, self.groups, self.covariates)
        self._delay = max(round(given * HOUR), int(margins.lead.max()), 1)
        self._states: list[tuple[Variable, Array, Recursion]] = []
        sizes = len(roles.group_names), len(roles.covariates)
        for variable, chosen in variables(margins, self.distribution, self.lower, self.power):
            names = margins[chosen].level("variable")
            kinds = np.zeros(len(chosen), int) if names is None else pd.factorize(names)[0]
            for at in (chosen[kinds == kind] for kind in np.unique(kinds)):
                state = Recursion(
                    variable.family, Signals(self._delay, _peers(margins[at]), *sizes)
                )
                self._states.append((variable, at, state))

    def _check_continues(self, cases: Ensemble) -> None:
        layout, seen = cases.layout, self._layout
        layout.check_follows(seen)
        if layout.times.min() <= seen.times[-1]:
            raise ValueError(
                f"partial_fit has seen the cases up to {seen.case_index()[-1]}, but got "
                f"{layout.case_index().min()}. Give each case once and in order, or call fit."
            )
        if (new := seen.margins.locate(layout.margins, "X", "the training data") < 0).any():
            raise ValueError(
                f"partial_fit got new margins ({listing(layout.margins.names(new))}). Call fit, "
                "with NaN for their past."
            )

    def _inputs(self, cases: Ensemble, y: Array | None = None) -> list[tuple[list[Case], Array]]:
        """For each state its cases and targets, over its own margins."""
        trained, layout = self._layout.margins, cases.layout
        source = trained.sources(layout.margins)
        columns = self._roles.split(
            Ensemble(pick(cases.values, source), layout.with_margins(trained))
        )
        y = np.full(columns.raw.values.shape[:2], np.nan) if y is None else pick(y, source)
        inputs = []
        for variable, at, state in self._states:
            *extras, spread = variable.predictors(columns, at)
            members = to_model_scale(
                columns.raw.values[:, at].astype(float), variable.lower, variable.power
            )
            extras = extras if state.signals.n_groups else extras[1:]
            statistics = np.stack(
                [ensemble_moments(members)[0], spread, *_landmarks(members), *extras], axis=1
            )
            inputs.append(
                (list(map(Case, layout.times, statistics)), variable.target(y[:, at], trained[at]))
            )
        return inputs

    def _update(self, cases: Ensemble, y: Array, weights: Array | None) -> MarginalForecast:
        cases.layout.check_sorted()
        weights = np.ones(len(y)) if weights is None else weights
        issued = [
            list(map(state.observe, *inputs, weights))
            for (*_, state), inputs in zip(self._states, self._inputs(cases, y), strict=True)
        ]
        # Only the last case is remembered, so that the model does not grow.
        self._layout = cases.layout.take([-1]).with_margins(self._layout.margins)
        self.n_cases_seen_ = self._states[0][2].n_cases
        return self._assemble(cases, issued)

    def _forecast(self, cases: Ensemble) -> MarginalForecast:
        cases.layout.check_follows(self._layout)
        times = cases.layout.times
        early = times < self._states[0][2].learnt_until
        note(
            "not-out-of-sample",
            early.sum(),
        )
        issued = []
        for (*_, state), (inputs, _) in zip(self._states, self._inputs(cases), strict=True):
            state, parameters = copy.deepcopy(state), {}
            for row in times.argsort(kind="stable"):
                state.advance(times[row])
                parameters[row] = state.issue(inputs[row]).parameters
            issued.append([parameters[row] for row in range(len(times))])
        return self._assemble(cases, issued)

    def _roll(
        self, X: Data, y: Data, X_new: Data, windows: Windows, runner: Runner
    ) -> tuple[Data, dict[str, Array]] | None:
        """One pass serves all windows, provided that they begin at the same case."""
        wanted = np.flatnonzero(windows.sizes > 0)
        if len(np.unique(windows.start[wanted])) > 1:
            return None
        cases, observed = self._training(X, y)
        self._start(cases)
        new, first = cases if X_new is X else self._new(X_new), windows.start[wanted[0]]
        stop = windows.stop[wanted]
        known = np.searchsorted(cases.layout.times, new.layout.times[wanted] - self._delay, "right")
        # Then the forecast made on the way is the very one that is asked for.
        on_the_way = X_new is X and (stop >= known).all()
        issued = []
        for (*_, state), (past, targets), (inputs, _) in zip(
            self._states, self._inputs(cases, observed), self._inputs(new), strict=True
        ):
            parameters = [
                (np.full(len(state.signals.count), np.nan),) * (2 + state.family.shifted)
            ] * len(windows)
            fed = first
            for row in wanted[np.argsort(stop, kind="stable")]:
                until = row + 1 if on_the_way else windows.stop[row]
                for at in range(fed, until):
                    parameters[row] = state.observe(past[at], targets[at], 1.0)
                fed = until
                if not on_the_way:
                    ahead = copy.deepcopy(state)
                    ahead.advance(inputs[row].time)
                    parameters[row] = ahead.issue(inputs[row]).parameters
            issued.append(parameters)
        counts = np.cumsum(~np.isnan(observed[first:]), axis=0)[stop - first - 1]
        self._note_unfitted(counts < MIN_OBSERVATIONS, MIN_OBSERVATIONS)
        return self._assemble(new, issued), {}

    def _assemble(self, cases: Ensemble, issued: list[list[tuple[Array, ...]]]) -> MarginalForecast:
        """The forecast of ``cases`` from each state's parameters for each case."""
        source, parts = self._locate(cases), []
        for (variable, trained, _), parameters in zip(self._states, issued, strict=True):
            at = np.flatnonzero(np.isin(source, trained))
            values: Array = np.array(parameters).swapaxes(0, 1)[
                ..., np.searchsorted(trained, source[at])
            ]
            parts.append((at, variable.distribution(tuple(values))))
        return MarginalForecast(join(cases.values.shape[:2], parts), self._roles.split(cases).raw)


def _landmarks(members: Array) -> list[Array]:
    """The first and the last member that is present, and the median."""
    present = ~np.isnan(members)
    ends = np.stack([present.argmax(-1), -1 - present[..., ::-1].argmax(-1)], axis=-1)
    count = present.sum(-1, keepdims=True)
    middle = np.take_along_axis(np.sort(members), np.dstack([count - 1, count]) // 2, -1)
    return [*np.moveaxis(np.take_along_axis(members, ends, -1), -1, 0), middle.mean(-1)]


def _peers(margins: Margins) -> Array:
    """Numbers (2, d) that are equal for margins of one lead time, and for those of one place."""
    if margins.labels is None or margins.level("lead_time") is None:
        return np.array([np.zeros(len(margins), int), np.arange(len(margins))])
    return np.array([pd.factorize(margins.lead)[0], margins.places()])
