"""What a comparison shows, in sentences."""

from collections.abc import Iterator

import numpy as np

from .._utils import listing
from ..plotting import ROUNDING, SCORE_NAMES, losing
from ._sections import interval, pvalue
from ._tables import Details, Report

#: The level of significance that goes with a 95% interval.
_LEVEL = 0.05
#: The codes of the warnings that can change a conclusion, and so are repeated at the top of the
#: page.
_CAUTIONS = ("precomputed", "gap-too-short", "no-lead-time")


def cautions(report: Report) -> Iterator[str]:
    """Sentences on whatever could make the comparison misleading."""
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
    # Each method's description ends in its number of members, after a semicolon.
    if len({text.rpartition(";")[2] for text in report.descriptions.values()}) > 1:
        yield "The methods differ in their number of members, and more members score better."
    if len(report.parts) > 1 and not report.parts[-1].section.joint:
        yield (
            "Each variable is scored alone, since their units may differ. To judge the dependence "
            "between them, compare with scale='std' (or --scale std)."
        )


def verdict(part: Details) -> tuple[str, str]:
    """A headline that names the best method, and a text on the significance of its lead.

    The lead is tested over the next best method, and over the baseline.
    """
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
    """For each score, a sentence on the best method's gain over the baseline."""
    section = part.section
    for score in section.scores:
        best, name = section.best(score), SCORE_NAMES[score]
        if section.baseline in best:
            yield f"{name}: no method beats {section.baseline}."
            continue
        gain, low, high, p = section.of(score).loc[best[0], ["gain", "low", "high", "pvalue"]]
        uncertainty = f"95% interval {interval(low, high)}%"
        uncertainty = (
            uncertainty
            if np.isfinite(low)
            else "the cases are too few, or too alike, for an interval"
        )
        uncertainty += "" if p < _LEVEL else "; this could be chance"
        ties = f", tied with {listing(best[1:], 3)}" if best[1:] else ""
        yield f"{name}: {best[0]} gains {gain:.1f}% over {section.baseline} ({uncertainty}){ties}."


def station_counts(part: Details) -> str:
    """A sentence on the numbers of stations at which the method is worse and better.

    All losses are counted, because a loss at a single station is seldom significant.
    """
    stations, section = part.stations, part.section
    worse, significant = losing(stations), stations["significant"]
    better = stations["gain"] > ROUNDING
    words = (
        f"The CRPS of {section.shown} is worse than that of {section.baseline} at "
        f"{worse.sum():,} of {len(stations):,} stations "
        f"({(worse & significant).sum():,} significantly), "
        f"and better at {better.sum():,} ({(better & significant).sum():,} significantly)."
    )
    if untested := stations["pvalue"].isna().sum():
        words += f" At {untested:,} the cases are too few, or too alike, for a test."
    return words


def extent(report: Report) -> str:
    """Sentences on the source of the data, and on how many values were scored."""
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
