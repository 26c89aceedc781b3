"""The first step: a predictive distribution for each margin."""

from ._covariates import separate_covariates
from .adaptive import AdaptiveEMOSRegressor
from .emos import EMOSRegressor, MemberByMemberRegressor
from .learners import (
    BMARegressor,
    BoostedEMOSRegressor,
    IDRRegressor,
    NetworkRegressor,
    QuantileForestRegressor,
    RegressorCalibrator,
)

__all__ = [
    "AdaptiveEMOSRegressor",
    "BMARegressor",
    "BoostedEMOSRegressor",
    "EMOSRegressor",
    "IDRRegressor",
    "MemberByMemberRegressor",
    "NetworkRegressor",
    "QuantileForestRegressor",
    "RegressorCalibrator",
]
