"""Margins from machine learning."""

from ._regressor import RegressorCalibrator
