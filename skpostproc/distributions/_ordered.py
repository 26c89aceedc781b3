"""Distributions whose quantiles keep an order with those of other margins."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.special import expit, logit

from .._utils import Array
from ._distribution import Distribution, Index
from ._quadrature import CUTS, gauss_in_log_odds, integrate_crps, integrate_moments

#: A level is found by halving a range of at most these log odds so often: to about 1e-10.
_FAR, _HALVINGS = 36.0, 38


def in_order(own: Array, below: Sequence[Array], above: Sequence[Array]) -> Array:
    """Values that are moved half way to those which should lie ``below`` or ``above`` them.

    If each margin is given all its direct and indirect relatives, every order then holds. This is
    the isotonic regression with the least largest change (Stout 2018). NaN has no say.
    """
    return (reduce(np.fmax, below, own) + reduce(np.fmin, above, own)) / 2 + 0 * np.sign(own)


@dataclass(frozen=True, eq=False)
class Ordered(Distribution, tag="ordered distribution"):
    """The quantiles of ``own``, put :func:`in_order` with those of others of the same shape."""

    own: Distribution
    below: tuple[Distribution, ...]
    above: tuple[Distribution, ...]

    def __getitem__(self, index: Index) -> "Ordered":
        below, above = (tuple(part[index] for part in side) for side in (self.below, self.above))
        return Ordered(self.own[index], below, above)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.own.shape

    def missing(self) -> Array:
        return self.own.missing()

    def ppf(self, q: Array) -> Array:
        below, above = ([part.ppf(q) for part in side] for side in (self.below, self.above))
        return in_order(self.own.ppf(q), below, above)

    def cdf(self, x: Array) -> Array:
        return self._level(x, "cdf", np.less_equal)

    def cdf_left(self, x: Array) -> Array:
        return self._level(x, "cdf_left", np.less)

    def point_masses(self) -> Array:
        return self.own.point_masses()

    def moments(self) -> tuple[Array, Array]:
        return integrate_moments(self.ppf, self._mass_levels(self.shape), gauss_in_log_odds)

    def crps(self, y: Array) -> Array:
        level = self.cdf(np.asarray(y)[..., None])
        kinks = np.concatenate([self._mass_levels(level.shape[:-1]), level], axis=-1)
        return integrate_crps(self.ppf, kinks, np.asarray(y), gauss_in_log_odds)

    def _mass_levels(self, shape: tuple[int, ...]) -> Array:
        cuts = np.broadcast_to(CUTS, (*shape, len(CUTS)))
        return np.concatenate([self.own._mass_levels(shape), cuts], axis=-1)

    def _level(self, x: Array, method: str, reached: np.ufunc) -> Array:
        """The highest level whose quantile ``x`` has reached.

        It lies between those of the two values that :func:`in_order` averages. They are the same
        unless an order is broken near ``x``, so few levels need a search.
        """
        x = np.broadcast_to(x, (*self.shape, np.shape(x)[-1]))
        own = getattr(self.own, method)(x)
        low = reduce(np.fmin, (getattr(part, method)(x) for part in self.below), own)
        high = reduce(np.fmax, (getattr(part, method)(x) for part in self.above), own)
        *cells, _ = at = np.nonzero((low < high) & ~np.isnan(own))
        if not at[0].size:
            return own
        part, wanted, result = self[tuple(cells)], x[at][:, None], np.array(own)
        start, end = (logit(level[at][:, None]).clip(-_FAR, _FAR) for level in (low, high))
        passed = np.zeros(start.shape)
        for halving in range(1, _HALVINGS + 1):
            level = expit(start + (end - start) * (passed + 0.5**halving))
            passed += 0.5**halving * reached(part.ppf(level), wanted)
        found = expit(start + (end - start) * passed)[:, 0]
        # The ends stay exact, since they may be those of a point mass.
        last = passed[:, 0] == 1 - 0.5**_HALVINGS
        result[at] = np.where(passed[:, 0] == 0, low[at], np.where(last, high[at], found))
        return result
