"""Outlines, which stand for the variables of files while their labels are worked out.

An outline is a ``DataArray`` with labels and without values. Along each dimension it has a further
coordinate with the positions in the file. So it can be cut, transposed and renamed like any array,
and still tells which values are to be read.
"""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np

from ..._layout import PREDICTOR
from ..._utils import Array

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_POSITION = "_position:"


def position_coord(dim: Hashable) -> str:
    """The name of the coordinate that has an outline's positions along a dimension of its file."""
    return f"{_POSITION}{dim}"


def is_position(name: Hashable) -> bool:
    return str(name).startswith(_POSITION)


def outline(array: "DataArray") -> "DataArray":
    """The outline of an array. Its predictors are left out, since each is as large as a member."""
    predictors = [name for name in array.coords if str(name).startswith(PREDICTOR)]
    labels = array.coords.to_dataset().drop_vars(predictors).compute()
    positions = {position_coord(dim): (dim, np.arange(size)) for dim, size in array.sizes.items()}
    return _without_values(array, labels.assign_coords(positions))


def isel_outline(array: "DataArray", dim: Hashable, at: Array | list[int]) -> "DataArray":
    """``isel`` with a list or mask, for which xarray itself would allocate all the values."""
    return _without_values(array, array.coords.to_dataset().isel({dim: at}))


def isel_dropping(array: "DataArray", dim: Hashable, at: int) -> "DataArray":
    """``isel`` of one entry, dropping its labels but keeping its position in the file."""
    labels = [n for n, c in array.coords.items() if c.dims == (dim,) and not is_position(n)]
    return array.isel({dim: at}).drop_vars(labels)


def _without_values(like: "DataArray", labels: "Dataset") -> "DataArray":
    """An array with these labels, whose values are a placeholder that takes no memory."""
    values = np.broadcast_to(False, [labels.sizes.get(dim, 1) for dim in like.dims])
    return type(like)(values, labels.coords, like.dims, like.name, like.attrs)
