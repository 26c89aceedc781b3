"""Distributions whose quantiles keep an order with those of other margins.

If one variable never exceeds another, as with the dew point and the temperature, then no quantile
of the first can exceed the same quantile of the second: the two are in stochastic order.
``Ordered`` enforces that level by level. ``forecast/_order.py`` decides which margins are related.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.special import expit, logit

from .._utils import Array
from ._distribution import Distribution, Index
from ._quadrature import PANEL_LEVELS, gauss_in_log_odds

#: The cdf is found by bisection on its log odds, within ±_MAX_LOG_ODDS. This number of steps gives
#: it to about 1e-10.
_MAX_LOG_ODDS, _N_BISECTIONS = 36.0, 38


def in_order(own: Array, below: Sequence[Array], above: Sequence[Array]) -> Array:
    """Correct a margin's ``own`` values against those that must lie ``below`` and ``above``.

    The result is the midpoint of two numbers: the maximum of ``own`` and all of ``below``, and the
    minimum of ``own`` and all of ``above``. Values that keep the order therefore stay as they are,
    and two values in the wrong order meet half way.

    If every margin is corrected against all the margins that are directly or indirectly related to
    it, the whole order holds afterwards. This is the isotonic regression that minimises the largest
    change (Stout 2018). All arrays have one shape. NaN in ``below`` or ``above`` is ignored.
    """
    # The last term keeps a missing ``own`` missing. Unlike 0 * own, it is 0 for an infinite value.
    return (reduce(np.fmax, below, own) + reduce(np.fmin, above, own)) / 2 + 0 * np.sign(own)


@dataclass(frozen=True, eq=False)
class Ordered(Distribution, tag="ordered distribution"):
    """The quantiles of ``own``, corrected by :func:`in_order` at each level.

    ``below`` and ``above`` are the uncorrected distributions of the related margins, each of the
    same shape as ``own``.
    """

    own: Distribution
    below: tuple[Distribution, ...]
    above: tuple[Distribution, ...]

    _quadrature_rule = staticmethod(gauss_in_log_odds)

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
        return self._invert_ppf(x, "cdf", np.less_equal)

    def cdf_left(self, x: Array) -> Array:
        return self._invert_ppf(x, "cdf_left", np.less)

    def point_masses(self) -> Array:
        return self.own.point_masses()

    def _kink_levels(self, shape: tuple[int, ...]) -> Array:
        cuts = np.broadcast_to(PANEL_LEVELS, (*shape, len(PANEL_LEVELS)))
        return np.concatenate([self.own._kink_levels(shape), cuts], axis=-1)

    def _invert_ppf(self, x: Array, method: str, compare: np.ufunc) -> Array:
        """The highest level (*shape, k) for which ``compare(quantile, x)`` is true.

        ``method`` is ``"cdf"`` or ``"cdf_left"``. The quantile is the mean of a maximum and a
        minimum of quantiles, whose levels at ``x`` are ``low`` and ``high``, so the answer lies
        between those two. They are equal unless the order is broken near ``x``, and only then is a
        search needed.
        """
        x = np.broadcast_to(x, (*self.shape, np.shape(x)[-1]))
        own = getattr(self.own, method)(x)
        low = reduce(np.fmin, (getattr(part, method)(x) for part in self.below), own)
        high = reduce(np.fmax, (getattr(part, method)(x) for part in self.above), own)
        *cells, _ = at = np.nonzero((low < high) & ~np.isnan(own))
        if not at[0].size:
            return own
        part, wanted, result = self[tuple(cells)], x[at][:, None], np.array(own)
        start, end = (
            logit(level[at][:, None]).clip(-_MAX_LOG_ODDS, _MAX_LOG_ODDS) for level in (low, high)
        )
        fraction = np.zeros(start.shape)
        for step in range(1, _N_BISECTIONS + 1):
            level = expit(start + (end - start) * (fraction + 0.5**step))
            fraction += 0.5**step * compare(part.ppf(level), wanted)
        found = expit(start + (end - start) * fraction)[:, 0]
        # A search that ends on ``low`` or ``high`` returns it exactly, since it may be the level of
        # a point mass.
        last = fraction[:, 0] == 1 - 0.5**_N_BISECTIONS
        result[at] = np.where(fraction[:, 0] == 0, low[at], np.where(last, high[at], found))
        return result
