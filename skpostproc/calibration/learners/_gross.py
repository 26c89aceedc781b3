"""Values so far from all others that one of them would spoil a fit."""

import numpy as np

from ..._layout import Ensemble
from ..._utils import Array, note

#: The usual range of some values leaves out this share at each end, and at least one value.
_TRIMMED = 0.02
#: Fewer values have no usual range.
_FEWEST = 20
#: A gross value lies so many usual ranges beyond it.
_RANGES = 20
#: Values are lopsided if their median is within this share of their range from an end.
_LOPSIDED = 0.1


def gross(values: Array, least_range: Array | float = 0.0) -> Array:
    """Whether each of the values (r, k) is far beyond the usual range of its column."""
    low, _, high = _usual(values)
    reach = _RANGES * np.maximum(high - low, least_range)
    return (reach > 0) & ((values < low - reach) | (values > high + reach))


def screened(ensemble: Ensemble, y: Array, sample_weight: Array | None) -> Array:
    """``y`` (n, d) without the cases whose error is gross, even against the weather's own range.

    Lopsided margins keep all: after a dry spell, a real storm would look no different.
    """
    used = y if sample_weight is None else np.where(sample_weight[:, None] > 0, y, np.nan)
    low, median, high = _usual(used)
    even = np.minimum(median - low, high - median) > _LOPSIDED * (high - low)
    if not (aside := even & gross(used - ensemble.mean, high - low)).any():
        return y
    note("suspect-observations", aside.sum(), ensemble.layout.margins.names(aside.any(0)))
    return np.where(aside, np.nan, y)


def _usual(values: Array) -> Array:
    """The low end, median and high end (3, k) of each column; NaN if it has too few values."""
    count = (~np.isnan(values)).sum(0)
    trimmed = np.ceil(_TRIMMED * count).astype(int)
    ranks = np.array([trimmed, count // 2, count - 1 - trimmed]).clip(0, len(values) - 1)
    return np.where(count < _FEWEST, np.nan, np.take_along_axis(np.sort(values, 0), ranks, 0))
