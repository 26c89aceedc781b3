"""Members in other units than their observations.

The test compares how much each side changes from one run to the next, which no offset affects.
Real forecasts of one station reach ratios of 40 by chance, so the ratio must be large, and the
changes must also go together. ``benchmarks/slices.py`` counts the false alarms.
"""

import numpy as np

from .._utils import Array
from ..distributions import mean_of_members
from . import evidence
from .names import FULL_SHARES, OVERSHOOT, Kind

#: The latest so many runs are tested by themselves, since the units may have changed among them.
_STRETCHES = (12, 24)
#: It takes so many runs in which both sides changed.
_LEAST_RUNS = 8
#: A smaller ratio is left to the regressions: it is within what poor forecasts show.
_LEAST_RATIO = 7.0
#: The ratio's decimal logarithm times the z score of the rank correlation must reach this. Real
#: archives reach 4.5.
_LEAST_EVIDENCE = 6.0
#: That z score suffices for a factor that was known beforehand.
_LEAST_SCORE = 2.0
#: A ratio is taken for a power of 1,000, or else of 10, if it is within these factors of one.
_ROUND_FACTORS = ((1000.0, 4.0), (10.0, 1.5))


def find_factor(kind: Kind | None, members: Array, y: Array, before: float = 1.0) -> float:
    """What members (n, d, m) must be multiplied by to have the scale of the observations (n, d)."""
    mean = mean_of_members(members)[0]
    changes = np.diff(np.where(np.isnan(mean + y), np.nan, [mean, y]), axis=1)
    latest = None
    for size in sorted({min(size, len(y)) for size in (*_STRETCHES, len(y))}):
        x, z = changes[:, len(y) - size :]
        moved = np.abs(x * z) > 0
        if (n_runs := np.count_nonzero(moved.any(1))) < _LEAST_RUNS:
            continue
        overall = float(np.nansum(np.abs(z)) / np.nansum(np.abs(x)))
        latest = latest or overall
        if _apart(overall, before) < np.log10(_LEAST_RATIO) / 2:
            continue
        # One storm or fault can decide the sums, and many small changes the median; not both.
        ratios = overall, float(np.median(np.abs(z[moved] / x[moved])))
        ratio = sorted([before, *ratios])[1]
        if _apart(latest, ratio) >= _apart(latest, before):  # The latest runs speak against it.
            continue
        # The margins of a run share their weather, so they count as the root of their number.
        n = n_runs * np.sqrt(np.count_nonzero(moved) / n_runs)
        score = _rank_correlation(x[moved], z[moved]) * np.sqrt(n - 1)
        known = _known_factor(kind, members[-size:], y[-size:])
        # Directions wrap around, which hides their correlation.
        if (
            known != before
            and _apart(ratio, known) < np.log10(2)
            and (score > _LEAST_SCORE or kind is Kind.DIRECTION)
        ):
            return known
        apart = _apart(ratio, before)
        if apart >= np.log10(_LEAST_RATIO) and apart * score >= _LEAST_EVIDENCE:
            return _rounded(float(np.sqrt(np.prod(ratios))) if _apart(*ratios) < 1 else ratio)
    return before


def _known_factor(kind: Kind | None, members: Array, y: Array) -> float:
    """That between the full ranges which each side keeps to, for a share or a direction; or 1."""
    if kind not in (Kind.SHARE, Kind.DIRECTION):
        return 1.0
    ranges = FULL_SHARES if kind is Kind.SHARE else (2 * np.pi, 360.0)
    ours, theirs = (
        next(
            (full for full in ranges if evidence.largest_size(side) <= OVERSHOOT * full), ranges[-1]
        )
        for side in (members, y)
    )
    return theirs / ours


def _apart(one: float, other: float) -> float:
    return abs(float(np.log10(one / other)))


def _rank_correlation(x: Array, z: Array) -> float:
    ranks = [
        np.searchsorted(np.sort(v), v) + np.searchsorted(np.sort(v), v, "right") for v in (x, z)
    ]
    x, z = (own - own.mean() for own in ranks)
    return float(x @ z / max(np.sqrt((x @ x) * (z @ z)), 1))


def _rounded(ratio: float) -> float:
    for base, within in _ROUND_FACTORS:
        nearest = base ** np.round(np.log(ratio) / np.log(base))
        if _apart(ratio, nearest) < np.log10(within):
            return float(nearest)
    return ratio
