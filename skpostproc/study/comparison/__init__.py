"""Backtest several methods on the same cases, and judge their scores."""

from ...metrics import gain
from ._backtests import Replay
from ._compare import compare_methods
from ._comparison import ALL_VARIABLES, Comparison, baseline_of, station_gains
from ._replays import by_method, replay, verify_replay
