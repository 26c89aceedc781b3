"""What calibrators and reorderers have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags

from .._layout import Ensemble, Layout, Margins, as_frame, column_names
from .._utils import Array, Data, Runner, Stored, Windows, check_choice, note
from ..forecast import MarginalForecast

#: These flags are never inherited, because a subclass may override a hook in a way that breaks
#: what its parent promised.
_DECLARED = ("batching", "streaming")


class SetOutputMixin:
    """scikit-learn's ``set_output``, for results with more than two axes."""

    def __init_subclass__(cls, **options: Any) -> None:
        if issubclass(cls, TransformerMixin):
            # scikit-learn would otherwise try to make a two-dimensional table of every result.
            options["auto_wrap_output_keys"] = None
        super().__init_subclass__(**options)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose the container of the ensembles that ``transform`` and ``fit_transform`` return.

        A :class:`~skpostproc.MarginalForecast` stays what it is, for the next step.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"}, optional
            By default the container of ``X``. A data frame has a row for each case, and a column
            for each member of each margin.

        Returns
        -------
        self
        """
        if transform is not None:
            check_choice("transform", transform, ("default", "pandas", "polars"))
            self._sklearn_output_config = {"transform": transform}  # clone copies this attribute.
        return self


def as_output(
    estimator: SetOutputMixin, result: Data, to_frame: Callable[[Data], pd.DataFrame] = as_frame
) -> Data:
    """``result`` in the container that ``set_output`` asked of the estimator."""
    kind = getattr(estimator, "_sklearn_output_config", {}).get("transform", "default")
    if kind == "default" or isinstance(result, MarginalForecast):
        return result
    frame = to_frame(result)
    if kind == "pandas":
        return frame
    import polars  # It is no dependency of ours, but whoever asks for its frames has it.

    return polars.DataFrame(frame.to_numpy(), list(column_names(frame.columns)), orient="row")


def member_names(layout: Layout, size: int) -> Array:
    """The names of the columns of an ensemble of ``size`` members with these margins."""
    one_case = layout.take(slice(1)).wrap(np.zeros((1, len(layout.margins), size)))
    return column_names(as_frame(one_case).columns)


class Step(Stored, BaseEstimator, ABC):
    """An estimator that takes ensembles, and matches their margins by label."""

    batching: ClassVar[bool] = False
    streaming: ClassVar[bool] = False
    #: The labels of the training data. Users' subclasses should not rely on it.
    layout_: Layout

    n_features_in_: int
    fallbacks_: dict[str, int]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for name in _DECLARED:
            setattr(cls, name, vars(cls).get(name, False))

    def can_stream(self) -> bool:
        """Whether chunked data stay lazy: ``streaming``, unless an argument rules it out."""
        return self.streaming

    @abstractmethod
    def _roll(
        self, X: Data, y: Data, X_new: Data, windows: Windows, runner: Runner
    ) -> tuple[Data, dict[str, Array]] | None: ...

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "n_features_in_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.three_d_array = True
        return tags


def roll(
    step: BaseEstimator, X: Data, y: Data, X_new: Data, windows: Windows, runner: Runner
) -> tuple[Data, dict[str, Array]] | None:
    """Transform each case of ``X_new`` as a fit on its window of ``X, y`` would, all at once.

    ``step`` is a fresh clone. The result is NaN where a window is empty. It comes with a dict of
    values for each case, such as a copula's parameter, which become columns of ``history_``. The
    result is None if the step cannot batch, and must be refitted in a loop.
    """
    batching = isinstance(step, Step) and step.batching
    return step._roll(X, y, X_new, windows, runner) if batching else None


def overrides(step: Step, base: type, method: str) -> bool:
    """Whether a subclass has replaced the public ``method``, which must then be called."""
    return getattr(type(step), method) is not getattr(base, method)


def locate(trained: Margins, ensemble: Ensemble) -> Array:
    """The position in the training data of each margin of ``ensemble``, or -1."""
    margins = ensemble.layout.margins
    found = trained.locate(margins, "X", "the training data")
    note("new-margins", (found < 0).sum(), margins.names(found < 0))
    return found
