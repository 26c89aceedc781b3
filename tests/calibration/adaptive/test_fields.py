"""The adaptive model mapped over blocks, on small grids that count as fields."""

import dask
import helpers
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import assert_same, field, mean_crps, never
from sklearn.base import clone
from weather import labelled, simulate

import skpostproc as sk
from skpostproc import AdaptiveEMOSRegressor
from skpostproc._layout import margins
from skpostproc.calibration.adaptive import _model, _review

MODEL = AdaptiveEMOSRegressor("auto", gap="per_lead")


def small(*arguments, **options):
    """Frames of the points of a grid, since stations are never a field."""
    data = helpers.small(*arguments, **options)
    return [frame.rename_axis(columns={"station": "point"}) for frame in data]


@pytest.fixture(autouse=True)
def small_fields(monkeypatch):
    """Give a small grid several blocks, and a sample that leaves out some of its places.

    No argument sets these sizes, and a real field of several blocks would take too long.
    """
    monkeypatch.setattr(margins, "MOST_PLACES", 1)
    monkeypatch.setattr(_model, "_BLOCK", 25)
    monkeypatch.setattr(_model, "_SAMPLED_MARGINS", 24)
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.mark.slow
@pytest.mark.parametrize(
    "chunks", [{"y": 2, "x": 4}, {"time": 9, "lead_time": 1, "member": 4}], ids=str
)
def test_chunks_change_nothing_and_a_forecast_is_lazy(chunks):
    X, y = field()
    expected = sk.make_postprocessor("auto", random_state=0).fit_predict(X, y)
    model = sk.make_postprocessor("auto", random_state=0)
    backtest = model.fit_predict(X[:28].chunk(chunks), y.chunk(y=3))
    with dask.config.set(scheduler=never):
        lazy = model.predict(X[28:29].chunk(chunks).transpose("member", "x", "time", "y", ...))
    assert backtest.chunks and lazy.chunks
    xr.testing.assert_allclose(backtest.compute(), expected[:28], rtol=0, atol=1e-9)
    xr.testing.assert_allclose(
        lazy.transpose(*X.dims).compute(), expected[28:29], rtol=0, atol=1e-9
    )


@pytest.mark.slow
def test_blocks_splits_and_the_order_of_the_dimensions_change_nothing(monkeypatch):
    X, y = field(hours=12)
    expected = clone(MODEL).fit_transform(X, y).mean()
    monkeypatch.setattr(_model, "_BLOCK", 1000)
    model, X = clone(MODEL), X.transpose("time", "x", "y", "lead_time", "member")
    parts = [
        model.partial_fit_transform(X[at], y).mean() for at in np.split(np.arange(30), [1, 2, 17])
    ]
    xr.testing.assert_allclose(xr.concat(parts, "time").transpose(*expected.dims), expected)


@pytest.mark.slow
def test_no_forecast_looks_ahead_and_each_uses_all_that_is_known():
    X, y = field(22)
    expected, today = clone(MODEL).fit_transform(X, y).mean(), X["time"].values[20]
    later, now = (
        clone(MODEL).fit_transform(X, y + 2 * when).mean()
        for when in (y["valid_time"] > today, y["valid_time"] == today)
    )
    assert_same(later[:21], expected[:21], atol=0)
    assert_same(now[:20], expected[:20], atol=0)
    assert (now[20] != expected[20]).all()


def test_a_part_of_the_field_gets_its_own_forecast_and_unknown_places_none():
    X, y = field(12)
    model = clone(MODEL).fit(X[:-1].isel(x=slice(5)), y)
    with pytest.warns(sk.PostprocessingWarning, match="new-margins"):
        whole = model.predict(X[-1:])
    assert whole.isel(x=5).isnull().all()
    assert_same(
        model.predict(X[-1:].isel(x=[3, 1], y=[2])), whole.isel(x=[3, 1], y=[2]), atol=1e-12
    )


