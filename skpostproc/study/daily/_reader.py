"""New runs and observations, brought into the form that a forecaster was trained on."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._layout import (
    MODEL,
    Ensemble,
    Layout,
    arrived,
    check_same_units,
    describe,
    has_periods,
    states_units,
    unpack,
    variables_of,
    with_source,
)
from ..._matching import (
    HEIGHT_DIFFERENCE,
    Extraction,
    as_trained,
    is_map,
    marked_accumulated,
    positions_of,
    reading_of,
)
from ..._utils import Array, Data, note
from ._adaptive import AdaptiveMemory
from ._changes import (
    DeclaredChange,
    observations_in_model_units,
    runs_in_model_units,
    without_retired,
)
from ._intake import check_dated, off_grid, read_runs, with_newcomers
from ._memory import ForecasterMemory
from ._names import as_known, note_other_variable
from ._runs import RunSequence


@dataclass(frozen=True)
class NewDataReader:
    """Reads what a fitted ``Forecaster`` is given. The fields are its attributes of those names."""

    memory: ForecasterMemory
    names: tuple[str, str]
    reading: Mapping[str, Any]
    changes: Sequence[DeclaredChange]

    def extraction(self, land_mask: Data = None) -> Extraction | None:
        """How a grid is interpolated to the stations; None if their positions are unknown."""
        if "extraction" in self.reading:
            return Extraction.remembered(self.reading["extraction"], land_mask)
        if (labels := self.memory.margins.level("station")) is None:
            return None
        by_margin = pd.DataFrame(dict(self.memory.runs.ensemble.stations), labels)
        table = by_margin.groupby(level=0, sort=False).first()
        return Extraction(positions_of(table)) if "latitude" in table else None

    def at_stations(self, X: Data) -> Data:
        """Interpolate a grid to the model's stations. Other data are returned as they are."""
        if not is_map(X, self.memory.margins) or (extraction := self.extraction()) is None:
            return X
        return extraction.finished(extraction.applied(X))

    def conformed(self, X: Data, y: Data = None) -> Data:
        """``X`` with the model's spelling, units and periods, and without what was retired.

        ``X`` may be None. If it or ``y`` is named after another variable, that is a warning.
        """
        note_other_variable(X, self.names[0])
        note_other_variable(y, *self.names)
        if (source := getattr(X, "attrs", {}).get(MODEL)) in self.memory.sources:
            X = with_source(X, source)  # Today's table has just one of the source models.
        had, has = (_corrects_for_height(reading) for reading in (self.reading, reading_of(X)))
        note("heights-absent", had and "extraction" in reading_of(X) and not has)
        known = self.memory.margins
        X = as_known(X, known)
        if X is not None and self.changes:
            units = {
                name: str(np.broadcast_to(known.units, len(known))[at[0]])
                for name, at in variables_of(known)
            }
            X = runs_in_model_units(without_retired(X, self.changes), self.changes, units)
        if X is None or not has_periods(known):
            return X
        if not has_periods(describe(X).margins):
            X = marked_accumulated(X, self.reading.get("accumulated"))
        return as_trained(X, known)

    def unpacked(self, X: Data) -> Ensemble:
        """The ensemble of a conformed ``X``, checked for its issue times and units."""
        memory = self.memory
        ensemble = unpack(X, lazy=memory.is_field)
        check_dated(ensemble.layout)
        check_same_units(ensemble.layout, memory.runs.layout)
        return memory.daily.prepared(ensemble) if isinstance(memory, AdaptiveMemory) else ensemble

    def runs(self, ensemble: Ensemble) -> RunSequence:
        """The runs, not yet observed, over the model's margins and any new ones.

        The margins of a field are fixed, so it gets no new ones.
        """
        known = self.memory.margins
        margins = known if self.memory.is_field else with_newcomers(known, ensemble)
        return read_runs(ensemble, np.full(ensemble.members.shape[:2], np.nan), margins)

    def observation_finder(
        self, y: Data, ensemble: Ensemble | None, new: RunSequence | None
    ) -> Callable[[Layout], Array]:
        """A function that finds in ``y`` the observations (n, d) of any runs, in the model's units.

        ``ensemble`` and ``new`` are the runs that came with ``y``, if any did.
        """
        memory, given_with = self.memory, None if ensemble is None else ensemble.layout
        # By variable, the period that an observed sum covers if it does not state one.
        periods = self.reading.get("obs_seconds", {})
        if "" in periods:  # The training data were a DataArray, whose name has become a label.
            name = next(variables_of(memory.margins))[0]
            periods = {name + key: seconds for key, seconds in periods.items()}
        observed, expected = memory.n_observed() > 0, None
        if memory.is_field:
            self._note_partly_observed(y, observed, given_with or memory.runs.layout)
        else:
            # A station is expected to report if it has done so, and the newest run forecasts it.
            expected = (new or memory.runs).present[-1].copy()
            expected[: len(observed)] &= observed
            expected[len(observed) :] = False
        # Declared units apply only to observations that do not state their own.
        converts = self.changes and not (
            hasattr(y, "attrs") and states_units(y, memory.runs.layout)
        )

        def find(layout: Layout) -> Array:
            found = arrived(y, layout, given_with, expected, periods)
            return observations_in_model_units(found, layout, self.changes) if converts else found

        return find

    def _note_partly_observed(self, y: Data, observed: Array, forecast: Layout) -> None:
        """Warn if the grid of an analysis covers only a part of the field."""
        margins = self.memory.margins
        if (lacking := off_grid(y, margins)).any() and not lacking.all():
            # Places that were never observed, or are not forecast now, lose nothing.
            lacking &= observed & (margins.sources(forecast.margins) >= 0)
            names = margins.names(np.flatnonzero(lacking)[:100])
            note("field-partly-observed", lacking.sum(), names)


def _corrects_for_height(reading: Mapping[str, Any]) -> bool:
    """Whether a grid's values were corrected to the altitudes of the stations."""
    if "extraction" not in reading:
        return False
    stations = Extraction.remembered(reading["extraction"], None).stations
    return bool(stations[HEIGHT_DIFFERENCE].any())
