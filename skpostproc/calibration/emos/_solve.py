"""Find the coefficients of standardised EMOS problems: where to start, and the hard cases."""

from dataclasses import replace

import numpy as np

from ..._utils import Array, note
from ...distributions import SQUAREPLUS_BEND, Family, Interval
from ._domain import note_short, short_variance
from ._newton import minimize
from ._objective import ANCHOR, SIGMA_FLOOR, Coefficients, Objective, ensemble_crps, is_truncated
from ._standardise import Problems

#: The standard deviation of normal errors per unit of their mean absolute value.
_STD_PER_MISS = 1.25
#: The least mean absolute error to start from, so that a perfect fit starts with some variance.
_LEAST_MISS = 0.01
#: The largest share of the variance that either c or d starts with: neither starts on its bound.
_MOST_SHARE = 0.9
#: Nor does the slope of a further predictor of the variance.
_COVARIATE_START = 0.4
#: A variance or a mean below this is rounding, and nothing is divided by it.
_NEGLIGIBLE = 1e-9

#: With fewer values between the bounds for each coefficient, they can be fitted perfectly.
_VALUES_PER_COEFFICIENT = 2
#: The pull on such a fit, which weighs as much as this many observations.
_FIRM_ANCHOR = 1.0

#: A standardised coefficient that moves further than this from least squares has run away,
_FARTHEST_DRIFT = 10
#: and so has a σ beyond these multiples of the residual spread.
_NARROWEST_SIGMA, _WIDEST_SIGMA = 0.002, 50
#: Such a problem is fitted again, with a prior that is flat as far as ordinary fits move.
_LEEWAY = 3.0
#: That is less far for a slope of log σ, whose effect is exponential.
_LOG_SLOPE_LEEWAY = 1.0
#: With the variance link, its σ also stays above this share of the residual spread.
_DRY_SIGMA_FLOOR = 0.05
#: Far above the rounding of a standardised value, and far below what moves a forecast.
_GRID = 2.0**-30

#: A second minimum near d = 0 is sought only if the spread gives more than this share of σ²,
_OTHER_BASIN_SHARE = 0.04
#: the loss at d = 0 is within this of the minimum found,
_OTHER_BASIN_LOSS = 0.003
#: and it falls no faster than this towards that minimum.
_OTHER_BASIN_SLOPE = 0.01
#: A smaller gain is the same minimum, found twice.
_LEAST_GAIN = 1e-8

#: The ensemble CRPS has kinks. Each fit rounds them off less, and starts from the one before.
_SMOOTHINGS = np.logspace(-1, -5, 5)


def first_guess(problems: Problems, family: Family, log_link: bool) -> Array:
    """The coefficients (k, b) from which the solver starts."""
    scale = np.zeros((1 + len(problems.scale.columns), len(problems.unit)))
    if not log_link:
        scale[:2], scale[2:] = _first_variance(problems, family.std_ratio), _COVARIATE_START
    further = [np.full(len(problems.unit), p.apply_link(p.start)) for p in family.parameters[2:]]
    return np.vstack([problems.least_squares, scale, *further])


def _first_variance(problems: Problems, std_ratio: float) -> Array:
    """A start for c and d, from the regression of the absolute residuals on the spread."""
    mean = problems.mean
    misses = problems.misses
    variance = problems.scale.columns[0]
    size, spread = mean(misses), np.sqrt(variance)
    level = mean(spread)
    covariance = mean(misses * spread) - size * level
    slope = covariance / np.maximum(mean(variance) - level**2, _NEGLIGIBLE)
    share = _MOST_SHARE * np.clip(slope * level / np.maximum(size, _NEGLIGIBLE), 0, 1)
    sigma = _STD_PER_MISS * np.maximum(size, _LEAST_MISS) / std_ratio
    return np.array([1 - share, share]) * sigma**2


