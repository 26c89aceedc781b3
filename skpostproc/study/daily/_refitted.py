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
from ._memory import ForecasterMemory, usual_horizon
from ._runs import RunSequence


@dataclass(kw_only=True)
class RefittedMemory(ForecasterMemory, tag="refitted memory"):
    """The memory of all other methods, which keeps the members in the calibrator's window.

    The open runs are forecast anew whenever their forecasts are needed.
    """

    #: The method's first step, without its constraints and latency, which the memory applies.
    calibration: RollingRefitter
    #: The calibrator's latest fits, if it is refitted only now and then.
    fits: Mapping[str, BaseEstimator] = field(default_factory=dict)

    @classmethod
    def start(
        cls,
        calibration: RollingRefitter,
        dependence: BaseEstimator,
        runs: RunSequence,
        patience: int,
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

    def forecasts(self) -> RunSequence:
        (X, y), rows = self.runs.frames(), np.flatnonzero(self.runs.times > self.closed_until)
        if self.calibration.step > 1:
            forecast, self.fits = transform_rows(self.calibration, X, y, rows, self.fits)
            return _with_forecast(forecast, self.runs.take(rows))
        return _with_forecast(copy.copy(self.calibration).fit_transform(X, y), self.runs).take(rows)

    def review(self) -> None:
        """Keep any fit that has become due, and say if the calibrator chose a distribution."""
        with suppress(TooFewCases, TooFewObservations):  # `predict` raises these if it is called.
            with collect() as notes:
                self.forecasts()
            notes.only("distribution-chosen").forward()

    def _settle(self, closing: Array) -> RunSequence:
        # The warnings of these runs were given when they were forecast.
        with collect():
            return self.forecasts().take(slice(closing.size))

    def _needed(self, until: int) -> Array:
        runs = self.runs
        return (runs.times > until) | rows_needed(
            self.calibration, runs.layout, runs.present, until
        )


def _with_forecast(forecast: MarginalForecast, runs: RunSequence) -> RunSequence:
    return RunSequence(forecast.ensemble, runs.y, forecast.distribution)
