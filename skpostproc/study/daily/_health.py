"""A forecaster's record of its feeds and its scores, whose size does not grow with time.

The record is kept for p *series*. A series is one variable at one station, over all lead times.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from ..._layout import DAY, HOUR, Layout, as_typed, source_name
from ..._support import Kind, named_variables
from ..._utils import Array, Stored
from ._runs import RunSequence
from ._scores import (
    HALF_LIFE,
    NETWORK_LIMIT,
    STATION_LIMIT,
    SUMS,
    CusumTests,
    DailySums,
    daily_sums,
)

#: The time of something that has not happened. It is halved so that differences do not overflow.
NEVER = np.iinfo(np.int64).min // 2
#: Of an archive, only this many last intervals are scored. Older ones would have little weight.
_SCORED_INTERVALS = 3 * HALF_LIFE
#: The half-life, in runs or days, of the running means of what each feed usually delivers.
_USUAL_HALF_LIFE = 10
#: With fewer stations than this, a shift at one cannot be told from a shift of the whole network.
LEAST_STATIONS = 3
#: The kinds of variable whose raw errors have a steady size, so that a shift shows in them. None is
#: an unknown kind.
_STEADY_KINDS = (Kind.UNBOUNDED, Kind.SPEED, None)
#: The rows of ``ServiceHealth.latest`` and ``n_same``.
_OBSERVATIONS, _RUNS = 0, 1


@dataclass(frozen=True)
class MonitoredSeries:
    """The station, variable and kind of each of p series, and the series (d,) of each margin."""

    stations: tuple[str, ...]
    variables: tuple[str, ...]
    kinds: tuple[Kind | None, ...]
    of_margin: Array

    @classmethod
    def of(cls, layout: Layout) -> Self:
        margins, d = layout.margins, len(layout.margins)
        variable, kinds = np.zeros(d, int), []
        for number, named in enumerate(named_variables(layout)):
            variable[named.margins] = number
            kinds.append(named)
        # A field has no stations to name, so each of its variables is one series.
        place = variable if margins.labels is None or margins.is_field else margins.places()
        first = np.unique(place, return_index=True)[1]
        stations = [""] * len(first)
        if margins.labels is not None and not margins.is_field:
            labels = margins.labels[first].to_frame(index=False)
            labels = labels.drop(columns=["variable", "lead_time"], errors="ignore")
            stations = ["/".join(str(as_typed(v)) for v in row) for row in labels.to_numpy(object)]
        own = [kinds[number] for number in variable[first]]
        return cls(tuple(stations), tuple(n.name for n in own), tuple(n.kind for n in own), place)

    def totals(self, values: Array) -> Array:
        """Sum values by margin (d,) into values by series (p,)."""
        return np.bincount(self.of_margin, values, len(self.stations))


@dataclass(frozen=True)
class FeedRecord:
    """The deliveries of k series or source models.

    ``last`` (k,) is the time of the latest, and ``share`` (k,) the running share of occasions with
    a delivery.
    """

    last: Array
    share: Array

    @classmethod
    def blank(cls, k: int) -> Self:
        return cls(np.full(k, NEVER), np.zeros(k))

    def taken(self, rows: Array) -> Self:
        """The record at some positions. The position -1 gives a blank one."""
        return type(self)(np.r_[self.last, NEVER][rows], np.r_[self.share, 0][rows])

    def updated(self, came: Array, time: Array | int, weight: Array | float = 1.0) -> Self:
        """After one occasion, on which ``came`` (k,) were delivered, with this ``weight``."""
        decay = 0.5 ** (weight / _USUAL_HALF_LIFE)
        share = np.where(self.last == NEVER, came, decay * self.share + (1 - decay) * came)
        return type(self)(np.where(came, time, self.last), share)


@dataclass(frozen=True)
class ServiceHealth(Stored, tag="health"):
    """The record from which ``Forecaster.status`` and the alerts are made. Times are in seconds."""

    #: The station and the variable of each series.
    stations: tuple[str, ...] = ()
    variables: tuple[str, ...] = ()
    #: The usual time between runs in seconds, but at least a day.
    interval: int = DAY
    #: For each series, the deliveries of runs by issue time, and of observations by valid time.
    runs: FeedRecord = field(default_factory=lambda: FeedRecord.blank(0))
    observations: FeedRecord = field(default_factory=lambda: FeedRecord.blank(0))
    #: The deliveries of each source model's runs.
    sources: Mapping[str, FeedRecord] = field(default_factory=dict)
    #: The number of values in the newest run, and the usual number by the run's hour.
    n_values: int = 0
    usual_values: Mapping[int, float] = field(default_factory=dict)
    #: By variable, when a new observation last arrived: its valid time, or the newest run's issue
    #: time if that is later.
    delivered: Mapping[str, int] = field(default_factory=dict)
    #: By how much the latest observation was later than the newest run, when that run came.
    ahead: int = 0
    #: The latest valid time of an observation that came before its run.
    early: int = NEVER
    #: For frozen feeds, both of shape (2, p). ``latest`` has each series' mean observation on the
    #: last day, and its sum of the newest run's medians. ``n_same`` counts the values other than 0
    #: that have come since ``latest`` last changed in any series of the same variable.
    latest: Array = field(default_factory=lambda: np.zeros((2, 0)))
    n_same: Array = field(default_factory=lambda: np.zeros((2, 0)))
    #: The ``SUMS`` (k, p), and the number of days (p,) in them. Both decay with ``HALF_LIFE``.
    sums: Array = field(default_factory=lambda: np.zeros((len(SUMS), 0)))
    days: Array = field(default_factory=lambda: np.zeros(0))
    #: The tests for a change point of each series against the others, and of each variable's whole
    #: network. The second is repeated for each series of the variable.
    own_shifts: CusumTests = field(default_factory=lambda: CusumTests.blank(0))
    common_shifts: CusumTests = field(default_factory=lambda: CusumTests.blank(0))

    @property
    def newest_run(self) -> int:
        return int(self.runs.last.max(initial=NEVER))

    @property
    def newest_observation(self) -> int:
        return int(self.observations.last.max(initial=NEVER))

    @property
    def observed_until(self) -> int:
        return max(self.newest_observation, self.early)

    def over(self, series: MonitoredSeries) -> Self:
        """The record for other series. A new series starts blank."""
        if (series.stations, series.variables) == (self.stations, self.variables):
            return self
        known = {key: at for at, key in enumerate(zip(self.stations, self.variables, strict=True))}
        keys = zip(series.stations, series.variables, strict=True)
        rows = np.array([known.get(key, -1) for key in keys])
        parts = "runs", "observations", "own_shifts", "common_shifts"
        arrays = {
            name: np.pad(getattr(self, name), [(0, 0), (0, 1)])[:, rows]
            for name in ("latest", "n_same", "sums")
        }
        return replace(
            self,
            stations=series.stations,
            variables=series.variables,
            delivered={k: v for k, v in self.delivered.items() if k in series.variables},
            days=np.r_[self.days, 0][rows],
            **{name: getattr(self, name).taken(rows) for name in parts},
            **arrays,  # type: ignore[arg-type]
        )

    def with_runs(self, runs: RunSequence, sources: Mapping[Hashable, Array]) -> Self:
        """The record after new runs. The newest run may be given again, and then has no weight.

        ``sources`` says for each source model which of the runs (n,) have it.
        """
        series = MonitoredSeries.of(runs.layout)
        self, present = self.over(series), runs.present
        gaps = np.diff(runs.times[-_USUAL_HALF_LIFE:])
        self = replace(
            self, interval=max(int(np.quantile(gaps, 0.75)), DAY) if gaps.size else self.interval
        )
        for row in np.flatnonzero(runs.times >= self.newest_run)[-_SCORED_INTERVALS:]:
            time = int(runs.times[row])
            weight, count = float(time > self.newest_run), int(present[row].sum())
            feeds = dict(self.sources)
            for source, came in sources.items():
                name = source_name(source)
                feeds[name] = feeds.get(name, FeedRecord.blank(1)).updated(
                    came[row : row + 1], time, weight
                )
            if weight:
                hour = self.newest_run % DAY // HOUR
                usual = self.usual_values.get(hour, self.n_values)
                usual += (1 - 0.5 ** (1 / _USUAL_HALF_LIFE)) * (self.n_values - usual)
                learnt = {hour: usual} if self.n_values else {}
                self = replace(
                    self,
                    usual_values={**self.usual_values, **learnt},
                    ahead=max(self.observed_until - time, 0),
                )
            median = np.nan_to_num(runs.take([row]).raw_quantiles()[0, :, 2])
            self = self._with_repeats(
                _RUNS, series.totals(median), weight * series.totals(median != 0)
            )
            came = series.totals(present[row]) > 0
            self = replace(
                self, runs=self.runs.updated(came, time, weight), sources=feeds, n_values=count
            )
        return self

    def with_observations(self, runs: RunSequence, has_sources: bool) -> Self:
        """The record after the observations that are later than any that their series has had.

        ``has_sources`` says whether the members come from several source models.
        """
        series = MonitoredSeries.of(runs.layout)
        self, at = self.over(series), series.of_margin
        valid = runs.times[:, None] + runs.layout.margins.lead
        new = ~np.isnan(runs.y) & (valid > self.observations.last[at])
        if not new.any():
            return self
        new &= valid > valid[new].max() - _SCORED_INTERVALS * self.interval
        before, newest = self.observations.last, np.full(len(series.stations), NEVER)
        np.maximum.at(newest, at, np.where(new, valid, NEVER).max(0))
        delivered = dict(self.delivered)
        for name in dict.fromkeys(self.variables):
            own = np.array(self.variables) == name
            if (time := int(newest[own].max())) > before[own].max():
                delivered[name] = max(time, int(runs.times[-1]))
        self = replace(self, delivered=delivered)

        day = (valid - 1) // DAY
        scored = new & np.array([kind is not Kind.DIRECTION for kind in series.kinds])[at]
        # With several source models the raw error is no signal for a change point, because the
        # pooled members jump whenever one model is absent.
        by_error = np.array([kind in _STEADY_KINDS and not has_sources for kind in series.kinds])
        days = None
        if runs.distribution is not None and scored.any():
            days = daily_sums(runs, scored, at, by_error[at])
        for number in np.unique(day[new]).tolist():
            cases = new & (day == number)
            last = np.full(len(newest), NEVER)
            np.maximum.at(last, at, np.where(cases, valid, NEVER).max(0))
            came, since = last > NEVER, self.observations.last
            weight = np.where(came, np.minimum((last - since) / self.interval, 1), 0)
            elapsed = min(
                max(int(last.max()) - self.newest_observation, 0) / self.interval, _SCORED_INTERVALS
            )
            values = np.where(cases, runs.y, 0)
            means = series.totals(values.sum(0)) / np.maximum(series.totals(cases.sum(0)), 1)
            distinct = np.unique(
                np.c_[np.broadcast_to(at, cases.shape)[cases], valid[cases]][values[cases] != 0],
                axis=0,
            )
            self = self._with_repeats(
                _OBSERVATIONS, means, np.bincount(distinct[:, 0], minlength=len(means))
            )
            self = replace(
                self, observations=self.observations.updated(came, last, min(elapsed, 1))
            )
            if days is not None and (number + 1) * DAY in days.ends:
                row = int(np.searchsorted(days.ends, (number + 1) * DAY))
                self = self._with_scores(days, row, weight, elapsed, np.where(by_error, 0.0, 1.0))
        return self

    def _with_repeats(self, feed: int, means: Array, counts: Array) -> Self:
        """Compare a feed's ``means`` (p,) with its last, and count the values that repeat.

        ``counts`` (p,) is the number of values other than 0 behind each mean.
        """
        latest, n_same = self.latest.copy(), self.n_same.copy()
        variable = np.unique(self.variables, return_inverse=True)[1]
        changed = np.bincount(variable, ~np.isclose(means, latest[feed], rtol=1e-6, atol=0))
        n_same[feed] = (changed == 0)[variable] * (
            n_same[feed] + np.bincount(variable, counts)[variable]
        )
        latest[feed] = means
        return replace(self, latest=latest, n_same=n_same)

    def _with_scores(
        self, days: DailySums, row: int, weight: Array, elapsed: float, min_scale: Array
    ) -> Self:
        """Add one ``row`` of the daily sums to the scores and to the tests for a change point.

        ``weight`` (p,) is the share of an interval that each series' observations cover, and
        ``elapsed`` the number of intervals since the last. ``min_scale`` (p,) is a lower bound for
        the scale of the signal: 1 for a normal score, and 0 for a raw error.
        """
        decay, signal, time = 0.5 ** (elapsed / HALF_LIFE), days.signal[row], int(days.ends[row])
        table = pd.DataFrame(
            {"signal": signal, "weight": weight, "usual": signal - self.own_shifts.mean}
        )
        by_variable = table.groupby(np.array(self.variables))
        enough = by_variable["signal"].transform("count").to_numpy() >= LEAST_STATIONS
        # The network's signal is the median departure of its series from their usual signals.
        common = by_variable["usual"].transform("median").to_numpy()
        scales = pd.Series(self.own_shifts.scale).where(self.own_shifts.days > 0)
        typical = scales.groupby(np.array(self.variables)).transform("median").fillna(0).to_numpy()
        # For the network, the day covers as much time as it does at the station with the most.
        whole = by_variable["weight"].transform("max").to_numpy()
        return replace(
            self,
            sums=decay * self.sums + days.sums[row],
            days=decay * self.days + np.where(np.isnan(signal), 0, weight),
            own_shifts=self.own_shifts.aged(decay).updated(
                np.where(enough, signal - common, np.nan),
                weight,
                time,
                np.maximum(typical, min_scale),
                STATION_LIMIT,
            ),
            common_shifts=self.common_shifts.aged(decay).updated(
                common, whole, time, min_scale, NETWORK_LIMIT
            ),
        )
