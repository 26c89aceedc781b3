"""The moments and the CRPS of a distribution, as integrals of its quantile function.

The levels from 0 to 1 are split into *panels* at the kinks of the integrand, and a quadrature rule
is applied to each panel.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
from scipy.special import expit, logit

from .._utils import Array

# Tanh-sinh quadrature on (0, 1). Its nodes crowd towards the ends, where a quantile function is
# singular, so 39 nodes give about ten digits.
_STEPS = np.arange(-19, 20) / 6
_NODES = expit(np.pi * np.sinh(_STEPS))
_WEIGHTS = np.pi * np.cosh(_STEPS) * _NODES * expit(-np.pi * np.sinh(_STEPS))
_WEIGHTS /= _WEIGHTS.sum()

_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(5)
#: ``gauss_in_log_odds`` puts no nodes beyond ± these log odds, where the weight is negligible.
_MAX_LOG_ODDS = 26
#: These levels split (0, 1) into panels that are short enough for ``gauss_in_log_odds``.
PANEL_LEVELS = expit(np.array([-16, -10, -6, -3, -1, 1, 3, 6, 10, 16]))

#: Maps the ends (*shape, 1) of a range of levels to the levels and weights (*shape, k) in it.
Rule = Callable[[Array, Array], tuple[Array, Array]]
#: Maps levels (*shape, k) to quantiles (*shape, k).
QuantileFunction = Callable[[Array], Array]


def inside_unit(u: Array) -> Array:
    """Keep probabilities off 0 and 1, where quantiles are infinite."""
    return np.clip(u, 1e-300, 1 - 2.0**-53)


def tanh_sinh(low: Array, high: Array) -> tuple[Array, Array]:
    """The default ``Rule``, which is accurate even on a panel that runs from 0 to 1."""
    return inside_unit(low + (high - low) * _NODES), (high - low) * _WEIGHTS


def gauss_in_log_odds(low: Array, high: Array) -> tuple[Array, Array]:
    """A cheaper ``Rule`` for many short panels: five Gauss-Legendre nodes in the log odds.

    It gives about six digits on a panel that spans up to 4 in the log odds.
    """
    start, end = (logit(level).clip(-_MAX_LOG_ODDS, _MAX_LOG_ODDS) for level in (low, high))
    levels = expit(start + (end - start) * (_GAUSS_NODES + 1) / 2)
    weights = levels * (1 - levels) * _GAUSS_WEIGHTS
    return levels, weights * ((high - low) / weights.sum(-1, keepdims=True))


def _panels(
    ppf: QuantileFunction, kinks: Array, rule: Rule
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield the levels, the quantiles and the weights, each (*shape, k), of every panel.

    The panels' edges are 0, the levels ``kinks`` (*shape, j) and 1.
    """
    zero = np.zeros(kinks.shape[:-1])
    inner = np.moveaxis(np.sort(np.nan_to_num(kinks)), -1, 0)
    for low, high in pairwise([zero, *inner, zero + 1]):
        if (high - low).any() or not low.size:
            levels, weights = rule(low[..., None], high[..., None])
            yield levels, ppf(levels), weights


def integrate_moments(
    ppf: QuantileFunction, kinks: Array, rule: Rule = tanh_sinh
) -> tuple[Array, Array]:
    """Mean and standard deviation; ``ppf`` is smooth between the levels ``kinks`` (*shape, j)."""
    panels = list(_panels(ppf, kinks, rule))
    mean = np.sum([(x * w).sum(-1) for _, x, w in panels], axis=0)
    variance = np.sum([((x - mean[..., None]) ** 2 * w).sum(-1) for _, x, w in panels], axis=0)
    return mean, np.sqrt(variance)


def integrate_crps(ppf: QuantileFunction, kinks: Array, y: Array, rule: Rule = tanh_sinh) -> Array:
    """The CRPS, as twice the integral of the quantile score over all levels.

    The integrand has a kink at the level of ``y``, so ``kinks`` (*shape, j) must include it.
    """
    at = y[..., None]
    scores = [(((x > at) - p) * (x - at) * w).sum(-1) for p, x, w in _panels(ppf, kinks, rule)]
    return 2 * np.sum(scores, axis=0)
