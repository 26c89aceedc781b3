"""The labels of an ensemble, which give a plain array the user's container back."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._utils import Array, Data, Draws, Positions, Stored, is_lazy
from .margins import Margins
from .periods import PERIOD, as_stated, variables_of
from .times import DAY, time_index

#: The key in ``attrs`` under which a slice of undated cases carries their numbers.
NUMBERS = "skpostproc_case_numbers"
#: The key in ``attrs`` for the options with which a reader changed the data. A model remembers
#: them, so that later files are read in the same way.
READING = "skpostproc_reading"
#: The key in ``attrs`` for a frame's units: one string, or a dict by variable.
UNITS = "units"


#: What the last axis of a result may hold in place of members.
LAST_AXES = ("quantile", "threshold")


class Container(Stored, tag="array container"):
    """Rebuilds the user's container. This base class stands for plain arrays."""

    def take(self, rows: Positions) -> "Container":
        return self

    def select(self, columns: Array, shape: tuple[int, ...]) -> tuple["Container", Array]:
        """The container of some margins, and their ``columns`` in that container's shape."""
        return self, columns

    def wrap(self, values: Array, last: pd.Index | None, units: bool = True) -> Data:
        """Label ``values``, of shape (n, *margins) or (n, *margins, len(last))."""
        return values

    def wrap_cases(self, values: Array) -> Data:
        """Label one value for each case."""
        return values


@dataclass(frozen=True, eq=False)
class Layout(Stored, tag="layout"):
    """The cases, margins and members of an ensemble.

    ``times`` are issue times in seconds. Cases that are not ``dated`` count as consecutive days.
    """

    times: Array
    dated: bool
    margins: Margins
    members: pd.Index | None
    container: Container

    def __len__(self) -> int:
        return len(self.times)

    @property
    def end(self) -> int:
        """The number of the next case, for cases without dates."""
        return int(self.times.max()) // DAY + 1

    @property
    def units(self) -> Array | str:
        """The units of the margins. Pickles of 0.1.0 have them only in the container."""
        units = self.margins.units
        return units if len(units) else str(getattr(self.container, "attrs", {}).get("units") or "")

    def take(self, rows: Positions) -> "Layout":
        return replace(self, times=self.times[rows], container=self.container.take(rows))

    def with_margins(self, margins: Margins) -> "Layout":
        """The same cases over other margins. This layout wraps to plain arrays."""
        return replace(self, margins=margins, container=Container())

    def flat(self) -> "Layout":
        """The same cases and margins, wrapping to plain (n, d) arrays."""
        return self.with_margins(replace(self.margins, shape=(len(self.margins),)))

    def draws(self, seed: int) -> Draws:
        return Draws(seed, self.times, self.margins.keys)

    def case_index(self) -> pd.Index:
        """Issue times (UTC), or case numbers."""
        if self.dated:
            return time_index(self.times)
        return pd.Index(self.times // DAY, name="case")

    def wrap(self, values: Array, last: pd.Index | None = None, *, units: bool = True) -> Data:
        """Give (n, d) or (n, d, k) values the user's shape and labels.

        The last axis holds members unless ``last`` labels it. ``units=False`` marks
        values, such as probabilities, that are not in the data's units.
        """
        if values.ndim == 3 and last is None:
            last, size = self.members, values.shape[2]
            if last is None or len(last) != size:
                last = pd.RangeIndex(size, name=None if last is None else last.name)
        shaped = values.reshape(len(self), *self.margins.shape, *values.shape[2:])
        result = self.container.wrap(shaped, last, units)
        if units and isinstance(result, pd.DataFrame):
            result.attrs = self.attrs()
        return result

    def attrs(self) -> dict[Hashable, object]:
        """The ``attrs`` in which a data frame states these units and periods."""
        units, margins = self.units, self.margins
        stated: dict[Hashable, object] = {UNITS: units, PERIOD: as_stated(margins)}
        if not isinstance(units, str):
            own = {name: str(units[at[0]]) for name, at in variables_of(margins) if units[at[0]]}
            stated[UNITS] = own.get("", own)
        return {key: value for key, value in stated.items() if value}

    def wrap_cases(self, values: Array) -> Data:
        return self.container.wrap_cases(values)

    def check_follows(self, training: "Layout") -> None:
        """Refuse to compare dates with case numbers."""
        if self.dated != training.dated:
            has, lacks = ("new", "training") if self.dated else ("training", "new")
            raise ValueError(
                f"The {has} cases have issue times but the {lacks} cases have none. "
                "Label both with times, or neither."
            )

    def check_sorted(self) -> None:
        late = np.flatnonzero(np.diff(self.times) < 0)
        if late.size:
            before, after = self.case_index()[late[0] : late[0] + 2]
            raise ValueError(
                f"The cases are not sorted by time: {after} follows {before}. "
                "Sort X and y first, with sort_index() or sortby()."
            )


def pick(values: Array, positions: Array, axis: int = 1) -> Array:
    """``values`` at ``positions`` along an axis, with NaN where a position is -1."""
    if np.array_equal(positions, np.arange(values.shape[axis])):
        return values
    if is_lazy(values):  # Dask's arrays cannot be written to.
        gaps = np.where(positions < 0, np.nan, 0).reshape(
            -1, *[1] * (values.ndim - 1 - axis % values.ndim)
        )
        return np.take(values, positions.clip(0), axis=axis) + gaps
    picked = values.take(positions, axis=axis)
    np.moveaxis(picked, axis, 0)[positions < 0] = np.nan
    return picked
