"""Changes that the user has declared, and what they do to new runs and observations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._layout import (
    UNITS,
    Conversion,
    Layout,
    Margins,
    describe,
    folded,
    is_xarray,
    keep_labels,
    pack,
    unpack,
)
from ..._support import named_variables
from ..._utils import Array, Data, Stored

CHANGES = ("upgrade", "moved", "forecast-units", "observation-units", "retired", "added")


@dataclass(frozen=True)
class DeclaredChange(Stored, tag="declared change"):
    """A change in the data that holds ``since`` a time, in seconds.

    It concerns the named ``stations`` and ``variables``, or all if none are named. A value in the
    new ``units`` is converted to the model's as ``value * scale + offset``.
    """

    kind: str
    since: int
    stations: tuple[str, ...] = ()
    variables: tuple[str, ...] = ()
    units: str = ""
    scale: float = 1.0
    offset: float = 0.0

    def concerns(self, station: str | None, variable: str) -> bool:
        """Whether the change concerns a station's variable. None stands for the whole network."""
        at_station = not self.stations or folded(station) in map(folded, self.stations)
        return at_station and (
            not self.variables or folded(variable) in map(folded, self.variables)
        )

    def margins(self, layout: Layout) -> Array:
        """Whether it concerns each margin (d,)."""
        chosen = np.zeros(len(layout.margins), bool)
        for name, _, at in named_variables(layout):
            chosen[at] = replace(self, stations=()).concerns(None, name)
        return chosen & _among(layout.margins, self.stations)


def _among(margins: Margins, stations: Sequence[str]) -> Array:
    """Whether each margin (d,) is at one of the ``stations``. All are if none is named."""
    if not stations or (labels := margins.level("station")) is None:
        return np.full(len(margins), not stations)
    wanted = set(map(folded, stations))
    return np.isin(labels, [label for label in set(labels) if folded(label) in wanted])


def without_retired(X: Data, changes: Sequence[DeclaredChange]) -> Data:
    for change in (one for one in changes if one.kind == "retired"):
        margins, level = describe(X).margins, "station" if change.stations else "variable"
        if (labels := margins.level(level)) is not None:
            if (retired := change.margins(describe(X))).all():
                raise ValueError(
                    "X has only what was retired. Declare it as added, to forecast it."
                )
            X = keep_labels(X, level, np.unique(labels[~retired])) if retired.any() else X
    return X


def runs_in_model_units(X: Data, changes: Sequence[DeclaredChange], units: dict[str, str]) -> Data:
    """``X`` with its members converted from any declared units to the model's ``units``."""
    layout, applied = describe(X), []
    for change in (one for one in changes if one.kind == "forecast-units"):
        stated = np.broadcast_to(layout.units, len(layout.margins))
        # Margins that state the model's own units have already been converted by the user.
        own = change.margins(layout) & ~np.isin(
            stated, [u for u in units.values() if u and u != change.units]
        )
        applied.append(
            ((layout.times >= change.since)[:, None] & own, Conversion(change.scale, change.offset))
        )
    if not any(at.any() for at, _ in applied):
        return X
    ensemble = unpack(X, lazy=True)
    members = _converted(ensemble.members, [(at[..., None], by) for at, by in applied])
    result = pack(replace(ensemble, members=members))
    result.attrs = {key: value for key, value in X.attrs.items() if key != UNITS}
    return result.drop_vars(UNITS, errors="ignore") if is_xarray(result) else result


def observations_in_model_units(
    y: Array, layout: Layout, changes: Sequence[DeclaredChange]
) -> Array:
    """Observations (n, d), converted from any declared units to the model's."""
    valid = layout.times[:, None] + layout.margins.lead
    return _converted(
        y,
        [
            (
                (valid >= change.since) & change.margins(layout),
                Conversion(change.scale, change.offset),
            )
            for change in changes
            if change.kind == "observation-units"
        ],
    )


def _converted(values: Array, conversions: Sequence[tuple[Array, Conversion]]) -> Array:
    """Apply each conversion where its mask is true. Where several apply, the last one counts."""
    result = values
    for at, (scale, offset) in conversions:
        result = np.where(at, values * scale + offset, result)
    return result
