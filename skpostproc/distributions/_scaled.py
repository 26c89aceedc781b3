"""Distributions of a share, multiplied by its whole: a load factor times a capacity, say."""

from dataclasses import dataclass

import numpy as np

from .._utils import Array
from ._distribution import Distribution


@dataclass(frozen=True, eq=False)
class Scaled(Distribution, tag="scaled distribution"):
    """The variable that follows ``base``, multiplied by a ``scale`` of the same shape.

    Where the scale is 0 the variable is certainly 0, and where it is NaN the distribution is
    missing.
    """

    base: Distribution
    scale: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.scale.shape

    def missing(self) -> Array:
        return self.base.missing() | np.isnan(self.scale)

    def ppf(self, q: Array) -> Array:
        values, scale = self.base.ppf(q), self.scale[..., None]
        return np.where((scale == 0) & np.isinf(values), 0, values) * scale

    def cdf(self, x: Array) -> Array:
        return self.base.cdf(self._shares(x, at_zero=np.inf))

    def cdf_left(self, x: Array) -> Array:
        return self.base.cdf_left(self._shares(x, at_zero=-np.inf))

    def point_masses(self) -> Array:
        masses = np.atleast_1d(self.base.point_masses()) * self.scale[..., None]
        zero = np.where(self.scale == 0, 0, np.nan)[..., None]
        return np.concatenate([masses, zero], axis=-1)

    def moments(self) -> tuple[Array, Array]:
        mean, std = self.base.moments()
        return mean * self.scale, std * self.scale

    def crps(self, y: Array) -> Array:
        score = self.scale * self.base.crps(y / np.where(self.scale == 0, 1, self.scale))
        return np.where(self.scale == 0, score + np.abs(y), score)

    def _shares(self, x: Array, at_zero: float) -> Array:
        """``x`` divided by the scale, with ``at_zero`` in place of 0 / 0."""
        x, scale = np.asarray(x, dtype=float), self.scale[..., None]
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where((x == 0) & (scale == 0), at_zero, x / scale)
