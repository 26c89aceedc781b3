"""Type aliases."""

from collections.abc import Hashable, Mapping, Sequence
from datetime import timedelta
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")

Array: TypeAlias = NDArray[Any]
#: An array, a data frame, a DataArray or a MarginalForecast.
Data: TypeAlias = Any
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
#: Positions along one axis, or a mask of them.
Positions: TypeAlias = slice | Array | np.bool | list[int]
#: One value for all margins, a dict of values by label, or a list with a value for each.
ByMargin: TypeAlias = T | Mapping[Hashable, T] | Sequence[T] | Array
#: A number of cases, a span of time, or all the past.
Window: TypeAlias = int | str | timedelta | np.timedelta64 | None
