"""Training sets that cannot determine a regression: dry, short, or without variation."""

import numpy as np
import pytest
from fallback_codes import counted_codes
from numpy.testing import assert_allclose
from scipy import integrate, special

import skpostproc as sk
from skpostproc.distributions._normal import Normal

MEMBERS = np.linspace(-1, 1, 5)
LEVELS = [0.1, 0.5, 0.9]
MODELS = [
    sk.EMOSRegressor(),
    sk.EMOSRegressor(scale_link="log", loss="log"),
    sk.EMOSRegressor("truncated_normal"),
    sk.EMOSRegressor("censored_logistic"),
    sk.MemberByMemberRegressor(),
]
every_model = pytest.mark.parametrize("model", MODELS, ids=repr)


def forecast(model, X, y, new):
    with counted_codes() as codes:
        result = model.fit(X, y).transform(new)
    return result, codes


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    "name", ["censored_shifted_gamma", "truncated_normal", "truncated_logistic"]
)
@pytest.mark.parametrize("loss", ["crps", "log", "crps_ensemble"])
@pytest.mark.parametrize("link", ["variance", "log"])
def test_dry_windows_converge_in_any_units(name, loss, link):
    rng = np.random.default_rng(0)
    signal = rng.normal(-0.3, 1, (40, 3 if loss == "crps_ensemble" else 30, 1))
    rain = 3 * np.maximum(signal + rng.normal(0, 0.5, (*signal.shape[:2], 6)), 0) ** 2
    X, y = rain[..., 1:], rain[..., 0].round(1)
    model = sk.EMOSRegressor(name, loss=loss, scale_link=link)
    (mm, codes), (m, more) = (
        forecast(model, k * X[:30], k * y[:30], k * X[30:]) for k in (1, 1e-3)
    )
    assert "not-converged" not in codes | more
    assert_allclose(1000 * m.ppf(LEVELS), mm.ppf(LEVELS), atol=1e-3)


@pytest.mark.parametrize("z", [40.0, 60.0, 1e4])
def test_the_far_tail_of_the_normal(z):
    # The truncated normal's CRPS rests on these two integrals, which no public method returns.
    def survival(u):
        ratio = special.erfcx((z + u / z) / 2**0.5) / special.erfcx(z / 2**0.5)
        return ratio * np.exp(-u - 0.5 * (u / z) ** 2)

    exact = [integrate.quad(lambda u, k=k: survival(u) ** k, 0, 50)[0] / z for k in (1, 2)]
    assert_allclose(Normal().tail(np.array(z))[1:], exact, rtol=1e-9)


@every_model
@pytest.mark.parametrize("n", [3, 6, 7, 30])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_new_station(model, n, sign):
    X = np.linspace(10, 10.2, n)[:, None] + MEMBERS
    y = np.interp(np.linspace(0, 2, n), range(3), [9, 10.5, 11.4])[::sign]
    result, codes = forecast(model, X, y, 18 + MEMBERS[None])
    assert abs(result.mean() - 18) < 3
    assert ("short-training" if n < 7 else "extrapolated") in codes


@pytest.mark.parametrize("n", [5, 30])
@pytest.mark.parametrize("roles", [{"covariates": [5]}, {"groups": [0, 0, 0, 0, 0, 1]}])
def test_a_predictor_that_only_repeated_another(n, roles):
    rng = np.random.default_rng(0)
    mean = rng.normal(10, 3, (n + 1, 50, 1))
    X = np.concatenate([mean + MEMBERS, mean + rng.normal(0, 0.01, mean.shape)], axis=-1)
    X[-1, :, -1] += 3
    y = mean[:-1, :, 0] + rng.normal(size=(n, 50))
    result, _ = forecast(sk.EMOSRegressor(**roles), X[:-1], y, X[-1:])
    assert np.abs(result.mean() - mean[-1, :, 0]).max() < 3


@every_model
def test_a_spread_that_was_always_small(model):
    rng = np.random.default_rng(0)
    mean, spread = rng.normal(20, 3, (30, 50)), rng.uniform(0.01, 0.011, (30, 50, 1))
    X, y = mean[..., None] + spread * MEMBERS, mean + rng.normal(size=mean.shape)
    result, codes = forecast(model, X, y, mean[:1, :, None] + 2 * MEMBERS)
    assert result.std().min() > 0.4 and result.std().max() < 25
    assert "extrapolated" in codes


@pytest.mark.parametrize("model", [*MODELS[:2], MODELS[-1]], ids=repr)
@pytest.mark.parametrize("n", [3, 6])
def test_few_observations_beat_a_biased_ensemble_and_are_not_overconfident(model, n):
    rng = np.random.default_rng(0)
    mean = rng.normal(10, 3, (n + 1, 500))
    X = mean[..., None] + rng.normal(0, 0.6, (n + 1, 500, 20))
    y = mean + 1 + rng.normal(size=mean.shape)
    result, _ = forecast(model, X[:n], y[:n], X[n:])
    assert result.crps(y[n:]).mean() < sk.metrics.crps_ensemble(y[n:], X[n:])
    low, high = result.ppf([0.1, 0.9])[0].T
    assert 0.7 < ((low < y[n]) & (y[n] < high)).mean() < 0.9
