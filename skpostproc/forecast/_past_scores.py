"""The record of past runs from which an update learns: the normal scores of their observations.

The normal score of an observation y is Φ⁻¹(F(y)), where F is its forecast. It is standard normal if
the forecast is calibrated, whatever the variable and its units.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from .._layout import pick
from .._support import named_variables
from .._utils import Array
from ..distributions import Distribution, inside_unit, normal_density
from ._directions import unrolled
from ._forecast import MarginalForecast, evaluate

#: An update learns from at most this many earlier runs.
WINDOW = 365
#: Normal scores are clipped to ± this.
MAX_SCORE = 5.0
#: A point mass with less probability than this is treated as a single level.
_LEAST_MASS = 1e-6


@dataclass(frozen=True, eq=False)
class PastScores:
    """The normal ``scores`` (t, d) of the t runs that were issued at the sorted ``times``.

    ``peaks`` has, by the name of each variable, the highest observation (t,) of each run.
    """

    times: Array
    scores: Array
    peaks: dict[str, Array]

    @classmethod
    def of(cls, forecast: MarginalForecast, y: Array) -> "PastScores":
        layout = forecast.ensemble.layout
        peaks = {name: np.fmax.reduce(y[:, at], 1) for name, _, at in named_variables(layout)}
        return cls(layout.times, observed_scores(forecast, y), peaks)

    def followed_by(self, later: "PastScores") -> "PastScores":
        """These runs and then the ``later`` ones, which have the same margins."""
        blank = np.full(len(self.times), np.nan)
        peaks = {name: np.r_[self.peaks.get(name, blank), own] for name, own in later.peaks.items()}
        return PastScores(np.r_[self.times, later.times], np.r_[self.scores, later.scores], peaks)

    def over(self, source: Array) -> "PastScores":
        """The scores of the margins at the positions ``source``; -1 gives a margin without any."""
        return PastScores(self.times, pick(self.scores, source), self.peaks)

    def needed_after(self, time: int) -> "PastScores":
        """Drop the runs that are too old for any run issued after ``time`` to learn from."""
        rows = slice(max(int(np.searchsorted(self.times, time, "right")) - WINDOW, 0), None)
        peaks = {name: own[rows].copy() for name, own in self.peaks.items()}
        return PastScores(self.times[rows].copy(), self.scores[rows].copy(), peaks)

    def records(self, name: str, times: Array, horizon: int) -> Array:
        """The record (n,) of the variable ``name``, as it was known at each of the issue ``times``.

        It is the second highest peak, so that one faulty value cannot set it, and is infinite until
        two are known. A past run counts once its longest lead time, ``horizon``, has passed.
        """
        peaks, records = self.peaks.get(name, np.zeros(0)), np.full(len(times), np.inf)
        for case, time in enumerate(times):
            first = max(np.searchsorted(self.times, time) - WINDOW, 0)
            known = peaks[first : np.searchsorted(self.times, time - horizon, "right")]
            if len(known := np.sort(known[~np.isnan(known)])) > 1:
                records[case] = known[-2]
        return records


def observed_scores(forecast: MarginalForecast, y: Array) -> Array:
    """The normal scores (n, d) of the observations, in half precision; NaN for a direction.

    An observation on a point mass, such as a dry hour, covers a range of levels. It gets the mean
    score of that range, which is the mean of a truncated normal distribution.
    """

    def scores(part: Distribution, y: Array) -> Array:
        low, high = part.pit_range(y)
        mass, (start, end) = high - low, ndtri(inside_unit(np.array([low, high])))
        mean = (normal_density(start) - normal_density(end)) / np.maximum(mass, _LEAST_MASS)
        return np.where(mass > _LEAST_MASS, mean, end).clip(-MAX_SCORE, MAX_SCORE)

    if (circles := unrolled(forecast)[1]) is not None:
        y = np.where(np.isnan(circles.period), y, np.nan)
    return np.where(np.isnan(y), np.nan, evaluate(forecast, scores, y)).astype(np.float16)
