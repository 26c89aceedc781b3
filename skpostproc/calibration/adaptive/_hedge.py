"""A hedge for rain and rivers: their forecasts are averaged with the raw ensemble.

A short archive holds only a few storms, and these can teach a correction that does harm. So the raw
ensemble starts with half of the weight, and loses it as its CRPS proves worse. Its log odds are
proportional to the Diebold-Mariano statistic of the differences in CRPS, which is free of units
(compare Cesa-Bianchi, Mansour and Stoltz 2007).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ..._utils import Array
from ._network import Network
from ._parameters import Parametrisation
from ._pending import Issued
from ._summary import Run

#: The log odds of the raw ensemble's weight are this multiple of the statistic.
RATE = 0.6
#: The mean statistic of the other stations has this weight, and a station's own has the weight 1.
_NETWORK_WEIGHT = 3
#: The raw ensemble is scored with a width of at least this share of the error scale, because σ must
#: not be 0.
_LEAST_SPREAD = 1e-6


@dataclass
class Hedge:
    """How the regressions' forecasts have compared with the raw ensemble in each of d margins."""

    #: (d,) The decayed sum of the CRPS of the regressions minus that of the raw ensemble.
    total: Array
    #: (d,) The decayed sum of the squares of these differences, which estimates the variance of
    #: ``total``.
    squares: Array

    def weight(self, network: Network) -> Array:
        """The weight (d,) of the raw ensemble. It is below 1/2 where the regressions did better."""
        statistic = self.total / np.sqrt(np.where(self.squares > 0, self.squares, 1))
        others = network.nearby(statistic, self.squares > 0)
        # The weights add up to 4, and the divisor is the root of that. So stations that agree
        # double the statistic, as four independent ones would.
        pooled = (statistic + _NETWORK_WEIGHT * others) / 2
        return expit(RATE * np.where(np.isnan(others), statistic, pooled))

    def averaged(self, mu: Array, width: Array, run: Run, network: Network) -> tuple[Array, Array]:
        """μ and the width (d,), moved towards the raw mean and spread by the raw weight."""
        share = self.weight(network)
        # A single member has a spread of NaN, which leaves the width as it is.
        return mu + share * (run.mean - mu), width + share * np.nan_to_num(run.spread - width)

    def update(
        self, issued: Issued, y: Array, parametrisation: Parametrisation, decay: float
    ) -> None:
        """Score both forecasts against ``y`` (d,), each as a distribution of the model's family."""
        width = np.maximum(issued.spread, _LEAST_SPREAD * issued.error_scale)
        raw_sigma = np.where(np.isnan(width), issued.sigma, width / parametrisation.std_ratio)
        mu, sigma = [issued.mu, issued.mean], [issued.sigma, raw_sigma]
        parameters = parametrisation.parameters(np.array(mu), np.array(sigma), issued.error_scale)
        with np.errstate(all="ignore"):  # Margins without a forecast or an observation are NaN.
            ours, raw = parametrisation.family.crps(y, *parameters)
        known = ~np.isnan(difference := issued.weight * (ours - raw))
        self.total = np.where(known, decay * self.total + difference, self.total)
        self.squares = np.where(known, decay**2 * self.squares + difference**2, self.squares)
