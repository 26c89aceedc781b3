"""The quality control of the latest observations, before a forecast is updated with them."""

from typing import NamedTuple

import numpy as np

from .._layout import is_fill_value
from .._support import OVERSHOOT, Kind, named_variables
from .._utils import Array
from ._directions import unrolled
from ._forecast import MarginalForecast, evaluate
from ._past_scores import PastScores

#: The levels of the lower bound, of about one standard deviation below the median, of the median,
#: of as much above it, and of the upper bound.
_LEVELS = np.array([0, 0.16, 0.5, 0.84, 1])


class ScreeningLimits(NamedTuple):
    """The limits beyond which an observation is suspect, as in ``QualityControl``."""

    threshold: float = 8.0
    record_ratio: float = 4.0

    @classmethod
    def of(cls, calibrator: object) -> "ScreeningLimits":
        """The limits of a calibrator's ``quality_control``; the defaults if it has none."""
        if (control := getattr(calibrator, "quality_control", True)) is False:
            return cls(threshold=np.inf)
        return cls(control.threshold, control.record_ratio) if control is not True else cls()


def without_suspects(
    forecast: MarginalForecast, y: Array, past: PastScores, limits: ScreeningLimits
) -> Array:
    """The observations ``y`` (n, d), with NaN for the suspect ones and the rest within bounds.

    This is the background check of data assimilation: an observation is suspect if it is more than
    ``limits.threshold`` standard deviations from the forecast's median. But storms and floods do
    lie that far from their forecasts. So a variable with a lower bound, other than a speed, must
    also be far beyond its record, outside its bounds, or a code for "missing". Directions are not
    checked.
    """
    linear, circles = unrolled(forecast)
    layout, margins = forecast.ensemble.layout, forecast.ensemble.layout.margins
    with np.errstate(all="ignore"):
        quantiles = evaluate(linear, lambda part: part.ppf(_LEVELS), last=_LEVELS.shape)
    low, below, median, above, high = np.moveaxis(quantiles, -1, 0)
    suspect, scale = np.zeros(y.shape, bool), (above - below) / 2
    for name, kind, at in named_variables(layout):
        # The forecasts for the first hours are so narrow that a real front or shower would look
        # suspect. So no margin is measured in less than the mean width of its variable.
        widths = scale[:, at]
        mean_width = np.nansum(widths, 1) / np.maximum(np.count_nonzero(widths > 0, axis=1), 1)
        observed = y[:, at]
        is_outlier = np.abs(observed - median[:, at]) > limits.threshold * np.fmax(
            widths, mean_width[:, None] + 1e-300
        )
        if kind is not Kind.SPEED:
            record = past.records(name, layout.times, int(margins.lead[at].max()))[:, None]
            beyond = observed > limits.record_ratio * np.fmax(record, above[:, at])
            beyond |= (
                (observed < low[:, at])
                | (observed > OVERSHOOT * high[:, at])
                | is_fill_value(observed)
            )
            is_outlier &= beyond | np.isinf(low[:, at])
        suspect[:, at] = is_outlier
    kept = np.where(suspect, np.nan, y.clip(low, high))
    return kept if circles is None else np.where(np.isnan(circles.period), kept, y + 0 * median)
