"""Detects members that are in other units than their observations, such as rain in m against mm.

The test compares how much each side changes from one run to the next, which no offset affects. Real
forecasts of a single station reach ratios of 40 by chance. So the ratio must be large, and the
changes of both sides must also be correlated. ``benchmarks/slices.py`` counts the false alarms.
"""

import numpy as np
from scipy.stats import rankdata

from .._utils import Array
from ..distributions import mean_of_members
from . import evidence
from .names import FULL_SHARES, OVERSHOOT, Kind

#: Windows of these numbers of latest runs are tested before all runs are, since the units may have
#: changed recently.
_RECENT_RUNS = (12, 24)
#: A window is tested only if both sides have changed in at least this number of its runs.
_LEAST_RUNS = 8
#: A smaller ratio than this is left to the regressions, because poor forecasts show it too.
_LEAST_RATIO = 7.0
#: The decimal logarithm of the ratio, times the z score of the rank correlation, must reach this.
#: Real archives in the right units reach 4.5.
_LEAST_EVIDENCE = 6.0
#: This z score suffices for a factor between two usual units, as from a fraction to per cent.
_LEAST_SCORE = 2.0
#: A ratio is rounded to a power of 1,000 if it is within a factor of 4 of one, or else to a power
#: of 10 if it is within a factor of 1.5.
_ROUND_FACTORS = ((1000.0, 4.0), (10.0, 1.5))


def find_factor(kind: Kind | None, members: Array, y: Array, before: float = 1.0) -> float:
    """The factor that gives the members (n, d, m) the units of the observations (n, d).

    The factor that was in use ``before`` stays unless the evidence against it is strong.
    """
    mean = mean_of_members(members)[0]
    changes = np.diff(np.where(np.isnan(mean + y), np.nan, [mean, y]), axis=1)
    latest = None
    for size in sorted({min(size, len(y)) for size in (*_RECENT_RUNS, len(y))}):
        x, z = changes[:, len(y) - size :]
        moved = np.abs(x * z) > 0
        if (n_runs := np.count_nonzero(moved.any(1))) < _LEAST_RUNS:
            continue
        overall = float(np.nansum(np.abs(z)) / np.nansum(np.abs(x)))
        latest = latest or overall
        if _decades_apart(overall, before) < np.log10(_LEAST_RATIO) / 2:
            continue
        # The ratio is estimated twice. One storm or fault can decide the ratio of the sums, and
        # many small changes can decide the median ratio. The estimate nearer to the old factor is
        # taken, and the old factor itself if it lies between them.
        ratios = overall, float(np.median(np.abs(z[moved] / x[moved])))
        ratio = sorted([before, *ratios])[1]
        if _decades_apart(latest, ratio) >= _decades_apart(
            latest,
            before,
            # The shortest window must favour the new ratio over the old factor.
        ):
            continue
        # The margins of a run share their weather, so they count as the root of their number.
        n = n_runs * np.sqrt(np.count_nonzero(moved) / n_runs)
        score = _rank_correlation(x[moved], z[moved]) * np.sqrt(n - 1)
        known = _known_factor(kind, members[-size:], y[-size:])
        # Directions wrap around, which hides their correlation, so they need no score.
        if (
            known != before
            and _decades_apart(ratio, known) < np.log10(2)
            and (score > _LEAST_SCORE or kind is Kind.DIRECTION)
        ):
            return known
        apart = _decades_apart(ratio, before)
        if apart >= np.log10(_LEAST_RATIO) and apart * score >= _LEAST_EVIDENCE:
            return _rounded(
                float(np.sqrt(np.prod(ratios))) if _decades_apart(*ratios) < 1 else ratio
            )
    return before


def _known_factor(kind: Kind | None, members: Array, y: Array) -> float:
    """The ratio of the full ranges that the two sides keep to, for a share or direction; else 1."""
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


def _decades_apart(one: float, other: float) -> float:
    """By how many powers of ten two positive numbers differ."""
    return abs(float(np.log10(one / other)))


def _rank_correlation(x: Array, z: Array) -> float:
    """Spearman's correlation. Unlike SciPy's, it is 0 without a warning if a side is constant."""
    x, z = rankdata([x, z], axis=1) - (len(x) + 1) / 2
    return float(x @ z / max(np.sqrt((x @ x) * (z @ z)), 1))


def _rounded(ratio: float) -> float:
    for base, within in _ROUND_FACTORS:
        nearest = base ** np.round(np.log(ratio) / np.log(base))
        if _decades_apart(ratio, nearest) < np.log10(within):
            return float(nearest)
    return ratio
