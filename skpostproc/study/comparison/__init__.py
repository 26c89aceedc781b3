"""Backtest several methods on the same cases, and judge their scores."""

from ._compare import compare_methods
from ._comparison import Comparison
