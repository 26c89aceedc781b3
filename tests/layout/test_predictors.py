import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import CALIBRATORS, DEPENDENCE, assert_same, name, small, to_xarray
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

import skpostproc as sk
from skpostproc import EMOSRegressor, MarginalForecast, as_ensemble, metrics, with_predictors

STATIONS = pd.DataFrame(
    {
        "lat": [52.0, 53, 51],
        "longitude": [5.0, 6, 4],
        "altitude": [2, np.nan, 90],
        "coast": [0, 1, 0],
        "name": [*"abc"],
    },
    ["S1", "S2", "S3"],
)
CONTAINERS = {
    "array": lambda data: data.to_numpy().reshape(
        len(data), 3, 2, *[6] * (data.columns.nlevels - 2)
    ),
    "frame": lambda data: data,
    "xarray": to_xarray,
    "dask": lambda data: to_xarray(data).chunk(station=1),
}


@pytest.fixture(params=CONTAINERS)
def data(request):
    """The plain ensemble, the same with a predictor that tells part of y, and y."""
    X, y = small(lead_time=[24, 48])
    signal = 0 * y + np.random.default_rng(0).normal(size=y.shape)
    X, y, signal = map(CONTAINERS[request.param], (X, y + 3 * signal, 1000 + signal))
    return X, with_predictors(X, {"wind speed": signal}, stations=STATIONS), y


def carried(X):
    return MarginalForecast.from_samples(X).ensemble


def test_the_container_keeps_its_kind(data):
    X, rich, y = data
    assert isinstance(rich, type(X)) and not carried(X).predictors
    ensemble = carried(pickle.loads(pickle.dumps(rich[10:20])))
    assert_same(ensemble.members, X[10:20], atol=0)
    assert_same(ensemble.predictors["wind speed"], carried(rich).predictors["wind speed"][10:20])
    assert set(ensemble.stations) == {"latitude", "longitude", "altitude", "coast"}
    assert_allclose(ensemble.stations["altitude"], np.repeat([2, np.nan, 90], 2))
    again = carried(with_predictors(rich, {"wind speed": y, "other": 1}))
    assert_same(again.predictors["wind speed"], y)
    assert list(again.predictors) == ["wind speed", "other"] and len(again.stations) == 4


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("step", CALIBRATORS + DEPENDENCE[:10], ids=name)
def test_no_estimator_takes_a_predictor_for_a_member(data, step):
    X, rich, y = data
    X = with_predictors(X, stations=STATIONS)  # some use the positions
    expected, found = (clone(step).fit(x[:40], y[:40]).transform(x[40:]) for x in (X, rich))
    assert_same(found, expected, atol=0)
    if isinstance(found, pd.DataFrame | xr.DataArray):
        assert "predictor:" not in str(found) and found.shape == expected.shape


@pytest.mark.slow(keep=1)
def test_no_score_takes_a_predictor_for_a_member(data):
    X, rich, y = data
    for score in (
        metrics.crps_ensemble,
        metrics.energy_score,
        metrics.variogram_score,
        metrics.interval_coverage,
        lambda y, X: metrics.threshold_weighted_crps(y, X, lower=0),
        lambda y, X: metrics.brier_score(y, X, 0),
        lambda y, X: metrics.rank_histogram(y, X, random_state=0).tolist(),
        lambda y, X: sk.compare_methods(
            X, y, ["raw", "simssh"], window=10, random_state=0
        ).table.to_dict(),
    ):
        assert score(y, rich) == score(y, X)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    "calibrator",
    [EMOSRegressor(), sk.AdaptiveEMOSRegressor(), sk.RegressorCalibrator(LinearRegression())],
    ids=name,
)
def test_covariates_name_them_through_splitters_and_pipelines(data, calibrator):
    X, rich, y = data
    cv = sk.RollingWindowSplit(None, min_train_size=38, test_size=20)
    told = clone(calibrator).set_params(covariates=["wind speed"])
    blind, informed, everything = (
        cross_val_score(
            make_pipeline(model, sk.ECCReorderer()), rich, y, cv=cv, error_score="raise"
        )
        for model in (calibrator, told, clone(told).set_params(covariates="all"))
    )
    assert 0.7 * blind < min(informed, everything)
    # The adaptive model trusts predictors that nobody picked only as they prove useful.
    assert informed == everything or isinstance(calibrator, sk.AdaptiveEMOSRegressor)
    batched, looped = (
        sk.RollingRefitter(model, 45).fit_transform(rich, y)
        for model in (told, make_pipeline(told))
    )
    assert_same(batched, looped)
    assert_same(
        looped.ensemble.predictors["wind speed"][-3:], carried(rich).predictors["wind speed"][-3:]
    )
    with pytest.raises(ValueError, match="lacks the covariates 'wind speed'"):
        told.fit(rich, y).predict(X)


