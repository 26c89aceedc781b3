import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import CALIBRATORS, DEPENDENCE, assert_same, name, rolling, small, to_xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import skpostproc as sk
from skpostproc import metrics
from skpostproc.io import align

DIMS = ("time", "station", "lead_time", "member")
FRAMES = small(45, lead_time=[24, 48])
X, Y = map(to_xarray, FRAMES)
X = X.assign_coords(altitude=("station", [1, 2, 3]))
orders = st.permutations(DIMS)


def reorder(data, order):
    return data.transpose(*order, missing_dims="ignore")


@pytest.mark.slow
@pytest.mark.parametrize(
    "steps",
    [*((c, DEPENDENCE[0]) for c in CALIBRATORS), *((CALIBRATORS[0], d) for d in DEPENDENCE)],
    ids=lambda steps: "+".join(map(name, steps)),
)
@settings(max_examples=3)
@given(order=orders, other=orders)
def test_any_order_gives_the_numbers_of_a_frame(steps, order, other):
    model = rolling(steps, 15)
    expected = model.fit_predict(*FRAMES)
    result = model.fit_predict(reorder(X, order), reorder(Y, other))
    assert result.dims == tuple(order) and result.attrs["units"] == "degC"
    assert_same(reorder(result, DIMS), expected)
    today = model.fit(reorder(X[:44], order), Y[:44]).predict(reorder(X.isel(time=44), other))
    assert_same(reorder(today, DIMS), expected[44:])


@pytest.mark.slow
@given(order=orders, other=orders)
def test_scores_and_splits_in_any_order(order, other):
    for score in metrics.crps_ensemble, metrics.energy_score, metrics.variogram_score:
        result = score(reorder(Y, other), reorder(X, order), average=False)
        assert_same(reorder(result, DIMS), score(*FRAMES[::-1], average=False))
    train, test = next(sk.RollingWindowSplit(3).split(reorder(X, order)))
    assert (train.tolist(), test.tolist()) == ([0, 1, 2], [4])


@pytest.mark.slow
@settings(max_examples=4)
@given(order=orders, other=orders)
def test_grid_search_gives_the_same_scores(order, other):
    def scores(model, grid, X, y):
        cv = sk.RollingWindowSplit(30, gap=1, test_size=7)
        return (
            GridSearchCV(model, grid, cv=cv, error_score="raise")
            .fit(X, y)
            .cv_results_["mean_test_score"]
        )

    data = align(reorder(X, order), reorder(Y, other))
    model = make_pipeline(sk.EMOSRegressor(), sk.CopulaReorderer(random_state=0))
    grid = {"copulareorderer__family": ["gaussian", "frank"]}
    assert_same(scores(model, grid, *data), scores(model, grid, *FRAMES))
    model, grid = (
        make_pipeline(sk.EMOSRegressor(), sk.ECCReorderer()),
        {"emosregressor__alpha": [0, 1]},
    )
    assert_same(scores(model, grid, *data), scores(model, grid, X.values, Y.values))


def test_the_splitter_warns_if_time_is_not_first():
    with pytest.warns(sk.PostprocessingWarning, match="io.align"):
        next(sk.RollingWindowSplit().split(X.T))


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    "names",
    [("init", "step", "number"), ("forecast_reference_time", "forecast_period", "realization")],
)
@pytest.mark.parametrize("step", [sk.EMOSRegressor(), make_pipeline(sk.EMOSRegressor())])
def test_usual_names_timedeltas_and_coordinates(names, step):
    expected = sk.RollingRefitter(sk.EMOSRegressor()).fit_predict(X, Y)
    new = dict(zip(("time", "lead_time", "member"), names, strict=True))
    spans = {"lead_time": pd.to_timedelta([24, 48], "h")}
    data = X.assign_coords(spans).rename(new)
    data = data.assign_coords(valid_time=data[names[0]] + data[names[1]])
    y = data.isel({names[2]: 0}, drop=True).copy(data=Y.values)
    result = sk.RollingRefitter(step).fit_predict(data, y)
    xr.testing.assert_identical(result.coords.to_dataset(), y.coords.to_dataset())
    assert_same(result, expected)


def test_other_names_can_be_given():
    odd = {"time": "run", "lead_time": "horizon"}
    data = X.rename(odd | {"member": "draw"}), Y.rename(odd)
    with pytest.raises(ValueError, match="io.align"):
        sk.EMOSRegressor().fit(*data)
    xr.testing.assert_identical(align(*data, time="run", lead_time="horizon", member="draw")[0], X)


def test_a_selected_lead_time_still_sets_the_gap():
    result = sk.RollingRefitter(sk.EMOSRegressor(), 10).fit_predict(
        X.sel(lead_time=48), Y.sel(lead_time=48)
    )
    assert result.isnull().all("station").sum() == 11


def test_grids_and_other_sizes():
    X, y = small(30, n_stations=6, as_frame=False)
    grid = xr.DataArray(X.reshape(30, 2, 3, 6), dims=("time", "y", "x", "member"))
    grid = grid.assign_coords(lat=(("y", "x"), np.eye(2, 3)), member=[*"abcdef"])
    truth = xr.DataArray(y.reshape(30, 2, 3), dims=("time", "y", "x")).T
    forecast = sk.EMOSRegressor().fit_transform(grid, truth)
    assert_same(forecast.mean(), sk.EMOSRegressor().fit(X, y).predict(X))
    assert forecast.ppf([0.1, 0.9]).dims == ("time", "y", "x", "quantile")
    members = sk.ECCReorderer(n_members=9).fit_predict(forecast)
    assert members.sizes["member"] == 9 and members["lat"].equals(grid["lat"])
    with pytest.raises(ValueError, match="Give that dimension a coordinate"):
        sk.EMOSRegressor().fit(grid, truth).predict(grid[:, :, :2])


@pytest.mark.parametrize("dim", ["time", "valid_time"])
def test_observations_by_valid_time(dim):
    times = pd.date_range("2020-12-20", periods=58)
    truth = xr.DataArray(
        np.arange(58.0)[:, None] + [0, 100, 200], {dim: times, "station": X.station.values}
    )
    with pytest.warns(sk.PostprocessingWarning, match="3 forecasts whose valid time is not in y"):
        y = align(X, truth[:, ::-1])[1]
    assert y.sel(time="2021-01-01", station="S2").values.tolist() == [113, 114]
    frame = truth.to_pandas().rename_axis("valid_time")
    assert_same(align(FRAMES[0], frame)[1], y)
    assert_same(align(X.sel(station="S2"), truth.sel(station="S2"))[1], y.sel(station="S2"))
    model = sk.make_postprocessor("cobase-gca", window=10, random_state=0)
    assert_same(model.fit_predict(X, truth), model.fit_predict(X, y))


def test_doubtful_times_are_asked_about():
    with pytest.raises(ValueError, match="issue times or valid times"):
        metrics.energy_score(Y.sel(lead_time=24, drop=True), X.sel(lead_time=24)[:30])
    with pytest.raises(ValueError, match="Dataset"):
        sk.EMOSRegressor().fit(X.to_dataset(name="t2m"), Y)
