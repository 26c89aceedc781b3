"""The labels that tell predictors and the numbers of stations from members."""

from collections.abc import Hashable, Mapping

import numpy as np

from .._utils import Array

PREDICTOR, STATION = "predictor:", "station:"
#: The key in a table's ``attrs`` for each position by station, which a NetCDF file then has.
STATION_POSITIONS = "skpostproc_positions"
#: The usual names of a station's position, under the name that estimators know it by.
POSITIONS = {
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon"),
    "altitude": ("altitude", "elevation", "surface_altitude", "alt"),
}


def is_marked(label: Hashable) -> bool:
    return isinstance(label, str) and label.startswith((PREDICTOR, STATION))


def position_name(name: object) -> str | None:
    """``latitude``, ``longitude`` or ``altitude``, if ``name`` is a usual name for one."""
    return next((key for key, names in POSITIONS.items() if str(name).lower() in names), None)


def join_marked(
    predictors: Mapping[Hashable, Array], stations: Mapping[str, Array]
) -> dict[str, Array]:
    """Predictors (n, d) and the numbers (d,) of stations as marked values (n or 1, d)."""
    marked = {f"{PREDICTOR}{name}": values for name, values in predictors.items()}
    return marked | {f"{STATION}{name}": values[None] for name, values in stations.items()}


def split_marked(marked: Mapping[str, Array]) -> tuple[dict[Hashable, Array], dict[str, Array]]:
    """The reverse of :func:`join_marked`."""
    predictors: dict[Hashable, Array] = {}
    stations = {}
    for label, values in marked.items():
        if label.startswith(PREDICTOR):
            predictors[label.removeprefix(PREDICTOR)] = values
        else:  # the same in every case, except in those that lack the station
            stations[label.removeprefix(STATION)] = np.fmax.reduce(values, axis=0)
    return predictors, stations
