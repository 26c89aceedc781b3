"""A declared change, checked and carried out on a forecaster's memory."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._layout import conversion, folded
from ..._utils import check_choice, listing
from ._adaptive import AdaptiveMemory
from ._changes import CHANGES, DeclaredChange
from ._health import MonitoredSeries
from ._memory import ForecasterMemory


def declared(
    memory: ForecasterMemory,
    before: Sequence[DeclaredChange],
    change: DeclaredChange,
    was: str | None,
) -> tuple[DeclaredChange, ...]:
    """Check a change, apply it to the ``memory``, and return the new list of all changes.

    ``was`` names the old units, if the training data stated none.
    """
    check_choice("change", change.kind, CHANGES)
    if change.kind in ("retired", "added") and bool(change.stations) == bool(change.variables):
        raise ValueError(f"Name either the stations or the variables that are {change.kind}.")
    if change.kind == "added":
        return tuple(filter(None, (_without(one, change) for one in before)))
    if change in before:  # A job that is run twice declares it twice.
        return tuple(before)
    _check_names(memory, change)
    chosen, margins = change.margins(memory.runs.layout), memory.margins
    if change.kind == "retired":
        if chosen.all():
            raise ValueError("That would retire all that the model forecasts.")
        memory.retire(chosen)
    elif change.kind.endswith("units"):
        change = _with_conversion(
            change, set(np.broadcast_to(margins.units, len(margins))[chosen]), was
        )
    elif not isinstance(memory, AdaptiveMemory) or memory.is_field:
        raise ValueError(
            "Only 'auto' and 'stacked' at stations can be told of a new bias. Other methods forget "
            "the old one with their window."
        )
    elif change.kind == "upgrade":
        # An upgrade is one change point for all margins, from an issue time on.
        memory.declare(chosen.astype(int), np.full(len(margins), change.since))
    elif not change.stations:
        raise ValueError("Name the stations that were moved (stations, --at).")
    else:
        # Each moved station is a group of its own, numbered from 2 because 1 is an upgrade's.
        # `since` is a valid time here, so each lead time meets it in another run.
        memory.declare((2 + margins.places()) * chosen, change.since - margins.lead)
    return (*before, change)


def _check_names(memory: ForecasterMemory, change: DeclaredChange) -> None:
    places = MonitoredSeries.of(memory.runs.layout)
    for noun, given, known in (
        ("station", change.stations, places.stations),
        ("variable", change.variables, places.variables),
    ):
        if unknown := [name for name in given if folded(name) not in map(folded, known)]:
            names = listing(dict.fromkeys(filter(None, known)), 20) or "none"
            raise ValueError(f"The model has no {noun} {unknown[0]!r}, only {names}.")


def _with_conversion(change: DeclaredChange, stated: set[str], was: str | None) -> DeclaredChange:
    if len(stated) > 1:
        raise ValueError("The variables have several units: name the one that has changed.")
    if not (old := was or stated.pop()) or not change.units:
        raise ValueError("Give the new units (units, --units), and the old ones (was, --was).")
    found = conversion(change.units, old, f"The units were {old} and are {change.units}")
    if found is None:
        raise ValueError(f"{change.units!r} cannot be converted to {old!r}: check their spelling.")
    return replace(change, scale=found.scale, offset=found.offset)


def _without(change: DeclaredChange, added: DeclaredChange) -> DeclaredChange | None:
    """An earlier change without the stations or variables that are added again.

    The result is None for a retirement of which nothing is left.
    """
    if change.kind != "retired":
        return change
    stations, variables = (
        tuple(name for name in old if folded(name) not in map(folded, new))
        for old, new in ((change.stations, added.stations), (change.variables, added.variables))
    )
    return (
        replace(change, stations=stations, variables=variables) if stations or variables else None
    )
