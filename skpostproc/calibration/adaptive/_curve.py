"""The rising curve from the variable that is forecast to the one that is observed.

The usual example is the power curve, from wind speed to a wind farm's output. It is a monotone
regression on binned cases, pooled over the lead times of a place. It starts as a straight line
through 0, and continues with the slope of that line beyond the largest forecast so far.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._utils import Array
from ._network import Network
from ._summary import Run

#: The curve is linear on each of this number of equal steps from 0 to the largest forecast.
_KNOTS = 16
#: At each knot, the straight line is a prior that is worth this number of cases.
_LINE_CASES = 5


@dataclass
class Curve:
    """The binned cases of d margins, from which their curves are fitted."""

    #: (d,) The largest forecast so far at each margin's place, which is where the last knot lies.
    top: Array
    #: (3, _KNOTS + 1, d) For the cases near each knot, the decayed sums of their weights, their
    #: weighted forecasts and their weighted observations.
    sums: Array

    @classmethod
    def blank(cls, d: int) -> "Curve":
        return cls(np.zeros(d), np.zeros((3, _KNOTS + 1, d)))

    def updated(self, x: Array, y: Array, weight: Array, decay: float, network: Network) -> "Curve":
        """The sums with one more forecast ``x`` (d,) and observation ``y`` (d,) of each margin.

        A margin is skipped if either is NaN, or if ``x`` is not positive.
        """
        known = (x > 0) & ~np.isnan(y)
        x, y = np.where(known, [x, y], 0)
        top, sums = network.place_maxima(np.maximum(self.top, x)), self.sums.copy()
        # A larger top moves the knots. Each old bin is then binned anew, as if it were one case at
        # its mean forecast.
        if (grown := top > self.top).any():
            old = sums[..., grown]
            shares = _shares(old[1] / np.where(old[0] > 0, old[0], 1) / top[grown])
            sums[..., grown] = np.einsum("sbd,nbd->snd", old, shares)
        added = _shares(x / np.where(top > 0, top, 1)) * (known * weight)
        sums = sums * np.where(known, decay, 1) + added * np.array([np.ones_like(x), x, y])[:, None]
        return Curve(top, sums)

    def fitted(self, network: Network) -> "FittedCurve":
        """The curve of each margin, from the cases of all lead times at its place."""
        top, (weight, x, y) = network.place_maxima(self.top), network.place_totals(self.sums)
        known = top > 0
        slope = y.sum(0) / np.where(known, x.sum(0), 1)
        # A place without observations takes the slope of its neighbours, or else the slope 1.
        slope = np.where(known, slope, np.nan_to_num(network.nearby(slope, known), nan=1))
        top = np.where(known, top, 1)
        values = slope * top * np.linspace(0, 1, _KNOTS + 1)[:, None]
        values[1:] += ((y - slope * x) / (weight + _LINE_CASES))[1:]
        # The mean of the running maximum from the left and minimum from the right is monotone.
        rising = np.maximum.accumulate(values) + np.minimum.accumulate(values[::-1])[::-1]
        return FittedCurve(top, np.maximum(rising / 2, 0), slope, known, weight.sum(0))


@dataclass(frozen=True)
class FittedCurve:
    """The curves of d margins: their ``values`` (_KNOTS + 1, d) at the knots from 0 to ``top``.

    Beyond ``top`` they rise with the ``slope``. All other arrays are (d,).
    """

    top: Array
    values: Array
    slope: Array
    #: Whether the place has had a case of its own, and the decayed number of its cases.
    known: Array
    n_cases: Array

    def standard_error(self, value: Array) -> Array:
        """The uncertainty (d,) of a ``value`` on a curve that rests on few cases.

        After one case, that case and the next may each be off by their own size, which gives the
        factor √2. The result falls with the number of cases, as the residual scale comes to include
        the curve's error.
        """
        return np.asarray(np.sqrt(2) * value * self.known / np.maximum(self.n_cases, 1))

    def __call__(self, x: Array) -> Array:
        """The curves at ``x`` (..., d)."""
        position = np.nan_to_num(x / self.top).clip(0, 1) * _KNOTS
        knot, margins = np.minimum(position.astype(int), _KNOTS - 1), np.arange(len(self.top))
        low, high = self.values[knot, margins], self.values[knot + 1, margins]
        return low + (high - low) * (position - knot) + self.slope * np.maximum(x - self.top, 0)

    def applied(self, run: Run) -> Run:
        """A run with its members' statistics mapped through the curves."""
        names = ("median", "first", "last", "lowest", "highest", "mean", "group_means")
        spread = (self(run.mean + run.spread) - self(run.mean - run.spread)) / 2
        mapped: dict[str, Any] = {name: self(getattr(run, name)) for name in names}
        return run._replace(spread=spread, **mapped)


def _shares(position: Array) -> Array:
    """Each knot's share (_KNOTS + 1, ...) of cases at positions from 0 to 1, by linear binning."""
    knots = np.arange(_KNOTS + 1).reshape(-1, *[1] * position.ndim)
    return np.maximum(1 - np.abs(position * _KNOTS - knots), 0)
