"""What boosting, trees and networks share: their features, their first guess and their score.

``Inputs`` turns an ensemble into ``Rows``: the features of each forecast, and a first guess at its
μ and σ. A learner maps the features to outputs, which a ``Head`` applies to that guess as
corrections. ``Learner`` is the estimator around these steps.
"""

from ._heads import LEVELS, MOST_LOG_SCALE, BernsteinHead, FamilyHead, Head, expected_curvature
from ._inputs import Inputs
from ._learner import Learner, Pool
from ._rows import Rows, cycle, folds
from ._scaler import Scaler
from ._surroundings import Surroundings, station_keys
