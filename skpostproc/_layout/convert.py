"""The entry points: any supported container to arrays, and rows out of and into containers."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._utils import Array, Data, Positions, flatten, is_lazy
from . import dataarrays, dimensions, frames, ndarrays
from .ensemble import Ensemble, Forecast
from .layout import NUMBERS, Layout
from .marks import STATION, split_marked
from .times import DAY
from .values import FILL_VALUES, as_floats, refuse_infinite

#: Larger ensembles are viewed in their own precision instead of being copied to float64.
_MOST_COPIED = 2**22


def numbered(X: Data, layout: Layout) -> Data:
    """``X`` marked with the case numbers in ``layout``, if its cases have no dates.

    Random draws depend on a case's number, so a slice must remember where it came from.
    """
    if layout.dated or isinstance(X, Forecast):
        return X
    numbers = tuple((layout.times // DAY).tolist())
    if not hasattr(X, "attrs"):
        return ndarrays.annotate(X, numbers)
    X = X.copy(deep=False)
    X.attrs = {**X.attrs, NUMBERS: numbers}
    return X


def describe(X: Data, start: int = 0) -> Layout:
    """The layout of ``X``. Cases with neither dates nor numbers are numbered from ``start``."""
    if isinstance(X, Forecast):
        return X.ensemble.layout
    if isinstance(X := frames.indexed(X), pd.DataFrame):
        layout, numbers = frames.describe(X), X.attrs.get(NUMBERS)
    elif dimensions.is_xarray(X):
        layout, numbers = dataarrays.describe(X), X.attrs.get(NUMBERS)
    else:
        X = X if isinstance(X, np.ndarray) else as_floats(X, "X")
        layout, numbers = ndarrays.describe(X.shape), getattr(X, "numbers", None)
    if len(layout) == 0:
        raise ValueError("X has 0 cases (samples), but at least one is needed.")
    if np.size(X) == 0 or (layout.members is not None and layout.members.empty):
        raise ValueError(
            f"X has 0 feature(s) (shape={np.shape(X)}) while a minimum of 1 is required: "
            "it needs margins and members."
        )
    if layout.dated:
        return layout
    if numbers is not None and len(numbers) == len(layout):
        return replace(layout, times=np.array(numbers) * DAY)
    return replace(layout, times=layout.times + start * DAY)


def unpack(X: Data, start: int = 0, *, borrow: bool = False, lazy: bool = False) -> Ensemble:
    """``X`` as read-only members (n, d, m), with its layout, predictors and stations.

    ``borrow`` is for a caller that needs only the members, does not keep them, and checks for
    infinities itself: they are then neither copied nor scanned. With ``lazy``, a chunked ``X``
    stays a Dask array.
    """
    X = frames.indexed(X)
    if not hasattr(X, "shape") and not dimensions.is_xarray(X):
        X = as_floats(X, "X")
    layout = describe(X, start)
    lazy = lazy and dimensions.is_xarray(X) and is_lazy(X.data)
    if isinstance(X, pd.DataFrame):
        members = frames.members(X, layout)
    elif lazy:
        members = flatten(dataarrays.members(X, layout), len(layout.margins.shape))
    else:
        members = as_floats(dataarrays.members(X, layout) if dimensions.is_xarray(X) else X, "X")
        members = members.reshape(len(layout), len(layout.margins), members.shape[-1])
    if borrow:
        return Ensemble(members, layout)
    members = members if lazy else _own(members, "X")
    if isinstance(X, Forecast):
        return replace(X.ensemble, members=members)
    marked = _marked(X, layout)
    for label, values in marked.items():
        if label.startswith(STATION):
            # A bad coordinate becomes a gap, since a fit may not even use it. Double precision, as
            # in a frame, gives a station the same nearest neighbours in every container.
            values = values.astype(float)
            marked[label] = np.where(
                np.isfinite(values) & ~np.isin(values, FILL_VALUES), values, np.nan
            )
        elif not (lazy and is_lazy(values)):
            marked[label] = _own(as_floats(values, label), label)
    return Ensemble(members, layout, *split_marked(marked))


def in_own_chunks(X: Data) -> Ensemble:
    """The members of a chunked DataArray, with the cases still chunked as they are.

    ``unpack`` makes strips of margins that span all cases. For an archive with a chunk for each
    day, every such strip would have to read the whole archive.
    """
    layout = describe(X)
    members = dataarrays.members(X, layout)
    return Ensemble(flatten(members, len(layout.margins.shape), whole_cases=False), layout)


def _marked(X: Data, layout: Layout) -> dict[str, Array]:
    """The predictors and station properties in ``X``, as arrays (n or 1, d) by marked label."""
    if isinstance(X, pd.DataFrame):
        return frames.marked(X, layout)
    return dataarrays.marked(X, layout) if dimensions.is_xarray(X) else ndarrays.marked(X)


def _own(values: Array, name: str) -> Array:
    """A read-only copy of ``values`` in float64, or a read-only view if they are large."""
    refuse_infinite(values, name, fills=True)
    values = values.astype(float, order="C") if values.size <= _MOST_COPIED else values.view()
    values.flags.writeable = False
    return values


def has_members(data: Data, layout: Layout) -> bool:
    """Whether ``data`` has one axis more than the observations of ``layout``."""
    if isinstance(data := frames.indexed(data), pd.DataFrame):
        labels = layout.margins.labels
        return data.columns.nlevels > (
            len(layout.margins.shape) if labels is None else labels.nlevels
        )
    if dimensions.is_xarray(data):
        return dimensions.find(data, dimensions.MEMBER_NAMES) in data.dims
    return np.ndim(data) == len(layout.margins.shape) + 2


def take_rows(data: Data, rows: Positions) -> Data:
    """Some cases of any container, by position."""
    if data is None:
        return None
    if dimensions.is_xarray(data := frames.indexed(data)):
        data, case = dimensions.with_case_dim(data, "The data")
        return data.isel({case: rows})
    return data.iloc[rows] if hasattr(data, "iloc") else data[rows]


def cases_first(X: Data) -> bool:
    """Whether indexing the first axis, as scikit-learn does, selects cases."""
    return not dimensions.is_xarray(X) or dimensions.with_case_dim(X, "X")[1] == X.dims[0]


def leading_missing(X: Data, layout: Layout, sets: Array) -> Array:
    """For each set of margins, how many cases come before the first that has any member.

    ``sets`` (d,) gives each margin the number of its set, from 0. With the shape (1,), all margins
    form one set.
    """
    n, start = len(layout), 0
    first = np.full(sets.max() + 1, n)
    while start < n and (first == n).any():  # The steps grow, as one case is usually enough.
        present = _present(take_rows(X, slice(start, 2 * start + 1)), layout)
        for number in np.flatnonzero(first == n):
            if (found := (present & (sets == number)).any(1)).any():
                first[number] = start + found.argmax()
        start = 2 * start + 1
    return first


def _present(X: Data, layout: Layout) -> Array:
    """Whether each case and margin (n, d) has a member.

    Text counts as present, because an estimator of another library may accept it.
    """
    if isinstance(X, Forecast):
        return ~X.isna()
    if isinstance(X, pd.DataFrame):
        known = frames.members(X.notna(), layout) > 0
    elif dimensions.is_xarray(X):
        known = dataarrays.members(X.notnull(), layout)
    else:
        known = pd.notna(np.asarray(X)) & ~np.ma.getmaskarray(X)
    return np.asarray(known.any(-1)).reshape(len(known), -1)


def stack_rows(pieces: list[Data], rows: Array, layout: Layout) -> Data:
    """Join ``pieces`` of a result, and put their cases at ``rows``; all other cases are NaN."""
    positions = np.full(len(layout), -1)
    positions[rows] = np.arange(len(rows))
    if dimensions.is_xarray(pieces[0]):
        return dataarrays.stack(pieces, positions, layout)
    if hasattr(pieces[0], "iloc"):
        stacked = pd.concat(pieces, ignore_index=True).reindex(positions)
        stacked.attrs = {}
        return stacked.set_axis(getattr(layout.container, "index", pd.RangeIndex(len(layout))))
    values = np.concatenate([np.asarray(piece, dtype=float) for piece in pieces])[positions]
    values[positions < 0] = np.nan
    return layout.wrap_cases(values) if values.ndim == 1 else values


def as_frame(X: Data) -> pd.DataFrame:
    """An ensemble as a data frame, whose last column level is the member."""
    if isinstance(X := frames.indexed(X), pd.DataFrame):
        return X
    ensemble = unpack(X, borrow=True)
    layout = ensemble.layout
    index = layout.case_index() if layout.dated else pd.RangeIndex(len(layout))
    container = frames.FrameContainer(
        index, layout.margins.index() if layout.margins.shape else None
    )
    members = pd.RangeIndex(ensemble.members.shape[-1], name="member")
    return container.wrap(ensemble.members, members if layout.members is None else layout.members)


def column_names(columns: pd.Index) -> Array:
    """A string for each column, with its levels joined by slashes: ``De Bilt/24/0``."""
    labels = columns.to_frame().to_numpy(object)
    return np.array(["/".join(map(str, label)) for label in labels], dtype=object)
