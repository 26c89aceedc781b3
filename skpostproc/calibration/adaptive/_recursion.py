"""The online model: ``predict`` a run, and ``update`` when its observations are known.

A forecast is a first guess from the history, plus regressions for μ and log σ. Once verified, its
CRPS is replaced by a quadratic around the parameters that were issued, which the regressions add
to their equations. This is an online Newton method (Hazan, Agarwal and Kale 2007).
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..._layout import DAY
from ..._utils import Array, Stored
from ...distributions import around, to_model_scale
from .._variables import Variable
from ..quality import Finding, Monitor, QualityControl
from ..shape import Shape
from ._checks import Checks
from ._curve import Curve
from ._declared import Declared
from ._extremes import dry_enough, least_width
from ._features import MIN_OBSERVATIONS, TINY, Features, FirstGuess, features
from ._hedge import Hedge
from ._history import BIAS, History, Verified
from ._network import Network
from ._parameters import Parametrisation
from ._pending import Issued, Pending
from ._predictors import (
    GATE,
    SMOOTHING,
    design_matrix,
    informed_predictors,
    location_predictors,
    scale_predictors,
)
from ._raw import (
    SLOT_TABLES,
    Raw,
    RawState,
    learn_curve,
    learn_sources,
    on_its_curve,
    raw_forecast,
    remember,
    with_sources,
)
from ._regression import Ridge, SharedEquations, Terms, aligned
from ._shaping import shape_knots, updated_shape
from ._sources import Record
from ._state import Move, gathered, mapped
from ._summary import Run

#: σ stays within a factor e to this power of its first guess.
_MOST_LOG_SCALE = 3
#: How fast the weight of a memory falls with its extra loss.
_LEARNING_RATE = 0.5
#: A river's errors last, so overlapping forecasts share them. From this lead on they count less.
_OVERLAPS_FROM = 3 * DAY

#: The shared coefficients (n_half_lives, k) of each regression, and the log odds of the shape.
Coefficients = dict[str, Array]


@dataclass(frozen=True)
class Options:
    """What the user chose, and how many groups of members and covariates the runs have."""

    half_lives: tuple[float, ...]
    local: bool
    quality: QualityControl | None
    n_groups: int
    n_covariates: int
    #: Whether the groups are source models that are blended. Older models pool their members.
    blends: bool = False
    #: Whether the covariates must prove their use first, because the user did not pick them.
    gated: bool = False

    @cached_property
    def memory(self) -> float:
        """The half-life of all that does not compete: the geometric mean of those that do."""
        return float(np.exp(np.log(self.half_lives).mean()))


@dataclass
class MarginState:
    """All that is held margin by margin."""

    history: History
    monitor: Monitor
    #: The own equations of each regression.
    equations: dict[str, Array]
    #: How much each memory has lost against their blend.
    regret: Array
    #: Only a skewed variable has one.
    hedge: Hedge | None
    raw: RawState
    declared: Declared | None = None


class Prediction(NamedTuple):
    """A run's parameters (n_parameters, d), and what else was found on the way to them."""

    parameters: Array
    #: The highest 99% quantile (d,) that the quality control allows, if it has a limit.
    limit: Array | None
    issued: Issued
    coefficients: Coefficients
    findings: list[Finding]
    #: What the terms of μ are made of.
    raw: Raw
    guess: FirstGuess
    designs: dict[str, Array]


