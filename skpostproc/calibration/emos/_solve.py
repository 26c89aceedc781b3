"""Find the coefficients of standardised EMOS problems: where to start, and the hard cases."""

from dataclasses import replace

import numpy as np

from ..._utils import Array, note
from ...distributions import SQUAREPLUS_BEND, Family, Interval
from ._domain import note_short, short_variance
from ._newton import minimize
from ._objective import ANCHOR, SIGMA_FLOOR, CoefficientRows, Objective, ensemble_crps, is_truncated
from ._standardise import Problems

#: The ratio of the standard deviation of normal residuals to their mean absolute value (MAE).
_STD_PER_MAE = 1.25
#: The smallest MAE from which the variance starts, so that it is positive even in a perfect fit.
_LEAST_MAE = 0.01
#: In σ² = c + d·variance, d starts with at most this share of σ², so that c starts off its bound.
#: The search for a second minimum starts with this share of σ² in c.
_MOST_SHARE = 0.9
#: The starting slope of each further predictor of σ², which is also off its bound.
_COVARIATE_START = 0.4
#: Denominators are raised to at least this, since anything smaller is rounding error.
_NEGLIGIBLE = 1e-9

#: If a problem has fewer observations between its bounds than this for each coefficient, the
#: coefficients can fit those observations perfectly.
_VALUES_PER_COEFFICIENT = 2
#: The penalty that holds such a problem near its start weighs as much as this many observations.
_FIRM_ANCHOR = 1.0

#: A fit has diverged if a standardised coefficient has moved further than this from its start.
_MAX_DRIFT = 10
#: It has also diverged if a σ in training lies outside this range, in error scales.
_NARROWEST_SIGMA, _WIDEST_SIGMA = 0.002, 50
#: A problem that diverged is fitted again, with a steep penalty on coefficients that move further
#: than this from their start. Ordinary fits move less far.
_LEEWAY = 3.0
#: A slope of log σ gets less leeway, because its effect is exponential.
_LOG_SLOPE_LEEWAY = 1.0
#: With the variance link, σ also stays above this many error scales in that second fit.
_DRY_SIGMA_FLOOR = 0.05
#: Problems that can diverge are rounded to multiples of this. It is far above the rounding error of
#: a standardised value, and far below anything that changes a forecast.
_GRID = 2.0**-30

#: A second minimum near d = 0 is sought only under three conditions. First, the spread must account
#: for more than this share of σ² at the minimum that was found.
_OTHER_BASIN_SHARE = 0.04
#: Second, the loss at d = 0 must exceed that minimum by less than this.
_OTHER_BASIN_LOSS = 0.003
#: Third, the loss must fall more slowly than this on the way from d = 0 to that minimum.
_OTHER_BASIN_SLOPE = 0.01
#: A second minimum must be lower by this much, or else it is the first one found again.
_LEAST_GAIN = 1e-8

#: The ensemble CRPS has kinks, which Newton's method cannot handle. So it is minimised several
#: times, each time with less smoothing and starting from the previous result.
_SMOOTHINGS = np.logspace(-1, -5, 5)


def starting_point(problems: Problems, family: Family, log_link: bool) -> Array:
    """The coefficients (k, b) from which the solver starts."""
    scale = np.zeros((1 + len(problems.scale.columns), len(problems.error_scale)))
    if not log_link:
        scale[:2], scale[2:] = _starting_variance(problems, family.std_ratio), _COVARIATE_START
    further = [
        np.full(len(problems.error_scale), p.apply_link(p.start)) for p in family.parameters[2:]
    ]
    return np.vstack([problems.least_squares, scale, *further])


def _starting_variance(problems: Problems, std_ratio: float) -> Array:
    """Starting values (2, b) for c and d, from a regression of |residual| on the spread."""
    mean = problems.mean
    residuals = problems.abs_residuals
    variance = problems.scale.columns[0]
    size, spread = mean(residuals), np.sqrt(variance)
    level = mean(spread)
    covariance = mean(residuals * spread) - size * level
    slope = covariance / np.maximum(mean(variance) - level**2, _NEGLIGIBLE)
    share = _MOST_SHARE * np.clip(slope * level / np.maximum(size, _NEGLIGIBLE), 0, 1)
    sigma = _STD_PER_MAE * np.maximum(size, _LEAST_MAE) / std_ratio
    return np.array([1 - share, share]) * sigma**2


