"""Standardised anomaly model output statistics."""

from ._samos import SAMOSRegressor
