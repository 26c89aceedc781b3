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
from ._memory import ForecasterMemory, usual_horizon
from ._runs import RAW_NAMES, RunSequence


def is_adaptive(calibration: RollingRefitter) -> bool:
    return learns_case_by_case(calibration) and isinstance(
        calibration.estimator, AdaptiveEMOSRegressor
    )


@dataclass(kw_only=True)
class AdaptiveMemory(ForecasterMemory, tag="adaptive memory"):
    """The memory of ``auto`` and ``stacked``, which keeps summaries in place of members.

    Each run is forecast once, when it comes. The forecasts of a field are not kept: they are made
    again, lazily, when they are asked for.
    """

    daily: Daily
    #: By lead time in seconds, the first issue time at which a backtest has enough runs for a
    #: forecast. Earlier forecasts are blanked, so that the two agree.
    ready_from: dict[int, int]

    @classmethod
    def start(
        cls,
        calibration: RollingRefitter,
        dependence: BaseEstimator,
        runs: RunSequence,
        y: Data,
        patience: int,
    ) -> Self:
        """Learn from an archive, which may be lazy. ``y`` is as the user gave it."""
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
            # On a field the step takes the ranks of the raw members, so it needs no past runs.
            dependence = dependence.estimator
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

    def open(self, runs: RunSequence) -> None:
        """Make these the open runs, and forecast them from the settled model on."""
        self.runs = self._with_summary(replace(runs, y=np.asarray(runs.y)))
        self._advance(None)

    def update(self, new: RunSequence | None, look_up: Callable[[Layout], Array] | None) -> None:
        if new is not None:
            self._over(new.layout.margins)
            assert self.runs.summary is not None
            self.daily, summary = self.daily.with_sources_of(new.ensemble, self.runs.summary)
            self.daily = self.daily.with_variables_of(new.ensemble)
            self.runs = replace(self.runs, summary=summary)
        before = self.runs
        super().update(new, look_up)
        self._advance(before)

    def forecasts(self) -> RunSequence:
        return self.runs

    def review(self) -> None:
        self.daily.note_description()

    def distributions(self) -> list[str]:
        return self.daily.distributions()

    def sources_in(self, runs: RunSequence) -> dict[Hashable, Array]:
        return (
            super().sources_in(runs)
            if runs.summary is None
            else self.daily.sources_in(runs.summary)
        )

    def declare(self, group: Array, since: Array) -> None:
        """Declare a change point, after which the bias is learnt anew.

        Margins with the same positive ``group`` (d,) change together, and those with 0 do not
        change. ``since`` (d,) is each margin's first issue time after the change.
        """
        self.daily = self.daily.declaring(self.margins, group, since)
        # The warnings of the open runs were given when they came.
        with collect():
            self._advance(None)

    def forecast_field(self, ensemble: Ensemble) -> Distribution:
        """The lazy forecast of open or new runs of a field."""
        return self.before(ensemble.layout.times.min()).forecast(ensemble)

    def before(self, time: int) -> Daily:
        """The model as it was at an issue time, without any observation from after it."""
        if time >= self.daily.clock:
            return self.daily
        earlier = self.runs.take(slice(np.searchsorted(self.runs.times, time)))
        daily = self.daily.rewound()
        with collect():
            return daily.advanced(_summarised(earlier))[0] if len(earlier.times) else daily

    def keep_only_calibration(self, time: int) -> None:
        """Drop all that is not needed for the distributions of runs from an issue time on.

        A map adds a margin for each grid point. The earlier runs are closed here, so that the model
        does not go through them again with all those margins.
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

    def _train(self, runs: RunSequence) -> None:
        """Learn from the closed runs of an archive."""
        self.daily, forecasts = self.daily.trained(runs.ensemble, runs.y)
        if not self._keeps_forecasts:  # The archive may be lazy, and only its last run is kept.
            last = runs.take(slice(-1, None))
            self._remember(self._with_summary(replace(last, y=np.asarray(last.y))))
            self.n_closed = self.daily.settled.counts().astype(int)
        else:
            self._remember(replace(runs, distribution=self._when_ready(forecasts, runs)))

    @property
    def _keeps_forecasts(self) -> bool:
        return not self.is_field or isinstance(self.dependence, RollingRefitter)

    def _with_summary(self, runs: RunSequence) -> RunSequence:
        """The runs with their summary. Members are dropped unless the dependence needs them."""
        summary, present = self.daily.summarise(runs.ensemble, runs.y)
        if self.is_field:  # The model of a field does not use positions.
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

    def _add(self, new: RunSequence) -> None:
        # Today's observations may change the scale on which the members are summarised.
        self.daily = self.daily.observed(_summarised(self.runs))
        super()._add(self._with_summary(new))

    def _over(self, margins: Margins) -> None:
        # Margins are dropped, and the current model must forget them too.
        if len(margins) < len(self.margins):
            self.daily = self.daily.rewound()
        super()._over(margins)

    def _advance(self, before: RunSequence | None) -> None:
        """Bring the current model up to the last run, and store the open runs' forecasts.

        ``before`` are the open runs as that model last saw them. If they are None, or if anything
        that it has used has changed, it starts again from the settled model.
        """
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

    def _is_late(self, seen: RunSequence, before: RunSequence) -> bool:
        """Whether anything has changed that the current model has already used."""
        if not np.array_equal(seen.times, before.times):
            return True
        assert seen.summary is not None and before.summary is not None
        same = (seen.y == before.y) | np.isnan(seen.y)  # An observation is never taken back.
        resent = not all(map(_equal, seen.summary, before.summary))
        return resent or self.daily.is_late(_summarised(seen), ~same & seen.present)

    def _when_ready(self, forecasts: Distribution, runs: RunSequence) -> Distribution:
        """The forecasts, without those that a backtest could not have made yet."""
        if runs.times[0] >= max(self.ready_from.values(), default=-np.inf):
            return forecasts
        first = [self.ready_from.get(lead, runs.times[0]) for lead in self.margins.lead.tolist()]
        return blank(
            MarginalForecast(forecasts, runs.ensemble), runs.times[:, None] < first
        ).distribution

    def _settle(self, closing: Array) -> RunSequence:
        # Dropping a margin has rewound the current model, which must catch up again.
        if self.daily.current is self.daily.settled:
            with collect():
                self._advance(None)
        runs = self.runs.take(slice(closing.size))
        self.daily = self.daily.closed(_summarised(runs))
        return runs


def first_forecasts(schedule: Schedule, runs: RunSequence) -> dict[int, int]:
    """By lead time, the first issue time with as many verified runs as the ``schedule`` needs."""
    lead, first = runs.layout.margins.lead, dict[int, int]()
    delays = schedule.delays(lead)
    for number, delay in enumerate(delays.seconds.tolist()):
        own = np.broadcast_to(delays.of_margin == number, lead.shape)
        if len(times := runs.times[runs.present[:, own].any(1).argmax() :]) >= schedule.least:
            first |= dict.fromkeys(
                np.unique(lead[own]).tolist(), int(times[schedule.least - 1]) + delay
            )
    return first


def _summarised(runs: RunSequence) -> Summarised:
    """The runs in the form that the adaptive model takes."""
    assert runs.summary is not None
    return Summarised(runs.ensemble, runs.summary, runs.y)


def _equal(one: Array, other: Array) -> bool:
    return bool(((one == other) | (np.isnan(one) & np.isnan(other))).all())
