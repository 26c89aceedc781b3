"""What members (n, d, m) and observations (n, d) show of a variable. NaN is missing.

The members' ``mean`` and ``spread`` are (n, d). No sign rests on one observation, which may be a
fault.
"""

import numpy as np
from scipy.special import log_ndtr

from .._utils import Array

#: Packing leaves members a little below 0: up to this share of the largest.
PACKING = 0.01
#: No fault makes both a member and the observation negative in so many cases.
_LEAST_NEGATIVE = 5
#: An end is a point mass with this many ties, if no other values have any. Where rounding ties
#: those too, it takes this many times the ties of the next values.
_LEAST_TIES, _TIE_RATIO, _NEXT_VALUES = 3, 5, 7
#: Rounding alone puts no such share of values on 0.
_OFTEN_ZERO = 0.1
#: The log of the chance that no value would be negative without a bound: about 1 in 100.
_UNLIKELY = -4.6
#: A skewness beyond that of wind speeds, and below that of rain.
_SKEWED = 1.3
#: It takes so many values, whose largest is so many times the smallest: no temperature in kelvin.
_LEAST_VALUES, _SKEWED_RANGE = 50, 4
#: A slope counts if it is this many standard errors from 0.
_STANDARD_ERRORS = 4
#: The least ratio of the largest level to the smallest from which a slope is taken.
_LEAST_RANGE = 1.5
#: And the fewest values.
_LEAST_FOR_SLOPE = 10
#: The median absolute deviation of a standard normal variable.
_MEDIAN_DEVIATION = 0.6745
#: A full turn, with room for rounding. Directions beyond it are in degrees.
MOST_RADIANS = 2.01 * np.pi
#: The shares of a turn that count as each of its ends, and that lie on each side of its middle.
_END, _FLANK = 1 / 6, 1 / 3
#: Of the forecasts that reach both ends, a direction leaves the middle empty in at least the first
#: share, and has at most the second share of the values exactly on an end.
_LEAST_CLEAN, _MOST_ON_ENDS = 0.5, 0.3


def largest(values: Array) -> float:
    return float(np.fmax.reduce(values, axis=None, initial=-np.inf))


def smallest(values: Array) -> float:
    return float(np.fmin.reduce(values, axis=None, initial=np.inf))


def largest_size(values: Array) -> float:
    return max(largest(values), -smallest(values))


def ends(members: Array) -> Array:
    """Each member's least and largest value (2, d, m), which can stand for all in a comparison."""
    return np.array([extreme.reduce(members, initial=np.nan) for extreme in (np.fmin, np.fmax)])


