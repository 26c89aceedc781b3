"""Statistics of time series, such as ramps and spells.

Each takes the ``values`` (k, m) of m scenarios at k rising lead times in ``hours``, and returns one
number (m,) for each scenario. A scenario with a gap gives NaN.
"""

import re
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from .._utils import Array

Statistic: TypeAlias = Callable[[Array, Array], Array]

#: An example of each statistic's name, for error messages.
FORMS = ("ramp", "time mean", "24h sum", "6h mean", "spell below 0", "spell above 25")
_NUMBER = r"[-+]?\d+(?:\.\d*)?(?:e[-+]?\d+)?"


def series_statistic(of: str) -> Statistic | None:
    """The statistic that the text ``of`` names, or None if it names none of this module's."""
    # A positive number of hours, as in "24h sum" or "0.5 h mean".
    if found := re.fullmatch(r"((?:[1-9]\d*|0(?=\.\d*[1-9]))(?:\.\d+)?) ?h (sum|mean)", of):
        return partial(_rolling, float(found[1]), found[2] == "mean")
    if found := re.fullmatch(rf"spell (below|above) ({_NUMBER})", of):
        return partial(_spell, np.less if found[1] == "below" else np.greater, float(found[2]))
    return {"ramp": _ramp, "time mean": _time_mean}.get(of)


def _ramp(values: Array, hours: Array) -> Array:
    """The largest step, up or down."""
    return np.abs(np.diff(values, axis=0)).max(0) if len(values) > 1 else np.nan * values[0]


def _time_mean(values: Array, hours: Array) -> Array:
    """The mean over time, by the trapezoidal rule."""
    return np.trapezoid(values, hours, axis=0) / np.ptp(hours) if len(values) > 1 else values[0]


def _durations(hours: Array) -> Array:
    """The hours (k,) that each value stands for: those since the value before it.

    The first value stands for the shortest step, or for its own lead time if that is shorter.
    """
    steps = np.diff(hours)
    return np.r_[steps.min(initial=hours[0]), steps]


def _rolling(span: float, mean: bool, values: Array, hours: Array) -> Array:
    """The largest sum or mean over any ``span`` of hours that the series covers."""
    (ends,) = np.nonzero(hours - span >= hours[0] - _durations(hours)[0])
    if not ends.size:
        return np.nan * values[0]
    starts = np.searchsorted(hours, hours[ends] - span, "right")
    totals = np.vstack([0 * values[0], values.cumsum(0)])
    sums = totals[ends + 1] - totals[starts]
    return (sums / (ends + 1 - starts)[:, None] if mean else sums).max(0)


def _spell(beyond: np.ufunc, threshold: float, values: Array, hours: Array) -> Array:
    """The most hours in a row beyond a threshold."""
    # These are 0, or NaN for a scenario with a gap.
    current = longest = 0 * values.sum(0)
    for span, own in zip(_durations(hours), values, strict=True):
        current = (current + span) * beyond(own, threshold)
        longest = np.maximum(longest, current)
    return longest
