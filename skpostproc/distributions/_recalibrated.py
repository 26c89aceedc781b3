"""Distributions whose probabilities have been corrected by a monotone map."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from .._utils import Array
from ._distribution import Distribution, Index
from ._quadrature import gauss_in_log_odds, inside_unit, integrate_crps, integrate_moments

#: The log odds of the levels at which the map is given. Stored forecasts depend on them.
KNOTS = logit(np.array([0.001, 0.01, 0.05, 0.2, 0.5, 0.8, 0.95, 0.99, 0.999]))
#: Integrals are cut at these log odds too, since the rule needs short pieces.
_CUTS = expit(np.r_[-16, -10, KNOTS, 10, 16])


@dataclass(frozen=True, eq=False)
class Recalibrated(Distribution, tag="recalibrated distribution"):
    """The quantile at each of the ``KNOTS`` is that of ``base`` at the log odds in ``knots``.

    The ``knots`` (*shape, len(KNOTS)) rise strictly. Between them the map is linear in the log
    odds, and beyond them it is a shift, so the far tails fall as fast as those of ``base``.
    Bounds and point masses stay where they are.
    """

    base: Distribution
    knots: Array

    def __getitem__(self, index: Index) -> "Recalibrated":
        index = index if isinstance(index, tuple) else (index,)
        return Recalibrated(self.base[index], self.knots[(*index, slice(None))])

    @property
    def shape(self) -> tuple[int, ...]:
        return self.knots.shape[:-1]

    def missing(self) -> Array:
        return self.base.missing()

    def ppf(self, q: Array) -> Array:
        q = np.asarray(q)
        odds = logit(q)
        segment = np.searchsorted(KNOTS[1:-1], odds)
        if q.ndim > 1:
            segment = np.broadcast_to(segment, (*self.shape, q.shape[-1]))
        start, end = self._at(segment), self._at(segment + 1)
        level = expit(_along(odds, KNOTS[segment], KNOTS[segment + 1], start, end))
        # Only the levels 0 and 1 may have infinite quantiles.
        return self.base.ppf(np.where(np.isinf(odds), q, inside_unit(level)))

    def cdf(self, x: Array) -> Array:
        return self._corrected(self.base.cdf(x))

    def cdf_left(self, x: Array) -> Array:
        return self._corrected(self.base.cdf_left(x))

    def pit_range(self, y: Array) -> tuple[Array, Array]:
        both = self._corrected(np.stack(self.base.pit_range(y), -1))
        return both[..., 0], both[..., 1]

    def point_masses(self) -> Array:
        return self.base.point_masses()

    def moments(self) -> tuple[Array, Array]:
        return integrate_moments(self.ppf, self._mass_levels(self.shape), gauss_in_log_odds)

    def crps(self, y: Array) -> Array:
        level = self.cdf(np.asarray(y)[..., None])
        kinks = np.concatenate([self._mass_levels(level.shape[:-1]), level], axis=-1)
        return integrate_crps(self.ppf, kinks, np.asarray(y), gauss_in_log_odds)

    def _mass_levels(self, shape: tuple[int, ...]) -> Array:
        """The quantile function has a corner at each knot too."""
        masses = self._corrected(self.base._mass_levels(shape))
        return np.concatenate([masses, np.broadcast_to(_CUTS, (*shape, len(_CUTS)))], axis=-1)

    def _corrected(self, probability: Array) -> Array:
        odds = logit(np.broadcast_to(probability, (*self.shape, probability.shape[-1])).clip(0, 1))
        segment = np.zeros(odds.shape, int)
        for inner in range(1, len(KNOTS) - 1):
            segment += odds > self.knots[..., inner, None]
        start, end = self._at(segment), self._at(segment + 1)
        return expit(_along(odds, start, end, KNOTS[segment], KNOTS[segment + 1]))

    def _at(self, numbers: Array) -> Array:
        """The knots with some numbers, which are (k,) or (*shape, k)."""
        knots = self.knots.astype(float)
        return knots[..., numbers] if numbers.ndim == 1 else np.take_along_axis(knots, numbers, -1)


def _along(x: Array, x0: Array, x1: Array, y0: Array, y1: Array) -> Array:
    """The line from (x0, y0) to (x1, y1), which goes on with the slope 1 beyond them."""
    inside = np.minimum(np.maximum(x, x0), x1)
    return y0 + (y1 - y0) * ((inside - x0) / (x1 - x0)) + (x - inside)
