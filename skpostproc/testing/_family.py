"""The rules that a family of distributions must keep."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np
from scipy import stats
from scipy.special import expit

from .._utils import Array, check_choice, collect
from ..calibration import EMOSRegressor
from ..distributions import FAMILIES, Family, VonMises, check_declaration
from ._harness import ensure

#: The parameters at which a family is tried, each of shape (n,).
Point = tuple[Array, ...]

# The levels of the quantiles at which a family is tried. They avoid the median, where the density
# of a Laplace distribution has a kink.
_LEVELS = np.array([0.03, 0.21, 0.44, 0.67, 0.86, 0.98])[:, None]
_UPPER = 3.1
# The factor of a change of units. A power of two causes no rounding, which could move a value off a
# bound.
_UNIT_FACTOR = 128.0
_N_CASES = 1000


def check_family(family: Family | str) -> None:
    """Check that a family of distributions is consistent, and that ``EMOSRegressor`` can fit it.

    The rules are that

    - its parameters and interval are well declared;
    - it does not modify its inputs, and NaN in any of them gives NaN;
    - ``cdf``, ``ppf``, ``log_loss`` and the declared point masses describe one distribution;
    - ``crps`` and ``moments`` agree with integrals of ``cdf``;
    - ``derivatives`` agree with finite differences;
    - a change of units changes nothing;
    - EMOS, fitted to samples from the family, gives a flat PIT histogram.

    If the family has a method ``restrict``, it is also checked with an upper bound.

    Parameters
    ----------
    family : Family or str
        An instance, or a key of ``skpostproc.distributions.FAMILIES``.

    Raises
    ------
    AssertionError
        It names the first rule that is broken.

    Examples
    --------
    >>> from skpostproc.testing import check_family
    >>> check_family("censored_logistic")
    """
    if isinstance(family, str):
        check_choice("family", family, FAMILIES)
        family = FAMILIES[family]
    if not isinstance(family, Family):
        raise TypeError(f"check_family needs an instance of Family, or a name; got {family!r}.")
    name = type(family).__name__
    with _rule(name, "its parameters and interval must be well declared"):
        check_declaration(name, family.parameters, family.interval)
        ensure(0 < family.std_ratio < np.inf, "std_ratio is not a positive number")
    point = _point(family)
    circular = isinstance(family, VonMises)  # Its period is in the data's units.
    in_other_units = (
        VonMises(family.period * _UNIT_FACTOR) if isinstance(family, VonMises) else family
    )
    _check_functions(name, family, in_other_units, point)
    if type(family).restrict is not Family.restrict and not circular:
        with _rule(name, "restrict must give a family that ends at the upper bound"):
            bounded, scaled = (family.restrict(0.0, _UPPER * k) for k in (1, _UNIT_FACTOR))
            ensure(bounded.interval.high == _UPPER, f"its interval is {bounded.interval}")
        _check_functions(f"{name} with an upper bound", bounded, scaled, point)
    with _rule(name, "EMOS fitted to its own samples must give a flat PIT histogram"):
        _check_emos(family)


def _check_functions(name: str, family: Family, scaled: Family, point: Point) -> None:
    """Check the family's methods at ``point``. ``scaled`` has its bounds in other units."""
    rules: dict[str, Callable[[Family, Point], None]] = {
        "its methods must not modify their inputs": _check_inputs,
        "its values must lie in its interval": _check_interval,
        "cdf and log_loss must agree with the declared point masses": _check_masses,
        "ppf must be the inverse of cdf": _check_inverse,
        "log_loss must be minus the log of the derivative of cdf": _check_density,
        "crps must be the integral of the squared error of cdf": _check_crps,
        "moments must be the mean and standard deviation that cdf implies": _check_moments,
        "derivatives must agree with finite differences": _check_derivatives,
        "NaN in any argument must give NaN": _check_nan,
        "a change of units must change nothing": partial(_check_units, scaled),
    }
    for rule, check in rules.items():
        with _rule(name, rule):
            check(family, tuple(values.copy() for values in point))


@contextmanager
def _rule(name: str, rule: str) -> Iterator[None]:
    """Turn any exception in the block into an AssertionError that names the ``rule``."""
    try:
        with np.errstate(all="ignore"), collect():
            yield
    except Exception as error:
        found = error if isinstance(error, AssertionError) else f"{type(error).__name__}: {error}"
        message = f"The family {name} breaks the rule that {rule}: {str(found).rstrip('.')}."
        raise AssertionError(message) from error


def _ensure_close(
    what: str, found: Array, expected: Array | float, rtol: float, atol: float
) -> None:
    found, expected = np.broadcast_arrays(found, expected)
    if (wrong := ~np.isclose(found, expected, rtol, atol)).any():
        raise AssertionError(f"{what} is {found[wrong][0]:.6g}, not {expected[wrong][0]:.6g}")


