"""Families of predictive distributions, on plain arrays."""

from ._bounded import Censored, Truncated
from ._family import Family
from ._gamma import CensoredShiftedGamma
from ._location_scale import LocationScale
from ._logistic import Logistic
from ._lognormal import LogNormal
from ._normal import Normal

#: The families that ``distribution=`` accepts by name.
FAMILIES: dict[str, Family] = {
    "normal": LocationScale(Normal()),
    "logistic": LocationScale(Logistic()),
    "lognormal": LogNormal(),
    "truncated_normal": Truncated(Normal()),
    "truncated_logistic": Truncated(Logistic()),
    "censored_normal": Censored(Normal()),
    "censored_logistic": Censored(Logistic()),
    "censored_shifted_gamma": CensoredShiftedGamma(),
}

__all__ = ["FAMILIES", "Family"]
