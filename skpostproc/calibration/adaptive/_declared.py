"""Changes that the user has declared, after which a group of margins has another bias.

An upgrade of the weather model or the move of a station is known in advance, so the model need not
wait for a change point. The shift is taken to be common to the group, so that the margins that are
verified first serve all others. It is estimated as a constant with a vague prior, which is a Kalman
filter without system noise.
"""

from dataclasses import dataclass

import numpy as np

from ..._utils import Array
from .._variables import Variable
from ._history import BIAS, ERROR_SCALE, LEVEL, RECENT_ERROR, History
from ._pending import Issued

#: The prior of the shift has this variance, in squared error scales. Its mean of 0 is worth this
#: number of cases.
_PRIOR_VARIANCE, _PRIOR_CASES = 2.0, 0.15
#: The shift is estimated from the first _CASES cases, and then each margin goes on by itself. The
#: forecasts that are verified or pending during the first _BLIND_CASES were made without knowing
#: the shift, so the regressions do not learn from them.
_CASES, _BLIND_CASES = 10, 2


@dataclass
class DeclaredChanges:
    """The latest declared change of each margin. Arrays are (d,)."""

    #: Margins with the same number share one shift. 0 means no change, and 1 a change of the
    #: weather model. Each higher number is one station whose observations have changed.
    group: Array
    #: The issue time of the first run that the change affects.
    since: Array
    #: How many cases of the group have been verified since. A part of the group counts as a
    #: fraction.
    cases: Array

    def variance(self, time: int) -> Array:
        """The variance (d,) of the unknown shift at an issue time, in squared error scales."""
        active = (self.group > 0) & (time >= self.since) & (self.cases < _CASES)
        return active * _PRIOR_VARIANCE * _PRIOR_CASES / (self.cases + _PRIOR_CASES)

    def predates(self, issued: Issued) -> Array:
        """Whether each forecast (d,) is from before a change that is already being learnt.

        Its error would pull the bias back to the old value.
        """
        return (self.cases > 0) & (issued.time < self.since)

    def learn(self, issued: Issued, error: Array, history: History, variable: Variable) -> Array:
        """Update the shift from the ``error`` (d,) of one case, and apply it to the ``history``.

        It returns the mask (d,) of the margins whose forecasts so far were blind to the shift.
        """
        group, means = self.group.astype(int), history.means.value
        size = np.maximum(means[ERROR_SCALE], 1e-30) if variable.sizes_differ else 1.0
        innovation = (error - means[BIAS] - history.hourly_departures(issued.time)[0][BIAS]) / size
        known = (group > 0) & (self.cases < _CASES) & (history.count > 0)
        used = known & (issued.time >= self.since) & ~np.isnan(innovation)
        if not used.any():
            return used
        count = np.bincount(group, used)
        weight = (count / np.maximum(np.bincount(group, known), 1))[group]
        mean = (np.bincount(group, np.where(used, innovation, 0)) / np.maximum(count, 1))[group]
        # The innovation is relative to the shift so far, so this is the step of a running mean.
        shift = known * size * mean * weight / (self.cases + weight + _PRIOR_CASES)
        means[[BIAS, RECENT_ERROR]] += shift
        # A new weather model moves the members, and a new site moves the observations (below).
        means[LEVEL] -= shift * (group == 1)
        for own in history.by_hour.values():
            own.value[BIAS] += shift
            own.value[LEVEL] -= shift * (group == 1)
        history.last_error = history.last_error + shift
        history.last_observation = history.last_observation + shift * (group > 1)
        blind, self.cases = (weight > 0) & (self.cases < _BLIND_CASES), self.cases + weight
        return np.asarray(blind)
