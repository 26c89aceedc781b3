"""Today's forecast as one self-contained HTML page, which draws its meteograms when seen."""

import base64
import hashlib
import json
from collections.abc import Mapping
from dataclasses import replace
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from .._aggregates import margin_labels
from .._layout import DAY, HOUR, Layout, issue_seconds, observations
from .._utils import Array, __version__, collect, note
from ..forecast import MarginalForecast
from ..products import marginal_probabilities, marginal_quantiles, turns

#: The edges of the two bands, and the median between them.
_FAN = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
#: Observations go back as far as the forecast goes ahead, but at least this far.
_SHORTEST_PAST = 2 * DAY
#: Daily observations need longer to show a course: so many of them, from up to so many days.
_FEWEST_OBSERVED = 7
#: More lines hide the fan, and make a large page larger.
_MOST_MEMBERS = 60
_PAGE = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'">
<title>{title}</title><style>{style}</style></head><body>
<header><h1>{title}</h1>
<input id="search" type="search" placeholder="Find a station or variable" aria-label="Search">
<span id="count" role="status"></span>
<p id="legend"><span><i class="outer"></i>5–95%</span> <span><i class="inner"></i>25–75%</span>
<span><i class="median"></i>median</span> <span><i class="raw"></i>raw members</span>
<span id="observed-key"><i class="observed"></i>observed</span>
<span id="threshold-key"><i class="threshold"></i>threshold</span> <span>Times are UTC.</span></p>
</header>
<noscript>The meteograms are drawn by a script: allow it, or read the table of products.</noscript>
<main id="panels"></main><footer>skpostproc {version}</footer>
<script id="data" type="application/json">{data}</script>
<script>{script}</script></body></html>
"""


def render_meteograms(
    forecast: MarginalForecast, observed: pd.DataFrame | None, thresholds: Mapping[str, list]
) -> str:
    """A meteogram for each station and variable, from the newest run that forecasts it.

    ``observed`` is indexed by valid time, and ``thresholds`` has the lists ``below`` and ``above``.
    """
    layout = forecast.ensemble.layout
    if not layout.dated:
        raise ValueError("A meteogram needs issue times: give forecasts that are indexed by time.")
    labels = margin_labels(layout).drop(columns="lead_time", errors="ignore").astype(str)
    place = np.zeros(len(labels), int)
    if labels.shape[1]:
        place = labels.groupby(list(labels), sort=False).ngroup().to_numpy()
    lead = layout.margins.lead
    order = np.lexsort((lead, place))
    places = np.split(order, np.cumsum(np.bincount(place))[:-1])

    fan = marginal_quantiles(forecast, _FAN)
    chances = [
        (side, *_chances(forecast, side, threshold))
        for side, given in thresholds.items()
        for threshold in given
    ]
    first = np.array([at[0] for at in places])
    span = max(lead.max(), _SHORTEST_PAST)
    times, past = _recent(observed, layout, first, span)
    starts, periods = turns(forecast.ensemble)
    units, names = np.broadcast_to(layout.units, len(lead)), labels.to_numpy()
    spans = np.broadcast_to(layout.margins.periods, len(lead)).astype(object)
    newest_first = np.argsort(layout.times)[::-1]

    panels, axes = [], dict[tuple[float, ...], int]()
    for number, at in enumerate(places):
        known = ~np.isnan(fan[newest_first[:, None], at]).all((1, 2))
        run, own = newest_first[known.argmax()], at[0]
        members = forecast.ensemble.members[run, at].T
        members = members[~np.isnan(members).all(1)][:_MOST_MEMBERS]
        panels.append(
            {
                "name": " · ".join(names[own]) or "Forecast",
                "units": " · ".join(filter(None, [str(units[own]), *dict.fromkeys(spans[at])])),
                "issue": int(layout.times[run]),
                "leads": axes.setdefault(tuple(lead[at] / HOUR), len(axes)),
                "turn": [starts[own], periods[own]] if periods[own] else None,
                "fan": _packed(fan[run, at].T, "<u2"),
                "raw": _packed(members, "u1"),
                "past": _packed(past[:, number], "<u2"),
                "events": [
                    {"side": side, "at": limits[own], "chance": _packed(chance[run, at], "<u2")}
                    for side, limits, chance in chances
                    if (limits[at] == limits[own]).all()
                ],
            }
        )
    return _page(layout, {"panels": panels, "leads": list(axes), "times": times.tolist()})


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


def _page(layout: Layout, data: Mapping[str, object]) -> str:
    style, script = (
        files(__package__).joinpath(f"meteograms.{kind}").read_text("utf-8")
        for kind in ("css", "js")
    )
    # Users' text occurs only here. Without a "<" it cannot end the element that holds it.
    text = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return _PAGE.format(
        title=f"Forecast of {layout.case_index().max():%Y-%m-%d %H:%M} UTC",
        digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        version=__version__,
        style=style,
        data=text,
        script=script,
    )
