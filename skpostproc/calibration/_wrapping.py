"""What the calibrators that are made of other estimators have in common."""

from typing import NamedTuple

from sklearn.base import BaseEstimator

from .._layout import Ensemble, numbered, pack, take_cases
from .._utils import Array, Data, Positions
from ..distributions import Distribution
from ..forecast import MarginalForecast


def container(ensemble: Ensemble) -> Data:
    """Pack an ensemble into a container that a wrapped estimator takes as its ``X``."""
    return numbered(pack(ensemble), ensemble.layout)


class TrainingData(NamedTuple):
    """The arguments of the hook ``learn``."""

    ensemble: Ensemble
    y: Array
    weights: Array | None

    def of(self, rows: Positions) -> dict[str, Data]:
        """The keyword arguments for an estimator's ``fit`` on the cases ``rows``."""
        cases = take_cases(self.ensemble, rows)
        weights = {} if self.weights is None else {"sample_weight": self.weights[rows]}
        return {"X": container(cases), "y": cases.layout.wrap(self.y[rows]), **weights}


def distribution_in(forecast: object, estimator: BaseEstimator) -> Distribution:
    """The distribution in the result of ``estimator.transform``; a TypeError if there is none."""
    if not isinstance(forecast, MarginalForecast):
        raise TypeError(
            f"{type(estimator).__name__} gives no distributions. Give a calibrator, such as "
            "EMOSRegressor."
        )
    return forecast.distribution
