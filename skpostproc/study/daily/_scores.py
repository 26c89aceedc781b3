"""Running scores of the forecasts that were issued, by station and variable.

The scores of calibrated and raw forecasts are twice their mean quantile scores at five levels,
which is close to the CRPS and needs no members. A change point is found by Page's (1954)
cumulative sums of each day's mean error.
"""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from ..._layout import DAY
from ..._utils import Array
from ...metrics import pinball
from ._runs import RAW_LEVELS, RunSequence

#: The rows of the sums over cases. The last four count the observations beyond the quantiles at the
#: ``_TAILS``.
SUMS = ("cases", "crps", "raw crps", "error", "below 1", "below 5", "above 95", "above 99")
_TAILS = np.array([0.01, 0.05, 0.95, 0.99])[:, None]
#: The half-life of the scores, in days, or in intervals between runs if those are longer.
HALF_LIFE = 20
#: A day adds its standardised departure to a cumulative sum, clipped at the first number and less
#: the second, which is Page's allowance.
_MAX_DEPARTURE, _ALLOWANCE = 5.0, 1.25
#: A change point is found when a cumulative sum passes its limit. A station's limit is higher,
#: since many stations are tested. ``benchmarks/alerts.py`` counts the false alarms.
STATION_LIMIT, NETWORK_LIMIT = 9.0, 7.0
#: The test starts once the usual mean and scale rest on this many recent days.
_MIN_DAYS = 10


class DailySums(NamedTuple):
    """The ``SUMS`` of t days and p series.

    ``ends`` (t,) is the time at which each day ends, and ``sums`` has the shape (t, k, p).
    ``signal`` (t, p) is the daily mean that is tested for a change point.
    """

    ends: Array
    sums: Array
    signal: Array


def daily_sums(runs: RunSequence, new: Array, series: Array, by_error: Array) -> DailySums:
    """Sum the cases in the mask ``new`` (n, d) by the day of their valid time and by series.

    ``series`` (d,) numbers each margin's series. The signal is the raw error where ``by_error``
    (d,) is true. Elsewhere it is the normal score of the probability integral transform, since the
    errors of rain or rivers have no usual size.
    """
    day = (runs.times[:, None] + runs.layout.margins.lead - 1) // DAY
    days, p = np.unique(day[new]), int(series.max()) + 1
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
        # On a point mass the transform is a range, which counts by its share below each level.
        below = ((_TAILS - low) / np.maximum(high - low, 1e-12)).clip(0, 1)
        scores = [2 * pinball(RAW_LEVELS, own, y).mean(1) for own in (quantiles, raw)]
        middle = len(RAW_LEVELS) // 2
        signal = np.where(
            by_error[at], y - raw[:, middle], ndtri(((low + high) / 2).clip(1e-4, 1 - 1e-4))
        )
        values = [np.ones(len(y)), *scores, quantiles[:, middle] - y, *below[:2], *(1 - below[2:])]
        known, cell = ~np.isnan(sum(values)), np.searchsorted(days, day[row, at]) * p + series[at]
        for total, own in zip(totals, [*values, signal], strict=True):
            total += np.bincount(cell[known], own[known], len(total))
    sums = totals.reshape(-1, len(days), p).swapaxes(0, 1)
    signal = sums[:, len(SUMS)] / np.where(sums[:, 0] > 0, sums[:, 0], np.nan)
    return DailySums((days + 1) * DAY, sums[:, : len(SUMS)], signal)


@dataclass(frozen=True)
class CusumTests:
    """A two-sided cumulative sum (CUSUM) test for a change point in each of k series.

    All fields have the shape (k,). ``mean`` and ``scale`` are a series' usual values, estimated
    from a decaying number of ``days``. ``up`` and ``down`` are the cumulative sums. ``found`` is
    the time of the last change point, or 0, and ``size`` is the departure on that day.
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
        """The tests at some positions. The position -1 gives a blank one."""
        return type(self)(*(np.r_[values, 0][rows] for values in vars(self).values()))

    def aged(self, decay: float) -> Self:
        """Let the days decay, so that the usual values are learnt again after a long gap."""
        return replace(self, days=decay * self.days)

    def updated(
        self, values: Array, weight: Array, time: int, min_scale: Array, limit: float
    ) -> Self:
        """The tests after a day with mean ``values`` (k,), which cover a share ``weight`` of it."""
        weight = np.where(np.isnan(values), 0, weight)
        departure, scale = np.nan_to_num(values - self.mean), np.fmax(self.scale, min_scale)
        ready = (self.days >= _MIN_DAYS) & (scale > 0)
        z = (departure / np.where(ready, scale, np.inf)).clip(-_MAX_DEPARTURE, _MAX_DEPARTURE)
        up = np.maximum(self.up + weight * (z - _ALLOWANCE), 0)
        down = np.maximum(self.down - weight * (z + _ALLOWANCE), 0)
        shifted = np.maximum(up, down) > limit

        # Departures are clipped, or the usual values would follow a shift before it is found.
        limited = np.where(ready, departure.clip(-3 * scale, 3 * scale), departure)
        days = self.days + weight
        share = weight / np.maximum(days, 1e-9)
        # For normal values, the standard deviation is 1.25 times the mean absolute departure.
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
