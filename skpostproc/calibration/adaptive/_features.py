"""What each margin remembers of its past, and the quantities that predictors are made from.

All are free of units, so that the margins of one variable can share their coefficients. An
*error* is the raw ensemble mean's, and a *miss* the calibrated forecast's.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._layout import DAY
from ..._utils import Array
from ...distributions import Interval
from ._online import RunningMeans

MIN_OBSERVATIONS = 3
#: The half-life of each running mean, in cases.
HALF_LIVES = {
    "bias": 120,
    "recent error": 7,
    "error size": 250,
    "level": 30,
    "level size": 250,
    "spread": 250,
    "miss": 250,
    "recent miss": 8,
}
#: That of a covariate's mean and size, which only standardise it and so should move slowly.
COVARIATE_HALF_LIFE = 250
#: A normal variable's standard deviation over its mean absolute deviation.
_STD_PER_MAD = 1.25
#: The time in which an error's news falls to 1/e, once the next observation is overdue.
_FADING = 5 * DAY
_YEAR = 365.2425 * DAY
#: Errors below this share of the values are rounding.
_ROUNDING = 1e-7
#: The unit is at least this share of today's spread, so that no storm is 1,000 units wide.
_LEAST_UNIT = 0.05
#: Spreads are compared above this share of the usual one, so that no spread has a logarithm.
_SPREAD_FLOOR = 0.1
#: How many cases a first guess is worth: the unit for σ, and σ for its recent value.
_SIGMA_PRIOR, _RECENT_PRIOR = 5, 2
#: A squared bias, in units, counts by half at ``_BIAS_FLOOR + _BIAS_NOISE / count``.
_BIAS_FLOOR, _BIAS_NOISE = 0.05, 2


class Statistics(NamedTuple):
    """One case's ensemble on the model's scale: arrays (d,), or (k, d) for the last two."""

    time: int
    mean: Array
    spread: Array
    first_member: Array
    last_member: Array
    median: Array
    group_means: Array
    covariates: Array


class Peers(NamedTuple):
    """The mean of three features over some other margins; NaN where there are none."""

    anomaly: Array
    last_error: Array
    spread: Array


@dataclass(slots=True)
class Features:
    """One case as the predictors see it. Arrays have the shape (d,)."""

    raw: Statistics
    #: A first guess at μ and σ: the raw mean plus its bias, and the usual miss.
    mu: Array
    sigma: Array
    #: The usual size of an error. Until the raw mean has ever ``erred``, it is no unit to learn in.
    unit: Array
    erred: Array
    #: How much the raw mean varies from case to case, in units; at least 1.
    variation: Array
    #: The raw mean less its recent level, over its variation.
    anomaly: Array
    #: The logarithm of the spread over the usual spread.
    spread: Array
    #: Errors less the bias, in units, and the last observation less the raw mean. All fade.
    last_error: Array
    recent_error: Array
    last_observation: Array
    #: The logarithm of the recent misses' square over that of the usual ones.
    volatility: Array
    #: The time of year.
    cos: float
    sin: float
    #: The other places at this lead time, and the other lead times at this place.
    nearby: Peers
    other_leads: Peers
    #: The anomaly less that nearby, and the root mean square of that nearby; in units.
    contrast: Array
    contrast_nearby: Array
    #: The covariates (k, d), standardised.
    covariates: Array


class History:
    """The running statistics of d margins.

    ``delay`` (d,) is the time in seconds until each one's observation is known. ``leads`` and
    ``places`` (d,) are equal for the margins of one lead time, and for those of one place.
    """

    def __init__(self, delay: Array, leads: Array, places: Array, n_covariates: int) -> None:
        d = len(delay)
        self.delay, self.leads, self.places = delay, leads, places
        self.count = np.zeros(d)
        self.last_time, self.last_error, self.last_observation = np.zeros((3, d))
        self.means = RunningMeans(HALF_LIVES, (d,))
        half_lives = dict.fromkeys(("centre", "size"), COVARIATE_HALF_LIFE)
        self.covariates = RunningMeans(half_lives, (n_covariates, d))

    def update(self, verified: Array, forecast: Array, interval: Interval) -> None:
        """Take in a record (d,) of verified forecasts, and the centre of what was forecast."""
        y, mean, weight, means = verified["y"], verified["mean"], verified["weight"], self.means
        # Beyond a bound, a forecast of the bound is right.
        error = y - mean.clip(interval.low, interval.high)
        gaps = 0 * error  # adding it marks the margins that have nothing to learn
        later = np.where(self.count > 0, gaps, np.nan)  # a size needs a mean to depart from
        surprise = _STD_PER_MAD * np.abs(error - means["bias"])
        miss = _STD_PER_MAD * np.abs(y - forecast.clip(interval.low, interval.high))
        values = {
            "bias": error,
            "recent error": error,
            "error size": surprise * np.sqrt(self.count / (self.count + 1)) + later,
            "level": mean + gaps,
            "level size": _STD_PER_MAD * np.abs(mean - means["level"]) + later,
            "spread": verified["spread"] + gaps,
            "miss": miss,
            "recent miss": miss,
        }
        means.update(values, weight)
        if (covariates := verified["covariates"].T).size:
            size = _STD_PER_MAD * np.abs(covariates - self.covariates["centre"])
            self.covariates.update({"centre": covariates + gaps, "size": size + later}, weight)
        known = ~np.isnan(error)
        self.last_time = np.where(known, verified["time"], self.last_time)
        self.last_error = np.where(known, error, self.last_error)
        self.last_observation = np.where(known, y, self.last_observation)
        self.count = self.count + known

    def features(self, raw: Statistics) -> Features:
        means, count = self.means, self.count
        bias, error_size, usual_spread = means["bias"], means["error size"], means["spread"]
        ready = (count >= MIN_OBSERVATIONS) & ~np.isnan(raw.mean)
        rounding = _ROUNDING * np.abs(means["level"]) + 1e-100
        # The spread counts as one more error, since the first few may be small by chance.
        unit = (error_size * count + np.maximum(usual_spread, error_size)) / (count + 1)
        unit = np.fmax(np.maximum(unit, rounding), _LEAST_UNIT * raw.spread)
        swing = np.maximum(means["level size"], unit)
        variation, anomaly = swing / unit, (raw.mean - means["level"]) / swing

        # Old news fades, and a case from before the news gets none of it.
        age = raw.time - self.last_time
        overdue = np.maximum(age - np.maximum(self.delay, DAY), 0)
        fresh = np.exp(-overdue / _FADING) * (age >= self.delay)
        last_error = fresh * (self.last_error - bias) / unit

        floor = _SPREAD_FLOOR * usual_spread + 1e-6 * unit
        spread = np.where(np.isnan(raw.spread), usual_spread, raw.spread)
        spread = np.log((spread + floor) / (usual_spread + floor))

        own = np.where(ready, Peers(anomaly, last_error, spread), 0)
        nearby = Peers(*_mean_of_others(own, ready, self.leads))
        contrast = np.where(np.isnan(nearby.anomaly) | ~ready, 0, anomaly - nearby.anomaly)
        (squares,) = _mean_of_others(contrast[None] ** 2, ready, self.leads)

        known, recently = means.weight_of("miss"), means.weight_of("recent miss")
        sigma = (means["miss"] * known + _SIGMA_PRIOR * unit) / (known + _SIGMA_PRIOR)
        recent = (means["recent miss"] * recently + _RECENT_PRIOR * sigma) / (
            recently + _RECENT_PRIOR
        )
        # A bias counts in full once it stands out from the noise.
        evidence = (bias / unit) ** 2
        trust = evidence / (evidence + _BIAS_FLOOR + _BIAS_NOISE / np.maximum(count, 1))

        angle, covariates = 2 * np.pi * raw.time / _YEAR, raw.covariates
        if covariates.size:
            size = self.covariates["size"]
            covariates = (covariates - self.covariates["centre"]) / np.where(size > 0, size, np.nan)
        return Features(
            raw=raw,
            mu=np.where(ready, raw.mean + trust * bias, np.nan),
            sigma=sigma,
            unit=unit,
            erred=error_size > rounding,
            variation=variation,
            anomaly=anomaly,
            spread=spread,
            last_error=last_error,
            recent_error=fresh * (means["recent error"] - bias) / unit,
            last_observation=fresh * (self.last_observation - raw.mean) / swing,
            volatility=2 * np.log(recent / sigma),
            cos=np.cos(angle),
            sin=np.sin(angle),
            nearby=nearby,
            other_leads=Peers(*_mean_of_others(own, ready, self.places)),
            contrast=contrast * variation,
            contrast_nearby=np.sqrt(np.maximum(squares, 0)) * variation,
            covariates=covariates,
        )


def _mean_of_others(values: Array, ready: Array, sets: Array) -> Array:
    """Each margin's mean of ``values`` (k, d) over the other ready ones of its set, or NaN."""
    count = np.bincount(sets, ready)[sets] - ready
    totals = np.array([np.bincount(sets, row)[sets] for row in values])
    return (totals - values) / np.where(count > 0, count, np.nan)
