from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import scoringrules as sr
from helpers import assert_same, small, to_xarray
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skpostproc import EMOSRegressor, MarginalForecast, metrics
from skpostproc.distributions import FAMILIES, Distribution
from skpostproc.metrics import crps_ensemble


def test_from_scipy_matches_scipy():
    X, y = small(8, as_frame=False)
    frozen = stats.t(5, loc=X.mean(-1), scale=2)
    forecast = MarginalForecast.from_scipy(frozen, raw=X)
    assert_allclose(forecast.mean(), frozen.mean())
    assert_allclose(forecast.std(), frozen.std())
    assert_allclose(forecast.cdf(y), frozen.cdf(y))
    assert_allclose(forecast.pit(y), frozen.cdf(y))
    assert_allclose(forecast.ppf([0.2, 0.7])[..., 1], frozen.ppf(0.7))
    assert_allclose(forecast.ppf(forecast.cdf(X)), X)
    assert_allclose(forecast.crps(y), sr.crps_t(y, 5, X.mean(-1), 2, backend="numpy"), rtol=1e-8)


def test_from_samples_is_the_empirical_distribution():
    X, y = small(8, as_frame=False)
    assert_array_equal(MarginalForecast.from_samples(X + 1, raw=X), np.sort(X) + 1)
    X[0, 0, 0], X[1, 1] = np.nan, np.nan
    forecast = MarginalForecast.from_samples(X)
    assert_allclose(forecast.crps(y), crps_ensemble(y, X, average=False))
    assert forecast.mean()[0, 0] == pytest.approx(X[0, 0, 1:].mean())
    assert forecast.cdf(np.inf)[0, 0] == 1
    assert np.isnan(forecast.ppf(0.5)[1, 1])


def test_indexing_and_labels():
    X, y = small(20)
    forecast = EMOSRegressor().fit_transform(X, y)
    assert (forecast.shape, len(forecast[3:8]), len(forecast[-1])) == ((20, 3, 6), 5, 1)
    assert forecast[[4, 2], ...].mean().equals(forecast.mean().iloc[[4, 2]])
    assert forecast.raw.equals(X)
    assert forecast.std().columns.equals(y.columns)
    assert forecast.ppf([0.1, 0.9]).columns.names == ["station", "lead_time", "quantile"]
    assert forecast.cdf(X).columns.equals(X.columns)


def test_it_is_immutable():
    X, y = small(20, as_frame=False)
    forecast = EMOSRegressor().fit_transform(X, y)
    members, raw = np.asarray(forecast), X.copy()
    X += 1
    forecast.mean()[:] = 0
    with pytest.raises(ValueError, match="read-only"):
        forecast.raw[0] = 0
    with pytest.raises(AttributeError):
        forecast.raw = X
    assert_array_equal(forecast, members)
    assert_array_equal(forecast.raw, raw)


def test_bad_input():
    X, y = small(8, as_frame=False)
    for frozen, message in [
        (stats.poisson(3), "from_samples"),
        (stats.norm(y, -1), "invalid parameters"),
        (stats.norm(y[0], 1), "laid out like y"),
    ]:
        with pytest.raises(ValueError, match=message):
            MarginalForecast.from_scipy(frozen, X)
    with pytest.raises(ValueError, match="times and margins"):
        MarginalForecast.from_samples(X[:4], raw=X)
    with pytest.raises(ValueError, match="from 0 to 1"):
        MarginalForecast.from_samples(X).ppf([10, 90])


def test_deciles_give_their_distribution_with_tails():
    levels = np.arange(1, 10) / 10
    X, y = small(8)
    values = MarginalForecast.from_scipy(stats.norm(y, 2), X).ppf(levels)
    forecast = MarginalForecast.from_quantiles(values.iloc[:, ::-1], levels[::-1], raw=X)
    assert_allclose(forecast.ppf(0.99) - y, 2 * stats.norm.ppf(0.99))
    assert_allclose(forecast.crps(y + 1), sr.crps_normal(1, 0, 2, backend="numpy"))
    assert forecast.raw.equals(X)
    alone = MarginalForecast.from_quantiles(values, levels, lower={"S1": 50})
    assert (alone.ppf(0.01)["S1"] == 50).all(axis=None) and (alone.ppf(0.5)["S2"] < 50).all(
        axis=None
    )
    assert alone.raw.columns.names == X.columns.names


