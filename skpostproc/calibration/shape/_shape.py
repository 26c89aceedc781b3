"""How often observations fell below each quantile of past forecasts, and what follows from that.

This is recalibration through the probability integral transform (Kuleshov, Fenner and Ermon 2018).
Each forecast is probed at some of its quantiles. The counts are kept apart by where that quantile
lies in the range of the margin's observations. So a chance of 1% may prove too low for an ordinary
value and too high for one near the record, and margins of any size can share their counts.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit, logit

from ..._utils import Array, blocks
from ...distributions import KNOTS

#: The log odds of the probes. They reach ±30, as a flood can be that far out in a river's forecast.
_ODDS = 2 * np.sinh(np.linspace(-3.4, 3.4, 21))[:, None]
#: Their levels, of shape (n_probes, 1).
PROBES = expit(_ODDS)
_CENTRAL = 4 * PROBES * (1 - PROBES)
#: The classes of a quantile's position: 0 is the lowest observation so far, and 1 the highest.
_FIRST_CLASS, _CLASS_WIDTH, _N_CLASSES = -0.4, 0.1, 19
#: In cases: what the forecast's own level counts for among all classes, and those for each class.
#: Both are higher near the median, which the calibrator has fitted already, and where chance costs
#: the most. That keeps the loss of CRPS below 0.2% where the family was right.
_LEVEL_CASES, _POOLED_CASES = 100 + 400 * _CENTRAL, 10 + 100 * _CENTRAL
#: All classes also count for so many rare events, since a class that has seen none proves little.
_POOLED_EVENTS = 0.1
#: A case counts half if its margin has had so many, since a short past has a narrow range.
_YOUNG = 30
#: The share of the uncorrected log odds that is kept, so that no two quantiles coincide.
_KEPT = 1e-3
#: The number of the knot at the level 0.99.
_HELD = len(KNOTS) - 2


@dataclass(frozen=True)
class Shape:
    """The ``counts`` (2, n_probes, n_classes) of observations below and above each probe.

    They have decayed up to the run numbered ``latest``.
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
        """With a case of each of d margins, which have had ``n_before`` (d,) others.

        ``pit`` are the ends (d,) of the interval of each probability integral transform; NaN for
        no case. One within a point mass is spread over that (Czado, Gneiting and Held 2009). A
        case decays with its run's ``number``, so the order in which margins come is free.
        """
        low, high = pit
        if not (at := np.flatnonzero(~np.isnan(low + high))).size:
            return self
        low, high, n_before, number = low[at], high[at], n_before[at], number[at]
        latest, decay = max(self.latest, float(number.max())), 0.5 ** (1 / half_life)
        weight = weight[at] * n_before / (n_before + _YOUNG) * decay ** (latest - number)
        below = ((PROBES - low) / np.maximum(high - low, 1e-300)).clip(0, 1)
        cell, share = _cells(position[:, at])
        shares = weight * np.array([below, 1 - below])[:, None] * np.array([1 - share, share])
        size = self.counts[0].size
        cells = cell + np.array([0, 1, size, size + 1])[:, None, None]
        added = np.bincount(cells.ravel(), shares.ravel(), 2 * size).reshape(self.counts.shape)
        return Shape(decay ** (latest - self.latest) * self.counts + added, latest)

    def log_odds(self, n_margins: int) -> Array:
        """Those (n_probes, n_classes) of an observation below each probe.

        Margins share their weather, so together they count as the cube root of their number.
        """
        counts = self.counts * max(n_margins, 1) ** (-2 / 3)
        pooled = counts.sum(-1, keepdims=True) + _LEVEL_CASES * expit(np.array([_ODDS, -_ODDS]))
        pooled /= pooled.sum(0)
        below, above = counts + pooled * (_POOLED_CASES + _POOLED_EVENTS / pooled.min(0))
        return np.log(below / above)


def positions(quantiles: Array, lowest: Array, highest: Array) -> Array:
    """Where the ``quantiles`` (n_probes, d) lie in the ranges (d,) of the observations."""
    position = (quantiles - lowest) / np.where(highest > lowest, highest - lowest, np.nan)
    return np.where(np.isnan(position), 0.5, position)


def knots(log_odds: Array, position: Array) -> Array:
    """The knots (n_knots, d) of a ``Recalibrated`` distribution, for probes at these positions.

    The probes of one forecast lie in different classes, so their corrected levels need not rise.
    They are rearranged (Chernozhukov, Fernández-Val and Galichon 2010): a knot lies as far from
    the first probe as the stretch of all the levels that stay below its own.
    """
    result, table = np.empty((len(KNOTS), position.shape[1])), log_odds.ravel()
    steps = np.diff(_ODDS, axis=0)
    for at in blocks(position.shape[1], len(KNOTS) * len(PROBES), scale=4):
        cell, share = _cells(position[:, at])
        odds = table[cell] * (1 - share) + table[cell + 1] * share
        least, rise = np.minimum(odds[:-1], odds[1:]), np.abs(odds[1:] - odds[:-1]) + 1e-12
        stretch = (KNOTS[:, None, None] - least) * (steps / rise)
        result[:, at] = np.minimum(np.maximum(stretch, 0, out=stretch), steps, out=stretch).sum(1)
    return (1 - _KEPT) * (_ODDS[0] + result) + _KEPT * KNOTS[:, None]


def restrained(knots: Array, level: Array) -> Array:
    """Knots that do not raise the 99% quantile past the uncorrected one at a ``level`` (d,)."""
    room = np.maximum(logit(level) - KNOTS[_HELD], 0)
    return np.fmin(knots, KNOTS[:, None] + room)


def _cells(position: Array) -> tuple[Array, Array]:
    """For positions (n_probes, d), the flat index of the class below, and the next one's share."""
    classes = ((position - _FIRST_CLASS) / _CLASS_WIDTH).clip(0, _N_CLASSES - 1 - 1e-9)
    below = classes.astype(int)
    return below + _N_CLASSES * np.arange(len(PROBES))[:, None], classes - below
