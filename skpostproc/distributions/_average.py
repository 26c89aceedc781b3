"""The weighted mean of quantile functions."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from .._utils import Array
from ._distribution import Distribution, Index

#: The cdf is found by halving this range of normal scores so often: to about 1e-11.
_FAR, _HALVINGS = 8.0, 40


@dataclass(frozen=True, eq=False)
class QuantileAverage(Distribution):
    """Distributions whose quantiles are a weighted mean of those of their ``parts``.

    The ``weights`` (*shape, len(parts)) sum to 1, and are 0 for a missing part; all NaN marks a
    missing distribution.
    """

    parts: tuple[Distribution, ...]
    weights: Array

    def __getitem__(self, index: Index) -> "QuantileAverage":
        index = index if isinstance(index, tuple) else (index,)
        parts = tuple(part[index] for part in self.parts)
        return QuantileAverage(parts, self.weights[(*index, slice(None))])

    @property
    def shape(self) -> tuple[int, ...]:
        return self.weights.shape[:-1]

    def ppf(self, q: Array) -> Array:
        total, low, high = np.zeros(()), np.full((), np.inf), np.full((), -np.inf)
        for at, part in enumerate(self.parts):
            weight = self.weights[..., at, None]
            values = np.where(weight == 0, np.nan, part.ppf(np.asarray(q)))
            total = total + np.where(weight == 0, 0, weight * values)
            low, high = np.fmin(low, values), np.fmax(high, values)
        return np.minimum(np.maximum(total, low), high)  # a shared bound stays exact

    def cdf(self, x: Array) -> Array:
        return self._level(np.asarray(x), np.less_equal)

    def cdf_left(self, x: Array) -> Array:
        return self._level(np.asarray(x), np.less)

    def _level(self, x: Array, reached: np.ufunc) -> Array:
        """The highest level whose quantile ``x`` has reached."""
        score = np.zeros(np.broadcast_shapes(x.shape, (*self.shape, 1)))
        for halving in range(1, _HALVINGS + 1):
            score += np.where(reached(self.ppf(ndtr(score)), x), _FAR, -_FAR) / 2**halving
        level = np.where(
            np.abs(score) > _FAR * (1 - 2.0 ** (1 - _HALVINGS)), score > 0, ndtr(score)
        )
        return np.where(np.isnan(x) | self.missing()[..., None], np.nan, level)

    def point_masses(self) -> Array:
        """Only where every part has one: so at a level within one of each part's."""
        levels = [np.empty((*self.shape, 0))]
        for part in self.parts:
            masses = np.atleast_1d(part.point_masses())
            if masses.shape[-1]:
                masses = np.broadcast_to(masses, (*self.shape, masses.shape[-1]))
                levels.append((part.cdf_left(masses) + part.cdf(masses)) / 2)
        middle = np.concatenate(levels, axis=-1)
        if not middle.size:
            return np.empty(0)
        middle = np.nan_to_num(middle, nan=0.5).clip(1e-12, 1 - 1e-12)
        values = self.ppf(middle)
        flat = (self.ppf(middle * (1 - 1e-9)) == values) | (
            self.ppf(middle + (1 - middle) * 1e-9) == values
        )
        values = np.sort(np.where(flat, values, np.nan))
        values[..., 1:][np.diff(values) == 0] = np.nan
        values.sort()
        return values[..., : (~np.isnan(values)).sum(-1).max()]
