"""The first step: a predictive distribution for each margin."""

from ._adaptive import AdaptiveEMOSRegressor
from ._emos import EMOSRegressor
from ._member_by_member import MemberByMemberRegressor
from ._regressor import RegressorCalibrator

__all__ = [
    "AdaptiveEMOSRegressor",
    "EMOSRegressor",
    "MemberByMemberRegressor",
    "RegressorCalibrator",
]
