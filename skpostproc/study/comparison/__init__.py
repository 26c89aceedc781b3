"""Backtest several methods on the same cases, and judge their scores."""

from ._backtests import Replay
from ._compare import compare_methods
from ._comparison import (
    ALL_VARIABLES,
    Comparison,
    baseline_of,
    by_method,
    gain,
    replay,
    station_gains,
    verify_replay,
)
