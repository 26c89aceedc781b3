"""EMOS with upper bounds, further parameters and a single member."""

import numpy as np
import pytest
from fallback_codes import counted_codes
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skpostproc import EMOSRegressor
from skpostproc.distributions import FAMILIES, Family, Parameter

BOUNDED = [name for name, family in FAMILIES.items() if family.interval.low_inclusive]
CASES = [(name, 0.0) for name in BOUNDED] + [(name, -np.inf) for name in BOUNDED[:4]]
every_case = pytest.mark.parametrize(("name", "lower"), CASES)
every_link = pytest.mark.parametrize("log_link", [False, True])


def sample(family, t, b, *further):
    rng = np.random.default_rng(0)
    mean, spread = rng.gamma(1.5, 1.2, (t, b)), rng.uniform(0.2, 2, (t, b))
    sigma = np.sqrt(0.4 + 0.6 * spread**2)
    further = further or [p.start for p in family.parameters[2:]]
    return family.ppf(rng.random((t, b)), 0.8 + 0.9 * mean, sigma, *further), mean, spread


def run(family, y, mean, spread, loss="crps", log_link=False, m=10, lower=0.0, upper=None):
    """The fitted model, its forecast for the training cases, and the codes of its fallbacks."""
    deviations = stats.zscore(np.arange(m), ddof=1) if m > 1 else np.zeros(1)
    X = mean[..., None] + spread[..., None] * deviations
    model = EMOSRegressor(
        family,
        loss=loss,
        scale_link="log" if log_link else "variance",
        lower=None if lower == -np.inf else lower,
        upper=upper,
    )
    with counted_codes() as codes:
        forecast = model.fit(X, y).transform(X)
    return model, forecast.distribution, codes


@pytest.mark.slow(keep=1)
@every_case
@pytest.mark.parametrize("loss", ["crps", "log"])
def test_known_coefficients_are_recovered(name, lower, loss):
    data = sample(FAMILIES[name].restrict(lower, 5.0), 20_000, 1)
    model, _, codes = run(FAMILIES[name], *data, loss, lower=lower, upper=5.0)
    assert not codes
    shift = (model.shift_.item() - 0.4) * FAMILIES[name].shifted
    assert_allclose(model.location_coef_[0] - [shift, 0], [0.8, 0.9], atol=0.08)
    assert_allclose(model.scale_coef_[0], [0.4, 0.6], atol=0.06)


@pytest.mark.slow(keep=1)
@every_case
@every_link
def test_units_do_not_matter(name, lower, log_link):
    family, origin = FAMILIES[name], 273.15 if lower else 0
    y, mean, spread = sample(family.restrict(lower, 4.0), 200, 3)
    plain = run(family, y, mean, spread, log_link=log_link, lower=lower, upper=4.0)[1]
    data = 100 * y + origin, 100 * mean + origin, 100 * spread
    other = run(family, *data, log_link=log_link, lower=lower, upper=400 + origin)[1]
    assert_allclose((other.ppf([0.1, 0.9]) - origin) / 100, plain.ppf([0.1, 0.9]), atol=1e-6)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("name", BOUNDED)
@pytest.mark.parametrize("loss", ["crps", "log", "crps_ensemble"])
def test_problems_with_their_own_units_and_gaps_are_fitted_as_if_alone(name, loss):
    y, mean, spread = sample(FAMILIES[name].restrict(0.0, 4.0), 60, 3)
    y[2:, 1] = y[:10, 2] = np.nan
    model, forecast, _ = run(FAMILIES[name], y, mean, spread, loss, upper=4.0)
    alone = run(FAMILIES[name], y[10:, 2:], mean[10:, 2:], spread[10:, 2:], loss, upper=4.0)[1]
    assert_allclose(forecast[10:, 2:].ppf([0.2, 0.8]), alone.ppf([0.2, 0.8]), atol=1e-4)
    assert model.coefficients_.iloc[1].isna().all()
    assert np.isnan(forecast.ppf([0.5])[:, 1]).all()


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("name", ["truncated_normal", "truncated_logistic"])
@pytest.mark.parametrize("loss", ["crps", "log"])
@pytest.mark.parametrize("shape", [1, 0.5])
@every_link
def test_uniform_and_u_shaped_data(name, loss, shape, log_link):
    rng = np.random.default_rng(0)
    y, mean, spread = rng.beta(shape, shape, (100, 20)), *rng.uniform(0.1, 0.9, (2, 100, 20))
    _, forecast, codes = run(FAMILIES[name], y, mean, spread, loss, log_link, upper=1.0)
    assert not codes
    assert (forecast.crps(y).mean(0) < (y * y - y + 1 / 3).mean(0) + 1e-3).all()
    assert_allclose(forecast.ppf([0.1, 0.5, 0.9]).mean((0, 1)), [0.1, 0.5, 0.9], atol=0.03)


