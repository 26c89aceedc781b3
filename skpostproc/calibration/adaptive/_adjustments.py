"""Two adjustments for what the regressions cannot learn, or learn too slowly.

One widens the forecast when the spread is larger than any that the model has seen. The other lowers
the chance of rain when all members are dry.
"""

import numpy as np

from ..._utils import Array
from ...distributions import Censored
from .._variables import Variable
from ._features import MIN_OBSERVATIONS, TINY
from ._history import SPREAD, WET, History
from ._parameters import Parametrisation

#: The regression of σ is trusted for spreads of up to this multiple of the usual spread.
_FAMILIAR_SPREADS = 3
#: It takes this number of wet cases to know the usual spread of rain.
_FEW_WET_CASES = 10
#: The prior chance of a positive observation when all members are 0. It counts as one case.
_FIRST_WET_CHANCE = 0.25


def width_for_unseen_spread(spread: Array, history: History, variable: Variable) -> Array:
    """The least width (d,) of a forecast: the part of the ``spread`` beyond the familiar range.

    The past says nothing about a spread far beyond the usual one, as on the day of the first snow.
    The result is 0 for a familiar spread, and for a margin that has too few observations.
    """
    usual = history.means.value[SPREAD]
    # Dry days count as observations but show no spread, so the usual spread may rest on very few
    # cases.
    if variable.intermittent:
        usual = usual * np.minimum(history.means.weight[SPREAD] / _FEW_WET_CASES, 1)
    unfamiliar = np.fmax(spread - _FAMILIAR_SPREADS * usual, 0)
    return unfamiliar * (history.count >= MIN_OBSERVATIONS)


def lowered_for_dry_runs(
    mu: Array,
    sigma: Array,
    mean: Array,
    error_scale: Array,
    history: History,
    variable: Variable,
    parametrisation: Parametrisation,
) -> Array:
    """μ (d,), lowered in the margins whose members are all 0.

    There, the chance of a positive value is at most the frequency with which such runs were
    followed by one. The regressions would learn that too, but slowly, because small chances of
    small amounts hardly affect the CRPS.
    """
    family, means = parametrisation.family, history.means
    if not parametrisation.interval.low_mass:
        return mu
    if isinstance(family, Censored) and (variable.skewed or variable.sizes_differ):
        n = means.weight[WET]
        chance = (means.value[WET] * n + _FIRST_WET_CHANCE) / (n + 1)
        # For a symmetric base distribution F that is censored at 0, that chance is F(μ / σ).
        mu = np.where(mean <= 0, np.minimum(mu, sigma * family.base.ppf(chance)), mu)
    # A margin that has always been 0 has an error scale of TINY. Moving μ a thousand such scales
    # below the bound puts all probability on exactly 0.
    return np.where(error_scale < 2 * TINY, mu - TINY**0.9, mu)
