"""Ready-made pipelines, and their comparison."""

from ._backtests import Replay
from ._compare import compare_methods
from ._comparison import ALL_VARIABLES, Comparison, baseline_of, gain, replay, station_gains
from ._forecaster import Forecaster
from ._importance import permutation_importance
from ._operations import Issued, forecast_newest, forecast_saved
from ._recipes import LABELS, PAPER_METHODS, make_postprocessor
from ._verify import verify

__all__ = [
    "PAPER_METHODS",
    "Comparison",
    "Forecaster",
    "compare_methods",
    "make_postprocessor",
    "permutation_importance",
    "verify",
]
