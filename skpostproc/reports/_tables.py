"""The plain tables from which the report of a comparison is written."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from .._utils import Array
from ._sections import Section


class Calibration(NamedTuple):
    """One method's forecasts, summed up. What does not apply to its section is None."""

    sampling: str
    #: The counts of the rank histograms, of single margins and of whole scenarios.
    ranks: Array | None
    average_ranks: Array | None
    #: The result of ``reliability_curve``.
    reliability: tuple[Array, Array, Array] | None
    #: The lower and the upper tail of each ``aggregate``: ``beyond``, ``low``, ``high``, ``crps``.
    tails: pd.DataFrame | None
    last_members: pd.DataFrame
    last_observed: pd.DataFrame

    @property
    def n_members(self) -> int:
        return int(self.last_members.shape[1] // self.last_observed.shape[1])


class Details(NamedTuple):
    """A section's scores, and all else that the page shows of it."""

    section: Section
    #: The p-value of each method (rows) against the best one in each score (columns).
    against_best: pd.DataFrame
    #: The ``station_gains`` of the method that is shown, with the ``baseline_crps``; or empty.
    stations: pd.DataFrame
    crps_by_margin: pd.DataFrame
    values_by_margin: Array
    #: By method. It is empty if the comparison is from a pickle.
    calibration: Mapping[str, Calibration]


class Report(NamedTuple):
    """Everything on the page. All but ``parts`` is as in a ``Comparison``."""

    parts: Sequence[Details]
    scored: pd.DataFrame
    source: str
    descriptions: Mapping[str, str]
    settings: Mapping[str, object]
    warnings: Sequence[str]
