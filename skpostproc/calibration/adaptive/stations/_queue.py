"""Forecasts that wait for their observations."""

from collections import deque
from collections.abc import Iterator, Mapping
from functools import cache

import numpy as np

from ...._utils import Array
from .._small import every, some


class Queue:
    """A record for each case and margin, which is due when the margin's ``delay`` has passed.

    A case's records are a structured array (d,), with its ``time`` and observations ``y``.
    """

    def __init__(self, delay: Array) -> None:
        self.delay = delay
        self.cases: deque[Array] = deque()
        self.position = np.zeros(len(delay), dtype=int)  # each margin's next case
        self.due_until = -np.inf

    def append(self, fields: Mapping[str, Array | float]) -> None:
        """Add a case. Each field is a number, or has the margins on its first axis."""
        if self.cases:
            dtype = self.cases[0].dtype
        else:
            dtype = _dtype(*[(name, getattr(v, "shape", ())[1:]) for name, v in fields.items()])
        records = np.empty(len(self.delay), dtype)
        for name, values in fields.items():
            records[name] = values
        self.cases.append(records)

    def extend(self, delay: Array) -> None:
        """Add margins that have nothing to learn from the cases so far."""
        n_new, self.delay = len(delay) - len(self.delay), delay
        self.cases = deque(pad_records(records, n_new) for records in self.cases)
        self.position = np.r_[self.position, np.zeros(n_new, dtype=int)]

    def pop_due(self, time: int) -> Iterator[Array]:
        """Each margin's oldest record that is due by ``time``, until none is.

        The margins of one batch may come from different cases, so that many lead times cost no
        more batches than one. A margin with nothing due has the observation NaN.
        """
        while self.cases:
            batch = self.cases[0]
            if not some(self.position):
                due_at = batch["time"] + self.delay
                if every(due_at <= time):  # as with one lead time
                    self.due_until = max(self.due_until, due_at.max())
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
            batch["y"][~due] = np.nan
            self.due_until = max(self.due_until, due_at[due].max())
            self.position = self.position + due
            while every(self.position):
                self.cases.popleft()
                self.position -= 1
            yield batch


@cache
def _dtype(*shapes: tuple[str, tuple[int, ...]]) -> np.dtype:
    return np.dtype([(name, float, shape) for name, shape in shapes])


def pad_records(records: Array, n_new: int) -> Array:
    """Further records that are the first but for their observations, which are missing."""
    new = records[:1].repeat(n_new)
    new["y"] = np.nan
    return np.concatenate([records, new])
