"""What CF and Zarr say, in the files that are read and written."""

import resource
import signal

import numpy as np
import pandas as pd
import pytest
from gribs import message, written
from helpers import assert_same, small

import skpostproc as sk
from skpostproc import io

xr = pytest.importorskip("xarray")
TIMES = pd.date_range("2024-01-01", periods=2)
pytestmark = pytest.mark.filterwarnings("ignore::skpostproc.PostprocessingWarning")


def at_stations():
    X, _ = small(3, n_stations=2, lead_time=[6, 12])
    X = pd.concat({"t2m": X, "tp": X.abs()}, axis=1, names=["variable"])
    X.attrs = {"units": {"t2m": "K", "tp": "mm"}, "valid_period": {"tp": "6h sum"}}
    return sk.with_predictors(X, stations=pd.DataFrame({"lat": 52.0, "lon": [4, 5]}, ["S1", "S2"]))


def projected():
    axes = {
        axis: (
            axis,
            [0.0, 2e3, 4e3],
            {"standard_name": f"projection_{axis}_coordinate", "units": "m"}
            | {"axis": axis.upper(), "bounds": f"{axis}_bounds"},
        )
        for axis in "yx"
    }
    crs = {"grid_mapping_name": "lambert_azimuthal_equal_area", "false_easting": 0.0}
    crs |= {"false_northing": 0.0, "longitude_of_projection_origin": -2.5}
    crs |= {"latitude_of_projection_origin": 54.9}
    values = (
        ("time", "y", "x", "member"),
        np.ones((2, 3, 3, 4)),
        {"units": "K", "grid_mapping": "crs"},
    )
    return io.read(
        xr.Dataset({"t2m": values, "crs": ((), 0, crs)}, axes | {"time": TIMES, "lead_time": 6})
    )[0]


def write(kind, path):
    if kind == "products":
        X = at_stations()
        tables = (
            sk.products.quantiles(X, [0.5]),
            sk.products.probabilities(X, above=3, of="sum", over="day"),
        )
        return io.write_products(path, *tables)
    if kind == "rain":
        runs = (message(end, "tp", end=end, start=0, number=k) for end in (6, 12) for k in (1, 2))
        return io.write_netcdf(path, io.read(written(path.with_suffix(".grib2"), *runs))[0])
    return io.write_netcdf(path, {"stations": at_stations, "projected": projected}[kind]())


@pytest.fixture(scope="module")
def suite():
    suite = pytest.importorskip("compliance_checker.runner").CheckSuite()
    suite.load_all_available_checkers()
    return suite


def problems(suite, path):
    """The checker's findings, except two about things that CF does not require of a forecast."""
    skipped = ["check_dimension_order", "check_spatiotemporal_dims_have_coordinate_vars"]
    with suite.load_dataset(str(path)) as file:
        results, errors = suite.run_all(file, ["cf:1.8"], skip_checks=skipped)["cf:1.8"]
    return [
        text
        for one in results
        if one.weight > 1 and one.value[0] < one.value[1]
        for text in one.msgs or [one.name]
    ] + [*errors]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["stations", "projected", "rain", "products"])
def test_written_files_are_valid_cf(kind, tmp_path, suite):
    write(kind, path := tmp_path / "a.nc")
    assert problems(suite, path) == []
    with xr.open_dataset(path) as file:
        assert "valid_time" in file.coords and sk.__version__ in file.source
        if kind == "projected":
            assert file["t2m"].grid_mapping == "crs" and file["x_bounds"][0, 0] == -1e3
        elif kind == "rain":
            assert file["tp"].cell_methods == "lead_time: sum"
        else:
            assert file.featureType == "timeSeries" and list(file["longitude"]) == [4, 5]


@pytest.mark.slow
def test_the_checker_can_fail(tmp_path, suite):
    xr.Dataset({"a": ("x", [1], {"units": "furlongs a fortnight"})}).to_netcdf(tmp_path / "a.nc")
    assert problems(suite, tmp_path / "a.nc")


