"""Integrals over the levels of a quantile function."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
from scipy.special import expit, logit

from .._utils import Array

# Tanh-sinh quadrature on (0, 1): its nodes crowd towards the ends, where a quantile
# function is singular, and it reaches about ten digits with these few.
_STEPS = np.arange(-19, 20) / 6
_NODES = expit(np.pi * np.sinh(_STEPS))
_WEIGHTS = np.pi * np.cosh(_STEPS) * _NODES * expit(-np.pi * np.sinh(_STEPS))
_WEIGHTS /= _WEIGHTS.sum()

_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(5)
#: Levels beyond these log odds weigh too little to count.
_FARTHEST = 26
#: Levels that cut (0, 1) into pieces which are short enough for that rule.
CUTS = expit(np.array([-16, -10, -6, -3, -1, 1, 3, 6, 10, 16]))

#: Maps the ends (*shape, 1) of a range of levels to the levels and weights (*shape, k) in it.
Rule = Callable[[Array, Array], tuple[Array, Array]]
#: Maps levels (*shape, k) to quantiles (*shape, k).
QuantileFunction = Callable[[Array], Array]


def inside_unit(u: Array) -> Array:
    """Keep probabilities off 0 and 1, where quantiles are infinite."""
    return np.clip(u, 1e-300, 1 - 2.0**-53)


def tanh_sinh(low: Array, high: Array) -> tuple[Array, Array]:
    return inside_unit(low + (high - low) * _NODES), (high - low) * _WEIGHTS


def gauss_in_log_odds(low: Array, high: Array) -> tuple[Array, Array]:
    """A cheaper rule for many short pieces: about six digits, if they span up to 4 log odds."""
    start, end = (logit(level).clip(-_FARTHEST, _FARTHEST) for level in (low, high))
    levels = expit(start + (end - start) * (_GAUSS_NODES + 1) / 2)
    weights = levels * (1 - levels) * _GAUSS_WEIGHTS
    return levels, weights * ((high - low) / weights.sum(-1, keepdims=True))


def _pieces(
    ppf: QuantileFunction, kinks: Array, rule: Rule
) -> Iterator[tuple[Array, Array, Array]]:
    """Levels, quantiles and weights between 0, the levels ``kinks`` (*shape, j) and 1."""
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
    pieces = list(_pieces(ppf, kinks, rule))
    mean = np.sum([(x * w).sum(-1) for _, x, w in pieces], axis=0)
    variance = np.sum([((x - mean[..., None]) ** 2 * w).sum(-1) for _, x, w in pieces], axis=0)
    return mean, np.sqrt(variance)


def integrate_crps(ppf: QuantileFunction, kinks: Array, y: Array, rule: Rule = tanh_sinh) -> Array:
    """Twice the quantile score over all levels; ``kinks`` must include the level of ``y``."""
    at = y[..., None]
    scores = [(((x > at) - p) * (x - at) * w).sum(-1) for p, x, w in _pieces(ppf, kinks, rule)]
    return 2 * np.sum(scores, axis=0)
