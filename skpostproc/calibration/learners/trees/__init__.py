"""Forests, kept as plain arrays."""

from ._extra_trees import ExtraTrees
from ._forest import QuantileForestRegressor
