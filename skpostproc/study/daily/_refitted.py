"""The memory of a method whose calibrator is refitted on a window."""

import copy
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from sklearn.base import BaseEstimator, clone

from ..._utils import Array, TooFewObservations, collect
from ...forecast import MarginalForecast
from ...model_selection import RollingRefitter, TooFewCases, rows_needed, transform_rows
from ._memory import BaseMemory, usual_horizon
from ._runs import Runs


@dataclass(kw_only=True)
class RefittedMemory(BaseMemory, tag="refitted memory"):
    """It keeps the members of the calibrator's window, and forecasts the open runs anew."""

    calibration: RollingRefitter
    #: The calibrator's latest fits, if it is refitted only now and then.
    fits: Mapping[str, BaseEstimator] = field(default_factory=dict)

    @classmethod
    def start(
        cls, calibration: RollingRefitter, dependence: BaseEstimator, runs: Runs, patience: int
    ) -> Self:
        # Runs before the first with members count for nothing, as in a backtest.
        runs = runs.take(slice(runs.present.any(1).argmax(), None))
        return cls(
            calibration=clone(calibration).set_params(constraints=None, latency=None)
            if calibration.constraints or calibration.latency is not None
            else calibration,
            constraints=calibration.constraints,
            dependence=dependence,
            patience=patience,
            horizon=usual_horizon(runs.present, runs.layout.margins),
            runs=runs,
            n_closed=np.zeros(runs.y.shape[1], int),
        )

    @property
    def calibrator(self) -> BaseEstimator:
        return self.calibration.estimator

    def forecasts(self) -> Runs:
        (X, y), rows = self.runs.frames(), np.flatnonzero(self.runs.times > self.closed_until)
        if self.calibration.step > 1:
            forecast, self.fits = transform_rows(self.calibration, X, y, rows, self.fits)
            return _with(forecast, self.runs.take(rows))
        return _with(copy.copy(self.calibration).fit_transform(X, y), self.runs).take(rows)

    def review(self) -> None:
        """Keep any fit that has become due, and say if the calibrator chose a distribution."""
        with suppress(TooFewCases, TooFewObservations):  # A forecast will say so.
            with collect() as notes:
                self.forecasts()
            notes.only("distribution-chosen").forward()

    def _settle(self, closing: Array) -> Runs:
        with collect():  # Their forecasts have warned before.
            return self.forecasts().take(slice(closing.size))

    def _needed(self, until: int) -> Array:
        runs = self.runs
        return (runs.times > until) | rows_needed(
            self.calibration, runs.layout, runs.present, until
        )


def _with(forecast: MarginalForecast, runs: Runs) -> Runs:
    return Runs(forecast.ensemble, runs.y, forecast.distribution)
