"""Scorers for scikit-learn's model selection: negated, so that higher is better."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._layout import observations
from .._utils import Data, summary
from ..forecast import MarginalForecast
from ._inputs import mean_score
from ._scores import crps_ensemble, energy_score, variogram_score


def mean_crps(y: Data, forecast: Data, sample_weight: Any = None) -> float:
    """The mean CRPS of distributions or of an ensemble."""
    if not isinstance(forecast, MarginalForecast):
        return crps_ensemble(y, forecast, sample_weight=sample_weight)
    scores = np.asarray(forecast._crps(observations(y, forecast._layout)))
    return mean_score(scores, forecast._layout, sample_weight)


def as_members(forecast: Data) -> Data:
    """An ensemble; for distributions, their quantile members in a fixed random order."""
    if not isinstance(forecast, MarginalForecast):
        return forecast
    layout, size = forecast._layout, forecast.shape[-1]
    order = layout.draws(0).uniform("order", size).argsort()
    members = np.asarray(forecast).reshape(order.shape)
    return layout.wrap(np.take_along_axis(members, order, -1))


@dataclass(frozen=True)
class Scorer:
    """Call it as ``scorer(estimator, X, y)``."""

    score: Callable[..., float]

    def __call__(self, estimator: Any, X: Data, y: Data, sample_weight: Any = None) -> float:
        with summary():
            method = estimator.transform if hasattr(estimator, "transform") else estimator.predict
            forecast = method(X)
            forecast = forecast if self.score is mean_crps else as_members(forecast)
            return -self.score(y, forecast, sample_weight=sample_weight)

    def _accept_sample_weight(self) -> bool:
        return True  # GridSearchCV asks this of the scorers in a dict


#: Minus the mean CRPS: of the distributions for a calibrator, otherwise of the members.
crps_scorer = Scorer(mean_crps)
#: Minus the mean energy score. A calibrator's quantile members are put in a fixed random order.
energy_scorer = Scorer(energy_score)
#: Minus the mean variogram score of order 1, on the same members as ``energy_scorer``.
variogram_scorer = Scorer(variogram_score)
