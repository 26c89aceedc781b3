"""The adaptive model of one variable, which reviews what kind of variable that is."""

import copy
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import groupby

import numpy as np

from ...._nature import FLOW_POWER, Kind, Nature, diagnose, find_factor, is_signed
from ...._utils import Array
from ..._settings import Settings
from ..._variables import Variable
from .._runs import Run
from .._small import Caching, some
from ._extremes import Extremes
from ._history import History, Traits
from ._network import Network
from ._part import Forecast, Part
from ._recursion import Blueprint, Recursion
from ._screen import Finding, Suspect

#: The verified runs that a review looks at, and from which a revised model starts again.
RECENT = 36
#: Reviews get rarer as the evidence grows: until so many runs, one after every so many.
_REVIEWS = ((12, 1), (RECENT, 4), (np.inf, 25))
#: The names of these kinds leave a bound or a period open.
_BOUNDS_FROM_DATA = (None, Kind.AMOUNT, Kind.SHARE, Kind.DIRECTION)


class Tracker(Caching):
    """The state of one variable's margins.

    A review uses only runs that have been verified, and happens at the moment the last of them
    was. So it is the same in a backtest as in any later fit.
    """

    def __init__(
        self,
        name: str,
        kind: Kind | None,
        settings: Settings,
        delay: Array,
        network: Network,
        blueprint: Blueprint,
    ) -> None:
        self.name, self.kind, self.settings, self.delay = name, kind, settings, delay
        self.network, self.blueprint = network, blueprint
        self.recent: deque[Run] = deque()
        self.n_pending = self.n_verified = 0
        self.factor = 1.0
        self.parts: list[Part] = []
        self.suspects: list[Suspect] = []
        self.extremes = Extremes(len(delay))
        nothing = np.empty((0, len(delay)))
        self.natures = diagnose(kind, nothing[..., None], nothing)
        self._revise(self.natures, self.factor)

    @cached_property
    def _shortest(self) -> int:
        return self.delay.min()

    def fork(self) -> "Tracker":
        """A copy that can go on by itself. What is never changed in place is shared."""
        shared: list[object] = [
            self.network,
            self.natures,
            self.settings,
            self.blueprint,
            *self.recent,
        ]
        for part in self.parts:
            shared += part.variable, *part.recursion.constants()
        fork = copy.deepcopy(self, {id(item): item for item in shared})
        fork.suspects = self.suspects
        return fork

    def observe(self, runs: Sequence[Run]) -> list[Forecast]:
        """Forecast runs with like members, and queue their observations until they are known."""
        forecasts, waiting = list[Forecast](), dict[int, Run]()

        def catch_up() -> None:
            for part in self.parts if waiting else ():
                parameters = part.observe(
                    [*waiting.values()], self.kind, self.factor, self.suspects
                )
                forecasts.append(part.forecast([*waiting], parameters))
            waiting.clear()

        # Between two revisions the parts stay the same, so they get those runs together.
        for row, run in enumerate(runs):
            run = self._without_strays(run)
            for revision in self._revisions(run.time):
                catch_up()
                revision()
            if run.weight > 0:
                self.extremes.add_members(run.members)
                self.recent.append(run)
                self.n_pending += 1
                waiting[row] = run
            else:
                catch_up()
                forecasts += self._issue(run, row)
        catch_up()
        for at in range(-min(len(runs), len(self.recent)), 0):
            self.recent[at] = self.recent[at].kept()
        return forecasts

    def issue(self, run: Run, row: int) -> list[Forecast]:
        """Learn what is known at a run's issue time, and forecast it."""
        return self._issue(self._move_on(run), row)

    def explain(self, run: Run) -> list[dict[str, Array]]:
        """Likewise, and give each part's terms of μ."""
        run = self._move_on(run)
        return [part.explain(run, self.factor, self.suspects) for part in self.parts]

    def _move_on(self, run: Run) -> Run:
        run = self._without_strays(run)
        for revision in self._revisions(run.time):
            revision()
        return run

    def _without_strays(self, run: Run) -> Run:
        if not self.extremes.is_record(run.members):
            return run
        if self._has_storms and (at := self.extremes.unheard_of(run.members)) is not None:
            self.suspects.append(Suspect(at, run.time, np.nanmax(run.members[at]), Finding.RUN))
            return run
        stray = self.extremes.strays(run, self.kind, self._has_storms)
        if stray is None and (self.kind is Kind.SPEED or not self._bounded_parts):
            stray = self.extremes.lone_members(run)
        if stray is None:
            return run
        self.suspects += [
            Suspect(at, run.time, run.members[at, member], Finding.MEMBER)
            for at, member in np.argwhere(stray)
        ]
        return run._replace(members=np.where(stray, np.nan, run.members))

    def _revisions(self, time: int) -> Iterator[Callable[[], None]]:
        """Count and review the runs that are verified by ``time``, and give what must change."""
        shortest = self._shortest
        while self.n_pending and (due := self.recent[-self.n_pending]).time + shortest <= time:
            self.n_pending, self.n_verified = self.n_pending - 1, self.n_verified + 1
            if len(self.recent) - self.n_pending > RECENT:
                self._forget(self.recent.popleft(), due.time + shortest)
            every = next(every for until, every in _REVIEWS if self.n_verified <= until)
            if self.n_verified % every == 0 or self._contradicts(due):
                natures, factor = self._review(due.time + shortest)
                if natures != self.natures or factor != self.factor:
                    yield partial(self._revise_at, due.time + shortest, natures, factor)
            for part in self._bounded_parts:  # only now, since the review may have moved a bound
                at = part.margins[part.impossible(due, self.kind, self.factor)]
                self.suspects += [Suspect(margin, due.time, due.y[margin]) for margin in at]

    def extend(self, delay: Array, network: Network) -> None:
        """Take on further margins, which have the last entries of ``delay`` and ``network``."""
        old, n_new = len(self.delay), len(delay) - len(self.delay)
        self.delay, self.network = delay, network
        self.clear_cache()
        self.extremes.extend(n_new)
        self.recent = deque(run.padded(n_new) for run in self.recent)
        host = max(self.parts, key=lambda part: len(part.margins))
        # A cap that all others share is the variable's.
        nature = self.natures[host.margins[0]]
        shared = len(set(host.caps)) == 1 and len(set(network.places[host.margins])) > 1
        if not (shared or nature.circular):
            nature = replace(nature, upper=None)
        cap = host.caps[0] if shared or self.settings.upper is not None else np.inf
        self.natures = self.natures + [nature] * n_new
        host.margins = np.r_[host.margins, old : old + n_new]
        host.caps = np.r_[host.caps, np.full(n_new, cap)]
        for part in self.parts:
            part.recursion.extend(delay[part.margins], network.take(part.margins))
        host.recursion.restrict(host.variable, host.caps)

    @cached_property
    def _bounded_parts(self) -> list[Part]:
        return [part for part in self.parts if not part.free]

    @cached_property
    def _has_storms(self) -> bool:
        return any(self._skewed(part.variable) for part in self.parts)

    def _issue(self, run: Run, row: int) -> list[Forecast]:
        return [p.forecast([row], p.issue(run, self.factor, self.suspects)) for p in self.parts]

    def _forget(self, run: Run, now: int) -> None:
        """Keep only the extremes of a run that reviews no longer look at."""
        if not some(run.y > self.extremes.observed[0]):
            return
        y = np.where(run.time + self.delay <= now, run.y, np.nan)
        for part in self._bounded_parts:
            y[part.margins] = np.minimum(y[part.margins], part.caps)
        self.extremes.add_observations(y, self.factor)

    def _contradicts(self, run: Run) -> bool:
        """Whether a run lies outside bounds that rest on the data alone."""
        if not self.settings.automatic or self.kind not in _BOUNDS_FROM_DATA:
            return False
        for part in self._bounded_parts:
            own, variable = part.own(run), part.variable
            if variable.period:
                outside = (own.members < variable.lower) | (own.members > variable.upper)
            else:
                outside = (own.y > part.caps) | (own.y < (0 if part.low > -np.inf else -np.inf))
                outside &= self.delay[part.margins] == self._shortest
            if some(outside):
                return True
        return False

    def _review(self, now: int) -> tuple[list[Nature], float]:
        """The natures and the factor that the recent runs suggest."""
        verified = [self.recent[at] for at in range(len(self.recent) - self.n_pending)]
        most_members = max(run.members.shape[1] for run in verified)
        members = np.array([run.with_members(most_members).members for run in verified])
        known = np.array([run.time for run in verified])[:, None] + self.delay <= now
        y = np.where(known, [run.y for run in verified], np.nan)
        circular = any(part.variable.period for part in self.parts)
        factor = find_factor(Kind.DIRECTION if circular else self.kind, members, y, self.factor)
        natures = self.natures
        if self.settings.automatic:
            if factor != 1:
                members *= factor
            self.extremes.signed = self.extremes.signed | is_signed(members, y)
            before = natures if factor == self.factor else None
            natures = diagnose(self.kind, members, y, before, self.extremes.signed)
            if self.kind is not Kind.SHARE:
                natures = self.extremes.without_false_caps(natures, self.natures)
        return natures, factor

    def _revise_at(self, now: int, natures: list[Nature], factor: float) -> None:
        for part in self.parts:  # so that it makes no difference when this is called
            part.advance(now, self.suspects)
        self._revise(natures, factor)

    def _revise(self, natures: list[Nature], factor: float) -> None:
        """Keep what was learnt if only a bound has changed, and else learn the recent runs anew."""
        variables = {nature: self.settings.variable(nature) for nature in dict.fromkeys(natures)}
        caps = np.array([variables[nature].cap for nature in natures])
        alike: dict[Variable, list[int]] = {}
        margins_like = {
            nature: alike.setdefault(variable.without_cap(), [])
            for nature, variable in variables.items()
        }
        for margin, nature in enumerate(natures):
            margins_like[nature].append(margin)
        earlier = self.parts if factor == self.factor and self.n_verified > RECENT else []
        self.natures, self.factor, self.parts = natures, factor, []
        fresh = []
        for variable, at in alike.items():
            margins = np.array(at)
            same = [
                p
                for p in earlier
                if p.variable.same_scale(variable) and np.array_equal(p.margins, margins)
            ]
            recursion = same[0].recursion if same else self._recursion(variable, margins)
            recursion.restrict(variable, caps[margins])
            self.parts.append(Part(variable, margins, caps[margins], recursion))
            if not same:
                fresh.append(self.parts[-1])
        self.clear_cache()
        for part in fresh:
            for _, runs in groupby(self.recent, Run.member_layout):
                part.observe([*runs], self.kind, factor, [])  # its suspects have been reported

    def _recursion(self, variable: Variable, margins: Array) -> Recursion:
        history = History(
            self.delay[margins],
            self.network.take(margins),
            self.blueprint.n_covariates,
            self._traits(variable),
        )
        return self.blueprint.recursion(variable.fitted_family, history)

    def _skewed(self, variable: Variable) -> bool:
        """Whether huge values come from nowhere. Wind is modelled on roots too, but has none."""
        return variable.power < 1 and self.kind is not Kind.SPEED

    def _traits(self, variable: Variable) -> Traits:
        unnamed, skewed = self.kind is None, self._skewed(variable)
        proportional = variable.power <= FLOW_POWER
        like_wind_power = unnamed and variable.bounded and not skewed and not variable.period
        return Traits(
            skewed=skewed,
            proportional=proportional,
            sizes_differ=proportional or like_wind_power or self.kind in (Kind.FLOW, Kind.AMOUNT),
            never_constant=self.kind in (Kind.UNBOUNDED, Kind.SPEED, Kind.DIRECTION)
            or (unnamed and not variable.bounded),
            period=variable.period,
            automatic=self.settings.automatic,
        )
