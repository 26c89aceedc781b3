"""Scale each regression problem to be of order one, which is why units do not matter."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._utils import Array
from .._roles import Predictors
from ._domain import MIN_FOR_SLOPES
from ._newton import descent_step

#: A spread is raised to at least this share of the mean spread in training.
SPREAD_FLOOR = 0.01
#: Variation below this share of the values is rounding error, which must not be scaled up into a
#: predictor.
_ROUNDING = 1e-9
#: The smallest error scale, as a share of the observations' standard deviation. A perfect fit would
#: otherwise have the error scale 0.
_LEAST_ERROR_SCALE = 0.01
#: A ridge that gives collinear predictors unique least-squares slopes.
_RIDGE = 1e-6


class Design(NamedTuple):
    """Standardised predictors, each (t, b), with what was subtracted and what divided them.

    ``centre`` and ``size`` have the shape (n_predictors, b). A predictor that does not vary has an
    infinite size, which makes both the predictor and its slope 0.
    """

    columns: list[Array]
    centre: Array
    size: Array


@dataclass(frozen=True, eq=False)
class Problems:
    """A batch of b standardised problems, with t observations each.

    Arrays have the shape (b,), unless another is stated.
    """

    #: (t, b) The observations, less ``origin`` and divided by ``error_scale``.
    y: Array
    #: (t, b) The weights of the observations, which sum to one; None if all are equal.
    weights: Array | None
    #: The number of observations that have a weight.
    count: Array
    #: The predictors of μ.
    location: Design
    #: The predictors of σ² or log σ. The first is the term of the ensemble's spread.
    scale: Design
    #: The upper bound, standardised like ``y``.
    upper: Array | None
    #: The mean of the observations, or 0 for a variable that is bounded below.
    origin: Array
    #: The root mean square of the least-squares residuals, before the standardisation.
    error_scale: Array
    #: The mean of the ensemble's spread, and the largest observation, both unstandardised.
    mean_spread: Array
    record: Array
    #: Whether the observations never vary.
    constant: Array
    #: Whether there are too few observations for slopes. ``least_squares`` then keeps the raw
    #: slopes, and only corrects the bias.
    short: Array
    #: (p, p, b) The correlations of the location's predictors.
    correlation: Array
    #: (1 + p, b) The intercept and slopes of ``y`` by least squares.
    least_squares: Array
    #: (t, b) The absolute residuals of that least-squares fit.
    abs_residuals: Array

    def mean(self, values: Array) -> Array:
        """The weighted mean (b,) of ``values`` (t, b) over each problem's observations."""
        return _mean(values, self.weights)


def spread_term(spread: Array, mean_spread: Array, log_link: bool) -> Array:
    """The predictor that the spread gives: its logarithm for log σ, or its square for σ²."""
    spread = np.maximum(spread, SPREAD_FLOOR * mean_spread)
    if (single_member := np.isnan(spread)).any():  # An ensemble of one has no spread.
        spread = np.where(single_member, mean_spread, spread)
    return np.log(spread) if log_link else spread * spread


