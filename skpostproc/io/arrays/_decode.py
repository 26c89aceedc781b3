"""Decoding stored numbers and labels as the netCDF User Guide and CF prescribe.

xarray does most of this. This module adds the default fill values and valid ranges, which xarray
ignores.
"""

from typing import TYPE_CHECKING

import numpy as np

from ..._layout import LEAD_NAMES, position_name, role_of
from ..._utils import Array, note, require
from .._names import label_text

if TYPE_CHECKING:
    from xarray import Dataset, Variable

_RANGE = ("valid_range", "valid_min", "valid_max")


def decode(raw: "Dataset") -> "Dataset":
    """A copy of ``raw`` with its labels decoded, and its values set to be unpacked when read."""
    raw = raw.copy()
    for name, variable in raw.variables.items():
        dated = " since " in str(variable.attrs.get("units"))
        if name in raw.coords or dated or role_of(name) == "member" or position_name(name):
            _declare_fill(variable)
        if dated and name in LEAD_NAMES and variable.attrs["units"].strip().endswith("since time"):
            # CSIRO's "hours since time" names no date, so the units are hidden while xarray
            # decodes.
            variable.encoding["own_units"] = variable.attrs.pop("units")
    dataset = require("xarray", "xarray").decode_cf(raw, decode_timedelta=False)
    for variable in dataset.variables.values():
        if "own_units" in variable.encoding:
            variable.attrs["units"] = variable.encoding.pop("own_units")
    texts = {n: _text(v) for n, v in dataset.variables.items() if _is_text(v)}
    return dataset.assign(texts)


def _default_fill(dtype: np.dtype) -> float | None:
    """The value that the netCDF library leaves where nothing was written. Bytes have none."""
    fills = require("netCDF4", "xarray").default_fillvals
    return fills.get(dtype.str[1:]) if dtype.kind in "fiu" and dtype.itemsize > 1 else None


def _declare_fill(variable: "Variable") -> None:
    """Declare the default fill value, in place, if it occurs, so that xarray masks it."""
    fill = _default_fill(variable.dtype)
    if fill is not None and "_FillValue" not in variable.attrs and (variable.values == fill).any():
        variable.attrs["_FillValue"] = variable.dtype.type(fill)
        variable.encoding.pop("_FillValue", None)


def _is_text(variable: "Variable") -> bool:
    if variable.dtype.kind == "O" and variable.ndim <= 1:
        return all(isinstance(value, str | bytes) for value in variable.values.flat)
    return variable.dtype.kind in "SUT"


def _text(variable: "Variable") -> "Variable":
    """Names without the blanks or zero bytes that pad them to one length."""
    names = [label_text(v) if isinstance(v, bytes) else v for v in variable.values.flat]
    names = [name.strip("\0 ").partition("\0")[0].strip() for name in names]
    return variable.to_base_variable().copy(data=np.array(names, str).reshape(variable.shape))


def masked(values: Array, raw: "Variable") -> Array:
    """The decoded ``values`` with NaN, in place, where netCDF4 would mask them and xarray does not.

    ``raw`` is the same part of the variable before decoding. The masks are for the default fill
    value, if no other is declared, and for values outside the valid range.
    """
    fill = _default_fill(raw.dtype)
    declared = "_FillValue" in raw.attrs | raw.encoding or "_Unsigned" in raw.attrs
    ranged = any(name in raw.attrs for name in _RANGE)
    if ranged or (fill is not None and not declared):
        # The values have lost any vertical dimension of length 1.
        stored = raw.values.reshape(values.shape)
        if fill is not None and not declared:
            values[stored == fill] = np.nan
        if ranged:
            outside = _outside_range(values, stored, raw)
            note("outside-valid-range", (outside & ~np.isnan(values)).sum())
            values[outside] = np.nan
    return values


def _outside_range(values: Array, stored: Array, raw: "Variable") -> Array:
    """Whether each value lies outside the variable's valid range.

    The range applies to the numbers as they are stored, before unpacking (CF, section 2.5.1).
    """
    ends = [*np.ravel(raw.attrs.get("valid_range", (None, None)))]
    if len(ends) != 2:
        raise ValueError(f"valid_range is {raw.attrs['valid_range']!r}, but must be two numbers")
    ends = [raw.attrs.get("valid_min", ends[0]), raw.attrs.get("valid_max", ends[1])]
    packing = raw.encoding | raw.attrs
    kind = np.dtype(raw.encoding.get("dtype", raw.dtype))
    outside = np.zeros(values.shape, bool)
    for end, beyond in zip(ends, (np.less, np.greater), strict=True):
        if end is None:
            continue
        limit, compared = float(np.asarray(end).item()), stored
        if kind.kind != "f" and np.asarray(end).dtype.kind not in "iu":
            # Packed integers with a range in floats: the writer meant the unpacked values.
            compared = values
        elif kind.kind != "f":
            # The user's xarray has unpacked the values already, so they are packed again.
            if stored.dtype != kind:
                offset, scale = packing.get("add_offset", 0), packing.get("scale_factor", 1)
                compared = np.round((values - offset) / scale)
            if str(packing.get("_Unsigned")).lower() == "true":
                modulus = 2.0 ** (8 * kind.itemsize)
                limit, compared = limit % modulus, compared % np.float64(modulus)
        outside |= beyond(compared, limit)
    return outside