def test_from_distribution_takes_the_margins_in_their_shape():
    mu = np.arange(24.0).reshape(4, 2, 3)
    raw = mu[..., None] + [0, 1]
    forecast = MarginalForecast.from_distribution(FAMILIES["logistic"](mu=mu, sigma=2), raw)
    assert_allclose(forecast.ppf(0.8), stats.logistic(mu, 2).ppf(0.8))
    assert_allclose(MarginalForecast.from_distribution(stats.norm(mu), raw).mean(), mu)
    single = MarginalForecast.from_distribution(FAMILIES["normal"](mu=[1, 2], sigma=1), [[0], [0]])
    assert single.mean().tolist() == [1, 2]
    with pytest.raises(ValueError, match=r"shape \(4, 3, 2\)"):
        MarginalForecast.from_distribution(FAMILIES["normal"](mu=mu.swapaxes(1, 2), sigma=1), raw)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    "container", [lambda data: data, to_xarray, lambda d: to_xarray(d).chunk()]
)
def test_sel(container):
    X, y = small(20, lead_time=[24, 48, 72])
    forecast = EMOSRegressor().fit_transform(container(X), container(y))
    mean = to_xarray(EMOSRegressor().fit(X, y).predict(X))
    labels = {"time": slice("2021-01-03", "2021-01-05"), "station": ["S3", "S1"], "lead_time": [48]}
    part = forecast.sel(**labels)
    assert_same(part.mean(), mean.sel(**labels))
    assert_same(part.raw, to_xarray(X).sel(**labels))
    assert_same(
        part.crps(container(y)[2:5]),
        np.asarray(forecast.crps(container(y))).reshape(20, 3, 3)[2:5, [2, 0], 1],
    )
    assert part.ensemble.lead_times.tolist() == [48, 48]
    assert_same(forecast.sel(lead_time=pd.Timedelta("2D")), forecast.sel(lead_time=slice(30, 48)))
    assert len(forecast.sel(time=X.index[4])) == 1
    for wrong, message in ({"station": "S9"}, "choose from S1"), ({"site": 1}, "select by time"):
        with pytest.raises(ValueError, match=message):
            forecast.sel(**wrong)


def test_sel_counts_positions_without_labels():
    X, _ = small(8, as_frame=False)
    assert_same(
        MarginalForecast.from_samples(X).sel(case=[5], margin=[2, 0]).raw, X[[5]][:, [2, 0]]
    )


@pytest.mark.parametrize("container", [lambda data: data, to_xarray])
def test_probability(container):
    X, y = small(8)
    family = FAMILIES["censored_normal"](mu=y.to_numpy(), sigma=3, lower=-1, upper=4)
    forecast = MarginalForecast.from_distribution(
        family if container is not to_xarray else family[..., None], container(X)
    )
    normal = stats.norm(y, 3)
    assert_same(forecast.probability(above=-1), normal.sf(-1))
    assert_same(forecast.probability(below=4), normal.cdf(4))
    assert not np.any(forecast.probability(below=-1)) and not np.any(forecast.probability(above=4))
    assert_same(forecast.probability(above=0, below=2), normal.cdf(2) - normal.cdf(0))
    several = forecast.probability(above=[0, 1])
    assert_same(several, np.dstack([normal.sf(0), normal.sf(1)]))
    assert "threshold" in (several.dims if container is to_xarray else several.columns.names)
    assert_same(forecast.probability(below={"S2": 1}), normal.cdf(1) * [np.nan, 1, np.nan])
    assert_same(forecast.probability(below=container(0 * y + 1)), normal.cdf(1))
    with pytest.raises(ValueError, match="Give a threshold"):
        forecast.probability()


@pytest.mark.parametrize("score", ["energy", "variogram"])
def test_a_score_and_its_scorer_agree(score):
    X, y = small()
    model = EMOSRegressor().fit(X, y)
    value = getattr(metrics, f"{score}_score")(y, model.transform(X))
    assert value == -getattr(metrics, f"{score}_scorer")(model, X, y)
    assert value != getattr(metrics, f"{score}_score")(y.to_numpy(), np.asarray(model.transform(X)))
    if score == "energy":
        assert metrics.threshold_weighted_energy_score(y, model.transform(X)) == value


def test_labelled_parameters_are_matched_by_label():
    @dataclass(frozen=True)
    class Certain(Distribution):
        value: np.ndarray

        def cdf(self, x):
            return 1.0 * (x >= self.value[..., None])

        def ppf(self, q):
            return self.value[..., None] + 0 * q

    X, y = small(8)
    for mu, raw in (y.iloc[::-1, ::-1], X), (to_xarray(y).T, to_xarray(X)):
        for distribution in FAMILIES["normal"](mu=mu, sigma=1), Certain(mu):
            assert_same(MarginalForecast.from_distribution(distribution, raw).mean(), y)
    with pytest.raises(ValueError, match="labelled with the levels"):
        MarginalForecast.from_quantiles(
            MarginalForecast.from_samples(X).ppf([0.1, 0.9]), [0.25, 0.75]
        )


def test_sel_speaks_the_time_zone_of_the_results():
    X, _ = small(8)
    local = X.tz_localize("UTC").tz_convert("America/Los_Angeles")
    assert (
        MarginalForecast.from_samples(local)
        .sel(time="2021-01-05")
        .raw.equals(local.loc["2021-01-05":"2021-01-05"])
    )
    for time in local.index[3], X.index[3].date():
        assert MarginalForecast.from_samples(X).sel(time=time).raw.equals(X[3:4])


def test_rain_after_a_certain_dry_forecast_has_the_highest_rank():
    dry = MarginalForecast.from_distribution(FAMILIES["censored_normal"](mu=[-50], sigma=1), [[0]])
    assert dry.pit([3]) == 1
