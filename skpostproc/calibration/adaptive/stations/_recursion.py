"""Adaptive EMOS for the margins of one variable, a case at a time.

A forecast is made from what is known at its issue time, and waits in a queue until its
observation is known. Its CRPS is then replaced by a quadratic around the parameters that were
issued, and that quadratic is added to recursive ridge regressions for μ and log σ.
"""

from collections import deque
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from ...._layout import DAY
from ...._utils import Array
from ....distributions import Family, Interval, to_model_scale
from ..._variables import Variable
from .._features import Statistics
from .._parameters import Parametrisation
from .._predictors import MOST_EXTREME, design_matrix
from .._small import NAN, ZERO, Caching, clipped, or_zero, some, updated
from ._false_starts import FalseStarts
from ._history import History
from ._misses import Misses
from ._network import Network
from ._outlook import Outlook, look_ahead
from ._queue import Queue, record_dtype
from ._regressions import Regressions
from ._screen import Finding, Screen, Suspect, suspects_at, unlike_the_past, without_forecast
from ._zeros import Zeros

#: A river's errors last, so overlapping forecasts share them. From this lead on they count less.
_OVERLAPS_FROM = 3 * DAY
#: A flow this many standard deviations above μ stays below the screen's ceiling.
_TAIL = 2.5
#: Below any unit but that of a margin that has always been 0.
_NOTHING = 1e-90
#: So many times the largest cap is none.
_FAR_CAP = 1e3


class Issued(NamedTuple):
    """A case's record (d,) for the queue, and the parameters (n_parameters, d) that users get."""

    case: Array
    forecast: Array


