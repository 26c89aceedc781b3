"""A weighted mean of several calibrators' quantile functions."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd
from scipy.special import softmax
from sklearn.base import BaseEstimator, clone

from ..._layout import Ensemble, take_cases
from ..._support import named_variables
from ..._utils import Array, TooFewObservations, check_count, collect, note
from ...base import Calibrator, require_observations
from ...distributions import Distribution, QuantileAverage
from .._wrapping import Splits, TrainingData, case_splits, container, distribution_in, gives_splits

#: The CRPS is approximated by twice the mean quantile score at these levels.
_LEVELS = (np.arange(16) + 0.5) / 16
#: A variable's weights are fitted on at most this number of forecasts, evenly spaced.
_MOST_ROWS = 20_000
#: The strength of the entropy penalty that pulls towards equal weights, in units of the typical
#: error of one case.
_PENALTY = 0.3
#: The number of steps of exponentiated gradient descent, and the size of the first step.
_STEPS, _RATE = 150, 8.0
#: The codes of the fallbacks that leave a forecast missing. A blend reports them only if each of
#: its estimators has one, because otherwise the others fill the gap.
_GAPS = {"new-margins", "few-observations", "missing-covariates"}

T = TypeVar("T")


class BlendRegressor(Calibrator, tag="blend"):
    """Average the quantile functions of several calibrators, weighted by their past scores.

    The later half of the training cases is forecast out of sample, block by block, each from a fit
    on the cases before it. An estimator that learns case by case, as the adaptive model does,
    supplies its own backtest instead. Each variable gets the weights that give the blend of these
    forecasts the lowest continuous ranked probability score (CRPS). With few cases the weights
    stay nearly equal. Where an estimator has no forecast, the others share its weight. Directions
    cannot be blended.

    Parameters
    ----------
    estimators : list of estimator, or of (str, estimator)
        Calibrators, or pipelines that end in one. Without names they are called after their
        classes, in lower case. A name is the prefix of its estimator's parameters.
    cv : int, splitter or iterable of (train, test), default=3
        The number of blocks into which the later half of the training cases is cut, each of which
        is forecast from all earlier cases; or any splits of the cases.

    Attributes
    ----------
    estimators_ : list
        The estimators, fitted on all cases.
    weights_ : DataFrame of shape (n_variables, n_estimators)
        The weights of each variable, which sum to 1.
    fallbacks_ : dict
        How often each fallback named in the fit's warning happened.
    n_features_in_ : int
        The length of the last axis of X.

    See Also
    --------
    StackedRegressor : Blends corrections to one forecast.

    References
    ----------
    Schulz, B., Köhler, L. and Lerch, S. (2022). Aggregating distribution forecasts from deep
    ensembles. https://arxiv.org/abs/2204.02291

    Examples
    --------
    >>> from skpostproc import AdaptiveEMOSRegressor, BlendRegressor, EMOSRegressor
    >>> from skpostproc.datasets import make_ensemble
    >>> X, y = make_ensemble(100, random_state=0)
    >>> blend = BlendRegressor([("emos", EMOSRegressor()), ("adaptive", AdaptiveEMOSRegressor())])
    >>> list(blend.fit(X, y).weights_)
    ['emos', 'adaptive']
    """

    any_margins = True

    estimators_: list[BaseEstimator]
    weights_: pd.DataFrame

    def __init__(
        self, estimators: Sequence[BaseEstimator | tuple[str, BaseEstimator]], *, cv: Splits = 3
    ) -> None:
        self.estimators = estimators
        self.cv = cv

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters; if ``deep``, also each estimator and its parameters, by its name."""
        params = super().get_params(deep=False)
        for name, estimator in _named(self.estimators) if deep else ():
            params[name] = estimator
            params |= {f"{name}__{key}": value for key, value in estimator.get_params().items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Set parameters, or replace an estimator by its name."""
        self.estimators = params.pop("estimators", self.estimators)
        named = _named(self.estimators)
        if any(name in params for name, _ in named):
            self.estimators = [(name, params.pop(name, old)) for name, old in named]
        return super().set_params(**params)

    def check_observations(self, y: Array, sample_weight: Array | None) -> None:
        require_observations(self, y, sample_weight, self.min_observations)

    def learn(self, ensemble: Ensemble, y: Array, sample_weight: Array | None) -> None:
        named, n = _named(self.estimators), len(y)
        names = [name for name, _ in named]
        distinct = len(set(names)) == len(names) and "cv" not in names
        if not named or len(named) < len(self.estimators) or not distinct:
            raise ValueError(
                "estimators must be a list of calibrators, or of pairs of a distinct name and a "
                f"calibrator; got {self.estimators!r}."
            )
        data, splits = TrainingData(ensemble, y, sample_weight), self._splits(ensemble, y)
        tested = np.concatenate([test for _, test in splits])
        self.estimators_ = [clone(estimator) for _, estimator in named]
        quantiles = np.array(_each(self.estimators_, lambda own: _fit_and_test(own, data, splits)))
        case_weights = np.ones(n) if sample_weight is None else sample_weight
        weights = {
            name: _weights(quantiles[:, :, at], y[tested][:, at], case_weights[tested])
            for name, _, at in named_variables(ensemble.layout)
        }
        self.weights_ = pd.DataFrame.from_dict(weights, orient="index", columns=names)

    def _splits(self, ensemble: Ensemble, y: Array) -> list[tuple[Array, Array]]:
        if gives_splits(self.cv):
            return case_splits(self.cv, ensemble, y)
        n_blocks, n = check_count("cv", self.cv), len(y)
        edges = np.unique(np.linspace(n // 2, n, n_blocks + 1).astype(int))
        return [(np.arange(start), np.arange(start, stop)) for start, stop in pairwise(edges)]

    def forecast(self, ensemble: Ensemble) -> Distribution:
        X = container(ensemble)
        parts = tuple(_each(self.estimators_, lambda own: own.transform(X).distribution))
        weights = np.empty((*ensemble.members.shape[:2], len(parts)))
        for name, _, at in named_variables(ensemble.layout):
            weights[:, at] = (
                self.weights_.loc[name] if name in self.weights_.index else self.weights_.mean()
            )
        weights[np.stack([part.missing() for part in parts], axis=-1)] = 0
        total = weights.sum(-1, keepdims=True)
        return QuantileAverage(parts, weights / np.where(total > 0, total, np.nan))


def _named(estimators: object) -> list[tuple[str, BaseEstimator]]:
    """The entries that are estimators, each with a name. ``learn`` refuses any other entries."""
    entries = estimators if isinstance(estimators, list | tuple) else []
    seen, named = Counter[str](), []
    for entry in entries:
        if isinstance(entry, BaseEstimator):
            seen[name := type(entry).__name__.lower()] += 1
            entry = name if seen[name] == 1 else f"{name}-{seen[name]}", entry
        if (
            isinstance(entry, tuple | list)
            and len(entry) == 2
            and isinstance(entry[1], BaseEstimator)
        ):
            named.append((str(entry[0]), entry[1]))
    return named


def _each(estimators: list[BaseEstimator], call: Callable[[BaseEstimator], T]) -> list[T]:
    """The result of a ``call`` on each estimator, with their warnings merged.

    A fallback that several estimators have is reported once, with the largest count. A gap, or a
    predictor that is ignored, is reported only if that holds for all of them.
    """
    results, noted = [], []
    for estimator in estimators:
        with collect() as notes:
            results.append(call(estimator))
        noted.append(notes)
    filled = not all(_GAPS & notes.totals("code").keys() for notes in noted)
    used = not all("predictors-ignored" in notes.totals("code") for notes in noted)
    dropped = {*(_GAPS if filled else ()), *(["predictors-ignored"] if used else ())}
    with collect() as merged:
        for notes in noted:
            for event, count in notes.counts.items():
                if event.code not in dropped:
                    further = max(count - merged.counts.get(event, 0), 0)
                    merged.add(event, further, notes.names[event])
    merged.forward()
    return results


def _fit_and_test(
    estimator: BaseEstimator, data: TrainingData, splits: list[tuple[Array, Array]]
) -> Array:
    """Fit an estimator on all cases, and return its quantiles out of sample.

    They have the shape (n, d, n_levels), for the n test cases of the ``splits`` in turn.
    """
    fit = getattr(estimator, "fit_transform", estimator.fit)
    on_the_way = distribution_in(fit(**data.of(slice(None))), estimator)
    chosen = getattr(estimator, "distributions_", None)
    if chosen is not None and (chosen["distribution"] == "von_mises").any():
        raise ValueError(
            f"{type(estimator).__name__} forecasts directions, whose quantiles cannot be averaged. "
            "Leave them out, or use the method 'stacked'."
        )
    if hasattr(estimator, "partial_fit_transform"):
        return np.concatenate([on_the_way[test].ppf(_LEVELS) for _, test in splits])
    quantiles = [np.full((*data.y[test].shape, len(_LEVELS)), np.nan) for _, test in splits]
    for own, (train, test) in zip(quantiles, splits, strict=True):
        if not len(train):
            continue
        with collect(), suppress(TooFewObservations):
            fitted = clone(estimator).fit(**data.of(train))
            forecast = fitted.transform(container(take_cases(data.ensemble, test)))
            own[:] = forecast.distribution.ppf(_LEVELS)
    return np.concatenate(quantiles)


def _weights(quantiles: Array, y: Array, case_weights: Array) -> Array:
    """The weights (k,) of k estimators that minimise the CRPS of their blended ``quantiles``.

    The quantiles are (k, n, d, n_levels), ``y`` is (n, d), and ``case_weights`` is (n,).
    """
    errors = quantiles - y[..., None]
    known = ~np.isnan(errors).any((0, 3)) & (case_weights > 0)[:, None]
    counted = known * case_weights[:, None]
    size = (counted * np.where(known, np.abs(errors).mean((0, 3)), 0)).sum(0)
    size /= np.where(known.any(0), counted.sum(0), 1)
    cases, margins = np.nonzero(known & (size > 0))
    if not len(cases):
        note("equal-weights")
        return np.full(len(errors), 1 / len(errors))
    every = slice(None, None, math.ceil(len(cases) / _MOST_ROWS))
    cases, margins = cases[every], margins[every]
    # Each margin's errors are divided by their mean size, so that all margins count alike.
    errors = errors[:, cases, margins] / size[margins, None]
    share = 2 * case_weights[cases, None] / case_weights[cases].sum() / len(_LEVELS)
    # A weight counts as that many cases, but small weights do not strengthen the penalty.
    distinct = np.unique(cases)
    penalty = _PENALTY / max(len(distinct), case_weights[distinct].sum())

    # The quantile score is not smooth, so a fixed number of shrinking steps is more reliable than a
    # line search.
    logits = np.zeros(len(errors))
    for step in range(1, _STEPS + 1):
        weights = softmax(logits)
        slope = ((np.tensordot(weights, errors, 1) > 0) - _LEVELS) * share
        gradient = np.tensordot(errors, slope, 2) + penalty * logits
        logits -= _RATE / np.sqrt(step) * (gradient - gradient.mean()) / (1 + _RATE * penalty)
    return softmax(logits)