def _point(family: Family) -> Point:
    """Four sets of parameters that are valid in the family."""
    location, _, *further = family.parameters
    mu = np.array([0.9, 2.0, 2.7, 0.6 if location.low == 0 else -0.3])
    moves = np.array([0, 0.3, 0.1, -0.2])
    rest = (
        p.inverse_link(p.apply_link(p.start) + (abs(moves) if p.interval.low_inclusive else moves))
        for p in further
    )
    return mu, np.array([1.0, 0.6, 1.5, 0.8]), *(value for value, _, _ in rest)


def _calls(family: Family, point: Point) -> Iterator[tuple[str, list[Array]]]:
    """Each method's name, with copies of valid arguments."""
    y = family.ppf(_LEVELS.copy(), *(values.copy() for values in point))
    for method in ("cdf", "ppf", "log_loss", "crps"):
        first = np.broadcast_to(_LEVELS, y.shape) if method == "ppf" else y
        yield method, [np.array(values) for values in np.broadcast_arrays(first, *point)]


def _check_inputs(family: Family, point: Point) -> None:
    for method, arguments in _calls(family, point):
        before = np.array(arguments)
        getattr(family, method)(*arguments)
        ensure(np.array_equal(before, arguments, equal_nan=True), f"{method} changes one")


def _check_nan(family: Family, point: Point) -> None:
    names = ["the first argument", *(parameter.name for parameter in family.parameters)]
    for method, arguments in _calls(family, point):
        for i, name in enumerate(names):
            spoilt = [*arguments[:i], arguments[i] * np.nan, *arguments[i + 1 :]]
            result = getattr(family, method)(*spoilt)
            ensure(np.isnan(result).all(), f"{method} gives a number when {name} is NaN")


def _check_interval(family: Family, point: Point) -> None:
    x, interval = family.ppf(np.vstack([[1e-6], _LEVELS, [1 - 1e-6]]), *point), family.interval
    ensure(interval.includes(x).all(), f"ppf gives values outside {interval}")
    ensure((np.diff(x, axis=0) >= 0).all(), "ppf falls as its level rises")


def _masses(family: Family, point: Point) -> tuple[Array, Array]:
    """The probabilities of the interval's two ends, according to ``cdf``."""
    low, high = (np.full_like(point[0], end) for end in (family.interval.low, family.interval.high))
    at_low = family.cdf(low, *point) if np.isfinite(low).all() else np.zeros_like(low)
    below = family.cdf(np.nextafter(high, low), *point) if np.isfinite(high).all() else 1
    return at_low, np.ones_like(high) - below


def _check_masses(family: Family, point: Point) -> None:
    interval = family.interval
    ends = (interval.low, interval.low_mass), (interval.high, interval.high_mass)
    for (end, declared), mass in zip(ends, _masses(family, point), strict=True):
        if declared:
            ensure(mass.max() > 0, f"cdf has no jump at {end:g}")
            found = np.exp(-family.log_loss(np.full_like(mass, end), *point))
            _ensure_close(f"exp(-log_loss) at {end:g}", found, mass, 1e-6, 1e-9)
        else:
            _ensure_close(f"the undeclared jump of cdf at {end:g}", mass, 0, 0, 1e-9)


def _continuous_levels(family: Family, point: Point) -> Array:
    """``_LEVELS``, squeezed into the range of probabilities between the point masses."""
    low, high = _masses(family, point)
    return low + (1 - low - high) * _LEVELS


def _check_inverse(family: Family, point: Point) -> None:
    levels = _continuous_levels(family, point)
    _ensure_close("cdf(ppf(q))", family.cdf(family.ppf(levels, *point), *point), levels, 1e-6, 1e-9)
    (low, high), interval = _masses(family, point), family.interval
    for end, mass, level in (interval.low, low, low / 2), (interval.high, high, 1 - high / 2):
        _ensure_close("ppf within a point mass", family.ppf(level, *point)[mass > 1e-9], end, 0, 0)


def _check_density(family: Family, point: Point) -> None:
    levels = _continuous_levels(family, point)
    x, left, right = (family.ppf(levels + step, *point) for step in (0, -1e-6, 1e-6))
    slope = (family.cdf(right, *point) - family.cdf(left, *point)) / (right - left)
    _ensure_close("exp(-log_loss)", np.exp(-family.log_loss(x, *point)), slope, 1e-4, 0)


