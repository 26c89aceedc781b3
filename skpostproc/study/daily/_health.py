"""A forecaster's record of its feeds and its scores. It has a fixed size."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from ..._layout import DAY, HOUR, Layout, as_typed, source_name
from ..._support import Kind, named_variables
from ..._utils import Array, Stored
from ._runs import Runs
from ._scores import HALF_LIFE, NETWORK_LIMIT, STATION_LIMIT, SUMS, Days, Shifts, daily_sums

NEVER = np.iinfo(np.int64).min // 2
#: Of an archive, the observations of so many last days or intervals are scored.
_SCORED = 3 * HALF_LIFE
#: What usually comes is learnt with this half-life, in runs or days.
_USUAL_HALF_LIFE = 10
#: With fewer stations, a shift at one cannot be told from a shift at all.
LEAST_STATIONS = 3
#: The raw errors of these have a usual size.
_STEADY = (Kind.UNBOUNDED, Kind.SPEED, None)


@dataclass(frozen=True)
class Places:
    """The ``stations`` and ``variables`` (p,), and the number (d,) of each margin's among them."""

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
        # A field has no stations to name, and is one place.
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
        return np.bincount(self.of_margin, values, len(self.stations))


@dataclass(frozen=True)
class Feed:
    """When each of k things ``last`` came, and the ``share`` of recent times at which it did."""

    last: Array
    share: Array

    @classmethod
    def blank(cls, k: int) -> Self:
        return cls(np.full(k, NEVER), np.zeros(k))

    def taken(self, rows: Array) -> Self:
        return type(self)(np.r_[self.last, NEVER][rows], np.r_[self.share, 0][rows])

    def updated(self, came: Array, time: Array | int, weight: Array | float = 1.0) -> Self:
        decay = 0.5 ** (weight / _USUAL_HALF_LIFE)
        share = np.where(self.last == NEVER, came, decay * self.share + (1 - decay) * came)
        return type(self)(np.where(came, time, self.last), share)