def medians(values: Array) -> Array:
    """Each margin's median of ``values`` (n, d). NumPy's own is ten times as slow with gaps."""
    ordered, count = np.sort(values, axis=0), (~np.isnan(values)).sum(0)
    margins = np.arange(values.shape[1])
    return (ordered[(count - 1) // 2, margins] + ordered[count // 2, margins]) / 2


def goes_negative(members: Array, y: Array) -> Array:
    """Whether each margin has clearly negative members, or observations in two cases."""
    tolerance = PACKING * max(largest(members), 0)
    return (members < -tolerance).any((0, 2)) | ((y < 0).sum(0) > 1)


def is_signed(members: Array, y: Array) -> Array:
    """Whether a margin goes negative beyond doubt: in many cases, and not by a code for a gap."""
    first = members[..., 0]
    clearly = first < -PACKING * max(largest(first), 0)
    return (clearly & (y < 0) & (first != y)).sum(0) >= _LEAST_NEGATIVE


def piles_up(values: Array) -> float | None:
    """The largest of the values, if far more of them are tied there than just below."""
    if np.count_nonzero(values == largest(values)) < _LEAST_TIES:  # which spares the sorting
        return None
    distinct, ties = np.unique(values[~np.isnan(values)], return_counts=True)
    below = ties[-1 - _NEXT_VALUES : -1]
    if len(below) < _LEAST_TIES:
        return None
    untied = len(below) == _NEXT_VALUES and ties[1:-1].max() == 1
    needed = _LEAST_TIES if untied else _TIE_RATIO * max(below.mean(), below[-1] / 2)
    return float(distinct[-1]) if ties[-1] >= needed else None


def has_zeros(members: Array, y: Array) -> bool:
    """Whether the members, the observations or both together have a point mass at 0."""
    for values in members, y, np.dstack([members, y]):
        if (zeros := np.count_nonzero(values == 0)) >= _LEAST_TIES and (
            np.count_nonzero(values > 0) < zeros or piles_up(-np.maximum(values, 0)) is not None
        ):
            return True
    return False


def is_unlike_signed(members: Array, y: Array) -> bool:
    """Whether the values are often exactly 0, or skewed, as those of no temperature are."""
    often_zero = any((v == 0).sum() > _OFTEN_ZERO * (~np.isnan(v)).sum() for v in (members, y))
    return often_zero or is_skewed(members, y)


def avoids_negatives(members: Array, y: Array, mean: Array, spread: Array) -> bool:
    """Whether values come so near to 0 that without a bound some would have crossed it."""
    bias = medians(y - mean)
    size = medians(np.abs(y - mean - bias)) / _MEDIAN_DEVIATION
    centre = mean + bias
    with np.errstate(divide="ignore", invalid="ignore"):
        of_members = log_ndtr(mean / spread) * (~np.isnan(members)).sum(-1)
        of_observations = log_ndtr(centre / size) + 0 * y
    # The margins of one case go together, so each case counts once.
    logs = (np.fmin.reduce(part, axis=1, initial=0).sum() for part in (of_members, of_observations))
    return bool(sum(logs) < _UNLIKELY)


def is_skewed(members: Array, y: Array, skewness: float = _SKEWED) -> bool:
    """Whether the positive values have a long upper tail, in the members if there are several."""
    values = members if members.shape[-1] > 1 else np.dstack([members, y])
    positive = values[values > 0]
    if len(positive) < _LEAST_VALUES or positive.min() > positive.max() / _SKEWED_RANGE:
        return False
    positive -= positive.mean()
    squares = positive**2
    return bool(squares @ positive / len(positive) > skewness * squares.mean() ** 1.5)


def growth(mean: Array, spread: Array, y: Array) -> float:
    """The power of the level with which the spread, or else the error, surely grows; or 0."""
    size = np.where(np.isnan(spread), np.abs(y - mean), spread)
    known = (mean > 0) & (size > 0)
    if known.sum() < _LEAST_FOR_SLOPE:
        return 0.0
    if mean[known].max() < _LEAST_RANGE * mean[known].min():
        return 0.0
    logs = np.log(np.where(known, [mean, size], 1))
    level, size = (logs - logs.sum(1, keepdims=True) / np.maximum(known.sum(0), 1))[:, known]
    if not (squares := level @ level) > 0:
        return 0.0
    slope = level @ size / squares
    # Again each case counts once.
    error = np.sqrt(np.mean((size - slope * level) ** 2) / squares * known.sum() / len(y))
    return float(slope) if slope > _STANDARD_ERRORS * error else 0.0


def wraps_around(members: Array, y: Array, start: float, period: float, top: float) -> bool:
    """Whether members up to ``top`` keep to one turn, and some forecasts lie at both its ends."""
    if top > start + period or (max(top, largest(y)) - start) / period <= 1 - _END:
        return False  # as for most variables
    return shows_wrapping(wrap_counts(members, y, start, period), members.shape[-1])


def wrap_counts(members: Array, y: Array, start: float, period: float) -> Array:
    """The counts behind :func:`wraps_around`, which add up over parts of the data.

    They are: whether a member is outside the turn; the forecasts that reach both of its ends; those
    of them with an empty middle; their values that are exactly on an end; and all their values.
    """
    values = (np.dstack([members, y]) - start) / period
    if ((values[..., :-1] < 0) | (values[..., :-1] > 1)).any():
        return np.array([1, 0, 0, 0, 0])
    split = values[(values < _END).any(-1) & (values > 1 - _END).any(-1)]
    clean = ~((split > _FLANK) & (split < 1 - _FLANK)).any(-1)
    on_ends = (split == 0) | (split == 1)
    return np.array([0, len(split), clean.sum(), on_ends.sum(), (~np.isnan(split)).sum()])


def shows_wrapping(counts: Array, n_members: int) -> bool:
    outside, split, clean, on_ends, known = counts
    # Clouds and the like also reach both ends, but they fill the middle or sit on the ends.
    enough = clean >= (1 if n_members > 4 else 3)
    return bool(
        not outside
        and enough
        and clean >= _LEAST_CLEAN * split
        and on_ends <= _MOST_ON_ENDS * known
    )
