"""EMOS as a recursion over all the past."""

from ._adaptive import AdaptiveEMOSRegressor
