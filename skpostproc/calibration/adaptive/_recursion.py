"""The online algorithm: ``predict`` a run, and ``update`` when its observations are known.

A forecast is a first guess from the running means, corrected by regressions for μ and log σ. Once
the forecast is verified, its CRPS is approximated by a parabola around the parameters that were
issued. A sum of parabolas is a least-squares problem, so the regressions need to keep only their
normal equations. This is an online Newton method (Hazan, Agarwal and Kale 2007).

All margins are handled at once, as arrays (d,). NaN marks what is missing or must not be learnt.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._utils import Array, Stored
from ...distributions import around, to_model_scale
from ..quality import Finding
from ..shape import Shape
from ._adjustments import lowered_for_dry_runs, width_for_unseen_spread
from ._checks import Checks
from ._correction import (
    RunCorrector,
    SharedCoefficients,
    discounted_for_overlap,
    updated_regret,
    working_responses,
)
from ._features import MIN_OBSERVATIONS, TINY, AdaptiveFirstGuess, first_guess_and_features
from ._history import BIAS, Verified
from ._parameters import Parametrisation
from ._pending import Issued, Pending
from ._raw import RawForecast, learn_curve, learn_sources, raw_forecast, remember, with_first_curve
from ._recursion_state import RecursionState
from ._shaping import shape_knots, updated_shape
from ._summary import Run


class Prediction(NamedTuple):
    """The forecast of one run, with the intermediate results that other modules need."""

    #: (n_parameters, d) The family's parameters as users get them, before any learnt shape.
    parameters: Array
    #: (d,) The highest 99% quantile that the quality control allows; None if it sets no limit.
    limit: Array | None
    #: The regressions' own forecast, which is the one that they will learn from.
    issued: Issued
    coefficients: SharedCoefficients
    findings: list[Finding]
    #: The last three fields serve the explanation of the forecast.
    raw: RawForecast
    guess: AdaptiveFirstGuess
    designs: dict[str, Array]


@dataclass
class Recursion(RecursionState, Stored, tag="adaptive recursion"):
    """The online model of d margins. :class:`RecursionState` describes its fields.

    ``step``, ``advance``, ``wait_for`` and ``update`` change it in place, so call them on a
    ``fork``.
    """

    @cached_property
    def parametrisation(self) -> Parametrisation:
        return Parametrisation.of(self.variable, self.caps)

    @property
    def checks(self) -> Checks | None:
        """None if the quality control is switched off."""
        control = self.options.quality
        return control and Checks(control, self.variable, self.caps, self.network)

    def step(self, run: Run, given: SharedCoefficients | None = None) -> Prediction:
        """Learn what is known at a run's issue time, forecast the run, and await its observations.

        A block of a field is ``given`` its shared coefficients. A run with the weight 0 is only
        forecast. The findings are those of both the learning and the forecast.
        """
        found = self.advance(run.time)
        prediction = self.predict(run, given)
        if run.weight > 0 and not np.isnan(run.mean).all():
            self.wait_for(prediction.issued)
        return prediction._replace(findings=found + prediction.findings)

    def advance(self, time: int) -> list[Finding]:
        """Learn from every pending forecast whose observation is due by ``time``, oldest first."""
        found = []
        while (due := self.pending.due(time, self.network.delay)).any():
            issued, self.pending = self.pending.pop_oldest(due, len(self.network.delay))
            found += self.update(issued)
        self.network = self.network.informed_by(self.state.history.count > 0)
        return found

    def wait_for(self, issued: Issued) -> None:
        """Keep a run's forecast until its observations are due."""
        self.pending = Pending.joined([self.pending, Pending.of(issued)])
        self.n_runs += 1
        remember(self.state.raw, issued, self.network)

    def predict(self, run: Run, given: SharedCoefficients | None = None) -> Prediction:
        """Forecast a run, with the ``given`` coefficients or its own. The state does not change."""
        state, history, checks = self.state, self.state.history, self.checks
        variable, network, parametrisation = self.variable, self.network, self.parametrisation
        coefficients = given or self.coefficients()

        # The raw forecast is the members' summary, after any power curve and blend of sources.
        raw = raw_forecast(run, state.raw, coefficients.get("sources"), history, network, variable)
        run, d = raw.run, len(run.mean)
        outlying = np.zeros(d, bool) if checks is None else checks.outlying_ensemble(run, history)

        # The running means give a first guess, which the regressions correct.
        guess, features = first_guess_and_features(run, history, network, variable, outlying)
        corrector = RunCorrector(
            self.ridges, state.equations, coefficients, teaches_shared=self.shared is not None
        )
        mu, correction, log_scale = corrector.correct(
            guess, features, state.regret, outlying, network, variable.period
        )
        scale = features.error_scale
        sigma = self._width(raw, guess, log_scale, scale) / parametrisation.std_ratio
        mu = lowered_for_dry_runs(mu, sigma, run.mean, scale, history, variable, parametrisation)
        issued = Issued(
            tables=raw.tables | {"covariates": run.covariates} | corrector.tables,
            time=np.full(d, run.time),
            observed=run.observed,
            extent=np.full(d, run.extent, float),
            weight=np.full(d, run.weight, float),
            number=np.full(d, self.n_runs, float),
            mean=run.mean,
            spread=run.spread,
            highest=run.highest,
            outlying_ensemble=outlying,
            error_scale=scale,
            has_error_scale=guess.has_error_scale,
            borrowed=guess.borrowed & (history.count < MIN_OBSERVATIONS),
            mu=mu,
            sigma=sigma,
            correction=correction,
            log_scale=log_scale,
        )

        # The remaining steps change only what users get. The regressions learn from ``issued``.
        issued, mu, sigma = self._further_corrected(issued)
        width = sigma * parametrisation.std_ratio
        if state.hedge is not None:
            mu, width = state.hedge.averaged(mu, width, run, network)
        limit, found = None, list[Finding]()
        if checks is not None:
            mu, width, limit, found = checks.hold_back(mu, width, run, outlying, history)
        sigma = np.maximum(width, TINY) / parametrisation.std_ratio
        parameters = np.array(parametrisation.parameters(mu, sigma, scale))
        if self.shared is not None and variable.learns_shape:
            # The shape is applied to these final parameters, so it must learn from them too.
            issued.tables["parameters"] = parameters
        found += raw.findings
        return Prediction(
            parameters, limit, issued, coefficients, found, raw, guess, corrector.designs
        )

    def coefficients(self) -> SharedCoefficients:
        """Solve the shared equations, and tabulate the learnt shape and the sources' errors."""
        assert self.shared is not None
        case_weight, shared = self.shared_case_weight, self.shared
        coefficients = {
            name: ridge.shared_coefficients(shared[name], case_weight)
            for name, ridge in self.ridges.items()
        }
        if self.variable.learns_shape:
            n_margins = int(np.count_nonzero(self.state.history.count))
            coefficients["shape"] = (self.shape or Shape()).log_odds(n_margins)
        if self.record is not None:
            coefficients["sources"] = self.record.covariance()
        return coefficients

    @property
    def shared_case_weight(self) -> float:
        """The weight of one margin's case in the shared equations.

        Places share their weather, so they are not independent evidence. All margins of a run
        together count for as many cases as the cube root of the number of observed places.
        """
        observed = self.state.history.count > 0
        n_places = np.count_nonzero(np.bincount(self.network.places, observed))
        return n_places ** (1 / 3) / np.count_nonzero(observed) if n_places else 1.0

    def shaped(self, prediction: Prediction) -> Array:
        """The parameters (n_parameters, d) of a prediction, followed by the knots of any shape.

        The knots depend on the history, so call this before the recursion learns anything more.
        """
        parameters = prediction.parameters
        if not self.variable.learns_shape:
            return parameters
        log_odds, family = prediction.coefficients["shape"], self.parametrisation.family
        knots = shape_knots(log_odds, family, parameters, self.state.history, prediction.limit)
        return np.concatenate([parameters, knots])

    def further_corrections(self, issued: Issued) -> dict[str, Array]:
        """The terms (d,) that a subclass adds to μ, by their names in an explanation."""
        return {}

    def _further_corrected(self, issued: Issued) -> tuple[Issued, Array, Array]:
        """A hook for subclasses: ``issued`` with any further tables, and a corrected μ and σ."""
        return issued, issued.mu, issued.sigma

    def _width(
        self, raw: RawForecast, guess: AdaptiveFirstGuess, log_scale: Array, error_scale: Array
    ) -> Array:
        """The standard deviation (d,): the regression's, and the uncertainties it cannot know."""
        variance = (guess.width * np.exp(log_scale)) ** 2
        # Today's sources may blend worse or better than usual. They can at most halve the variance.
        variance = np.maximum(variance + raw.excess * error_scale**2, variance / 2)
        if self.state.declared is not None:
            variance = variance + self.state.declared.variance(raw.run.time) * error_scale**2
        width = np.sqrt(variance + guess.bias_variance)
        least = width_for_unseen_spread(raw.run.spread, self.state.history, self.variable)
        return np.hypot(np.maximum(width, least), raw.curve_error)

    def update(self, issued: Issued) -> list[Finding]:
        """Learn from at most one verified forecast of each margin, and return any findings.

        Each part of the state skips the margins in which its input is NaN. So a case without a
        usable μ still teaches the bias, and one without an observation still teaches the level of
        the members.
        """
        state, variable, within = self.state, self.variable, self.parametrisation.within
        # A direction is shifted by whole circles, to lie nearest to its forecast.
        if period := variable.period:
            y = around(issued.observed, issued.mean + state.history.means.value[BIAS], period)
        else:
            y = within(to_model_scale(issued.observed, variable.lower, variable.power))
        issued = with_first_curve(issued, y, state.raw, self.network)
        issued, y = self._follow_declared_changes(issued, y)
        case = Verified(issued, y, error=y - within(issued.mean), residual=y - within(issued.mu))
        found: list[Finding] = []
        if self.checks is not None:
            width = issued.sigma * self.parametrisation.std_ratio
            case, changed, found = self.checks.verify(case, width, state.history, state.monitor)
            if changed.any():
                self.pending = self.pending.invalidated(changed)
        usable = (issued.has_error_scale > 0) & ~np.isnan(case.residual)
        self._learn_forecast(issued, np.where(usable, case.y, np.nan))
        self._learn_raw(case)
        # The history comes last, since the steps above compare the case with the earlier ones.
        state.history.update(case, variable, self.options.memory)
        return found

    def _follow_declared_changes(self, issued: Issued, y: Array) -> tuple[Issued, Array]:
        """Learn the shift after a declared change, and blank the cases that would mislead."""
        if (declared := self.state.declared) is None:
            return issued, y
        mean = np.where(declared.predates(issued), np.nan, issued.mean)
        error, dropped = y - self.parametrisation.within(mean), np.isnan(mean)
        blind = declared.learn(issued, error, self.state.history, self.variable)
        self.pending = self.pending.invalidated(blind)
        issued = issued._replace(mean=mean, mu=np.where(blind | dropped, np.nan, issued.mu))
        return issued, np.where(dropped, np.nan, y)

    def _learn_forecast(self, issued: Issued, y: Array) -> None:
        """Update all that judges the calibrated forecast: regressions, regret, shape and hedge.

        The observations ``y`` (d,) have passed the quality control, and are NaN where a margin
        has nothing to learn.
        """
        state, options = self.state, self.options
        loss = self.parametrisation.quadratic(
            y, issued.mu, issued.sigma, issued.error_scale, issued.weight
        )
        if self.variable.proportional:
            loss = discounted_for_overlap(loss, self.network.delay)
        for name, weight, target in working_responses(issued, loss):
            ridge, x = self.ridges[name], issued.tables[name].astype(float)
            if ridge.terms.own:
                own, rest = state.equations[name], issued.tables[f"{name} rest"]
                state.equations[name] = ridge.update_own(own, x, weight, target, rest)
            if self.shared is not None:
                equations = ridge.update_shared(self.shared[name], x, weight, target, issued.number)
                self.shared = self.shared | {name: equations}
        state.regret = updated_regret(state.regret, issued, loss, options.decay)
        if "parameters" in issued.tables:
            shape, longest = self.shape or Shape(), max(options.half_lives)
            self.shape = updated_shape(
                shape, self.parametrisation, issued, y, state.history, longest
            )
        if state.hedge is not None:
            state.hedge.update(issued, y, self.parametrisation, options.decay)

    def _learn_raw(self, case: Verified) -> None:
        """Update any power curve, and the offsets and errors of any source models."""
        raw, history, network = self.state.raw, self.state.history, self.network
        learn_curve(raw, case.issued, case.y, 0.5 ** (1 / max(self.options.half_lives)), network)
        if raw.sources is not None:
            hour_bias = history.hourly_departures(case.issued.time)[0][BIAS]
            error, decay = case.error - (history.means.value[BIAS] + hour_bias), self.options.decay
            self.record = learn_sources(raw, self.record, case.issued, error, decay, network)
