"""Predictive distributions and their parametric families, on plain arrays.

A ``Family`` is a set of formulas in some parameters, which an estimator fits. A ``Distribution`` is
an array of finished forecasts. Calling a family with values for its parameters gives a
``Distribution``, and several distributions wrap others: ``Recalibrated``, ``Ordered``, ``Scaled``,
``QuantileAverage``, ``Patchwork`` and ``Chunked``.

In the formulas, F is the distribution function (cdf), S = 1 - F the survival function and f the
density. A *level* is a probability, and the *normal score* of a level p is Φ⁻¹(p).
"""

from ._average import QuantileAverage
from ._bounded import Censored, Truncated
from ._chunked import Chunked
from ._circular import Circular, VonMises, around, circular_mean, like_wrapped_normal
from ._derivatives import Derivatives
from ._discrete import Discrete
from ._distribution import Distribution
from ._external import Empirical, Scipy
from ._family import Family, Labelled, Parametric, restricted
from ._gamma import CensoredShiftedGamma
from ._gev import GEV, CensoredGEV
from ._links import LINKS, SQUAREPLUS_BEND, positive
from ._location_scale import LocationScale
from ._logistic import Logistic, softplus
from ._lognormal import LogNormal
from ._mixture import GammaMixture, Mixture, NormalMixture
from ._model_scale import check_bounds, model_bounds, model_offset, to_model_scale
from ._normal import Normal, normal_density
from ._ordered import Ordered, in_order
from ._parameters import Interval, Parameter, check_declaration
from ._patchwork import Patchwork
from ._quadrature import inside_unit
from ._quantiles import Quantiles
from ._recalibrated import KNOTS, Recalibrated
from ._sample import (
    check_levels,
    ensemble_moments,
    mean_of_members,
    member_positions,
    sample_crps,
    sample_quantiles,
)
from ._scaled import Scaled
from ._student import Student

#: The families that ``distribution=`` accepts by name.
FAMILIES: dict[str, Family] = {
    "normal": LocationScale(Normal()),
    "logistic": LocationScale(Logistic()),
    "lognormal": LogNormal(),
    "truncated_normal": Truncated(Normal()),
    "truncated_logistic": Truncated(Logistic()),
    "censored_normal": Censored(Normal()),
    "censored_logistic": Censored(Logistic()),
    "censored_shifted_gamma": CensoredShiftedGamma(),
    "von_mises": VonMises(),
    "student": Student(),
    "gev": GEV(),
    "censored_gev": CensoredGEV(),
}

__all__ = ["FAMILIES", "Distribution", "Empirical", "Family", "Interval", "Parameter"]