def anchor_weights(problems: Problems, interval: Interval, n_coefficients: int) -> Array:
    """The weight (b,) of the penalty that pulls each problem's coefficients to their start.

    It is negligible, except where most observations lie on a point mass and the others are too few
    to determine the coefficients.
    """
    weights = np.full(len(problems.error_scale), ANCHOR)
    if not (interval.low_mass or interval.high_mass):
        return weights
    y = problems.y
    counted = np.ones(y.shape, dtype=bool) if problems.weights is None else problems.weights > 0
    between = counted & (y > 0) if interval.low_mass else counted
    if interval.high_mass:
        between = between & (y < problems.upper)
    few = between.sum(0) < _VALUES_PER_COEFFICIENT * n_coefficients
    scarce = few & (problems.mean(between) < 0.5) & ~problems.constant & ~problems.short
    note("few-wet-days", scarce.sum())
    weights[scarce] = _FIRM_ANCHOR / problems.count[scarce]
    return weights


def solve(objective: Objective, n_members: int | None) -> Array:
    """The coefficients (k, b) that minimise the objective.

    With ``n_members``, they minimise the CRPS of that many quantiles instead. Short and constant
    problems are not minimised, but get their coefficients from formulas.
    """
    problems = objective.problems
    if _can_diverge(objective):
        _round_problems(objective)
    coef = objective.start.copy()
    which = np.flatnonzero(~problems.constant & ~problems.short)
    if which.size:
        point, converged = _minimum(objective, which, n_members, _max_drift(objective, which))
        if (diverged := _diverged(objective, which, point, converged)).any():
            note("fit-restrained", diverged.sum())
            point[:, diverged], converged[diverged] = _restrained_minimum(
                objective, which[diverged], n_members
            )
        note("not-converged", (~converged).sum(), model="EMOS")
        coef[:, which] = point
    _set_short_fits(objective, CoefficientRows.of(coef, problems))
    _set_constant_fits(objective, CoefficientRows.of(coef, problems))
    return coef


def _minimum(
    objective: Objective, which: Array, n_members: int | None, max_drift: Array | None = None
) -> tuple[Array, Array]:
    """The coefficients (k, len(which)) of the problems ``which``, and whether each converged."""
    start, bounded = objective.start[:, which], objective.bounded
    max_drift = None if n_members else max_drift
    point, minimum, converged = minimize(objective, start, which, bounded, max_drift)
    if not objective.log_link:
        near = True if max_drift is None else np.abs(point - start).max(0) <= max_drift
        _try_other_basin(objective, which, point, minimum, near)
    if n_members:
        for smoothing in _SMOOTHINGS:
            smoothed = replace(objective, loss=ensemble_crps(n_members, smoothing), cost=n_members)
            point, _, converged = minimize(smoothed, point, which, bounded)
    return point, converged


def _can_diverge(objective: Objective) -> bool:
    """Whether the family allows the value 0, but a low μ alone cannot make it likely.

    That is so for the truncated families and the shifted gamma. With dry days in the training set,
    their loss may have no minimum.
    """
    interval, link = objective.family.interval, objective.family.parameters[0].link
    by_location = interval.low_mass and link == "identity"
    return interval.low_inclusive and objective.lower == 0 and not by_location


def _round_problems(objective: Objective) -> None:
    """Round the problems in place, so that they are the same to the last bit in any units.

    A dry window can have several minima, and the last bit can decide which of them is found.
    """
    problems = objective.problems
    columns = *problems.location.columns, *problems.scale.columns
    for values in (objective.start, problems.y, problems.upper, *columns):
        if values is not None:
            values[...] = np.round(values / _GRID) * _GRID