@pytest.mark.slow
def test_a_smooth_field_has_no_seams(monkeypatch):
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 400)
    waves = np.cos(np.arange(4)[:, None] * np.pi * x)
    weather, error = rng.normal(size=(2, 40, 4)) @ waves
    members = (rng.normal(size=(40, 5, 4)) @ waves).swapaxes(1, 2)
    X = xr.DataArray(3 * weather[..., None] + members, dims=("time", "x", "member")).chunk(x=70)
    y = xr.DataArray(3 * weather + error + x, dims=("time", "x"))
    mean, std = clone(MODEL).fit(X[:-1], y[:-1]).predict(X[-1:], return_std=True)
    monkeypatch.setattr(_model, "_BLOCK", len(x))
    in_one_piece = clone(MODEL).fit(X[:-1].compute(), y[:-1]).predict(X[-1:].compute(), True)
    for values, expected in zip((mean, std), in_one_piece, strict=True):
        assert_same(values, expected, atol=1e-12)
        steps, edges = np.abs(np.diff(values[0])), np.r_[24:399:25, 69:399:70]
        assert steps[edges].max() < 1.05 * np.delete(steps, edges).max()


@pytest.mark.slow
@pytest.mark.parametrize("variable", ["temperature", "rain", "wind"])
@pytest.mark.parametrize("pooling", ["shared", "local"])
def test_a_field_is_the_model_of_stations_without_the_neighbours(variable, pooling):
    X, y = labelled(*simulate(variable, 100, d=30), variable)
    model = clone(MODEL).set_params(pooling=pooling)
    at_stations = mean_crps(model.fit_transform(X, y)[40:], y[40:])
    X, y = (frame.rename_axis(columns={"station": "point"}) for frame in (X, y))
    on_field = mean_crps(model.fit_transform(X, y)[40:], y[40:])
    assert on_field != at_stations and on_field == pytest.approx(at_stations, rel=0.02)
    assert not [key for key in model.fallbacks_ if "coefficients" in key]


def test_size_chooses_the_pooling_and_says_so():
    X, y = field(8)
    with pytest.warns(sk.PostprocessingWarning, match="60 margins.*pooling-shared"):
        chosen = clone(MODEL).fit_transform(X, y).mean()
    assert_same(
        chosen, clone(MODEL).set_params(pooling="shared").fit_transform(X, y).mean(), atol=0
    )


@pytest.mark.parametrize("as_frame", [True, False])
def test_any_number_of_stations_is_a_network(as_frame, monkeypatch):
    X, y = helpers.small(25, n_stations=8, as_frame=as_frame)
    stations = pd.DataFrame({"latitude": np.arange(8.0), "longitude": 5.0})
    X = sk.with_predictors(
        X, stations=stations.set_axis(y.columns.unique(0)) if as_frame else stations
    )
    y = y * np.where(np.arange(8) < 2, np.nan, 1)
    found = clone(MODEL).fit_transform(X, y)[10:]
    monkeypatch.setattr(margins, "MOST_PLACES", 100)
    assert not np.isnan(found).any()
    assert_same(found, clone(MODEL).fit_transform(X, y)[10:], atol=0)


@pytest.mark.slow
def test_each_run_hour_has_its_own_bias():
    X, y = field(60, hours=12)
    forecast = clone(MODEL).fit_transform(X + (X["time"].dt.hour - 6) / 3, y).mean()
    plain = clone(MODEL).fit_transform(X, y).mean()
    assert np.abs((forecast - plain)[30:].mean(["y", "x"])).max() < 0.3


@pytest.mark.slow
def test_a_gross_observation_does_little_harm():
    X, y = small(60, n_stations=12)
    spoilt = y.copy()
    spoilt.iloc[30, 0] = 285.2
    with pytest.warns(sk.PostprocessingWarning, match="1 observation is far"):
        forecast = clone(MODEL).fit_transform(X, spoilt)
    harm, usual = (
        f.crps(y).iloc[31:, 0].mean() for f in (forecast, clone(MODEL).fit_transform(X, y))
    )
    assert harm < 1.1 * usual


@pytest.mark.slow
def test_rain_direction_and_temperature_side_by_side():
    (X, y), names = field(40), ["t2m", "precipitation", "wind_direction"]
    X, y = (
        xr.concat(
            [d, (d * (d["x"] > 0)).clip(0) ** 2, 10 * d % 360], pd.Index(names, name="variable")
        )
        for d in (X - X.mean(), y - X.mean())
    )
    model = sk.make_postprocessor("auto", random_state=0)
    scenarios = (
        model.fit_predict(X.chunk(variable=1, y=2), y.chunk()).isel(time=slice(20, None)).compute()
    )
    rain, direction = scenarios.sel(variable=names[1]), scenarios.sel(variable=names[2])
    assert rain.min() == 0 == rain.isel(x=0).max() and 0 <= direction.min() < direction.max() < 360
    turned = direction - 10 * scenarios.sel(variable="t2m")
    assert np.abs((np.sort(turned) + 180) % 360 - 180).mean() < 5


