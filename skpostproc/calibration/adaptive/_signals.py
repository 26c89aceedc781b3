"""The predictors of adaptive EMOS, and the running statistics that they are made from.

All are free of units, so that the margins of one variable can share their coefficients.
"Nearby" are the other margins of the same lead time; "other leads" are those of the same place.
"""

from typing import NamedTuple

import numpy as np

from ..._layout import DAY
from ..._utils import Array
from ._online import RunningMeans

MIN_OBSERVATIONS = 3
#: The predictors of μ: each one's relative ridge penalty, and whether it is a basic one.
#: A control or high-resolution run is usually the first or the last member.
LOCATION = {
    "intercept": (0.25, True),
    "mean": (1, True),
    "annual cosine": (2, True),
    "annual sine": (2, True),
    "recent error": (1, True),
    "spread": (0.25, False),
    "anomaly by season": (1, False),
    "spread by season": (1, False),
    "last error": (4, False),
    "last error by spread": (1, False),
    "last observation": (4, False),
    "first member": (1, False),
    "last member": (2, False),
    "skew": (1, False),
    "anomaly less nearby": (1, False),
    "variation nearby": (1, False),
    "last error nearby": (1, False),
    "spread nearby": (1, False),
    "anomaly less other leads": (0.15, False),
    "anomaly less other leads by season": (2, False),
    "last error at other leads": (1, False),
    "spread at other leads": (1, False),
}
_GROUP, _COVARIATE = (1, False), (0.25, True)
#: The predictors of log σ: each one's relative ridge penalty and prior coefficient.
SCALE = {
    "intercept": (1, 0),
    "spread": (0.25, 0.3),
    "volatility": (1, 0.15),
    "anomaly": (1, 0),
    "size of anomaly": (1, 0),
    "size of anomaly less nearby": (1, 0),
}
#: Half-lives in cases. An error is the raw mean's, and a miss the calibrated forecast's.
_HALF_LIVES = {
    "bias": 120,
    "recent error": 7,
    "error size": 250,
    "level": 30,
    "level size": 250,
    "spread": 250,
    "miss": 250,
    "recent miss": 8,
}
#: A normal variable's standard deviation over its mean absolute deviation.
_MAD = 1.25


class Case(NamedTuple):
    """A time, and statistics (k, d): mean, spread, first and last member, median, extras."""

    time: int
    statistics: Array


class Design(NamedTuple):
    """A first guess at μ and σ (d,), the unit of a correction to μ, and predictors (d, k)."""

    mu: Array
    sigma: Array
    unit: Array
    location: Array
    scale: Array
    erred: Array  # until the raw mean has ever erred, there is no unit to learn in


