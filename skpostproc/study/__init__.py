"""Ready-made pipelines, their comparison and verification, and their use from day to day."""

from ._importance import permutation_importance
from ._recipes import LABELS, PAPER_METHODS, make_postprocessor
from .comparison import Comparison, compare_methods
from .daily import (
    CHANGES,
    Forecaster,
    NewestForecast,
    alerts_of,
    extraction_of,
    forecast_newest,
    forecast_saved,
    known_members,
    method_name,
    newest_run,
    partial_fit_both,
    remember_flags,
    remembered_flags,
    seconds_of,
)
from .verification import verify

__all__ = [
    "PAPER_METHODS",
    "Comparison",
    "Forecaster",
    "compare_methods",
    "make_postprocessor",
    "permutation_importance",
    "verify",
]
