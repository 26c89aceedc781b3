"""Scale each regression problem to be of order one, which is why units do not matter."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._utils import Array
from .._roles import Predictors
from ._domain import SHORT
from ._newton import descent_step

#: No spread counts as less than this share of the training set's mean spread.
SPREAD_FLOOR = 0.01
#: Variation below this share of the values is rounding, and must not be blown up to a predictor.
_ROUNDING = 1e-9
#: The least unit, as a share of the observations' spread: a perfect fit leaves no residuals.
_LEAST_UNIT = 0.01
#: A ridge that gives collinear predictors unique least-squares slopes.
_RIDGE = 1e-6


class Design(NamedTuple):
    """Standardised predictors, each (t, b), and the ``centre`` and ``size`` (k, b) they had.

    A predictor that does not vary has an infinite size, which makes it and its slope 0.
    """

    columns: list[Array]
    centre: Array
    size: Array


@dataclass(frozen=True, eq=False)
class Problems:
    """b standardised problems with t observations each; unmarked arrays have shape (b,)."""

    #: (t, b) The observations, less ``origin`` and divided by ``unit``.
    y: Array
    #: (t, b) They sum to one, and are None if all are equal.
    weights: Array | None
    #: The number of observations that have a weight.
    count: Array
    location: Design
    #: Its first column is the spread's.
    scale: Design
    #: The upper bound, standardised like ``y``.
    upper: Array | None
    origin: Array
    unit: Array
    mean_spread: Array
    record: Array
    #: Whether the observations never vary.
    constant: Array
    #: Whether there are too few for slopes. ``least_squares`` then only corrects the bias.
    short: Array
    #: (p, p, b) The correlations of the location's predictors.
    correlation: Array
    #: (1 + p, b) The intercept and slopes of ``y`` by least squares.
    least_squares: Array
    #: (t, b) Their absolute residuals.
    misses: Array

    def mean(self, values: Array) -> Array:
        return _mean(values, self.weights)


def spread_term(spread: Array, mean_spread: Array, log_link: bool) -> Array:
    """The predictor of σ² or log σ that the spread gives."""
    spread = np.maximum(spread, SPREAD_FLOOR * mean_spread)
    if (lone := np.isnan(spread)).any():  # one member has no spread
        spread = np.where(lone, mean_spread, spread)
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
    """Standardise in place. ``y`` is ``centred`` unless a bound at 0 must stay where it is.

    The ``raw_slopes`` (p,) turn the location's predictors into the raw forecast.
    """
    y_noise, mean_noise = _noise(y), _noise(predictors.location[0])
    count = np.full(y.shape[1], len(y)) if weights is None else (weights > 0).sum(0)
    location = _design(list(predictors.location), weights, centred=True)

    level, record = _mean(y, weights), y.max(0)
    anomaly = y - level
    slopes, correlation = _least_squares(predictors.location, anomaly, weights)
    if (short := count < SHORT).any():
        sizes = np.where(np.isfinite(location.size), location.size, 0)
        slopes = np.where(short, raw_slopes[:, None] * sizes, slopes)
    misses = np.abs(anomaly - np.einsum("ib,itb->tb", slopes, predictors.location))
    variation = np.sqrt(_mean(anomaly**2, weights))
    constant = variation <= y_noise
    unit = np.maximum(np.sqrt(_mean(misses**2, weights)), _LEAST_UNIT * variation)
    constant &= ~(short & (unit > y_noise + mean_noise))  # a few equal values are a coincidence
    unit[constant] = _any_unit(location.size[0], level)[constant]
    origin = level if centred else np.zeros_like(level)
    y -= origin
    y /= unit
    misses /= unit

    spread, known = predictors.spread, ~np.isnan(predictors.spread)
    total = _mean(np.where(known, spread, 0), weights)
    share = _mean(known, weights)
    mean_spread = total / np.where(share > 0, share, 1)
    flat = ~(mean_spread > mean_noise)  # no spread at all: it cannot predict anything
    mean_spread[flat] = unit[flat]
    spread[...] = spread_term(spread, mean_spread, log_link)
    spread[:, flat] = 0
    return Problems(
        y=y,
        weights=weights,
        count=count,
        location=location,
        # The predictors of a variance keep their zero, so that it cannot become negative.
        scale=_design([spread, *predictors.scale], weights, centred=log_link),
        upper=None if upper is None else (upper - origin) / unit,
        origin=origin,
        unit=unit,
        mean_spread=mean_spread,
        record=record,
        constant=constant,
        short=short & ~constant,
        correlation=correlation,
        least_squares=np.vstack([level - origin, slopes]) / unit,
        misses=misses,
    )


def _mean(values: Array, weights: Array | None) -> Array:
    return values.mean(0) if weights is None else (values * weights).sum(0)


def _noise(values: Array) -> Array:
    return _ROUNDING * np.abs(values).max(0)


def _any_unit(ensemble_variation: Array, level: Array) -> Array:
    """For observations that never vary: the first thing at hand that has the data's units."""
    magnitude = np.where(level != 0, np.abs(level), 1)
    return np.where(np.isfinite(ensemble_variation), ensemble_variation, magnitude)


def _design(columns: list[Array], weights: Array | None, centred: bool) -> Design:
    """Scale each column in place: to mean 0 and variance 1 if ``centred``, or else to mean 1."""
    centre, size = np.zeros((2, len(columns), columns[0].shape[1]))
    for i, column in enumerate(columns):
        if centred:
            noise, centre[i] = _noise(column), _mean(column, weights)
            column -= centre[i]
            found = np.sqrt(_mean(column**2, weights))
        else:
            noise, found = np.zeros(()), _mean(column, weights)
        size[i] = np.where(found > noise, found, np.inf)
        column /= size[i]
    return Design(columns, centre, size)


def _least_squares(design: Array, y: Array, weights: Array | None) -> tuple[Array, Array]:
    """Slopes (k, b) of a centred ``y`` on a standardised ``design`` (k, t, b); its Gram matrix."""
    weighted = design / len(y) if weights is None else design * weights
    gram = np.einsum("itb,jtb->ijb", weighted, design) + _RIDGE * np.eye(len(design))[..., None]
    return descent_step(-np.einsum("itb,tb->ib", weighted, y), gram)[0], gram
