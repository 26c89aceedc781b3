"""The learnt shape: built into the adaptive model, and around any other calibrator."""

from functools import cache

import numpy as np
import pytest
from helpers import assert_same
from scipy import integrate
from sklearn.linear_model import LinearRegression
from weather import labelled, simulate

import skpostproc as sk
from skpostproc import EMOSRegressor, RecalibratedRegressor, RollingRefitter


def skewed(n=700, d=12, seed=0):
    """Errors that are exponential, so that a symmetric family is wrong in both tails."""
    rng = np.random.default_rng(seed)
    signal = rng.normal(10, 4, (n, d))
    X = signal[..., None] + rng.normal(0, 0.5, (n, d, 8))
    return labelled(X, signal + rng.exponential(1, (n, d)) - 1, "t2m")


def tails(forecast, y, first=300):
    pit = forecast.pit(y).to_numpy()[first:]
    return np.array([np.mean(pit < 0.01), np.mean(pit < 0.05), np.mean(pit > 0.99)])


SHAPED = {
    "auto": sk.AdaptiveEMOSRegressor("auto"),
    "rolling": RecalibratedRegressor(RollingRefitter(EMOSRegressor(), 60)),
    "cross-validated": RecalibratedRegressor(EMOSRegressor()),
}


@cache
def plain_tails():
    X, y = skewed()
    return tails(EMOSRegressor().fit_transform(X, y), y)


@pytest.mark.slow
@pytest.mark.parametrize("name", SHAPED)
def test_the_tails_of_skewed_errors_hold(name):
    (X, y), plain = skewed(), plain_tails()
    assert plain[1] < 0.01 and plain[2] > 0.03
    low, fifth, high = tails(SHAPED[name].fit_transform(X, y), y)
    assert 0.002 < low < 0.018 and 0.03 < fifth < 0.065 and 0.005 < high < 0.018


def test_a_named_family_keeps_its_shape():
    X, y = skewed(200)
    low, median, high = np.moveaxis(
        sk.AdaptiveEMOSRegressor("normal")
        .fit_transform(X, y)[10:]
        .distribution.ppf(np.array([0.01, 0.5, 0.99])),
        -1,
        0,
    )
    np.testing.assert_allclose(high - median, median - low)


@pytest.mark.slow
def test_the_shape_depends_on_the_level():
    """Errors are skewed upwards in calm weather, and downwards near the top."""
    rng = np.random.default_rng(0)
    signal = rng.uniform(0, 30, (900, 12))
    y = signal + (rng.exponential(1, signal.shape) - 1) * np.where(signal > 20, -1, 1)
    X, y = labelled(signal[..., None] + rng.normal(0, 0.3, (900, 12, 5)), y, "t2m")
    shaped, plain = (
        sk.AdaptiveEMOSRegressor(family).fit_transform(X, y).pit(y).to_numpy()[400:]
        for family in ("auto", "logistic")
    )
    for part, long_end in (signal[400:] > 23, 0), (signal[400:] < 17, 1):
        learnt, assumed = (np.abs(pit[part] - long_end) for pit in (shaped, plain))
        assert 0.04 < np.mean(learnt < 0.05) < 0.07 < np.mean(assumed < 0.05)
        # The short tail ends in a cliff, which a prior towards the family approaches slowly.
        assert np.mean(assumed > 0.95) < 0.001 < 0.01 < np.mean(learnt > 0.95) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("name", ["auto", "rolling"])
def test_the_shape_knows_no_later_observation(name):
    X, y = skewed(120, 3)
    changed = y.copy()
    changed.iloc[100:] += 2
    first, second = (SHAPED[name].fit_transform(X, own).ppf([0.05, 0.9]) for own in (y, changed))
    assert_same(first[:101], second[:101])
    assert not np.allclose(first[102:], second[102:])


def test_a_fit_forecasts_what_the_backtest_did():
    X, y = skewed(150, 3)
    model = SHAPED["rolling"]
    backtest = model.fit_transform(X, y)[-1]
    assert_same(
        model.fit(X[:-1], y[:-1]).transform(X[-1:]).ppf([0.1, 0.9]), backtest.ppf([0.1, 0.9])
    )


