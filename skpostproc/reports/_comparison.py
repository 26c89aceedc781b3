"""A comparison as one self-contained HTML page."""

import base64
import io
from collections.abc import Iterable, Iterator, Mapping
from html import escape
from importlib.resources import files
from importlib.util import find_spec

import numpy as np
import pandas as pd

from .._utils import Array, __version__, collect, listing, note
from ..plotting import SCORE_NAMES
from ..study import TAIL_LEVELS, Comparison, Replay, by_method, replay, station_gains, verify_replay
from ._figures import Chart, breakdown_charts, calibration_charts, gain_chart
from ._sections import Section, interval, numbers, per_cent, pvalue, sections

#: The level of significance that goes with a 95% interval.
_LEVEL = 0.05
#: The warnings that can change a conclusion, and so stand at the top.
_CAUTIONS = ("precomputed", "gap-too-short", "no-lead-time")
#: The aggregates whose tails are shown, if their level has several labels.
_AGGREGATES = (
    ("sum", "station"),
    ("sum", "lead_time"),
    ("max", "lead_time"),
    ("ramp", "lead_time"),
)
_TERMS = {
    "Case, margin": "A case is one run of the weather model. A margin is one variable at one "
    "place and lead time.",
    "CRPS": "The continuous ranked probability score judges each margin alone. It is like a mean "
    "absolute error, and in the data's units.",
    "Energy score": "The CRPS of all margins together. It is ruled by the margins, and only a "
    "little by their dependence.",
    "Variogram score": "It judges the absolute differences between margins (order 1), and so their "
    "dependence.",
    "Gain": "By how many per cent a score is below the baseline's. Positive is better.",
    "Interval, p": "The 95% interval of the gain, and the p-value of a Diebold-Mariano test "
    "against the baseline. Both allow for differences that persist from case to case, but not "
    "for the choice of the best among many methods.",
    "EMOS": "Ensemble model output statistics: a regression of each margin's distribution on the "
    "ensemble's mean and spread.",
    "Copula": "A model of the dependence between margins.",
}


def render(comparison: Comparison, baseline: str) -> str:
    parts = list(sections(comparison, baseline))
    body = [
        "<h1>Comparison of postprocessing methods</h1>",
        *(f'<p class="caution">{escape(words)}</p>' for words in _cautions(comparison, parts)),
        _list(line for section in parts for line in _findings(section)),
        _paragraph(_extent(comparison)),
    ]
    if not (drawing := find_spec("matplotlib") is not None):
        note("no-figures")
        body.append(_paragraph("Install skpostproc's extra 'plot' to get figures here."))
    made: dict[str, Array] = {}
    for section in parts:
        with collect():  # the comparison has already said which cases it left out
            body += _section(section, drawing, made)
    settings = {**comparison.settings, "skpostproc": __version__}
    body += ["<h2>The methods</h2>", _definitions(comparison.descriptions)]
    body += ["<h2>The terms</h2>", _definitions(_TERMS)]
    body += ["<h2>Warnings</h2>", _list(comparison.warnings or ["None."]), "<h2>Settings</h2>"]
    body.append(
        _list(
            f"{name}: {listing(value, 50) if isinstance(value, list) else value}"
            for name, value in settings.items()
            if value is not None
        )
    )
    style = files(__package__).joinpath("comparison.css").read_text("utf-8")
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>skpostproc comparison</title><style>{style}</style></head>\n"
        "<body>\n" + "\n".join(body) + "\n</body></html>\n"
    )


