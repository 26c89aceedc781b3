"""Ensemble model output statistics, and the batched solver behind it."""

from ._emos import EMOSRegressor
from ._fit import Fit
from ._member_by_member import MemberByMemberRegressor
from ._newton import minimize
from ._objective import SIGMA_FLOOR, chain, is_truncated
from ._regression import REACH, Regression
from ._standardise import SPREAD_FLOOR
