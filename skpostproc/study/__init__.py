"""Ready-made pipelines, and their comparison."""

from ._importance import permutation_importance
from ._recipes import LABELS, PAPER_METHODS, make_postprocessor
from ._verify import verify
from .comparison import (
    ALL_VARIABLES,
    Comparison,
    Replay,
    baseline_of,
    compare_methods,
    gain,
    replay,
    station_gains,
)
from .daily import Forecaster, Issued, forecast_newest, forecast_saved

__all__ = [
    "PAPER_METHODS",
    "Comparison",
    "Forecaster",
    "compare_methods",
    "make_postprocessor",
    "permutation_importance",
    "verify",
]
