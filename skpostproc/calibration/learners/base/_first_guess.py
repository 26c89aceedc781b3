"""The raw mean's usual error in each margin: a learner's first guess."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...._utils import Array
from ._scaler import Scaler

#: What the other stations suggest is worth so many of one station's cases.
_PRIOR_CASES = 5
#: That altitude and position tell nothing of a bias is worth so many stations.
_PRIOR_STATIONS = 2
#: Errors below this share of the values are rounding.
_ROUNDING = 1e-7


@dataclass(frozen=True, eq=False)
class FirstGuess:
    """An entry for each of d margins, and then one for each lead time, which serves new stations.

    ``level`` is that of the raw mean, and ``unit`` the size of its error about the ``bias``.
    ``scale`` also allows for the error of the bias. The bias of a new station changes by ``slopes``
    with the numbers of the stations, such as their altitude.
    """

    level: Array
    bias: Array
    unit: Array
    scale: Array
    n_margins: int
    numbers: tuple[str, ...]
    scaler: Scaler
    slopes: Array

    @classmethod
    def learn(
        cls, mean: Array, y: Array, weights: Array, steps: Array, stations: Mapping[str, Array]
    ) -> "FirstGuess":
        """From ``mean`` and ``y`` (n, d); ``steps`` (d,) number the lead times."""
        weight = np.where(np.isnan(y - mean), 0, weights[:, None])
        count, d = weight.sum(0), len(steps)

        def average(values: Array) -> Array:
            return np.nansum(weight * values, 0) / np.where(count > 0, count, 1)

        bias = average(y - mean)
        size = np.sqrt(average((y - mean - bias) ** 2))
        least = _ROUNDING * max(np.abs(average(y)).max(), size.max()) or 1.0
        # In logarithms, since a brook and a river differ by a factor. One error has no size.
        erred = np.where(size > least, count, 0) if (size > least).any() else count
        unit = np.exp(_pooled(np.log(np.maximum(size, least)), erred, steps))

        bias, trust = bias / unit[:d], count / (count + _PRIOR_CASES)
        numbers = _table(stations, tuple(stations), d)
        scaler = Scaler.learn(numbers[count > 0])
        x, departure = scaler(numbers), bias - np.average(bias, weights=trust)
        gram = x.T * trust @ x + _PRIOR_STATIONS * (steps.max() + 1) * np.eye(x.shape[1])
        slopes = np.linalg.solve(gram, x.T * trust @ departure)
        bias_variance = np.average((departure - x @ slopes) ** 2, weights=trust)
        bias = _pooled(bias - x @ slopes, count, steps)
        bias[:d] += x @ slopes
        scale = unit * np.sqrt(1 + bias_variance / (1 + bias_variance * np.r_[count, 0 * unit[d:]]))
        level = _pooled(average(mean), count, steps, prior=1e-9)
        return cls(level, unit * bias, unit, scale, d, tuple(stations), scaler, slopes)

    def bias_at(self, own: Array, stations: Mapping[str, Array]) -> Array:
        """The bias of some entries, given the numbers of their stations."""
        by_numbers = self.scaler(_table(stations, self.numbers, len(own))) @ self.slopes
        return self.bias[own] + np.where(own < self.n_margins, 0, self.unit[own] * by_numbers)


def _table(stations: Mapping[str, Array], names: tuple[str, ...], d: int) -> Array:
    return np.array([stations.get(name, np.full(d, np.nan)) for name in names]).reshape(-1, d).T


def _pooled(own: Array, count: Array, steps: Array, prior: float = _PRIOR_CASES) -> Array:
    """Each margin's value pulled towards its lead time's, and then those, pulled towards all."""
    overall, total = np.average(own, weights=count), np.bincount(steps, count)
    by_lead = (np.bincount(steps, own * count) + prior * overall) / (total + prior)
    return np.r_[(own * count + prior * by_lead[steps]) / (count + prior), by_lead]
