"""Any scikit-learn transformer, applied to the predictors that an ensemble carries."""

from collections.abc import Hashable, Sequence
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._layout import (
    Ensemble,
    as_floats,
    as_frame,
    column_names,
    describe,
    join_marked,
    observations,
    replace_predictors,
    take_rows,
    unpack,
    with_marked,
)
from .._utils import Array, Data, Stored, TooFewObservations, collect, listing
from ..base import SetOutputMixin, as_output


class PredictorTransformer(
    SetOutputMixin, TransformerMixin, Stored, BaseEstimator, tag="predictor transformer"
):
    """Scale, impute or expand the predictors of an ensemble, and leave its members as they are.

    scikit-learn's transformers take a flat table, and drop the labels of stations, lead times and
    members. This step hands them a data frame with a column for each predictor and a row for each
    case and margin, and puts the result back into ``X``. One fit serves all margins. Chunked data
    are loaded.

    Parameters
    ----------
    transformer : transformer
        Such as ``StandardScaler()``, a ``Pipeline``, or a ``ColumnTransformer`` that selects the
        predictors by name. It sees a missing value as NaN. The new predictors take the names of its
        output columns.
    predictors : list of str, optional
        The predictors to transform; by default all. The others, such as a capacity, stay unchanged.

    Attributes
    ----------
    transformer_ : transformer
        The fitted transformer.
    predictors_ : list of str
        The predictors that it takes.
    n_features_in_ : int
        The number of members in training.

    See Also
    --------
    with_predictors : Adds predictors to an ensemble.

    Examples
    --------
    >>> from sklearn.impute import SimpleImputer
    >>> from sklearn.pipeline import make_pipeline
    >>> from skpostproc import EMOSRegressor, PredictorTransformer, with_predictors
    >>> from skpostproc.datasets import make_ensemble
    >>> X, y = make_ensemble(100, random_state=0)
    >>> X = with_predictors(X, {"yesterday": y.shift(1)})
    >>> impute = PredictorTransformer(SimpleImputer())
    >>> make_pipeline(impute, EMOSRegressor(covariates="all")).fit(X, y).transform(X)
    MarginalForecast(shape=(100, 5, 20))
    """

    transformer_: BaseEstimator
    predictors_: list[Hashable]
    n_features_in_: int
    _names_out: Array

    def __init__(
        self, transformer: BaseEstimator, predictors: Sequence[Hashable] | None = None
    ) -> None:
        self.transformer = transformer
        self.predictors = predictors

    def fit(self, X: Data, y: Data = None) -> Self:
        """Fit the transformer on the cases and margins that have members.

        Parameters
        ----------
        X : array-like of shape (n_cases, *margins, n_members)
            With predictors.
        y : array-like of shape (n_cases, *margins), optional
            Passed to the transformer, which then sees only the rows with an observation.

        Returns
        -------
        self
        """
        ensemble = unpack(X)
        chosen = ensemble.predictors if self.predictors is None else self.predictors
        self.predictors_ = [chosen] if isinstance(chosen, str) else list(chosen)
        if not self.predictors_:
            raise ValueError("X carries no predictors to transform: add them with with_predictors.")
        usable, observed = _has_members(ensemble), None
        if y is not None:
            with collect():  # The calibrator reads them again, and gives any warnings.
                observed = observations(y, ensemble.layout)
            usable &= ~np.isnan(observed)
        if not usable.any():
            raise TooFewObservations("No case has both members and an observation to learn from.")
        self.transformer_ = clone(self.transformer).fit(
            self._table(ensemble, usable), None if observed is None else observed[usable]
        )
        self.n_features_in_ = ensemble.members.shape[-1]
        one_case = take_rows(X, [int(usable.any(1).argmax())])
        self._names_out = column_names(_as_frame(self._transform(one_case)).columns)
        return self

    def transform(self, X: Data) -> Data:
        """Replace the predictors.

        Parameters
        ----------
        X : array-like of shape (n_cases, *margins, n_members)

        Returns
        -------
        array-like of shape (n_cases, *margins, n_members)
            Of the kind of ``X``, with the same members and labels.
        """
        check_is_fitted(self)
        return as_output(self, self._transform(X), _as_frame)

    def get_feature_names_out(self, input_features: object = None) -> Array:
        """Name the columns that the transformed training data have in a data frame.

        Parameters
        ----------
        input_features : ignored

        Returns
        -------
        ndarray of str, of shape (n_columns,)
        """
        check_is_fitted(self)
        return self._names_out.copy()

    def _transform(self, X: Data) -> Data:
        ensemble = unpack(X)
        if not (usable := _has_members(ensemble)).any():
            raise ValueError("X has no members: all its values are missing.")
        result = self.transformer_.transform(self._table(ensemble, usable))
        values = as_floats(result.toarray() if sparse.issparse(result) else result, "The result")
        columns = np.full((values.shape[1], *usable.shape), np.nan)
        columns[:, usable] = values.T
        kept = {k: v for k, v in ensemble.predictors.items() if k not in self.predictors_}
        new = dict(zip(self._new_names(result), columns, strict=True))
        if twice := kept.keys() & new.keys():
            raise ValueError(
                f"The transformer makes {listing(map(repr, twice))}, which X carries already. "
                "Rename that predictor, or add it to predictors."
            )
        return replace_predictors(X, ensemble, new | kept)

    def _table(self, ensemble: Ensemble, usable: Array) -> pd.DataFrame:
        if lacking := [name for name in self.predictors_ if name not in ensemble.predictors]:
            raise ValueError(
                f"X lacks the predictors {listing(map(repr, lacking))}: it carries "
                f"[{listing(map(repr, ensemble.predictors))}]. Add them with with_predictors."
            )
        return pd.DataFrame({name: ensemble.predictors[name][usable] for name in self.predictors_})

    def _new_names(self, result: Data) -> list[Hashable]:
        if hasattr(result, "columns"):
            return list(result.columns)
        try:
            return list(self.transformer_.get_feature_names_out())
        except AttributeError:  # Users' transformers, and pipelines of them, often give no names.
            same = result.shape[1] == len(self.predictors_)
            return self.predictors_ if same else [f"x{at}" for at in range(result.shape[1])]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.three_d_array = True
        return tags


def _has_members(ensemble: Ensemble) -> Array:
    """Whether each case and margin (n, d) has a forecast. Its predictors matter only if it has."""
    return ~np.isnan(ensemble.mean)


def _as_frame(X: Data) -> pd.DataFrame:
    """``X`` as a data frame that also has its predictors and station properties."""
    ensemble, frame = unpack(X), as_frame(X)
    return with_marked(frame, describe(frame), join_marked(ensemble.predictors, ensemble.stations))
