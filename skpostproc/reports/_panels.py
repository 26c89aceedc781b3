"""The numbers behind the forecast page: a panel for each station and variable."""

import base64
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._aggregates import margin_labels
from .._layout import DAY, Layout, Period, issue_seconds, observations, parsed, without_period
from .._support import Kind, named_variables
from .._utils import Array, collect, note
from ..forecast import MarginalForecast
from ..products import direction_ranges, marginal_probabilities, marginal_quantiles

#: The edges of the two bands, and the median between them.
_FAN = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
#: Observations go back half as far as the forecast goes ahead, but at least this far.
_SHORTEST_PAST = 2 * DAY
#: Daily observations need longer to show a course: so many of them, from up to so many days.
_FEWEST_OBSERVED = 7
#: More lines hide the fan, and make a large page larger.
_MOST_MEMBERS = 60


def page_data(
    forecast: MarginalForecast, observed: pd.DataFrame | None, thresholds: Mapping[str, list]
) -> dict[str, Any]:
    """The ``panels``, the ``variables`` that they refer to, and the ``times`` of observations."""
    ensemble, layout = forecast.ensemble, forecast.ensemble.layout
    labels = margin_labels(layout).drop(columns="lead_time", errors="ignore").astype(str)
    lead = layout.margins.lead
    order = np.argsort(lead, kind="stable")
    order = order[~without_period(layout.margins)[order]]
    places = _groups(labels, order)
    variables, variable_of = [], np.zeros(len(lead), int)
    for number, at in enumerate(_groups(labels.filter(["variable"]), order)):
        variable_of[at] = number
        name = labels["variable"].iloc[at[0]] if "variable" in labels else ""
        variables.append({"name": name, **_steps(layout, at)})

    fan = marginal_quantiles(forecast, _FAN)
    chances = [
        (side, *_chances(forecast, side, threshold))
        for side, given in thresholds.items()
        for threshold in given
    ]
    first = np.array([at[0] for at in places])
    times, past = _recent(observed, layout, first, max(lead.max() // 2, _SHORTEST_PAST))
    starts, periods = direction_ranges(ensemble)
    units, names = np.broadcast_to(layout.units, len(lead)), labels.to_numpy()
    sites = labels.drop(columns="variable", errors="ignore").to_numpy()
    stations = labels["station"].to_numpy() if "station" in labels else np.full(len(lead), None)
    unknown = np.full(len(lead), np.nan)
    positions = np.column_stack(
        [ensemble.stations.get(name, unknown) for name in ("latitude", "longitude")]
    )
    newest_first = np.argsort(layout.times)[::-1]

    panels = []
    for number, at in enumerate(places):
        known = ~np.isnan(fan[newest_first[:, None], at]).all((1, 2))
        run, own = newest_first[known.argmax()], at[0]
        leads = variables[variable_of[own]]["leads"]
        steps = np.searchsorted(leads, lead[at]), len(leads)
        members = ensemble.members[run, at].T
        members = members[~np.isnan(members).all(1)][:_MOST_MEMBERS]
        position = positions[own].astype(float).round(4)
        panels.append(
            {
                "name": " · ".join(names[own]) or "Forecast",
                "site": " · ".join(sites[own]) or "Forecast",
                "station": stations[own],
                "position": position.tolist() if np.isfinite(position).all() else None,
                "variable": int(variable_of[own]),
                "units": str(units[own]),
                "issue": int(layout.times[run]),
                "turn": [starts[own], periods[own]] if periods[own] else None,
                "fan": _packed(_spread(fan[run, at].T, *steps), "<u2"),
                "raw": _packed(_spread(members, *steps), "u1"),
                "past": _packed(past[:, number], "<u2"),
                "events": [
                    {
                        "number": event,
                        "side": side,
                        "at": limits[own],
                        "chance": _packed(_spread(chance[run, at], *steps), "<u2"),
                    }
                    for event, (side, limits, chance) in enumerate(chances)
                    if (limits[at] == limits[own]).all()
                ],
            }
        )
    return {"panels": panels, "variables": variables, "times": times.tolist()}


def _groups(labels: pd.DataFrame, order: Array) -> list[Array]:
    """The margins that share their labels, each group in the given ``order``."""
    if not labels.shape[1]:
        return [order]
    group = labels.groupby(list(labels), sort=False).ngroup().to_numpy()[order]
    parts = np.split(order[np.argsort(group, kind="stable")], np.cumsum(np.bincount(group))[:-1])
    return [part for part in parts if part.size]


def _steps(layout: Layout, at: Array) -> dict[str, Any]:
    """A variable's lead times and their periods in seconds, and whether to draw the periods."""
    leads, first = np.unique(layout.margins.lead[at], return_index=True)
    texts = np.broadcast_to(layout.margins.periods, len(layout.margins))[at[first]]
    statistics, lengths = parsed(texts, len(leads))
    rain = any(
        kind is Kind.PRECIPITATION and at[0] in own for _, kind, own in named_variables(layout)
    )
    amount = "sum" in statistics or (rain and not any(statistics))
    assumed = amount and not lengths.any() and len(leads) > 1
    if assumed:
        # Steps only grow with the lead time, so one that is longer than a later one spans a gap.
        steps = np.minimum.accumulate(np.diff(leads)[::-1])[::-1]
        lengths = np.r_[steps[0], steps]
        texts = np.array([str(Period("", int(length))) for length in lengths])
    words = list(dict.fromkeys(filter(None, texts)))
    # Running totals have as many periods as lead times, which is too long for a title.
    period = ", ".join(words) if len(words) < 4 else f"{words[0]} to {words[-1]}"
    # A ten-minute mean of each hour reads better as a line than as slivers.
    adjoining = len(leads) == 1 or (lengths[1:] >= np.diff(leads)).any()
    return {
        "leads": leads.tolist(),
        "lengths": lengths.tolist(),
        "period": period + " periods, assumed" * bool(assumed),
        "bars": bool(lengths.all() and (amount or adjoining)),
    }


def _spread(values: Array, steps: Array, length: int) -> Array:
    """The values at their ``steps`` of the last axis, so that a lead time without one is a gap."""
    spread = np.full((*values.shape[:-1], length), np.nan)
    spread[..., steps] = values
    return spread


def _chances(forecast: MarginalForecast, side: str, threshold: Any) -> tuple[Array, Array]:
    """Each margin's threshold (d,), and the chance (n, d) of passing it; NaN where it has none."""
    limits = forecast.ensemble.layout.margins.numbers(side, threshold, np.nan)
    return limits, marginal_probabilities(forecast, side, np.tile(limits, (len(forecast), 1)))


def _recent(
    observed: pd.DataFrame | None, layout: Layout, columns: Array, span: int
) -> tuple[Array, Array]:
    """The times (t,) of the observations near the runs, and those (t, p) at some margins."""
    nothing = np.empty(0), np.empty((0, len(columns)))
    if observed is None or observed.empty:
        return nothing
    if (seconds := issue_seconds(observed.index)) is None:
        raise ValueError("The observations have no times: index them by valid_time.")
    times = np.unique(seconds)
    last = layout.times.max() + layout.margins.lead.max()
    age = layout.times.max() - (times := times[times <= last])
    few = (np.arange(len(times))[::-1] < _FEWEST_OBSERVED) & (age <= _FEWEST_OBSERVED * DAY)
    times = times[(age <= span) | few]
    if not times.size:
        return nothing
    # Each time as a case without a lead, so that labels and units are matched as everywhere else.
    margins = layout.margins[columns]
    if margins.labels is not None and "lead_time" in margins.labels.names:
        labels = pd.MultiIndex.from_frame(margins.labels.to_frame().assign(lead_time=0.0))
        margins = replace(margins, labels=labels)
    cases = replace(layout.with_margins(margins), times=times)
    try:
        with collect():  # a station without observations needs no warning: its panel shows none
            return times, observations(observed, cases)
    except ValueError as error:  # such as observations of other stations only
        note("observations-not-drawn", names=[str(error).split(". ")[0].rstrip(".")])
        return nothing


def _packed(values: Array, dtype: str) -> list[float | str] | None:
    """The least value, a step, and each value's steps in base 64. The last code is NaN.

    One byte resolves a pixel, and two resolve the digits that are shown.
    """
    if not (known := np.isfinite(values)).any():
        return None
    gap, low = np.iinfo(dtype).max, float(values[known].min())
    step = (float(values[known].max()) - low) / (gap - 1)
    codes = np.where(known, np.round((values - low) / (step or 1)), gap).astype(dtype)
    return [float(f"{low:.9g}"), float(f"{step:.7g}"), base64.b64encode(codes.tobytes()).decode()]
