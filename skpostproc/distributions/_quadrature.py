"""Integrals over the levels of a quantile function."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
from scipy.special import expit

from .._utils import Array

# Tanh-sinh quadrature on (0, 1): its nodes crowd towards the ends, where a quantile
# function is singular, and it reaches about ten digits with these few.
_STEPS = np.arange(-19, 20) / 6
_NODES = expit(np.pi * np.sinh(_STEPS))
_WEIGHTS = np.pi * np.cosh(_STEPS) * _NODES * expit(-np.pi * np.sinh(_STEPS))
_WEIGHTS /= _WEIGHTS.sum()

#: Maps levels (*shape, k) to quantiles (*shape, k).
QuantileFunction = Callable[[Array], Array]


def inside_unit(u: Array) -> Array:
    """Keep probabilities off 0 and 1, where quantiles are infinite."""
    return np.clip(u, 1e-300, 1 - 2.0**-53)


def _pieces(ppf: QuantileFunction, kinks: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Levels, quantiles and weights between 0, the levels ``kinks`` (*shape, j) and 1."""
    zero = np.zeros(kinks.shape[:-1])
    inner = np.moveaxis(np.sort(np.nan_to_num(kinks)), -1, 0)
    for low, high in pairwise([zero, *inner, zero + 1]):
        width = (high - low)[..., None]
        if width.any() or not width.size:
            levels = inside_unit(low[..., None] + width * _NODES)
            yield levels, ppf(levels), width * _WEIGHTS


def integrate_moments(ppf: QuantileFunction, kinks: Array) -> tuple[Array, Array]:
    """Mean and standard deviation; ``ppf`` is smooth between the levels ``kinks`` (*shape, j)."""
    pieces = list(_pieces(ppf, kinks))
    mean = np.sum([(x * w).sum(-1) for _, x, w in pieces], axis=0)
    variance = np.sum([((x - mean[..., None]) ** 2 * w).sum(-1) for _, x, w in pieces], axis=0)
    return mean, np.sqrt(variance)


def integrate_crps(ppf: QuantileFunction, kinks: Array, y: Array) -> Array:
    """Twice the quantile score over all levels; ``kinks`` must include the level of ``y``."""
    at = y[..., None]
    scores = [(((x > at) - p) * (x - at) * w).sum(-1) for p, x, w in _pieces(ppf, kinks)]
    return 2 * np.sum(scores, axis=0)
