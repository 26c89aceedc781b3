"""Bringing forecasts to the places, periods and times of their observations.

- Places: ``extraction`` interpolates a grid to stations, with the weights from ``stencils``.
  ``points`` goes the other way, and forecasts a grid with a model of stations.
- Periods: ``amounts`` turns running totals and other sums, means and extremes into those of the
  observed periods, with the help of ``intervals`` and ``leads``.
- Times: ``tolerance`` moves reports to the forecasts' valid times.

``reading`` records what was done, so that a saved model can do the same to new runs. The package
lies below the estimators because they use it too, and not only the readers.
"""

from .amounts import as_steps, as_trained, marked_accumulated, with_matching_periods
from .extraction import (
    HEIGHT_DIFFERENCE,
    NO_POSITIONS,
    Extraction,
    extract_stations,
    is_grid,
    positions_of,
)
from .points import is_map, mapped, with_orography
from .reading import reading_of, with_reading
from .tolerance import snapped
