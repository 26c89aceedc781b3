"""Scorers for scikit-learn's model selection: negated, so that higher is better."""

from collections.abc import Callable
from dataclasses import dataclass

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._utils import Array, Data, summary
from ..forecast import MarginalForecast, Tiles, evaluate
from ._inputs import margin_scores
from ._scores import crps_ensemble, energy_score, variogram_score


def mean_crps(y: Data, forecast: Data, sample_weight: ArrayLike | None = None) -> float:
    """The mean CRPS of distributions or of an ensemble."""
    if not isinstance(forecast, MarginalForecast):
        return crps_ensemble(y, forecast, sample_weight=sample_weight)
    tiles = Tiles.of(forecast)
    observed = tiles.observations(y)
    return margin_scores(_crps, tiles, observed, sample_weight=sample_weight, average=True)


def _crps(tile: MarginalForecast, y: Array) -> Array:
    return evaluate(tile, lambda part, y: part.crps(y), y)


@dataclass(frozen=True)
class Scorer:
    """Call it as ``scorer(estimator, X, y)``."""

    score: Callable[..., float]

    def __call__(
        self, estimator: BaseEstimator, X: Data, y: Data, sample_weight: ArrayLike | None = None
    ) -> float:
        with summary():
            method = estimator.transform if hasattr(estimator, "transform") else estimator.predict
            return -self.score(y, method(X), sample_weight=sample_weight)

    def _accept_sample_weight(self) -> bool:
        return True  # GridSearchCV asks this of the scorers in a dict


#: Minus the mean CRPS: of the distributions for a calibrator, otherwise of the members.
crps_scorer = Scorer(mean_crps)
#: Minus the mean energy score. A calibrator's quantile members are put in a fixed random order.
energy_scorer = Scorer(energy_score)
#: Minus the mean variogram score of order 1, on the same members as ``energy_scorer``.
variogram_scorer = Scorer(variogram_score)
