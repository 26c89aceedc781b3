"""Type aliases."""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")

Array: TypeAlias = NDArray[Any]
#: A container that the caller chooses: an array (NumPy or Dask), a data frame, a DataArray or a
#: MarginalForecast. Results come in the same kind, which a union would make every caller narrow.
#: Code that handles only one kind names that kind.
Data: TypeAlias = Any
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
#: Positions along one axis, or a mask of them.
Positions: TypeAlias = slice | Array | np.bool | list[int]
#: One value for all margins, a dict of values by label, or a list with a value for each.
#: Keys are invariant, so ``Mapping[Hashable, T]`` would refuse a ``dict[str, T]``.
ByMargin: TypeAlias = T | Mapping[Any, T] | Sequence[T] | Array
#: What divides each margin in a score: numbers, or "std".
Scale: TypeAlias = str | ByMargin[float | None]
#: A number of cases, a span of time, or all the past.
Window: TypeAlias = int | str | timedelta | np.timedelta64 | None
#: An upper bound for each margin, or the name of the predictor that holds it.
Upper: TypeAlias = str | ByMargin[float | None]