def test_a_name_and_an_entry_on_the_last_axis_agree():
    X, y = small(as_frame=False)
    by_entry = EMOSRegressor(covariates=[-1], scale_covariates=[0], scale_link="log").fit(X, y)
    rich = with_predictors(X[..., 1:-1], {"a": X[..., -1], "b": X[..., 0]})
    by_name = clone(by_entry).set_params(covariates="a", scale_covariates="b").fit(rich, y)
    assert_same(by_name.transform(rich), by_entry.transform(X), atol=1e-12)


def test_arrays_carry_them_through_numpys_selections():
    X, y = small(8, as_frame=False)
    rich = with_predictors(X, {"y": y})
    for select in (
        lambda a: a[::-1],
        lambda a: a[[5, 1], ...],
        lambda a: a[:, [2, 0]],
        lambda a: a[:, 1],
        lambda a: a[np.arange(8) > 5],
        lambda a: a.take([3, 1], axis=0),
        lambda a: np.concatenate([a[4:], a[:2]]),
        lambda a: a.copy().astype(float),
    ):
        assert_same(carried(select(rich)).predictors["y"], select(y), atol=0)
    assert_same(carried(rich[..., :2] + 273.15).predictors["y"], y, atol=0)
    assert type(rich.mean(-1)) is np.ndarray and np.array_equal(rich, X)


def test_predictors_are_lined_up_like_observations():
    X, y = small(8, lead_time=[24, 48])
    by_time = pd.Series(np.arange(8.0), X.index)
    analysis = pd.DataFrame(
        np.arange(30.0).reshape(10, 3),
        pd.date_range(X.index[0], periods=10, name="valid_time"),
        pd.Index(["S1", "S2", "S3"], name="station"),
    )
    found = carried(
        with_predictors(X, {"a": y.iloc[::-1, ::-1], "b": by_time[::-1], "c": analysis})
    )
    assert_same(found.predictors["a"], y)
    assert_same(found.predictors["b"], np.indices((8, 6))[0])
    assert found.predictors["c"][0].tolist() == [3, 6, 4, 7, 5, 8]
    grid = to_xarray(X).assign_coords(lat=("station", [1, 2, 3]))
    fields = xr.Dataset(
        {"a": to_xarray(y).T.assign_attrs(units="hPa"), "b": grid["lat"].drop_vars("lat")}
    )
    found = carried(with_predictors(grid, fields))
    assert_same(found.predictors["a"], y)
    assert (
        found.predictors["b"][-1].tolist()
        == found.stations["latitude"].tolist()
        == [1, 1, 2, 2, 3, 3]
    )


