"""Ensemble model output statistics (EMOS), and the batched solver behind it.

A *problem* is one regression: that of one training window and one margin, or of all margins if they
are pooled. Many problems are solved at once, and lie along the last axis of every array. In shapes,
b is the number of problems, t that of the training rows and k that of the coefficients; p counts
the predictors of μ, and q those of σ beyond the spread.

``_emos`` is the estimator. ``_models`` and ``_batches`` cut its data into batches of problems.
``_regression`` fits a batch: ``_standardise`` scales it, and ``_solve`` minimises the loss of
``_objective`` with the method of ``_newton``.
"""

from ._emos import EMOSRegressor
from ._fit import EMOSFit
from ._member_by_member import MemberByMemberRegressor
from ._newton import minimize
from ._objective import SIGMA_FLOOR, chain, is_truncated
from ._regression import CAP_FACTOR, Regression
from ._standardise import SPREAD_FLOOR
