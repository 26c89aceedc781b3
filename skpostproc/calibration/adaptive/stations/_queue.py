"""Forecasts that wait for their observations."""

from collections import deque
from collections.abc import Iterator
from functools import cache, cached_property

import numpy as np

from ...._utils import Array
from .._small import Caching, every, shallow_copy, some


class Queue(Caching):
    """A record for each case and margin, which is due when the margin's ``delay`` has passed.

    A case's records are a structured array (d,), with its ``time`` and observations ``y``.
    """

    def __init__(self, delay: Array) -> None:
        self.delay = delay
        self.cases: deque[Array] = deque()
        self.position = np.zeros(len(delay), dtype=int)  # each margin's next case
        self.due_until = -np.inf

    @cached_property
    def _longest(self) -> int:
        return self.delay.max()

    def copy(self) -> "Queue":
        """One that goes on by itself, with the same records."""
        copy = shallow_copy(self)
        copy.cases = self.cases.copy()
        return copy

    def extend(self, delay: Array) -> None:
        """Add margins that have nothing to learn from the cases so far."""
        n_new, self.delay = len(delay) - len(self.delay), delay
        self.clear_cache()
        self.cases = deque(pad_records(records, n_new) for records in self.cases)
        self.position = np.r_[self.position, np.zeros(n_new, dtype=int)]

    def pop_due(self, time: int) -> Iterator[Array]:
        """Each margin's oldest record that is due by ``time``, until none is.

        The margins of one batch may come from different cases, so that many lead times cost no
        more batches than one. A margin with nothing due has the observation NaN.
        """
        while self.cases:
            batch = self.cases[0]
            last = batch["time"][0] + self._longest
            if last <= time and not np.count_nonzero(self.position):  # as with one lead time
                self.due_until = max(self.due_until, last)
                yield self.cases.popleft()
                continue
            issued = np.array([*(records["time"][0] for records in self.cases), np.inf])
            due_at = issued[self.position] + self.delay
            if not some(due := due_at <= time):
                return
            # As plain bytes, records are copied whole and not field by field.
            whole = np.dtype((np.void, batch.itemsize))
            batch = batch.view(whole).copy().view(batch.dtype)
            for at in np.flatnonzero(np.bincount(self.position[due])):
                np.copyto(batch.view(whole), self.cases[at].view(whole), where=self.position == at)
            batch["y"][~due] = batch["mean"][~due] = np.nan
            self.due_until = max(self.due_until, due_at[due].max())
            self.position = self.position + due
            while every(self.position > 0):
                self.cases.popleft()
                self.position = self.position - 1
            yield batch


@cache
def record_dtype(**shapes: tuple[int, ...]) -> np.dtype:
    return np.dtype([(name, float, shape) for name, shape in shapes.items()])


def with_fields(records: Array, **further: Array) -> Array:
    """The records (d,) with further fields, which have the margins on their first axis."""
    fields = {name: records[name] for name in records.dtype.names or ()} | further
    wider = np.empty(len(records), record_dtype(**{k: v.shape[1:] for k, v in fields.items()}))
    for name, values in fields.items():
        wider[name] = values
    return wider


def pad_records(records: Array, n_new: int) -> Array:
    """Further records that are the first but for their observations, which are missing."""
    new = records[:1].repeat(n_new)
    new["y"] = np.nan
    return np.concatenate([records, new])
