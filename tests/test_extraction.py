"""From grids to stations, and from a model of stations back to a grid."""

import numpy as np
import pandas as pd
import pytest
from gribs import LATITUDE, LONGITUDE, message, written
from helpers import assert_same
from scipy.interpolate import RegularGridInterpolator

import skpostproc as sk
from skpostproc.cli import main

xr = pytest.importorskip("xarray")
RNG = np.random.default_rng(0)


def stations(latitude, longitude, **more):
    table = pd.DataFrame({"latitude": latitude, "longitude": longitude, **more})
    return table.set_axis([f"S{at}" for at in range(len(table))])


def grid(values, latitude=LATITUDE, longitude=LONGITUDE, name="t2m"):
    coords = {"latitude": latitude, "longitude": longitude}
    return xr.DataArray(np.broadcast_to(values, (len(latitude), len(longitude))), coords, name=name)


@pytest.mark.parametrize("method", ["linear", "nearest"])
@pytest.mark.parametrize("first", [0, -180])
@pytest.mark.parametrize("lazy", [False, True])
def test_a_global_grid_agrees_with_scipy_across_its_seam(method, first, lazy):
    latitude, longitude = np.linspace(90, -90, 19), np.arange(first, first + 360, 10.0)
    values, at = (
        RNG.normal(size=(19, 36)),
        stations(RNG.uniform(-90, 90, 200), RNG.uniform(-180, 360, 200)),
    )
    axes, wrapped = (latitude, np.r_[longitude, first + 360]), np.c_[values, values[:, 0]]
    points = np.c_[at["latitude"], (at["longitude"] - first) % 360 + first]
    X = grid(values, latitude, longitude).expand_dims(member=2)
    found = sk.extract_stations(X.chunk(longitude=7) if lazy else X, at, method=method)
    assert found.dims == ("member", "station")
    assert_same(found[1], RegularGridInterpolator(axes, wrapped, method)(points))


def test_a_region_across_the_date_line_names_the_stations_outside():
    X = grid([0.0, 1, 2, 3], longitude=[178, 179, -180, -179])
    with pytest.warns(sk.PostprocessingWarning, match=r"S2, S3.*stations-outside"):
        found = sk.extract_stations(X, stations([52, 52, 52, 60], [179.5, 180.5, 0, 179]))
    assert_same(found, [1.5, 2.5, np.nan, np.nan])


@pytest.mark.parametrize("kind", ["curvilinear", "unstructured", "projected"])
def test_other_grids_give_a_smooth_field_back(kind):
    pyproj = pytest.importorskip("pyproj")
    crs = pyproj.CRS("+proj=lcc +lat_1=50 +lat_2=60 +lat_0=55 +lon_0=179 +R=6371000")
    inverse = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform
    x, y = np.meshgrid(*2 * [np.linspace(-2e5, 2e5, 41)])
    coords = dict(zip(["lon", "lat"], ((("y", "x"), own) for own in inverse(x, y)), strict=True))
    X = xr.DataArray((x + 2 * y) / 1e5, coords, ["y", "x"])
    if kind == "unstructured":
        X = X.stack(cell=["y", "x"], create_index=False)[RNG.permutation(X.size)]
    elif kind == "projected":
        axes = {a: (a, x[0], {"standard_name": f"projection_{a}_coordinate"}) for a in "xy"}
        X = X.drop_vars(["lon", "lat"]).assign_coords(axes | {"crs": ((), 0, crs.to_cf())})
    east, north = np.c_[RNG.uniform(-1.9e5, 1.9e5, (2, 50)), [2.05e5, 0]]
    with pytest.warns(sk.PostprocessingWarning, match="S50"):
        found = sk.extract_stations(X, stations(*inverse(east, north)[::-1]))
    assert_same(found, np.r_[(east + 2 * north)[:-1] / 1e5, np.nan], atol=1e-4)


