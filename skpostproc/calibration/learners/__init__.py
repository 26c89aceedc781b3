"""Margins from machine learning."""

from ._regressor import RegressorCalibrator
from ._samos import SAMOSRegressor
