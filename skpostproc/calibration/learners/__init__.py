"""Calibrators that learn from many predictors, or assume no family."""

from ._bma import BMARegressor
from ._boosted import BoostedEMOSRegressor
from ._boosting import Boosted, boost
from ._extra_trees import ExtraTrees
from ._forest import QuantileForestRegressor
from ._heads import FamilyHead
from ._idr import IDRRegressor
from ._network import NetworkRegressor
from ._perceptron import Perceptrons, Training, train
from ._regressor import RegressorCalibrator
from ._rows import Rows, cycle, neighbouring_leads
from ._samos import SAMOSRegressor
from ._scaler import Scaler
