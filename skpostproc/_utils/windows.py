"""The training rows of many forecasts at once."""

from dataclasses import dataclass, replace

import numpy as np

from .stored import Stored
from .types import Array, Positions


@dataclass(frozen=True, eq=False)
class Windows(Stored, tag="windows"):
    """For each case, the training rows whose observations it may use.

    With ``gap="per_lead"`` these differ between the lead times. :meth:`gather` and
    :meth:`contains` then hide the observations that a margin may not use.

    Attributes
    ----------
    starts, stops : ndarray of shape (n_cases, n_delays)
        Each case's training rows ``start:stop``, for each delay with which observations arrive.
    delay_of : ndarray of shape (n_margins,) or (1,)
        Each margin's column in ``starts`` and ``stops``. A single entry serves all margins.
    """

    starts: Array
    stops: Array
    delay_of: Array

    @classmethod
    def whole(cls, n_rows: int) -> "Windows":
        """One window of all the rows."""
        return cls(np.array([[0]]), np.array([[n_rows]]), np.zeros(1, dtype=int))

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, cases: Positions) -> "Windows":
        return replace(self, starts=self.starts[cases], stops=self.stops[cases])

    @property
    def per_lead(self) -> bool:
        """Whether the margins have different windows."""
        return self.starts.shape[1] > 1

    @property
    def stop(self) -> Array:
        """The row after the last that any margin may use, of shape (n_cases,)."""
        return np.where(self.stops > self.starts, self.stops, 0).max(1)

    @property
    def start(self) -> Array:
        """The first row that any margin may use, of shape (n_cases,)."""
        return np.where(self.stops > self.starts, self.starts, self.stop[:, None]).min(1)

    @property
    def sizes(self) -> Array:
        """The number of rows from ``start`` to ``stop``. A case with none gets no forecast."""
        return self.stop - self.start

    def for_margins(self, columns: Positions) -> "Windows":
        """The windows of some of the margins."""
        return replace(self, delay_of=self.delay_of[columns]) if self.per_lead else self

    def distinct(self) -> tuple["Windows", Array]:
        """The distinct non-empty windows, and each case's number among them (-1 for none)."""
        wanted = np.flatnonzero(self.sizes > 0)
        ends = np.hstack([self.starts, self.stops])[wanted]
        _, first, inverse = np.unique(ends, axis=0, return_index=True, return_inverse=True)
        which = np.full(len(self), -1)
        which[wanted] = inverse.ravel()
        return self[wanted[first]], which

    def span(self) -> tuple[slice, "Windows"]:
        """The rows that these windows cover, and the windows counted from the first such row."""
        first = self.start.min()
        moved = replace(self, starts=self.starts - first, stops=self.stops - first)
        return slice(first, self.stop.max()), moved

    def contains(self, rows: Array) -> Array:
        """Whether each case may use the observations of some training rows.

        Parameters
        ----------
        rows : ndarray of shape (k, n_cases) or (k, 1)

        Returns
        -------
        ndarray of shape (k, n_cases, n_margins) or (k, n_cases, 1)
        """
        inside = (rows[..., None] >= self.starts) & (rows[..., None] < self.stops)
        return inside[..., self.delay_of]

    def contains_any(self, rows: Array, observed: Array) -> Array:
        """Whether each case may use any of the observations in each of some training rows.

        Parameters
        ----------
        rows : ndarray of shape (k,)
        observed : ndarray of bool, of shape (k, n_margins) or (k, 1)

        Returns
        -------
        ndarray of shape (n_cases, k)
        """
        found = np.zeros((len(self), len(rows)), dtype=bool)
        for delay in np.unique(self.delay_of):
            known = (observed & (self.delay_of == delay)).any(1)
            start, stop = self.starts[:, delay, None], self.stops[:, delay, None]
            found |= known & (rows >= start) & (rows < stop)
        return found

    def gather(self, values: Array) -> Array:
        """The rows of every window, with NaN for whatever lies outside it.

        Parameters
        ----------
        values : ndarray of shape (..., n_rows, n_margins)

        Returns
        -------
        ndarray of shape (..., longest, n_cases, n_margins)
        """
        rows = self.start + np.arange(self.sizes.max())[:, None]
        gathered = values.take(rows, axis=-2, mode="clip")
        if self.per_lead:
            gathered[..., ~self.contains(rows)] = np.nan
        else:
            gathered[..., rows >= self.stop, :] = np.nan
        return gathered
