"""The adaptive model of one variable, which reviews what kind of variable that is."""

import copy
from collections import deque
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...._nature import FLOW_POWER, Kind, Nature, diagnose, find_factor
from ...._utils import Array
from ....distributions import around, to_model_scale
from ..._settings import Settings
from ..._variables import Variable
from .._runs import Run, statistics
from .._small import Caching, some
from ._extremes import Extremes
from ._history import History, Traits
from ._network import Network
from ._recursion import Blueprint, Issued, Recursion
from ._screen import Finding, Suspect, unlike_the_past

#: The verified runs that a review looks at, and from which a revised model starts again.
RECENT = 36
#: Reviews get rarer as the evidence grows: until so many runs, one after every so many.
_REVIEWS = ((12, 1), (RECENT, 4), (np.inf, 25))
#: An observation outside a bound by over this share of the largest member is no rounding.
_OUTSIDE = 0.5
#: The names of these kinds leave a bound or a period open.
_BOUNDS_FROM_DATA = (None, Kind.AMOUNT, Kind.SHARE, Kind.DIRECTION)


@dataclass
class Part(Caching):
    """Some of a variable's margins that are modelled alike, each with a cap or infinity."""

    variable: Variable
    margins: Array
    caps: Array
    recursion: Recursion

    @cached_property
    def low(self) -> float:
        return self.variable.lower if self.variable.bounded else -np.inf

    @cached_property
    def free(self) -> bool:
        """Whether every value is possible, so that no check of bounds is needed."""
        return self.low == -np.inf and not self.variable.period and bool(np.isinf(self.caps).all())