def test_the_met_office_grid_agrees_with_scipy(data_dir):
    pyproj = pytest.importorskip("pyproj")
    path = next((data_dir / "files/metoffice_grid/history").iterdir())
    with xr.open_dataset(path) as file:
        axes = [file[f"projection_{axis}_coordinate"].values.astype(float) for axis in "yx"]
        points = np.transpose([RNG.uniform(axis[0], axis[-1], 50) for axis in axes])
        values = file["air_temperature"].values.transpose(1, 2, 0).astype(float)
    projection = pyproj.Proj("+proj=laea +lat_0=54.9 +lon_0=-2.5 +ellps=GRS80")
    at = stations(*projection(points[:, 1], points[:, 0], inverse=True)[::-1])
    found = sk.io.read(path, stations=at)[0][0]
    assert_same(found, RegularGridInterpolator(axes, values)(points), atol=1e-3)


def test_the_grib_sample_agrees_with_xarray(data_dir):
    path, at = data_dir / "files/cfgrib/forecast_monthly_ukmo.grib", stations([41.3], [12.8])
    with xr.open_dataset(path, engine="cfgrib", indexpath="") as file:
        expected = file["t2m"].interp(latitude=41.3, longitude=12.8).transpose("time", "step", ...)
    assert_same(sk.io.read(path, stations=at)[0], expected, atol=1e-4)


def test_directions_turn_and_the_sea_and_gaps_are_left_out():
    at = stations([52], [-0.5])
    assert_same(sk.extract_stations(grid([350, 20, 0, 0], name="wind_direction"), at), [5])
    X, land = grid([10.0, 20, 0, 0]), grid([0.2, 1, 1, 1])
    for method in "linear", "nearest":
        assert sk.extract_stations(X, stations([52], [-0.9]), method=method, land_mask=land) == 20
    assert sk.extract_stations(X, at, land_mask=0 * land) == 15
    assert sk.extract_stations(X.where(X > 10), at) == 20


@pytest.mark.parametrize(("factor", "units"), [(1, "m"), (9.80665, "m**2 s**-2")])
def test_only_the_temperature_follows_the_altitude(factor, units):
    X = grid(280.0).expand_dims(variable=["t2m", "d2m"])
    terrain = (grid([100, 300, 0, 0]) * factor).assign_attrs(units=units)[::-1]
    found = sk.extract_stations(
        X, stations([52, 52], -0.5, altitude=[1200, np.nan]), orography=terrain
    )
    assert_same(found, [[273.5, 280], [280, 280]])
    assert_same(found["predictor:height_difference"], [1000, np.nan])


def network(n=40, d=14):
    X, y = sk.datasets.make_ensemble(n, d, 5, lead_time=[24, 48], random_state=0)
    table = stations(*RNG.uniform(50, 53, (2, d)), altitude=RNG.uniform(0, 900, d))
    return sk.with_predictors(X, stations=table.set_axis(y.columns.unique("station"))), y


@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
@pytest.mark.parametrize(
    ("owner", "lazy"),
    [("pipeline", False), ("forecaster", True), ("pipeline", True), ("forecaster", False)],
)
def test_grid_points_are_stations_that_were_never_observed(owner, lazy, tmp_path, monkeypatch):
    # With the real size of a block, it would take over 30,000 margins to have several.
    monkeypatch.setattr("skpostproc._matching.points._BLOCK", 6)
    X, y = network()
    held = y.columns.unique("station")[:5]
    known, new = X.drop(columns=held), X[-1:][held]
    sk.io.write_netcdf(tmp_path / "new.nc", new)
    points = sk.io.read(tmp_path / "new.nc")[0].drop_vars("station").rename(station="point")
    points = points.chunk() if lazy else points
    if owner == "pipeline":
        model = sk.make_postprocessor("auto", random_state=0).fit(
            known[:-1], y[:-1].drop(columns=held)
        )
        expected, found = (model[0].transform(own) for own in (new, points))
    else:
        model = sk.Forecaster(random_state=0).fit(known, y.drop(columns=held))
        expected, found = model.transform(new), model.transform(points)
    levels = (np.arange(5) + 0.5) / 5
    assert found.ppf(levels).notnull().all() and (found.ppf(levels).chunks is not None) == lazy
    assert_same(found.ppf(levels), expected.ppf(levels), atol=1e-6)
    assert_same(np.sort(model.predict(points)), expected.ppf(levels), atol=1e-6)


