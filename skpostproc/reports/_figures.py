"""The figures of a comparison, each with a sentence on how to read it."""

import base64
import io
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple

from .. import plotting
from ..dependence import MarginalSampler
from ..metrics import gain
from ..plotting import COLOURS, located, mean_by_lead, text
from ._sections import Section
from ._tables import Details

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The size of a panel in inches. It is legible on a phone, and three fit side by side on a desktop.
_PANEL = (3.9, 3.1)
#: The width in inches of a figure that takes a row of its own.
_WIDE = 7
#: The names of more methods than this do not fit below a panel.
_MOST_IN_A_PANEL = 6


class Chart(NamedTuple):
    """A titled figure. Each panel is an image of its own, so that they wrap on a small screen."""

    title: str
    caption: str
    #: Each panel as a PNG in base64, by the name that goes into its alternative text.
    images: dict[str, str]
    wide: bool = False


def gain_charts(part: Details) -> Iterator[Chart]:
    """The gains by method and, if there are several lead times, by lead time."""
    section = part.section
    wide, panels = len(section.methods) - 1 > _MOST_IN_A_PANEL, {}
    for score in section.scores:
        gains = section.of(score).drop(section.baseline)
        ax = panels[section.heading(score)] = _axes(_WIDE, 3.4) if wide else _axes(*_PANEL)
        plotting.GainDisplay(gains, baseline=section.baseline, score=score).plot(ax)
        ax.set_xlabel("")
    caption = (
        "Up is better. A line is a 95% interval: where it crosses the dashed line, the difference "
        f"from {section.baseline} could be chance."
    )
    yield Chart("Gain by method", caption, _images(panels), wide)
    margins = part.crps_by_margin.index
    if not section.joint and "lead_time" in margins.names and len(margins.unique("lead_time")) > 1:
        yield _lead_times(part)


def _lead_times(part: Details) -> Chart:
    baseline, ax = part.section.baseline, _axes(_WIDE, 3.4)
    means = part.section.of("crps")["mean"].drop(baseline)
    # Methods with the same margins have the same CRPS, and their lines would coincide.
    distinct = means[~means.map("{:.9e}".format).duplicated()]
    methods = distinct.nsmallest(len(COLOURS)).index
    crps = mean_by_lead(part.crps_by_margin, part.values_by_margin)
    plotting.LeadTimeDisplay(gain(crps[methods], crps[[baseline]]), baseline=baseline).plot(ax)
    caption = "The gain in CRPS; up is better."
    if len(methods) < len(means):
        caption += (
            " Among methods with the same CRPS, only the first is drawn. At most the best "
            f"{len(COLOURS)} are shown."
        )
    return Chart("Gain by lead time", caption, _images({"CRPS": ax}), wide=True)


def station_map(part: Details) -> Chart | None:
    """The map of the gains, or None if fewer than two stations have a position."""
    if len(stations := located(part.stations)) < 2:
        return None
    section, ax = part.section, _axes(_WIDE, 5.5)
    plotting.StationMapDisplay(stations, method=section.shown, baseline=section.baseline).plot(ax)
    caption = (
        f"Blue dots are better than {section.baseline}, and red triangles worse. A black rim marks "
        "a significant difference, allowing for the number of stations that are tested."
    )
    if missing := len(part.stations) - len(stations):
        caption += f" The map leaves out {missing:,} without a position."
    return Chart("Gain by station", caption, _images({section.shown: ax}), wide=True)


def calibration_charts(part: Details) -> Iterator[Chart]:
    """The rank histograms, reliability diagrams and scenarios that apply to a section."""
    section = part.section
    if not part.calibration:
        return
    shown = part.calibration[section.shown]
    if shown.ranks is not None:
        caption = (
            "Each bar counts the observations that fell between two neighbouring members, and "
            "should reach the dashed line. A U means too little spread, and a slope a bias."
        )
        yield Chart("Are the margins calibrated?", caption, _histograms(part, prerank=None))
    if shown.average_ranks is not None:
        caption = (
            "The ranks of whole scenarios, by their average rank. If the margins are calibrated, "
            "a U means too little correlation between them, and a hump too much. It counts only "
            f"{section.n_cases:,} cases, so some of its roughness is chance."
        )
        if any(own.sampling == "midpoint" for own in part.calibration.values()):
            caption += " With midpoint quantiles, the outer bars may be down to half as high."
        yield Chart("Is the dependence right?", caption, _histograms(part, prerank="average"))
    if shown.reliability is not None:
        caption = (
            f"The event is a value in the top quarter of all that {section.shown} forecast for its "
            "margin. On the diagonal, it happens as often as was forecast. Larger markers hold "
            "more forecasts."
        )
        yield Chart("Are the probabilities reliable?", caption, _reliability(part))
    if not section.joint and shown.last_observed.shape[1] > 1:
        caption = (
            "The last case: each line is a scenario. The last panel has the same values as the one "
            "before, without their dependence."
        )
        yield Chart("What do the scenarios look like?", caption, _scenarios(part))


def _histograms(part: Details, prerank: str | None) -> dict[str, str]:
    panels = {}
    for method, own in part.calibration.items():
        if (counts := own.average_ranks if prerank else own.ranks) is not None:
            ax = panels[method] = _axes(*_PANEL)
            plotting.RankHistogramDisplay(counts, prerank=prerank, sampling=own.sampling).plot(ax)
    # The panels do not share their scale, because the raw ensemble's outer bars would flatten all
    # other histograms.
    return _titled(panels, part.section)


def _reliability(part: Details) -> dict[str, str]:
    panels = {}
    for method, own in part.calibration.items():
        if own.reliability is not None:
            ax = panels[method] = _axes(*_PANEL)
            plotting.ReliabilityDisplay({method: own.reliability}).plot(ax)
            ax.set_xlabel("Forecast probability")
    return _titled(panels, part.section)


def _scenarios(part: Details) -> dict[str, str]:
    section, shown = part.section, part.calibration[part.section.shown]
    last = {name: part.calibration[name].last_members for name in (section.baseline, section.shown)}
    mixed = MarginalSampler(random_state=0).fit_predict(shown.last_members)
    last[f"{section.shown} in random order"] = mixed
    axes = [_axes(*_PANEL) for _ in last]
    plotting.ScenarioDisplay.from_predictions(shown.last_observed, last, ax=axes)
    label, limits = axes[0].get_ylabel(), [limit for ax in axes for limit in ax.get_ylim()]
    if section.units:
        label = label.replace("\n", f" ({text(section.units)})\n")
    for ax in axes:
        ax.set(ylabel=label, ylim=(min(limits), max(limits)))
    return _images(dict(zip(last, axes, strict=True)))


def _titled(panels: Mapping[str, "Axes"], section: Section) -> dict[str, str]:
    """The panels as images, whose titles name the variable in case one is copied elsewhere."""
    variable = "all variables" if section.joint else section.variable
    named = {f"{method}, {variable}" if variable else method: ax for method, ax in panels.items()}
    for title, ax in named.items():
        ax.set_title(text(title))
    return _images(named)


def _axes(width: float, height: float) -> "Axes":
    from matplotlib.figure import Figure  # Unlike pyplot, this does not look for a screen.

    return Figure((width, height), layout="constrained").add_subplot()


def _images(panels: Mapping[str, "Axes"]) -> dict[str, str]:
    images = {}
    for name, ax in panels.items():
        figure = ax.get_figure()
        figure.savefig(buffer := io.BytesIO(), format="png", dpi=110)  # type: ignore[union-attr]
        images[name] = base64.b64encode(buffer.getvalue()).decode()
    return images
