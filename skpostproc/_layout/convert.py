"""The entry points: any supported container to arrays, and rows out of and into containers."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._utils import Array, Data, flatten, is_lazy
from . import dataarrays, frames
from .layout import DAY, NUMBERS, Container, Ensemble, Layout
from .margins import Margins
from .values import as_floats, refuse_infinite

#: Larger ensembles are viewed in their own precision instead of being copied to float64.
_MOST_COPIED = 2**22


class _NumberedArray(np.ndarray):
    """An array that tells our estimators its case numbers, and is an array to all others."""

    numbers: tuple[int, ...] | None = None

    def __array_finalize__(self, source: Any) -> None:
        if getattr(source, "shape", None) == self.shape:
            self.numbers = getattr(source, "numbers", None)


def numbered(X: Data, layout: Layout) -> Data:
    """``X`` marked with the case numbers in ``layout``, so that a slice keeps its own draws."""
    if layout.dated or hasattr(X, "_cases"):
        return X
    numbers = tuple((layout.times // DAY).tolist())
    if hasattr(X, "attrs"):
        X = X.copy(deep=False)
        X.attrs = {**X.attrs, NUMBERS: numbers}
        return X
    marked = as_floats(X, "X").view(_NumberedArray)
    marked.numbers = numbers
    return marked


def _describe_array(shape: tuple[int, ...]) -> Layout:
    if len(shape) < 2:
        raise ValueError(
            f"X has shape {shape}, but (n_cases, *margins, n_members) is needed. Reshape your "
            "data: X[None] is one case of one margin."
        )
    return Layout(
        np.arange(shape[0]) * DAY, False, Margins.unlabelled(shape[1:-1]), None, Container()
    )


def describe(X: Data, start: int = 0) -> Layout:
    """The layout of ``X``. Cases with neither dates nor numbers are numbered from ``start``."""
    if hasattr(X, "_cases"):  # a MarginalForecast, which lives a floor above
        return X._cases.layout
    if isinstance(X, pd.DataFrame):
        layout = frames.describe(X)
    elif dataarrays.is_xarray(X):
        layout = dataarrays.describe(X)
    else:
        X = X if isinstance(X, np.ndarray) else as_floats(X, "X")
        layout = _describe_array(X.shape)
    if len(layout) == 0:
        raise ValueError("X has 0 cases (samples), but at least one is needed.")
    if np.size(X) == 0:
        raise ValueError(
            f"X has 0 feature(s) (shape={np.shape(X)}) while a minimum of 1 is required: "
            "it needs margins and members."
        )
    if layout.dated:
        return layout
    numbers = X.numbers if isinstance(X, _NumberedArray) else getattr(X, "attrs", {}).get(NUMBERS)
    if numbers is not None and len(numbers) == len(layout):
        return replace(layout, times=np.array(numbers) * DAY)
    return replace(layout, times=layout.times + start * DAY)


def unpack(X: Data, start: int = 0, *, borrow: bool = False, lazy: bool = False) -> Ensemble:
    """``X`` as read-only (n, d, m) values and a layout.

    With ``borrow`` the caller keeps nothing and looks for infinities itself, so the values
    are neither copied nor scanned. With ``lazy``, a chunked ``X`` stays a Dask array.
    """
    if not hasattr(X, "shape") and not dataarrays.is_xarray(X):
        X = as_floats(X, "X")
    layout = describe(X, start)
    if isinstance(X, pd.DataFrame):
        values = frames.ensemble(X, layout)
    elif lazy and dataarrays.is_xarray(X) and is_lazy(X.data):
        return Ensemble(flatten(dataarrays.ensemble(X, layout), len(layout.margins.shape)), layout)
    else:
        values = as_floats(dataarrays.ensemble(X, layout) if dataarrays.is_xarray(X) else X, "X")
        values = values.reshape(len(layout), len(layout.margins), values.shape[-1])
    if not borrow:
        refuse_infinite(values, "X", fills=True)
        values = values.astype(float, order="C") if values.size <= _MOST_COPIED else values.view()
        values.flags.writeable = False
    return Ensemble(values, layout)


def has_members(data: Data, layout: Layout) -> bool:
    """Whether ``data`` has one axis more than the observations of ``layout``."""
    if isinstance(data, pd.DataFrame):
        labels = layout.margins.labels
        return data.columns.nlevels > (
            len(layout.margins.shape) if labels is None else labels.nlevels
        )
    if dataarrays.is_xarray(data):
        return dataarrays.find(data, dataarrays.MEMBER_NAMES) in data.dims
    return np.ndim(data) == len(layout.margins.shape) + 2


def take_rows(data: Data, rows: Any) -> Data:
    if data is None:
        return None
    if dataarrays.is_xarray(data):
        data, case = dataarrays.with_case_dim(data, "The data")
        return data.isel({case: rows})
    return data.iloc[rows] if hasattr(data, "iloc") else data[rows]


def cases_first(X: Data) -> bool:
    """Whether indexing the first axis, as scikit-learn does, selects cases."""
    return not dataarrays.is_xarray(X) or dataarrays.with_case_dim(X, "X")[1] == X.dims[0]


def leading_missing(X: Data) -> int:
    """The number of cases before the first that holds any value."""
    n = len(describe(X))
    if hasattr(X, "_cases"):
        present = ~X._distribution.missing().all(axis=1)
        return int(present.argmax()) if present.any() else n
    if dataarrays.is_xarray(X):
        X, case = dataarrays.with_case_dim(X, "X")
        present = X.notnull().any([dim for dim in X.dims if dim != case]).values
        return int(present.argmax()) if present.any() else n
    rows = (np.ma.asarray(take_rows(X, slice(row, row + 1))) for row in range(n))
    return next((at for at, row in enumerate(rows) if pd.notna(row.compressed()).any()), n)


def stack_rows(pieces: list[Data], rows: Array, layout: Layout) -> Data:
    """Put results for ``rows``, given in consecutive pieces, among all cases; the rest is NaN."""
    positions = np.full(len(layout), -1)
    positions[rows] = np.arange(len(rows))
    if dataarrays.is_xarray(pieces[0]):
        return dataarrays.stack(pieces, positions, layout)
    if hasattr(pieces[0], "iloc"):
        stacked = pd.concat(pieces, ignore_index=True).reindex(positions)
        stacked.attrs = {}
        return stacked.set_axis(getattr(layout.container, "index", pd.RangeIndex(len(layout))))
    values = np.concatenate([np.asarray(piece, dtype=float) for piece in pieces])[positions]
    values[positions < 0] = np.nan
    return layout.wrap_cases(values) if values.ndim == 1 else values
