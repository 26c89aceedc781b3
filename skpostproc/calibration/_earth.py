"""The length of the year, and the size of the globe."""

from .._layout import DAY

#: The mean Gregorian year, in seconds.
YEAR = 365.2425 * DAY
#: In km.
EARTH_RADIUS = 6371.0
