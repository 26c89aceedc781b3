import numpy as np
import pytest
import scoringrules as sr
from helpers import small
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skpostproc import EMOSRegressor, MarginalForecast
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