@dataclass(frozen=True)
class Health(Stored, tag="health"):
    """Arrays have an entry for each place: a station and a variable."""

    stations: tuple[str, ...] = ()
    variables: tuple[str, ...] = ()
    #: The usual time between runs in seconds, but at least a day.
    interval: int = DAY
    #: By place: its runs by issue time, and its observations by valid time.
    runs: Feed = field(default_factory=lambda: Feed.blank(0))
    observations: Feed = field(default_factory=lambda: Feed.blank(0))
    #: By source model, its runs.
    sources: Mapping[str, Feed] = field(default_factory=dict)
    #: The number of values in the newest run, and the usual number by the run's hour.
    n_values: int = 0
    usual_values: Mapping[int, float] = field(default_factory=dict)
    #: By variable: the time by which a newer observation last arrived.
    delivered: Mapping[str, int] = field(default_factory=dict)
    #: How far the observations were ahead when the newest run came.
    ahead: int = 0
    #: The latest valid time of an observation that came before its run.
    early: int = NEVER
    #: The latest day's mean observation and the newest run's mean (p,). For each of the two, how
    #: many values of a place's variable have since come that were the same at all its places.
    latest: Array = field(default_factory=lambda: np.zeros((2, 0)))
    n_same: Array = field(default_factory=lambda: np.zeros((2, 0)))
    #: The ``SUMS`` (k, p), which have decayed up to the latest observation; and their days (p,).
    sums: Array = field(default_factory=lambda: np.zeros((len(SUMS), 0)))
    days: Array = field(default_factory=lambda: np.zeros(0))
    #: Of each place against the others; and, repeated for each place, of its variable's network.
    own_shifts: Shifts = field(default_factory=lambda: Shifts.blank(0))
    common_shifts: Shifts = field(default_factory=lambda: Shifts.blank(0))

    @property
    def newest_run(self) -> int:
        return int(self.runs.last.max(initial=NEVER))

    @property
    def newest_observation(self) -> int:
        return int(self.observations.last.max(initial=NEVER))

    @property
    def observed_until(self) -> int:
        return max(self.newest_observation, self.early)

    def over(self, places: Places) -> Self:
        """For other places. New ones have no record."""
        if (places.stations, places.variables) == (self.stations, self.variables):
            return self
        known = {key: at for at, key in enumerate(zip(self.stations, self.variables, strict=True))}
        keys = zip(places.stations, places.variables, strict=True)
        rows = np.array([known.get(key, -1) for key in keys])
        parts = "runs", "observations", "own_shifts", "common_shifts"
        arrays = {
            name: np.pad(getattr(self, name), [(0, 0), (0, 1)])[:, rows]
            for name in ("latest", "n_same", "sums")
        }
        return replace(
            self,
            stations=places.stations,
            variables=places.variables,
            delivered={k: v for k, v in self.delivered.items() if k in places.variables},
            days=np.r_[self.days, 0][rows],
            **{name: getattr(self, name).taken(rows) for name in parts},
            **arrays,  # type: ignore[arg-type]
        )

    def with_runs(self, runs: Runs, sources: Mapping[Hashable, Array]) -> Self:
        """With new runs, or its newest again. Each source has some (n,) of them."""
        places = Places.of(runs.layout)
        self, present = self.over(places), runs.present
        gaps = np.diff(runs.times[-_USUAL_HALF_LIFE:])
        self = replace(
            self, interval=max(int(np.quantile(gaps, 0.75)), DAY) if gaps.size else self.interval
        )
        for row in np.flatnonzero(runs.times >= self.newest_run)[-_SCORED:]:
            time = int(runs.times[row])
            weight, count = float(time > self.newest_run), int(present[row].sum())
            feeds = dict(self.sources)
            for source, came in sources.items():
                name = source_name(source)
                feeds[name] = feeds.get(name, Feed.blank(1)).updated(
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
            self = self._compared(1, places.totals(median), weight * places.totals(median != 0))
            came = places.totals(present[row]) > 0
            self = replace(
                self, runs=self.runs.updated(came, time, weight), sources=feeds, n_values=count
            )
        return self

    def with_observations(self, runs: Runs, blends: bool) -> Self:
        """With the observations of these runs that are later than any of their place so far."""
        places = Places.of(runs.layout)
        self, at = self.over(places), places.of_margin
        valid = runs.times[:, None] + runs.layout.margins.lead
        new = ~np.isnan(runs.y) & (valid > self.observations.last[at])
        if not new.any():
            return self
        new &= valid > valid[new].max() - _SCORED * self.interval
        before, newest = self.observations.last, np.full(len(places.stations), NEVER)
        np.maximum.at(newest, at, np.where(new, valid, NEVER).max(0))
        delivered = dict(self.delivered)
        for name in dict.fromkeys(self.variables):
            own = np.array(self.variables) == name
            if (time := int(newest[own].max())) > before[own].max():
                delivered[name] = max(time, int(runs.times[-1]))
        self = replace(self, delivered=delivered)

        day = (valid - 1) // DAY
        scored = new & np.array([kind is not Kind.DIRECTION for kind in places.kinds])[at]
        # The pooled members of several models jump whenever one of them is absent.
        by_error = np.array([kind in _STEADY and not blends for kind in places.kinds])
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
                max(int(last.max()) - self.newest_observation, 0) / self.interval, _SCORED
            )
            values = np.where(cases, runs.y, 0)
            means = places.totals(values.sum(0)) / np.maximum(places.totals(cases.sum(0)), 1)
            distinct = np.unique(
                np.c_[np.broadcast_to(at, cases.shape)[cases], valid[cases]][values[cases] != 0],
                axis=0,
            )
            self = self._compared(0, means, np.bincount(distinct[:, 0], minlength=len(means)))
            self = replace(
                self, observations=self.observations.updated(came, last, min(elapsed, 1))
            )
            if days is not None and (number + 1) * DAY in days.ends:
                row = int(np.searchsorted(days.ends, (number + 1) * DAY))
                self = self._scored(days, row, weight, elapsed, 1.0 * ~by_error)
        return self

    def _compared(self, feed: int, means: Array, counts: Array) -> Self:
        """With the ``means`` (p,) of the observations (0) or a run (1), of ``counts`` values."""
        latest, n_same = self.latest.copy(), self.n_same.copy()
        variable = np.unique(self.variables, return_inverse=True)[1]
        changed = np.bincount(variable, ~np.isclose(means, latest[feed], rtol=1e-6, atol=0))
        n_same[feed] = (changed == 0)[variable] * (
            n_same[feed] + np.bincount(variable, counts)[variable]
        )
        latest[feed] = means
        return replace(self, latest=latest, n_same=n_same)

    def _scored(self, days: Days, row: int, weight: Array, elapsed: float, least: Array) -> Self:
        """``least`` (p,) is the least scale of the signal. That of a normal score is 1."""
        decay, signal, time = 0.5 ** (elapsed / HALF_LIFE), days.signal[row], int(days.ends[row])
        # Many stations report all day, so the time that a day covers is that of the fullest.
        table = pd.DataFrame(
            {"signal": signal, "weight": weight, "usual": signal - self.own_shifts.mean}
        )
        by_variable = table.groupby(np.array(self.variables))
        enough = by_variable["signal"].transform("count").to_numpy() >= LEAST_STATIONS
        common = by_variable["usual"].transform("median").to_numpy()
        scales = pd.Series(self.own_shifts.scale).where(self.own_shifts.days > 0)
        typical = scales.groupby(np.array(self.variables)).transform("median").fillna(0).to_numpy()
        whole = by_variable["weight"].transform("max").to_numpy()
        return replace(
            self,
            sums=decay * self.sums + days.sums[row],
            days=decay * self.days + np.where(np.isnan(signal), 0, weight),
            own_shifts=self.own_shifts.aged(decay).updated(
                np.where(enough, signal - common, np.nan),
                weight,
                time,
                np.maximum(typical, least),
                STATION_LIMIT,
            ),
            common_shifts=self.common_shifts.aged(decay).updated(
                common, whole, time, least, NETWORK_LIMIT
            ),
        )
