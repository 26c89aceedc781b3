"""Ready-made pipelines, and their comparison."""

from ._importance import permutation_importance
from ._recipes import LABELS, PAPER_METHODS, make_postprocessor
from .comparison import (
    Comparison,
    baseline_of,
    compare_methods,
    station_gains,
)
from .daily import (
    ALERTS,
    CHANGES,
    Forecaster,
    Issued,
    alerts_of,
    described,
    extraction_of,
    forecast_newest,
    forecast_saved,
    known_members,
    newest_run,
    note_new_alerts,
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
