"""Ready-made pipelines, and their comparison."""

from ._importance import permutation_importance
from ._recipes import LABELS, PAPER_METHODS, make_postprocessor
from .comparison import (
    ALL_VARIABLES,
    Comparison,
    Replay,
    baseline_of,
    by_method,
    compare_methods,
    gain,
    replay,
    station_gains,
    verify_replay,
)
from .daily import Forecaster, Issued, extraction_of, forecast_newest, forecast_saved
from .verification import TAIL_LEVELS, verify

__all__ = [
    "PAPER_METHODS",
    "Comparison",
    "Forecaster",
    "compare_methods",
    "make_postprocessor",
    "permutation_importance",
    "verify",
]
