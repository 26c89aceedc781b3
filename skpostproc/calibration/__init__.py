"""The first step: a predictive distribution for each margin."""

from ._covariates import covariate_entries, separate_covariates
from .adaptive import AdaptiveEMOSRegressor
from .emos import EMOSRegressor, MemberByMemberRegressor
from .learners import RegressorCalibrator, SAMOSRegressor

__all__ = [
    "AdaptiveEMOSRegressor",
    "EMOSRegressor",
    "MemberByMemberRegressor",
    "RegressorCalibrator",
    "SAMOSRegressor",
]