def test_a_censored_family_may_be_wider_than_its_interval():
    rng = np.random.default_rng(0)
    y, (mean, spread) = rng.normal(0.5, 3, (30_000, 1)).clip(0, 1), rng.random((2, 30_000, 1))
    _, forecast, codes = run(FAMILIES["censored_normal"], y, mean, spread, upper=1.0)
    assert not codes
    assert_allclose(forecast.parameters[1].mean(), 3, rtol=0.1)


@pytest.mark.slow(keep=1)
@every_case
@every_link
def test_observations_that_stay_on_a_bound(name, lower, log_link):
    y, mean, spread = sample(FAMILIES[name], 30, 3)
    y[:] = [0, 8, 8]
    y[0, 2] = 7
    _, forecast, codes = run(
        FAMILIES[name], y, mean, spread, "crps", log_link, lower=lower, upper=8.0
    )
    assert codes["constant-observations"] == 2
    assert codes.get("few-wet-days", 0) == ("censored" in name)
    least_sigma = forecast.parameters[1][:, :2]  # a truncated logistic tail is never narrower
    assert (least_sigma < 1e-3).all()
    assert (np.abs(forecast.ppf([0.5])[:, :2, 0] - y[:, :2]) < least_sigma).all()
    assert_allclose(forecast.ppf([0.5])[1:, 2], 8, atol=0.5)
    if "censored" in name:
        assert_array_equal(forecast.ppf([0.001, 0.999])[:, 1], 8)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("loss", ["crps", "crps_ensemble"])
@every_link
def test_one_member_gives_a_constant_scale(name, loss, log_link):
    family, direction = FAMILIES[name], name == "von_mises"
    # A direction is fitted as a normal departure from the members, and then wrapped.
    y, mean, spread = sample(FAMILIES["normal"] if direction else family, 500, 2)
    model, forecast, codes = run(family, y, mean, spread, loss, log_link, m=1)
    assert not codes and not model.scale_coef_[:, 1].any()
    sigma = forecast.moments()[1] if direction else forecast.parameters[1]
    assert_allclose(sigma, 1.1, atol=0.2)


class Student(Family):
    def __init__(self, df):
        self.parameters = (Parameter("mu"), Parameter("sigma", "log"), df)

    def cdf(self, x, mu, sigma, df):
        return stats.t.cdf(x, df, mu, sigma)

    def ppf(self, q, mu, sigma, df):
        return stats.t.ppf(q, df, mu, sigma)

    def log_loss(self, y, mu, sigma, df):
        return -stats.t.logpdf(y, df, mu, sigma)


@pytest.mark.parametrize("link", ["identity", "log", "logit", "squareplus"])
def test_a_further_parameter_is_fitted_without_units_on_any_link(link):
    family = Student(Parameter("df", link, 10, low=2, high=50 if link == "logit" else None))
    y, mean, spread = sample(family, 5000, 1, 4.0)
    model, _, codes = run(family, 100 * y, 100 * mean, 100 * spread, "log")
    assert not codes
    assert_allclose(model.further_parameters_["df"], 4, atol=0.5)
    assert_allclose(model.scale_coef_[0], [4000, 0.6], rtol=0.15)


@pytest.mark.slow
def test_the_default_crps_can_be_minimised():
    family = Student(Parameter("df", "log", 10, low=2))
    y, mean, spread = sample(family, 100, 1, 3.0)
    (_, by_crps, codes), (_, by_log, _) = (run(family, y, mean, spread, k) for k in ("crps", "log"))
    assert not codes
    assert by_crps.crps(y).mean() < by_log.crps(y).mean()
