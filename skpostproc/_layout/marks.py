"""The prefixes that tell predictors and station properties from members.

In a data frame all three stand on the last level of the columns. A label such as ``predictor:wind``
or ``station:altitude`` is called *marked*, and is never taken for a member.
"""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping

import numpy as np

from .._utils import Array

PREDICTOR, STATION = "predictor:", "station:"
#: A ColumnTransformer puts its steps' names before a label, as in ``scale__predictor:wind``, and a
#: transformer may add a word of its own, as in ``missingindicator_predictor:wind``.
_MARKED = re.compile(
    rf"(?P<steps>.*?__)??(?P<word>[^\W_]+_(?={PREDICTOR}))?(?P<mark>{PREDICTOR}|{STATION})"
)
#: The key in a table's ``attrs`` that holds the stations' positions, for writing them to NetCDF.
STATION_POSITIONS = "skpostproc_positions"
#: The usual names of a station's position, under the name that estimators know it by.
POSITIONS = {
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon"),
    "altitude": ("altitude", "elevation", "surface_altitude", "alt"),
}


def is_marked(label: Hashable) -> bool:
    return isinstance(label, str) and ":" in label and _MARKED.match(label) is not None


def mark_first(labels: Iterable[str]) -> list[str]:
    """Marked labels in their plain form: ``scale__predictor:wind`` becomes ``predictor:wind``.

    The steps' names are kept, after the mark, where two labels would otherwise be the same.
    """
    found = [match for label in labels if (match := _MARKED.match(label))]
    names = [(match["word"] or "") + match.string[match.end() :] for match in found]
    counts = Counter((match["mark"], name) for match, name in zip(found, names, strict=True))
    return [
        match["mark"] + (match["steps"] or "") * (counts[match["mark"], name] > 1) + name
        for match, name in zip(found, names, strict=True)
    ]


def unmarked(label: str) -> str | None:
    """The name in a marked label, as ``wind`` in ``predictor:wind``; None for another label."""
    return mark_first([label])[0].partition(":")[2] if is_marked(label) else None


def position_name(name: object) -> str | None:
    """``latitude``, ``longitude`` or ``altitude``, if ``name`` is a usual name for one."""
    return next((key for key, names in POSITIONS.items() if str(name).lower() in names), None)


def join_marked(
    predictors: Mapping[Hashable, Array], stations: Mapping[str, Array]
) -> dict[str, Array]:
    """Predictors (n, d) and station properties (d,) as arrays (n or 1, d) under marked labels."""
    marked = {f"{PREDICTOR}{name}": values for name, values in predictors.items()}
    return marked | {f"{STATION}{name}": values[None] for name, values in stations.items()}


def split_marked(marked: Mapping[str, Array]) -> tuple[dict[Hashable, Array], dict[str, Array]]:
    """The reverse of :func:`join_marked`."""
    predictors: dict[Hashable, Array] = {}
    stations = {}
    for label, values in marked.items():
        if label.startswith(PREDICTOR):
            predictors[label.removeprefix(PREDICTOR)] = values
        else:  # A property is the same in all cases, but is NaN in a run that lacks the station.
            stations[label.removeprefix(STATION)] = np.fmax.reduce(values, axis=0)
    return predictors, stations
