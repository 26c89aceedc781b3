"""Isotonic distributional regression."""

from ._idr import IDRRegressor
