"""Turns the findings and the choices of the adaptive model into warnings."""

from collections.abc import Sequence

import numpy as np

from ..._layout import DAY, Margins, source_name, time_index
from ..._utils import Array, note
from ...base import note_unfitted
from .._settings import note_choices
from ..quality import Finding
from ._features import MIN_OBSERVATIONS
from ._model import AdaptiveModel

#: A warning lists only a few values, and naming a million margins would take long.
MOST_NAMED = 100


def note_unknown_margins(margins: Margins, positions: Array) -> None:
    """Name the ``margins`` whose position in the model is -1, and which so get no forecast."""
    unknown = np.flatnonzero(positions < 0)
    note("new-margins", len(unknown), margins.names(unknown[:MOST_NAMED]))


def note_findings(model: AdaptiveModel, findings: Sequence[Finding], dated: bool) -> None:
    """Give one note for each code among the findings, with their values, margins and valid times.

    If the cases are not ``dated``, their numbers stand in for the times.
    """
    for code in dict.fromkeys(finding.code for finding in findings):
        own = (finding[1:] for finding in findings if finding.code == code)
        margins, times, values = map(np.concatenate, zip(*own, strict=True))
        order = np.lexsort((margins, times))
        is_source = code in ("source-absent", "source-unlike-others")
        # These warnings count runs and not margins, so one margin stands for each run and source.
        if is_source or code == "run-unlike-past":
            keys = np.c_[times, values if is_source else times][order]
            order = order[np.unique(keys, axis=0, return_index=True)[1]]
        some = order[:MOST_NAMED]
        valid = times[some] + model.margins[margins[some]].lead
        when = (
            time_index(valid).strftime("%Y-%m-%d %H:%M")
            if dated
            else [f"case {t // DAY}" for t in times[some]]
        )
        what = [
            source_name(model.roles.group_names[int(value)]) if is_source else f"{value:g}"
            for value in values[some]
        ]
        each = zip(what, model.margins.names(margins[some]), when, strict=True)
        note(code, len(order), [f"{value} at {name}, {time}" for value, name, time in each])


def note_description(model: AdaptiveModel) -> None:
    """Say which distributions and factors were chosen."""
    note_choices(model.described(), model.margins)
    for own in model.variables:
        # A variable with a curve is expected to have other units than its members.
        has_curve = own.groups[0].recursion.state.raw.curve is not None
        if (factor := own.review.findings.factor) != 1 and not has_curve:
            code = "forecasts-rescaled" if own.rescales else "field-scale-doubted"
            names = [own.name] if own.name else model.margins.names(own.margins[:MOST_NAMED])
            note(code, 1, names, factor=f"{factor:.3g}")


def note_short(model: AdaptiveModel, counts: Array) -> None:
    """Name the margins whose ``counts`` (d,) of observations are too low for a forecast.

    A margin is served by the network if another at its lead time has enough, and is NaN otherwise.
    """
    short, served = counts < MIN_OBSERVATIONS, np.zeros(len(counts), bool)
    for at, recursion in () if model.is_field else model.groups():
        leads = recursion.network.leads
        served[at] = np.bincount(leads, ~short[at])[leads] > 0
    note_unfitted(model.margins, (short & ~served)[None], MIN_OBSERVATIONS)
    note("from-the-network", (short & served).sum(), model.margins.names(short & served))