@pytest.mark.parametrize("link", ["instance_dimension", "sample_dimension"])
def test_ragged_stations_stay_apart(link):
    data = {"rain": ("obs", [1.0, 2, 3]), "id": ("site", ["A", "B"], {"cf_role": "timeseries_id"})}
    data["link"] = (
        ("obs", [0, 0, 1], {link: "site"}) if link[0] == "i" else ("site", [2, 1], {link: "obs"})
    )
    found = io.read_observations(xr.Dataset(data, {"time": ("obs", TIMES[[0, 1, 1]])}))
    assert list(found["station"]) == ["A", "B"]
    assert_same(found, [[1, np.nan], [2, 3]])


@pytest.mark.parametrize("version", [2, 3])
def test_a_lost_chunk_of_packed_values_is_missing_and_a_dry_day_is_not(version, tmp_path):
    pytest.importorskip("zarr")
    if version == 3:
        pytest.importorskip("xarray", "2025.4", "older releases cannot set the fill value")
    data = xr.DataArray([[1.0, 0], [2, 0]], {"time": TIMES, "x": [0, 1]}).to_dataset(name="v")
    zero = {"chunks": (1, 2), "_FillValue": 0 if version == 2 else None, "fill_value": 0}
    zero.pop("fill_value" if version == 2 else "_FillValue")
    options = {"zarr_format": version, "consolidated": False}
    data.to_zarr(tmp_path / "rain", encoding={"v": zero}, **options)
    assert_same(io.read_observations(tmp_path / "rain"), data["v"])
    packing = {"dtype": "int16", "add_offset": 273.15, "scale_factor": 0.01}
    with pytest.warns() if version == 3 else pytest.MonkeyPatch.context():
        (data + 280).to_zarr(tmp_path / "t", encoding={"v": zero | packing}, **options)
    (tmp_path / "t/v" / ("1.0" if version == 2 else "c/1/0")).unlink()
    with pytest.warns(sk.PostprocessingWarning, match="chunks-absent"):
        assert_same(io.read_observations(tmp_path / "t"), [[281, 280], [np.nan] * 2], atol=0.01)


def test_both_conventions_of_longitude_meet():
    longitude = np.array([0.1, 90.1, 180.1, 270.1])
    coords = {"time": TIMES, "longitude": longitude, "member": [0, 1]}
    X = xr.DataArray(np.tile(longitude[:, None], (2, 1, 2)), coords).assign_coords(lead_time=24)
    turned = X.assign_coords(longitude=((longitude + 180) % 360 - 180).astype("f4")).sortby(
        "longitude"
    )
    y = turned.mean("member").drop_vars("lead_time").rename(time="valid_time")
    X, y = io.read([X[:1].to_dataset(name="v")], y)
    assert_same(y, [longitude])


@pytest.mark.slow
def test_files_in_other_units_are_joined(tmp_path):
    X = projected()
    X[:1].to_netcdf(tmp_path / "a.nc")
    (X[1:] - 273.15).assign_attrs(units="degC").to_netcdf(tmp_path / "b.nc")
    assert_same(io.read(tmp_path)[0], X)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("name", ["a.nc", "a.zarr", "a.csv", "a.parquet"])
def test_a_full_disk_names_the_file(name, tmp_path):
    write = {"nc": io.write_netcdf, "zarr": io.write_zarr}.get(name[2:], io.write_table)
    X, before = small(400)[0], resource.getrlimit(resource.RLIMIT_FSIZE)
    write(tmp_path / name, X[:1])
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, before[1]))
    try:
        with pytest.raises(OSError, match=f"Cannot write .*{name}"):
            write(tmp_path / name, X)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        signal.signal(signal.SIGXFSZ, handler)
    assert len(io.read(tmp_path / name)[0]) == 1
