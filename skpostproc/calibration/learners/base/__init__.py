"""What boosting, trees and networks share: their features, their first guess and their score."""

from ._heads import LEVELS, MOST_LOG_SCALE, BernsteinHead, FamilyHead, Head, expected_curvature
from ._inputs import Inputs
from ._learner import Learner, Pool
from ._rows import Rows, cycle, folds
from ._scaler import Scaler
from ._surroundings import Surroundings, station_keys
