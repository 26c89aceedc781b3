"""Connects the recursion to the package ``shape``, which corrects a distribution's quantiles.

Throughout, ``parameters`` (n_parameters, d) describe the forecasts before that correction.
"""

import numpy as np
from scipy.special import expit

from ..._utils import Array
from ...distributions import KNOTS, Family
from ..shape import PROBES, Shape, knots, range_positions, restrained
from ._history import History
from ._parameters import Parametrisation
from ._pending import Issued


def shape_knots(
    log_odds: Array, family: Family, parameters: Array, history: History, limit: Array | None
) -> Array:
    """The knots (n_knots, d) that correct the forecasts, given the table of ``Shape.log_odds``.

    They do not raise a 99% quantile past the quality control's ``limit`` (d,), if there is one.
    """
    learnt = knots(log_odds, _probe_positions(family, parameters, history))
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
    """The ``shape`` after counting the observations ``y`` (d,) of the ``issued`` forecasts."""
    parameters = issued.tables["parameters"]
    # A forecast that was issued before the recursion learnt a shape has zeros in this table. A real
    # forecast never has a σ of 0.
    parameters = np.where(parameters[1] > 0, parameters, np.nan)
    pit = parametrisation.pit(y, parameters)
    position = _probe_positions(parametrisation.family, parameters, history)
    return shape.updated(pit, position, issued.weight, history.count, issued.number, half_life)


def _probe_positions(family: Family, parameters: Array, history: History) -> Array:
    """Where each forecast's probes (n_probes, d) lie in the range of the margin's observations."""
    return range_positions(family.ppf(PROBES, *parameters), history.lowest, history.highest)
