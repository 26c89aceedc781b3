"""A family's parameters from μ and σ, and what an observation teaches about those two."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._utils import Array
from ...distributions import Family, Interval, Parameter, positive, to_model_scale
from .._variables import Variable

#: The expected curvature of the CRPS in μ and in log σ, for a standard deviation of 1.
CURVATURE_IN_MU, CURVATURE_IN_SIGMA = 0.6, 0.28
#: In error scales: a gamma's shift, and the width of the bend that keeps a mean positive.
_SHIFT, _MEAN_BEND = 0.5, 0.1
#: A margin without a cap gets one of so many times the largest, which it never feels.
_FAR_CAP = 1e3


class Quadratic(NamedTuple):
    """The parabolas that stand for the CRPS of d forecasts; 0 without an observation.

    One is in the correction to μ, in error scales, and the other in that to log σ.
    """

    location_slope: Array
    location_curvature: Array
    scale_slope: Array
    scale_curvature: Array


@dataclass(frozen=True, eq=False)
class Parametrisation:
    """A family on the model's scale. Its bounds may differ from margin to margin."""

    family: Family

    @classmethod
    def of(cls, variable: Variable, caps: Array | None) -> "Parametrisation":
        """``caps`` (d,) are in the data's units, and infinite for a margin without one."""
        if caps is None:
            return cls(variable.fitted_family)
        upper = to_model_scale(caps, variable.lower, variable.power)
        upper = np.where(np.isinf(upper), _FAR_CAP * np.abs(upper[np.isfinite(upper)]).max(), upper)
        return cls(variable.fitted_family.restrict(variable.model_bounds[0], upper))

    @cached_property
    def interval(self) -> Interval:
        return self.family.interval

    @cached_property
    def std_ratio(self) -> float:
        return self.family.std_ratio

    @cached_property
    def declared(self) -> tuple[Parameter, ...]:
        return self.family.parameters

    @cached_property
    def fixed(self) -> tuple[float, ...]:
        """The parameters beyond μ and σ, in error scales. They are not learnt."""
        return tuple(_SHIFT if p.name == "shift" else p.start for p in self.declared[2:])

    def within(self, values: Array) -> Array:
        """Beyond a bound, a forecast of the bound is right."""
        return np.minimum(np.maximum(values, self.interval.low), self.interval.high)

    def parameters(self, mu: Array, sigma: Array, error_scale: Array) -> list[Array]:
        """All parameters of a forecast that is centred on μ."""
        location, _, *others = self.declared
        further = {
            p.name: value * (error_scale if p.has_units else np.ones_like(error_scale))
            for p, value in zip(others, self.fixed, strict=True)
        }
        if location.link == "squareplus":
            mu = positive(mu + further.get("shift", 0), _MEAN_BEND * error_scale)
        return [mu, sigma, *further.values()]

    def quadratic(
        self, y: Array, mu: Array, sigma: Array, error_scale: Array, weight: Array
    ) -> Quadratic:
        """That around the forecast which was issued."""
        parameters, width = self.parameters(mu, sigma, error_scale), sigma * self.std_ratio
        with np.errstate(all="ignore"):  # Margins without a forecast or an observation are NaN.
            in_mu, in_sigma, *_ = self.family.derivatives("crps", y, *parameters).gradient
            information = 1 - self._mass_at_bounds(parameters)  # A sure dry day says little.
        # It is as curved as expected, but at least so much that its minimum is not beyond y.
        slope = in_mu.clip(-1, 1) / CURVATURE_IN_MU
        least = np.abs(slope) / np.hypot(y - parameters[0], width)
        terms = np.array(
            [
                slope,
                np.maximum(information / width, least) * error_scale,
                (in_sigma / self.std_ratio).clip(-1, 1) / CURVATURE_IN_SIGMA,
                information + 0 * y,
            ]
        )
        return Quadratic(*np.where(np.isnan(terms).any(0), 0, weight * terms))

    def pit(self, y: Array, parameters: Array) -> tuple[Array, Array]:
        """The ends of the interval in which the probability integral transform of ``y`` lies."""
        family, interval = self.family, self.interval
        low = high = family.cdf(np.minimum(y, np.nextafter(interval.high, -np.inf)), *parameters)
        if interval.low_mass:
            low = np.where(y <= interval.low, 0 * low, low)
        if interval.high_mass:
            high = np.where(y >= interval.high, 1 + 0 * high, high)
        return low, high

    def _mass_at_bounds(self, parameters: list[Array]) -> Array | float:
        family, interval, mass = self.family, self.interval, np.zeros(())
        if interval.low_mass:
            mass = family.cdf(np.asarray(interval.low), *parameters)
        if interval.high_mass:
            mass = mass + 1 - family.cdf(np.nextafter(interval.high, -np.inf), *parameters)
        return np.minimum(mass, 1)
