"""The warnings of the adaptive model."""

from collections.abc import Sequence

import numpy as np

from ..._layout import DAY, source_name, time_index
from ..._utils import Array, note
from ...base import note_unfitted
from .._settings import note_choices
from ..quality import Finding
from ._features import MIN_OBSERVATIONS
from ._model import Model

#: A warning lists only a few values, and naming a million margins would take long.
MOST_NAMED = 100


def note_findings(model: Model, findings: Sequence[Finding], dated: bool) -> None:
    """Name what the quality control found, with its margin and its valid time."""
    for code in dict.fromkeys(finding.code for finding in findings):
        own = (finding[1:] for finding in findings if finding.code == code)
        margins, times, values = map(np.concatenate, zip(*own, strict=True))
        order = np.lexsort((margins, times))
        is_source = code in ("source-absent", "source-unlike-others")
        if is_source or code == "run-unlike-past":  # They count runs, and name one margin.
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


def note_description(model: Model) -> None:
    """Say which distributions and factors were chosen."""
    note_choices(model.described(), model.margins)
    for own in model.variables:
        # Weather and power have other units by nature.
        has_curve = own.groups[0].recursion.state.raw.curve is not None
        if (factor := own.review.findings.factor) != 1 and not has_curve:
            code = "forecasts-rescaled" if own.rescales else "field-scale-doubted"
            names = [own.name] if own.name else model.margins.names(own.margins[:MOST_NAMED])
            note(code, 1, names, factor=f"{factor:.3g}")


def note_short(model: Model, counts: Array) -> None:
    """Name the margins with too few observations ``counts`` (d,) for a forecast of their own."""
    short, served = counts < MIN_OBSERVATIONS, np.zeros(len(counts), bool)
    for at, recursion in () if model.is_field else model.groups():
        leads = recursion.network.leads
        served[at] = np.bincount(leads, ~short[at])[leads] > 0
    note_unfitted(model.margins, (short & ~served)[None], MIN_OBSERVATIONS)
    note("from-the-network", (short & served).sum(), model.margins.names(short & served))
