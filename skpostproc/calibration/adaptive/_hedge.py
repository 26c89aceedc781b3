"""A hedge for rain and rivers: their forecasts are averaged with the raw ensemble.

A few storms can teach a correction that is none, and a short archive has only a few. So the raw
ensemble starts with half the weight, and loses it as fast as its CRPS proves worse. The weight is
exponential in the Diebold-Mariano statistic, which needs no scale (compare Cesa-Bianchi, Mansour
and Stoltz 2007).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ..._utils import Array
from ._network import Network
from ._parameters import Parametrisation
from ._pending import Issued

#: The log odds of the raw ensemble, for each unit of the statistic.
RATE = 0.6
#: The other stations' statistic counts so many times a station's own.
_NETWORK_WEIGHT = 3
#: Members without any spread count as this share of the error scale wide.
_LEAST_SPREAD = 1e-6


@dataclass
class Hedge:
    """For each of d margins, the decayed sums of our CRPS less the raw one, and of its square."""

    total: Array
    squares: Array

    def weight(self, network: Network) -> Array:
        """That (d,) of the raw ensemble."""
        statistic = self.total / np.sqrt(np.where(self.squares > 0, self.squares, 1))
        others = network.nearby(statistic, self.squares > 0)
        pooled = (statistic + _NETWORK_WEIGHT * others) / 2
        return expit(RATE * np.where(np.isnan(others), statistic, pooled))

    def update(
        self, issued: Issued, y: Array, parametrisation: Parametrisation, decay: float
    ) -> None:
        width = np.maximum(issued.spread, _LEAST_SPREAD * issued.error_scale)
        raw_sigma = np.where(np.isnan(width), issued.sigma, width / parametrisation.std_ratio)
        mu, sigma = [issued.mu, issued.mean], [issued.sigma, raw_sigma]
        parameters = parametrisation.parameters(np.array(mu), np.array(sigma), issued.error_scale)
        with np.errstate(all="ignore"):  # Margins without a forecast or an observation are NaN.
            ours, raw = parametrisation.family.crps(y, *parameters)
        known = ~np.isnan(difference := issued.weight * (ours - raw))
        self.total = np.where(known, decay * self.total + difference, self.total)
        self.squares = np.where(known, decay**2 * self.squares + difference**2, self.squares)
