"""The length of the year, and positions on the globe."""

import numpy as np

from .._layout import DAY
from .._utils import Array

#: The mean Gregorian year, in seconds.
YEAR = 365.2425 * DAY
#: In km.
EARTH_RADIUS = 6371.0


def unit_vectors(latitude: Array, longitude: Array) -> Array:
    """The points (d, 3) on the unit sphere, for positions in degrees."""
    north, east = np.radians(latitude), np.radians(longitude)
    return np.column_stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    )
