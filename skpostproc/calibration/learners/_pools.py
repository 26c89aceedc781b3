"""Which margins share a fit, and the bounds of each, for IDR and BMA."""

import numpy as np

from ..._layout import Ensemble, take_cases
from ..._support import named_variables, supports
from ..._utils import Array, ByMargin, TooFewObservations, check_choice, listing
from ...base import note_unfitted

#: Fewer cases than these show no spread around a line.
MIN_OBSERVATIONS = 3


def pool_margins(ensemble: Ensemble, pooling: str) -> Array:
    """The number of each margin's pool, from 0. Variables with names are never pooled."""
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
    """The weight (n, d) of each observation: 0 for a gap, and in a pool that has too few."""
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
    """Each margin's bounds: those given, or else those that its name and its data show."""
    margins, used = ensemble.layout.margins, np.flatnonzero(weights.any(1))
    found = supports(take_cases(ensemble, used), y[used])
    low = margins.numbers("lower", lower, np.nan)
    high = margins.numbers("upper", upper, np.nan)
    if (turning := np.isnan(low) & [support.circular for support in found]).any():
        raise ValueError(
            f"This method cannot forecast directions ({listing(margins.names(turning), 3)}). Use "
            "EMOSRegressor('von_mises') for them, or give lower if they are no directions."
        )
    low = np.where(np.isnan(low), [-np.inf if n.lower is None else n.lower for n in found], low)
    high = np.where(np.isnan(high), [np.inf if n.upper is None else n.upper for n in found], high)
    if (crossed := low >= high).any():
        raise ValueError(
            f"lower must be below upper, but is not for {listing(margins.names(crossed), 3)}. "
            "Give both, with inf for no bound."
        )
    return low, high
