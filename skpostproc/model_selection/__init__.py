"""Rolling windows: as a splitter, and as a wrapper that refits."""

from ._loop import parts, settled
from ._needs import counting_history, rows_needed, runs_needed, too_short
from ._refitter import RollingRefitter, given_history, learns_case_by_case
from ._remembered import transform_rows
from ._schedule import Schedule, TooFewCases
from ._split import RollingWindowSplit

__all__ = ["RollingRefitter", "RollingWindowSplit"]
