"""Members on another scale than their observations."""

import numpy as np

from .._utils import Array
from ..distributions import mean_of_members
from . import evidence
from .names import FULL_SHARES, OVERSHOOT, Kind

#: Forecasts and observations differ in scale if their ratio exceeds this by so many standard
#: errors, and they go together this well. A poor forecast of rain can be many times off.
_LEAST_FACTOR, _LEAST_RAIN_FACTOR, _STANDARD_ERRORS, _LEAST_CORRELATION = 2.0, 7.0, 4.0, 0.7
#: Observations with this share of zeros are like rain.
_OFTEN_DRY = 0.1
#: It takes so many cases, less this share of the values.
_LEAST_CASES, _TRIMMED = 9, 0.12
#: So many of the latest cases can overrule the others.
_LATEST = 10
#: A ratio is taken for a power of 1,000, or else of 10, if it is within these factors of one.
_ROUND_FACTORS = ((1000.0, 3.0), (10.0, 1.5))
#: The units of a share are told from so many cases, whose means agree within this factor.
_LEAST_SHARE_CASES, _SHARE_FACTOR = 5, 1.6


def find_factor(kind: Kind | None, members: Array, y: Array, before: float = 1.0) -> float:
    """What members (n, d, m) must be multiplied by to have the scale of the observations (n, d)."""
    if kind is Kind.DIRECTION:
        return _of_directions(members, y, before)
    if kind is Kind.SHARE:
        return _of_shares(members, y, before)
    found = _of_departures(members, y, before)
    if found == before == 1 or len(y) <= _LATEST:
        return found
    # If the units changed among these cases, their ratio is neither the old one nor the new.
    return _of_departures(members[-_LATEST:], y[-_LATEST:], found)


def _of_directions(members: Array, y: Array, before: float) -> float:
    """Degrees against radians, or the reverse."""
    known = ~np.isnan(y)
    if known.any(1).sum() < _LEAST_SHARE_CASES or np.isnan(members).all():
        return before
    ours, theirs = (
        np.mean(np.abs(values[~np.isnan(values)]) > evidence.MOST_RADIANS)
        for values in (members, y)
    )
    if ours == 0 and theirs > 0.5:
        return 180 / np.pi
    return np.pi / 180 if ours > 0.5 and theirs == 0 and (y % 1 > 0).any() else 1.0


def _of_shares(members: Array, y: Array, before: float) -> float:
    """Fractions, oktas and per cent against each other."""
    mean = mean_of_members(members)[0]
    known = ~np.isnan(mean + y)
    if known.any(1).sum() < _LEAST_SHARE_CASES:
        return before
    mean, y = mean[known], y[known]
    for theirs in FULL_SHARES:
        inside = y <= OVERSHOOT * theirs
        if inside.mean() < 1 - _TRIMMED or min(y[inside].sum(), mean[inside].sum()) <= 0:
            continue
        ratio = y[inside].sum() / mean[inside].sum()
        for ours in FULL_SHARES:
            fits = evidence.largest(members) <= OVERSHOOT * ours
            if fits and abs(np.log(ratio * ours / theirs)) < np.log(_SHARE_FACTOR):
                return theirs / ours
    return before


def _of_departures(members: Array, y: Array, before: float) -> float:
    """The ratio of the departures from the median, which no offset changes."""
    mean = mean_of_members(members)[0]
    known = ~np.isnan(mean + y)
    x, z = (np.where(known, values, np.nan) for values in (mean, y))
    x, z = (np.where(known, values - evidence.medians(values), 0) for values in (x, z))
    moved = min((x != 0).any(1).sum(), (z != 0).any(1).sum())
    if moved < 2 or known.any(1).sum() < 3:  # of two cases, none is the odd one
        return before
    x, z = x[known], z[known]
    # The largest departures on each side are left out, so that no fault and no storm decides.
    left_out = int(np.ceil(min(_TRIMMED * len(z), np.count_nonzero(z) / 3)))
    sizes = [np.sort(np.abs(values))[:-left_out].sum() for values in (x, z)]
    if min(sizes) <= 0:
        return before
    ratio = sizes[1] / sizes[0]
    if (apart := abs(np.log(ratio / before))) < np.log(_LEAST_FACTOR):
        return before
    correlation = np.corrcoef(x, z)[0, 1]
    like_rain = evidence.is_skewed(members, y) or (y == 0).mean() > _OFTEN_DRY
    least = _LEAST_RAIN_FACTOR if like_rain else _LEAST_FACTOR
    noise = _STANDARD_ERRORS * np.sqrt(max(1 - correlation**2, 0) / (moved - 1))
    clear = (
        moved >= _LEAST_CASES and correlation > _LEAST_CORRELATION and apart > np.log(least) + noise
    )
    if not clear:
        return before
    for base, within in _ROUND_FACTORS:
        nearest = base ** np.round(np.log(ratio) / np.log(base))
        if abs(np.log(ratio / nearest)) < np.log(within) and (nearest != 1 or before != 1):
            return float(nearest)
    return float(ratio)
