"""The shifted gamma's own series, against SciPy and quadrature."""

from decimal import Decimal

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, special

from skpostproc import EMOSRegressor, PostprocessingWarning, RollingRefitter
from skpostproc.calibration.emos import _solve
from skpostproc.datasets import make_ensemble
from skpostproc.distributions import FAMILIES, Family
from skpostproc.distributions._gamma_series import MOST_TERMS, n_terms, series

GAMMA = FAMILIES["censored_shifted_gamma"]


def in_decimals(k, x):
    """The series in 28 digits. SciPy's hyp1f1 has only twelve at a small shape."""
    term = total = Decimal(1)
    for n in range(1, 2 * MOST_TERMS):
        term *= Decimal(x) / (Decimal(k) + n)
        total += term
    return float(total)


def test_the_series_has_full_precision_wherever_it_is_used():
    # The series is tested on its own, since the CRPS would hide the loss of its last digits.
    k, x = np.meshgrid(np.geomspace(1e-8, 200, 12), np.r_[1e-9, np.geomspace(1e-2, 200, 30)])
    k, x = (a[n_terms(k, x) <= MOST_TERMS] for a in (k, x))
    assert_allclose(series(k, x)[0], list(map(in_decimals, k, x)), rtol=1e-14)


def by_quadrature(y, mu, sigma, shift):
    def sf(x):
        return special.gammaincc((mu / sigma) ** 2, (x + shift) * mu / sigma**2)

    options = {"epsabs": 1e-13, "epsrel": 1e-13}
    below = integrate.quad(lambda x: (1 - sf(x)) ** 2, 0, y, **options)[0]
    return below + integrate.quad(lambda x: sf(x) ** 2, y, np.inf, **options)[0]


class ByQuadrature(Family):
    """A family with only a CRPS, whose derivatives are the default finite differences."""

    cdf = ppf = log_loss = None
    crps = staticmethod(by_quadrature)

    def steps(self, *point):
        return 1e-3 * np.minimum(point, point[1])


@pytest.mark.parametrize("y", [0.0, 0.7, 9.0])
@pytest.mark.parametrize(
    "point", [(0.05, 1, 0.3), (1, 1.5, 0.1), (3, 1, 2), (9.9, 1, 9), (10.1, 1, 9), (0.4, 0.1, 0.2)]
)
def test_the_crps_and_its_derivatives_agree_with_quadrature(y, point):
    point = np.array(point, dtype=float)
    expected = ByQuadrature().derivatives("crps", y, *point)
    value, gradient, hessian = GAMMA.derivatives("crps", np.array(y), *point)
    assert_allclose(value, expected.value, atol=1e-12)
    assert_allclose(gradient, expected.gradient, rtol=1e-5, atol=1e-6)
    for pair, entry in expected.hessian.items():
        assert_allclose(hessian[pair], entry, rtol=1e-3, atol=1e-4)


def test_a_value_does_not_depend_on_its_batch():
    arguments = np.random.default_rng(0).lognormal(0, 2, (4, 10_000))
    arguments[0, ::2] = 0
    whole, part = (GAMMA.derivatives("crps", *a) for a in (arguments, arguments[:, :50]))
    assert_allclose(whole.value, GAMMA.crps(*arguments), rtol=1e-8, atol=1e-9)
    assert_array_equal(np.array(whole.gradient)[:, :50], part.gradient)


def test_a_fit_is_the_minimum_that_scipy_finds():
    rng = np.random.default_rng(0)
    mean, spread = rng.gamma(1.5, 1.5, 300), rng.uniform(0.2, 2, 300)
    X = mean[:, None] + spread[:, None] * np.array([-1, 0, 1])
    y = GAMMA.ppf(rng.random(300), 0.8 + 0.9 * mean, 1.5 * spread**0.6, 0.8)
    model = EMOSRegressor("censored_shifted_gamma", scale_link="log").fit(X, y)
    mu, sigma, shift = (p.ravel() for p in model.transform(X).distribution.parameters)

    def crps(step):  # changes of the shift and of σ that stay within the model
        return GAMMA.crps(
            y, mu, sigma * np.exp(step[0]) * spread ** step[1], shift + step[2]
        ).mean()

    best = optimize.minimize(crps, [0.2, -0.2, 0.2], method="Nelder-Mead", tol=1e-7)
    assert_allclose(best.x, 0, atol=1e-3)


@pytest.mark.slow
def test_giving_up_on_a_gamma_that_runs_away_changes_no_fit(monkeypatch):
    X, y = make_ensemble(100, 1, as_frame=False, random_state=0)
    level = np.poly1d(np.polyfit(np.arange(100), y[:, 0], 3))(np.arange(100))[:, None]
    X, y = (X - level[..., None]).clip(0), (y - level).clip(0)
    model = RollingRefitter(EMOSRegressor("censored_shifted_gamma"))
    with pytest.warns(PostprocessingWarning, match="fit-restrained"):
        early = model.fit_transform(X, y).distribution.parameters
        # No argument turns the solver's early stop off, since it must not change any result.
        monkeypatch.setattr(_solve, "_max_drift", lambda objective, which: None)
        assert_array_equal(model.fit_transform(X, y).distribution.parameters, early)
