"""``MarginalForecast``, the value that travels from the calibration step to the dependence step.

The package also holds what is done to such a forecast between the two steps: the update with the
latest observations (``_updating``), and the order between variables (``_order``). Shapes are
written with n for the cases, d for the margins and m or N for the members.
"""

from ._alignment import as_distribution
from ._assembly import blank, compact, join_margins, over_margins, pick_margins, stack_forecasts
from ._concatenate import concatenate
from ._constrained import constrained, constrained_scenarios
from ._conversions import as_forecast, as_members
from ._directions import unrolled
from ._forecast import MarginalForecast, evaluate, pit_values
from ._order import (
    Evidence,
    Order,
    check_constraints,
    merge_evidence,
    observed_evidence,
    relations_in_force,
)
from ._past_scores import WINDOW, PastScores
from ._screening import ScreeningLimits
from ._tiles import Tiles
from ._update_record import conditioned_template
from ._updating import Latency, before_update, check_updatable, latency_seconds, update_of, updated

__all__ = ["MarginalForecast"]
