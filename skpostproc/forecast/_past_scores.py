"""How the observations fell within their forecasts: as normal scores, which are free of units."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._layout import is_fill_value, pick
from .._support import OVERSHOOT, Kind, named_variables
from .._utils import Array
from ..distributions import Distribution, inside_unit, normal_density
from ._forecast import MarginalForecast, evaluate
from ._turns import unrolled

#: An update learns from so many earlier runs.
WINDOW = 365
#: No observation counts as more surprising than this score.
MOST_SCORE = 5.0
#: The median, and the quantiles one standard deviation from it, between the ends of the support.
_LEVELS = np.array([0, 0.16, 0.5, 0.84, 1])
#: A smaller point mass is a point.
_LEAST_MASS = 1e-6


@dataclass(frozen=True, eq=False)
class PastScores:
    """The normal ``scores`` (t, d) of the runs at the sorted ``times``.

    ``peaks`` has each run's highest observation (t,) of each variable, by name.
    """

    times: Array
    scores: Array
    peaks: dict[str, Array]

    @classmethod
    def of(cls, forecast: MarginalForecast, y: Array) -> "PastScores":
        layout = forecast.ensemble.layout
        peaks = {name: np.fmax.reduce(y[:, at], 1) for name, _, at in named_variables(layout)}
        return cls(layout.times, normal_scores(forecast, y), peaks)

    def followed_by(self, later: "PastScores") -> "PastScores":
        blank = np.full(len(self.times), np.nan)
        peaks = {name: np.r_[self.peaks.get(name, blank), own] for name, own in later.peaks.items()}
        return PastScores(np.r_[self.times, later.times], np.r_[self.scores, later.scores], peaks)

    def over(self, source: Array) -> "PastScores":
        """For the margins at these positions; -1 is one without a past."""
        return PastScores(self.times, pick(self.scores, source), self.peaks)

    def needed_after(self, time: int) -> "PastScores":
        """Only what the runs after a time learn from."""
        rows = slice(max(int(np.searchsorted(self.times, time, "right")) - WINDOW, 0), None)
        peaks = {name: own[rows].copy() for name, own in self.peaks.items()}
        return PastScores(self.times[rows].copy(), self.scores[rows].copy(), peaks)

    def records(self, name: str, times: Array, horizon: int) -> Array:
        """For runs at some times, the highest value that two past runs reached; or infinity."""
        peaks, records = self.peaks.get(name, np.zeros(0)), np.full(len(times), np.inf)
        for case, time in enumerate(times):
            first = max(np.searchsorted(self.times, time) - WINDOW, 0)
            known = peaks[first : np.searchsorted(self.times, time - horizon, "right")]
            if len(known := np.sort(known[~np.isnan(known)])) > 1:
                records[case] = known[-2]
        return records


def normal_scores(forecast: MarginalForecast, y: Array) -> Array:
    """Those (n, d) of ``y``. A point mass has its mean score, and a direction has none."""

    def scores(part: Distribution, y: Array) -> Array:
        low, high = part.pit_range(y)
        mass, (start, end) = high - low, ndtri(inside_unit(np.array([low, high])))
        mean = (normal_density(start) - normal_density(end)) / np.maximum(mass, _LEAST_MASS)
        return np.where(mass > _LEAST_MASS, mean, end).clip(-MOST_SCORE, MOST_SCORE)

    if (turns := unrolled(forecast)[1]) is not None:
        y = np.where(np.isnan(turns.period), y, np.nan)
    return np.where(np.isnan(y), np.nan, evaluate(forecast, scores, y)).astype(np.float16)


class Limits(NamedTuple):
    """When an observation is suspect. The fields are those of the calibrator's quality control."""

    threshold: float = 8.0
    record_ratio: float = 4.0

    @classmethod
    def of(cls, calibrator: object) -> "Limits":
        if (control := getattr(calibrator, "quality_control", True)) is False:
            return cls(threshold=np.inf)
        return cls(control.threshold, control.record_ratio) if control is not True else cls()


def screened(forecast: MarginalForecast, y: Array, past: PastScores, limits: Limits) -> Array:
    """``y`` (n, d) within the forecasts' bounds, and without what is suspect.

    This is the background check of the quality control. A storm or a flood may well be far from
    its forecast, so an amount must also be far beyond the record, or outside its bounds.
    """
    linear, turns = unrolled(forecast)
    layout, margins = forecast.ensemble.layout, forecast.ensemble.layout.margins
    with np.errstate(all="ignore"):
        quantiles = evaluate(linear, lambda part: part.ppf(_LEVELS), last=_LEVELS.shape)
    low, below, median, above, high = np.moveaxis(quantiles, -1, 0)
    suspect, scale = np.zeros(y.shape, bool), (above - below) / 2
    for name, kind, at in named_variables(layout):
        # The first hours have narrow forecasts, which one front or shower would discredit.
        widths = scale[:, at]
        usual = np.nansum(widths, 1) / np.maximum(np.count_nonzero(widths > 0, axis=1), 1)
        own = y[:, at]
        far = np.abs(own - median[:, at]) > limits.threshold * np.fmax(
            widths, usual[:, None] + 1e-300
        )
        if kind is not Kind.SPEED:
            record = past.records(name, layout.times, int(margins.lead[at].max()))[:, None]
            beyond = own > limits.record_ratio * np.fmax(record, above[:, at])
            beyond |= (own < low[:, at]) | (own > OVERSHOOT * high[:, at]) | is_fill_value(own)
            far &= beyond | np.isinf(low[:, at])
        suspect[:, at] = far
    kept = np.where(suspect, np.nan, y.clip(low, high))
    return kept if turns is None else np.where(np.isnan(turns.period), kept, y + 0 * median)
