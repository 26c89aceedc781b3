"""How a forecaster is doing, as plain data and in words."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._layout import time_index
from ..._utils import Array, listing
from ._alerts import alerts, format_time
from ._changes import DeclaredChange
from ._health import NEVER, ServiceHealth
from ._memory import ForecasterMemory
from ._scores import SUMS

#: The status lists this many worst stations of each variable, among those that were scored on at
#: least this many days.
_N_WORST, _MIN_DAYS = 5, 5


class ForecasterStatus(dict[str, Any]):
    """A dict that ``json.dumps`` takes, and that prints in words.

    Its keys are ``model``, ``feeds``, ``scores``, ``worst_stations``, ``changes`` and ``alerts``.
    """

    def __repr__(self) -> str:
        return "\n".join(_lines(self))


def status_of(
    memory: ForecasterMemory, method: str, changes: Sequence[DeclaredChange], now: int | None
) -> ForecasterStatus:
    health, margins = memory.health, memory.margins
    groups = {
        n: np.flatnonzero(np.array(health.variables) == n) for n in dict.fromkeys(health.variables)
    }
    model = {
        "method": method,
        "stations": len(set(filter(None, health.stations))),
        "variables": list(groups),
        "lead_times": len(np.unique(margins.lead)),
        "observations_learnt": int(memory.n_observed().sum()),
        "open_runs": int((memory.runs.times > memory.closed_until).sum()),
        "distributions": memory.distributions(),
    }
    feeds = {
        "newest_run": _iso(health.newest_run),
        "observations": {
            name: _iso(health.observations.last[at].max()) for name, at in groups.items()
        },
        "sources": {name: _iso(feed.last[0]) for name, feed in health.sources.items()},
    }
    scored = {name: at[health.days[at] > 0] for name, at in groups.items() if health.days[at].any()}
    return ForecasterStatus(
        model=model,
        feeds=feeds,
        scores=[{"variable": name} | _scores(health, at) for name, at in scored.items()],
        worst_stations=[
            {"station": health.stations[one], "variable": name} | _scores(health, [one])
            for name, at in scored.items()
            for one in _worst(health, at)
        ],
        changes=[
            {"change": one.kind, "since": _iso(one.since), "stations": [*one.stations]}
            | {"variables": [*one.variables], "units": one.units}
            for one in changes
        ],
        alerts=[
            {"code": alert.code, "message": alert.message, "stations": list(alert.stations)}
            for alert in alerts(health, changes, now)
        ],
    )


def _iso(time: int) -> str | None:
    return None if time == NEVER else time_index(np.array([time]))[0].isoformat()


def _scores(health: ServiceHealth, at: Array | list[int]) -> dict[str, float | None]:
    """The recent scores of the series ``at`` together, rounded to four digits."""
    sums = health.sums[:, at].sum(1)
    means = dict(zip(SUMS, sums / sums[0], strict=True))
    scores = {
        "crps": means["crps"],
        "raw_crps": means["raw crps"],
        "skill": 1 - means["crps"] / means["raw crps"] if means["raw crps"] > 0 else None,
        "bias": means["error"],
        "coverage_90": 1 - means["below 5"] - means["above 95"],
        **{name.replace(" ", "_"): means[name] for name in SUMS[-4:]},
    }
    return {
        name: None if value is None else float(f"{value:.4g}") for name, value in scores.items()
    }


def _worst(health: ServiceHealth, at: Array) -> list[int]:
    """Of the series ``at``, those with the least skill. A single series is not ranked."""
    crps, raw = (health.sums[SUMS.index(name)] for name in ("crps", "raw crps"))
    known = at[(health.days[at] >= _MIN_DAYS) & (raw[at] > 0)] if len(at) > 1 else at[:0]
    return list(known[np.argsort(-crps[known] / raw[known], kind="stable")][:_N_WORST].tolist())


def _lines(status: ForecasterStatus) -> Iterator[str]:
    model, feeds = status["model"], status["feeds"]

    def when(time: str | None) -> str:
        return "never" if time is None else format_time(pd.Timestamp(time).timestamp())

    sizes = {
        "station": model["stations"],
        "variable": len(model["variables"]),
        "lead time": model["lead_times"],
    }
    counts = ", ".join(f"{n:,} {noun}{'s' * (n != 1)}" for noun, n in sizes.items() if n)
    yield f"Model: {model['method']}, for {counts}."
    yield f"It has learnt from {model['observations_learnt']:,} observed values."
    if model["distributions"]:
        yield f"Distributions: {'; '.join(model['distributions'])}."
    yield f"Newest run: {when(feeds['newest_run'])}."
    for name, time in feeds["observations"].items():
        yield f"Newest observation{f' of {name}' if name else ''}: {when(time)}."
    yield from (f"Newest run of {name}: {when(time)}." for name, time in feeds["sources"].items())
    for one in status["changes"]:
        named = listing([*one["stations"], *one["variables"], *filter(None, [one["units"]])])
        details = f" ({named})" if named else ""
        yield f"Declared: {one['change']}{details} since {when(one['since'])}."
    for title, rows in (
        ("Recent scores", status["scores"]),
        ("Worst stations", status["worst_stations"]),
    ):
        if rows:
            table = pd.DataFrame(rows).where(lambda cells: cells != "").dropna(axis=1, how="all")
            yield from ("", f"{title}:", table.to_string(index=False, float_format="{:.3g}".format))
    yield ""
    yield from (f"ALERT {one['message']} [{one['code']}]" for one in status["alerts"])
    if not status["alerts"]:
        yield "No alerts."
