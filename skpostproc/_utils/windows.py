"""Training windows, and the protocol by which an estimator fits many of them at once."""

from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np

from .parallel import Runner
from .types import Array, Data


@dataclass(frozen=True, eq=False)
class Windows:
    """For each case, the training rows ``start:stop``; an empty range means no forecast."""

    start: Array
    stop: Array

    @classmethod
    def whole(cls, n_rows: int, n_cases: int = 1) -> "Windows":
        return cls(np.zeros(n_cases, dtype=int), np.full(n_cases, n_rows))

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, rows: Any) -> "Windows":
        return Windows(self.start[rows], self.stop[rows])

    @property
    def sizes(self) -> Array:
        return self.stop - self.start

    def distinct(self) -> tuple["Windows", Array]:
        """The distinct non-empty windows, and each case's number among them (-1 for none)."""
        full = self.sizes > 0
        base = self.stop.max() + 1
        codes, inverse = np.unique((self.start * base + self.stop)[full], return_inverse=True)
        which = np.full(len(self), -1)
        which[full] = inverse
        return Windows(*np.divmod(codes, base)), which

    def span(self) -> tuple[slice, "Windows"]:
        """The rows that these windows touch, and the windows counted from the first of them."""
        first = self.start.min()
        return slice(first, self.stop.max()), Windows(self.start - first, self.stop - first)

    def gather(self, values: Array) -> Array:
        """The rows of every window, shape (longest, n_windows, ...), padded with NaN."""
        rows = self.start + np.arange(self.sizes.max())[:, None]
        gathered = values.take(rows, axis=0, mode="clip")
        gathered[rows >= self.stop] = np.nan
        return gathered


@runtime_checkable
class SupportsRolling(Protocol):
    """An estimator with a batched path for rolling refits."""

    def _roll(
        self, X: Data, y: Data, X_new: Data, windows: Windows, runner: Runner
    ) -> tuple[Data, dict[str, Array]] | None:
        """Transform each case of ``X_new`` as a fit on its window of ``X, y`` would.

        It is called on a fresh clone. It returns the result, NaN where a window is empty,
        and named values worth recording for each case; or None, to be refitted in a loop.
        """