def anchor(problems: Problems, interval: Interval, n_coefficients: int) -> Array:
    """The pull (b,) towards the start: firm where nearly all observations are on point masses."""
    pull = np.full(len(problems.unit), ANCHOR)
    if not (interval.low_mass or interval.high_mass):
        return pull
    y = problems.y
    counted = np.ones(y.shape, dtype=bool) if problems.weights is None else problems.weights > 0
    between = counted & (y > 0) if interval.low_mass else counted
    if interval.high_mass:
        between = between & (y < problems.upper)
    few = between.sum(0) < _VALUES_PER_COEFFICIENT * n_coefficients
    scarce = few & (problems.mean(between) < 0.5) & ~problems.constant & ~problems.short
    note("few-wet-days", scarce.sum())
    pull[scarce] = _FIRM_ANCHOR / problems.count[scarce]
    return pull


def solve(objective: Objective, n_members: int | None) -> Array:
    """The best coefficients (k, b); with ``n_members``, those for the CRPS of that many."""
    problems = objective.problems
    if _delicate(objective):
        _snap(objective)
    coef = objective.start.copy()
    which = np.flatnonzero(~problems.constant & ~problems.short)
    if which.size:
        point, converged = _minimum(objective, which, n_members, _reach(objective, which))
        if (loose := _ran_away(objective, which, point, converged)).any():
            note("fit-restrained", loose.sum())
            point[:, loose], converged[loose] = _restrained(objective, which[loose], n_members)
        note("not-converged", (~converged).sum(), model="EMOS")
        coef[:, which] = point
    _settle_short(objective, Coefficients.of(coef, problems))
    _settle_constant(objective, Coefficients.of(coef, problems))
    return coef


def _minimum(
    objective: Objective, which: Array, n_members: int | None, reach: Array | None = None
) -> tuple[Array, Array]:
    """The coefficients of the problems ``which``, and whether each converged."""
    start, bounded = objective.start[:, which], objective.bounded
    reach = None if n_members else reach
    point, minimum, converged = minimize(objective, start, which, bounded, reach)
    if not objective.log_link:
        near = True if reach is None else np.abs(point - start).max(0) <= reach
        _try_other_basin(objective, which, point, minimum, near)
    if n_members:
        for smoothing in _SMOOTHINGS:
            smoothed = replace(objective, loss=ensemble_crps(n_members, smoothing), cost=n_members)
            point, _, converged = minimize(smoothed, point, which, bounded)
    return point, converged


def _delicate(objective: Objective) -> bool:
    """Whether the family allows dry days, but cannot make them likely by its location alone."""
    interval, link = objective.family.interval, objective.family.parameters[0].link
    by_location = interval.low_mass and link == "identity"
    return interval.low_inclusive and objective.lower == 0 and not by_location


def _snap(objective: Objective) -> None:
    """Round the problems in place, so that they are the same to the last bit in any units.

    A dry window can have several minima, and the last bit can decide which of them is found.
    """
    problems = objective.problems
    columns = *problems.location.columns, *problems.scale.columns
    for values in (objective.start, problems.y, problems.upper, *columns):
        if values is not None:
            values[...] = np.round(values / _GRID) * _GRID


def _ran_away(objective: Objective, which: Array, point: Array, converged: Array) -> Array:
    """Which problems have dry days, and no minimum at any plausible coefficients.

    A truncated family can only approach a dry day, as μ falls or σ shrinks without end. The gamma
    approaches one as σ grows, and the normal as its shift does. Where they stop is then rounding.
    """
    family, problems = objective.family, objective.problems
    if not _delicate(objective):
        return np.zeros(len(which), dtype=bool)
    loose = ~converged | (np.abs(point - objective.start[:, which]).max(0) > _FARTHEST_DRIFT)
    intercept, *slopes = Coefficients.of(point, problems).scale
    linear = intercept + sum(
        d * x[:, which] for d, x in zip(slopes, problems.scale.columns, strict=True)
    )
    log_sigma = linear if objective.log_link else 0.5 * np.log(linear + SIGMA_FLOOR**2)
    loose |= log_sigma.max(0) > np.log(_WIDEST_SIGMA)
    if is_truncated(family):
        loose |= log_sigma.min(0) < np.log(_NARROWEST_SIGMA)
    return loose & (problems.y[:, which] <= 0).any(0)