def _nodes(family: Family, point: Point, cut: Array) -> tuple[Array, Array]:
    """Nodes and weights (k, n) for integrals over x, on short panels that break at ``cut`` (n,).

    This shares no code with the quadrature over levels that gives a family its default CRPS.
    """
    quantiles = family.ppf(expit(np.linspace(-30, 30, 121))[:, None], *point)
    edges = np.sort(np.vstack([quantiles, cut]), axis=0)
    nodes, weights = (v[:, None, None] for v in np.polynomial.legendre.leggauss(8))
    half = np.diff(edges, axis=0) / 2
    x = edges[:-1] + half * (1 + nodes)
    return x.reshape(-1, len(cut)), (half * weights).reshape(-1, len(cut))


def _check_crps(family: Family, point: Point) -> None:
    for y in family.ppf(_LEVELS, *point):
        x, weights = _nodes(family, point, y)
        expected = ((family.cdf(x, *point) - (x >= y)) ** 2 * weights).sum(0)
        _ensure_close("crps", family.crps(y, *point), expected, 1e-3, 0)


def _check_moments(family: Family, point: Point) -> None:
    if (moments := family.moments(*point)) is None:
        return
    median = family.ppf(np.full_like(point[0], 0.5), *point)
    x, weights = _nodes(family, point, median)
    tail = ((x >= median) - family.cdf(x, *point)) * weights
    offset, square = tail.sum(0), (2 * (x - median) * tail).sum(0)
    _ensure_close("the mean", moments[0], median + offset, 1e-3, 1e-3)
    _ensure_close("the standard deviation", moments[1], np.sqrt(square - offset**2), 1e-2, 0)


def _check_derivatives(family: Family, point: Point) -> None:
    y, names = family.ppf(_LEVELS, *point), [parameter.name for parameter in family.parameters]
    for loss, function in ("crps", family.crps), ("log", family.log_loss):
        value, gradient, hessian = family.derivatives(loss, y, *point)
        _ensure_close(f"the value of the loss {loss!r}", value, function(y, *point), 1e-9, 1e-12)
        # The steps differ from the family's own. Its default derivatives are finite differences
        # too, and would otherwise be compared with themselves.
        for i, step in enumerate(3 * step for step in Family.steps(family, *point)):
            up, down = (
                family.derivatives(loss, y, *point[:i], point[i] + h, *point[i + 1 :])
                for h in (step, -step)
            )
            what = f"derivative of the loss {loss!r} in {names[i]}"
            _ensure_close(
                f"the {what}", gradient[i], (up.value - down.value) / (2 * step), 1e-3, 1e-5
            )
            for j in range(i + 1):
                expected = (up.gradient[j] - down.gradient[j]) / (2 * step)
                _ensure_close(
                    f"the second {what} and {names[j]}", hessian[j, i], expected, 1e-2, 1e-3
                )


def _check_units(scaled: Family, family: Family, point: Point) -> None:
    # Without a bound, the zero of the scale may move too, as from Celsius to Kelvin.
    free = np.isinf([family.interval.low, family.interval.high, family.parameters[0].low]).all()
    origin = 273.0 if free else 0.0
    pairs = zip(family.parameters, point, strict=True)
    mu, *rest = (values * _UNIT_FACTOR if p.has_units else values for p, values in pairs)
    other, y = (mu + origin, *rest), family.ppf(_LEVELS, *point)
    quantiles = (scaled.ppf(_LEVELS, *other) - origin) / _UNIT_FACTOR
    _ensure_close("a quantile, converted back,", quantiles, y, 1e-6, 1e-9)
    y_other = y * _UNIT_FACTOR + origin
    _ensure_close("cdf", scaled.cdf(y_other, *other), family.cdf(y, *point), 1e-6, 1e-9)
    crps = scaled.crps(y_other, *other) / _UNIT_FACTOR
    _ensure_close("crps, converted back,", crps, family.crps(y, *point), 1e-6, 1e-9)


def _check_emos(family: Family) -> None:
    rng = np.random.default_rng(0)
    mean, spread = rng.gamma(2, 1, _N_CASES), rng.uniform(0.3, 1.5, _N_CASES)
    X = mean[:, None] + spread[:, None] * np.array([-1, 0, 1])
    further = (values[1] for values in _point(family)[2:])
    # Evenly spaced levels leave little sampling noise in the histogram.
    levels = (rng.permutation(_N_CASES) + 0.5) / _N_CASES
    y = family.ppf(levels, 0.8 + 0.9 * mean, np.sqrt(0.4 + 0.6 * spread**2), *further)
    # A CRPS by quadrature takes some eighty times as long as the likelihood.
    loss = "log" if type(family).crps is Family.crps else "crps"
    pit = EMOSRegressor(family, loss=loss).fit(X, y).transform(X).pit(y)
    p_value = stats.kstest(pit, "uniform").pvalue
    ensure(p_value > 0.001, f"the Kolmogorov-Smirnov test gives p = {p_value:.2g}")