class Signals:
    """What d margins remember. ``peers`` (2, d) number the sets of nearby margins and of leads."""

    def __init__(self, delay: int, peers: Array, n_groups: int, n_covariates: int) -> None:
        d = peers.shape[1]
        self.delay, self.peers, self.n_groups = delay, peers, n_groups
        self.predictors = [*LOCATION.values(), *[_GROUP] * n_groups, *[_COVARIATE] * n_covariates]
        self.count = np.zeros(d)
        self.last = np.zeros((3, d))  # the time, error and value of the latest observation
        self.means = RunningMeans([*_HALF_LIVES.values(), *[250] * 2 * n_covariates], d)

    def update(self, case: Case, y: Array, forecast: Array, weight: float) -> None:
        """Take in a case, its observations and the centre of what was forecast."""
        mean, spread = case.statistics[:2]
        covariates, error = case.statistics[5 + self.n_groups :], y - mean
        gaps = 0 * error  # adding it marks the margins that have nothing to learn
        later = np.where(self.count > 0, gaps, np.nan)
        bias, _, _, level = self.means.value[:4]
        centres = self.means.value[len(_HALF_LIVES) :][: len(covariates)]
        surprise = _MAD * np.abs(error - bias) * np.sqrt(self.count / (self.count + 1)) + later
        moved, miss = _MAD * np.abs(mean - level) + later, _MAD * np.abs(y - forecast)
        values = [error, error, surprise, mean + gaps, moved, spread + gaps, miss, miss]
        values += [*(covariates + gaps), *(_MAD * np.abs(covariates - centres) + later)]
        self.means.update(np.array(values), weight)
        known = ~np.isnan(error)
        self.last = np.where(known, [case.time + gaps, error, y], self.last)
        self.count = self.count + known

    def design(self, case: Case) -> Design:
        mean, spread, first, final, median, *extras = case.statistics
        bias, recent, error_size, level, level_size, usual, miss, recent_miss, *rest = (
            self.means.value
        )
        ready = (self.count >= MIN_OBSERVATIONS) & ~np.isnan(mean)
        unit = (error_size * self.count + np.maximum(usual, error_size)) / (self.count + 1)
        least = 1e-7 * np.abs(level) + 1e-100
        unit = np.fmax(np.maximum(unit, least), 0.05 * spread)
        variation = np.maximum(level_size, unit)

        # Old news fades, and a case from before the news gets none of it.
        age = case.time - self.last[0]
        fresh = np.exp(-np.maximum(age - max(self.delay, DAY), 0) / (5 * DAY)) * (age >= self.delay)
        anomaly, last = (mean - level) / variation, fresh * (self.last[1] - bias) / unit
        floor = 0.1 * usual + 1e-6 * unit
        width = np.log((np.where(np.isnan(spread), usual, spread) + floor) / (usual + floor))
        own = np.where(ready, [anomaly, last, width], 0)
        near, leads = (_others(own, ready, peers) for peers in self.peers)
        apart = np.where(np.isnan(near[0]), 0, own[0] - near[0])
        scatter = np.sqrt(np.maximum(_others(apart[None] ** 2, ready, self.peers[0])[0], 0))
        ratio = variation / unit
        swing = (anomaly - leads[0]) * ratio / 2
        angle, one = 2 * np.pi * case.time / (365.2425 * DAY), np.ones_like(mean)
        cos, sin = np.cos(angle), np.sin(angle)
        location = [
            *(one, anomaly * ratio / 4, cos * one, sin * one, fresh * (recent - bias) / unit),
            *(width, cos * anomaly, cos * width),
            *(last, last * width, fresh * (self.last[2] - mean) / variation),
            *((first - mean) / unit, (final - mean) / unit, 3 * (median - mean) / unit),
            *(apart * ratio, scatter * ratio - 0.5, near[1], near[2] - width),
            *(swing, cos * swing, leads[1], leads[2] - width),
            *((group - mean) / unit for group in extras[: self.n_groups]),
        ]
        covariates = extras[self.n_groups :]
        for value, centre, size in zip(covariates, rest, rest[len(covariates) :], strict=False):
            location.append((value - centre) / np.where(size > 0, size, np.nan))

        known, recently = self.means.weight[len(_HALF_LIVES) - 2 : len(_HALF_LIVES)]
        sigma = (miss * known + 5 * unit) / (known + 5)
        volatility = 2 * np.log((recent_miss * recently + 2 * sigma) / (recently + 2) / sigma)
        scale = [one, width, volatility, anomaly, np.abs(anomaly) - 0.8, np.abs(apart) * ratio]

        # A bias counts in full once it stands out from the noise.
        evidence = (bias / unit) ** 2
        trust = evidence / (evidence + 0.05 + 2 / np.maximum(self.count, 1))
        mu = np.where(ready, mean + trust * bias, np.nan)
        return Design(mu, sigma, unit, _tamed(location), _tamed(scale), error_size > least)


def _others(values: Array, ready: Array, peers: Array) -> Array:
    """For each margin the mean of ``values`` (k, d) over its other ready peers, or NaN."""
    values = values * ready
    count = np.bincount(peers, ready)[peers] - ready
    totals = np.array([np.bincount(peers, row)[peers] for row in values])
    return (totals - values) / np.where(count > 0, count, np.nan)


def _tamed(predictors: list[Array]) -> Array:
    """What is unknown counts as usual, and nothing as more than extreme."""
    design = np.array(predictors).T
    return np.where(np.isnan(design), 0, design.clip(-4, 4))
