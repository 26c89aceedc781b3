"""What is wrong with a daily service, as its record shows. The codes do not change."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._layout import DAY, HOUR, time_index
from ..._utils import Array, listing
from ._changes import Change
from ._health import LEAST_STATIONS, NEVER, Feed, Health
from ._scores import SUMS, Shifts

ALERTS = (
    *("observations-stale", "observations-partial", "observations-frozen"),
    *("runs-stale", "run-partial", "runs-frozen", "source-stale"),
    *("station-shifted", "network-shifted", "skill-below-raw", "coverage-low"),
)
#: A feed is stale after so many days, or intervals between runs, without anything new.
_STALE = 2
#: What had this share of the recent times is expected. A feed is partial without this share of it.
_USUALLY, _PART = 0.9, 0.25
#: So many values in a row that are not 0 do not repeat those of the day before by chance.
_FROZEN = 8
#: A shift stays an alert for so many days or intervals.
_SHIFT_SHOWN = 7
#: Scores count from so many days. They alert at this ratio to raw, and this far below the coverage.
_LEAST_DAYS, _WORSE, _UNCOVERED, _STANDARD_ERRORS = 15, 1.15, 0.1, 3


class Alert(NamedTuple):
    """The ``code`` and the ``subject`` stay the same for as long as it lasts."""

    code: str
    subject: str
    message: str
    stations: tuple[str, ...] = ()


def moment(time: float) -> str:
    return f"{time_index(np.array([int(time)]))[0]:%Y-%m-%d %H:%M}"


def alerts(health: Health, changes: Sequence[Change], now: int | None = None) -> list[Alert]:
    """Those at the time of the newest run, or ``now``."""
    if health.newest_run == NEVER:
        return []
    found = list(_of_runs(health, now))
    for name in dict.fromkeys(health.variables):
        at = np.flatnonzero(np.array(health.variables) == name)
        found += [*_of_observations(health, name, at, now), *_of_scores(health, name, at)]
        found += _of_repeats(health, name, at)
        found += _of_shifts(health, name, at, changes)
    return found


def _of(variable: str) -> str:
    return f" of {variable}" if variable else ""


def _silent(feed: Feed, at: Array, time: int, span: int) -> tuple[Array, Array]:
    """Among some, those that are expected; and those of them that have not come for a span."""
    usual = at[feed.share[at] >= _USUALLY]
    return usual, usual[time - feed.last[usual] >= span]


def _of_runs(health: Health, now: int | None) -> Iterator[Alert]:
    newest, span = health.newest_run, _STALE * health.interval
    overtaken = health.observed_until - newest - health.ahead >= span - health.interval / 2
    if overtaken or (now is not None and now - newest >= span):
        words = f"No run has come since that of {moment(newest)}. Check the forecasts' files."
        yield Alert("runs-stale", "", words)
    usual = health.usual_values.get(newest % DAY // HOUR, 0)
    if health.n_values < (1 - _PART) * usual:
        expected, lacking = _silent(health.runs, np.arange(len(health.stations)), newest, 1)
        names, known = (
            dict.fromkeys(health.stations[at] for at in own) for own in (lacking, expected)
        )
        words = (
            f"The run of {moment(newest)} has {health.n_values:,} of the usual {usual:,.0f} values"
        )
        if any(names):
            words += f", and lacks {len(names):,} of {len(known):,} stations ({listing(names, 3)})"
        yield Alert("run-partial", "", f"{words}. Check that its files are whole.", tuple(names))
    for name, feed in health.sources.items():
        if _silent(feed, np.arange(1), newest, span)[1].size:
            words = f"The model {name} has had no run since {moment(feed.last[0])}"
            yield Alert("source-stale", name, f"{words}. The others are forecast without it.")


def _of_observations(health: Health, name: str, at: Array, now: int | None) -> Iterator[Alert]:
    feed, span = health.observations, _STALE * health.interval
    if name not in health.delivered:
        return
    newest = int(feed.last[at].max())
    if max(health.newest_run, now or NEVER) - health.delivered[name] >= span:
        words = f"No new observation{_of(name)} has arrived; the latest is for {moment(newest)}"
        yield Alert("observations-stale", name, f"{words}. The model learns nothing until they do.")
        return
    usual, silent = _silent(feed, at, newest, span)
    if silent.size and len(silent) >= _PART * len(usual):
        names = tuple(health.stations[one] for one in silent)
        words = f"{len(silent):,} of {len(usual):,} stations have stopped reporting {name}".strip()
        yield Alert("observations-partial", name, f"{words} ({listing(names, 3)}).", names)


def _of_repeats(health: Health, name: str, at: Array) -> Iterator[Alert]:
    observations, runs = health.n_same[:, at].max(1) >= _FROZEN
    if observations:
        words = f"The latest observations{_of(name)} repeat the day before, under new times"
        yield Alert("observations-frozen", name, f"{words}. Check their source.")
    if runs:
        words = f"The run of {moment(health.newest_run)} repeats the earlier values{_of(name)}"
        yield Alert("runs-frozen", name, f"{words}. Check the forecasts' source.")


def _of_scores(health: Health, name: str, at: Array) -> Iterator[Alert]:
    sums, days = dict(zip(SUMS, health.sums[:, at].sum(1), strict=True)), health.days[at].max()
    if days < _LEAST_DAYS:
        return
    # One storm can rule the sums, so most stations must agree.
    crps, raw = (health.sums[SUMS.index(row), at] for row in ("crps", "raw crps"))
    if (
        sums["crps"] > _WORSE * sums["raw crps"]
        and (crps > _WORSE * raw).sum() > (raw > 0).sum() / 2
    ):
        ratio = sums["crps"] / max(sums["raw crps"], 1e-300)
        words = (
            f"The recent CRPS{_of(name)} is {min(ratio, 999):.2f} times that of the raw ensemble"
        )
        advice = "Look for a change in the data, or a flood or storm that has passed"
        yield Alert("skill-below-raw", name, f"{words}. {advice}.")
    # The cases of a day share their weather, so they count as the cube root of their number.
    coverage = 1 - (sums["below 5"] + sums["above 95"]) / sums["cases"]
    error = np.sqrt(0.9 * 0.1 / (2 * days * np.cbrt(sums["cases"] / days)))
    if coverage < 0.9 - max(_UNCOVERED, _STANDARD_ERRORS * error):
        words = f"The 90% interval{_of(name)} has lately covered {coverage:.0%} of the observations"
        yield Alert("coverage-low", name, f"{words}. Look for a change in the data.")


def _of_shifts(health: Health, name: str, at: Array, changes: Sequence[Change]) -> Iterator[Alert]:
    shown = _SHIFT_SHOWN * health.interval

    def is_news(time: float, station: str | None) -> bool:
        declared = (c for c in changes if c.concerns(station, name) and c.kind != "retired")
        expected = any(0 <= time - change.since < 2 * shown for change in declared)
        return 0 < time > health.newest_observation - shown and not expected

    def moved(where: str, shifts: Shifts, one: int) -> str:
        way, when = "risen" if shifts.size[one] > 0 else "fallen", moment(shifts.found[one])
        return f"By {when}, the observations{_of(name)} {where} had {way} against the forecasts"

    own, common, first = (
        health.own_shifts,
        health.common_shifts,
        at[health.common_shifts.found[at].argmax()],
    )
    few = tuple(health.stations[one] for one in at) if len(at) < LEAST_STATIONS else ()
    if is_news(common.found[first], None) and all(is_news(common.found[first], one) for one in few):
        where = f"at {listing(few)}" if any(few) else "at most stations"
        words = moved(where, common, first)
        yield Alert(
            "network-shifted",
            name,
            f"{words}. If the weather model was changed, declare that.",
            few,
        )
    for one in at[own.found[at] > 0]:
        if is_news(own.found[one], station := health.stations[one]):
            words = moved(f"at {station}", own, one)
            advice = "unlike the others. Check the sensor; if it was moved, declare that"
            yield Alert("station-shifted", f"{station}/{name}", f"{words}, {advice}.", (station,))
