"""Ensemble model output statistics, and the batched solver behind it."""

from ._emos import EMOSRegressor
from ._member_by_member import MemberByMemberRegressor
from ._objective import positive
from ._regression import Regression
