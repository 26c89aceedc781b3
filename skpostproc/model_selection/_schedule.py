"""Which past observations a forecast may learn from."""

from dataclasses import dataclass
from datetime import timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._layout import DAY, HOUR
from .._utils import Array, Window, Windows, check_count

#: The fewest training cases for a window that is a span of time or all the past.
DEFAULT_MIN_TRAIN_SIZE = 10
#: Seconds after which every observation has come in: some 30,000 years.
_FAR_FUTURE = 10**12


class TooFewCases(ValueError):
    """No window is full yet."""


class Delays(NamedTuple):
    """How long margins wait for their observations.

    ``seconds`` (g,) are the distinct delays, and ``of_margin`` (d,) is each margin's position in
    them. It has the shape (1,) if all margins share one delay.
    """

    seconds: Array
    of_margin: Array


class Past(NamedTuple):
    """The sorted issue ``times`` (n,) of a history's rows, as far as windows depend on them.

    For each of the g ``delays``, ``skipped`` (g,) counts the leading rows without a forecast, and
    ``forgotten`` (g,) counts the earlier runs that have been trimmed away.
    """

    times: Array
    delays: Delays
    skipped: Array
    forgotten: Array

    def looks_ahead(self, windows: Windows, new: Array) -> Array:
        """Whether each case issued at ``new`` would learn from an observation of its future."""
        known_at = self.times[windows.stops - 1] + self.delays.seconds
        return ((windows.stops > windows.starts) & (known_at > new[:, None])).any(1)


@dataclass(frozen=True)
class Schedule:
    """A window of ``count`` runs, or of ``span`` seconds, or of all the past.

    Everything is counted in runs, that is in distinct issue times, so that rows that share a time
    stay together. A window is *full* once it has ``least`` runs, and moves on every ``step`` runs.
    A ``gap`` of None follows from the longest lead time or, with ``per_lead``, from each margin's
    own.
    """

    count: int | None
    span: int | None
    gap: int | None
    least: int
    step: int
    per_lead: bool = False

    @classmethod
    def parse(
        cls, window: Window, gap: int | str, min_train_size: int | None, step: int = 1
    ) -> "Schedule":
        count = span = None
        if isinstance(window, str | timedelta | np.timedelta64):
            span = _seconds(window)
        elif window is not None:
            count = check_count("window", window)
        if min_train_size is not None:
            least = check_count("min_train_size", min_train_size)
        elif span is not None:
            least = min(DEFAULT_MIN_TRAIN_SIZE, -(-span // (2 * DAY)))
        else:
            least = count or DEFAULT_MIN_TRAIN_SIZE
        named = isinstance(gap, str) and gap in ("auto", "per_lead")
        runs = None if named else check_count("gap, unless it is 'auto' or 'per_lead',", gap, 0)
        return cls(count, span, runs, least, check_count("step", step), named and gap == "per_lead")

    def delays(self, lead: Array) -> Delays:
        """The delays of margins with the lead times ``lead`` (d,), in seconds."""
        seconds, of_margin = np.unique(lead if self.per_lead else lead.max(), return_inverse=True)
        # No forecast learns from its own case, even at a lead time of 0.
        return Delays(np.maximum(seconds, 1), of_margin if len(seconds) > 1 else np.zeros(1, int))

    def windows(self, past: Past, new: Array) -> tuple[Windows, Array]:
        """The rows for cases issued at ``new``, and whether each delay's window is full (n, g).

        A case without any full window gets no rows. Otherwise its other margins keep what they
        have, for a model that learns from all margins together.
        """
        starts, stops, full = self.rows(past, new)
        wanted = full.any(1, keepdims=True)
        return Windows(starts * wanted, stops * wanted, past.delays.of_margin), full

    def latest(self, past: Past) -> tuple[Windows, Array]:
        """The one window, and whether it is full, once every observation has come in."""
        future = past.times[-1] + _FAR_FUTURE + np.arange(1 + (self.gap or 0))
        windows, full = self.windows(past, future)
        return windows[-1:], full[-1:]

    def rows(self, past: Past, new: Array) -> tuple[Array, Array, Array]:
        """The start and stop (n, g) of each delay's window, and whether it is full."""
        each = zip(past.delays.seconds, past.skipped, past.forgotten, strict=True)
        columns = [self._rows(past.times, new, *counts) for counts in each]
        starts, stops, full = (np.column_stack(part) for part in zip(*columns, strict=True))
        return starts, stops, full

    def _rows(
        self, times: Array, new: Array, delay: int, skipped: int, forgotten: int
    ) -> tuple[Array, Array, Array]:
        runs, first_rows = np.unique(times[skipped:], return_index=True)
        if not len(runs):
            return np.zeros_like(new), np.zeros_like(new), np.zeros(len(new), dtype=bool)
        if self.gap is None:
            stop = np.searchsorted(runs, new - delay, side="right")
        else:
            later = np.unique(new[new > runs[-1]])
            before = np.searchsorted(np.concatenate([runs, later]), new)
            stop = np.clip(before - self.gap, 0, len(runs))
        # The window's end is rounded down to a whole number of steps after the first full window.
        surplus = stop + forgotten - self.least
        stop = np.maximum(stop - np.maximum(surplus, 0) % self.step, 0)

        if self.span is not None:
            start = np.minimum(np.searchsorted(runs, runs[stop - 1] - self.span, "right"), stop)
        else:
            start = np.maximum(stop - (self.count or len(runs)), 0)
        full = (surplus >= 0) & (stop - start >= min(self.least, self.count or self.least))
        rows = skipped + np.append(first_rows, len(times) - skipped)
        return rows[start], rows[stop], full

    def too_few(self, past: Past) -> TooFewCases:
        skipped, hours = past.skipped.min(), past.delays.seconds.min() // 60 * 60 / HOUR
        gap = f"a gap of {self.gap}" if self.gap is not None else f"a lead time of {hours:g} h"
        after = f" after the first {skipped}, which have no forecast" if skipped else ""
        return TooFewCases(
            f"Too few cases: there are {len(np.unique(past.times[skipped:]))} sample(s){after}. "
            f"A forecast needs {self.least} that were already verified when it was issued, given "
            f"{gap}. Give more cases, or a shorter window."
        )


def _seconds(window: str | timedelta | np.timedelta64) -> int:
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
