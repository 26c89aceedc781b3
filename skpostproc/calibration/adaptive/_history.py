"""What each margin remembers of its past members, observations and forecasts.

Most of it is running means, which are the rows of one array. All values are on the model's scale.
Each *scale* estimates a standard deviation from the mean absolute deviation, which a single storm
or fault moves less than it would move a mean square.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from ..._layout import DAY, HOUR
from ..._utils import Array
from .._variables import Variable
from ._pending import Issued

#: The rows of the running means. Stored models depend on their order.
#: - "bias" and "recent error" are means of the errors, with a long and a short half-life.
#: - "error scale" is the scale of the errors about the bias.
#: - "residual scale" and "recent residual scale" are scales of the residuals, long and short.
#: - "level" is the recent mean of the raw means, and "level scale" their scale about it.
#: - "spread" is the mean of the ensemble's standard deviation.
#: - "wet" is the frequency of a positive observation when all members were 0.
MEANS = (
    *("bias", "level", "residual scale", "recent error", "recent residual scale"),
    *("error scale", "level scale", "spread", "wet"),
)
BIAS, LEVEL, RESIDUAL_SCALE, RECENT_ERROR, RECENT_RESIDUAL_SCALE = range(5)
ERROR_SCALE, LEVEL_SCALE, SPREAD, WET = range(5, len(MEANS))
#: The first three rows are also kept for each hour of the day at which runs are issued.
BY_HOUR = slice(RESIDUAL_SCALE + 1)
#: The half-lives, in cases, of the means that follow the weather. The others have the half-life
#: ``Options.memory``, which is also the upper limit of these.
_SHORT_HALF_LIVES = {"level": 30, "recent error": 7, "recent residual scale": 8}
#: The standard deviation of a normal variable is this multiple of its mean absolute deviation.
_STD_PER_MAD = 1.25


class Verified(NamedTuple):
    """One forecast of each margin, with its observation ``y``, error and residual, all (d,).

    Each array is NaN where it must not be learnt.
    """

    issued: Issued
    y: Array
    error: Array
    residual: Array


@dataclass
class RunningMeans:
    """Exponentially weighted means that skip NaN.

    ``weight`` has the shape of ``value``. It is the decayed sum of the weights of the cases so far,
    and so tells how many cases a mean is worth. A weight of 0 means that there is no value yet.
    """

    value: Array
    weight: Array

    @classmethod
    def blank(cls, *shape: int) -> "RunningMeans":
        return cls(*np.zeros((2, *shape)))

    def update(self, values: Array, weight: Array, decay: Array | float) -> None:
        """Add ``values`` with a ``weight``. A mean whose value is NaN neither learns nor decays."""
        known = ~np.isnan(values)
        total = self.weight * decay + weight
        self.value = np.where(
            known, self.value + (values - self.value) * (weight / total), self.value
        )
        self.weight = np.where(known, total, self.weight)


@dataclass
class History:
    """The statistics of d margins. Arrays are (d,) unless their note says otherwise."""

    #: (len(MEANS), d) The running means over all runs.
    means: RunningMeans
    #: By the hour of the issue time, the rows ``BY_HOUR`` (3, d) over the runs of that hour.
    by_hour: dict[int, RunningMeans]
    #: (2, n_covariates, d) The running means of the covariates, and then their scales.
    covariates: RunningMeans
    #: The number of observations that have been learnt, and the lowest and highest of them.
    count: Array
    lowest: Array
    highest: Array
    #: The last observation learnt, its error without the run hour's bias, and its run's issue time.
    last_observation: Array
    last_error: Array
    last_time: Array
    #: Whether the margin has had a forecast.
    started: Array
    #: Whether its first forecasts came from the other stations, which then remain its prior.
    borrowed: Array

    @classmethod
    def blank(cls, d: int, n_covariates: int) -> "History":
        means = RunningMeans.blank(len(MEANS), d)
        covariates = RunningMeans.blank(2, n_covariates, d)
        count, lowest, highest, y, error = np.zeros((5, d))
        last, (started, borrowed) = np.zeros(d, np.int64), np.zeros((2, d), bool)
        return cls(means, {}, covariates, count, lowest, highest, y, error, last, started, borrowed)

    def hourly_departures(self, time: Array | int) -> tuple[Array, Array]:
        """How the means ``BY_HOUR`` of the runs at one hour differ from those of all runs.

        ``time`` is an issue time, or one (d,) for each margin. It returns the differences (3, d)
        and the number of cases (3, d) behind them. Both are 0 while all runs have had the same
        hour.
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
        """Learn one case of each margin. ``half_life`` is that of the slow means, in cases."""
        (issued, y, error, residual), decay = case, _decays(half_life)
        means, count, mean = self.means.value, self.count, issued.mean
        hourly, known = self.hourly_departures(issued.time)[0], ~np.isnan(error)
        net_error, size = error - hourly[BIAS], _STD_PER_MAD * np.abs(residual)
        values = np.empty_like(means)
        values[BIAS], values[RECENT_ERROR] = error, net_error
        values[LEVEL], values[SPREAD] = mean, np.where(np.isnan(mean), np.nan, issued.spread)
        values[RESIDUAL_SCALE] = values[RECENT_RESIDUAL_SCALE] = size
        # The first error has no bias to depart from. Later ones depart from a bias that is itself
        # estimated, which inflates their variance by (count + 1) / count.
        shrinkage = np.where(count > 0, np.sqrt(count / (count + 1)), np.nan)
        values[ERROR_SCALE] = _STD_PER_MAD * shrinkage * np.abs(net_error - means[BIAS])
        anomaly = np.where(
            self.means.weight[LEVEL] > 0, mean - hourly[LEVEL] - means[LEVEL], np.nan
        )
        values[LEVEL_SCALE] = _STD_PER_MAD * np.abs(anomaly)
        values[WET] = np.where(mean <= 0, np.sign(y), np.nan)
        if variable.intermittent:
            # Dry days say nothing about amounts. If they were counted, the scales would shrink
            # towards 0 and the first storm would look huge.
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

    def restart_bias(self, margins: Array, error: Array, mean: Array) -> None:
        """Restart the bias and the level of the ``margins`` (a mask) that are at a change point.

        They take the values of the latest ``error`` and raw ``mean`` (d,), and lose their weight.
        """
        rows = np.ix_(np.r_[BIAS, RECENT_ERROR, LEVEL], margins)
        self.means.value[rows] = np.nan_to_num([error, error, mean])[:, margins]
        self.means.weight[rows] = 0
        for means in self.by_hour.values():
            means.weight[np.ix_(np.r_[BIAS, LEVEL], margins)] = 0

    def forget(self, margins: Array) -> None:
        """Drop the bias, the scales and the count of observations of the ``margins`` (a mask)."""
        scales = RESIDUAL_SCALE, RECENT_RESIDUAL_SCALE, ERROR_SCALE, LEVEL_SCALE
        rows = np.ix_(np.r_[BIAS, RECENT_ERROR, scales], margins)
        self.means.value[rows] = self.means.weight[rows] = self.count[margins] = 0
        for means in self.by_hour.values():
            means.weight[RESIDUAL_SCALE, margins] = 0


@cache
def _decays(half_life: float) -> Array:
    """The factor (len(MEANS), 1) by which the weight of each running mean falls with a case."""
    half_lives = [min(_SHORT_HALF_LIVES.get(name, np.inf), half_life) for name in MEANS]
    return 0.5 ** (1 / np.array(half_lives)[:, None])


def hour_of(time: Array | int) -> Array:
    """The nearest hour of the day, since a time stamp may be a few minutes off."""
    return (np.asarray(time) + HOUR // 2) % DAY // HOUR
