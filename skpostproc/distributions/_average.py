"""The weighted mean of quantile functions."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from .._utils import Array
from ._distribution import Distribution, Index
from ._quadrature import inside_unit

#: The cdf is found by halving this range of normal scores so often: to about 1e-11.
_FAR, _HALVINGS = 8.0, 40
#: Corners closer than this are one.
_TINY = 1e-12


@dataclass(frozen=True, eq=False)
class QuantileAverage(Distribution, tag="quantile average"):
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
        """Where the quantile function is flat between two corners."""
        edges = np.sort(self._mass_levels(self.shape))
        if not edges.size:
            return np.empty(0)
        low, high = edges[..., :-1], edges[..., 1:]
        first, second = (self.ppf(inside_unit(low + (high - low) * t)) for t in (0.25, 0.75))
        values = np.sort(np.where((first == second) & (high - low > _TINY), first, np.nan))
        values[..., 1:][np.diff(values) == 0] = np.nan
        values.sort()
        return values[..., : (~np.isnan(values)).sum(-1).max()]

    def _mass_levels(self, shape: tuple[int, ...]) -> Array:
        """The quantile function has a corner wherever that of a part has."""
        levels = np.concatenate([part._mass_levels(shape) for part in self.parts], axis=-1)
        return np.nan_to_num(levels)
