"""Savings for arrays so small that a call of NumPy costs more than its arithmetic."""

from functools import cached_property
from typing import ClassVar

import numpy as np

from ..._utils import Array
from ...distributions import Interval


def some(mask: Array) -> bool:
    """As ``mask.any()``, in a third of the time."""
    return bool(np.count_nonzero(mask))


def every(mask: Array) -> bool:
    """As ``mask.all()``, likewise."""
    return bool(np.count_nonzero(mask) == mask.size)


def or_zero(values: Array) -> Array:
    """0 for NaN, in a fifth of the time of ``np.nan_to_num``."""
    return np.where(np.isnan(values), 0.0, values)


def within(values: Array, interval: Interval) -> Array:
    """The values clipped to those ends that the interval has; perhaps the same array."""
    if interval.low > -np.inf:
        values = np.maximum(values, interval.low)
    if isinstance(interval.high, np.ndarray) or interval.high < np.inf:
        values = np.minimum(values, interval.high)
    return values


class Caching:
    """An object whose cached properties are no part of its copies, pickles and saved models."""

    _cached: ClassVar[frozenset[str]]

    def __init_subclass__(cls) -> None:
        names = (name for name in dir(cls) if isinstance(getattr(cls, name, None), cached_property))
        cls._cached = frozenset(names)

    def clear_cache(self) -> None:
        for name in self._cached:
            vars(self).pop(name, None)

    def __getstate__(self) -> dict[str, object]:
        return {k: v for k, v in vars(self).items() if k not in self._cached}
