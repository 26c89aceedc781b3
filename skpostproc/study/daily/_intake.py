"""Runs from any container, brought onto the margins that a forecaster knows."""

from dataclasses import replace
from datetime import datetime
from numbers import Number
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..._layout import (
    Ensemble,
    Layout,
    Margins,
    eastwards,
    is_xarray,
    position_name,
    without_period,
)
from ..._support import named_variables
from ..._utils import Array, Data, listing
from ._runs import RunSequence

Moment: TypeAlias = str | datetime | np.datetime64 | None


def first_margins(ensemble: Ensemble) -> Margins:
    """The margins that a new model starts with: those of the training data, flattened.

    The name of a DataArray becomes a label ``variable``, so that the model keeps it.
    """
    margins = ensemble.layout.margins
    if margins.is_field:
        return margins
    first, *others = named_variables(ensemble.layout)
    if margins.level("variable") is not None or others or not first.name:
        return margins if margins.labels is None else margins[~without_period(margins)]
    # Each level keeps its type: random draws follow the labels, and 7 is not 7.0 to them.
    own = margins.labels
    levels = [] if own is None else [own.get_level_values(at) for at in range(own.nlevels)]
    variable = pd.Index([first.name] * len(margins), name="variable")
    labels = pd.MultiIndex.from_arrays([*levels, variable])
    return replace(
        Margins.labelled((len(labels),), labels), units=margins.units, periods=margins.periods
    )


def with_newcomers(known: Margins, ensemble: Ensemble) -> Margins:
    """The ``known`` margins, followed by the ensemble's new ones that have any member.

    An ensemble without a single known margin is refused as mislabelled, unless it has the model's
    variable at stations with positions.
    """
    margins = ensemble.layout.margins
    added = known.locate(margins, "X", "the model", all_new=True) < 0
    ours, theirs = known.level("variable"), margins.level("variable")
    same_variable = ours is None or theirs is None or pd.Index(theirs).isin(ours).any()
    if added.all() and not (same_variable and "latitude" in ensemble.stations):
        raise ValueError(
            f"No margin of X ({listing(margins.names(), 3)}) is in the model "
            f"({listing(known.names(), 3)}). Give the stations, variables and lead times the "
            "labels that they had in training, or train a model for these."
        )
    added &= ~np.isnan(ensemble.members).all((0, 2))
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


def read_runs(ensemble: Ensemble, y: Array, margins: Margins) -> RunSequence:
    """The runs sorted by issue time, over the given margins. A field's may be lazy."""
    check_dated(ensemble.layout)
    runs = RunSequence(ensemble, y)
    if (np.diff(runs.times) < 0).any():
        runs = runs.take(runs.times.argsort())
    if not margins.is_field:
        members = runs.ensemble.members.astype(float, copy=False)
        runs = replace(runs, ensemble=replace(runs.ensemble, members=members))
    # A field stays in its container, which holds its name and units.
    elif margins is ensemble.layout.margins:
        return runs
    return runs.over(margins)


def off_grid(y: Data, margins: Margins) -> Array:
    """Whether each margin (d,) lies outside the axes of the analysis ``y``. No value is read."""
    lacking, labels = np.zeros(len(margins), bool), margins.labels
    if labels is None or not is_xarray(y):
        return lacking
    for level, codes in zip(labels.levels, labels.codes, strict=True):
        given = y.indexes.get(level.name)
        if given is None or level.name in ("lead_time", *margins.positional):
            continue
        if level.dtype.kind in "fiu" and given.dtype.kind in "fiu":
            # Coordinates are compared in single precision, as they are when margins are matched.
            same = eastwards if position_name(level.name) == "longitude" else np.float32
            lacking |= ~np.isin(same(level), same(given))[codes]
    return lacking


def refuse_learnt(layout: Layout, learnt: Array) -> None:
    """Refuse the runs that are marked (n,) as closed, whose forecasts would be in sample."""
    if learnt.any():
        raise ValueError(
            f"The runs of {listing(layout.case_index()[learnt], 3)} are older than the model can "
            "forecast: it has since learnt from their observations. Use a backtest for them."
        )


def seconds_of(time: Moment, name: str) -> int:
    """A time in seconds since 1970. ``name`` is the argument's, for the error message."""
    moment = None if isinstance(time, Number) else pd.to_datetime(time, utc=True, errors="coerce")
    # pandas reads a span such as "6h" as a time in the year 1.
    if not isinstance(moment, pd.Timestamp) or moment.year == 1:
        raise ValueError(f"{name} must be a time such as '2024-01-31T12:00'; got {time!r}.")
    return round(moment.timestamp())


def seconds_until(as_of: Moment, layout: Layout) -> Array:
    """The time (n,) from the start of each run to a moment."""
    seconds = seconds_of(as_of, "as_of")
    if (later := layout.times > seconds).any():
        raise ValueError(
            f"as_of is {pd.Timestamp(seconds, unit='s'):%Y-%m-%d %H:%M} UTC, before the run of "
            f"{listing(layout.case_index()[later], 3)} began. Give a later time."
        )
    return seconds - layout.times
