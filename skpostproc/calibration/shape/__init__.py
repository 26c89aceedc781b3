"""Recalibration: correcting the shape of a calibrator's distributions from its past forecasts.

A family such as the normal or the logistic seldom has the right tails. ``_shape`` counts how often
observations fell below each quantile, and derives from the counts a monotone map of the levels. The
adaptive engine uses it run by run, and ``_recalibrated`` wraps it around any other calibrator.
"""

from ._recalibrated import RecalibratedRegressor
from ._shape import PROBES, Shape, knots, range_positions, restrained
