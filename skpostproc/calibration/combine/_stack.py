"""The adaptive recursion of one variable, with learners on top."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from ..._layout import DAY
from ..._utils import Array
from ...distributions import Family
from .._variables import Variable
from ..adaptive import (
    Blueprint,
    History,
    Issued,
    Network,
    Outlook,
    Recursion,
    Suspect,
    fixed_parameters,
    with_fields,
)
from ..learners import FamilyHead, Rows, cycle, neighbouring_leads
from ._corrections import LEARNERS, Corrections, Past
from ._record import Record, blends

#: The learners are refitted when the cases have grown by this share, within these limits.
_GROWTH, _FEWEST_NEW, _MOST_NEW = 0.2, 50, 180
#: Where it has never rained, the unit is next to nothing.
_MOST_UNITS = 50
#: The past is kept in single precision. A margin that has never erred has features beyond that.
_LARGEST = float(np.finfo(np.float32).max)


@dataclass(frozen=True)
class StackBlueprint(Blueprint):
    min_train_size: int
    seed: int

    def recursion(self, family: Family, history: History) -> Recursion:
        return Stack(family, history, self)


class Stack(Recursion):
    """The adaptive model learns as it would alone, and knows nothing of the covariates.

    A refit happens at the moment that a certain case is verified, on what is known by then. So it
    is the same in a backtest as in any later fit.
    """

    looks_ahead = False  # refits cut the queue's batches otherwise than an outlook does

    def __init__(self, family: Family, history: History, blueprint: StackBlueprint) -> None:
        super().__init__(family, history, blueprint.n_groups, n_covariates=0)
        self.seed, self.head = blueprint.seed, FamilyHead(family, 0.0, fixed_parameters(family))
        self.past, self.record = Past(), Record(len(LEARNERS), len(history.delay))
        self.learnt: Corrections | None = None
        self.n_cases, self.next_refit = 0, blueprint.min_train_size
        self.refit_times: tuple[int, ...] = ()

    def restrict(self, variable: Variable, caps: Array) -> None:
        super().restrict(variable, caps)
        self.head = replace(
            self.head, family=variable.fitted_family, lower=variable.model_bounds[0]
        )

    def extend(self, delay: Array, network: Network) -> None:
        self.record.extend(len(delay) - len(self.history.delay))
        super().extend(delay, network)

    def advance(
        self, time: int, found: list[Suspect], foreseen: deque[History] | None = None
    ) -> bool:
        calm = True
        while self.refit_times and (due := self.refit_times[0]) <= time:
            calm &= super().advance(due, found)
            self._refit(due)
            self.refit_times = self.refit_times[1:]
        return super().advance(time, found) and calm

    def weights(self) -> Array:
        """The weight of each learner; 0 for a network that was not trained."""
        assert self.learnt is not None
        trained = [name != "network" or self.learnt.networks is not None for name in LEARNERS]
        return self.record.weights() * trained

    def _issue(self, outlook: Outlook, at: int) -> Issued:
        case, forecast = super()._issue(outlook, at)
        features = self._features(case)
        outputs = np.full((len(features), len(LEARNERS), 2), np.nan)
        if self.learnt is not None:
            outputs = self.learnt.predict(features)
            rows = self._rows(forecast, case["unit"])
            corrected = self.head.parameters(self.weights() @ outputs, rows)
            forecast = np.where(case["erred"], corrected, forecast)
        return Issued(with_fields(case, inputs=features, outputs=outputs), forecast)

    def _enqueue(self, issued: Issued) -> None:
        super()._enqueue(issued)
        self.n_cases += 1
        if self.n_cases == self.next_refit:
            self.refit_times += (int(issued.case["time"][0]) + self.history.delay.min(),)
            self.next_refit += int(np.clip(_GROWTH * self.n_cases, _FEWEST_NEW, _MOST_NEW))

    def _terms(self, outlook: Outlook, issued: Issued) -> dict[str, Array]:
        learners = issued.forecast[0] - issued.case["parameters"][:, 0]
        return super()._terms(outlook, issued) | {"learners": learners}

    def _learn(self, verified: Array) -> None:
        super()._learn(verified)
        rows = self._rows(verified["parameters"].T, verified["unit"])._replace(
            features=verified["inputs"].clip(-_LARGEST, _LARGEST).astype(np.float32),
            time=verified["time"],
            y=np.where(verified["erred"], verified["y"], np.nan),
            weight=verified["weight"],
        )
        self.past = self.past.with_rows(rows)
        if self.learnt is not None:
            blended = (blends(len(LEARNERS)) @ verified["outputs"]).swapaxes(0, 1)
            self.record.update(self.head.score(blended, rows)[0], rows.weight)

    def _rows(self, parameters: Array, unit: Array) -> Rows:
        """The adaptive forecast as the learners' first guess."""
        nothing = np.full(len(unit), np.nan)
        return Rows(
            features=nothing,
            centre=parameters[0],
            scale=parameters[1],
            unit=unit,
            upper=np.broadcast_to(self._interval.high, len(unit)),
            place=np.arange(len(unit)),
            time=nothing,
            y=nothing,
            weight=nothing,
        )

    def _refit(self, time: int) -> None:
        if not self.past.blocks:
            return
        self.past = Past((rows := self.past.latest(),))
        # The bounds may have been revised since.
        interval = self._interval
        upper = np.broadcast_to(interval.high, self.history.delay.shape)[rows.place]
        rows = rows._replace(y=rows.y.clip(interval.low, upper), upper=upper)
        rng = np.random.default_rng([self.seed, int(time) % 2**63])
        self.learnt = Corrections.learn(rows, self.history.network.places, self.head, rng)

    def _features(self, case: Array) -> Array:
        """What the adaptive model saw and made of it, and what it has no use for: (d, k)."""
        network, delay = self.history.network, self.history.delay
        mu, sigma, *_ = case["parameters"].T
        mean, unit = case["mean"], case["unit"]
        around = neighbouring_leads(mean, network.places, network.leads)
        in_units = np.array([case["spread"], mu - mean, *around.values()])
        columns = [
            mean,
            *np.clip(in_units / unit, -_MOST_UNITS, _MOST_UNITS),
            np.log(sigma / unit),
            network.leads,
            *cycle("daily", case["time"] + delay, DAY).values(),
            *network.stations.values(),
            *case["covariates"].T,
        ]
        return np.column_stack([case["location_design"], case["scale_design"], *columns])
