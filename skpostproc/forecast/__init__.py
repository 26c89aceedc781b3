"""The value that travels from the calibration step to the dependence step."""

from ._constrained import constrained
from ._forecast import MarginalForecast, evaluate, pit_values
from ._order import Evidence, Order, check_constraints, held, observed_evidence, pooled
from ._past_scores import WINDOW, Limits, PastScores
from ._pieces import (
    as_forecast,
    as_members,
    blank,
    compact,
    in_its_order,
    join_margins,
    over_margins,
    pick_margins,
    stack_forecasts,
)
from ._sources import as_distribution
from ._stack import concatenate
from ._tiles import Tiles
from ._turns import unrolled
from ._updating import (
    Latency,
    before_update,
    check_updatable,
    conditioned,
    latency_seconds,
    update_of,
    updated,
)

__all__ = ["MarginalForecast"]
