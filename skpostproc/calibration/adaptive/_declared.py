"""A change that the user has declared, after which a group of margins has another bias.

The shift is taken to be common to the group, so that the first verified margins serve all others.
It is estimated as a constant with a vague prior, which is a Kalman filter without system noise.
"""

from dataclasses import dataclass

import numpy as np

from ..._utils import Array
from .._variables import Variable
from ._history import BIAS, ERROR_SCALE, LEVEL, RECENT_ERROR, History
from ._pending import Issued

#: Before any observation, the shift's variance is so many squared error scales, and its value 0
#: counts for so many cases.
_PRIOR_VARIANCE, _PRIOR_CASES = 2.0, 0.15
#: After so many cases each margin goes on by itself. The forecasts until the first few were blind
#: to the shift, so the regressions do not learn from them.
_CASES, _BLIND_CASES = 10, 2


@dataclass
class Declared:
    """For d margins: their ``group`` from 1, or 0; and the issue time ``since`` which it holds.

    ``cases`` counts how often the group has been observed since. Group 1 has new members, and
    each other one a new sensor.
    """

    group: Array
    since: Array
    cases: Array

    def variance(self, time: int) -> Array:
        """That (d,) of the shift, in squared error scales."""
        open_ = (self.group > 0) & (time >= self.since) & (self.cases < _CASES)
        return open_ * _PRIOR_VARIANCE * _PRIOR_CASES / (self.cases + _PRIOR_CASES)

    def outdated(self, issued: Issued) -> Array:
        """The forecasts (d,) from before the change, whose errors would now mislead."""
        return (self.cases > 0) & (issued.time < self.since)

    def learn(self, issued: Issued, error: Array, history: History, variable: Variable) -> Array:
        """Shift the history by what the ``error`` (d,) shows; give the margins that were blind."""
        group, means = self.group.astype(int), history.means.value
        size = np.maximum(means[ERROR_SCALE], 1e-30) if variable.sizes_differ else 1.0
        news = (error - means[BIAS] - history.departures(issued.time)[0][BIAS]) / size
        known = (group > 0) & (self.cases < _CASES) & (history.count > 0)
        used = known & (issued.time >= self.since) & ~np.isnan(news)
        if not used.any():
            return used
        count = np.bincount(group, used)
        weight = (count / np.maximum(np.bincount(group, known), 1))[group]
        mean = (np.bincount(group, np.where(used, news, 0)) / np.maximum(count, 1))[group]
        shift = known * size * mean * weight / (self.cases + weight + _PRIOR_CASES)
        means[[BIAS, RECENT_ERROR]] += shift
        means[LEVEL] -= shift * (group == 1)
        for own in history.by_hour.values():
            own.value[BIAS] += shift
            own.value[LEVEL] -= shift * (group == 1)
        history.last_error = history.last_error + shift
        history.last_observation = history.last_observation + shift * (group > 1)
        blind, self.cases = (weight > 0) & (self.cases < _BLIND_CASES), self.cases + weight
        return np.asarray(blind)