class Forecast(NamedTuple):
    """What was issued for one run and one part."""

    variable: Variable
    margins: Array
    caps: Array
    parameters: Array  # (n_parameters, d)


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

    def observe(self, run: Run) -> list[Forecast]:
        """Forecast a run, and queue its observations until they would be known."""
        issued = self.issue_parts(run := self.without_strays(run))
        if run.weight > 0:
            for part, own in zip(self.parts, issued, strict=True):
                self._enqueue(part, run, own)
            self.extremes.add_members(run.members)
            self.recent.append(run)
            self.n_pending += 1
        return self._forecasts(issued)

    def issue(self, run: Run) -> list[Forecast]:
        return self._forecasts(self.issue_parts(self.without_strays(run)))

    def without_strays(self, run: Run) -> Run:
        skewed = any(self._skewed(part.variable) for part in self.parts)
        if (stray := self.extremes.strays(run, self.kind, skewed)) is None:
            return run
        self.suspects += [
            Suspect(at, run.time, run.members[at, member], Finding.MEMBER)
            for at, member in np.argwhere(stray)
        ]
        return run._replace(members=np.where(stray, np.nan, run.members))

    def _forecasts(self, issued: list[Issued]) -> list[Forecast]:
        each = zip(self.parts, issued, strict=True)
        return [Forecast(p.variable, p.margins, p.caps, own.forecast) for p, own in each]

    def issue_parts(self, run: Run) -> list[Issued]:
        """Learn what is known at a run's issue time, and forecast it."""
        shortest = self._shortest
        while self.n_pending and (due := self.recent[-self.n_pending]).time + shortest <= run.time:
            self.n_pending, self.n_verified = self.n_pending - 1, self.n_verified + 1
            if len(self.recent) - self.n_pending > RECENT:
                self._forget(self.recent.popleft(), due.time + shortest)
            every = next(every for until, every in _REVIEWS if self.n_verified <= until)
            if self.n_verified % every == 0 or self._contradicts(due):
                self._review(due.time + shortest)
            for part in self._bounded_parts:  # only now, since the review may have moved a bound
                at = part.margins[self._impossible(part, due)]
                self.suspects += [Suspect(margin, due.time, due.y[margin]) for margin in at]
        return [self._issue(part, run, self.suspects) for part in self.parts]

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

    @property
    def _bounded_parts(self) -> list[Part]:
        return [part for part in self.parts if not part.free]

    def _own(self, part: Part, run: Run) -> Run:
        return run if len(self.parts) == 1 else run.take(part.margins)

    def _advance(self, part: Part, time: int, suspects: list[Suspect]) -> None:
        suspects += _in_tracker(part, part.recursion.advance(time))

    def _issue(self, part: Part, run: Run, suspects: list[Suspect]) -> Issued:
        self._advance(part, run.time, suspects)
        issued = part.recursion.issue(statistics(self._own(part, run), part.variable, self.factor))
        suspects += _in_tracker(part, unlike_the_past(issued.features, part.recursion.history))
        return issued

    def _enqueue(self, part: Part, run: Run, issued: Issued) -> None:
        variable, y = part.variable, self._own(part, run).y
        if variable.period:
            expected = issued.features.raw.mean + part.recursion.history.means["bias"]
            target = around(y, expected, variable.period)
        else:
            inside = y.clip(part.low, part.caps) if variable.chosen and not part.free else y
            target = to_model_scale(inside, variable.lower, variable.power)
        if not part.free:
            target = np.where(self._impossible(part, run), np.nan, target)
        part.recursion.enqueue(issued, target, y, run.weight)

    def _impossible(self, part: Part, run: Run) -> Array:
        """Whether each observation lies too far outside the bounds for any rounding."""
        variable, y = part.variable, self._own(part, run).y
        if period := variable.period:
            return np.abs(y - variable.lower - period / 2) > period * (0.5 + _OUTSIDE)
        if not some(outside := (y < part.low) | (y > part.caps)):
            return outside
        room = _OUTSIDE * self.factor * np.fmax.reduce(run.members, axis=None, initial=0)
        return (y < part.low - room) | (y > part.caps + room)

    def _forget(self, run: Run, now: int) -> None:
        """Keep only the extremes of a run that reviews no longer look at."""
        y = np.where(run.time + self.delay <= now, run.y, np.nan)
        for part in self._bounded_parts:
            y[part.margins] = np.minimum(y[part.margins], part.caps)
        self.extremes.add_observations(y, self.factor)

    def _contradicts(self, run: Run) -> bool:
        """Whether a run lies outside bounds that rest on the data alone."""
        if not self.settings.automatic or self.kind not in _BOUNDS_FROM_DATA:
            return False
        for part in self._bounded_parts:
            own, variable = self._own(part, run), part.variable
            if variable.period:
                outside = (own.members < variable.lower) | (own.members > variable.upper)
            else:
                outside = (own.y > part.caps) | (own.y < (0 if part.low > -np.inf else -np.inf))
                outside &= self.delay[part.margins] == self._shortest
            if some(outside):
                return True
        return False

    def _review(self, now: int) -> None:
        verified = [self.recent[at] for at in range(len(self.recent) - self.n_pending)]
        most_members = max(run.members.shape[1] for run in verified)
        members = np.full((len(verified), len(self.delay), most_members), np.nan)
        for own, run in zip(members, verified, strict=True):
            own[:, : run.members.shape[1]] = run.members
        known = np.array([run.time for run in verified])[:, None] + self.delay <= now
        y = np.where(known, [run.y for run in verified], np.nan)
        for part in self.parts:  # so that it makes no difference when this is called
            self._advance(part, now, self.suspects)
        circular = any(part.variable.period for part in self.parts)
        factor = find_factor(Kind.DIRECTION if circular else self.kind, members, y, self.factor)
        natures = self.natures
        if self.settings.automatic:
            if factor != 1:
                members *= factor
            natures = diagnose(self.kind, members, y, natures if factor == self.factor else None)
            if self.kind is not Kind.SHARE:
                natures = self.extremes.without_false_caps(natures, self.natures)
        if natures != self.natures or factor != self.factor:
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
        for part in fresh:
            for run in self.recent:  # their suspects have been reported already
                self._enqueue(part, run, self._issue(part, run, []))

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
        )


def _in_tracker(part: Part, suspects: list[Suspect]) -> list[Suspect]:
    return [suspect._replace(margin=part.margins[suspect.margin]) for suspect in suspects]
