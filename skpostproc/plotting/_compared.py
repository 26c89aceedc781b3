"""What the displays read from a comparison."""

from collections.abc import Mapping
from typing import Protocol

import pandas as pd

from .._utils import Seed


class Compared(Protocol):
    """The part of a :class:`~skpostproc.Comparison` that the displays use.

    That class cannot be imported here, because its reports import this package.
    """

    @property
    def scores(self) -> pd.DataFrame: ...

    @property
    def units(self) -> str: ...

    @property
    def scored(self) -> pd.DataFrame: ...

    @property
    def crps_by_margin(self) -> pd.DataFrame: ...

    @property
    def by_variable(self) -> Mapping[str, "Compared"]: ...

    def gains(self, baseline: str | None = None) -> pd.DataFrame: ...

    def station_gains(self, method: str, baseline: str | None = None) -> pd.DataFrame: ...

    def bootstrap(self, baseline: str, *, score: str, random_state: Seed) -> pd.DataFrame: ...
