"""The names of a morning's stations and variables, held against those in training."""

from collections.abc import Hashable

import pandas as pd

from ..._layout import UNITS, Margins, is_xarray, respelled, station_ids
from ..._utils import Data


def as_known(X: Data, known: Margins) -> Data:
    """``X`` with its stations and variables spelled as the model has them, where that is sure."""
    if isinstance(X, pd.DataFrame):
        return _frame_as_known(X, known)
    for dim in X.dims if is_xarray(X) else ():
        coord = X[dim] if dim in X.coords else station_ids(X, dim)
        if coord is not None:
            given = pd.Index(coord.values, name=dim)
            if (labels := respelled(given, known.labels)) is not given:
                X = X.assign_coords({coord.name: (dim, labels.to_numpy(), coord.attrs)})
    return X


def _frame_as_known(X: pd.DataFrame, known: Margins) -> pd.DataFrame:
    if (columns := respelled(X.columns, known.labels)) is X.columns:
        return X
    renamed = X.set_axis(columns, axis=1)
    if isinstance(units := X.attrs.get(UNITS), dict) and "variable" in columns.names:
        old, new = (index.get_level_values("variable") for index in (X.columns, columns))
        spelling: dict[Hashable, Hashable] = dict(zip(old, new, strict=True))
        renamed.attrs = X.attrs | {UNITS: {spelling.get(k, k): v for k, v in units.items()}}
    return renamed
