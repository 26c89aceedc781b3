"""What a forecaster keeps of a field: no members, and nothing for the dependence."""

from dataclasses import dataclass, replace

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline

from ..._layout import (
    Ensemble,
    Layout,
    Margins,
    arrived,
    check_same_units,
    is_xarray,
    observations,
    unpack,
)
from ..._utils import Array, Data
from ...calibration import AdaptiveEMOSRegressor, Field, start_field
from ...dependence import CopulaReorderer, ECCReorderer
from ...forecast import MarginalForecast
from ...model_selection import RollingRefitter, Schedule, learns_case_by_case, settled
from .._recipes import with_n_members
from ._intake import check_dated, refuse_learnt


def serves_fields(pipeline: BaseEstimator) -> bool:
    """Whether it is ``auto``, or like it."""
    steps = [step for _, step in pipeline.steps] if isinstance(pipeline, Pipeline) else []
    if len(steps) != 2 or not isinstance(first := steps[0], RollingRefitter):
        return False
    return learns_case_by_case(first) and isinstance(first.estimator, AdaptiveEMOSRegressor)


@dataclass(frozen=True, eq=False)
class FieldMemory:
    """``layout`` is that of the training data. An observation may be ``patience`` seconds late."""

    field: Field
    dependence: BaseEstimator
    layout: Layout
    patience: int

    @classmethod
    def start(cls, pipeline: Pipeline, X: Data, y: Data, patience: int) -> "FieldMemory":
        (_, first), (_, last) = pipeline.steps
        ensemble = unpack(X, lazy=True)
        check_dated(layout := ensemble.layout)
        layout.check_sorted()
        calibrator = settled(first.estimator, Schedule.parse(None, first.gap, None).per_lead)
        field, ensemble = start_field(calibrator, ensemble)
        until = int(layout.times[-1]) - patience
        field, _ = field.learn(ensemble, observations(y, layout, lazy=True), None, until)
        field.note_waiting()
        step = last.estimator if isinstance(last, RollingRefitter) else last
        return cls(field, step, layout.take([-1]), patience)

    @property
    def times(self) -> Array:
        return np.array(list(self.field.kept), dtype=int)

    def updated(self, X: Data, y: Data) -> "FieldMemory":
        field, given_with = self.field, None
        if X is not None:
            ensemble = self._read(X)
            field, given_with = field.with_runs(ensemble), ensemble.layout
        times = np.array(list(field.kept), dtype=int)
        if y is not None:
            runs = replace(self.layout.with_margins(self.layout.margins), times=times)
            field = field.with_observations(arrived(y, runs, given_with))
            if (lacking := _off_grid(y, self.layout.margins)).any() and not lacking.all():
                # Places that were never observed, or are not forecast now, lose nothing.
                wanted = given_with or self.layout
                lacking &= self.layout.margins.sources(wanted.margins) >= 0
                field.note_margins("field-partly-observed", lacking & (field.counts > 0))
        # The runs that were new last stay open, so that a morning can be run again.
        added = np.setdiff1d(times, self.times)
        if added.size:
            field = field.closed(int(added[0]) - max(self.patience, 1))
        return replace(self, field=field)

    def transform(self, X: Data) -> MarginalForecast:
        ensemble = self._read(X)
        refuse_learnt(ensemble.layout, ensemble.layout.times < self.field.clock)
        return MarginalForecast(self.field.forecast(ensemble), ensemble)

    def predict(self, X: Data, n_members: int | None) -> Data:
        step, forecast = clone(self.dependence), self.transform(X)
        scalable = isinstance(step, CopulaReorderer) and step.family == "scalable"
        if scalable and not forecast.ensemble.layout.margins.is_field:
            # A small part would want a copula, but has only the raw ranks that the whole has.
            step = ECCReorderer(
                sampling=step.sampling, n_members=step.n_members, random_state=step.random_state
            )
        return with_n_members(step, n_members).fit_predict(forecast)

    def _read(self, X: Data) -> Ensemble:
        ensemble = unpack(X, lazy=True)
        check_dated(ensemble.layout)
        check_same_units(ensemble.layout, self.layout)
        return self.field.plan.roles.separate(ensemble)


def _off_grid(y: Data, margins: Margins) -> Array:
    """Whether the axes of an analysis lack each margin's place. Its values are not read."""
    lacking, labels = np.zeros(len(margins), bool), margins.labels
    if labels is None or not is_xarray(y):
        return lacking
    for level, codes in zip(labels.levels, labels.codes, strict=True):
        given = y.indexes.get(level.name)
        if given is None or level.name in ("lead_time", *margins.positional):
            continue
        if level.dtype.kind in "fiu" and given.dtype.kind in "fiu":
            # In single precision, as the margins themselves are matched.
            lacking |= ~np.isin(np.asarray(level, np.float32), np.asarray(given, np.float32))[codes]
    return lacking
