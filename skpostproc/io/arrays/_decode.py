"""Stored numbers as values, as the netCDF User Guide and CF have it."""

from typing import TYPE_CHECKING

import numpy as np

from ..._layout import LEAD_NAMES, position_name, role_of
from ..._utils import Array, detected, note, require

if TYPE_CHECKING:
    from xarray import Dataset, Variable

_RANGE = ("valid_range", "valid_min", "valid_max")


def decode(raw: "Dataset") -> "Dataset":
    """Decode the labels, and prepare the values without reading them. ``raw`` is not changed."""
    raw = raw.copy()
    for name, variable in raw.variables.items():
        dated = " since " in str(variable.attrs.get("units"))
        if name in raw.coords or dated or role_of(name) == "member" or position_name(name):
            _declare_fill(variable)
        if dated and name in LEAD_NAMES and variable.attrs["units"].strip().endswith("since time"):
            variable.encoding["own_units"] = variable.attrs.pop("units")  # no date to decode by
    dataset = require("xarray", "xarray").decode_cf(raw, decode_timedelta=False)
    for variable in dataset.variables.values():
        if "own_units" in variable.encoding:
            variable.attrs["units"] = variable.encoding.pop("own_units")
    texts = {n: _text(v) for n, v in dataset.variables.items() if _is_text(v)}
    return dataset.assign(texts)


def _default_fill(dtype: np.dtype) -> float | None:
    """What the netCDF library leaves where nothing was written. Bytes have no such value."""
    fills = require("netCDF4", "xarray").default_fillvals
    return fills.get(dtype.str[1:]) if dtype.kind in "fiu" and dtype.itemsize > 1 else None


def _declare_fill(variable: "Variable") -> None:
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
    names = [detected(v)[0] if isinstance(v, bytes) else v for v in variable.values.flat]
    names = [name.strip("\0 ").partition("\0")[0].strip() for name in names]
    return variable.to_base_variable().copy(data=np.array(names, str).reshape(variable.shape))


def masked(values: Array, raw: "Variable") -> Array:
    """The decoded ``values``, in place, with the masks that netCDF4 applies and xarray does not."""
    fill = _default_fill(raw.dtype)
    declared = "_FillValue" in raw.attrs | raw.encoding or "_Unsigned" in raw.attrs
    ranged = any(name in raw.attrs for name in _RANGE)
    if ranged or (fill is not None and not declared):
        stored = raw.values.reshape(values.shape)  # levels of length 1 are gone
        if fill is not None and not declared:
            values[stored == fill] = np.nan
        if ranged:
            outside = _outside_range(values, stored, raw)
            note("outside-valid-range", (outside & ~np.isnan(values)).sum())
            values[outside] = np.nan
    return values


def _outside_range(values: Array, stored: Array, raw: "Variable") -> Array:
    """CF, 2.5.1: the valid range applies to the numbers as they are stored, before unpacking."""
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
            compared = values  # a range in floats, of packed integers, is for the unpacked ones
        elif kind.kind != "f":
            if stored.dtype != kind:  # xarray has unpacked them already
                offset, scale = packing.get("add_offset", 0), packing.get("scale_factor", 1)
                compared = np.round((values - offset) / scale)
            if str(packing.get("_Unsigned")).lower() == "true":
                modulus = 2.0 ** (8 * kind.itemsize)
                limit, compared = limit % modulus, compared % np.float64(modulus)
        outside |= beyond(compared, limit)
    return outside