@pytest.mark.slow
def test_covariates_and_a_bound_that_proves_wrong():
    X, y = small(60, n_stations=12)
    signal = np.random.default_rng(0).normal(size=y.shape)
    X, y = sk.with_predictors(X, {"signal": signal}), y + 2 * signal
    with pytest.warns(sk.PostprocessingWarning, match="field-without-learners"):
        informed = sk.StackedRegressor().fit_transform(X, y)
    assert mean_crps(informed[40:], y[40:]) < 0.7 * mean_crps(
        clone(MODEL).fit_transform(X, y)[40:], y[40:]
    )
    X, y = small(20, n_stations=12)
    X.iloc[0] = (X.iloc[0] - X.iloc[0].median()).clip(0)
    assert clone(MODEL).partial_fit(X[:1], y[:1]).distributions_["lower"].eq(0).all()
    assert (
        clone(MODEL)
        .fit(X - 30 * (X.index > X.index[0])[:, None], y - 30)
        .distributions_["lower"]
        .eq(-np.inf)
        .all()
    )


@pytest.mark.slow
@pytest.mark.parametrize("patience", [0, 2])
def test_mornings_with_late_observations_equal_the_backtest(patience, tmp_path, monkeypatch):
    monkeypatch.setattr(_review, "WINDOW", 12)  # The model grows until this window is full.
    X, y = field()
    X, path = X.drop_isel(time=22).chunk(y=2), tmp_path / "model"

    def arrived(today):
        return y.sel(valid_time=slice(X["time"].values[today] - np.timedelta64(patience, "D")))

    sk.save(sk.Forecaster(patience=patience, random_state=0).fit(X[:19], arrived(18)), path)
    sizes = []
    for today in range(19, 29):
        run, known = X[today : today + 1], arrived(today)
        files = []
        for _ in range(1 + (today == 21)):
            model = sk.load(path).partial_fit(run, known.chunk())
            sk.save(model, path)
            files.append(path.read_bytes())
        assert len(set(files)) == 1
        sizes.append(len(files[0]))
    backtest = sk.make_postprocessor("auto", random_state=0).fit_predict(X.compute(), known)
    with dask.config.set(scheduler=never):
        scenarios = model.predict(run)
    assert_same(scenarios, backtest[-1:], atol=1e-9)
    assert sizes[-1] < 1.02 * sizes[0]
    with pytest.raises(ValueError, match="older than the model"):
        model.predict(X[15:16])


def test_an_observation_after_the_patience_is_reported():
    X, y = field()
    model = sk.Forecaster(patience=0).fit(X[:20], y.where(y["valid_time"] < X["time"].values[17]))
    with pytest.warns(sk.PostprocessingWarning, match="observations-too-late"):
        model.partial_fit(y=y)


@pytest.mark.slow(keep=2)
@pytest.mark.parametrize("gap", ["auto", "per_lead"])
@pytest.mark.parametrize("method", ["ecc", "ssh", "simssh", "gca", "cobase-frank"])
def test_the_papers_methods_are_the_same_on_a_field(method, gap, monkeypatch):
    X, y = small(30, lead_time=[24, 72])
    model = sk.make_postprocessor(method, window=8, gap=gap, random_state=0)
    on_field = model.fit_predict(X, y)
    monkeypatch.setattr(margins, "MOST_PLACES", 10_000)
    assert_same(on_field, model.fit_predict(X, y), atol=0)


@pytest.mark.slow
def test_a_field_takes_a_copula_step_without_a_refitter():
    X, y = field(18)
    rolling = sk.make_postprocessor("auto", random_state=0)
    bare = clone(rolling).set_params(dependence=rolling["dependence"].estimator)
    first, second = (sk.Forecaster(m).fit(X[:-1], y).predict(X[-1:]) for m in (rolling, bare))
    assert_same(first, second, atol=0)
