"""The link between the regressions' μ and σ and the distribution family.

It completes μ and σ to the family's parameters, and approximates the CRPS of a verified forecast by
parabolas in μ and in log σ, which the regressions can minimise by least squares.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._utils import Array
from ...distributions import Family, Interval, Parameter, positive, to_model_scale
from .._variables import Variable

#: The expected second derivatives of the CRPS in μ and in log σ, for a calibrated forecast with a
#: standard deviation of 1. For a normal distribution they are 1/√π and 1/(2√π).
CURVATURE_IN_MU, CURVATURE_IN_SIGMA = 0.6, 0.28
#: In error scales: the fixed shift of the gamma distribution, and the width of the smooth bend that
#: keeps a mean positive in the families that need that.
_SHIFT, _MEAN_BEND = 0.5, 0.1
#: Among margins with caps, one without a cap gets this multiple of the largest. That cap is finite
#: for the family's formulas, and too far away to have an effect.
_DISTANT_CAP = 1e3


class Quadratic(NamedTuple):
    """The first and second derivatives (d,) of the loss, at the corrections that were issued.

    The location's are in the correction to μ, in error scales, and the scale's are in the
    correction to log σ. All include the case's weight, and all are 0 for a margin without a case.
    """

    location_slope: Array
    location_curvature: Array
    scale_slope: Array
    scale_curvature: Array


@dataclass(frozen=True, eq=False)
class Parametrisation:
    """A distribution family on the model's scale, whose upper bound may differ between margins."""

    family: Family

    @classmethod
    def of(cls, variable: Variable, caps: Array | None) -> "Parametrisation":
        """A variable's family. ``caps`` (d,) are in the data's units, and infinite for no cap."""
        if caps is None:
            return cls(variable.fitted_family)
        upper = to_model_scale(caps, variable.lower, variable.power)
        upper = np.where(
            np.isinf(upper), _DISTANT_CAP * np.abs(upper[np.isfinite(upper)]).max(), upper
        )
        return cls(variable.fitted_family.restrict(variable.model_bounds[0], upper))

    @cached_property
    def interval(self) -> Interval:
        return self.family.interval

    @cached_property
    def std_ratio(self) -> float:
        """The width of a distribution divided by its parameter σ."""
        return self.family.std_ratio

    @cached_property
    def declared(self) -> tuple[Parameter, ...]:
        return self.family.parameters

    @cached_property
    def fixed(self) -> tuple[float, ...]:
        """The values of the parameters beyond μ and σ, which are not learnt.

        Those that have units are given in error scales.
        """
        return tuple(_SHIFT if p.name == "shift" else p.start for p in self.declared[2:])

    def within(self, values: Array) -> Array:
        """``values`` clipped to the bounds. A μ beyond a bound forecasts the bound itself."""
        return np.minimum(np.maximum(values, self.interval.low), self.interval.high)

    def parameters(self, mu: Array, sigma: Array, error_scale: Array) -> list[Array]:
        """All of the family's parameters, each (d,), for a forecast that is centred on μ."""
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
        """The parabolas that approximate the CRPS of ``y`` (d,) around the issued μ and σ.

        The slopes are the derivatives of the CRPS, clipped to ±1. The curvatures are the expected
        ones, as in Fisher scoring, because the observed ones vanish for a large residual. The loss
        is divided by its usual curvature. So an ordinary case has a curvature of about 1 in any
        units, and the penalties of the regressions can be counted in cases.
        """
        parameters, width = self.parameters(mu, sigma, error_scale), sigma * self.std_ratio
        with np.errstate(all="ignore"):  # Margins without a forecast or an observation are NaN.
            in_mu, in_sigma, *_ = self.family.derivatives("crps", y, *parameters).gradient
            # Probability that sits on a bound, as on a surely dry day, says little about μ and σ.
            information = 1 - self._mass_at_bounds(parameters)
        # The minimum of the parabola lies slope / curvature away from μ. The curvature is raised
        # where necessary, so that this step does not go much beyond the observation.
        slope = in_mu.clip(-1, 1) / CURVATURE_IN_MU
        least = np.abs(slope) / np.hypot(y - parameters[0], width)
        terms = np.array(
            [
                slope,
                np.maximum(information / width, least) * error_scale,
                (in_sigma / self.std_ratio).clip(-1, 1) / CURVATURE_IN_SIGMA,
                np.where(np.isnan(y), np.nan, information),
            ]
        )
        return Quadratic(*np.where(np.isnan(terms).any(0), 0, weight * terms))

    def pit(self, y: Array, parameters: Array) -> tuple[Array, Array]:
        """The lower and upper end (d,) of the probability integral transform of ``y``.

        They differ only for an observation on a bound with a point mass, which spans an interval.
        """
        family, interval = self.family, self.interval
        low = high = family.cdf(np.minimum(y, np.nextafter(interval.high, -np.inf)), *parameters)
        if interval.low_mass:
            low = np.where((y <= interval.low) & ~np.isnan(low), 0, low)
        if interval.high_mass:
            high = np.where((y >= interval.high) & ~np.isnan(high), 1, high)
        return low, high

    def _mass_at_bounds(self, parameters: list[Array]) -> Array | float:
        family, interval, mass = self.family, self.interval, np.zeros(())
        if interval.low_mass:
            mass = family.cdf(np.asarray(interval.low), *parameters)
        if interval.high_mass:
            mass = mass + 1 - family.cdf(np.nextafter(interval.high, -np.inf), *parameters)
        return np.minimum(mass, 1)
