"""Runs from any container, brought onto the margins that a forecaster knows."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._layout import Ensemble, Layout, Margins, take_cases
from ..._nature import named_variables
from ..._utils import Array, listing
from ._runs import Runs


def first_margins(ensemble: Ensemble) -> Margins:
    """Those of the training data in a row. A DataArray's name becomes a label, to stay known."""
    margins = ensemble.layout.margins
    first, *others = named_variables(ensemble.layout)
    if margins.level("variable") is not None or others or not first.name:
        return margins if margins.labels is None else margins[:]
    # Each level keeps its type: random draws follow the labels, and 7 is not 7.0 to them.
    own = margins.labels
    levels = [] if own is None else [own.get_level_values(at) for at in range(own.nlevels)]
    variable = pd.Index([first.name] * len(margins), name="variable")
    labels = pd.MultiIndex.from_arrays([*levels, variable])
    return replace(Margins.labelled((len(labels),), labels), units=margins.units)


def with_newcomers(known: Margins, ensemble: Ensemble) -> Margins:
    """The margins with any new stations and lead times. A new variable needs a new model."""
    margins = ensemble.layout.margins
    added = known.locate(margins, "X", "the model", all_new=True) < 0
    if added.all():
        raise ValueError(
            f"No margin of X ({listing(margins.names(), 3)}) is in the model "
            f"({listing(known.names(), 3)}). Give the stations, variables and lead times the "
            "labels that they had in training, or train a model for these."
        )
    added &= ~np.isnan(ensemble.members).all((0, 2))
    if (ours := known.level("variable")) is not None:
        theirs = margins.level("variable")
        added &= True if theirs is None else np.isin(theirs, ours)
    return known.joined(margins[added]) if added.any() else known


def check_dated(layout: Layout) -> None:
    if not layout.dated:
        raise ValueError(
            "A Forecaster tells runs apart by their issue times, but X has none. Give a data frame "
            "or a DataArray that is indexed by time."
        )
    if (twice := layout.case_index().duplicated()).any():
        raise ValueError(
            f"X has the same run twice: {listing(layout.case_index()[twice], 3)}. Keep one of each."
        )


def read_runs(ensemble: Ensemble, y: Array, margins: Margins) -> Runs:
    check_dated(ensemble.layout)
    order = ensemble.layout.times.argsort()
    ensemble = take_cases(ensemble, order)
    members = ensemble.members.astype(float, copy=False)
    return Runs(replace(ensemble, members=members), y[order]).over(margins)


def refuse_learnt(layout: Layout, learnt: Array) -> None:
    """Refuse the runs whose observations the model has ``learnt`` from for good."""
    if learnt.any():
        raise ValueError(
            f"The runs of {listing(layout.case_index()[learnt], 3)} are older than the model can "
            "forecast: it has since learnt from their observations. Use a backtest for them."
        )
