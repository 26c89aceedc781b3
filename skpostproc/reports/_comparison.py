"""A comparison as one self-contained HTML page."""

from importlib.util import find_spec
from typing import Any

from .._utils import __version__, collect, listing, note
from . import _cells, _figures, _findings
from ._tables import Details, Report
from ._templates import filled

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


def render(report: Report) -> str:
    """The HTML of the page. Without matplotlib, it has no figures."""
    if not (can_draw := find_spec("matplotlib") is not None):
        note("no-figures")
    with collect():  # The comparison has already said which cases it left out.
        parts = [_part(part, can_draw) for part in report.parts]
    settings = {
        name: listing(value, 50) if isinstance(value, list) else value
        for name, value in {**report.settings, "skpostproc": __version__}.items()
        if value is not None
    }
    return filled(
        "comparison.html",
        cautions=list(_findings.cautions(report)),
        extent=_findings.extent(report),
        drawing=can_draw,
        parts=parts,
        descriptions=report.descriptions,
        terms=_TERMS,
        warnings=report.warnings,
        settings=settings,
    )


def _part(part: Details, can_draw: bool) -> dict[str, Any]:
    """What the template shows of one section."""
    several_methods, several_stations = len(part.section.methods) > 1, len(part.stations) > 1
    return {
        "section": part.section,
        "verdict": _findings.verdict(part) if several_methods else None,
        "gains": list(_findings.gains(part)),
        "scores": _cells.scores(part.section),
        "gain_charts": list(_figures.gain_charts(part)) if can_draw and several_methods else [],
        "station_counts": _findings.station_counts(part) if several_stations else "",
        "losers": _cells.losers(part.stations) if several_stations else [],
        "stations": _cells.stations(part.stations) if several_stations else [],
        "map": _figures.station_map(part) if can_draw and several_stations else None,
        "fewest_members": min((own.n_members for own in part.calibration.values()), default=None),
        "tails": _cells.tails(part.calibration),
        "calibration_charts": list(_figures.calibration_charts(part)) if can_draw else [],
    }
