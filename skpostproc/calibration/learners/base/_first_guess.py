"""A learner's first guess: the raw mean, with its bias and error scale in each margin."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...._utils import Array
from ._scaler import Scaler

#: A margin's estimates are shrunk towards those of the other stations at its lead time, which weigh
#: as much as this many of its own cases.
_PRIOR_CASES = 5
#: The ridge penalty, in stations, on the slopes of the bias on the station attributes.
_PRIOR_STATIONS = 2
#: Errors below this share of the values count as rounding errors.
_ROUNDING = 1e-7


@dataclass(frozen=True, eq=False)
class FirstGuess:
    """The statistics of the raw mean's errors in training.

    ``level``, ``bias``, ``unit`` and ``scale`` have the shape (d + n_leads,). They hold an entry
    for each of the d training margins, and then one for each lead time, which serves new stations.
    """

    #: The average of the raw mean.
    level: Array
    #: The average of the observation less the raw mean.
    bias: Array
    #: The error scale: the root mean square of the errors less their bias. Model files store it
    #: under this name; read it as ``error_scale``.
    unit: Array
    #: The standard deviation of a new error, which also allows for the uncertainty of the bias.
    scale: Array
    n_margins: int
    #: The names of the station attributes, such as the altitude, and their standardisation.
    numbers: tuple[str, ...]
    scaler: Scaler
    #: The slopes of the bias, in error scales, on those standardised attributes.
    slopes: Array

    @property
    def error_scale(self) -> Array:
        return self.unit

    @classmethod
    def learn(
        cls, mean: Array, y: Array, weights: Array, steps: Array, stations: Mapping[str, Array]
    ) -> "FirstGuess":
        """Learn from the raw ``mean`` and ``y`` (n, d), with the cases' ``weights`` (n,).

        ``steps`` (d,) numbers each margin's lead time, and ``stations`` holds the attributes (d,).
        """
        weight = np.where(np.isnan(y - mean), 0, weights[:, None])
        count, d = weight.sum(0), len(steps)

        def average(values: Array) -> Array:
            return np.nansum(weight * values, 0) / np.where(count > 0, count, 1)

        bias = average(y - mean)
        size = np.sqrt(average((y - mean - bias) ** 2))
        least = _ROUNDING * max(np.abs(average(y)).max(), size.max()) or 1.0
        # The scales are shrunk in logarithms, since a brook and a river differ by a factor. A
        # margin whose errors do not vary, as with a single case, says nothing about its scale.
        n_errors = np.where(size > least, count, 0) if (size > least).any() else count
        error_scale = np.exp(_shrunk(np.log(np.maximum(size, least)), n_errors, steps))

        # The bias is regressed on the station attributes, and what they leave is shrunk.
        bias, reliability = bias / error_scale[:d], count / (count + _PRIOR_CASES)
        numbers = _attribute_table(stations, tuple(stations), d)
        scaler = Scaler.learn(numbers[count > 0])
        x, departure = scaler(numbers), bias - np.average(bias, weights=reliability)
        gram = x.T * reliability @ x + _PRIOR_STATIONS * (steps.max() + 1) * np.eye(x.shape[1])
        slopes = np.linalg.solve(gram, x.T * reliability @ departure)
        bias_variance = np.average((departure - x @ slopes) ** 2, weights=reliability)
        bias = _shrunk(bias - x @ slopes, count, steps)
        bias[:d] += x @ slopes
        scale = error_scale * np.sqrt(
            1 + bias_variance / (1 + bias_variance * np.r_[count, 0 * error_scale[d:]])
        )
        level = _shrunk(average(mean), count, steps, prior=1e-9)
        return cls(
            level, error_scale * bias, error_scale, scale, d, tuple(stations), scaler, slopes
        )

    def bias_at(self, own: Array, stations: Mapping[str, Array]) -> Array:
        """The bias of the entries ``own``; for a new station, adjusted for its attributes."""
        by_numbers = self.scaler(_attribute_table(stations, self.numbers, len(own))) @ self.slopes
        return self.bias[own] + np.where(
            own < self.n_margins, 0, self.error_scale[own] * by_numbers
        )


def _attribute_table(stations: Mapping[str, Array], names: tuple[str, ...], d: int) -> Array:
    """The station attributes ``names`` as an array (d, len(names)); NaN for an absent one."""
    return np.array([stations.get(name, np.full(d, np.nan)) for name in names]).reshape(-1, d).T


def _shrunk(own: Array, count: Array, steps: Array, prior: float = _PRIOR_CASES) -> Array:
    """Shrink the values ``own`` (d,), each from ``count`` cases; the result is (d + n_leads,).

    Each lead time's mean is shrunk towards the overall mean, and each margin's value towards its
    lead time's mean, with a weight of ``prior`` cases. The lead times' means come last.
    """
    overall, total = np.average(own, weights=count), np.bincount(steps, count)
    by_lead = (np.bincount(steps, own * count) + prior * overall) / (total + prior)
    return np.r_[(own * count + prior * by_lead[steps]) / (count + prior), by_lead]
