"""The adaptive recursion with machine learning on top.

The adaptive regressions learn exactly as they would alone. Their forecast is the first guess of the
learners, which are refitted from time to time on a sample of the verified cases. In between, each
learner's corrections are scored out of sample, which decides its weight.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..._layout import DAY
from ..._utils import Array
from .._variables import Variable
from ..adaptive import AdaptiveModel, Issued, Move, Recursion, aligned, gathered
from ..learners import FamilyHead, Rows, Surroundings, cycle, station_keys
from ..quality import Finding
from ._corrections import LEARNERS, Corrections, VerifiedRows
from ._regret import BlendRegret, blends

#: The learners are refitted when the number of runs has grown by this share, but after no fewer and
#: no more new runs than the other two numbers.
_GROWTH, _FEWEST_NEW, _MOST_NEW = 0.2, 50, 180
#: About this number of margins of each run are kept for training, so that the training rows of a
#: large network still span the seasons.
_KEPT_MARGINS = 64
#: Inputs in error scales are clipped to this size, since the scale is nearly 0 where it has never
#: rained.
_MOST_SCALES = 50
#: The inputs are kept in single precision. Those of a margin that has never had an error could
#: overflow it.
_LARGEST = float(np.finfo(np.float32).max)


@dataclass
class Learners:
    """The learners of one recursion, their training rows, and their schedule of refits."""

    seed: int
    #: By regression, the names of the adaptive predictors that the learners see. They are fixed at
    #: the start, so that the training rows keep their columns if a later release adds a predictor.
    inputs: dict[str, tuple[str, ...]]
    #: (d,) Hashes of the margins' labels, so that nothing depends on the order of the margins.
    keys: Array
    record: BlendRegret
    #: A refit is scheduled when this number of runs have been issued.
    next_refit: int
    #: The times of the refits that are scheduled but have not yet happened.
    refit_times: tuple[int, ...] = ()
    past: VerifiedRows = field(default_factory=VerifiedRows)
    fitted: Corrections | None = None
    #: Which other margins each margin's learners see, and the hashes by which stations are matched.
    surroundings: Surroundings = field(default_factory=Surroundings)
    station_keys: Array | None = None
    #: Whether the learners see the members before their power curve, and not the adaptive
    #: predictors.
    before_curve: bool = False

    @property
    def n_kept(self) -> int:
        """About how many margins of a run are kept.

        Power gets more, because its rows have few features and further rows teach it more.
        """
        return 4 * _KEPT_MARGINS if self.before_curve else _KEPT_MARGINS


@dataclass(kw_only=True)
class StackedRecursion(Recursion, tag="stacked recursion"):
    """A recursion whose forecast is corrected by learners.

    A refit is dated at the moment when a certain run is verified, and uses only what is known by
    then. So it is the same in a backtest as in any later fit.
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
        """The positions (k, d) of the k other margins that each margin's learners see; or -1."""
        network, learners = self.network, self.learners
        found = learners.surroundings.positions(
            network.places, network.leads, learners.station_keys
        )
        return np.array([*found.values()])

    @property
    def _n_linear_covariates(self) -> int:
        """The regression "location" never has covariates, even in a model from release 0.2.0."""
        return 0

    def fork(self) -> Self:
        self = super().fork()
        self.learners = replace(self.learners, record=replace(self.learners.record))
        return self

    def inherit(self, sources: Sequence[Self], moves: Sequence[Move]) -> None:
        """Also take over the first source's learners, with the rows of the margins that stay."""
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
        """Learn what is due by ``time``, and stop on the way for each scheduled refit."""
        found, learners = [], self.learners
        while learners.refit_times and (due := learners.refit_times[0]) <= time:
            found += super().advance(due)
            self._refit(due)
            learners.refit_times = learners.refit_times[1:]
        return found + super().advance(time)

    def wait_for(self, issued: Issued) -> None:
        """Also schedule any refit, for the moment when this run's first observations are due."""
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

    def further_corrections(self, issued: Issued) -> dict[str, Array]:
        return {"learners": self._further_corrected(issued)[1] - issued.mu}

    def _further_corrected(self, issued: Issued) -> tuple[Issued, Array, Array]:
        """Apply the weighted corrections, and keep the learners' inputs and outputs for later."""
        inputs, mu, sigma = self._inputs(issued), issued.mu, issued.sigma
        outputs = np.full((len(inputs), len(LEARNERS), 2), np.nan)
        if self.learners.fitted is not None:
            outputs = self.learners.fitted.predict(inputs)
            blend = self.learner_weights() @ outputs * (issued.has_error_scale > 0)[:, None]
            mu, sigma = (
                mu + issued.error_scale * blend[:, 0],
                sigma * np.exp(blend[:, 1].clip(-5, 5)),
            )
        tables = issued.tables | {"inputs": inputs.T, "outputs": outputs.transpose(1, 2, 0)}
        return issued._replace(tables=tables), mu, sigma

    def _learn_forecast(self, issued: Issued, y: Array) -> None:
        """Also keep some of the cases as training rows, and score each blend of the learners."""
        super()._learn_forecast(issued, y)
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
        learners.past = VerifiedRows(
            (rows := learners.past.latest(learners.keys, learners.n_kept),)
        )
        # The bounds may have been revised since the rows were kept.
        upper = np.broadcast_to(interval.high, len(learners.keys))[rows.place]
        rows = rows._replace(y=rows.y.clip(interval.low, upper), upper=upper)
        # A station's initial weights in the networks are drawn by its number. So the stations are
        # numbered in the order of their keys, which does not depend on the order of the margins.
        first = np.full(self.network.places.max() + 1, np.iinfo(np.uint64).max, np.uint64)
        np.minimum.at(first, self.network.places, learners.keys)
        places = first.argsort().argsort()[self.network.places]
        rng = np.random.default_rng([learners.seed, int(time) % 2**63])
        learners.fitted = Corrections.learn(rows, places, self.head, rng)

    def _surrounding_contrasts(self, values: Array) -> Array:
        """The ``values`` (d,) of the surrounding margins minus each margin's own, as (k, d)."""
        return np.r_[values, np.nan][self._surrounding] - values

    def _inputs(self, issued: Issued) -> Array:
        """The learners' features (d, k).

        They are the adaptive model's predictors and forecast, and what that model does not use,
        such as the time of day and the station's coordinates.
        """
        network, mean, scale = self.network, issued.mean, issued.error_scale
        in_scales = np.array([issued.spread, issued.mu - mean]) / scale
        # On the flat ends of a power curve, the power does not show how near the steep part is. So
        # the learners get the weather itself.
        if self.learners.before_curve:
            weather = issued.tables["curve"][0]
            # Divided by the wind speed, its components give the direction, and speeds at other
            # heights give the shear.
            ratios = issued.tables["covariates"] / np.where(weather > 0, weather, np.nan)
            seen = [weather, *self._surrounding_contrasts(weather), *ratios, np.log(scale)]
        else:
            in_scales = np.r_[in_scales, self._surrounding_contrasts(mean) / scale]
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
            *map(network.coordinate, ("latitude", "longitude", "altitude")),
            *issued.tables["covariates"],
        ]
        return np.column_stack(columns).clip(-_LARGEST, _LARGEST).astype(np.float32)


@dataclass(frozen=True, kw_only=True)
class StackedModel(AdaptiveModel, tag="stacked model"):
    """The adaptive model, whose recursions have learners."""

    min_train_size: int
    seed: int

    def blank_recursion(self, variable: Variable, caps: Array | None, at: Array) -> Recursion:
        stack = StackedRecursion.start(variable, caps, self.options, self.network(at))
        inputs = {name: own.names for name, own in stack.terms.items() if name != "informed"}
        record = BlendRegret.blank(len(LEARNERS), len(at))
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
