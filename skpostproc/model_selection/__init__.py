"""Rolling windows: as a splitter, and as a wrapper that refits."""

from ._refitter import RollingRefitter
from ._schedule import Schedule
from ._split import RollingWindowSplit

__all__ = ["RollingRefitter", "RollingWindowSplit"]
