"""Scorers for scikit-learn's model selection: negated, so that higher is better."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.metadata_routing import MetadataRequest

from .._aggregates import EVENTS, STATISTICS, Aggregate, Of, Over, with_observed
from .._layout import Labels, as_weights
from .._utils import Array, ByMargin, Data, check_choice, collect, note, summary
from ..forecast import MarginalForecast, Tiles, evaluate
from ._inputs import margin_scores
from ._scores import crps_ensemble, energy_score, variogram_score


def mean_crps(y: Data, forecast: Data, sample_weight: ArrayLike | None = None) -> float:
    """The mean CRPS of distributions or of an ensemble."""
    tiles, observed = _tiles_and_observations(y, forecast)
    if not isinstance(forecast, MarginalForecast):
        return crps_ensemble(y, forecast, sample_weight=sample_weight)
    return margin_scores(_crps, tiles, observed, sample_weight=sample_weight, average=True)


def mean_energy(y: Data, forecast: Data, sample_weight: ArrayLike | None = None) -> float:
    """The mean energy score, also on a network that is seldom complete."""
    return energy_score(y, forecast, sample_weight=sample_weight, missing=_missing(y, forecast))


def _tiles_and_observations(y: Data, forecast: Data) -> tuple[Tiles, Array]:
    """The forecast's tiles and the observations (n, d), with a warning if some have no forecast.

    Those cannot be scored, so a search would favour a model that fails on the hard cases.
    """
    tiles = Tiles.of(forecast, borrow=True)
    observed = tiles.observations(y)
    if not tiles.chunked:  # Counting would compute a chunked forecast a second time.
        note("observations-not-forecast", tiles.reduce(_count_unforecast, observed)[0])
    return tiles, observed


def _count_unforecast(tile: MarginalForecast, y: Array) -> int:
    return int((tile.distribution.missing() & ~np.isnan(y)).sum())


def _missing(y: Data, forecast: Data) -> str:
    """The scores' argument ``missing``: complete cases only, unless most cases have gaps.

    The choice depends on ``y`` alone, so that all candidates of a search are scored alike.
    """
    gaps = np.isnan(_tiles_and_observations(y, forecast)[1])
    return "available" if 2 * (~gaps.any(1)).sum() < (~gaps.all(1)).sum() else "complete"


def _crps(tile: MarginalForecast, y: Array) -> Array:
    return evaluate(tile, lambda part, y: part.crps(y), y)


@dataclass(frozen=True)
class Scorer:
    """Call it as ``scorer(estimator, X, y)``."""

    score: Callable[..., float]
    #: What :meth:`set_score_request` asked of scikit-learn's metadata routing.
    weight_request: bool | str | None = field(default=None, repr=False)

    def __call__(
        self, estimator: BaseEstimator, X: Data, y: Data, sample_weight: ArrayLike | None = None
    ) -> float:
        with summary():
            method = estimator.transform if hasattr(estimator, "transform") else estimator.predict
            forecast, joint = method(X), self.score in (energy_score, variogram_score)
            options = {"missing": _missing(y, forecast)} if joint else {}
            return -self.score(y, forecast, sample_weight=sample_weight, **options)

    def set_score_request(self, *, sample_weight: bool | str | None) -> "Scorer":
        """Return a copy that asks metadata routing for weights, or declines them.

        The scorers of this module are shared by all their users, so none is changed in place.
        """
        return replace(self, weight_request=sample_weight)

    def get_metadata_routing(self) -> MetadataRequest:
        """What the scorer asks of scikit-learn's metadata routing."""
        request = MetadataRequest(owner=type(self).__name__)
        request.score.add_request(param="sample_weight", alias=self.weight_request)
        return request

    def _accept_sample_weight(self) -> bool:
        return True  # Without routing, GridSearchCV asks this of each scorer in a dict.


#: Minus the mean CRPS: of the distributions for a calibrator, otherwise of the members.
crps_scorer = Scorer(mean_crps)
#: Minus the mean energy score. A calibrator's quantile members are put in a fixed random order.
energy_scorer = Scorer(energy_score)
#: Minus the mean variogram score of order 1, on the same members as ``energy_scorer``.
variogram_scorer = Scorer(variogram_score)


def aggregate_scorer(
    of: Of,
    over: Over,
    *,
    where: Mapping[str, Labels] | None = None,
    weights: ByMargin[float] | None = None,
    timezone: str | None = None,
    day_start: float | str = 0,
) -> Scorer:
    """Make a scorer for a search: minus the mean CRPS of an aggregate of the scenarios.

    The continuous ranked probability score (CRPS) of a sum or a ramp tells dependence steps apart
    more sharply than the energy score does. Scenarios and observations are aggregated over the
    margins that both have. With several variables, choose one through ``where``.

    Parameters
    ----------
    of, over, where, weights, timezone, day_start
        As for :func:`~skpostproc.products.aggregate`.

    Returns
    -------
    callable
        Call it as ``scorer(estimator, X, y)``, or give it as a search's ``scoring``.

    Examples
    --------
    >>> from skpostproc import make_postprocessor
    >>> from skpostproc.datasets import make_ensemble
    >>> from skpostproc.metrics import aggregate_scorer
    >>> X, y = make_ensemble(100, random_state=0)
    >>> model = make_postprocessor("ecc", random_state=0).fit(X[:80], y[:80])
    >>> aggregate_scorer("sum", "station")(model, X[80:], y[80:]) < 0
    True
    """
    if of in EVENTS:
        check_choice("of", of, STATISTICS)
    aggregate = Aggregate(of, over, where, weights=weights, timezone=timezone, day_start=day_start)
    return Scorer(partial(_aggregate_crps, aggregate))


def _aggregate_crps(
    aggregate: Aggregate, y: Data, forecast: Data, sample_weight: ArrayLike | None = None
) -> float:
    observed, tiles = (
        _tiles_and_observations(y, forecast)[1],
        Tiles.of(forecast, members=True, borrow=True),
    )
    linear, weights = np.zeros(tiles.shape[1]), as_weights(sample_weight, tiles.layout)
    labels, observed, members = with_observed(tiles, observed, aggregate, linear, linear)
    if weights is not None:
        weights = weights[tiles.layout.case_index().get_indexer(labels.iloc[:, 0])]
    with collect():  # An aggregate without observations should not warn as a case left out.
        return crps_ensemble(observed, members, sample_weight=weights)
