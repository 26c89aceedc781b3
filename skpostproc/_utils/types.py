"""Type aliases."""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")

Array: TypeAlias = NDArray[Any]
#: A container that the caller chooses: an array (NumPy or Dask), a data frame, a DataArray or a
#: MarginalForecast. Results come in the same kind of container. It is ``Any`` because a union would
#: force every caller to narrow the type. Code that handles only one kind names that kind.
Data: TypeAlias = Any
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
#: Positions along one axis, or a mask of them.
Positions: TypeAlias = slice | Array | np.bool | list[int]
#: One value for all margins, a dict of values by label, or a list with a value for each.
#: The keys are ``Any`` because type checkers refuse a ``dict[str, T]`` as a
#: ``Mapping[Hashable, T]``.
ByMargin: TypeAlias = T | Mapping[Any, T] | Sequence[T] | Array
#: The number by which each margin is divided before it is scored, or "std".
Scale: TypeAlias = str | ByMargin[float | None]
#: The length of a training window: a number of cases, a span of time, or None for all the past.
Window: TypeAlias = int | str | timedelta | np.timedelta64 | None
#: An upper bound for each margin, or the name of the predictor that holds it.
Upper: TypeAlias = str | ByMargin[float | None]
