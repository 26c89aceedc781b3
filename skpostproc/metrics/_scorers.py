"""Scorers for scikit-learn's model selection: negated, so that higher is better."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._utils import Array, Data, note, summary
from ..forecast import MarginalForecast, Tiles, evaluate
from ._inputs import margin_scores
from ._scores import crps_ensemble, energy_score, variogram_score


def mean_crps(y: Data, forecast: Data, sample_weight: ArrayLike | None = None) -> float:
    """The mean CRPS of distributions or of an ensemble."""
    tiles, observed = _surveyed(y, forecast)
    if not isinstance(forecast, MarginalForecast):
        return crps_ensemble(y, forecast, sample_weight=sample_weight)
    return margin_scores(_crps, tiles, observed, sample_weight=sample_weight, average=True)


def mean_energy(y: Data, forecast: Data, sample_weight: ArrayLike | None = None) -> float:
    """The mean energy score, also on a network that is seldom complete."""
    return energy_score(y, forecast, sample_weight=sample_weight, missing=_missing(y, forecast))


def _surveyed(y: Data, forecast: Data) -> tuple[Tiles, Array]:
    """The tiles and observations. A search would favour a model that fails on the hard cases."""
    tiles = Tiles.of(forecast, borrow=True)
    observed = tiles.observations(y)
    if not tiles.chunked:  # which would be computed twice
        note("observations-not-forecast", tiles.reduce(_count_unforecast, observed)[0])
    return tiles, observed


def _count_unforecast(tile: MarginalForecast, y: Array) -> int:
    return int((tile.distribution.missing() & ~np.isnan(y)).sum())


def _missing(y: Data, forecast: Data) -> str:
    """Complete cases, unless most are not. It rests on y alone, so all models get the same."""
    gaps = np.isnan(_surveyed(y, forecast)[1])
    return "available" if 2 * (~gaps.any(1)).sum() < (~gaps.all(1)).sum() else "complete"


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
            forecast, joint = method(X), self.score in (energy_score, variogram_score)
            options = {"missing": _missing(y, forecast)} if joint else {}
            return -self.score(y, forecast, sample_weight=sample_weight, **options)

    def _accept_sample_weight(self) -> bool:
        return True  # GridSearchCV asks this of the scorers in a dict


#: Minus the mean CRPS: of the distributions for a calibrator, otherwise of the members.
crps_scorer = Scorer(mean_crps)
#: Minus the mean energy score. A calibrator's quantile members are put in a fixed random order.
energy_scorer = Scorer(energy_score)
#: Minus the mean variogram score of order 1, on the same members as ``energy_scorer``.
variogram_scorer = Scorer(variogram_score)
