"""What each margin remembers of its members, observations and forecasts.

An *error* is an observation less the raw mean, and a *residual* is one less the calibrated
forecast. All values are on the model's scale.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from ..._layout import DAY, HOUR
from ..._utils import Array
from .._variables import Variable
from ._pending import Issued

#: The running means. A *scale* estimates a standard deviation, the *level* is the raw mean's
#: recent value, and *wet* is how often anything was observed when all members were 0.
MEANS = (
    *("bias", "level", "residual scale", "recent error", "recent residual scale"),
    *("error scale", "level scale", "spread", "wet"),
)
BIAS, LEVEL, RESIDUAL_SCALE, RECENT_ERROR, RECENT_RESIDUAL_SCALE = range(5)
ERROR_SCALE, LEVEL_SCALE, SPREAD, WET = range(5, len(MEANS))
#: These first means are also kept for each hour of the day at which runs are issued.
BY_HOUR = slice(RESIDUAL_SCALE + 1)
#: The half-lives, in cases, of the means that follow the weather. The others follow the memory.
_SHORT_HALF_LIVES = {"level": 30, "recent error": 7, "recent residual scale": 8}
#: A normal variable's standard deviation over its mean absolute deviation.
_STD_PER_MAD = 1.25


class Verified(NamedTuple):
    """Forecasts with their observations (d,). ``y`` is NaN where only the members are learnt."""

    issued: Issued
    y: Array
    error: Array
    residual: Array


@dataclass
class RunningMeans:
    """Exponentially weighted means (k, d) that skip NaN, and how many cases each is worth."""

    value: Array
    weight: Array

    @classmethod
    def blank(cls, *shape: int) -> "RunningMeans":
        return cls(*np.zeros((2, *shape)))

    def update(self, values: Array, weight: Array, decay: Array | float) -> None:
        known = ~np.isnan(values)
        total = self.weight * decay + weight
        self.value = np.where(
            known, self.value + (values - self.value) * (weight / total), self.value
        )
        self.weight = np.where(known, total, self.weight)


@dataclass
class History:
    """The statistics of d margins."""

    means: RunningMeans
    by_hour: dict[int, RunningMeans]
    #: The centres and then the scales (2, k, d) of the covariates.
    covariates: RunningMeans
    #: The number of observations that it has learnt, and the lowest and highest of them.
    count: Array
    lowest: Array
    highest: Array
    #: The last of them, with its error and the issue time of its run.
    last_observation: Array
    last_error: Array
    last_time: Array
    #: Whether a margin has had a forecast, and whether its first ones came from the network.
    started: Array
    borrowed: Array

    @classmethod
    def blank(cls, d: int, n_covariates: int) -> "History":
        means = RunningMeans.blank(len(MEANS), d)
        covariates = RunningMeans.blank(2, n_covariates, d)
        count, lowest, highest, y, error = np.zeros((5, d))
        last, (started, borrowed) = np.zeros(d, np.int64), np.zeros((2, d), bool)
        return cls(means, {}, covariates, count, lowest, highest, y, error, last, started, borrowed)

    def departures(self, time: Array | int) -> tuple[Array, Array]:
        """How the means ``BY_HOUR`` of runs at these issue times differ from those of all runs.

        It gives the differences (3, d), and the number of cases behind each.
        """
        value, weight = np.zeros((2, BY_HOUR.stop, len(self.count)))
        if len(self.by_hour) > 1:
            hours = hour_of(time)
            for hour, means in self.by_hour.items():
                own = (hours == hour) & (means.weight > 0)
                value = np.where(own, means.value - self.means.value[BY_HOUR], value)
                weight = np.where(own, means.weight, weight)
        return value, weight

    def update(self, case: Verified, variable: Variable, half_life: float) -> None:
        """Learn each margin's next case. ``half_life`` is that of the slow means."""
        (issued, y, error, residual), decay = case, _decays(half_life)
        means, count, mean = self.means.value, self.count, issued.mean
        hourly, known = self.departures(issued.time)[0], ~np.isnan(error)
        net_error, size = error - hourly[BIAS], _STD_PER_MAD * np.abs(residual)
        values = np.empty_like(means)
        values[BIAS], values[RECENT_ERROR] = error, net_error
        values[LEVEL], values[SPREAD] = mean, np.where(np.isnan(mean), np.nan, issued.spread)
        values[RESIDUAL_SCALE] = values[RECENT_RESIDUAL_SCALE] = size
        # A scale needs a mean to depart from, and that mean has an error of its own.
        shrinkage = np.where(count > 0, np.sqrt(count / (count + 1)), np.nan)
        values[ERROR_SCALE] = _STD_PER_MAD * shrinkage * np.abs(net_error - means[BIAS])
        anomaly = np.where(
            self.means.weight[LEVEL] > 0, mean - hourly[LEVEL] - means[LEVEL], np.nan
        )
        values[LEVEL_SCALE] = _STD_PER_MAD * np.abs(anomaly)
        values[WET] = np.where(mean <= 0, np.sign(y), np.nan)
        if variable.intermittent:
            # Dry days say nothing of amounts, and would make the first storm look huge.
            values[ERROR_SCALE : SPREAD + 1, (mean <= 0) & ~(y > 0)] = np.nan
            values[RESIDUAL_SCALE, ~(y > 0)] = values[RECENT_RESIDUAL_SCALE, ~(y > 0)] = np.nan
        self.means.update(values, issued.weight, decay)

        hours = hour_of(issued.time)
        for hour in set(hours[~np.isnan(mean)].tolist()):
            if hour not in self.by_hour:
                self.by_hour[hour] = RunningMeans.blank(BY_HOUR.stop, len(count))
            own = np.where(hours == hour, values[BY_HOUR], np.nan)
            self.by_hour[hour].update(own, issued.weight, decay[BY_HOUR])
        if (covariates := issued.tables["covariates"]).size:
            departure = np.abs(covariates - self.covariates.value[0])
            scales = np.where(self.covariates.weight[0] > 0, _STD_PER_MAD * departure, np.nan)
            both = np.where(np.isnan(mean), np.nan, [covariates, scales])
            self.covariates.update(both, issued.weight, decay[BIAS])

        first = known & (count == 0)
        self.lowest = np.where(first | (y < self.lowest), y, self.lowest)
        self.highest = np.where(first | (y > self.highest), y, self.highest)
        self.last_observation = np.where(known, y, self.last_observation)
        self.last_error = np.where(known, net_error, self.last_error)
        self.last_time = np.where(known, issued.time, self.last_time)
        self.count = count + known
        self.started = self.started | ~np.isnan(issued.mu + mean)
        self.borrowed = self.borrowed | (known & (issued.borrowed > 0))

    def follow(self, margins: Array, error: Array, mean: Array) -> None:
        """Refit the bias and the level of some margins (a mask) after a change point."""
        rows = np.ix_(np.r_[BIAS, RECENT_ERROR, LEVEL], margins)
        self.means.value[rows] = np.nan_to_num([error, error, mean])[:, margins]
        self.means.weight[rows] = 0
        for means in self.by_hour.values():
            means.weight[np.ix_(np.r_[BIAS, LEVEL], margins)] = 0

    def forget(self, margins: Array) -> None:
        """Let some margins (a mask) start again with their errors and their scales."""
        scales = RESIDUAL_SCALE, RECENT_RESIDUAL_SCALE, ERROR_SCALE, LEVEL_SCALE
        rows = np.ix_(np.r_[BIAS, RECENT_ERROR, scales], margins)
        self.means.value[rows] = self.means.weight[rows] = self.count[margins] = 0
        for means in self.by_hour.values():
            means.weight[RESIDUAL_SCALE, margins] = 0


@cache
def _decays(half_life: float) -> Array:
    """The factor (k, 1) by which each running mean forgets."""
    half_lives = [min(_SHORT_HALF_LIVES.get(name, np.inf), half_life) for name in MEANS]
    return 0.5 ** (1 / np.array(half_lives)[:, None])


def hour_of(time: Array | int) -> Array:
    """The nearest hour of the day, since a time stamp may be a few minutes off."""
    return (np.asarray(time) + HOUR // 2) % DAY // HOUR