@dataclass
class Recursion(Stored, tag="adaptive recursion"):
    """The state of some margins that are modelled alike.

    ``caps`` (d,) are their upper bounds, if any has one. A block of a field has no ``shared``
    equations: it is given the coefficients that a sample of the field's places has learnt.
    """

    variable: Variable
    caps: Array | None
    options: Options
    network: Network
    state: MarginState
    terms: dict[str, Terms]
    shared: dict[str, SharedEquations] | None
    pending: Pending = field(default_factory=Pending.blank)
    n_runs: int = 0
    #: Only a recursion with ``shared`` equations learns one.
    shape: Shape | None = None
    #: The same holds for the record of the source models, if there are several.
    record: Record | None = None

    @classmethod
    def start(
        cls, variable: Variable, caps: Array | None, options: Options, network: Network
    ) -> Self:
        d = len(network.leads)
        history, regret = (
            History.blank(d, options.n_covariates),
            np.zeros((len(options.half_lives), d)),
        )
        hedge = Hedge(*np.zeros((2, d))) if variable.skewed else None
        curve = Curve.blank(d) if variable.has_curve and not network.isolated else None
        state = MarginState(history, Monitor.blank(d), {}, regret, hedge, RawState(curve))
        self = cls(variable, caps, options, network, state, {}, {})
        self._add_regressions()
        self._add_sources()
        return self

    def _add_regressions(self) -> None:
        """Give blank equations to each regression that has none."""
        for name, ridge in self.ridges.items():
            if name not in self.terms:
                self.state.equations[name] = ridge.blank_own(len(self.network.leads))
                self.terms = self.terms | {name: ridge.terms}
                if self.shared is not None:
                    self.shared = self.shared | {name: ridge.blank_shared()}

    def _add_sources(self) -> None:
        """Make room for each source model and lead time."""
        if self.options.blends:
            state, n = self.state, self.options.n_groups
            state.raw, record = with_sources(state.raw, self.record, n, state.history, self.network)
            self.record = None if self.shared is None else record
            self.pending = self.pending.padded(SLOT_TABLES, 2 * n)

    @cached_property
    def ridges(self) -> dict[str, Ridge]:
        options, variable = self.options, self.variable
        n_gated = options.gated * options.n_covariates
        location = location_predictors(variable, options.n_groups, self._n_linear_covariates)
        ridges = {
            "location": Ridge(location, options.half_lives, options.local),
            "scale": Ridge(scale_predictors(variable, n_gated), [options.memory], options.local),
        }
        if n_gated:
            informed = informed_predictors(variable, options.n_groups, n_gated)
            ridges["informed"] = Ridge(informed, [max(options.half_lives)], options.local)
            ridges["gate"] = Ridge(GATE, [options.memory], options.local)
        if self.network.leads.any():
            ridges["smoothing"] = Ridge(SMOOTHING, [options.memory], options.local)
        return ridges

    @cached_property
    def parametrisation(self) -> Parametrisation:
        return Parametrisation.of(self.variable, self.caps)

    @property
    def checks(self) -> Checks | None:
        control = self.options.quality
        return control and Checks(control, self.variable, self.caps, self.network)

    @property
    def _n_linear_covariates(self) -> int:
        """A subclass may leave the covariates to its learners."""
        return 0 if self.options.gated else self.options.n_covariates

    @property
    def started(self) -> Array:
        """The margins that have forecasts."""
        return self.state.history.started | (self.state.history.count >= MIN_OBSERVATIONS)

    def fork(self) -> Self:
        """A copy in double precision that may be changed, for today's table of predictors."""
        self = replace(self, state=mapped(_copied, self.state))
        self.pending = replace(self.pending, numbers=self.pending.numbers.astype(float, copy=False))
        self._add_regressions()
        self._add_sources()
        for name, ridge in self.ridges.items():
            own = self.state.equations[name].astype(np.float32)
            if (old := self.terms[name]) != ridge.terms:
                own, self.terms = ridge.adopt_own(own, old), self.terms | {name: ridge.terms}
                if self.shared is not None:
                    self.shared = self.shared | {name: ridge.adopt_shared(self.shared[name], old)}
                if name in (tables := self.pending.tables):
                    design = aligned(tables[name], old.names, ridge.terms.names)
                    rest = np.zeros((len(ridge.decay), design.shape[-1]))
                    tables = ({f"{name} rest": rest} if ridge.terms.own else {}) | tables
                    self.pending = replace(self.pending, tables=tables | {name: design})
            self.state.equations[name] = own
        return self

    def in_single_precision(self) -> Self:
        """A copy of half the size, as a field is kept between runs."""
        numbers, tables = (
            mapped(_single, self.pending.numbers),
            mapped(_single, self.pending.tables),
        )
        pending = replace(self.pending, numbers=numbers, tables=tables)
        return replace(self, state=mapped(_single, self.state), pending=pending)

    def inherit(self, sources: Sequence[Self], moves: Sequence[Move]) -> None:
        """Take over some margins of other recursions, and the shared equations of the first."""
        d, first = len(self.network.leads), sources[0]
        self.state = gathered([source.state for source in sources], moves, d)
        pending = Pending.joined([s.pending.moved(m) for s, m in zip(sources, moves, strict=True)])
        self.pending = pending.take(pending.time.argsort(kind="stable"))
        self.terms, self.shared, self.n_runs = first.terms, first.shared, first.n_runs
        self.shape, self.record = first.shape, first.record
        self._add_sources()

    def declaring(self, group: Array, since: Array) -> Self:
        """A copy with a change for the margins (d,) that are in a ``group``."""
        self, new = self.fork(), group > 0
        old = self.state.declared or Declared(*np.zeros((3, len(group))))
        self.state.declared = Declared(
            np.where(new, group, old.group), np.where(new, since, old.since), ~new * old.cases
        )
        return self

    def advance(self, time: int) -> list[Finding]:
        """Learn from the observations that are known by ``time``."""
        found = []
        while (due := self.pending.due(time, self.network.delay)).any():
            issued, self.pending = self.pending.oldest(due, len(self.network.delay))
            found += self.update(issued)
        self.network = self.network.informed_by(self.state.history.count > 0)
        return found

    def step(self, run: Run, given: Coefficients | None = None) -> Prediction:
        """Learn what is known at a run's issue time, forecast it, and await its observations."""
        found = self.advance(run.time)
        prediction = self.predict(run, given)
        if run.weight > 0 and not np.isnan(run.mean).all():
            self.wait_for(prediction.issued)
        return prediction._replace(findings=found + prediction.findings)

    def wait_for(self, issued: Issued) -> None:
        self.pending = Pending.joined([self.pending, Pending.of(issued)])
        self.n_runs += 1
        remember(self.state.raw, issued, self.network)

    @property
    def worth(self) -> float:
        """What one margin's case counts for in the shared equations.

        Places share their weather, so together they count as the cube root of their number.
        """
        observed = self.state.history.count > 0
        n_places = np.count_nonzero(np.bincount(self.network.places, observed))
        return n_places ** (1 / 3) / np.count_nonzero(observed) if n_places else 1.0

    def coefficients(self) -> Coefficients:
        assert self.shared is not None
        worth, shared = self.worth, self.shared
        coefficients = {
            name: ridge.shared_coefficients(shared[name], worth)
            for name, ridge in self.ridges.items()
        }
        if self.variable.learns_shape:
            n_margins = int(np.count_nonzero(self.state.history.count))
            coefficients["shape"] = (self.shape or Shape()).log_odds(n_margins)
        if self.record is not None:
            coefficients["sources"] = self.record.covariance()
        return coefficients

    def weights(self) -> Array:
        """Each margin's weights (n_half_lives, d) of the memories."""
        regret = self.state.regret
        weights = np.exp(_LEARNING_RATE * (regret.min(0) - regret))
        return weights / weights.sum(0)

    def predict(self, run: Run, given: Coefficients | None = None) -> Prediction:
        """Forecast a run. The state does not change."""
        history, checks, variable = self.state.history, self.checks, self.variable
        coefficients = given or self.coefficients()
        raw = raw_forecast(
            run, self.state.raw, coefficients.get("sources"), history, self.network, variable
        )
        run = raw.run
        odd = np.zeros(len(run.mean), bool) if checks is None else checks.odd_members(run, history)
        guess, known = features(run, history, self.network, variable, odd)
        scale, tables, designs = known.error_scale, raw.tables | {"covariates": run.covariates}, {}

        def regressed(name: str, known: Features) -> Array:
            ridge, own = self.ridges[name], self.state.equations[name]
            design = designs[name] = design_matrix(ridge.predictors, known)
            predicted, rest = ridge.predict(own, coefficients[name], design)
            if self.shared is not None or ridge.terms.own:  # Three digits suffice to learn from.
                tables[name] = design.astype(np.float16)
            if ridge.terms.own:
                tables[f"{name} rest"] = rest
            return predicted

        tables["corrections"] = corrections = regressed("location", known)
        correction = (self.weights() * corrections).sum(0)
        if "gate" in self.ridges:
            known = known._replace(news=regressed("informed", known)[0] - correction)
            tables["gated"] = regressed("gate", known)
            correction = correction + tables["gated"][0]
        mu = run.mean + (guess.bias + guess.hour_bias) + scale * correction
        if "smoothing" in self.ridges:
            steps = self.network.adjacent_leads(np.where(odd, np.nan, mu)) - mu
            steps = around(steps, 0, variable.period) if variable.period else steps
            known = known._replace(earlier=steps[0] / scale, later=steps[1] / scale)
            tables["smoothed"] = regressed("smoothing", known)
            mu = mu + scale * tables["smoothed"][0]
        log_scale = regressed("scale", known)[0].clip(-_MOST_LOG_SCALE, _MOST_LOG_SCALE)
        variance = (guess.width * np.exp(log_scale)) ** 2
        variance = np.maximum(variance + raw.excess * scale**2, variance / 2)
        if self.state.declared is not None:
            variance = variance + self.state.declared.variance(run.time) * scale**2
        width = np.sqrt(variance + guess.bias_variance)
        sigma = (
            np.hypot(np.maximum(width, least_width(run.spread, history, variable)), raw.doubt)
            / self.parametrisation.std_ratio
        )
        mu = dry_enough(mu, sigma, run.mean, scale, history, variable, self.parametrisation)

        whole = np.ones(len(mu))
        issued = Issued(
            tables=tables,
            time=np.full(len(mu), run.time),
            observed=run.observed,
            extent=run.extent * whole,
            weight=run.weight * whole,
            number=self.n_runs * whole,
            mean=run.mean,
            spread=run.spread,
            highest=run.highest,
            odd_members=odd,
            error_scale=scale,
            erred=guess.erred,
            borrowed=guess.borrowed & (history.count < MIN_OBSERVATIONS),
            mu=mu,
            sigma=sigma,
            correction=correction,
            log_scale=log_scale,
        )
        issued, mu, sigma = self._corrected(issued)
        found, width = list[Finding](), sigma * self.parametrisation.std_ratio
        if (hedge := self.state.hedge) is not None:
            share = hedge.weight(self.network)
            mu = mu + share * (run.mean - mu)
            width = width + share * np.nan_to_num(run.spread - width)  # One member has no spread.
        limit = None
        if checks is not None:
            mu, width, limit, found = checks.held_back(mu, width, run, odd, history)
        sigma = np.maximum(width, TINY) / self.parametrisation.std_ratio
        parameters = np.array(self.parametrisation.parameters(mu, sigma, scale))
        if self.shared is not None and variable.learns_shape:
            issued.tables["parameters"] = parameters
        found += raw.findings
        return Prediction(parameters, limit, issued, coefficients, found, raw, guess, designs)

    def shaped(self, prediction: Prediction) -> Array:
        """The latest prediction's parameters, followed by the knots of any learnt shape."""
        parameters = prediction.parameters
        if not self.variable.learns_shape:
            return parameters
        log_odds, family = prediction.coefficients["shape"], self.parametrisation.family
        learnt = shape_knots(log_odds, family, parameters, self.state.history, prediction.limit)
        return np.concatenate([parameters, learnt])

    def update(self, issued: Issued) -> list[Finding]:
        """Learn from each margin's next forecast, now that its observation is known."""
        state, variable, within = self.state, self.variable, self.parametrisation.within
        if period := variable.period:
            y = around(issued.observed, issued.mean + state.history.means.value[BIAS], period)
        else:
            y = within(to_model_scale(issued.observed, variable.lower, variable.power))
        issued = on_its_curve(issued, y, state.raw, self.network)
        if (declared := state.declared) is not None:
            mean = np.where(declared.outdated(issued), np.nan, issued.mean)
            blind = declared.learn(issued, y - within(mean), state.history, variable)
            issued = issued._replace(mean=mean, mu=np.where(blind, np.nan, issued.mu + 0 * mean))
            y, self.pending = y + 0 * mean, self.pending.outdated(blind)
        case = Verified(issued, y, y - within(issued.mean), y - within(issued.mu))
        found: list[Finding] = []
        if self.checks is not None:
            width = issued.sigma * self.parametrisation.std_ratio
            case, changed, found = self.checks.verify(case, width, state.history, state.monitor)
            if changed.any():
                self.pending = self.pending.outdated(changed)
        self._learn(issued, np.where((issued.erred > 0) & ~np.isnan(case.residual), case.y, np.nan))
        self._learn_raw(case)
        state.history.update(case, variable, self.options.memory)
        return found

    def corrections(self, issued: Issued) -> dict[str, Array]:
        """What a subclass adds (d,) to μ, under the name that an explanation gives it."""
        return {}

    def _corrected(self, issued: Issued) -> tuple[Issued, Array, Array]:
        """The μ and σ that users get. A subclass may correct those that are learnt from."""
        return issued, issued.mu, issued.sigma

    def _learn_raw(self, case: Verified) -> None:
        """Teach the curve and the sources' weights. The history must not have seen the case."""
        raw, history, network = self.state.raw, self.state.history, self.network
        learn_curve(raw, case.issued, case.y, 0.5 ** (1 / max(self.options.half_lives)), network)
        if raw.sources is not None:
            usual = history.means.value[BIAS] + history.departures(case.issued.time)[0][BIAS]
            error, decay = case.error - usual, 0.5 ** (1 / self.options.memory)
            self.record = learn_sources(raw, self.record, case.issued, error, decay, network)

    def _learn(self, issued: Issued, y: Array) -> None:
        """Add the quadratics of verified forecasts to the regressions and to the regret."""
        state = self.state
        loss = self.parametrisation.quadratic(
            y, issued.mu, issued.sigma, issued.error_scale, issued.weight
        )
        slope, curvature, scale_slope, scale_curvature = loss
        if self.variable.proportional:
            worth = np.sqrt(np.minimum(_OVERLAPS_FROM / self.network.delay, 1))
            slope, curvature = worth * slope, worth * curvature
        # A forecast that was not made has no correction, and its weight is 0.
        correction = np.where(curvature > 0, issued.correction, 0)
        smoothed, gated = (issued.tables.get(name, [0])[0] for name in ("smoothed", "gated"))
        for name, weight, target in (
            ("location", curvature, curvature * correction - slope),
            ("informed", curvature, curvature * correction - slope),
            ("gate", curvature, curvature * gated - slope),
            ("smoothing", curvature, curvature * smoothed - slope),
            ("scale", scale_curvature, scale_curvature * issued.log_scale - scale_slope),
        ):
            if name not in issued.tables:
                continue
            ridge, x = self.ridges[name], issued.tables[name].astype(float)
            if ridge.terms.own:
                rest = issued.tables[f"{name} rest"]
                state.equations[name] = ridge.update_own(
                    state.equations[name], x, weight, target, rest
                )
            if self.shared is not None:
                equations = ridge.update_shared(self.shared[name], x, weight, target, issued.number)
                self.shared = self.shared | {name: equations}

        if "parameters" in issued.tables:
            shape, longest = self.shape or Shape(), max(self.options.half_lives)
            self.shape = updated_shape(
                shape, self.parametrisation, issued, y, state.history, longest
            )
        decay = 0.5 ** (1 / self.options.memory)
        if state.hedge is not None:
            state.hedge.update(issued, y, self.parametrisation, decay)
        apart = issued.tables["corrections"] - issued.correction
        regret = state.regret * decay + apart * (slope + curvature * apart / 2)
        state.regret = np.where(curvature > 0, regret, state.regret)


def _copied(values: Array) -> Array:
    return values.astype(float if values.dtype.kind == "f" else values.dtype)


def _single(values: Array) -> Array:
    return values.astype(np.float32) if values.dtype == float else values