@pytest.mark.filterwarnings("ignore")
def test_stations_without_observations_change_no_other_forecast():
    X, y = network(20, 30)
    some = y.columns.unique("station")[:18]
    model = sk.AdaptiveEMOSRegressor("auto")
    alone = model.fit_transform(X[some], y[some]).mean()
    assert_same(model.fit_transform(X, y[some]).mean()[some], alone)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_from_grib_runs_to_station_products_and_a_map(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runs, at = (
        pd.date_range("2024-03-01", periods=18),
        stations([51.5, 52.2, 52.8], [-0.5, 0.3, 1.6], altitude=500),
    )
    truth = RNG.normal(280, 3, len(runs))
    for run, value in zip(runs, truth, strict=True):
        members = (
            message(value + RNG.normal(2, 0.3, (3, 4)), run=run, end=24, number=k) for k in (1, 2)
        )
        written(tmp_path / f"{'today' if run == runs[-1] else f'past{run:%d}'}.grib2", *members)
    grid(100.0, name="orog").to_netcdf("terrain.nc")
    reports = (
        at.rename_axis("station")
        .reset_index()
        .merge(pd.DataFrame({"time": runs[1:], "t2m": truth[:-1]}), "cross")
    )
    reports["t2m"] += RNG.normal(-2.6, 0.1, len(reports))
    reports.to_csv("reports.csv", index=False)
    shared = "--observations reports.csv --model model"
    assert main(f"train past*.grib2 {shared} --orography terrain.nc".split()) == 0
    forecast = f"forecast today.grib2 {shared} --out out.csv --quantiles 0.5 --products p.csv"
    assert main(forecast.split()) == 0
    assert_same(pd.read_csv("p.csv")["value"], np.full(3, truth[-1] - 2.6), atol=0.7)
    assert main(f"{forecast} --map map.nc --orography terrain.nc".split()) == 0
    with xr.open_dataset("map.nc") as file:
        assert_same(file["t2m_quantile"].squeeze(), np.full((3, 4), truth[-1]), atol=1)
    reports[["time", "station", "t2m"]].to_csv("reports.csv", index=False)
    with pytest.raises(ValueError, match="their positions"):
        sk.io.read("today.grib2", "reports.csv")


@pytest.mark.slow
def test_a_healthy_morning_of_two_variables_from_step_zero_is_silent(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runs, at = pd.date_range("2024-03-01", periods=22), stations([51.5, 52.2], [-0.5, 0.3])
    rows = []
    for run in runs:
        warmth, rain, messages = RNG.normal(280, 3), RNG.uniform(1, 3) / 1000, []
        for number, end in np.ndindex(2, 3):
            keys = {"run": run, "end": 12 * end, "number": number}
            messages.append(message(warmth + RNG.normal(0, 0.3, (3, 4)), **keys))
            messages.append(message(end * rain * (1 + number / 9), "tp", start=0, **keys))
        written(tmp_path / f"{'today' if run == runs[-1] else f'past{run:%d}'}.grib2", *messages)
        for hours in 12, 24:
            seen = {"t2m": warmth + RNG.normal(0, 1, 2), "tp": rain * RNG.uniform(0.5, 1.5, 2)}
            rows.append(at.assign(time=run + pd.Timedelta(hours=hours), **seen))
    pd.concat(rows[:-2]).rename_axis("station").to_csv("reports.csv")
    with pytest.warns(sk.PostprocessingWarning):
        X, y = sk.io.read("past*.grib2", "reports.csv")
        sk.save(sk.Forecaster().fit(X, y), "model")
    flags = "--model model --out out.nc --products p.csv --quantiles 0.5 --sum-over day --map m.nc"
    assert main(f"forecast today.grib2 --observations reports.csv {flags}".split()) == 0
    assert capsys.readouterr().err == ""
    assert not pd.read_csv("p.csv")["n_missing"].any()