def test_stations_are_matched_by_label():
    X, _ = small(3)
    with pytest.warns(sk.PostprocessingWarning, match=r"1 station has no row.*\(S2\)"):
        found = carried(with_predictors(X, stations=STATIONS.loc[["S3", "S1"]]))
    assert_allclose(found.stations["latitude"], [52, np.nan, 51])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"predictors": {"a": np.zeros((4, 3))}}, "'a' must be.*laid out like y"),
        ({"predictors": {"a": np.full((3, 3), np.inf)}}, "infinite"),
        ({"predictors": np.zeros((3, 3))}, "need names"),
        ({"stations": STATIONS.reset_index(drop=True)}, "Index it by those"),
        ({"stations": STATIONS.iloc[[0, 0]]}, "more than one row for S1"),
        ({"stations": STATIONS.assign(lat=120)}, "beyond ±90"),
        ({"stations": STATIONS.assign(lat="52N")}, "column 'lat' holds text"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        with_predictors(small(3)[0], **options)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("file", ["a.csv", "a.parquet", "a.xlsx", "a.nc"])
@pytest.mark.parametrize("container", ["frame", "xarray"])
@pytest.mark.parametrize("leads", [[24], [24, 48]])
def test_files_carry_them(file, container, leads, tmp_path):
    X, y = map(CONTAINERS[container], small(4, lead_time=leads))
    rich = with_predictors(X, {"=wind m/s": y.where(y > 0), "none": np.nan}, stations=STATIONS)
    if file.endswith(".nc"):
        for run in range(4):
            sk.io.write_netcdf(tmp_path / f"{run}.nc", rich[run : run + 1], y[run : run + 1])
        read, observed = (sk.io.read_netcdf(tmp_path, v) for v in (None, "observation"))
    else:
        sk.io.write_table(tmp_path / file, rich, y)
        read, observed = sk.io.read_table(tmp_path / file)
    found, expected = carried(read), carried(rich)
    assert_same(found.members, expected.members)
    assert_same(observed, y)
    for kind in "predictors", "stations":
        assert getattr(found, kind).keys() == getattr(expected, kind).keys()
        for key, values in getattr(expected, kind).items():
            assert_allclose(getattr(found, kind)[key], values)


@pytest.mark.slow
@pytest.mark.parametrize("as_frame", [False, True])
@pytest.mark.parametrize("groups", [None, [0, 0, 1, 1, 1, 1], [0, 0, 1, 1, 1]])
def test_one_methods_covariate_is_no_member_of_another(as_frame, groups):
    X, y = small(as_frame=as_frame)
    last = np.arange(18).reshape(-1, 6).reshape(X.shape[1:]) % 6 == 5
    members = X.loc[:, ~last] if as_frame else X[..., :5]
    X = X + 1000 * last
    told = make_pipeline(EMOSRegressor(covariates=[-1], groups=groups), sk.ECCReorderer())
    labels = {label: label for label in ("raw", "ecc", "simssh")}
    options = {"window": 15, "random_state": 0}
    found = sk.compare_methods(X, y, labels | {"told": told}, **options)
    assert_same(found.table[:3], sk.compare_methods(members, y, labels, **options).table)
    expected = sk.RollingRefitter(told, 15).fit_predict(X, y)
    assert found.table.loc["told", "es"] == pytest.approx(
        metrics.energy_score(y[30:], expected[30:])
    )
    assert told[0].covariates == [-1]


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize(
    "calibrator", [c for c in CALIBRATORS if "MemberBy" not in name(c)], ids=name
)
def test_a_deterministic_forecast_gets_a_calibrated_distribution(container, calibrator):
    X, y = small(500, lead_time=[24, 48])
    mean, y = (CONTAINERS[container](d) for d in (X.T.groupby(level=[0, 1]).mean().T, y))
    X = as_ensemble(mean)
    forecast = clone(calibrator).fit(X[:400], y[:400]).transform(X[400:])
    assert forecast.shape[-1] == 1
    assert metrics.interval_coverage(y[400:], forecast) == pytest.approx(0.8, abs=0.1)
    scenarios = sk.CopulaReorderer(n_members=30).fit_predict(forecast, y[400:])
    assert metrics.crps_ensemble(y[400:], scenarios) < 0.8 * metrics.crps_ensemble(y[400:], X[400:])


@pytest.mark.parametrize("container", ["array", "frame", "xarray"])
def test_a_mean_and_a_spread_are_all_that_emos_needs(container):
    X, y = small(lead_time=[24, 48])
    by_margin = X.T.groupby(level=[0, 1])
    X, y, mean, std = map(CONTAINERS[container], (X, y, by_margin.mean().T, by_margin.std().T))
    summary = as_ensemble(mean, std, n_members=6)
    assert type(summary) is type(X)
    forecast = EMOSRegressor().fit_transform(summary, y)
    assert_same(forecast, EMOSRegressor().fit_transform(X, y))
    with pytest.warns(sk.PostprocessingWarning, match="members-without-dependence"):
        sk.ECCReorderer().fit_predict(forecast)


def test_one_member_is_not_silently_one_scenario():
    X, y = small(n_members=1)
    with pytest.warns(sk.PostprocessingWarning, match="set n_members"):
        make_pipeline(EMOSRegressor(), sk.CopulaReorderer()).fit_predict(X, y)
    with pytest.raises(ValueError, match="use EMOSRegressor"):
        sk.MemberByMemberRegressor().fit(X, y)


def test_a_predictor_without_a_lead_time_never_shows_the_future():
    X, _ = small(8, lead_time=[24, 48])
    number = pd.Series(np.arange(12.0), pd.date_range(X.index[0], periods=12, name="time"))
    by_station = pd.DataFrame(dict.fromkeys(["S3", "S1"], number)).rename_axis(columns="station")
    for ensemble, values in [
        (X, number),
        (X, by_station),
        (X, pd.concat({"wind": by_station}, axis=1, names=["variable"])),
        (to_xarray(X), number.to_xarray()),
        (to_xarray(X), by_station.stack().to_xarray()),
        (to_xarray(X).sel(lead_time=48), by_station.stack().to_xarray()),
    ]:
        found = carried(with_predictors(ensemble, {"a": values})).predictors["a"]
        assert (np.arange(8) == found[:, [0, -1]].T).all()
        assert np.isnan(found[:, found.shape[1] // 2]).all() == (values.ndim == 2)


def test_predictors_never_part_from_their_cases():
    X, y = small(8, as_frame=False)
    rich = with_predictors(X, {"y": y})
    moved = rich.copy()
    moved[:-1] = moved[1:]
    for lost in np.roll(rich, 3, 0), moved, np.delete(rich, 2, 0):
        with pytest.raises(ValueError, match="carries no predictors"):
            EMOSRegressor(covariates="all").fit(lost, y[: len(lost)])
    X, y = small(8)
    stacked = carried(to_xarray(with_predictors(X, {"y": y}, stations=STATIONS)))
    assert_same(stacked.members, X)
    assert_same(stacked.predictors["y"], y)


def test_a_bad_coordinate_stops_no_fit():
    X, y = map(to_xarray, small())
    X = X.assign_coords(elevation=("station", [np.inf, -9999, 3]))
    assert not EMOSRegressor().fit(X, y).fallbacks_
    assert_allclose(carried(X).stations["altitude"], [np.nan, np.nan, 3])


def test_stations_with_several_levels_are_refused():
    X, y = sk.datasets.make_ensemble(5, 2, random_state=0)
    with pytest.raises(ValueError, match="by the station alone"):
        sk.with_predictors(X, stations=pd.DataFrame({"altitude": 1.0}, y.columns))
