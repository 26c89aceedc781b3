"""A scikit-learn regressor for some margins, and its out-of-fold predictions."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.compose import ColumnTransformer, make_column_selector

from ..._utils import Array

MIN_OBSERVATIONS = 3
#: What the level is called in scikit-learn, XGBoost and quantile-forest.
_LEVEL_NAMES = ("quantile", "quantile_alpha", "default_quantiles")


class Fitting(NamedTuple):
    """How a regressor is fitted.

    ``by_case`` are those of the fit's ``params`` that have a value for each case. The regressor
    learns the observation less the mean of its first ``n_means`` features, or the observation
    itself if ``n_means`` is 0. ``names`` label the features, or are None for a plain array.
    """

    estimator: BaseEstimator
    splits: list[tuple[Array, Array]]
    params: dict[str, object]
    by_case: dict[str, Array]
    weights: Array | None
    n_means: int
    names: list[str] | None


def at_level(estimator: BaseEstimator, level: float) -> BaseEstimator:
    """A copy of a quantile regressor, or of a pipeline that ends in one, for a level."""
    params = estimator.get_params()
    own = {name.rpartition("__")[2]: name for name in params}
    losses = [str(params[own[name]]) for name in ("loss", "objective") if name in own]
    # GradientBoostingRegressor and LightGBM call the level alpha, which elsewhere is a penalty.
    names = [name for name in (*_LEVEL_NAMES, *(["alpha"] if losses else [])) if name in own]
    if not names or not all("quantile" in loss for loss in losses):
        raise ValueError(
            f"levels needs a quantile regressor, but {estimator!r} is none. Take "
            "QuantileRegressor, or give HistGradientBoostingRegressor loss='quantile'."
        )
    return clone(estimator).set_params(**{own[names[0]]: level})


def _first_guess(rows: Array, n_means: int) -> Array:
    return rows[:, :n_means].sum(1) / max(n_means, 1)


def selects_by_name(estimator: BaseEstimator) -> bool:
    """Whether a ColumnTransformer within the estimator names its columns, and so needs a frame."""
    return any(
        isinstance(columns, make_column_selector) or np.asarray(columns).dtype.kind == "U"
        for part in estimator.get_params().values()
        if isinstance(part, ColumnTransformer)
        for _, _, columns in part.transformers
    )


def _table(rows: Array, names: list[str] | None) -> Array | pd.DataFrame:
    return rows if names is None else pd.DataFrame(rows, columns=names)


def predict(
    estimator: BaseEstimator | None, features: Array, n_means: int, names: list[str] | None
) -> Array:
    """The predictions (n,) for ``features`` (n, k); NaN where a feature or the fit is missing."""
    known = ~np.isnan(features).any(1)
    predicted = np.full(len(features), np.nan)
    if estimator is not None and known.any():
        rows = features[known]
        predicted[known] = _first_guess(rows, n_means) + np.ravel(
            estimator.predict(_table(rows, names))
        )
    return predicted


def cross_fit(fitting: Fitting, features: Array, y: Array) -> tuple[BaseEstimator | None, Array]:
    """A regressor for ``features`` (n, d, k) and ``y`` (n, d), and its out-of-fold predictions."""
    rows, case = features.reshape(y.size, -1), np.indices(y.shape)[0].ravel()
    error = y.ravel() - _first_guess(rows, fitting.n_means)
    usable = ~np.isnan(error + rows.sum(1)) & (fitting.weights is None or fitting.weights[case] > 0)
    if usable.sum() < MIN_OBSERVATIONS:
        return None, np.full(y.shape, np.nan)

    def fit(train: Array) -> BaseEstimator | None:
        params = fitting.params | {k: v[case[train]] for k, v in fitting.by_case.items()}
        if train.sum() < 2:
            return None
        return clone(fitting.estimator).fit(
            _table(rows[train], fitting.names), error[train], **params
        )

    total, count = np.zeros((2, y.size))
    for split in fitting.splits:
        train, test = (np.isin(case, cases) for cases in split)
        predicted = predict(fit(usable & train), rows[test], fitting.n_means, fitting.names)
        total[test] += np.nan_to_num(predicted)
        count[test] += ~np.isnan(predicted)
    return fit(usable), (total / np.where(count > 0, count, np.nan)).reshape(y.shape)
