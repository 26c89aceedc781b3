"""Whatever the user passed, as floating-point numbers."""

import numpy as np
import pandas as pd
from scipy import sparse

from .._utils import Array, Data, check_memory, note

#: Numbers that stand for "missing" far more often than for a measurement. A reader takes them for
#: fill values if they lie below all other values.
FILL_VALUES: tuple[float, ...] = (
    *(-888.0, -999.0, -999.9, -999.99, -7777.0, -8888.0, -9990.0, -9998.0, -9999.0, -9999.9),
    *(-99999.0, -999999.0),
    *(-32767.0, -32768.0, -2147483647.0, -2147483648.0),  # These end the ranges of integers.
)
#: Fill values that are also plausible measurements of something, and count only as outliers.
DOUBTFUL_FILL_VALUES: tuple[float, ...] = (
    *(-99.0, -99.9, -99.99, 999.0, 999.9, 9999.0, 9999.9, 99999.0, 999999.0),
    *(32767.0, 65535.0, 2147483647.0),  # These end the ranges of integers.
)
#: No weather variable is this large, but netCDF's default fill value is.
HUGE = 9e19


def is_fill_value(values: Array) -> Array:
    """Whether each value is a known code for "missing", perhaps after single precision."""
    codes = np.array(FILL_VALUES + DOUBTFUL_FILL_VALUES)
    return np.isin(values, np.r_[codes, codes.astype(np.float32)]) | (np.abs(values) >= HUGE)


def as_floats(data: Data, name: str) -> Array:
    """A float32 or float64 array, with NaN where an entry is masked or missing."""
    if sparse.issparse(data):
        raise TypeError(f"{name} is a sparse matrix, but dense data are needed: use .toarray().")
    if hasattr(data, "dtype") and getattr(
        data, "chunks", None
    ):  # It is a Dask array, or xarray on one.
        check_memory(
            data.size,
            f"{name} is needed whole here, and",
            "Select a part of it, or use a step that works chunk by chunk, such as EMOS with ECC.",
            itemsize=4 if data.dtype == np.float32 else 8,
        )
    if isinstance(data, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(data), np.nan, as_floats(data.data, name))
    try:
        values = np.asarray(data)
    except ValueError as error:
        raise ValueError(f"{name} is ragged: pad the shorter rows with NaN.") from error
    if values.dtype in (np.float64, np.float32):
        return values
    if values.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {name} must hold real numbers.")
    if values.dtype.kind in "mM":
        raise ValueError(f"{name} holds times, but numbers are needed: put times in the index.")
    if values.dtype.kind in "OSUT":
        values = values.astype(object)
        for value in values.flat:
            if isinstance(value, str | bytes | pd.Timestamp):
                raise ValueError(
                    f"{name} holds text or dates ({value!r}), but numbers are needed. Move labels "
                    "to the index, or convert a long table with skpostproc.io.from_long."
                )
        values = np.where(pd.isna(values), np.nan, values)
    return values.astype(np.float64)


def refuse_infinite(values: Array, name: str, *, fills: bool = False) -> None:
    """Refuse infinities. With ``fills``, also note an extreme that looks like a fill value."""
    # Two reductions that skip NaN need no temporary of the array's size.
    extremes = [f.reduce(values, axis=None, initial=0) for f in (np.fmin, np.fmax)]
    if np.isinf(extremes).any():
        where = np.argwhere(np.isinf(np.atleast_1d(values)))
        raise ValueError(
            f"{name} holds {len(where)} infinite value(s), the first in row {where[0][0]}. "
            "Values must be finite: use NaN for missing ones."
        )
    if fills and (extremes[0] in FILL_VALUES or np.abs(extremes).max() >= HUGE):
        suspects = np.isin(values, FILL_VALUES) | (np.abs(values) >= HUGE)
        note("fill-values-used", suspects.sum(), name=name)