def _cautions(comparison: Comparison, parts: list[Section]) -> Iterator[str]:
    if "simulated" in comparison.source.lower():
        yield f"These data are not real weather. They were {comparison.source}."
    for line in comparison.warnings:
        sentence, _, code = line.rpartition(" ")
        if code.strip("[]") in _CAUTIONS:
            yield sentence
    if comparison.settings.get("archive") == "all":
        yield "The Schaake shuffles drew on future dates too, so they could not have been issued."
    if comparison.settings.get("margins") is not None:
        yield f"The labelled methods had other margins: {comparison.settings['margins']}."
    if len({text.rpartition(";")[2] for text in comparison.descriptions.values()}) > 1:
        yield "The methods differ in their number of members, and more members score better."
    if len(parts) > 1 and not parts[-1].joint:
        yield (
            "Each variable is scored alone, since their units may differ. To judge the dependence "
            "between them, compare with scale='std' (or --scale std)."
        )


def _findings(section: Section) -> Iterator[str]:
    for score in section.scores if len(section.methods) > 1 else ():
        best, name = section.best(score), SCORE_NAMES[score]
        start = f"{section.title}, {name.lower() if score != 'crps' else name}"
        start = start if section.title else name
        if section.baseline in best:
            yield f"{start}: no method beats {section.baseline}."
            continue
        gain, low, high, p = section.of(score).loc[best[0], ["gain", "low", "high", "pvalue"]]
        doubt = f"95% interval {interval(low, high)}%"
        doubt = (
            doubt if np.isfinite(low) else "the cases are too few, or too alike, for an interval"
        )
        doubt += "" if p < _LEVEL else "; this could be chance"
        ties = f", tied with {listing(best[1:], 3)}" if best[1:] else ""
        yield f"{start}: {best[0]} gains {gain:.1f}% over {section.baseline} ({doubt}){ties}."


def _extent(comparison: Comparison) -> str:
    first, last = comparison.scores.index[[0, -1]]
    scored, source = comparison.scored, comparison.source
    words = f"Data: {source}. " if source and "simulated" not in source.lower() else ""
    words += (
        f"There are {comparison.n_cases:,} cases, from {first} to {last}, and "
        f"{scored.shape[1]:,} margin{'s' * (scored.shape[1] > 1)}."
    )
    if comparison.n_values == scored.size:
        return words
    counts = scored.sum(axis=1)
    return words + (
        f" Of their {scored.size:,} values, {comparison.n_values:,} are observed and forecast "
        f"by every method: {counts.min():,} to {counts.max():,} in a case. The scores and figures "
        "use these, and the energy and variogram scores are scaled to all the margins."
    )


def _section(section: Section, drawing: bool, made: dict[str, Array]) -> Iterator[str]:
    comparison, baseline, several = section.comparison, section.baseline, len(section.methods) > 1
    yield f"<h2>{escape(section.title or 'Scores')}</h2>"
    words = f"Gains and tests are against {baseline}. The best score, the lowest, is in bold."
    yield _paragraph(
        words + " The data state no units." * (not comparison.units and not section.joint)
    )
    yield _scores(section)
    if drawing and several:
        yield _chart(gain_chart(section))
    if several and not section.joint:
        stations = station_gains(comparison, section.shown, baseline)
        yield from map(_chart, breakdown_charts(section, stations) if drawing else ())
        if len(stations) > 1:
            yield _stations(section, stations)
    found = {name: replay(comparison, name, made) for name in (baseline, section.shown)}
    if not (replays := {name: own for name, own in found.items() if own is not None}):
        yield _paragraph("This comparison is from a pickle, which holds no forecasts to draw.")
        return
    if not section.joint and not any(own.periods.any() for own in replays.values()):
        yield from _tails(replays)
    yield from map(_chart, calibration_charts(section, replays) if drawing else ())