@pytest.mark.slow
@pytest.mark.parametrize("variable", ["rain", "temperature", "humidity", "flow"])
def test_a_shaped_distribution_agrees_with_quadrature(variable):
    X, y = labelled(*simulate(variable, 200, 4), variable)
    one = sk.AdaptiveEMOSRegressor("auto").fit_transform(X, y).distribution[-1, :1]
    levels = np.array([1e-5, 0.003, 0.2, 0.6, 0.97, 0.9999])
    quantiles, observed = one.ppf(levels), y.iloc[-1, 0]
    assert np.all(one.cdf_left(quantiles) <= levels + 1e-9)
    assert np.all(one.cdf(quantiles) >= levels - 1e-9)

    low, high = one.ppf(np.array([1e-10, 1 - 1e-10]))[0]
    x = np.union1d(np.linspace(low, max(high, observed), 400_001), [observed])
    middle = (x[1:] + x[:-1]) / 2
    cdf = one.cdf(middle)[0]
    crps = np.sum((cdf - (middle >= observed)) ** 2 * np.diff(x))
    mean = low + integrate.trapezoid(1 - one.cdf(x)[0], x)
    assert one.crps(np.array([observed]))[0] == pytest.approx(crps, rel=1e-4, abs=1e-7)
    assert one.moments()[0][0] == pytest.approx(mean, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [sk.AdaptiveEMOSRegressor("auto"), RecalibratedRegressor(EMOSRegressor("auto"))]
)
def test_bounds_and_point_masses_stay(model):
    X, y = labelled(*simulate("humidity", 300, 6), "rh")
    forecast = model.fit_transform(X, y)[100:]
    assert forecast.ppf(1 - 1e-9).max(axis=None) == 100
    saturated = 1 - forecast.probability(below=100).mean(axis=None)
    plain = 1 - EMOSRegressor("auto").fit_transform(X, y)[100:].probability(below=100)
    observed = (y[100:] == 100).mean(axis=None)
    assert abs(saturated - observed) < 0.6 * abs(plain.mean(axis=None) - observed)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [sk.AdaptiveEMOSRegressor("auto"), RecalibratedRegressor(EMOSRegressor("auto"))]
)
def test_a_wild_tail_of_other_rivers_is_restrained(model):
    """Five rivers flood without warning. The sixth never does, but has a wide ensemble."""
    rng = np.random.default_rng(0)
    flow = np.exp(rng.normal(3, 0.2, (400, 6)))
    noise = np.array([0.01] * 5 + [0.25])
    X = flow[..., None] * np.exp(noise[:, None] * rng.normal(size=(400, 6, 10)))
    y = flow * np.exp(noise * rng.normal(size=flow.shape))
    y[:, :5] *= np.where(rng.random((400, 5)) < 0.06, 2.5, 1)
    forecast = model.fit_transform(*labelled(X, y, "discharge"))
    assert np.nanmax(forecast.ppf(0.99).iloc[50:, 5]) <= 4.1 * max(X[:, 5].max(), y[:, 5].max())


def test_directions_are_left_as_they_are():
    X, y = labelled(*simulate("direction", 80), "wind_direction")
    plain = EMOSRegressor("auto").fit(X, y).transform(X[-3:])
    assert_same(RecalibratedRegressor(EMOSRegressor("auto")).fit(X, y).transform(X[-3:]), plain)


def test_a_regressor_of_single_values_is_refused():
    X, y = simulate("temperature", 30, 1)
    with pytest.raises(TypeError, match="gives no distributions"):
        RecalibratedRegressor(LinearRegression()).fit(X[:, 0], y[:, 0])


@pytest.mark.slow
def test_neighbouring_leads_take_the_noise_out_of_each_other():
    """The members have noise of their own at each hour, and the weather has none."""
    X, y = sk.datasets.make_ensemble(200, 3, 5, lead_time=list(range(1, 13)), random_state=0)
    rng = np.random.default_rng(0)
    y.iloc[:] = np.repeat(rng.normal(0, 3, (200, 3)), 12, axis=1) + np.tile(
        np.outer(rng.normal(size=200), np.sin(np.arange(12) / 3)) * 3, 3
    )
    X.iloc[:] = np.repeat(y.to_numpy() + rng.normal(size=y.shape), 5, axis=1)
    X += rng.normal(0, 0.1, X.shape)
    mean = sk.AdaptiveEMOSRegressor("auto").fit_transform(X, y).ppf(0.5).to_numpy()[100:]
    assert np.std(mean - y.to_numpy()[100:]) < 0.72  # The mean of three hours would have 0.58.


@pytest.mark.slow
def test_a_real_river_passes_its_99_percent_quantile_once_in_a_hundred(data_dir):
    X, y = sk.io.read_table(data_dir / "glofas_discharge.csv.gz")
    pit = sk.make_postprocessor("auto")["margins"].fit_transform(X, y).pit(y).to_numpy()[100:]
    assert 0.005 < np.mean(pit[~np.isnan(pit)] > 0.99) < 0.018
    assert np.mean(pit[~np.isnan(pit)] > 0.999) < 0.003
