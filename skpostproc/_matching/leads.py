"""Taking one variable's members out of a frame or DataArray by lead time, and putting them back.

This keeps the two containers out of ``amounts``. Lead times are in seconds.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._layout import (
    PERIOD,
    UNITS,
    Margins,
    as_stated,
    describe,
    is_chunked,
    is_xarray,
    lead_of,
    pack,
    pick,
    unpack,
    variables_of,
)
from .._utils import Array, Data

#: A sample of lazy forecasts has the last this many entries along each dimension but the lead time.
_SAMPLE = 50


class PeriodChange(NamedTuple):
    """A variable's new periods, and perhaps its new values and units."""

    #: The new period at each lead time. Other lead times are dropped, or lose their periods in an
    #: array where another variable needs them.
    periods: dict[int, str]
    #: Given a lead time and the old members by lead time, it returns the new members there. None
    #: keeps the values.
    values: Callable[[int, dict[int, Array]], Array] | None = None
    units: str = ""


def by_lead(X: Data, variable: str, sample: bool = False) -> dict[int, Array]:
    """A variable's members at each of its lead times, as arrays of one shape.

    With ``sample``, only a part of lazy forecasts is taken, and it is computed.
    """
    if not is_xarray(X):
        ensemble = unpack(X, borrow=True)
        return {
            lead: pick(ensemble.members, at)
            for lead, at in _columns(ensemble.layout.margins, variable).items()
        }
    X = _select_variable(_with_leads(X), variable)
    dim, leads = _lead_axis(X)
    if sample and is_chunked(X):
        X = X.isel({other: slice(-_SAMPLE, None) for other in X.dims if other != dim}).compute()
    return {lead: X.isel({dim: at}).data for at, lead in enumerate(leads)}


def changed(X: Data, changes: dict[str, PeriodChange]) -> Data:
    """``X`` with the change for each variable applied."""
    if not changes:
        return X
    return _changed_array(X, changes) if is_xarray(X) else _changed_frame(X, changes)


def _columns(margins: Margins, variable: str) -> dict[int, Array]:
    """For each lead time, the margin of each of a variable's places, or -1 if it has none there."""
    at = dict(variables_of(margins))[variable]
    leads, lead = np.unique(margins.lead[at], return_inverse=True)
    place = np.unique(margins.places()[at], return_inverse=True)[1]
    grid = np.full((len(leads), place.max() + 1), -1)
    grid[lead, place] = at
    return dict(zip(leads.tolist(), grid, strict=True))


def _changed_frame(X: Data, changes: dict[str, PeriodChange]) -> Data:
    ensemble = unpack(X)
    margins, members = ensemble.layout.margins, ensemble.members.copy()
    units, periods = (
        np.broadcast_to(texts, len(margins)).astype(object)
        for texts in (margins.units, margins.periods)
    )
    kept = np.ones(len(margins), bool)
    for variable, change in changes.items():
        old = by_lead(X, variable) if change.values else {}
        for lead, columns in _columns(margins, variable).items():
            at = columns[columns >= 0]
            kept[at], periods[at] = lead in change.periods, change.periods.get(lead, "")
            units[at] = change.units or units[at]
            if lead in change.periods and change.values:
                members[:, at] = change.values(lead, old)[:, columns >= 0]
    margins = replace(margins, units=units.astype(str), periods=periods.astype(str))
    layout = replace(ensemble.layout, margins=margins)
    result = pack(replace(ensemble, members=members, layout=layout))
    result = result.loc[:, kept.repeat(result.shape[1] // len(kept))]
    result.attrs = X.attrs | layout.attrs() | {PERIOD: as_stated(margins[kept])}
    return result


def _with_leads(X: Data) -> Data:
    """``X`` with a single lead time made into a dimension."""
    lead = lead_of(X)
    return X if lead is None or lead.dims else X.expand_dims(str(lead.name), -1)


def _select_variable(X: Data, variable: str) -> Data:
    if "variable" not in X.dims:
        return X
    return X.isel(variable=X.get_index("variable").astype(str).get_loc(variable))


def _lead_axis(X: Data) -> tuple[str, list[int]]:
    """The dimension along which the lead times run, and their values in seconds."""
    lead = lead_of(X)
    assert lead is not None
    lead = lead.isel(dict.fromkeys(lead.dims[:-1], 0))
    return str(lead.dims[0]), np.round(lead.values * 3600).astype(int).tolist()


def _changed_array(given: Data, changes: dict[str, PeriodChange]) -> Data:
    X, margins = _with_leads(given), describe(given).margins
    (dim, leads), names = _lead_axis(X), [name for name, _ in variables_of(margins)]
    parts, periods, units = [], [], []
    for name, at in variables_of(margins):
        own = _select_variable(X, name)
        stated = dict(
            zip(margins.lead[at], np.broadcast_to(margins.periods, len(margins))[at], strict=True)
        )
        change, values = changes.get(name, PeriodChange(stated)), own.data
        if change.values:
            old = by_lead(own, name)
            new = [change.values(s, old) if s in change.periods else np.nan * old[s] for s in leads]
            values = np.stack(new, own.get_axis_num(dim)).astype(own.dtype)
        parts.append(values)
        periods.append([change.periods.get(lead, "") for lead in leads])
        units.append(change.units or str(np.broadcast_to(margins.units, len(margins))[at[0]]))

    if "variable" in X.dims:
        X = X.copy(data=np.stack(parts, X.get_axis_num("variable")))
        X.coords[PERIOD] = ("variable", dim), periods
        if any(change.units for change in changes.values()):
            X.coords["units"] = "variable", units
    else:
        X = X.copy(data=parts[0]).assign_coords({PERIOD: (dim, periods[0])})
        # A sum has become a rate, or the reverse, so the standard name is no longer true.
        if changes[names[0]].units:
            X.attrs = {k: v for k, v in X.attrs.items() if k != "standard_name"} | {UNITS: units[0]}
            X = X.drop_vars("units", errors="ignore")
    if changes.keys() == set(names):
        X = X.isel({dim: [any(lead in c.periods for c in changes.values()) for lead in leads]})
    return X if dim in given.dims else X.squeeze(dim)
