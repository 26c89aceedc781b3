"""Which past cases a forecast may learn from."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from .._layout import DAY
from .._utils import Array, Windows, check_count

#: The fewest training cases for a window that is a span of time or all the past.
DEFAULT_MIN_TRAIN_SIZE = 10


@dataclass(frozen=True)
class Schedule:
    """A window of ``count`` runs, or of ``span`` seconds, or of all the past.

    Everything is counted in runs, that is in distinct issue times, so that rows that share a
    time stay together. A ``gap`` of None follows from the lead time.
    """

    count: int | None
    span: int | None
    gap: int | None
    least: int
    step: int

    @classmethod
    def parse(cls, window: Any, gap: Any, min_train_size: Any, step: Any = 1) -> "Schedule":
        count = span = None
        if isinstance(window, str | timedelta | np.timedelta64):
            span = _seconds(window)
        elif window is not None:
            count = check_count("window", window)
        if min_train_size is None:
            least = count or min(DEFAULT_MIN_TRAIN_SIZE, -(-(span or 10**9) // (2 * DAY)))
        else:
            least = check_count("min_train_size", min_train_size)
        auto = isinstance(gap, str) and gap == "auto"
        gap = None if auto else check_count("gap, unless it is 'auto',", gap, 0)
        return cls(count, span, gap, least, check_count("step", step))

    def windows(self, times: Array, new: Array, lead: int, skip: int = 0) -> Windows:
        """The rows of the sorted ``times`` for cases issued at ``new``, ignoring ``skip`` rows."""
        runs, first_rows = np.unique(times[skip:], return_index=True)
        if not len(runs):
            return Windows.whole(0, len(new))
        if self.gap is None:
            stop = np.searchsorted(runs, new - max(lead, 1), side="right")
        else:
            later = np.unique(new[new > runs[-1]])
            before = np.searchsorted(np.concatenate([runs, later]), new)
            stop = np.clip(before - self.gap, 0, len(runs))
        stop = np.where(stop < self.least, 0, stop - (stop - self.least) % self.step)

        if self.span is not None:
            start = np.searchsorted(runs, runs[stop - 1] - self.span, side="right")
        else:
            start = np.maximum(stop - (self.count or len(runs)), 0)
        enough = stop - start >= min(self.least, self.count or self.least)
        rows = skip + np.append(first_rows, len(times) - skip)
        return Windows(rows[start] * enough, rows[stop] * enough)

    def too_few(self, n_cases: int, skip: int, lead: int) -> ValueError:
        gap = (
            f"a gap of {self.gap}" if self.gap is not None else f"a lead time of {lead / 3600:g} h"
        )
        after = f" after the first {skip}, which have no forecast" if skip else ""
        return ValueError(
            f"Too few cases: there are {n_cases - skip} sample(s){after}. A forecast needs "
            f"{self.least} that were already verified when it was issued, given {gap}. "
            "Give more cases, or a shorter window."
        )


def _seconds(window: Any) -> int:
    try:
        if isinstance(window, str) and window[-1:] == "d":
            window = window[:-1] + "D"
        seconds = int(pd.Timedelta(window).total_seconds())
    except ValueError:
        seconds = 0
    if seconds <= 0:
        raise ValueError(
            f"window must be a number of cases, a span such as '30D', or None; got {window!r}."
        )
    return seconds
