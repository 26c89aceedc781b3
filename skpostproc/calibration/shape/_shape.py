"""Counts how often observations fell below the forecasts' quantiles, and corrects the levels.

This is recalibration through the probability integral transform (Kuleshov, Fenner and Ermon 2018),
in three steps:

1. Each verified forecast is *probed* at fixed levels: was the observation below that quantile? The
   answers are counted in *classes*, by where the quantile lies in the range of the margin's
   observations. So a chance of 1% may prove too low for an ordinary value and too high for one near
   the record, and margins of any size can share their counts.
2. :meth:`Shape.log_odds` turns the counts into the true level of each probe in each class.
3. :func:`knots` looks up the true levels of a new forecast's probes, and inverts them. A *knot*
   says at which level of the uncorrected forecast a wanted quantile is found.

Levels are handled as log odds, which resolve the tails.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit, logit

from ..._utils import Array, blocks
from ...distributions import KNOTS

#: The log odds of the probes. They reach ±30, because a flood can lie that far out in the forecast
#: of a river.
_ODDS = 2 * np.sinh(np.linspace(-3.4, 3.4, 21))[:, None]
#: (n_probes, 1) The levels of the probes.
PROBES = expit(_ODDS)
#: A weight that is 1 at the median, and falls to 0 in the tails.
_CENTRAL = 4 * PROBES * (1 - PROBES)
#: The classes are equally spaced positions, where 0 is the margin's lowest observation so far and 1
#: its highest.
_FIRST_CLASS, _CLASS_WIDTH, _N_CLASSES = -0.4, 0.1, 19
#: The strengths of two priors, in cases. The first pulls the frequency over all classes towards the
#: probe's nominal level. The second pulls each class towards that pooled frequency. Both are
#: stronger near the median, which the calibrator has fitted already, and where noise costs the
#: most. That keeps the loss of CRPS below 0.2% where the family was right.
_LEVEL_CASES, _POOLED_CASES = 100 + 400 * _CENTRAL, 10 + 100 * _CENTRAL
#: The second prior is also worth as many cases as it takes to expect this number of the rarer
#: outcome, since a class that has never seen a rare event proves little.
_POOLED_EVENTS = 0.1
#: A short history has too narrow a range. So a case has half weight if its margin has had this
#: number of cases before it.
_HALF_WEIGHT_CASES = 30
#: The knots keep this share of the uncorrected log odds, so that no two of them coincide.
_UNCORRECTED_SHARE = 1e-3
#: The index of the knot at the level 0.99.
_KNOT_99 = len(KNOTS) - 2


@dataclass(frozen=True)
class Shape:
    """The weighted ``counts`` (2, n_probes, n_classes) of observations below and above each probe.

    ``latest`` is the number of the newest run in them. Older runs have decayed relative to that
    one.
    """

    counts: Array = field(default_factory=lambda: np.zeros((2, len(PROBES), _N_CLASSES)))
    latest: float = 0.0

    def updated(
        self,
        pit: tuple[Array, Array],
        position: Array,
        weight: Array,
        n_before: Array,
        number: Array,
        half_life: float,
    ) -> "Shape":
        """The counts with one more case of each of d margins.

        ``pit`` holds the lower and upper end (d,) of each probability integral transform, which are
        NaN for no case. An observation on a point mass is spread evenly between them
        (Czado, Gneiting and Held 2009). ``position`` (n_probes, d) is from :func:`range_positions`,
        and ``n_before`` (d,) is the number of each margin's earlier cases. A case decays by the
        ``number`` (d,) of its run, so it does not matter that some margins are verified later than
        others.
        """
        low, high = pit
        if not (at := np.flatnonzero(~np.isnan(low + high))).size:
            return self
        low, high, n_before, number = low[at], high[at], n_before[at], number[at]
        latest, decay = max(self.latest, float(number.max())), 0.5 ** (1 / half_life)
        weight = (
            weight[at] * n_before / (n_before + _HALF_WEIGHT_CASES) * decay ** (latest - number)
        )
        below = ((PROBES - low) / np.maximum(high - low, 1e-300)).clip(0, 1)
        cell, share = _cells(position[:, at])
        # Each probe adds to four counts: below and above, in each of the two nearest classes.
        shares = weight * np.array([below, 1 - below])[:, None] * np.array([1 - share, share])
        size = self.counts[0].size
        cells = cell + np.array([0, 1, size, size + 1])[:, None, None]
        added = np.bincount(cells.ravel(), shares.ravel(), 2 * size).reshape(self.counts.shape)
        return Shape(decay ** (latest - self.latest) * self.counts + added, latest)

    def log_odds(self, n_margins: int) -> Array:
        """The log odds (n_probes, n_classes) that an observation falls below each probe.

        The margins share their weather, so together they count as the cube root of their number.
        """
        counts = self.counts * max(n_margins, 1) ** (-2 / 3)
        pooled = counts.sum(-1, keepdims=True) + _LEVEL_CASES * expit(np.array([_ODDS, -_ODDS]))
        pooled /= pooled.sum(0)
        below, above = counts + pooled * (_POOLED_CASES + _POOLED_EVENTS / pooled.min(0))
        return np.log(below / above)


def range_positions(quantiles: Array, lowest: Array, highest: Array) -> Array:
    """Where the ``quantiles`` (n_probes, d) lie between the lowest (0) and highest (1) observation.

    The position is 1/2 if the quantile is missing, or if the margin has no range yet.
    """
    position = (quantiles - lowest) / np.where(highest > lowest, highest - lowest, np.nan)
    return np.where(np.isnan(position), 0.5, position)


def knots(log_odds: Array, position: Array) -> Array:
    """The knots (n_knots, d) of a ``Recalibrated`` distribution, for probes at these positions.

    ``log_odds`` is the table of :meth:`Shape.log_odds`. It gives the true log odds of each probe,
    and the knots are the inverse of that function at ``KNOTS``.

    The probes of one forecast lie in different classes, so the function need not rise. It is
    inverted by monotone rearrangement (Chernozhukov, Fernández-Val and Galichon 2010): a knot's
    distance from the first probe is the total length over which the function stays below the knot's
    level.
    """
    result, table = np.empty((len(KNOTS), position.shape[1])), log_odds.ravel()
    steps = np.diff(_ODDS, axis=0)
    for at in blocks(position.shape[1], len(KNOTS) * len(PROBES), scale=4):
        cell, share = _cells(position[:, at])
        odds = table[cell] * (1 - share) + table[cell + 1] * share
        least, rise = np.minimum(odds[:-1], odds[1:]), np.abs(odds[1:] - odds[:-1]) + 1e-12
        # For each knot and each step between two probes, the length of the step that is below it.
        stretch = (KNOTS[:, None, None] - least) * (steps / rise)
        result[:, at] = np.minimum(np.maximum(stretch, 0, out=stretch), steps, out=stretch).sum(1)
    return (1 - _UNCORRECTED_SHARE) * (_ODDS[0] + result) + _UNCORRECTED_SHARE * KNOTS[:, None]


def restrained(knots: Array, level: Array) -> Array:
    """``knots`` (n_knots, d), limited so that the 99% quantile is not raised past a bound.

    ``level`` (d,) is the uncorrected forecast's level at that bound, or NaN for no bound. No knot
    is raised by more than the 99% knot may be, so that the knots still rise.
    """
    room = np.maximum(logit(level) - KNOTS[_KNOT_99], 0)
    return np.fmin(knots, KNOTS[:, None] + room)


def _cells(position: Array) -> tuple[Array, Array]:
    """The two classes between which each position (n_probes, d) lies.

    It returns the lower one as an index into a flattened table (n_probes, n_classes), and the share
    of the upper one.
    """
    classes = ((position - _FIRST_CLASS) / _CLASS_WIDTH).clip(0, _N_CLASSES - 1 - 1e-9)
    below = classes.astype(int)
    return below + _N_CLASSES * np.arange(len(PROBES))[:, None], classes - below
