"""The adaptive recursion of one variable, with learners on top."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..._layout import DAY
from ..._utils import Array
from .._variables import Variable
from ..adaptive import Issued, Model, Move, Recursion, aligned, gathered
from ..learners import FamilyHead, Rows, Surroundings, cycle, station_keys
from ..quality import Finding
from ._corrections import LEARNERS, Corrections, Past
from ._record import Record, blends

#: The learners are refitted when the cases have grown by this share, within these limits.
_GROWTH, _FEWEST_NEW, _MOST_NEW = 0.2, 50, 180
#: Only a sample of each case is learnt from, so that a large network's past spans the seasons.
_KEPT_MARGINS = 64
#: Where it has never rained, the error scale is next to nothing.
_MOST_SCALES = 50
#: The past is kept in single precision. A margin that has never erred has features beyond that.
_LARGEST = float(np.finfo(np.float32).max)


@dataclass
class Learners:
    """The learners of some margins, and what they are trained on."""

    seed: int
    #: The names of the adaptive model's predictors that they see, which stay as they were at first.
    inputs: dict[str, tuple[str, ...]]
    #: Hashes of the margins' labels, so that nothing depends on their order.
    keys: Array
    record: Record
    #: The number of the run after which the next refit is planned, and the times of those planned.
    next_refit: int
    refit_times: tuple[int, ...] = ()
    past: Past = field(default_factory=Past)
    fitted: Corrections | None = None
    surroundings: Surroundings = field(default_factory=Surroundings)
    station_keys: Array | None = None
    #: Whether they see the members before their curve, in place of the adaptive model's predictors.
    before_curve: bool = False

    @property
    def n_kept(self) -> int:
        """About so many margins of each case are kept. Rows of power are short, and teach more."""
        return 4 * _KEPT_MARGINS if self.before_curve else _KEPT_MARGINS


@dataclass(kw_only=True)
class StackedRecursion(Recursion, tag="stacked recursion"):
    """The adaptive model learns as it would alone.

    A refit happens at the moment that a certain case is verified, on what is known by then. So it
    is the same in a backtest as in any later fit.
    """

    learners: Learners = None  # type: ignore[assignment]

    @cached_property
    def head(self) -> FamilyHead:
        variable = self.variable
        return FamilyHead(
            variable.fitted_family, variable.model_bounds[0], self.parametrisation.fixed
        )

    @cached_property
    def _surrounding(self) -> Array:
        """The positions (k, d) of the margins whose means each one's learners see."""
        network, learners = self.network, self.learners
        found = learners.surroundings.positions(
            network.places, network.leads, learners.station_keys
        )
        return np.array([*found.values()])

    @property
    def _n_linear_covariates(self) -> int:
        return 0

    def fork(self) -> Self:
        self = super().fork()
        self.learners = replace(self.learners, record=replace(self.learners.record))
        return self

    def inherit(self, sources: Sequence[Self], moves: Sequence[Move]) -> None:
        """The learners of the first source go on, with the past of the margins that stay."""
        super().inherit(sources, moves)
        first, move, d = sources[0].learners, moves[0], len(self.network.leads)
        position, old = np.full(len(first.keys), -1), np.full(d, -1)
        position[move.old], old[move.new] = move.new, move.old
        self.learners = replace(
            first,
            keys=self.learners.keys,
            station_keys=self.learners.station_keys,
            record=gathered([source.learners.record for source in sources], moves, d),
            past=first.past.renumbered(position),
            fitted=first.fitted and first.fitted.renumbered(old),
        )

    def advance(self, time: int) -> list[Finding]:
        found, learners = [], self.learners
        while learners.refit_times and (due := learners.refit_times[0]) <= time:
            found += super().advance(due)
            self._refit(due)
            learners.refit_times = learners.refit_times[1:]
        return found + super().advance(time)

    def wait_for(self, issued: Issued) -> None:
        super().wait_for(issued)
        if self.n_runs >= (learners := self.learners).next_refit:
            learners.refit_times += (int(issued.time[0] + self.network.delay.min()),)
            learners.next_refit += int(np.clip(_GROWTH * self.n_runs, _FEWEST_NEW, _MOST_NEW))

    def learner_weights(self) -> Array:
        """The weight of each learner; 0 for one that was not trained."""
        if (fitted := self.learners.fitted) is None:
            return np.zeros(len(LEARNERS))
        trained = [name != "network" or fitted.networks is not None for name in LEARNERS]
        return self.learners.record.weights(len(LEARNERS)) * trained

    def corrections(self, issued: Issued) -> dict[str, Array]:
        return {"learners": self._corrected(issued)[1] - issued.mu}

    def _corrected(self, issued: Issued) -> tuple[Issued, Array, Array]:
        inputs, mu, sigma = self._inputs(issued), issued.mu, issued.sigma
        outputs = np.full((len(inputs), len(LEARNERS), 2), np.nan)
        if self.learners.fitted is not None:
            outputs = self.learners.fitted.predict(inputs)
            blend = self.learner_weights() @ outputs * (issued.erred > 0)[:, None]
            mu, sigma = (
                mu + issued.error_scale * blend[:, 0],
                sigma * np.exp(blend[:, 1].clip(-5, 5)),
            )
        tables = issued.tables | {"inputs": inputs.T, "outputs": outputs.transpose(1, 2, 0)}
        return issued._replace(tables=tables), mu, sigma

    def _learn(self, issued: Issued, y: Array) -> None:
        super()._learn(issued, y)
        learners, d = self.learners, len(y)
        centre, scale, *_ = self.parametrisation.parameters(
            issued.mu, issued.sigma, issued.error_scale
        )
        rows = Rows(
            features=issued.tables["inputs"].T,
            centre=centre,
            scale=scale,
            unit=issued.error_scale,
            upper=np.broadcast_to(self.parametrisation.interval.high, d),
            place=np.arange(d),
            time=issued.time,
            y=y,
            weight=issued.weight,
        )
        learners.past = learners.past.with_rows(rows, learners.keys, learners.n_kept)
        if learners.fitted is not None:
            blended = np.einsum("cl,lpd->cdp", blends(len(LEARNERS)), issued.tables["outputs"])
            learners.record.update(self.head.score(blended, rows)[0], rows.weight)

    def _refit(self, time: int) -> None:
        learners, interval = self.learners, self.parametrisation.interval
        if not learners.past.blocks:
            return
        learners.past = Past((rows := learners.past.latest(learners.keys, learners.n_kept),))
        # The bounds may have been revised since.
        upper = np.broadcast_to(interval.high, len(learners.keys))[rows.place]
        rows = rows._replace(y=rows.y.clip(interval.low, upper), upper=upper)
        # The stations are numbered in the order of their keys, since each number draws its start.
        first = np.full(self.network.places.max() + 1, np.iinfo(np.uint64).max, np.uint64)
        np.minimum.at(first, self.network.places, learners.keys)
        places = first.argsort().argsort()[self.network.places]
        rng = np.random.default_rng([learners.seed, int(time) % 2**63])
        learners.fitted = Corrections.learn(rows, places, self.head, rng)

    def _around(self, values: Array) -> Array:
        """The ``values`` (k, d) in each margin's surroundings, less its own; or NaN."""
        return np.r_[values, np.nan][self._surrounding] - values

    def _inputs(self, issued: Issued) -> Array:
        """What the adaptive model saw and made of it, and what it has no use for: (d, k)."""
        network, mean, scale = self.network, issued.mean, issued.error_scale
        in_scales = np.array([issued.spread, issued.mu - mean]) / scale
        if self.learners.before_curve:  # The flat ends of a power curve hide how near its slope is.
            weather = issued.tables["curve"][0]
            # Over the speed, components give the direction, and other heights the shear.
            ratios = issued.tables["covariates"] / np.where(weather > 0, weather, np.nan)
            seen = [weather, *self._around(weather), *ratios, np.log(scale)]
        else:
            in_scales = np.r_[in_scales, self._around(mean) / scale]
            seen = [
                column
                for name, names in self.learners.inputs.items()
                for column in aligned(issued.tables[name], self.terms[name].names, names)
            ]
        columns = [
            *seen,
            mean,
            *np.clip(in_scales, -_MOST_SCALES, _MOST_SCALES),
            np.log(issued.sigma / scale),
            network.leads,
            *cycle("daily", issued.time + network.delay, DAY).values(),
            *map(network.position, ("latitude", "longitude", "altitude")),
            *issued.tables["covariates"],
        ]
        return np.column_stack(columns).clip(-_LARGEST, _LARGEST).astype(np.float32)


@dataclass(frozen=True, kw_only=True)
class StackedModel(Model, tag="stacked model"):
    """The adaptive model, whose recursions have learners."""

    min_train_size: int
    seed: int

    def recursion(self, variable: Variable, caps: Array | None, at: Array) -> Recursion:
        stack = StackedRecursion.start(variable, caps, self.options, self.network(at))
        inputs = {name: own.names for name, own in stack.terms.items() if name != "informed"}
        record = Record.blank(len(LEARNERS), len(at))
        margins = self.margins[at]
        stack.learners = Learners(
            self.seed,
            inputs,
            margins.keys,
            record,
            self.min_train_size,
            surroundings=Surroundings.of(variable.kind, margins),
            station_keys=station_keys(margins),
            before_curve=stack.state.raw.curve is not None,
        )
        return stack
