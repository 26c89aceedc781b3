"""Calibrators that combine others."""

from ._blend import BlendRegressor
from ._stacked import StackedRegressor
