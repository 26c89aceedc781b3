"""A family's parameters from μ and σ, and what an observation teaches about those two."""

from typing import NamedTuple

import numpy as np

from ..._utils import Array
from ...distributions import Family, positive
from ._small import ONE, ZERO, clipped, constant

#: σ stays within a factor e to this power of its first guess.
MOST_LOG_SCALE = 3
#: The expected curvature of the CRPS in μ and in log σ, for a unit spread.
_CURVATURE_IN_MU, _CURVATURE_IN_SIGMA = constant(0.6), constant(0.28)
#: In units: a gamma's shift, and the width of the bend that keeps a mean positive.
_SHIFT, _MEAN_BEND = 0.5, 0.1


class Quadratic(NamedTuple):
    """The parabolas that stand for the CRPS of d forecasts; NaN without an observation.

    One is in the correction to μ, in units, and the other in that to log σ.
    """

    location_slope: Array
    location_curvature: Array
    scale_slope: Array
    scale_curvature: Array


class Parametrisation:
    """A family as the adaptive model uses it. It keeps what the family derives anew each time."""

    def __init__(self, family: Family) -> None:
        self.family, self.interval = family, family.interval
        self.std_ratio = constant(family.std_ratio)
        self.positive_mean = family.parameters[0].link == "squareplus"
        self.fixed = tuple(zip(family.parameters[2:], fixed_parameters(family), strict=True))

    def parameters(self, mu: Array, sigma: Array, unit: Array) -> tuple[Array, Array]:
        """All parameters (n_parameters, d), and the forecast's centre: μ less any shift."""
        if not (self.fixed or self.positive_mean):
            return np.array([mu, sigma]), mu
        further = {
            p.name: value * (unit if p.has_units else np.ones_like(unit)) for p, value in self.fixed
        }
        shift = further.get("shift", 0)
        if self.positive_mean:
            mu = positive(mu + shift, _MEAN_BEND * unit)
        return np.array([mu, sigma, *further.values()]), mu - shift

    def quadratic(
        self, y: Array, parameters: Array, *, width: Array, unit: Array, weight: Array
    ) -> Quadratic:
        """Around the issued ``parameters``, whose standard deviation was about ``width``."""
        with np.errstate(all="ignore"):  # margins without a forecast or an observation are NaN
            in_mu, in_sigma, *_ = self.family.derivatives("crps", y, *parameters).gradient
            # A sure dry day says little, and a missing observation nothing.
            information = ONE - self._mass_at_bounds(parameters) + ZERO * y
        # As curved as expected, but at least so much that its minimum is not beyond y.
        slope = clipped(in_mu, 1) / _CURVATURE_IN_MU
        least = np.abs(slope) / np.hypot(y - parameters[0], width)
        return Quadratic(
            location_slope=weight * slope,
            location_curvature=weight * np.maximum(information / width, least) * unit,
            scale_slope=weight * clipped(in_sigma / self.std_ratio, 1) / _CURVATURE_IN_SIGMA,
            scale_curvature=weight * information,
        )

    def _mass_at_bounds(self, parameters: Array) -> Array:
        family, interval = self.family, self.interval
        if not (interval.low_mass or interval.high_mass):
            return ZERO
        mass = ZERO
        if interval.low_mass:
            mass = mass + family.cdf(np.asarray(interval.low), *parameters)
        if interval.high_mass:
            mass = mass + 1 - family.cdf(np.nextafter(interval.high, -np.inf), *parameters)
        return np.minimum(mass, 1)


def fixed_parameters(family: Family) -> tuple[float, ...]:
    """The parameters beyond μ and σ, in units. They are not learnt."""
    return tuple(_SHIFT if p.name == "shift" else p.start for p in family.parameters[2:])
