"""The rising curve from what is forecast to what is observed, as from wind speed to power.

It is an isotonic regression on binned cases, pooled over the lead times of a place. It starts as a
straight line through 0, and goes on as one beyond the largest forecast so far.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._utils import Array
from ._network import Network
from ._summary import Run

#: The curve bends at so many even steps from 0 to the largest forecast.
_KNOTS = 16
#: At each of them the straight line counts for so many cases.
_LINE_CASES = 5


@dataclass
class Curve:
    """For each of d margins, its place's largest forecast ``top``, and ``sums`` (3, n_knots, d).

    Those sum the weights of the cases near each knot, their forecasts and their observations.
    """

    top: Array
    sums: Array

    @classmethod
    def blank(cls, d: int) -> "Curve":
        return cls(np.zeros(d), np.zeros((3, _KNOTS + 1, d)))

    def updated(self, x: Array, y: Array, weight: Array, decay: float, network: Network) -> "Curve":
        """With forecasts ``x`` (d,) and their observations; NaN for no case."""
        known = (x > 0) & ~np.isnan(y)
        x, y = np.where(known, [x, y], 0)
        top, sums = network.place_maxima(np.maximum(self.top, x)), self.sums.copy()
        if (grown := top > self.top).any():  # Each bin moves as a whole, by its mean forecast.
            old = sums[..., grown]
            shares = _shares(old[1] / np.where(old[0] > 0, old[0], 1) / top[grown])
            sums[..., grown] = np.einsum("sbd,nbd->snd", old, shares)
        added = _shares(x / np.where(top > 0, top, 1)) * (known * weight)
        sums = sums * np.where(known, decay, 1) + added * np.array([1 + 0 * x, x, y])[:, None]
        return Curve(top, sums)

    def fitted(self, network: Network) -> "Fitted":
        top, (weight, x, y) = network.place_maxima(self.top), network.place_totals(self.sums)
        known = top > 0
        slope = y.sum(0) / np.where(known, x.sum(0), 1)
        # A place without observations has the line of the others, or else the slope 1.
        slope = np.where(known, slope, np.nan_to_num(network.nearby(slope, known), nan=1))
        top = np.where(known, top, 1)
        values = slope * top * np.linspace(0, 1, _KNOTS + 1)[:, None]
        values[1:] += ((y - slope * x) / (weight + _LINE_CASES))[1:]
        rising = np.maximum.accumulate(values) + np.minimum.accumulate(values[::-1])[::-1]
        return Fitted(top, np.maximum(rising / 2, 0), slope, known, weight.sum(0))


@dataclass(frozen=True)
class Fitted:
    """The curves' ``values`` (n_knots, d) up to their ``top``, and their ``slope`` beyond it."""

    top: Array
    values: Array
    slope: Array
    #: Whether the place has had a case of its own.
    known: Array
    n_cases: Array

    def doubt(self, value: Array) -> Array:
        """The standard error (d,) of its ``value``, which fades as the errors come to show it.

        One case may be off by its own size, and so may the next, which makes √2 between them.
        """
        return np.asarray(np.sqrt(2) * value * self.known / np.maximum(self.n_cases, 1))

    def __call__(self, x: Array) -> Array:
        """The curves at ``x`` (..., d)."""
        position = np.nan_to_num(x / self.top).clip(0, 1) * _KNOTS
        knot, margins = np.minimum(position.astype(int), _KNOTS - 1), np.arange(len(self.top))
        low, high = self.values[knot, margins], self.values[knot + 1, margins]
        return low + (high - low) * (position - knot) + self.slope * np.maximum(x - self.top, 0)

    def applied(self, run: Run) -> Run:
        names = ("median", "first", "last", "lowest", "highest", "mean", "group_means")
        spread = (self(run.mean + run.spread) - self(run.mean - run.spread)) / 2
        mapped: dict[str, Any] = {name: self(getattr(run, name)) for name in names}
        return run._replace(spread=spread, **mapped)


def _shares(position: Array) -> Array:
    """Each knot's share (n_knots, ...) of cases at some positions from 0 to 1."""
    knots = np.arange(_KNOTS + 1).reshape(-1, *[1] * position.ndim)
    return np.maximum(1 - np.abs(position * _KNOTS - knots), 0)
