"""The first step: a predictive distribution for each margin."""

from ._emos import EMOSRegressor

__all__ = ["EMOSRegressor"]
