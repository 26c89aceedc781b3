"""Forecasts brought to the places and the periods of their observations."""

from .amounts import as_steps, as_trained, marked_accumulated, with_matching_periods
from .extraction import (
    HEIGHT_DIFFERENCE,
    NO_POSITIONS,
    Extraction,
    extract_stations,
    is_grid,
    positions_of,
)
from .memory import reading_of, with_reading
from .points import is_map, mapped, with_orography
from .tolerance import snapped
