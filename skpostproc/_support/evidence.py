"""Statistical signs of bounds, point masses, skewness and circularity.

``members`` are (n, d, m), and the observations ``y`` are (n, d), as are the members' ``mean`` and
``spread``. NaN is missing. No sign rests on a single observation, which may be a fault.
"""

import numpy as np
from scipy.special import log_ndtr

from .._utils import Array

#: The packing of GRIB and NetCDF files can leave values below 0, by up to this share of the
#: largest.
PACKING = 0.01
#: No fault makes both a member and the observation negative in this number of cases.
_LEAST_NEGATIVE = 5
#: An extreme value is a point mass if it occurs _LEAST_TIES times while no other value repeats. If
#: rounding ties other values too, it must occur _TIE_RATIO times as often as the _NEXT_VALUES
#: distinct values next to it do on average.
_LEAST_TIES, _TIE_RATIO, _NEXT_VALUES = 3, 5, 7
#: Rounding alone never makes more than this share of the values exactly 0.
_OFTEN_ZERO = 0.1
#: A bound at 0 is inferred if, without one, the chance of seeing no negative value would have a
#: logarithm below this. That is a chance of about 1 in 100.
_UNLIKELY = -4.6
#: This skewness is above that of wind speed, and below that of rain.
_SKEWED = 1.3
#: A skewness is computed only from this number of values or more, and only if the largest is this
#: multiple of the smallest. The second condition excludes temperatures in kelvin.
_LEAST_VALUES, _SKEWED_RANGE = 50, 4
#: A slope counts only if it is this number of standard errors above 0.
_STANDARD_ERRORS = 4
#: A slope is fitted only if the largest level is at least this multiple of the smallest.
_LEAST_RANGE = 1.5
#: A slope is fitted only to this number of values or more.
_LEAST_FOR_SLOPE = 10
#: The median absolute deviation of a standard normal variable.
_MEDIAN_DEVIATION = 0.6745
#: A full turn in radians, with room for rounding. Larger directions are in degrees.
MOST_RADIANS = 2.01 * np.pi
#: As shares of a turn: a value within _END of an end of the turn is *at* that end, and one further
#: than _FLANK from both ends is in the *middle*.
_END, _FLANK = 1 / 6, 1 / 3
#: Consider the forecasts that have values at both ends. For a direction, at least the first share
#: of them have no value in the middle, and at most the second share of their values lie exactly on
#: an end.
_LEAST_CLEAN, _MOST_ON_ENDS = 0.5, 0.3


def largest(values: Array) -> float:
    return float(np.fmax.reduce(values, axis=None, initial=-np.inf))


def smallest(values: Array) -> float:
    return float(np.fmin.reduce(values, axis=None, initial=np.inf))


def largest_size(values: Array) -> float:
    return max(largest(values), -smallest(values))


def ends(members: Array) -> Array:
    """Each member's minimum and maximum over the cases (2, d, m).

    They can stand in for all members in a comparison with a bound, which is much faster.
    """
    return np.array([extreme.reduce(members, initial=np.nan) for extreme in (np.fmin, np.fmax)])