def _diverged(objective: Objective, which: Array, point: Array, converged: Array) -> Array:
    """Which of the problems ``which`` have dry days, and no minimum at plausible coefficients.

    A truncated family can only approach a dry day, as μ falls or σ shrinks without end. The gamma
    approaches a dry day as σ grows, and approaches the normal distribution as its shift grows.
    Rounding errors then decide where the solver stops.
    """
    family, problems = objective.family, objective.problems
    if not _can_diverge(objective):
        return np.zeros(len(which), dtype=bool)
    diverged = ~converged | (np.abs(point - objective.start[:, which]).max(0) > _MAX_DRIFT)
    intercept, *slopes = CoefficientRows.of(point, problems).scale
    linear = intercept + sum(
        d * x[:, which] for d, x in zip(slopes, problems.scale.columns, strict=True)
    )
    log_sigma = linear if objective.log_link else 0.5 * np.log(linear + SIGMA_FLOOR**2)
    diverged |= log_sigma.max(0) > np.log(_WIDEST_SIGMA)
    if is_truncated(family):
        diverged |= log_sigma.min(0) < np.log(_NARROWEST_SIGMA)
    return diverged & (problems.y[:, which] <= 0).any(0)


def _max_drift(objective: Objective, which: Array) -> Array | None:
    """How far the solver follows each of the problems ``which`` before it gives up; or None.

    Only the gamma with the variance link has a limit, and only in a problem with dry days. It is
    slow to evaluate at extreme coefficients, and does not return from them, whereas other fits may.
    """
    if objective.log_link or not (_can_diverge(objective) and objective.family.interval.low_mass):
        return None
    return np.where((objective.problems.y[:, which] <= 0).any(0), _MAX_DRIFT, np.inf)


def _restrained_minimum(
    objective: Objective, which: Array, n_members: int | None
) -> tuple[Array, Array]:
    """As :func:`_minimum`, with a penalty and a floor on σ which ensure that a minimum exists."""
    leeway, scale = np.full((len(objective.start), 1), _LEEWAY), objective.rows.scale
    if objective.log_link:
        leeway[scale[1:]] = _LOG_SLOPE_LEEWAY
    floor = SIGMA_FLOOR if objective.log_link else _DRY_SIGMA_FLOOR
    point, converged = _minimum(
        replace(objective, leeway=leeway, sigma_floor=floor), which, n_members
    )
    # The caller assumes the usual floor, so the rest of this one goes into the intercept of σ².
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


def _set_short_fits(objective: Objective, coef: CoefficientRows) -> None:
    """Set the coefficients of σ in place, for the problems with too few observations for slopes.

    A few observations can be fitted almost perfectly, so the σ of least loss would be too small.
    """
    problems, short = objective.problems, objective.problems.short
    note_short(short)
    if not short.any():
        return
    c, d = short_variance(problems.mean(problems.abs_residuals**2), problems.count)
    c, d = (term / objective.family.std_ratio**2 for term in (c, d / problems.error_scale**2))
    size = problems.scale.size[0]
    coef.scale[:, short] = 0
    if objective.log_link:
        coef.scale[0, short] = 0.5 * np.log(c + d * problems.mean_spread**2)[short]
    else:
        coef.scale[:2, short] = c[short], (d * np.where(np.isfinite(size), size, 0))[short]


def _set_constant_fits(objective: Objective, coef: CoefficientRows) -> None:
    """Set the coefficients in place, for the problems whose observations never vary.

    Their loss has no minimum. They get its limit, which is certainty of the observed value.
    """
    problems, family, constant = objective.problems, objective.family, objective.problems.constant
    note("constant-observations", constant.sum())
    if not constant.any():
        return
    intercept = coef.location[0]
    coef.location[1:, constant] = coef.scale[:, constant] = 0
    if objective.log_link:
        coef.scale[0, constant] = np.log(SIGMA_FLOOR)

    # To be certain of a value on a bound, μ must lie beyond that bound. One error scale is far
    # enough, because σ is at its floor.
    bounded_below = family.interval.low == 0 and objective.lower == 0
    dry = constant & (problems.record == 0) & bounded_below
    intercept[dry] = -1
    if problems.upper is not None:
        intercept[constant & (problems.y >= problems.upper).all(0)] += 1
    for parameter, row in zip(family.parameters[2:], coef.further, strict=True):
        if parameter.name == "shift":  # μ must be positive, so the shift passes the bound.
            row[constant] = 0
            intercept[dry], row[dry] = SQUAREPLUS_BEND, 1
