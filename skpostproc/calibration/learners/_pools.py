"""For IDR and BMA: which margins are pooled in one fit, their weights, and their bounds."""

import numpy as np

from ..._layout import Ensemble, take_cases
from ..._support import named_variables, supports
from ..._utils import Array, ByMargin, TooFewObservations, check_choice, listing
from ...base import note_unfitted

#: A line passes through any two cases, so it takes three to show a spread around it.
MIN_OBSERVATIONS = 3


def pool_margins(ensemble: Ensemble, pooling: str) -> Array:
    """The number (d,) of each margin's pool, from 0. Different variables never share a pool."""
    check_choice("pooling", pooling, ("local", "station", "global"))
    margins = ensemble.layout.margins
    pools = np.arange(len(margins))
    if pooling == "global":
        for number, (_, _, at) in enumerate(named_variables(ensemble.layout)):
            pools[at] = number
    return margins.places() if pooling == "station" and margins.labels is not None else pools


def margins_of(pools: Array) -> list[Array]:
    """The positions of each pool's margins."""
    return np.split(np.argsort(pools, stable=True), np.bincount(pools).cumsum()[:-1])


def case_weights(ensemble: Ensemble, y: Array, sample_weight: Array | None, pools: Array) -> Array:
    """The weight (n, d) of each observation.

    It is 0 where the observation or all members are missing, and throughout a pool with too few
    observations. Those pools are reported, and it is an error if no other is left.
    """
    weights = np.where(
        np.isnan(y + ensemble.mean), 0.0, 1.0 if sample_weight is None else sample_weight[:, None]
    )
    counts = np.bincount(pools, (weights > 0).sum(0))
    if counts.max() < MIN_OBSERVATIONS:
        raise TooFewObservations(
            f"A fit needs at least {MIN_OBSERVATIONS} cases with members and an observation, but "
            f"no margin has more than {counts.max():.0f} sample(s)."
        )
    unfitted = counts[pools] < MIN_OBSERVATIONS
    note_unfitted(ensemble.layout.margins, unfitted[None], MIN_OBSERVATIONS)
    return weights * ~unfitted


def find_bounds(
    ensemble: Ensemble,
    y: Array,
    weights: Array,
    lower: ByMargin[float | None],
    upper: ByMargin[float | None],
) -> tuple[Array, Array]:
    """Each margin's lower and upper bound (d,): as given, or inferred from its name and data.

    Only the cases that have any of the ``weights`` (n, d) are used to infer them.
    """
    margins, used = ensemble.layout.margins, np.flatnonzero(weights.any(1))
    found = supports(take_cases(ensemble, used), y[used])
    low = margins.numbers("lower", lower, np.nan)
    high = margins.numbers("upper", upper, np.nan)
    if (circular := np.isnan(low) & [support.circular for support in found]).any():
        raise ValueError(
            f"This method cannot forecast directions ({listing(margins.names(circular), 3)}). Use "
            "EMOSRegressor('von_mises') for them, or give lower if they are no directions."
        )
    low = np.where(np.isnan(low), [-np.inf if s.lower is None else s.lower for s in found], low)
    high = np.where(np.isnan(high), [np.inf if s.upper is None else s.upper for s in found], high)
    if (crossed := low >= high).any():
        raise ValueError(
            f"lower must be below upper, but is not for {listing(margins.names(crossed), 3)}. "
            "Give both, with inf for no bound."
        )
    return low, high
