"""The memory of a method whose calibrator is the adaptive model."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from sklearn.base import BaseEstimator

from ..._layout import Ensemble, Layout, Margins
from ..._utils import Array, Data, collect
from ...base import streams_fields
from ...calibration import AdaptiveEMOSRegressor, Daily, Summarised
from ...distributions import Distribution
from ...forecast import MarginalForecast, blank, concatenate
from ...model_selection import RollingRefitter, Schedule, learns_case_by_case, settled
from ._memory import BaseMemory, usual_horizon
from ._runs import RAW_NAMES, Runs


def is_adaptive(calibration: RollingRefitter) -> bool:
    return learns_case_by_case(calibration) and isinstance(
        calibration.estimator, AdaptiveEMOSRegressor
    )


@dataclass(kw_only=True)
class AdaptiveMemory(BaseMemory, tag="adaptive memory"):
    """It keeps summaries in place of members, and forecasts each run once, when it comes.

    The forecasts of a field are not kept: they are made again, lazily, when they are asked for.
    """

    daily: Daily
    #: By lead time, the first issue time at which a backtest has enough runs for a forecast.
    ready_from: dict[int, int]

    @classmethod
    def start(
        cls,
        calibration: RollingRefitter,
        dependence: BaseEstimator,
        runs: Runs,
        y: Data,
        patience: int,
    ) -> Self:
        """Learn from an archive, which may be lazy. ``y`` are its observations as given."""
        schedule = Schedule.parse(None, calibration.gap, calibration.min_train_size)
        daily = Daily.start(
            settled(calibration.estimator, schedule.per_lead), runs.ensemble, y, runs.y
        )
        runs = replace(runs, ensemble=daily.prepared(runs.ensemble))
        times, margins = runs.times, runs.layout.margins
        horizon, ready_from = int(margins.lead.max()), {}
        if not daily.settled.is_field:
            horizon, ready_from = (
                usual_horizon(runs.present, margins),
                first_forecasts(schedule, runs),
            )
        elif isinstance(dependence, RollingRefitter) and streams_fields(dependence.estimator):
            dependence = dependence.estimator  # It takes the raw members' ranks, and has no past.
        n_closed = np.count_nonzero(times + horizon + patience < times[-1])
        self = cls(
            daily=daily,
            ready_from=ready_from,
            constraints=calibration.constraints,
            dependence=dependence,
            patience=patience,
            horizon=horizon,
            runs=runs,
            n_closed=np.zeros(len(margins), int),
        )
        if n_closed:
            self._train(runs.take(slice(n_closed)))
        self.open(runs.take(slice(n_closed, None)))
        return self

    @property
    def calibrator(self) -> BaseEstimator:
        return self.daily.calibrator

    @property
    def sources(self) -> tuple[Hashable, ...]:
        return self.daily.current.roles.group_names

    @property
    def is_field(self) -> bool:
        return self.daily.settled.is_field

    def open(self, runs: Runs) -> None:
        """Make these the open runs, which follow the settled model."""
        self.runs = self._summarised(replace(runs, y=np.asarray(runs.y)))
        self._advance(None)

    def update(self, new: Runs | None, look_up: Callable[[Layout], Array] | None) -> None:
        if new is not None:
            self._over(new.layout.margins)
            assert self.runs.summary is not None
            self.daily, summary = self.daily.with_sources_of(new.ensemble, self.runs.summary)
            self.daily = self.daily.with_variables_of(new.ensemble)
            self.runs = replace(self.runs, summary=summary)
        before = self.runs
        super().update(new, look_up)
        self._advance(before)

    def forecasts(self) -> Runs:
        return self.runs

    def review(self) -> None:
        self.daily.note_description()

    def distributions(self) -> list[str]:
        return self.daily.distributions()

    def sources_in(self, runs: Runs) -> dict[Hashable, Array]:
        return (
            super().sources_in(runs)
            if runs.summary is None
            else self.daily.sources_in(runs.summary)
        )

    def declare(self, group: Array, since: Array) -> None:
        """Let the margins (d,) of each ``group`` learn a new bias from an issue time on."""
        self.daily = self.daily.declaring(self.margins, group, since)
        with collect():  # The open runs have had their say.
            self._advance(None)

    def forecast_field(self, ensemble: Ensemble) -> Distribution:
        """The lazy forecast of runs that are open or new."""
        return self.before(ensemble.layout.times.min()).forecast(ensemble)

    def before(self, time: int) -> Daily:
        """The model that has learnt no observation from after an issue time."""
        if time >= self.daily.clock:
            return self.daily
        earlier = self.runs.take(slice(np.searchsorted(self.runs.times, time)))
        daily = self.daily.rewound()
        with collect():
            return daily.advanced(_summarised(earlier))[0] if len(earlier.times) else daily

    def keep_only_calibration(self, time: int) -> None:
        """Forget all that the distributions from an issue time on do not need.

        The earlier runs are settled, so that new margins do not make a forecast go through them.
        """
        self.closed = self.past_scores = self.latency = None
        if 0 < (n := int(np.searchsorted(self.runs.times, time))) < len(self.runs.times):
            earlier = self.runs.take(slice(n))
            self.daily = self.daily.closed(_summarised(earlier))
            self.evidence = self.all_evidence(earlier)
            self.runs, self.closed_until = (
                self.runs.take(slice(n, None)),
                int(self.runs.times[n - 1]),
            )

    def _train(self, runs: Runs) -> None:
        self.daily, forecasts = self.daily.trained(runs.ensemble, runs.y)
        if not self._keeps_forecasts:  # The archive may be lazy, and only its last run is kept.
            last = runs.take(slice(-1, None))
            self._remember(self._summarised(replace(last, y=np.asarray(last.y))))
            self.n_closed = self.daily.settled.counts().astype(int)
        else:
            self._remember(replace(runs, distribution=self._when_ready(forecasts, runs)))

    @property
    def _keeps_forecasts(self) -> bool:
        return not self.is_field or isinstance(self.dependence, RollingRefitter)

    def _summarised(self, runs: Runs) -> Runs:
        summary, present = self.daily.summarise(runs.ensemble, runs.y)
        if self.is_field:  # Its positions are not used.
            runs = replace(runs, ensemble=replace(runs.ensemble, stations={}))
        if not self.needs_members:
            kept = self.daily.needed_predictors(runs.ensemble)
            if not self.is_field:
                kept |= zip(
                    RAW_NAMES,
                    np.moveaxis(runs.raw_quantiles().astype(np.float32), -1, 0),
                    strict=True,
                )
            runs = runs.without_members(present, kept)
        return replace(runs, summary=summary)

    def _add(self, new: Runs) -> None:
        # Today's observations may change the scale on which the members are summarised.
        self.daily = self.daily.observed(_summarised(self.runs))
        super()._add(self._summarised(new))

    def _over(self, margins: Margins) -> None:
        if len(margins) < len(self.margins):  # The current model must forget them too.
            self.daily = self.daily.rewound()
        super()._over(margins)

    def _advance(self, before: Runs | None) -> None:
        """Bring the current model up to the last run. ``before`` are the runs that it has seen."""
        runs, daily = self.runs, self.daily
        seen = runs.take(slice(np.searchsorted(runs.times, daily.clock, "right")))
        if before is None or not len(seen.times) or self._is_late(seen, before):
            daily, seen = daily.rewound(), runs.take(slice(0))
        else:
            daily = daily.observed(_summarised(runs))
        parts = [before.distribution] if before is not None and len(seen.times) else []
        if len((new := runs.take(slice(len(seen.times), None))).times):
            daily, forecasts = daily.advanced(_summarised(new))
            parts.append(self._when_ready(forecasts, new))
        kept = concatenate(parts) if self._keeps_forecasts else None  # type: ignore[arg-type]
        self.daily, self.runs = daily, replace(runs, distribution=kept)

    def _is_late(self, seen: Runs, before: Runs) -> bool:
        """Whether anything has changed that the current model has already used."""
        if not np.array_equal(seen.times, before.times):
            return True
        assert seen.summary is not None and before.summary is not None
        same = (seen.y == before.y) | np.isnan(seen.y)  # An observation is never taken back.
        resent = not all(map(_equal, seen.summary, before.summary))
        return resent or self.daily.is_late(_summarised(seen), ~same & seen.present)

    def _when_ready(self, forecasts: Distribution, runs: Runs) -> Distribution:
        if runs.times[0] >= max(self.ready_from.values(), default=-np.inf):
            return forecasts
        first = [self.ready_from.get(lead, runs.times[0]) for lead in self.margins.lead.tolist()]
        return blank(
            MarginalForecast(forecasts, runs.ensemble), runs.times[:, None] < first
        ).distribution

    def _settle(self, closing: Array) -> Runs:
        if self.daily.current is self.daily.settled:  # A margin was dropped, which rewinds it.
            with collect():
                self._advance(None)
        runs = self.runs.take(slice(closing.size))
        self.daily = self.daily.closed(_summarised(runs))
        return runs


def first_forecasts(schedule: Schedule, runs: Runs) -> dict[int, int]:
    """For each lead time, when it has as many verified runs as a rolling refit asks for."""
    lead, first = runs.layout.margins.lead, dict[int, int]()
    delays = schedule.delays(lead)
    for number, delay in enumerate(delays.seconds.tolist()):
        own = np.broadcast_to(delays.of_margin == number, lead.shape)
        if len(times := runs.times[runs.present[:, own].any(1).argmax() :]) >= schedule.least:
            first |= dict.fromkeys(
                np.unique(lead[own]).tolist(), int(times[schedule.least - 1]) + delay
            )
    return first


def _summarised(runs: Runs) -> Summarised:
    assert runs.summary is not None
    return Summarised(runs.ensemble, runs.summary, runs.y)


def _equal(one: Array, other: Array) -> bool:
    return bool(((one == other) | (np.isnan(one) & np.isnan(other))).all())
