"""The weighted mean of quantile functions, also known as Vincentization."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from .._utils import Array
from ._distribution import Distribution, Index
from ._quadrature import inside_unit

#: The cdf has no closed form, so its normal score is found by bisection between ±_MAX_SCORE. This
#: number of steps gives the score to about 1e-11.
_MAX_SCORE, _N_BISECTIONS = 8.0, 40
#: A narrower range of levels is rounding between two equal kinks, and is not a point mass.
_LEAST_MASS = 1e-12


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
        # Rounding must not move the mean outside the parts' quantiles: a bound that all parts share
        # has to stay exact.
        return np.minimum(np.maximum(total, low), high)

    def cdf(self, x: Array) -> Array:
        return self._invert_ppf(np.asarray(x), np.less_equal)

    def cdf_left(self, x: Array) -> Array:
        return self._invert_ppf(np.asarray(x), np.less)

    def _invert_ppf(self, x: Array, compare: np.ufunc) -> Array:
        """The highest level (*shape, k) for which ``compare(quantile, x)`` is true."""
        score = np.zeros(np.broadcast_shapes(x.shape, (*self.shape, 1)))
        for step in range(1, _N_BISECTIONS + 1):
            score += np.where(compare(self.ppf(ndtr(score)), x), _MAX_SCORE, -_MAX_SCORE) / 2**step
        # A search that always went the same way has found the level 0 or 1.
        level = np.where(
            np.abs(score) > _MAX_SCORE * (1 - 2.0 ** (1 - _N_BISECTIONS)), score > 0, ndtr(score)
        )
        return np.where(np.isnan(x) | self.missing()[..., None], np.nan, level)

    def point_masses(self) -> Array:
        """The values on which the quantile function is constant between two of its kinks."""
        edges = np.sort(self._kink_levels(self.shape))
        if not edges.size:
            return np.empty(0)
        low, high = edges[..., :-1], edges[..., 1:]
        first, second = (self.ppf(inside_unit(low + (high - low) * t)) for t in (0.25, 0.75))
        values = np.sort(np.where((first == second) & (high - low > _LEAST_MASS), first, np.nan))
        # Drop repeated values, and sort again to bring the NaN padding to the end.
        values[..., 1:][np.diff(values) == 0] = np.nan
        values.sort()
        return values[..., : (~np.isnan(values)).sum(-1).max()]

    def _kink_levels(self, shape: tuple[int, ...]) -> Array:
        """The quantile function has a kink at each level where that of a part has one."""
        levels = np.concatenate([part._kink_levels(shape) for part in self.parts], axis=-1)
        return np.nan_to_num(levels)