class Recursion(Caching):
    """The state of the margins of one variable."""

    #: Whether several cases may share an :class:`Outlook`.
    looks_ahead: ClassVar[bool] = True

    def __init__(self, family: Family, history: History, n_groups: int, n_covariates: int) -> None:
        d = len(history.delay)
        self.family, self.history, self.misses = family, history, Misses(d)
        self.queue, self.screen, self.false_starts = Queue(history.delay), Screen(d), FalseStarts(d)
        self.regressions = Regressions(history.traits, n_groups, n_covariates, d)
        self.zeros = Zeros(d)

    def restrict(self, variable: Variable, caps: Array) -> None:
        """Use a variable's family from now on, with each margin's cap in the data's units."""
        self.clear_cache()
        self.family = variable.fitted_family
        if np.isfinite(caps).any():
            upper = to_model_scale(caps, variable.lower, variable.power)
            # A margin without a cap gets one that it never feels.
            upper = np.where(
                np.isinf(upper), _FAR_CAP * np.abs(upper[np.isfinite(upper)]).max(), upper
            )
            self.family = self.family.restrict(variable.model_bounds[0], upper)

    def extend(self, delay: Array, network: Network) -> None:
        """Take on further margins, which start from what the others share."""
        n_new = len(delay) - len(self.history.delay)
        self.history.extend(delay, network)
        self.queue.extend(delay)
        for part in self.misses, self.zeros, self.screen, self.false_starts, self.regressions:
            part.extend(n_new)

    def constants(self) -> tuple[object, ...]:
        """What is never changed in place, so that a copy can share it."""
        history, misses = self.history, self.misses
        means = history.means, history.hours.means, history.covariates, misses.means
        rows = (own.rows for own in (*means, misses.hours.means, self.zeros.means))
        names = self.regressions.location_names, self.regressions.scale_names
        return self.family, history.network, history.traits, *rows, *names, *self.queue.cases

    @cached_property
    def parametrisation(self) -> Parametrisation:
        return Parametrisation(self.family)

    @property
    def _interval(self) -> Interval:
        return self.parametrisation.interval

    @property
    def _rests_at_zero(self) -> bool:
        traits = self.history.traits
        return self._interval.low_mass and (traits.skewed or traits.sizes_differ)

    def blank_records(self, n: int) -> Array:
        """Room for the records (n, d) of n cases."""
        numbers = "time", "hour", "y", "observed", "weight", "mean", "spread", "unit", "erred"
        dtype = record_dtype(
            **dict.fromkeys((*numbers, "centre", "width", "correction", "log_scale"), ()),
            covariates=self.history.covariates.value.shape[1:2],
            parameters=(len(self.family.parameters),),
            location_design=(len(self.regressions.location_predictors),),
            scale_design=(len(self.regressions.scale_predictors),),
            corrections=(len(self.regressions.regret),),
        )
        return np.empty((n, len(self.history.delay)), dtype)

    def observe(
        self, raw: Statistics, y: Array, observed: Array, weight: Array, found: list[Suspect]
    ) -> Array:
        """Forecast n cases, and queue their observations (n, d) until they are known.

        ``y`` are the ``observed`` values on the model's scale, and ``weight`` is (n, 1). It gives
        the parameters (n, n_parameters, d), and adds the suspects to ``found``.
        """
        times, forecasts = np.ravel(raw.time).tolist(), list[Array]()
        reach = len(times)
        while (done := len(forecasts)) < len(times):
            # An outlook is wasted where the screen steps in, and it often does so again.
            calm = self.advance(times[done], found)
            at = slice(done, done + (reach if calm and self.looks_ahead else 1))
            outlook = self._outlook(raw.take(at), y[at], observed[at], weight[at])
            for case, time in enumerate(times[at]):
                if case and not self.advance(time, found, outlook.foreseen):
                    break
                self._enqueue(issued := self._issue(outlook, case))
                forecasts.append(issued.forecast)
            n_made = len(forecasts) - done
            reach = 2 * n_made
            found += unlike_the_past(outlook.features, outlook.past, n_made)
        return np.array(forecasts)

    def issue(self, raw: Statistics, found: list[Suspect]) -> Array:
        """The same for one case, whose observations will not come."""
        return self._issue_alone(raw, found)[1].forecast[None]

    def explain(self, raw: Statistics, found: list[Suspect]) -> dict[str, Array]:
        """The terms (d,) whose sum is one case's μ, on the model's scale."""
        return self._terms(*self._issue_alone(raw, found))

    def advance(
        self, time: int, found: list[Suspect], foreseen: deque[History] | None = None
    ) -> bool:
        """Learn from the observations that are known by ``time``; the suspects go to ``found``.

        It tells whether all were accepted as they came. As long as they are, the ``foreseen``
        histories are the right ones, and are used up.
        """
        calm = True
        for verified in self.queue.pop_due(time):
            if repair := self.false_starts.check(verified, self.history):
                self._restart(*repair)
                values = verified["time"], verified["observed"]
                found += suspects_at(repair[0], *values, Finding.FALSE_START)
            if some(stale := verified["time"] < self.false_starts.since):
                verified = without_forecast(verified, stale)
            verdict = self.screen.check(verified, self.history, self._interval, found)
            if verdict.outdated is not None:
                self.false_starts.outdate(verdict.outdated, verified, self.history)
            calm = calm and verdict.calm and not repair
            for accepted in verdict.accepted:
                self._learn(accepted)
                if calm and foreseen:
                    self.history = foreseen.popleft()
                else:
                    self.history.update(accepted, self._interval)
        return calm

    def _outlook(self, raw: Statistics, y: Array, observed: Array, weight: Array) -> Outlook:
        cases, regressions = self.blank_records(len(y)), self.regressions
        cases["y"], cases["observed"], cases["weight"] = y, observed, weight
        outlook = look_ahead(cases, raw, self.history, self.queue, self._interval)
        known = outlook.features
        cases["location_design"] = design_matrix(regressions.location_predictors, known)
        cases["scale_design"] = design_matrix(regressions.scale_predictors, known)
        cases["corrections"][..., -1] = -(known.bias + known.hour_bias) / known.unit
        return outlook

    def _issue_alone(self, raw: Statistics, found: list[Suspect]) -> tuple[Outlook, Issued]:
        self.advance(np.asarray(raw.time).item(), found)
        nothing = np.full(raw.mean.shape, np.nan)
        outlook = self._outlook(raw, nothing, nothing, nothing)
        found += unlike_the_past(outlook.features, outlook.past, 1)
        return outlook, self._issue(outlook, 0)

    def _issue(self, outlook: Outlook, at: int) -> Issued:
        """Forecast a case from what has been learnt, and complete its record."""
        case, known, traits = outlook.cases[at], outlook.features, self.history.traits
        unit, std_ratio = known.unit[at], self.parametrisation.std_ratio
        usual_miss, volatilities = self.misses.guess(case, known.ready[at], self.history)
        columns = case["scale_design"].T[self.regressions.volatility_columns]
        columns[:] = clipped(or_zero(volatilities[: len(columns)]), MOST_EXTREME)
        correction, log_scale = self.regressions.correct(case)

        mu = outlook.centre[at] + unit * correction
        width = np.sqrt((usual_miss * np.exp(log_scale)) ** 2 + known.bias_variance[at])
        sigma = np.maximum(width, outlook.least_width[at]) / std_ratio
        if traits.skewed and traits.sizes_differ:
            # Raised to its power, a wide tail would be a flood that nothing has ever hinted at.
            room = self.screen.ceiling(self.history, case["mean"], case["spread"]) - mu
            most = np.fmax(room / _TAIL, np.minimum(case["spread"], unit)) / std_ratio
            sigma = np.where(most > 0, np.minimum(sigma, most), sigma)
        if self._interval.low_mass:  # what has always been 0 is exactly 0
            mu = np.where(unit < _NOTHING, mu - _NOTHING, mu)
        if self._rests_at_zero:
            mu = self.zeros.limited(mu, sigma, case["mean"], self.family)
        parameters, case["centre"] = self.parametrisation.parameters(mu, sigma, unit)
        case["parameters"], case["width"] = parameters.T, sigma * std_ratio
        return Issued(case, parameters)

    def _enqueue(self, issued: Issued) -> None:
        self.queue.cases.append(issued.case)

    def _terms(self, outlook: Outlook, issued: Issued) -> dict[str, Array]:
        known, case, regressions = outlook.features, issued.case, self.regressions
        coef = regressions.location.coef
        weights = regressions.weights()[: len(coef)]  # the rest is the raw mean's
        added = case["unit"] * ((weights[..., None] * coef).sum(0) * case["location_design"]).T
        terms = {
            "raw mean": case["mean"],
            "bias": weights.sum(0) * known.bias[0],
            "run hour": weights.sum(0) * (known.hour_bias + 0 * known.bias)[0],
        }
        terms |= {
            p.name: own for p, own in zip(regressions.location_predictors, added, strict=True)
        }
        if self.parametrisation.positive_mean:
            terms["positive mean"] = case["parameters"][:, 0] - sum(terms.values())
        elif self._rests_at_zero:
            rest = case["parameters"][:, 0] - sum(terms.values())
            terms["all members zero"] = np.where(case["mean"] <= 0, rest, 0)
        return terms

    def _restart(self, margins: Array, size: Array) -> None:
        self.history.restart(margins, size)
        self.misses.restart(margins, size)
        self.regressions.forget(margins)

    def _learn(self, verified: Array) -> None:
        """What a verified forecast teaches. The history takes its observations."""
        loss = self.parametrisation.quadratic(
            updated(NAN, verified["y"], verified["erred"] > ZERO),
            verified["parameters"].T,
            width=verified["width"],
            unit=verified["unit"],
            weight=verified["weight"],
        )
        if self.history.traits.proportional:
            worth = np.sqrt(np.minimum(_OVERLAPS_FROM / self.history.delay, 1))
            loss = loss._replace(
                location_slope=worth * loss.location_slope,
                location_curvature=worth * loss.location_curvature,
            )
        self.regressions.learn(verified, loss)
        self.misses.update(verified, self._interval, self.history.traits)
        if self._rests_at_zero:
            self.zeros.update(verified)


@dataclass(frozen=True)
class Blueprint:
    """What a tracker needs to start a recursion."""

    n_groups: int
    n_covariates: int

    def recursion(self, family: Family, history: History) -> Recursion:
        return Recursion(family, history, self.n_groups, self.n_covariates)
