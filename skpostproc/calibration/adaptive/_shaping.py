"""The learnt shape, applied to the quantities of the online model.

``parameters`` (n_parameters, d) are those that were issued, before any shape.
"""

import numpy as np
from scipy.special import expit

from ..._utils import Array
from ...distributions import KNOTS, Family
from ..shape import PROBES, Shape, knots, positions, restrained
from ._history import History
from ._parameters import Parametrisation
from ._pending import Issued


def shape_knots(
    log_odds: Array, family: Family, parameters: Array, history: History, limit: Array | None
) -> Array:
    """The knots (n_knots, d), which do not raise the 99% quantiles past any ``limit`` (d,)."""
    learnt = knots(log_odds, _positions(family, parameters, history))
    return learnt if limit is None else restrained(learnt, family.cdf(limit, *parameters))


def median_shift(learnt: Array, family: Family, parameters: Array) -> Array:
    """How far (d,) the ``learnt`` knots move the median."""
    level = expit(learnt[len(KNOTS) // 2])
    return family.ppf(level, *parameters) - family.ppf(np.array(0.5), *parameters)


def updated_shape(
    shape: Shape,
    parametrisation: Parametrisation,
    issued: Issued,
    y: Array,
    history: History,
    half_life: float,
) -> Shape:
    """With the observations ``y`` (d,) of the forecasts that were ``issued``."""
    parameters = issued.tables["parameters"]
    # A forecast from before the shape was learnt has zeros in this table, and no σ is 0.
    parameters = np.where(parameters[1] > 0, parameters, np.nan)
    pit = parametrisation.pit(y, parameters)
    position = _positions(parametrisation.family, parameters, history)
    return shape.updated(pit, position, issued.weight, history.count, issued.number, half_life)


def _positions(family: Family, parameters: Array, history: History) -> Array:
    return positions(family.ppf(PROBES, *parameters), history.lowest, history.highest)
