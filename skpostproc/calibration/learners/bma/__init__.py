"""Bayesian model averaging."""

from ._bma import BMARegressor
