"""Families of predictive distributions, on plain arrays."""

from ._family import Family
from ._location_scale import LocationScale
from ._normal import Normal

#: The families that ``distribution=`` accepts by name.
FAMILIES: dict[str, Family] = {
    "normal": LocationScale(Normal()),
}

__all__ = ["FAMILIES", "Family"]
