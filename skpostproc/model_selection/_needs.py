"""How much history rolling steps need."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np
from sklearn.base import BaseEstimator

from .._layout import DAY, Layout
from .._utils import Array
from ._refitter import RollingRefitter
from ._run_hours import rows_by_hour
from ._schedule import Past, Schedule, TooFewCases

#: The issue times are extended by this many runs, which is more than any practical window needs.
_HORIZON = 20_000


def _schedule(step: RollingRefitter) -> Schedule:
    return Schedule.parse(step.window, step.gap, step.min_train_size, step.step)


def _groups(step: RollingRefitter, times: Array) -> Iterable[Array]:
    return rows_by_hour(times).values() if step.by_run_hour else [np.arange(len(times))]


def rows_needed(step: RollingRefitter, layout: Layout, present: Array, after: int) -> Array:
    """A mask (n,) of the rows that a run issued ``after`` a time may still train on.

    ``present`` (n, d) marks the cases and margins that have a forecast.
    """
    schedule, needed = _schedule(step), np.zeros(len(layout), dtype=bool)
    delays = schedule.delays(layout.margins.lead)
    none = np.zeros(len(delays.seconds), dtype=int)
    for rows in _groups(step, layout.times):
        past = Past(layout.times[rows], delays, none, none)
        starts, stops, _ = schedule.rows(past, np.array([after + 1]))
        first = start = max(min(starts.min(), stops.min() - schedule.least), 0)
        # Empty rows at the start of a history count towards no window. Dropping the rows before an
        # empty one would therefore shift the windows, so the kept part must start at a filled row.
        for delay in range(len(delays.seconds)):
            filled = np.flatnonzero((present[rows] & (delays.of_margin == delay)).any(1))
            if (filled > start).any() and (filled <= start).any():
                first = min(first, filled[filled <= start][-1])
        if schedule.step > 1:  # Refits are counted from the first row, so whole steps are dropped.
            whole = [(present[rows] & (delays.of_margin == at)).any(1) for at in range(len(none))]
            options = np.flatnonzero(np.all(whole, axis=0)[: first + 1 : schedule.step])
            first = schedule.step * options.max(initial=0)
        needed[rows[first:]] = True
    return needed


def runs_needed(steps: Iterable[BaseEstimator], layout: Layout) -> int:
    """How many runs must precede the first forecast of all ``steps``, at the layout's pace."""
    times = np.unique(layout.times)
    pace = np.diff(times) if len(times) > 1 else np.array([DAY])
    times = np.r_[times, times[-1] + np.cumsum(np.resize(pace, _HORIZON))]
    first = dict.fromkeys(np.unique(layout.margins.lead), 0)
    for step in steps:
        if not isinstance(step, RollingRefitter):
            continue
        schedule = _schedule(step)
        for lead in first:
            delays = schedule.delays(np.array([lead]) if schedule.per_lead else layout.margins.lead)
            start = first[lead] if schedule.per_lead else min(first.values())
            ready = []
            for rows in _groups(step, times[start:]):
                own, none = times[start:][rows], np.zeros(1, dtype=int)
                full = schedule.rows(Past(own, delays, none, none), own)[2]
                ready.append(start + rows[full.argmax() if full.any() else -1])
            if not schedule.per_lead:
                first = dict.fromkeys(first, min(ready))
                break
            first[lead] = min(ready)
    return int(min(first.values()))


def too_short(have: int, needed: int, auto: int) -> TooFewCases:
    """The error for a short history. ``auto`` is the number of runs that method would need."""
    remedy = "Give more history."
    if auto < needed:
        remedy = f"The method 'auto' needs only {auto}. Or give more history, or a shorter window."
    return TooFewCases(
        f"Too few cases: the first forecast needs {needed} earlier runs at these lead times, but "
        f"there are {have}. {remedy}"
    )


@contextmanager
def counting_history(
    pipelines: Iterable[Iterable[BaseEstimator]],
    auto: Iterable[BaseEstimator],
    layout: Layout,
    earlier: int,
) -> Iterator[None]:
    """Turn one step's error about a short history into one that says what all steps need."""
    try:
        yield
    except TooFewCases:
        needed = max(runs_needed(steps, layout) for steps in pipelines)
        if needed <= earlier:  # Gaps are the cause then, and the step's own message says so.
            raise
        raise too_short(earlier, needed, runs_needed(auto, layout)) from None
