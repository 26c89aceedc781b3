"""The settings with which ``io.read`` interpolates a grid to stations (see ``_matching``)."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from .._layout import respelled
from .._matching import Extraction, positions_of
from .._utils import Data
from .arrays import read_constant

#: For each constant field that an extraction can use, the usual names of its variable in a file.
CONSTANTS = {
    "orography": ("orog", "orography", "surface_altitude", "altitude", "h", "HSURF", "z"),
    "land_mask": ("lsm", "land_binary_mask", "land_area_fraction", "land", "FR_LAND"),
}


def constant(roles: Mapping[str, Any], name: str) -> Data:
    """The field ``"orography"`` or ``"land_mask"`` from the source in ``roles``, or None."""
    return None if roles.get(name) is None else read_constant(roles[name], CONSTANTS[name])


def extraction_for(
    stations: pd.DataFrame, roles: Mapping[str, Any], previous: Extraction | None
) -> Extraction | None:
    """The extraction that brings a grid to these stations, in case the data turn out to be one.

    ``previous`` is the extraction of a saved model, if there is one. Its stations and settings are
    kept, except where ``stations`` and ``roles`` give new ones. It is returned unchanged if the
    table has no positions, or has several rows for a station.
    """
    if not {"latitude", "longitude"} <= set(stations) or stations.index.has_duplicates:
        return previous
    table = positions_of(stations)
    if previous is not None:
        table = table.set_axis(respelled(table.index, previous.stations.index))
        table = table.combine_first(previous.stations)
    settings: dict[str, Any] = {
        "method": roles.get("interpolation"),
        "lapse_rate": roles.get("lapse_rate"),
    }
    settings |= {name: constant(roles, name) for name in CONSTANTS}
    settings = {name: value for name, value in settings.items() if value is not None}
    return replace(previous or Extraction(table), stations=table, **settings)
