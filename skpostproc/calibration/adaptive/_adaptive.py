"""EMOS that learns from all the past, one case at a time."""

import copy
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._layout import HOUR, Ensemble, Margins, as_weights, match_margins, pick
from ..._utils import (
    Array,
    ByMargin,
    Data,
    Runner,
    Windows,
    check_choice,
    check_number,
    listing,
    note,
    summary,
)
from ...base import Calibrator, note_unfitted, read_new, read_observations, read_training
from ...distributions import Distribution, Family, ensemble_moments, to_model_scale
from ...forecast import join_margins
from .._roles import Covariates, Groups, Roles
from .._variables import Variable, variables
from ._features import MIN_OBSERVATIONS, History, Statistics
from ._recursion import Recursion


class State(NamedTuple):
    """What has been learnt for the margins of one variable."""

    variable: Variable
    margins: Array
    recursion: Recursion

    def statistics(self, roles: Roles, ensemble: Ensemble) -> list[Statistics]:
        """Each case's ensemble over these margins, on the model's scale."""
        variable = self.variable
        location, spread, _ = variable.predictors(roles, ensemble, self.margins)
        members = ensemble.members[:, self.margins].astype(float)
        members = to_model_scale(members, variable.lower, variable.power)
        present = ~np.isnan(members)
        ends = np.stack([present.argmax(-1), -1 - present[..., ::-1].argmax(-1)], axis=-1)
        first, last = np.moveaxis(np.take_along_axis(members, ends, -1), -1, 0)
        count = present.sum(-1, keepdims=True)
        middle = np.take_along_axis(np.sort(members), np.dstack([count - 1, count]) // 2, -1)
        mean, median = ensemble_moments(members)[0], middle.mean(-1)
        return [
            Statistics(
                time=time,
                mean=mean[case],
                spread=spread[case],
                first_member=first[case],
                last_member=last[case],
                median=median[case],
                group_means=location[: len(roles.group_names), case],
                covariates=location[roles.n_means :, case],
            )
            for case, time in enumerate(ensemble.layout.times)
        ]

    def target(self, y: Array, margins: Margins) -> Array:
        return self.variable.target(y[:, self.margins], margins[self.margins])

    def distribution(self, issued: list[dict[str, Array] | None]) -> tuple[Array, Distribution]:
        """These margins, and their distributions from each case's parameters."""
        missing = np.full(len(self.margins), np.nan)
        parameters = [
            np.array([missing if case is None else case[parameter.name] for case in issued])
            for parameter in self.variable.family.parameters
        ]
        return self.margins, self.variable.distribution(tuple(parameters))


class AdaptiveEMOSRegressor(Calibrator):
    """EMOS as a recursion over all the past, with more predictors and shared information.

    It starts from the raw mean plus its recent bias, and adds ridge regressions that descend
    the CRPS case by case. Besides the ensemble's mean and spread they use the season, the latest
    known errors, and the margins at other places and lead times. Margins of one variable are
    pulled towards shared coefficients, so that thirty days suffice, and a short and a long
    memory are averaged, so that ten years help. An update costs the same however long the history
    is.

    An observation is used only once it would have been known. So ``fit_transform`` is itself a
    backtest, in which a margin is NaN until it has 3 such observations.

    Parameters
    ----------
    distribution, lower, upper, power
        As in :class:`EMOSRegressor`. The gamma's shift is half the typical error, and other
        parameters beyond μ and σ stay at their start.
    groups, covariates
        As in :class:`EMOSRegressor`: further predictors of μ.
    lead_time : float, optional
        In hours, for data whose labels have none. If both give one, the longer counts.
    gap : {"auto", "per_lead"}, optional
        Whether an observation waits for the longest lead time, or only for its own. By default
        it is that of the :class:`RollingRefitter` around this estimator, or else ``"auto"``.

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

    batching = True
    min_observations = MIN_OBSERVATIONS

    def __init__(
        self,
        distribution: ByMargin[str | Family] = "normal",
        *,
        lower: ByMargin[float | None] = 0.0,
        upper: ByMargin[float | None] = None,
        power: ByMargin[float] = 1.0,
        groups: Groups = None,
        covariates: Covariates = None,
        lead_time: float | None = None,
        gap: str | None = None,
    ) -> None:
        self.distribution = distribution
        self.lower = lower
        self.upper = upper
        self.power = power
        self.groups = groups
        self.covariates = covariates
        self.lead_time = lead_time
        self.gap = gap

    def partial_fit(self, X: Data, y: Data, sample_weight: ArrayLike | None = None) -> Self:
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
                ensemble, observed, weights = read_training(self, X, y, sample_weight)
                self._start()
            else:
                given = read_new(self, X)
                self._check_continues(given)
                ensemble = match_margins(given, self.layout_.margins)
                source = self.layout_.margins.sources(given.layout.margins)
                observed = pick(read_observations(y, given), source)
                weights = as_weights(sample_weight, given.layout)
            self._update(ensemble, observed, weights)
        return self

    def prepare(self, ensemble: Ensemble, training: bool) -> Ensemble:
        if training:
            self._roles = Roles.learn(ensemble, self.groups, self.covariates)
        return self._roles.separate(ensemble)

    def learn(self, ensemble: Ensemble, y: Array, sample_weight: Array | None) -> Distribution:
        self._start()
        return self._update(ensemble, y, sample_weight)

    def forecast(self, ensemble: Ensemble) -> Distribution:
        times, parts = ensemble.layout.times, []
        ensemble.layout.check_follows(self.layout_)
        note(
            "not-out-of-sample",
            (times < max(s.recursion.queue.due_until for s in self._states)).sum(),
        )
        for state in self._states:
            recursion, cases = (
                copy.deepcopy(state.recursion),
                state.statistics(self._roles, ensemble),
            )
            issued: list[dict[str, Array] | None] = [None] * len(times)
            for row in times.argsort(kind="stable"):
                recursion.advance(times[row])
                issued[row] = recursion.issue(cases[row]).parameters
            parts.append(state.distribution(issued))
        return join_margins(ensemble.members.shape[:2], parts)

    def forecast_windows(
        self, ensemble: Ensemble, y: Array, new: Ensemble, windows: Windows, runner: Runner
    ) -> Distribution | None:
        """One pass serves all windows, provided that they begin at the same case."""
        wanted = np.flatnonzero(windows.sizes > 0)
        rows = wanted[np.argsort(windows.stop[wanted], kind="stable")]
        own = windows[rows]
        first, last_start = own.start[0], own.starts[-1, own.delay_of]
        starts, stops = own.starts[:, own.delay_of], own.stops[:, own.delay_of]
        due = np.searchsorted(
            ensemble.layout.times, new.layout.times[rows, None] - self._delays(), "right"
        )
        same_start = (own.start == first).all() and (
            (starts == last_start) | (stops <= starts)
        ).all()
        # The pass sees whole rows, so no margin may have to wait longer than it would anyway.
        if not same_start or (stops < np.minimum(due, own.stop[:, None])).any():
            return None
        y = np.where(np.arange(len(y))[:, None] < last_start, np.nan, y)
        # Then the forecast made on the way is the very one that is asked for.
        on_the_way = new is ensemble and (stops >= due).all()

        self._start()
        parts = []
        for state in self._states:
            recursion, targets = state.recursion, state.target(y, self.layout_.margins)
            past = state.statistics(self._roles, ensemble)
            cases = past if new is ensemble else state.statistics(self._roles, new)
            issued: list[dict[str, Array] | None] = [None] * len(new)
            fed = first
            for row, until in zip(rows, rows + 1 if on_the_way else own.stop, strict=True):
                for at in range(fed, until):
                    issued[row] = recursion.observe(past[at], targets[at], weight=1.0)
                fed = until
                if not on_the_way:
                    ahead = copy.deepcopy(recursion)
                    ahead.advance(cases[row].time)
                    issued[row] = ahead.issue(cases[row]).parameters
            parts.append(state.distribution(issued))
        counts = np.cumsum(~np.isnan(y), axis=0)[np.maximum(stops, 1) - 1, np.arange(y.shape[1])]
        note_unfitted(self.layout_.margins, counts < self.min_observations, self.min_observations)
        return join_margins(new.members.shape[:2], parts)

    def _delays(self) -> Array:
        """The seconds until each margin's observation is used."""
        if self.gap is not None:
            check_choice("gap", self.gap, ("auto", "per_lead"))
        given = 0 if self.lead_time is None else check_number("lead_time", self.lead_time, 0)
        lead = np.maximum(self.layout_.margins.lead, max(round(given * HOUR), 1))
        return lead if self.gap == "per_lead" else np.full_like(lead, lead.max())

    def _start(self) -> None:
        margins, delays, roles = self.layout_.margins, self._delays(), self._roles
        self._states: list[State] = []
        for variable, chosen in variables(
            margins,
            distribution=self.distribution,
            lower=self.lower,
            upper=self.upper,
            power=self.power,
            scale_link="log",
        ):
            names = margins[chosen].level("variable")
            kinds = np.zeros(len(chosen), int) if names is None else pd.factorize(names)[0]
            for at in (chosen[kinds == kind] for kind in np.unique(kinds)):
                history = History(delays[at], *_peers(margins[at]), len(roles.covariates))
                recursion = Recursion(
                    variable.model_family, history, len(roles.group_names), len(roles.covariates)
                )
                self._states.append(State(variable, at, recursion))

    def _check_continues(self, ensemble: Ensemble) -> None:
        layout, seen = ensemble.layout, self.layout_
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

    def _update(self, ensemble: Ensemble, y: Array, weights: Array | None) -> Distribution:
        """Take in cases over the training margins, and give the forecasts made on the way."""
        ensemble.layout.check_sorted()
        weights = np.ones(len(y)) if weights is None else weights
        # Everything is checked before anything is learnt, so that a refusal changes nothing.
        inputs = [
            (state.statistics(self._roles, ensemble), state.target(y, self.layout_.margins))
            for state in self._states
        ]
        parts = [
            state.distribution(list(map(state.recursion.observe, cases, targets, weights)))
            for state, (cases, targets) in zip(self._states, inputs, strict=True)
        ]
        # Only the last case is remembered, so that the model does not grow.
        self.layout_ = ensemble.layout.take([-1]).with_margins(self.layout_.margins)
        self.n_cases_seen_ = self._states[0].recursion.n_cases
        return join_margins(y.shape, parts)


def _peers(margins: Margins) -> tuple[Array, Array]:
    """Numbers (d,) that are equal for margins of one lead time, and for those of one place."""
    if margins.labels is None or margins.level("lead_time") is None:
        return np.zeros(len(margins), int), np.arange(len(margins))
    return pd.factorize(margins.lead)[0], margins.places()
