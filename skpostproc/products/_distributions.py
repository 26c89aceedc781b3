"""Quantiles and probabilities of the margins' distributions, as plain arrays."""

import numpy as np

from .._aggregates import wrapped
from .._utils import Array, ByMargin
from ..distributions import Empirical
from ..forecast import MarginalForecast, evaluate, unrolled
from ..metrics import unwrapped
from ._directions import direction_ranges


def marginal_quantiles(
    margins: MarginalForecast, levels: Array, period: ByMargin[float | None] | str = "auto"
) -> Array:
    """The quantiles (n, d, k) of each margin's distribution at the ``levels`` (k,).

    The levels of a direction count from opposite its mean. ``MarginalForecast.ppf`` counts from
    north instead, which would split a northerly wind between the two tails.
    """
    return distribution_quantiles(levels, margins, *direction_ranges(margins.ensemble, period))


def distribution_quantiles(
    levels: Array, margins: MarginalForecast, starts: Array, periods: Array
) -> Array:
    """As :func:`marginal_quantiles`, for one tile with its ``starts`` and ``periods`` (d,)."""
    line, circles = unrolled(margins)
    # An empirical distribution does not know that it holds directions, so ``unrolled`` left it.
    if periods.any() and isinstance(line.distribution, Empirical):
        line = MarginalForecast(
            Empirical(unwrapped(line.distribution.members, periods)), line.ensemble
        )
    values = evaluate(line, lambda part: part.ppf(levels), last=levels.shape)
    if circles is not None:
        return circles.roll_up(values)
    return np.stack([wrapped(case, starts, periods) for case in values])


def marginal_probabilities(margins: MarginalForecast, side: str, limits: Array) -> Array:
    """The chance (n, d) of a value strictly ``"below"`` or ``"above"`` the ``limits`` (n, d)."""
    at = np.nan_to_num(limits)[..., None]
    if side == "below":
        chance = evaluate(margins, lambda part, at: part.cdf_left(at), at, last=(1,))
    else:
        chance = 1 - evaluate(margins, lambda part, at: part.cdf(at), at, last=(1,))
    return np.where(np.isnan(limits), np.nan, chance[..., 0])
