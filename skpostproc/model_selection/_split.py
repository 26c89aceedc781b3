"""Cross-validation in which the test cases follow the training cases."""

from collections.abc import Iterator

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from .._layout import cases_first, describe
from .._utils import Array, Data, Stored, Window, check_count, note
from ._run_hours import rows_by_hour
from ._schedule import Past, Schedule


class RollingWindowSplit(Stored, BaseCrossValidator, tag="rolling window split"):
    """Train on a window of past cases, and test on the next ones.

    Parameters
    ----------
    window : int, str, timedelta or None, default=30
        A number of cases; a span such as ``"30D"``, which ends at the last usable case; or None
        for all the past. Rows that share an issue time count as one case.
    gap : "auto", "per_lead" or int, default="auto"
        The number of cases left out before the forecast. With ``"auto"``, a case is usable once
        its longest lead time has passed; without a lead time, every earlier case is. A split
        holds whole cases, so ``"per_lead"`` must wait as long; :class:`RollingRefitter` need not.
    min_train_size : int, optional
        The fewest usable cases for a forecast: by default ``window`` if that is a number, and
        otherwise 10, or half the days of a shorter span.
    test_size : int, default=1
        The number of cases in each test set. The last set may be smaller.
    by_run_hour : bool, default=False
        Keep the runs of each hour of the day apart, as in :class:`RollingRefitter`.
    drop_last : bool, default=False
        Leave out a last test set that is smaller than ``test_size``. A search gives each set the
        same weight, however few cases it has.

    Examples
    --------
    >>> import numpy as np
    >>> from skpostproc import RollingWindowSplit
    >>> for train, test in RollingWindowSplit(3, gap=1).split(np.zeros((6, 2))):
    ...     print(train, test)
    [0 1 2] [4]
    [1 2 3] [5]
    """

    #: A subclass that was written before these parameters existed does not set them.
    by_run_hour: bool = False
    drop_last: bool = False

    def __init__(
        self,
        window: Window = 30,
        *,
        gap: int | str = "auto",
        min_train_size: int | None = None,
        test_size: int = 1,
        by_run_hour: bool = False,
        drop_last: bool = False,
    ) -> None:
        self.window = window
        self.gap = gap
        self.min_train_size = min_train_size
        self.test_size = test_size
        self.by_run_hour = by_run_hour
        self.drop_last = drop_last

    def split(
        self, X: Data, y: Data = None, groups: object = None
    ) -> Iterator[tuple[Array, Array]]:
        """Yield the positions of the training cases and of the test cases.

        Parameters
        ----------
        X : array-like of shape (n_cases, *margins, n_members)
            Sorted by time. Only its labels are used.
        y, groups : ignored

        Yields
        ------
        train, test : ndarray of int
        """
        note("time-not-first", not cases_first(X))
        for rows, train, test in self._slices(X):
            yield rows[train].copy(), rows[test].copy()

    def get_n_splits(self, X: Data = None, y: Data = None, groups: object = None) -> int:
        """The number of splits of ``X``. The arguments are those of :meth:`split`."""
        if X is None:
            raise ValueError("The number of splits depends on the data: pass X.")
        return len(self._slices(X))

    def _slices(self, X: Data) -> list[tuple[Array, slice, slice]]:
        """For each split, the rows of its run hour, and the slices of them to train and test on."""
        schedule = Schedule.parse(self.window, self.gap, self.min_train_size)
        size = check_count("test_size", self.test_size)
        layout = describe(X if np.ndim(X) > 1 else np.zeros((len(X), 1)))
        layout.check_sorted()
        delays = schedule.delays(layout.margins.lead.max(keepdims=True))
        none, everything = np.zeros(1, dtype=int), [np.arange(len(layout))]
        groups = list(rows_by_hour(layout.times).values()) if self.by_run_hour else everything
        slices = [
            (rows, train, test)
            for rows in groups
            for train, test in _roll(schedule, Past(layout.times[rows], delays, none, none), size)
        ]
        if not slices:
            raise schedule.too_few(Past(layout.times[max(groups, key=len)], delays, none, none))
        if self.drop_last:
            slices = [s for s in slices if len(np.unique(layout.times[s[0][s[2]]])) == size]
            if not slices:
                raise ValueError(f"No test set has {size} cases: lower test_size or the window.")
        return sorted(slices, key=lambda split: split[0][split[2].start])


def _roll(schedule: Schedule, past: Past, size: int) -> Iterator[tuple[slice, slice]]:
    """The training rows and the test rows, for ``size`` runs at a time."""
    runs, first_rows = np.unique(past.times, return_index=True)
    rows = np.append(first_rows, len(past.times))
    windows = schedule.windows(past, runs)[0]
    starts, stops, run = windows.start, windows.stop, 0
    while run < len(runs):
        if stops[run] == 0:
            run += 1
            continue
        yield slice(starts[run], stops[run]), slice(rows[run], rows[min(run + size, len(runs))])
        run += size