def _tails(replays: Mapping[str, Replay]) -> Iterator[str]:
    """How often the observations passed the outer quantiles, of margins and of aggregates."""
    first = next(iter(replays.values()))
    several = {name for name in first.y.columns.names if len(first.y.columns.unique(name)) > 1}
    aggregates = [(of, over) for of, over in _AGGREGATES if over in several]
    options = {"levels": TAIL_LEVELS, "aggregates": aggregates}
    tables = by_method({name: verify_replay(own, **options) for name, own in replays.items()})
    crps = pd.concat([tables["overall"].assign(aggregate=""), tables.get("aggregates")])
    crps, rows = crps.set_index(["aggregate", "method"])["crps"], []
    for (name, method), own in tables["quantiles"].groupby(["aggregate", "method"]):
        shares = [
            f"{100 * row.beyond:.1f}"
            + f" ({100 * row.low:.1f} to {100 * row.high:.1f})" * (row.high > 0)
            for row in own.itertuples()
        ]
        words = str(name).replace("_", " ") or "single values"
        rows.append([escape(words), escape(str(method)), f"{crps[name, method]:.4g}", *shares])
    yield "<h3>Tails and aggregates</h3>"
    words = (
        "Each tail should be passed 5% of the time, or less where values are tied, as on dry days. "
        "In brackets is the 95% interval. A ramp is the largest step from one lead to the next."
    )
    if (size := min(own.members.shape[1] // own.y.shape[1] for own in replays.values())) < 19:
        words += f" The outermost of {size} members is passed more often; that takes 19 or more."
    yield _paragraph(words)
    head = ["What", "Method", "CRPS", "Below the 5% quantile, %", "Above the 95% quantile, %"]
    yield _table(head, rows)


def _scores(section: Section) -> str:
    groups = "".join(f'<th colspan="4">{escape(section.heading(s))}</th>' for s in section.scores)
    head = ["Method", *["Mean", "Gain, %", "Interval", "p"] * len(section.scores)]
    rows = {method: [escape(str(method))] for method in section.methods}
    for score in section.scores:
        for method, cells in section.cells(score).items():
            mean, *rest = map(escape, cells)
            rows[method] += [f"<b>{mean}</b>" if method in section.best(score) else mean, *rest]
    return _table(head, rows.values(), above=f"<tr><th></th>{groups}</tr>")


def _stations(section: Section, stations: pd.DataFrame) -> str:
    head = ["Station", section.heading("crps"), "Gain, %", "p", "Adjusted p"]
    columns = [
        [listing(name) if isinstance(name, tuple) else str(name) for name in stations.index],
        numbers(stations["crps"]),
        stations["gain"].map(per_cent),
        *(stations[column].map(pvalue) for column in ("pvalue", "adjusted_pvalue")),
    ]
    significant = stations.loc[stations["significant"], "gain"]
    words = (
        f"The CRPS of {section.shown} is significantly better than that of {section.baseline} at "
        f"{(significant > 0).sum():,} of {len(stations):,} stations, and worse at "
        f"{(significant < 0).sum():,}."
    )
    table = _table(head, (map(escape, row) for row in zip(*columns, strict=True)))
    return f"<details><summary>{escape(words)}</summary>{table}</details>"


def _table(head: list[str], rows: Iterable[Iterable[str]], above: str = "") -> str:
    """The cells of the ``rows`` are HTML already."""
    names = "".join(f"<th>{escape(name)}</th>" for name in head)
    body = "\n".join("<tr><td>" + "</td><td>".join(row) + "</td></tr>" for row in rows)
    return (
        f'<div class="table"><table><thead>{above}<tr>{names}</tr></thead>\n'
        f"<tbody>{body}</tbody></table></div>"
    )


def _chart(chart: Chart) -> str:
    chart.figure.savefig(buffer := io.BytesIO(), format="png", dpi=110)
    data = base64.b64encode(buffer.getvalue()).decode()
    image = f'<img alt="{chart.title}" src="data:image/png;base64,{data}">'
    return f"<h3>{chart.title}</h3>{_paragraph(chart.caption)}{image}"


def _paragraph(words: str) -> str:
    return f"<p>{escape(words)}</p>"


def _list(items: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>"


def _definitions(terms: Mapping[str, str]) -> str:
    pairs = (f"<dt>{escape(str(k))}</dt><dd>{escape(v)}</dd>" for k, v in terms.items())
    return "<dl>" + "".join(pairs) + "</dl>"
