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

#: The levels of the quantiles in a panel's fan: the edges of its two bands, and the median.
_FAN = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
#: Observations go back half as far as the forecast goes ahead, but at least this far.
_SHORTEST_PAST = 2 * DAY
#: Daily observations need longer to show a trend. So this number of the latest observations is
#: always shown, as far as they are no more than the same number of days old.
_FEWEST_OBSERVED = 7
#: The most raw members that are drawn. More would hide the fan, and make a large page larger.
_MOST_MEMBERS = 60


def page_data(
    forecast: MarginalForecast, observed: pd.DataFrame | None, thresholds: Mapping[str, list]
) -> dict[str, Any]:
    """The page's JSON: its ``panels``, their ``variables``, and the ``times`` of observations."""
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
        variables.append({"name": name, **_lead_times_and_periods(layout, at)})

    fan = marginal_quantiles(forecast, _FAN)
    chances = [
        (side, *_chances(forecast, side, threshold))
        for side, given in thresholds.items()
        for threshold in given
    ]
    first = np.array([at[0] for at in places])
    times, past = _recent_observations(
        observed, layout, first, max(lead.max() // 2, _SHORTEST_PAST)
    )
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
        # A panel shows the newest run that has any forecast for it.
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
                "fan": _packed(_at_steps(fan[run, at].T, *steps), "<u2"),
                "raw": _packed(_at_steps(members, *steps), "u1"),
                "past": _packed(past[:, number], "<u2"),
                "events": [
                    {
                        "number": event,
                        "side": side,
                        "at": limits[own],
                        "chance": _packed(_at_steps(chance[run, at], *steps), "<u2"),
                    }
                    for event, (side, limits, chance) in enumerate(chances)
                    if (limits[at] == limits[own]).all()
                ],
            }
        )
    return {"panels": panels, "variables": variables, "times": times.tolist()}


def _groups(labels: pd.DataFrame, order: Array) -> list[Array]:
    """The positions of each set of margins with equal ``labels``, in the given ``order``."""
    if not labels.shape[1]:
        return [order]
    group = labels.groupby(list(labels), sort=False).ngroup().to_numpy()[order]
    parts = np.split(order[np.argsort(group, kind="stable")], np.cumsum(np.bincount(group))[:-1])
    return [part for part in parts if part.size]


def _lead_times_and_periods(layout: Layout, at: Array) -> dict[str, Any]:
    """The lead times of a variable's margins ``at``, and their periods, in seconds.

    ``period`` describes the periods in words, and ``bars`` says whether to draw values as bars over
    their periods instead of as a line.
    """
    leads, first = np.unique(layout.margins.lead[at], return_index=True)
    texts = np.broadcast_to(layout.margins.periods, len(layout.margins))[at[first]]
    statistics, lengths = parsed(texts, len(leads))
    rain = any(
        kind is Kind.PRECIPITATION and at[0] in own for _, kind, own in named_variables(layout)
    )
    amount = "sum" in statistics or (rain and not any(statistics))
    assumed = amount and not lengths.any() and len(leads) > 1
    if assumed:
        # The steps between lead times never shrink, so a step that is longer than a later one must
        # span a missing lead time.
        steps = np.minimum.accumulate(np.diff(leads)[::-1])[::-1]
        lengths = np.r_[steps[0], steps]
        texts = np.array([str(Period("", int(length))) for length in lengths])
    words = list(dict.fromkeys(filter(None, texts)))
    # Running totals have as many periods as lead times, which is too long for a title.
    period = ", ".join(words) if len(words) < 4 else f"{words[0]} to {words[-1]}"
    # Periods much shorter than the steps, such as a ten-minute mean in each hour, read better as a
    # line than as thin bars.
    adjoining = len(leads) == 1 or (lengths[1:] >= np.diff(leads)).any()
    return {
        "leads": leads.tolist(),
        "lengths": lengths.tolist(),
        "period": period + " periods, assumed" * bool(assumed),
        "bars": bool(lengths.all() and (amount or adjoining)),
    }


def _at_steps(values: Array, steps: Array, length: int) -> Array:
    """Put ``values`` at the positions ``steps`` of a last axis of ``length``, among NaN."""
    filled = np.full((*values.shape[:-1], length), np.nan)
    filled[..., steps] = values
    return filled


def _chances(forecast: MarginalForecast, side: str, threshold: Any) -> tuple[Array, Array]:
    """Each margin's threshold (d,), and the chance (n, d) of passing it; NaN where it has none."""
    limits = forecast.ensemble.layout.margins.numbers(side, threshold, np.nan)
    return limits, marginal_probabilities(forecast, side, np.tile(limits, (len(forecast), 1)))


def _recent_observations(
    observed: pd.DataFrame | None, layout: Layout, columns: Array, span: int
) -> tuple[Array, Array]:
    """The times (t,) of the observations to draw, and their values (t, len(columns)).

    They go back ``span`` seconds from the newest run, and forward to its last valid time.
    """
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
    # Each time is treated as a case with the lead time 0, so that the usual matching of labels and
    # units applies.
    margins = layout.margins[columns]
    if margins.labels is not None and "lead_time" in margins.labels.names:
        labels = pd.MultiIndex.from_frame(margins.labels.to_frame().assign(lead_time=0.0))
        margins = replace(margins, labels=labels)
    cases = replace(layout.with_margins(margins), times=times)
    try:
        # A station without observations needs no warning, since its panel shows that it has none.
        with collect():
            return times, observations(observed, cases)
    except ValueError as error:  # For example, all observations are of other stations.
        note("observations-not-drawn", names=[str(error).split(". ")[0].rstrip(".")])
        return nothing


def _packed(values: Array, dtype: str) -> list[float | str] | None:
    """Quantise ``values`` to integers of ``dtype``, as [lowest value, step, codes in base64].

    A value is the lowest value plus its code times the step, and the largest code stands for NaN.
    One byte is enough to resolve a pixel, and two resolve the digits that are shown. The result is
    None if no value is known.
    """
    if not (known := np.isfinite(values)).any():
        return None
    gap, low = np.iinfo(dtype).max, float(values[known].min())
    step = (float(values[known].max()) - low) / (gap - 1)
    codes = np.where(known, np.round((values - low) / (step or 1)), gap).astype(dtype)
    return [float(f"{low:.9g}"), float(f"{step:.7g}"), base64.b64encode(codes.tobytes()).decode()]
