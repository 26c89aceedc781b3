"""The shape of a calibrator's errors, learnt from its past forecasts."""

from ._recalibrated import RecalibratedRegressor
from ._shape import PROBES, Shape, knots, positions, restrained
