"""Distributions whose probabilities have been corrected by a monotone map."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from .._utils import Array
from ._distribution import Distribution, Index
from ._quadrature import gauss_in_log_odds, inside_unit

#: The log odds of the corrected levels at which the map is given. Stored forecasts hold one value
#: for each, so changing them would change the meaning of saved models.
KNOTS = logit(np.array([0.001, 0.01, 0.05, 0.2, 0.5, 0.8, 0.95, 0.99, 0.999]))
#: The levels at which integrals are split: the knots, where the quantile function has kinks, and
#: further levels in the tails, since the quadrature rule needs short panels.
_PANEL_LEVELS = expit(np.r_[-16, -10, KNOTS, 10, 16])


@dataclass(frozen=True, eq=False)
class Recalibrated(Distribution, tag="recalibrated distribution"):
    """The distributions ``base``, with their levels changed by a monotone map.

    The corrected quantile at the log odds ``KNOTS[i]`` is the quantile of ``base`` at the log odds
    ``knots[..., i]``. So ``knots == KNOTS`` changes nothing.

    The ``knots`` (*shape, len(KNOTS)) rise strictly. Between them the map is linear in the log
    odds. Beyond the outermost ones it is a shift, so the far tails fall as fast as those of
    ``base``. Bounds and point masses keep their positions, though a mass may change its size.
    """

    base: Distribution
    knots: Array

    _quadrature_rule = staticmethod(gauss_in_log_odds)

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
        start, end = self._knots_at(segment), self._knots_at(segment + 1)
        level = expit(_interpolate(odds, KNOTS[segment], KNOTS[segment + 1], start, end))
        # A level inside (0, 1) must not be rounded to 0 or 1, whose quantiles may be infinite.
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

    def _kink_levels(self, shape: tuple[int, ...]) -> Array:
        masses = self._corrected(self.base._kink_levels(shape))
        return np.concatenate(
            [masses, np.broadcast_to(_PANEL_LEVELS, (*shape, len(_PANEL_LEVELS)))], axis=-1
        )

    def _corrected(self, probability: Array) -> Array:
        """Map probabilities (..., k) of ``base`` to the corrected ones, of shape (*shape, k)."""
        odds = logit(np.broadcast_to(probability, (*self.shape, probability.shape[-1])).clip(0, 1))
        segment = np.zeros(odds.shape, int)
        for inner in range(1, len(KNOTS) - 1):
            segment += odds > self.knots[..., inner, None]
        start, end = self._knots_at(segment), self._knots_at(segment + 1)
        return expit(_interpolate(odds, start, end, KNOTS[segment], KNOTS[segment + 1]))

    def _knots_at(self, numbers: Array) -> Array:
        """The ``knots`` (*shape, k) at the positions ``numbers``, (k,) or (*shape, k)."""
        knots = self.knots.astype(float)
        return knots[..., numbers] if numbers.ndim == 1 else np.take_along_axis(knots, numbers, -1)


def _interpolate(x: Array, x0: Array, x1: Array, y0: Array, y1: Array) -> Array:
    """The line from (x0, y0) to (x1, y1), which goes on with the slope 1 beyond them."""
    inside = np.minimum(np.maximum(x, x0), x1)
    return y0 + (y1 - y0) * ((inside - x0) / (x1 - x0)) + (x - inside)
