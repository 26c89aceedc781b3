"""On a field, the scalable family takes its template from the raw members."""

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter
from scipy.stats import norm
from sklearn.pipeline import make_pipeline

import skpostproc as sk
from skpostproc._layout import margins

DIMS = ("time", "y", "x", "member")


@pytest.fixture
def small_fields(monkeypatch):
    monkeypatch.setattr(margins, "MOST_PLACES", 50)


def step(n_members=None):
    return sk.CopulaReorderer("scalable", "midpoint", n_members, "optimized", random_state=0)


def field(n=14, m=8):
    noise = np.random.default_rng(0).normal(size=(n, 12, 10, m + 1))
    smooth = 10 * gaussian_filter(noise, (0, 3, 3, 0))
    time = {"time": np.datetime64("2024-01-01", "s") + np.arange(n) * 86400}
    return xr.DataArray(smooth[..., 1:], time, DIMS), xr.DataArray(smooth[..., 0], time, DIMS[:3])


def neighbours(members):
    """The mean rank correlation of neighbouring points."""
    ranks = np.asarray(members).argsort().argsort()
    return np.corrcoef(ranks[:, 1:].ravel(), ranks[:, :-1].ravel())[0, 1]


def standard(X):
    return sk.MarginalForecast.from_distribution(norm(), X)


def never(*args, **kwargs):
    raise AssertionError("computed too early")


@pytest.mark.usefixtures("small_fields")
def test_complete_members_give_ecc_without_observations():
    X, _ = field()
    assert_array_equal(step().fit_predict(X), sk.ECCReorderer("midpoint").fit_predict(X))


@pytest.mark.slow
@pytest.mark.usefixtures("small_fields")
@pytest.mark.parametrize("size", [5, 8, 21])
def test_a_field_stays_lazy_and_chunks_change_nothing(size):
    X, y = field()
    X = X.round(1)
    X[-1, :5, :, 2] = np.nan
    calibrator = sk.EMOSRegressor().fit(X[:12], y[:12])
    expected = step(size).fit_predict(calibrator.transform(X))
    for chunks in {"y": 5}, {"time": 3, "x": 4, "y": 6, "member": 3}:
        with dask.config.set(scheduler=never):
            forecast = calibrator.transform(X.chunk(chunks))
            lazy = step(size).fit(forecast, y.chunk()).predict(forecast)
        assert_allclose(lazy.compute(scheduler="sync"), expected, atol=1e-12)


@pytest.mark.usefixtures("small_fields")
@pytest.mark.parametrize(("size", "missing"), [(5, 0), (40, 0), (8, 3), (40, 3)])
def test_fields_are_as_smooth_as_the_raw_members(size, missing):
    X, _ = field()
    smoothness = neighbours(X)
    X[..., :missing] = np.nan
    members = step(size).fit_predict(standard(X))
    assert neighbours(members) == pytest.approx(smoothness, abs=0.05)
    assert len(np.unique(members[0].values.reshape(-1, size), axis=1).T) == size


@pytest.mark.usefixtures("small_fields")
def test_dry_members_are_ordered_smoothly():
    X = field()[0].clip(0)
    ecc = sk.ECCReorderer(random_state=0).fit_predict(standard(X))
    assert neighbours(step().fit_predict(standard(X))) > neighbours(ecc) + 0.1


@pytest.mark.usefixtures("small_fields")
@pytest.mark.parametrize("spread", [None, 1.0])
def test_members_without_dependence_are_reported(spread):
    X = sk.as_ensemble(field()[1], spread)
    with pytest.warns(sk.PostprocessingWarning, match="SchaakeReorderer.*field-without-dep"):
        step(6).fit_predict(standard(X))


def test_a_chunked_network_is_loaded_and_comes_back_chunked():
    X, y = (data[:, :4, :3] for data in field())
    model = make_pipeline(sk.EMOSRegressor(), step())
    expected = model.fit(X[:12], y[:12]).predict(X[12:])
    lazy = model.fit(X[:12].chunk(y=2), y[:12]).predict(X[12:].chunk(y=2))
    assert lazy.chunksizes["y"] == (2, 2) and expected.chunks is None
    assert_allclose(lazy, expected)
    assert step().fit_predict(X.chunk(y=2), y).chunksizes["y"] == (2, 2)
