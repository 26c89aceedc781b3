"""Non-homogeneous boosting."""

from ._boosted import BoostedEMOSRegressor
from ._boosting import Boosted, boost
