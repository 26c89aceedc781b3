"""Forecasts of a few recent cases, without fitting again what an earlier call has fitted."""

import copy
from collections.abc import Mapping
from typing import Self

import joblib
import numpy as np
from sklearn.base import BaseEstimator, clone

from .._layout import take_rows
from .._utils import Array, Data, Stored
from ._refitter import RollingRefitter

#: The number of fits to keep. Recent cases need the latest, and the one or two before it.
_KEPT = 3


class _Remembering(Stored, BaseEstimator, tag="remembered fits"):
    """A cache of fits, by the hash of their training data. Its clones share ``known``."""

    fitted_: BaseEstimator

    def __init__(self, estimator: BaseEstimator, known: dict[str, BaseEstimator]) -> None:
        self.estimator = estimator
        self.known = known

    def __sklearn_clone__(self) -> Self:
        return copy.copy(self)

    def fit(self, X: Data, y: Data) -> Self:
        values = [np.nan_to_num(np.ascontiguousarray(data), nan=np.inf) for data in (X, y)]
        key = f"{X.index[-1].isoformat()} {joblib.hash([*values, str(list(X.columns))])}"
        if key not in self.known:
            self.known[key] = clone(self.estimator).fit(X, y)
        self.fitted_ = self.known[key]
        return self

    def transform(self, X: Data) -> Data:
        return self.fitted_.transform(X)


def transform_rows(
    step: RollingRefitter, X: Data, y: Data, rows: Array, fits: Mapping[str, BaseEstimator]
) -> tuple[Data, dict[str, BaseEstimator]]:
    """The backtest's forecasts of some ``rows``, and the ``fits`` to give to the next call.

    ``X`` and ``y`` are dated frames.
    """
    known = dict(fits)
    rolling = clone(step).set_params(estimator=_Remembering(step.estimator, known), n_jobs=None)
    forecast = rolling.fit(X, y).transform(take_rows(X, rows))
    newest = {key.split()[0]: key for key in known}  # Late observations replace an older fit.
    return forecast, {newest[time]: known[newest[time]] for time in sorted(newest)[-_KEPT:]}
