"""Margins from machine learning."""

from ._bma import BMARegressor
from ._idr import IDRRegressor
from ._regressor import RegressorCalibrator