def _reach(objective: Objective, which: Array) -> Array | None:
    """How far each problem is followed, before it counts as having run away.

    A gamma is slow out there, and with the variance link it does not come back. Others may.
    """
    if objective.log_link or not (_delicate(objective) and objective.family.interval.low_mass):
        return None
    return np.where((objective.problems.y[:, which] <= 0).any(0), _FARTHEST_DRIFT, np.inf)


def _restrained(objective: Objective, which: Array, n_members: int | None) -> tuple[Array, Array]:
    """As :func:`_minimum`, under a prior and a bound that make sure that there is one."""
    leeway, scale = np.full((len(objective.start), 1), _LEEWAY), objective.rows.scale
    if objective.log_link:
        leeway[scale[1:]] = _LOG_SLOPE_LEEWAY
    floor = SIGMA_FLOOR if objective.log_link else _DRY_SIGMA_FLOOR
    point, converged = _minimum(
        replace(objective, leeway=leeway, sigma_floor=floor), which, n_members
    )
    point[scale[0]] += floor**2 - SIGMA_FLOOR**2
    return point, converged


def _try_other_basin(
    objective: Objective, which: Array, point: Array, minimum: Array, wanted: Array | bool
) -> None:
    """Improve the ``wanted`` points in place where a constant variance leads to a lower minimum.

    The loss is not convex in c and d of σ² = c + d·variance. About one real window in 3,000 has
    a second and lower minimum near d = 0, and a single evaluation there tells which might.
    """
    c, d = objective.rows.scale[:2]
    total = point[c] + point[d]
    away = np.flatnonzero((point[d] > _OTHER_BASIN_SHARE * total) & wanted)
    probe = point[:, away]
    probe[c], probe[d] = _MOST_SHARE * total[away], 0
    with np.errstate(all="ignore"):
        value, gradient, _ = objective(probe, which[away])
    inward = (gradient[c] - gradient[d]) * probe[c]
    if (close := (value < minimum[away] + _OTHER_BASIN_LOSS) & (inward < _OTHER_BASIN_SLOPE)).any():
        retried = away[close]
        other, value, _ = minimize(objective, probe[:, close], which[retried], objective.bounded)
        better = value < minimum[retried] - _LEAST_GAIN
        point[:, retried[better]] = other[:, better]


def _settle_short(objective: Objective, coef: Coefficients) -> None:
    """A few observations can be fitted almost perfectly, so their σ is not that of the best fit."""
    problems, short = objective.problems, objective.problems.short
    note_short(short)
    if not short.any():
        return
    c, d = short_variance(problems.mean(problems.misses**2), problems.count)
    c, d = (term / objective.family.std_ratio**2 for term in (c, d / problems.unit**2))
    size = problems.scale.size[0]
    coef.scale[:, short] = 0
    if objective.log_link:
        coef.scale[0, short] = 0.5 * np.log(c + d * problems.mean_spread**2)[short]
    else:
        coef.scale[:2, short] = c[short], (d * np.where(np.isfinite(size), size, 0))[short]


def _settle_constant(objective: Objective, coef: Coefficients) -> None:
    """Observations that never vary have no minimum; its limit is certainty of that value."""
    problems, family, constant = objective.problems, objective.family, objective.problems.constant
    note("constant-observations", constant.sum())
    if not constant.any():
        return
    intercept = coef.location[0]
    coef.location[1:, constant] = coef.scale[:, constant] = 0
    if objective.log_link:
        coef.scale[0, constant] = np.log(SIGMA_FLOOR)

    # On a bound, certainty lies beyond it: one unit is very many of the least σ.
    bounded_below = family.interval.low == 0 and objective.lower == 0
    dry = constant & (problems.record == 0) & bounded_below
    intercept[dry] = -1
    if problems.upper is not None:
        intercept[constant & (problems.y >= problems.upper).all(0)] += 1
    for parameter, row in zip(family.parameters[2:], coef.further, strict=True):
        if parameter.name == "shift":  # a positive mean gets below the bound by its shift
            row[constant] = 0
            intercept[dry], row[dry] = SQUAREPLUS_BEND, 1
