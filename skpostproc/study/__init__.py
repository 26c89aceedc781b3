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
    newest_run,
    note_new_alerts,
    remembered_flags,
    seconds_of,
)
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
