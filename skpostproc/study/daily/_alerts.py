"""The alerts of a daily service, derived from the record of its health.

Their codes are promised to users, and are listed in ``_utils/fallbacks/service.py``.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._layout import DAY, HOUR, time_index
from ..._utils import Array, listing
from ._changes import DeclaredChange
from ._health import LEAST_STATIONS, NEVER, FeedRecord, ServiceHealth
from ._scores import SUMS, CusumTests

#: A feed is stale after this many intervals (``ServiceHealth.interval``) without anything new.
_STALE_INTERVALS = 2
#: A station or source model is expected if it came on at least this share of recent occasions.
_EXPECTED_SHARE = 0.9
#: A run or a feed of observations is partial if it lacks this share of what is expected.
_PARTIAL_SHARE = 0.25
#: A feed is frozen once this many values other than 0 have repeated those of the day before. That
#: many do not repeat by chance.
_FROZEN_VALUES = 8
#: A change point stays an alert for this many intervals.
_SHIFT_INTERVALS = 7
#: The scores raise no alert until they rest on this many days.
_MIN_SCORED_DAYS = 15
#: The CRPS raises an alert if it is above this multiple of the raw ensemble's.
_MAX_CRPS_RATIO = 1.15
#: The coverage of the 90% interval raises an alert if it falls short by more than this share, and
#: by more than this many standard errors.
_COVERAGE_SHORTFALL, _STANDARD_ERRORS = 0.1, 3


class Alert(NamedTuple):
    """One alert. Its ``code`` and ``subject`` identify it from one morning to the next."""

    code: str
    subject: str
    message: str
    stations: tuple[str, ...] = ()


def format_time(time: float) -> str:
    return f"{time_index(np.array([int(time)]))[0]:%Y-%m-%d %H:%M}"


def alerts(
    health: ServiceHealth, changes: Sequence[DeclaredChange], now: int | None = None
) -> list[Alert]:
    """The alerts that hold at the time of the newest run, or at ``now`` (in seconds).

    The functions below take the ``name`` of a variable and the positions ``at`` of its series.
    """
    if health.newest_run == NEVER:
        return []
    found = list(_run_alerts(health, now))
    for name in dict.fromkeys(health.variables):
        at = np.flatnonzero(np.array(health.variables) == name)
        found += [*_observation_alerts(health, name, at, now), *_score_alerts(health, name, at)]
        found += _frozen_alerts(health, name, at)
        found += _shift_alerts(health, name, at, changes)
    return found


def _of(variable: str) -> str:
    return f" of {variable}" if variable else ""


def _silent(feed: FeedRecord, at: Array, time: int, span: int) -> tuple[Array, Array]:
    """Of the positions ``at``: the expected ones, and those of them silent for ``span`` seconds."""
    usual = at[feed.share[at] >= _EXPECTED_SHARE]
    return usual, usual[time - feed.last[usual] >= span]


def _run_alerts(health: ServiceHealth, now: int | None) -> Iterator[Alert]:
    newest, span = health.newest_run, _STALE_INTERVALS * health.interval
    # Without a clock, observations that have moved on are the only sign that runs have stopped.
    overtaken = health.observed_until - newest - health.ahead >= span - health.interval / 2
    if overtaken or (now is not None and now - newest >= span):
        words = f"No run has come since that of {format_time(newest)}. Check the forecasts' files."
        yield Alert("runs-stale", "", words)
    usual = health.usual_values.get(newest % DAY // HOUR, 0)
    if health.n_values < (1 - _PARTIAL_SHARE) * usual:
        expected, lacking = _silent(health.runs, np.arange(len(health.stations)), newest, 1)
        names, known = (
            dict.fromkeys(health.stations[at] for at in own) for own in (lacking, expected)
        )
        words = f"The run of {format_time(newest)} has {health.n_values:,}"
        words += f" of the usual {usual:,.0f} values"
        if any(names):
            words += f", and lacks {len(names):,} of {len(known):,} stations ({listing(names, 3)})"
        yield Alert("run-partial", "", f"{words}. Check that its files are whole.", tuple(names))
    for name, feed in health.sources.items():
        if _silent(feed, np.arange(1), newest, span)[1].size:
            words = f"The model {name} has had no run since {format_time(feed.last[0])}"
            yield Alert("source-stale", name, f"{words}. The others are forecast without it.")


def _observation_alerts(
    health: ServiceHealth, name: str, at: Array, now: int | None
) -> Iterator[Alert]:
    feed, span = health.observations, _STALE_INTERVALS * health.interval
    if name not in health.delivered:
        return
    newest = int(feed.last[at].max())
    if max(health.newest_run, now or NEVER) - health.delivered[name] >= span:
        words = (
            f"No new observation{_of(name)} has arrived; the latest is for {format_time(newest)}"
        )
        yield Alert("observations-stale", name, f"{words}. The model learns nothing until they do.")
        return
    usual, silent = _silent(feed, at, newest, span)
    if silent.size and len(silent) >= _PARTIAL_SHARE * len(usual):
        names = tuple(health.stations[one] for one in silent)
        words = f"{len(silent):,} of {len(usual):,} stations have stopped reporting {name}".strip()
        yield Alert("observations-partial", name, f"{words} ({listing(names, 3)}).", names)


def _frozen_alerts(health: ServiceHealth, name: str, at: Array) -> Iterator[Alert]:
    observations, runs = health.n_same[:, at].max(1) >= _FROZEN_VALUES
    if observations:
        words = f"The latest observations{_of(name)} repeat the day before, under new times"
        yield Alert("observations-frozen", name, f"{words}. Check their source.")
    if runs:
        words = f"The run of {format_time(health.newest_run)} repeats the earlier values{_of(name)}"
        yield Alert("runs-frozen", name, f"{words}. Check the forecasts' source.")


def _score_alerts(health: ServiceHealth, name: str, at: Array) -> Iterator[Alert]:
    sums, days = dict(zip(SUMS, health.sums[:, at].sum(1), strict=True)), health.days[at].max()
    if days < _MIN_SCORED_DAYS:
        return
    # One storm at a few stations can dominate the sums, so most stations must be worse too.
    crps, raw = (health.sums[SUMS.index(row), at] for row in ("crps", "raw crps"))
    if (
        sums["crps"] > _MAX_CRPS_RATIO * sums["raw crps"]
        and (crps > _MAX_CRPS_RATIO * raw).sum() > (raw > 0).sum() / 2
    ):
        ratio = sums["crps"] / max(sums["raw crps"], 1e-300)
        words = (
            f"The recent CRPS{_of(name)} is {min(ratio, 999):.2f} times that of the raw ensemble"
        )
        advice = "Look for a change in the data, or a flood or storm that has passed"
        yield Alert("skill-below-raw", name, f"{words}. {advice}.")
    # The cases of a day share their weather, so their effective number is taken as the cube root of
    # their number.
    coverage = 1 - (sums["below 5"] + sums["above 95"]) / sums["cases"]
    error = np.sqrt(0.9 * 0.1 / (2 * days * np.cbrt(sums["cases"] / days)))
    if coverage < 0.9 - max(_COVERAGE_SHORTFALL, _STANDARD_ERRORS * error):
        words = f"The 90% interval{_of(name)} has lately covered {coverage:.0%} of the observations"
        yield Alert("coverage-low", name, f"{words}. Look for a change in the data.")


def _shift_alerts(
    health: ServiceHealth, name: str, at: Array, changes: Sequence[DeclaredChange]
) -> Iterator[Alert]:
    shown = _SHIFT_INTERVALS * health.interval

    def is_news(time: float, station: str | None) -> bool:
        """Whether a change point is recent, and no declared change explains it."""
        declared = (c for c in changes if c.concerns(station, name) and c.kind != "retired")
        expected = any(0 <= time - change.since < 2 * shown for change in declared)
        return 0 < time > health.newest_observation - shown and not expected

    def moved(where: str, shifts: CusumTests, one: int) -> str:
        way, when = "risen" if shifts.size[one] > 0 else "fallen", format_time(shifts.found[one])
        return f"By {when}, the observations{_of(name)} {where} had {way} against the forecasts"

    own, common = health.own_shifts, health.common_shifts
    first = at[common.found[at].argmax()]
    # In a very small network any one station may be the cause, so the alert names them all.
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
