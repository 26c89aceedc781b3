"""What a comparison shows, in sentences."""

from collections.abc import Iterator

import numpy as np

from .._utils import listing
from ..plotting import ROUNDING, SCORE_NAMES, losing
from ._sections import interval, pvalue
from ._tables import Details, Report

#: The level of significance that goes with a 95% interval.
_LEVEL = 0.05
#: The warnings that can change a conclusion, and so stand at the top.
_CAUTIONS = ("precomputed", "gap-too-short", "no-lead-time")


def cautions(report: Report) -> Iterator[str]:
    if "simulated" in report.source.lower():
        yield f"These data are not real weather. They were {report.source}."
    for line in report.warnings:
        sentence, _, code = line.rpartition(" ")
        if code.strip("[]") in _CAUTIONS:
            yield sentence
    if report.settings.get("archive") == "all":
        yield "The Schaake shuffles drew on future dates too, so they could not have been issued."
    if report.settings.get("margins") is not None:
        yield f"The labelled methods had other margins: {report.settings['margins']}."
    if len({text.rpartition(";")[2] for text in report.descriptions.values()}) > 1:
        yield "The methods differ in their number of members, and more members score better."
    if len(report.parts) > 1 and not report.parts[-1].section.joint:
        yield (
            "Each variable is scored alone, since their units may differ. To judge the dependence "
            "between them, compare with scale='std' (or --scale std)."
        )


def verdict(part: Details) -> tuple[str, str]:
    """Which method is best, and whether it is significantly ahead of the next and the baseline."""
    section, score = part.section, part.section.deciding_score
    best = section.best(score)
    subject = " for all variables together" if section.joint else ""
    subject = subject or (f" for {section.variable}" if section.variable else "")
    ties = f", tied with {listing(best[1:], 3)}" if best[1:] else ""
    headline = f"The best method{subject} is {best[0]}{ties}, by the {_name(score)}."
    behind = section.of(score)["mean"].drop(best).sort_values().index
    rivals = dict.fromkeys(behind[:1], "the next best")
    if section.baseline in behind:
        rivals[section.baseline] = "the baseline"
    leads = (
        f"Its lead over {role}, {method}, {_significance(part.against_best.loc[method, score])}."
        for method, role in rivals.items()
    )
    return headline, " ".join(leads)


def _significance(p: float) -> str:
    if np.isnan(p):
        return "cannot be tested: the cases are too few, or too alike"
    value = pvalue(p).replace("<", "< ") if p < 0.001 else f"= {pvalue(p)}"
    return f"is significant (p {value})" if p < _LEVEL else f"is not significant (p {value})"


def _name(score: str) -> str:
    return SCORE_NAMES[score] if score == "crps" else SCORE_NAMES[score].lower()


def gains(part: Details) -> Iterator[str]:
    """The best gain in each score."""
    section = part.section
    for score in section.scores:
        best, name = section.best(score), SCORE_NAMES[score]
        if section.baseline in best:
            yield f"{name}: no method beats {section.baseline}."
            continue
        gain, low, high, p = section.of(score).loc[best[0], ["gain", "low", "high", "pvalue"]]
        doubt = f"95% interval {interval(low, high)}%"
        doubt = (
            doubt if np.isfinite(low) else "the cases are too few, or too alike, for an interval"
        )
        doubt += "" if p < _LEVEL else "; this could be chance"
        ties = f", tied with {listing(best[1:], 3)}" if best[1:] else ""
        yield f"{name}: {best[0]} gains {gain:.1f}% over {section.baseline} ({doubt}){ties}."


def station_counts(part: Details) -> str:
    """A loss counts whether or not it is significant, which at one station it seldom is."""
    stations, section = part.stations, part.section
    worse, sure = losing(stations), stations["significant"]
    better = stations["gain"] > ROUNDING
    words = (
        f"The CRPS of {section.shown} is worse than that of {section.baseline} at "
        f"{worse.sum():,} of {len(stations):,} stations ({(worse & sure).sum():,} significantly), "
        f"and better at {better.sum():,} ({(better & sure).sum():,} significantly)."
    )
    if untested := stations["pvalue"].isna().sum():
        words += f" At {untested:,} the cases are too few, or too alike, for a test."
    return words


def extent(report: Report) -> str:
    scored, source = report.scored, report.source
    first, last = scored.index[[0, -1]]
    words = f"Data: {source}. " if source and "simulated" not in source.lower() else ""
    words += (
        f"There are {len(scored):,} cases, from {first} to {last}, and "
        f"{scored.shape[1]:,} margin{'s' * (scored.shape[1] > 1)}."
    )
    counts = scored.sum(axis=1)
    if counts.sum() == scored.size:
        return words
    return words + (
        f" Of their {scored.size:,} values, {counts.sum():,} are observed and forecast "
        f"by every method: {counts.min():,} to {counts.max():,} in a case. The scores and figures "
        "use these, and the energy and variogram scores are scaled to all the margins."
    )
