"""Running scores of the forecasts that were issued, by station and variable.

The scores of calibrated and raw forecasts are twice their mean quantile scores at five levels,
which is close to the CRPS and needs no members. A shift is found by Page's (1954) cumulative sums
of each day's mean error.
"""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from ..._layout import DAY
from ..._utils import Array
from ._runs import RAW_LEVELS, Runs

#: What is summed over the cases. The last four are the shares beyond these levels.
SUMS = ("cases", "crps", "raw crps", "error", "below 1", "below 5", "above 95", "above 99")
_TAILS = np.array([0.01, 0.05, 0.95, 0.99])[:, None]
#: In days, or in intervals between runs if those are longer.
HALF_LIFE = 20
#: A day counts as at most this many standard deviations, less the allowance.
_MOST_DAY, _ALLOWANCE = 5.0, 1.25
#: A shift is found when the sum passes a limit. That of a station is higher, since many are tested.
#: ``benchmarks/alerts.py`` counts the false alarms.
STATION_LIMIT, NETWORK_LIMIT = 9.0, 7.0
#: It takes this many recent days to know what is usual.
_LEAST_DAYS = 10


class Days(NamedTuple):
    """For t days and p places: the ``sums`` (t, k, p), and the mean (t, p) of what may shift."""

    ends: Array
    sums: Array
    signal: Array


def daily_sums(runs: Runs, new: Array, place: Array, by_error: Array) -> Days:
    """Those of the ``new`` cases (n, d). Margins (d,) have a ``place``.

    The signal is the raw error where that is ``by_error`` (d,), and else the normal score of the
    probability integral transform, since the errors of rain or rivers have no usual size.
    """
    day = (runs.times[:, None] + runs.layout.margins.lead - 1) // DAY
    days, p = np.unique(day[new]), int(place.max()) + 1
    totals = np.zeros((len(SUMS) + 1, len(days) * p))
    for row in np.flatnonzero(new.any(1)).tolist():
        at, run = np.flatnonzero(new[row]), runs.take([row])
        forecast, y, raw = (
            run.forecast.distribution[:, at],
            run.y[0, at],
            run.raw_quantiles()[0, at],
        )
        quantiles = forecast.ppf(RAW_LEVELS)[0]
        low, high = (end[0] for end in forecast.pit_range(y[None]))
        below = ((_TAILS - low) / np.maximum(high - low, 1e-12)).clip(0, 1)
        scores = [_score(own, y) for own in (quantiles, raw)]
        middle = len(RAW_LEVELS) // 2
        signal = np.where(
            by_error[at], y - raw[:, middle], ndtri(((low + high) / 2).clip(1e-4, 1 - 1e-4))
        )
        values = [1 + 0 * y, *scores, quantiles[:, middle] - y, *below[:2], *(1 - below[2:])]
        known, cell = ~np.isnan(sum(values)), np.searchsorted(days, day[row, at]) * p + place[at]
        for total, own in zip(totals, [*values, signal], strict=True):
            total += np.bincount(cell[known], own[known], len(total))
    sums = totals.reshape(-1, len(days), p).swapaxes(0, 1)
    signal = sums[:, len(SUMS)] / np.where(sums[:, 0] > 0, sums[:, 0], np.nan)
    return Days((days + 1) * DAY, sums[:, : len(SUMS)], signal)


def _score(quantiles: Array, y: Array) -> Array:
    errors = y[:, None] - quantiles
    return np.asarray(2 * (errors * (RAW_LEVELS - (errors < 0))).mean(1))


@dataclass(frozen=True)
class Shifts:
    """For each of k series: its usual ``mean`` and ``scale``, from so many ``days``; and its sums.

    ``found`` is the time of its last shift, or 0, and ``size`` is how large that was.
    """

    mean: Array
    scale: Array
    days: Array
    up: Array
    down: Array
    found: Array
    size: Array

    @classmethod
    def blank(cls, k: int) -> Self:
        return cls(*np.zeros((len(fields(cls)), k)))

    def taken(self, rows: Array) -> Self:
        """Some series; -1 is a new one."""
        return type(self)(*(np.r_[values, 0][rows] for values in vars(self).values()))

    def aged(self, decay: float) -> Self:
        """What was usual before a long gap must be learnt again."""
        return replace(self, days=decay * self.days)

    def updated(
        self, values: Array, weight: Array, time: int, least_scale: Array, limit: float
    ) -> Self:
        """With the mean ``values`` (k,) of a day, of which they cover the share ``weight`` (k,)."""
        weight = np.where(np.isnan(values), 0, weight)
        departure, scale = np.nan_to_num(values - self.mean), np.fmax(self.scale, least_scale)
        ready = (self.days >= _LEAST_DAYS) & (scale > 0)
        z = (departure / np.where(ready, scale, np.inf)).clip(-_MOST_DAY, _MOST_DAY)
        up = np.maximum(self.up + weight * (z - _ALLOWANCE), 0)
        down = np.maximum(self.down - weight * (z + _ALLOWANCE), 0)
        shifted = np.maximum(up, down) > limit

        # A day that is far out must not become the usual before it is found.
        limited = np.where(ready, departure.clip(-3 * scale, 3 * scale), departure)
        days = self.days + weight
        share = weight / np.maximum(days, 1e-9)
        size = np.where(self.days > 0, 1.25 * np.abs(limited), 0)
        return replace(
            self,
            mean=np.where(shifted, values, self.mean + share * limited),
            scale=self.scale + share * (size - self.scale),
            days=days,
            up=up * ~shifted,
            down=down * ~shifted,
            found=np.where(shifted, time, self.found),
            size=np.where(shifted, departure, self.size),
        )
