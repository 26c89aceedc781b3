"""The names of new data's stations and variables, compared with those in training."""

from collections.abc import Hashable

import pandas as pd

from ..._layout import UNITS, Margins, folded, is_xarray, respelled, role_of, station_ids
from ..._utils import Data, note


def as_known(X: Data, known: Margins) -> Data:
    """``X`` with its stations and variables in the model's spelling, where the match is certain."""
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


def array_name(data: Data) -> str:
    """The variable that a DataArray is named after; empty for a name such as ``obs``."""
    if not is_xarray(data) or "variable" in data.dims:
        return ""
    name = getattr(data, "name", None)
    # When xarray writes an array without a name, it makes one up that begins with two underscores.
    return name if isinstance(name, str) and name[:2] != "__" and not role_of(name) else ""


def variable_name(X: Data, margins: Margins) -> str:
    """The name of the forecast variable if there is only one, and else an empty string."""
    labels = margins.level("variable")
    lone = labels is not None and len(pd.unique(labels)) == 1
    return array_name(X) or (str(labels[0]) if labels is not None and lone else "")


def note_other_variable(data: Data, *trained: str) -> None:
    """Warn if a DataArray has none of the names in training.

    It is used all the same: ``2t`` may be another name for ``t2m``, though ``d2m`` is not.
    """
    known = [name for name in trained if name]
    if (name := array_name(data)) and known and folded(name) not in map(folded, known):
        note("other-variable", names=[f"{name} for {known[0]}"])
