"""What the regressions cannot know or learn too slowly: an unheard-of spread, and sure dry runs."""

import numpy as np

from ..._utils import Array
from ...distributions import Censored
from .._variables import Variable
from ._features import MIN_OBSERVATIONS, TINY
from ._history import SPREAD, WET, History
from ._parameters import Parametrisation

#: The regression of σ has seen spreads of up to so many times the usual one.
_FAMILIAR_SPREADS = 3
#: Fewer wet cases do not show what spread is usual.
_FEW_WET_CASES = 10
#: The chance of more than 0 when all members are 0, before any such run was verified.
_FIRST_WET_CHANCE = 0.25


def least_width(spread: Array, history: History, variable: Variable) -> Array:
    """The past says nothing of a ``spread`` far beyond the usual one, as for the first snow."""
    usual = history.means.value[SPREAD]
    if variable.intermittent:  # Its dry days count as cases, but have shown no spread.
        usual = usual * np.minimum(history.means.weight[SPREAD] / _FEW_WET_CASES, 1)
    unfamiliar = np.fmax(spread - _FAMILIAR_SPREADS * usual, 0)
    return unfamiliar * (history.count >= MIN_OBSERVATIONS)


def dry_enough(
    mu: Array,
    sigma: Array,
    mean: Array,
    error_scale: Array,
    history: History,
    variable: Variable,
    parametrisation: Parametrisation,
) -> Array:
    """μ, lowered where all members are 0 until the chance of more is what such runs showed.

    The regressions learn that too, but slowly, since the CRPS hardly cares.
    """
    family, means = parametrisation.family, history.means
    if not parametrisation.interval.low_mass:
        return mu
    if isinstance(family, Censored) and (variable.skewed or variable.sizes_differ):
        n = means.weight[WET]
        chance = (means.value[WET] * n + _FIRST_WET_CHANCE) / (n + 1)
        mu = np.where(mean <= 0, np.minimum(mu, sigma * family.base.ppf(chance)), mu)
    # What has always been 0 is exactly 0.
    return np.where(error_scale < 2 * TINY, mu - TINY**0.9, mu)
