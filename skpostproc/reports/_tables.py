"""The plain tables from which the report of a comparison is written."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from .._utils import Array
from ._sections import Section


class Calibration(NamedTuple):
    """The diagnostics of one method's forecasts; None where one does not apply to a section."""

    #: How the members were drawn from their distributions.
    sampling: str
    #: The counts of the rank histograms, of single margins and of whole scenarios.
    ranks: Array | None
    average_ranks: Array | None
    #: The result of ``reliability_curve``.
    reliability: tuple[Array, Array, Array] | None
    #: Two rows for each ``aggregate``, for its lower and its upper tail: the share of observations
    #: ``beyond`` the quantile, that share's interval from ``low`` to ``high``, and the ``crps``.
    tails: pd.DataFrame | None
    #: The members and the observations of the last case.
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
    #: The mean CRPS of each margin (rows) and method (columns), and each margin's number of values.
    crps_by_margin: pd.DataFrame
    values_by_margin: Array
    #: The diagnostics by method. There are none if the comparison was loaded from a pickle.
    calibration: Mapping[str, Calibration]


class Report(NamedTuple):
    """Everything on the page. All but ``parts`` is as in a ``Comparison``."""

    parts: Sequence[Details]
    scored: pd.DataFrame
    source: str
    descriptions: Mapping[str, str]
    settings: Mapping[str, object]
    warnings: Sequence[str]
