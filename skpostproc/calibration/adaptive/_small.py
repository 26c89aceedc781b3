"""Savings for arrays so small that a call of NumPy costs more than its arithmetic."""

from functools import cache, cached_property
from typing import ClassVar, TypeVar

import numpy as np

from ..._utils import Array
from ...distributions import Interval

T = TypeVar("T")


@cache
def constant(value: float) -> Array:
    """The number as an array without axes. NumPy would convert it anew in each operation."""
    array = np.array(float(value))
    array.flags.writeable = False
    return array


ZERO, ONE, NAN = map(constant, (0, 1, np.nan))


def some(mask: Array) -> bool:
    """As ``mask.any()`` for an array of booleans, in a tenth of the time."""
    return 1 in mask.tobytes()


def every(mask: Array) -> bool:
    """As ``mask.all()``, likewise."""
    return 0 not in mask.tobytes()


def or_zero(values: Array) -> Array:
    """0 for NaN, in a fifth of the time of ``np.nan_to_num``."""
    return np.where(np.isnan(values), ZERO, values)


def updated(old: Array, new: Array, where: Array) -> Array:
    """As ``np.where(where, new, old)``, and faster if all are new."""
    return new.copy() if every(where) else np.where(where, new, old)


def clipped(values: Array, most: float) -> Array:
    """As ``values.clip(-most, most)``, in half the time."""
    return np.minimum(np.maximum(values, constant(-most)), constant(most))


def shallow_copy(original: T) -> T:
    """As ``copy.copy`` of a plain object, in a fifth of the time."""
    copy = object.__new__(type(original))
    copy.__dict__ = original.__dict__.copy()
    return copy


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
