"""The regression of standardised anomalies, for any family.

It is written in terms of the values themselves, not of their anomalies, because a fixed bound would
be a different anomaly in every case and margin.
"""

from typing import NamedTuple

import numpy as np

from ...._utils import Array, note
from ....distributions import restricted
from ..._variables import Variable
from ...emos import SIGMA_FLOOR, SPREAD_FLOOR, chain, minimize

#: The weight, in cases, of a quadratic penalty that pulls the fit towards the raw anomaly. It is
#: too weak to move a well-posed fit, but holds that of a dry month.
_PENALTY = 0.1
#: The smallest error scale of the raw anomaly, since that of a perfect forecast would be 0.
_LEAST_ERROR = 1e-3


class Anomalies(NamedTuple):
    """The predictors of t forecasts; each field has the shape (t,) unless another is stated."""

    #: The observations' climatological mean plus the ensemble's anomaly, on the model's scale.
    raw: Array
    #: The observations' climatological standard deviation.
    std: Array
    #: (p, ...) The standardised anomalies of the means and the covariates.
    location: Array
    #: The spread, as a share of the forecasts' climatological standard deviation.
    spread: Array


class AnomalyRegression(NamedTuple):
    """μ = raw + width · (a + b · anomalies) and σ = width · exp(c + d · log spread).

    The width is ``error`` times the observations' climatological standard deviation.
    """

    variable: Variable
    #: The root mean square error of the raw anomaly, in climatological standard deviations.
    error: float
    #: (3,) The smallest, the mean and the largest spread in training. A new spread is clipped to
    #: that range, and measured relative to the mean.
    spreads: Array
    #: a, b, c and d, and each further parameter on its link's scale.
    coef: Array

    @classmethod
    def fit(
        cls, variable: Variable, loss: str, anomalies: Anomalies, y: Array, weights: Array
    ) -> "AnomalyRegression":
        """Fit to t forecasts without gaps."""
        residuals = (y - anomalies.raw) / anomalies.std
        error = max(np.sqrt(np.average(residuals**2, weights=weights)), _LEAST_ERROR)
        family, spreads = variable.fitted_family, _spreads(anomalies.spread, weights)
        further = [parameter.apply_link(parameter.start) for parameter in family.parameters[2:]]
        start = np.r_[np.zeros(1 + len(anomalies.location)), -np.log(family.std_ratio), 0, further]
        model = cls(variable, error, spreads, start)

        width, (lower, upper) = error * anomalies.std, variable.model_bounds
        family = restricted(family, lower, None if upper is None else upper / width)
        designs, total = model._designs(anomalies), weights.sum()

        def objective(point: Array, _: Array) -> tuple[Array, Array, Array]:
            links = model._links(point[:, 0], designs, anomalies.raw / width)
            terms = family.derivatives(loss, y / width, *(value for value, _, _ in links))
            for i, (_, first, second) in enumerate(links):
                chain(terms, i, first, second)
            drift, indices = point[:, 0] - start, range(len(designs))
            value = weights @ terms.value + _PENALTY * drift @ drift
            gradient = np.hstack([designs[i] @ (weights * terms.gradient[i]) for i in indices])
            curvatures = {pair: weights * term for pair, term in terms.hessian.items()}
            hessian = np.block(
                [
                    [designs[i] * curvatures[min(i, j), max(i, j)] @ designs[j].T for j in indices]
                    for i in indices
                ]
            )
            gradient = gradient + 2 * _PENALTY * drift
            hessian = hessian + 2 * _PENALTY * np.eye(len(drift))
            return value[None] / total, gradient[:, None] / total, hessian[..., None] / total

        bounded = np.zeros(len(start), dtype=bool)
        bounded[len(start) - len(further) :] = [
            parameter.interval.low_inclusive for parameter in family.parameters[2:]
        ]
        point, _, converged = minimize(objective, start[:, None], np.zeros(1, dtype=int), bounded)
        note("not-converged", (~converged).sum(), model="SAMOS")
        return model._replace(coef=point[:, 0])

    def parameters(self, anomalies: Anomalies) -> Array:
        """The family's parameters (n_parameters, t) for t forecasts, on the model's scale."""
        width = self.error * anomalies.std
        links = self._links(self.coef, self._designs(anomalies), anomalies.raw / width)
        declared = zip(self.variable.fitted_family.parameters, links, strict=True)
        return np.array([value * (width if p.has_units else 1) for p, (value, _, _) in declared])

    def _designs(self, anomalies: Anomalies) -> list[Array]:
        """The predictors (k, t) of each parameter."""
        least, usual, largest = self.spreads
        spread = np.nan_to_num(anomalies.spread, nan=usual).clip(least, largest)
        one = np.ones((1, len(spread)))
        further = [one] * len(self.variable.fitted_family.parameters[2:])
        return [
            np.vstack([one, anomalies.location]),
            np.vstack([one, np.log(spread / usual)]),
            *further,
        ]

    def _links(self, coef: Array, designs: list[Array], raw: Array) -> list[tuple[Array, ...]]:
        """Each parameter in units of the width, with two derivatives in its linear predictor."""
        parts = np.split(coef, np.cumsum([len(design) for design in designs[:-1]]))
        linear = [part @ design for part, design in zip(parts, designs, strict=True)]
        linear[0] += raw
        declared = self.variable.fitted_family.parameters
        mu, (sigma, *slopes), *further = (
            p.inverse_link(x) for p, x in zip(declared, linear, strict=True)
        )
        return [mu, (sigma + SIGMA_FLOOR, *slopes), *further]  # A perfect fit would send σ to 0.


def _spreads(spread: Array, weights: Array) -> Array:
    """The smallest, mean and largest spread; all 1 if the members never differ noticeably."""
    known = ~np.isnan(spread)
    if not (spread[known] > _LEAST_ERROR).any():
        return np.ones(3)
    mean = np.average(spread[known], weights=weights[known])
    return np.array([max(spread[known].min(), SPREAD_FLOOR * mean), mean, spread[known].max()])
