"""Samples of each margin, and the one routine that orders them after a template."""

from typing import Any

import numpy as np

from .._utils import Array, Draws

SAMPLINGS = ("quantile", "midpoint", "stratified", "random")


def levels(sampling: str, draws: Draws, size: int) -> Array:
    """The probability levels of a sample: (size,) or (n, d, size)."""
    order = np.arange(size)
    if sampling == "quantile":
        return (order + 1) / (size + 1)
    if sampling == "midpoint":
        return (order + 0.5) / size
    uniform = draws.uniform("levels", size)
    return uniform if sampling == "random" else np.minimum((order + uniform) / size, 1 - 2.0**-53)


def shuffle(sample: Array, template: Array, draws: Draws) -> Array:
    """Give each margin of the sorted ``sample`` (n, d, N) the ranks of ``template``.

    Tied entries of the template are ordered at random, and a missing one gets a random rank.
    """
    size = template.shape[-1]
    order = template.argsort()
    # Positions in the flattened array let take and put do the work, which is fastest.
    order += size * np.arange(order.size // size).reshape(*order.shape[:-1], 1)
    ordered = template.take(order)
    # Only the margins with a tie or a NaN need random numbers.
    unclear: Any = ~(ordered[..., 1:] > ordered[..., :-1]).all(-1)
    if unclear.any():
        start = order[unclear].min(-1, keepdims=True)
        order[unclear] = start + _random_order(
            template[unclear], draws.uniform("ties", size, unclear)
        )
    result = np.empty(template.shape)
    result.put(order, sample)
    return result


def _random_order(template: Array, uniform: Array) -> Array:
    """The positions that sort each row of ``template``, with ties and NaN placed by ``uniform``."""
    order = np.lexsort((uniform, template))
    missing = np.isnan(template)
    if not missing.any():
        return order
    # Missing entries take their ranks from a random permutation; the rest fill the others.
    ranks = uniform.argsort().argsort()
    free = np.sort(np.where(missing, template.shape[-1], ranks))
    ranks = np.where(missing, ranks, np.take_along_axis(free, order.argsort(), -1))
    return ranks.argsort()
