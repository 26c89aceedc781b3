"""The first step: a predictive distribution for each margin."""

from ._covariates import separate_covariates
from .adaptive import AdaptiveEMOSRegressor
from .emos import EMOSRegressor, MemberByMemberRegressor
from .learners import BMARegressor, IDRRegressor, RegressorCalibrator

__all__ = [
    "AdaptiveEMOSRegressor",
    "BMARegressor",
    "EMOSRegressor",
    "IDRRegressor",
    "MemberByMemberRegressor",
    "RegressorCalibrator",
]
