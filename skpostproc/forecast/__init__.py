"""The value that travels from the calibration step to the dependence step."""

from ._forecast import MarginalForecast, evaluate, pit_values
from ._pieces import (
    as_forecast,
    as_members,
    blank,
    compact,
    join_margins,
    over_margins,
    pick_margins,
    stack_forecasts,
)
from ._sources import as_distribution
from ._stack import concatenate
from ._tiles import Tiles
from ._turns import unrolled

__all__ = ["MarginalForecast"]
