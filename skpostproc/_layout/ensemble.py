"""An ensemble on plain arrays, with its labels, predictors and station properties."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._utils import Array, Positions, Stored, lazy
from ..distributions import ensemble_moments
from .layout import Layout, pick
from .margins import Margins
from .times import HOUR
from .values import as_floats, refuse_infinite

if TYPE_CHECKING:
    from dask.delayed import Delayed


@dataclass(frozen=True, eq=False)
class Ensemble(Stored, tag="ensemble"):
    """The raw forecasts as an estimator's hooks see them: read-only arrays with flat margins.

    Attributes
    ----------
    members : ndarray of shape (n_cases, n_margins, n_members)
        NaN marks a missing member.
    predictors : dict of ndarray of shape (n_cases, n_margins)
        Those given to :func:`~skpostproc.with_predictors`, by name.
    stations : dict of ndarray of shape (n_margins,)
        The ``latitude``, ``longitude``, ``altitude`` and so on of each margin's station.
    """

    members: Array
    layout: Layout
    predictors: Mapping[Hashable, Array] = field(default_factory=dict)
    stations: Mapping[str, Array] = field(default_factory=dict)

    @property
    def mean(self) -> Array:
        """The mean of the members that are present, of shape (n_cases, n_margins)."""
        return ensemble_moments(self.members)[0]

    @property
    def spread(self) -> Array:
        """Their standard deviation, of shape (n_cases, n_margins); NaN for a single member."""
        return ensemble_moments(self.members)[1]

    @property
    def times(self) -> pd.Index:
        """The issue time (UTC) of each case, or its number if there are no dates."""
        return self.layout.case_index()

    @property
    def lead_times(self) -> Array:
        """The lead time of each margin in hours, of shape (n_margins,); 0 if unknown."""
        return self.layout.margins.lead / HOUR

    @property
    def margins(self) -> pd.Index:
        """The labels of the margins."""
        return self.layout.margins.index()

    def __len__(self) -> int:
        return len(self.layout)


class Forecast(ABC):
    """The part of ``MarginalForecast`` that this package needs, without importing it."""

    ensemble: Ensemble

    @abstractmethod
    def isna(self) -> Array:
        """Whether each case and flattened margin lacks a forecast."""


def take_cases(ensemble: Ensemble, rows: Positions) -> Ensemble:
    predictors = {name: values[rows] for name, values in ensemble.predictors.items()}
    return Ensemble(
        ensemble.members[rows], ensemble.layout.take(rows), predictors, ensemble.stations
    )


def take_margins(ensemble: Ensemble, columns: Array, layout: Layout) -> Ensemble:
    """The margins at ``columns``, under the labels of ``layout``; -1 gives a missing one."""
    return Ensemble(
        pick(ensemble.members, columns),
        layout,
        {name: pick(values, columns) for name, values in ensemble.predictors.items()},
        {name: pick(values, columns, axis=0) for name, values in ensemble.stations.items()},
    )


def match_margins(ensemble: Ensemble, trained: Margins) -> Ensemble:
    """The ensemble over the margins of the training data, with NaN for those that it lacks."""
    layout = ensemble.layout
    return take_margins(ensemble, trained.sources(layout.margins), layout.with_margins(trained))


def strips(ensemble: Ensemble) -> tuple[list[slice], list["Delayed"]]:
    """Cut a lazy ensemble into strips of margins: their slices, and a Dask task for each."""
    columns, layout = lazy.strips(ensemble.members), ensemble.layout
    arrays = [lazy.cut(a, columns) for a in (ensemble.members, *ensemble.predictors.values())]

    def assemble(part: slice) -> Callable[..., Ensemble]:
        stations = {name: values[part] for name, values in ensemble.stations.items()}
        names = dict.fromkeys(ensemble.predictors, np.empty(0))
        return _Strip(
            Ensemble(np.empty(0), layout.with_margins(layout.margins[part]), names, stations)
        )

    return columns, [
        lazy.later(assemble(part), *values) for part, *values in zip(columns, *arrays, strict=True)
    ]


@dataclass(frozen=True)
class _Strip:
    """The task of one strip: it puts the computed arrays into an ensemble that has the labels."""

    empty: Ensemble

    def __call__(self, members: Array, *predictors: Array) -> Ensemble:
        refuse_infinite(members, "X", fills=True)
        named = dict(zip(self.empty.predictors, predictors, strict=True))
        return replace(self.empty, members=members, predictors=named)


def check_width(ensemble: Ensemble, expected: int, owner: str) -> None:
    """Refuse an unlabelled matrix with another number of columns than in training.

    Labelled ensembles may change their size. In a bare matrix that is more likely a mistake.
    """
    width, layout = ensemble.members.shape[-1], ensemble.layout
    if width != expected and layout.margins.shape == () and layout.members is None:
        raise ValueError(
            f"X has {width} features, but {owner} is expecting {expected} features as "
            "input. Pad missing members with NaN, or label them."
        )


def loaded(ensemble: Ensemble) -> Ensemble:
    """The ensemble in memory."""
    if not lazy.is_lazy(ensemble.members):
        return ensemble
    refuse_infinite(members := as_floats(ensemble.members, "X"), "X", fills=True)
    predictors = {name: as_floats(v, str(name)) for name, v in ensemble.predictors.items()}
    return replace(ensemble, members=members, predictors=predictors)