def standardise(
    y: Array,
    predictors: Predictors,
    weights: Array | None,
    *,
    log_link: bool,
    centred: bool,
    upper: float | None,
    raw_slopes: Array,
) -> Problems:
    """Standardise ``y`` (t, b) and the ``predictors`` in place, and fit them by least squares.

    ``centred`` says whether the mean is subtracted from ``y``, which must not be done if a bound at
    0 has to stay where it is. The ``raw_slopes`` (p,) turn the predictors of μ into the raw
    forecast.
    """
    y_noise, mean_noise = _rounding_error(y), _rounding_error(predictors.location[0])
    count = np.full(y.shape[1], len(y)) if weights is None else (weights > 0).sum(0)
    location = _design(list(predictors.location), weights, centred=True)

    level, record = _mean(y, weights), y.max(0)
    anomaly = y - level
    slopes, correlation = _least_squares(predictors.location, anomaly, weights)
    if (short := count < MIN_FOR_SLOPES).any():
        sizes = np.where(np.isfinite(location.size), location.size, 0)
        slopes = np.where(short, raw_slopes[:, None] * sizes, slopes)
    abs_residuals = np.abs(anomaly - np.einsum("ib,itb->tb", slopes, predictors.location))
    variation = np.sqrt(_mean(anomaly**2, weights))
    constant = variation <= y_noise
    error_scale = np.maximum(
        np.sqrt(_mean(abs_residuals**2, weights)), _LEAST_ERROR_SCALE * variation
    )
    # If a short fit has residuals, its few equal observations are taken for a coincidence.
    constant &= ~(short & (error_scale > y_noise + mean_noise))
    error_scale[constant] = _substitute_error_scale(location.size[0], level)[constant]
    origin = level if centred else np.zeros_like(level)
    y -= origin
    y /= error_scale
    abs_residuals /= error_scale

    spread, known = predictors.spread, ~np.isnan(predictors.spread)
    total = _mean(np.where(known, spread, 0), weights)
    share = _mean(known, weights)
    mean_spread = total / np.where(share > 0, share, 1)
    # Where the members never differ, the spread cannot predict anything.
    no_spread = ~(mean_spread > mean_noise)
    mean_spread[no_spread] = error_scale[no_spread]
    spread[...] = spread_term(spread, mean_spread, log_link)
    spread[:, no_spread] = 0
    return Problems(
        y=y,
        weights=weights,
        count=count,
        location=location,
        # The predictors of σ² are not centred, so that they and σ² cannot become negative.
        scale=_design([spread, *predictors.scale], weights, centred=log_link),
        upper=None if upper is None else (upper - origin) / error_scale,
        origin=origin,
        error_scale=error_scale,
        mean_spread=mean_spread,
        record=record,
        constant=constant,
        short=short & ~constant,
        correlation=correlation,
        least_squares=np.vstack([level - origin, slopes]) / error_scale,
        abs_residuals=abs_residuals,
    )


def _mean(values: Array, weights: Array | None) -> Array:
    return values.mean(0) if weights is None else (values * weights).sum(0)


def _rounding_error(values: Array) -> Array:
    """The variation (b,) of ``values`` (t, b) that rounding alone could explain."""
    return _ROUNDING * np.abs(values).max(0)


def _substitute_error_scale(ensemble_variation: Array, level: Array) -> Array:
    """An error scale for observations that never vary, and so leave no residuals.

    Any positive number in the data's units will do: the standard deviation of the ensemble mean, or
    else the magnitude of the observations, or else 1.
    """
    magnitude = np.where(level != 0, np.abs(level), 1)
    return np.where(np.isfinite(ensemble_variation), ensemble_variation, magnitude)


def _design(columns: list[Array], weights: Array | None, centred: bool) -> Design:
    """Scale each column in place: to mean 0 and variance 1 if ``centred``, or else to mean 1."""
    centre, size = np.zeros((2, len(columns), columns[0].shape[1]))
    for i, column in enumerate(columns):
        if centred:
            noise, centre[i] = _rounding_error(column), _mean(column, weights)
            column -= centre[i]
            found = np.sqrt(_mean(column**2, weights))
        else:
            noise, found = np.zeros(()), _mean(column, weights)
        size[i] = np.where(found > noise, found, np.inf)
        column /= size[i]
    return Design(columns, centre, size)


def _least_squares(design: Array, y: Array, weights: Array | None) -> tuple[Array, Array]:
    """The slopes (p, b) of a centred ``y`` on a standardised ``design`` (p, t, b).

    The second result is the correlation matrix (p, p, b) of the design, with the ridge added.
    """
    weighted = design / len(y) if weights is None else design * weights
    gram = np.einsum("itb,jtb->ijb", weighted, design) + _RIDGE * np.eye(len(design))[..., None]
    return descent_step(-np.einsum("itb,tb->ib", weighted, y), gram)[0], gram
