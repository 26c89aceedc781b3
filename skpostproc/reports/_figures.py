"""The figures of a comparison, each with a sentence on how to read it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from .. import plotting
from ..dependence import MarginalSampler
from ..plotting import COLOURS, located, text
from ..study import Replay
from ._sections import Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WIDTH = 10
#: More methods than this do not fit into panels side by side.
_MOST_ABREAST = 6


class Chart(NamedTuple):
    title: str
    caption: str
    figure: "Figure"


def gain_chart(section: Section) -> Chart:
    n, abreast = len(section.scores), len(section.methods) - 1 <= _MOST_ABREAST
    shape, height = ((1, n), 3.4) if abreast else ((n, 1), 1.2 + 2 * n)
    figure, axes = _panels(shape, height, width=min(4.5 * n, _WIDTH) if abreast else _WIDTH)
    for ax, score in zip(axes, section.scores, strict=True):
        gains = section.of(score).drop(section.baseline)
        plotting.GainDisplay(gains, baseline=section.baseline, score=score).plot(ax)
        ax.set_xlabel("")
        ax.tick_params(labelbottom=abreast or ax is axes[-1])
    caption = (
        "Up is better. A line is a 95% interval: where it crosses the dashed line, the difference "
        f"from {section.baseline} could be chance."
    )
    return Chart("Gain by method", caption, figure)


def breakdown_charts(section: Section, stations: pd.DataFrame) -> Iterator[Chart]:
    comparison, baseline = section.comparison, section.baseline
    margins = comparison.crps_by_margin.index
    if "lead_time" in margins.names and len(margins.unique("lead_time")) > 1:
        means = section.of("crps")["mean"].drop(baseline)
        distinct = means[~means.map("{:.9e}".format).duplicated()]
        methods = distinct.nsmallest(len(COLOURS)).index
        figure, (ax,) = _panels((1, 1), 3.6)
        plotting.LeadTimeDisplay.from_comparison(comparison, methods, baseline=baseline, ax=ax)
        caption = "The gain in CRPS; up is better."
        if len(methods) < len(means):
            caption += (
                f" Of methods with the same CRPS the first is drawn, and of those the best "
                f"{len(COLOURS)} at most."
            )
        yield Chart("Gain by lead time", caption, figure)
    if len(stations := located(stations)) > 1:
        figure, (ax,) = _panels((1, 1), 5.5, width=8)
        plotting.StationMapDisplay(stations, method=section.shown, baseline=baseline).plot(ax)
        caption = (
            f"Blue is better than {baseline}, and red worse. A black rim marks a significant "
            "difference, allowing for the number of stations that are tested."
        )
        yield Chart("Gain by station", caption, figure)


def calibration_charts(section: Section, replays: Mapping[str, Replay]) -> Iterator[Chart]:
    shown = replays[section.shown]
    y, periods = shown.y, shown.periods
    ensembles = {name: replay.members for name, replay in replays.items()}
    if not section.joint:
        caption = (
            "Each bar counts the observations that fell between two neighbouring members, and "
            "should reach the dashed line. A U means too little spread, and a slope a bias."
        )
        yield Chart("Are the margins calibrated?", caption, _histograms(replays, prerank=None))
    if y.shape[1] > 1:
        caption = (
            "The same for whole scenarios, by their average rank. If the margins are calibrated, "
            "a U means too little correlation between them, and a hump too much. It counts only "
            f"{len(y):,} cases, so some of its roughness is chance."
        )
        if any(replay.sampling == "midpoint" for replay in replays.values()):
            caption += " With midpoint quantiles, the outer bars may be down to half as high."
        yield Chart("Is the dependence right?", caption, _histograms(replays, prerank="average"))
    if section.joint:
        return
    # Taken from the observations, thresholds would make even perfect forecasts look too sure.
    values = shown.members.to_numpy().reshape(*y.shape, -1).swapaxes(1, 2).reshape(-1, y.shape[1])
    thresholds = pd.DataFrame(values).quantile(0.75).mask(periods > 0)  # no direction has one
    if thresholds.notna().any():
        figure, (ax,) = _panels((1, 1), 4.2, width=5.5)
        plotting.ReliabilityDisplay.from_predictions(y, ensembles, thresholds.to_numpy(), ax=ax)
        caption = (
            "The event is a value in the top quarter of all that was forecast for its margin. On "
            "the diagonal, it happens as often as was forecast. Larger markers hold more "
            "forecasts."
        )
        yield Chart("Are the probabilities reliable?", caption, figure)
    if y.shape[1] > 1:
        mixed = MarginalSampler(random_state=0).fit_predict(shown.members[-1:])
        last = {name: members[-1:] for name, members in ensembles.items()}
        last[f"{section.shown} in random order"] = mixed
        figure, axes = _panels((1, len(last)), 3.8, sharey=True)
        plotting.ScenarioDisplay.from_predictions(y[-1:], last, ax=axes)
        if units := section.comparison.units:
            axes[0].set_ylabel(axes[0].get_ylabel().replace("\n", f" ({text(units)})\n"))
        caption = (
            "The last case: each line is a scenario. The last panel has the same values as the one "
            "before, without their dependence."
        )
        yield Chart("What do the scenarios look like?", caption, figure)


def _histograms(replays: Mapping[str, Replay], prerank: str | None) -> "Figure":
    figure, axes = _panels((1, len(replays)), 3.2, sharey=True)
    for ax, (name, replay) in zip(axes, replays.items(), strict=True):
        plotting.RankHistogramDisplay.from_predictions(
            replay.y,
            replay.members,
            prerank=prerank,
            missing="available",
            period=replay.periods,
            sampling=replay.sampling,
            ax=ax,
        )
        ax.set_title(text(name))
    return figure


def _panels(
    shape: tuple[int, int], height: float, width: float = _WIDTH, **options: Any
) -> "tuple[Figure, Sequence[Axes]]":
    from matplotlib.figure import Figure  # not pyplot, which would look for a screen

    figure = Figure((width, height), layout="constrained")
    return figure, list(figure.subplots(*shape, squeeze=False, **options).flat)