def medians(values: Array) -> Array:
    """The median of each column of ``values`` (n, d). With gaps, NumPy's is ten times as slow."""
    ordered, count = np.sort(values, axis=0), (~np.isnan(values)).sum(0)
    margins = np.arange(values.shape[1])
    return (ordered[(count - 1) // 2, margins] + ordered[count // 2, margins]) / 2


def goes_negative(members: Array, y: Array) -> Array:
    """Whether each margin (d,) has a clearly negative member, or two negative observations."""
    tolerance = PACKING * max(largest(members), 0)
    return (members < -tolerance).any((0, 2)) | ((y < 0).sum(0) > 1)


def is_signed(members: Array, y: Array) -> Array:
    """Whether each margin (d,) is negative beyond doubt.

    In several cases, both the first member and the observation must be negative. They must also
    differ, because equal values may be one code for "missing".
    """
    first = members[..., 0]
    clearly = first < -PACKING * max(largest(first), 0)
    return (clearly & (y < 0) & (first != y)).sum(0) >= _LEAST_NEGATIVE


def piles_up(values: Array) -> float | None:
    """The maximum of the values if it is a point mass, and otherwise None.

    It is one if far more values are tied at the maximum than at the distinct values just below it.
    """
    # This quick test spares most variables the sorting.
    if np.count_nonzero(values == largest(values)) < _LEAST_TIES:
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
    """Whether the values are often exactly 0 or are skewed, unlike those of a temperature."""
    often_zero = any((v == 0).sum() > _OFTEN_ZERO * (~np.isnan(v)).sum() for v in (members, y))
    return often_zero or is_skewed(members, y)


def avoids_negatives(members: Array, y: Array, mean: Array, spread: Array) -> bool:
    """Whether the values come so near to 0 that, without a bound, some would have been negative.

    It takes the members and the errors as normal, and sums the log probabilities that all of them
    stay positive.
    """
    bias = medians(y - mean)
    size = medians(np.abs(y - mean - bias)) / _MEDIAN_DEVIATION
    centre = mean + bias
    with np.errstate(divide="ignore", invalid="ignore"):
        of_members = log_ndtr(mean / spread) * (~np.isnan(members)).sum(-1)
        of_observations = np.where(np.isnan(y), np.nan, log_ndtr(centre / size))
    # The margins of one case are correlated, so each case counts only with its least likely margin.
    logs = (np.fmin.reduce(part, axis=1, initial=0).sum() for part in (of_members, of_observations))
    return bool(sum(logs) < _UNLIKELY)


def is_skewed(members: Array, y: Array, skewness: float = _SKEWED) -> bool:
    """Whether the positive values have a long upper tail.

    The observations are included only if there is a single member.
    """
    values = members if members.shape[-1] > 1 else np.dstack([members, y])
    positive = values[values > 0]
    if len(positive) < _LEAST_VALUES or positive.min() > positive.max() / _SKEWED_RANGE:
        return False
    positive -= positive.mean()
    squares = positive**2
    return bool(squares @ positive / len(positive) > skewness * squares.mean() ** 1.5)


def growth(mean: Array, spread: Array, y: Array) -> float:
    """The exponent b in spread ∝ meanᵇ, or 0 unless it is significantly positive.

    It is the slope of a regression of the logarithms within each margin. With a single member, the
    absolute error stands in for the spread.
    """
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
    # The margins of one case are correlated, so the standard error counts each case only once.
    error = np.sqrt(np.mean((size - slope * level) ** 2) / squares * known.sum() / len(y))
    return float(slope) if slope > _STANDARD_ERRORS * error else 0.0


def wraps_around(members: Array, y: Array, start: float, period: float, top: float) -> bool:
    """Whether the members keep within one turn from ``start``, and forecasts straddle its ends.

    ``top`` is the largest member.
    """
    if top > start + period or (max(top, largest(y)) - start) / period <= 1 - _END:
        return False  # Most variables exceed the turn, or never come near its end.
    return shows_wrapping(wrap_counts(members, y, start, period), members.shape[-1])


def wrap_counts(members: Array, y: Array, start: float, period: float) -> Array:
    """Five counts for :func:`shows_wrapping`. Those of several parts of the data can be added.

    1. 1 if any member lies outside the turn, and otherwise 0.
    2. The forecasts that have values at both ends of the turn.
    3. Those among them that have no value in the middle.
    4. The values of the forecasts in 2 that lie exactly on an end.
    5. All values of the forecasts in 2.
    """
    values = (np.dstack([members, y]) - start) / period
    if ((values[..., :-1] < 0) | (values[..., :-1] > 1)).any():
        return np.array([1, 0, 0, 0, 0])
    split = values[(values < _END).any(-1) & (values > 1 - _END).any(-1)]
    clean = ~((split > _FLANK) & (split < 1 - _FLANK)).any(-1)
    on_ends = (split == 0) | (split == 1)
    return np.array([0, len(split), clean.sum(), on_ends.sum(), (~np.isnan(split)).sum()])


def shows_wrapping(counts: Array, n_members: int) -> bool:
    """Whether the :func:`wrap_counts` are those of a direction."""
    outside, split, clean, on_ends, known = counts
    # Cloud cover also reaches both ends, but it fills the middle or sits exactly on the ends.
    enough = clean >= (1 if n_members > 4 else 3)
    return bool(
        not outside
        and enough
        and clean >= _LEAST_CLEAN * split
        and on_ends <= _MOST_ON_ENDS * known
    )
