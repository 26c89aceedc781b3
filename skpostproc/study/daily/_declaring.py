"""A declared change, checked and carried out on a forecaster's memory."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._layout import conversion, folded
from ..._utils import check_choice, listing
from ._adaptive import AdaptiveMemory
from ._changes import CHANGES, Change
from ._health import Places
from ._memory import BaseMemory


def declared(
    memory: BaseMemory, before: Sequence[Change], change: Change, was: str | None
) -> tuple[Change, ...]:
    """All changes with this one, which is applied to the ``memory``. ``was`` are any old units."""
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
        memory.declare(1 * chosen, np.full(len(margins), change.since))
    elif not change.stations:
        raise ValueError("Name the stations that were moved (stations, --at).")
    else:
        memory.declare((2 + margins.places()) * chosen, change.since - margins.lead)
    return (*before, change)


def _check_names(memory: BaseMemory, change: Change) -> None:
    places = Places.of(memory.runs.layout)
    for noun, given, known in (
        ("station", change.stations, places.stations),
        ("variable", change.variables, places.variables),
    ):
        if unknown := [name for name in given if folded(name) not in map(folded, known)]:
            names = listing(dict.fromkeys(filter(None, known)), 20) or "none"
            raise ValueError(f"The model has no {noun} {unknown[0]!r}, only {names}.")


def _with_conversion(change: Change, stated: set[str], was: str | None) -> Change:
    if len(stated) > 1:
        raise ValueError("The variables have several units: name the one that has changed.")
    if not (old := was or stated.pop()) or not change.units:
        raise ValueError("Give the new units (units, --units), and the old ones (was, --was).")
    found = conversion(change.units, old, f"The units were {old} and are {change.units}")
    if found is None:
        raise ValueError(f"{change.units!r} cannot be converted to {old!r}: check their spelling.")
    return replace(change, scale=found.scale, offset=found.offset)


def _without(change: Change, added: Change) -> Change | None:
    """A change, less what it retired and is now added."""
    if change.kind != "retired":
        return change
    stations, variables = (
        tuple(name for name in old if folded(name) not in map(folded, new))
        for old, new in ((change.stations, added.stations), (change.variables, added.variables))
    )
    return (
        replace(change, stations=stations, variables=variables) if stations or variables else None
    )
