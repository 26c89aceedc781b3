"""Type aliases."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
#: An array, a data frame, a DataArray or a MarginalForecast.
Data: TypeAlias = Any
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
