"""A comparison as one self-contained HTML page."""

import base64
import io
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from .. import plotting
from .._layout import describe, observations, take_rows
from .._utils import Array, Data, __version__, collect, listing, note
from ..dependence import MarginalSampler
from ..metrics import margin_periods
from ..plotting import text
from ..study import Comparison

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARGINS = (
    "A U means too little spread, and a slope a bias. With midpoint quantiles, as in auto, the "
    "two outer bars should be half as high as the others."
)
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 66em; margin: 2em auto;
       padding: 0 1em }
h2 { margin-top: 1.8em; border-bottom: 1px solid #ccc }
img { max-width: 100% }
li, dd { overflow-wrap: anywhere }
.table { overflow: auto; max-height: 42em }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 14px }
th, td { padding: .2em .6em; text-align: right; white-space: nowrap;
         border-bottom: 1px solid #e4e4e4 }
thead th { position: sticky; top: 0; background: white; border-bottom: 1px solid #222 }
th:first-child, td:first-child { text-align: left }
"""


def render(
    result: Comparison,
    y: Data,
    ensembles: Mapping[str, Data],
    facts: Mapping[str, object],
    warnings: list[str],
) -> str:
    """The page. ``ensembles`` are the raw one and perhaps the best method's, for the figures."""
    table, best = result.table, result.table["es"].idxmin()
    first, last = result.scores.index[[0, -1]]
    tested = len(table) > 1 and result.n_cases > result.horizon
    if tested:
        tests = result.diebold_mariano(best, variance="auto").xs("pvalue", axis=1, level=1)
        table = table.join(tests.add_prefix("p of "))
    parts = [
        "<h1>Comparison of postprocessing methods</h1>",
        _paragraph(
            f"{best} has the lowest energy score, over {result.n_cases} cases from {first} to "
            f"{last} and {len(result.crps_by_margin)} margins.{_gaps(result)}"
        ),
        "<h2>Scores</h2>",
        _paragraph(
            "Lower is better. The CRPS judges each margin alone; the energy score (es) and the "
            "variogram score (vs) judge their dependence too."
            + f" The p-values are from Diebold-Mariano tests against {best}, which allow for "
            "differences that persist from case to case." * tested
        ),
        _table(table),
    ]
    if find_spec("matplotlib") is None:
        note("no-figures")
        parts.append(_paragraph("Install skpostproc's extra 'plot' to get figures here."))
    else:
        with collect():  # the comparison has already said which cases it left out
            for title, caption, figure in _figures(result, y, ensembles, tested):
                parts += [f"<h2>{title}</h2>", _paragraph(caption), _image(figure, title)]
    parts += ["<h2>CRPS by station</h2>", _table(result.crps_by_station), "<h2>Warnings</h2>"]
    parts += [_list(warnings or ["None."]), "<h2>Settings</h2>"]
    settings = {**facts, "skpostproc": __version__}
    parts.append(
        _list([f"{k}: {listing(v, 50) if isinstance(v, list) else v}" for k, v in settings.items()])
    )
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>skpostproc comparison</title><style>{_STYLE}</style></head>\n"
        "<body>\n" + "\n".join(parts) + "\n</body></html>\n"
    )


def _gaps(result: Comparison) -> str:
    """What was scored, if not everything."""
    if result.n_values == result.scored.size:
        return ""
    counts = result.scored.sum(axis=1)
    return (
        f" Of their {result.scored.size:,} values, {result.n_values:,} are observed and forecast "
        f"by every method: {counts.min():,} to {counts.max():,} in a case. The scores and figures "
        "use these, and the energy and variogram scores are scaled to all the margins."
    )


def _paragraph(words: str) -> str:
    return f"<p>{escape(words)}</p>"


def _list(items: list[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>"


def _table(table: pd.DataFrame) -> str:
    def number(value: float) -> str:
        if 0 < value < 0.001:
            return f"{value:.1e}"
        return f"{value:.4f}" if value < 1000 else f"{value:,.0f}"

    flat = table.rename_axis(columns=None).reset_index()
    html = flat.to_html(index=False, border=0, na_rep="", float_format=number, escape=True)
    return f'<div class="table">{html}</div>'


def _image(figure: "Figure", title: str) -> str:
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=110)
    data = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{title}" src="data:image/png;base64,{data}">'


def _panels(n: int, width: float, height: float, **options: Any) -> "tuple[Figure, Sequence[Axes]]":
    from matplotlib.figure import Figure  # not pyplot, which would look for a screen

    figure = Figure((width, height), layout="constrained")
    return figure, figure.subplots(1, n, squeeze=False, **options)[0]


def _figures(
    result: Comparison, y: Data, ensembles: Mapping[str, Data], tested: bool
) -> "Iterator[tuple[str, str, Figure]]":
    table, margins = result.table, result.crps_by_margin.index
    if tested:
        baseline = "cobase-gca" if "cobase-gca" in table.index else table.index[0]
        scores = ["es", "vs"][: len(margins)]
        scores = [s for s in scores if result.scores[s, baseline].count() > result.horizon]
        figure, axes = _panels(len(scores), 10, 4.5)
        for ax, score in zip(axes, scores, strict=True):
            plotting.DieboldMarianoDisplay.from_comparison(result, baseline, score=score, ax=ax)
        yield (
            "Are the differences significant?",
            f"100 resamples of the cases. A box above the grey band is better than {baseline}, "
            "and one below it is worse.",
            figure,
        )
    if "lead_time" in margins.names and len(margins.unique("lead_time")) > 1:
        figure, (ax,) = _panels(1, 10, 3.8)
        plotting.LeadTimeDisplay.from_comparison(
            result, table["crps"].round(10).drop_duplicates().index, ax=ax
        )
        yield "Score by lead time", "Of methods with the same CRPS, the first is drawn.", figure

    rows = np.flatnonzero(describe(ensembles["raw"]).case_index().isin(result.scores.index))
    y, ensembles = take_rows(y, rows), {k: take_rows(v, rows) for k, v in ensembles.items()}
    layout = describe(ensembles["raw"])
    scored = result.scored.reindex(columns=layout.margins.index(), fill_value=False).to_numpy()
    observed = np.where(scored, observations(y, layout), np.nan)
    y, periods = (
        layout.wrap(observed),
        margin_periods(layout, cast(Array, result.settings.get("period"))),
    )
    for prerank, title, caption in (
        (None, "Are the margins calibrated?", _MARGINS),
        ("average", "Is the dependence right?", "A U means too little correlation, or spread."),
    )[: len(margins)]:
        figure, axes = _panels(len(ensembles), 10, 3.2, sharey=True)
        for ax, (name, members) in zip(axes, ensembles.items(), strict=True):
            plotting.RankHistogramDisplay.from_predictions(
                y, members, prerank=prerank, missing="available", period=periods, ax=ax
            )
            ax.set_title(text(name))
        yield title, f"A calibrated ensemble gives a flat histogram. {caption}", figure

    # A direction exceeds no threshold.
    thresholds = pd.DataFrame(observed).quantile(0.75).mask(periods > 0)
    if thresholds.notna().any():
        figure, (ax,) = _panels(1, 5.5, 4.2)
        plotting.ReliabilityDisplay.from_predictions(y, ensembles, thresholds.to_numpy(), ax=ax)
        caption = (
            "The threshold is each margin's upper quartile. Reliable forecasts lie on the diagonal."
        )
        yield "Are the probabilities reliable?", caption, figure

    if len(margins) > 1:
        *_, (name, members) = ensembles.items()
        mixed = {"the same in random order": MarginalSampler(random_state=0).fit_predict(members)}
        figure, axes = _panels(len(ensembles) + 1, 10, 3.8, sharey=True)
        plotting.ScenarioDisplay.from_predictions(y, {**ensembles, **mixed}, ax=axes)
        caption = (
            f"The last case. The last panel has the values of {name} without their dependence."
        )
        yield "What the dependence step does", caption, figure
