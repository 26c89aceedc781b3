"""What the calibrators that are made of other estimators have in common."""

from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.model_selection import BaseCrossValidator, check_cv

from .._layout import Ensemble, as_frame, numbered, pack, take_cases
from .._utils import Array, Data, Positions
from ..distributions import Distribution
from ..forecast import MarginalForecast

#: A number of folds, a splitter, or the positions of the training and test cases of each split.
Splits: TypeAlias = int | BaseCrossValidator | Iterable[tuple[ArrayLike, ArrayLike]]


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


def case_splits(
    cv: Splits, ensemble: Ensemble, y: Array, **params: object
) -> list[tuple[Array, Array]]:
    """The positions of the training and test cases that a splitter, or a list of splits, gives."""
    # A splitter needs only the issue times and lead times, so one member is enough.
    cases = as_frame(ensemble.layout.wrap(ensemble.members[..., :1]))
    splits, rows = list(check_cv(cv).split(cases, y, **params)), np.arange(len(y))
    if not splits:
        raise ValueError("cv gave no splits. If it is a generator, it is used up: give a list.")
    return [(rows[np.asarray(train)], rows[np.asarray(test)]) for train, test in splits]


def gives_splits(cv: object) -> bool:
    """Whether ``cv`` is a splitter or a list of splits, and not a number of folds."""
    return isinstance(cv, Iterable) or hasattr(cv, "split")
