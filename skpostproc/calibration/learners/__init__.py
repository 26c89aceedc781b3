"""Calibrators that learn from many predictors, or assume no family."""

from ._regressor import RegressorCalibrator
from .base import FamilyHead, Rows, Scaler, Surroundings, cycle, station_keys
from .bma import BMARegressor
from .boosting import Boosted, BoostedEMOSRegressor, boost
from .idr import IDRRegressor
from .network import NetworkRegressor, Perceptrons, PerceptronSettings, train
from .samos import SAMOSRegressor
from .trees import ExtraTrees, QuantileForestRegressor
