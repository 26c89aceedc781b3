"""``chunks=``: the values of the eager read, and no more reading than is asked for."""

import os

import dask
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import skpostproc as sk
from skpostproc.io import read, read_netcdf, read_observations
from skpostproc.io.arrays._file_variable import FileVariable

DAYS = pd.date_range("2024-01-01", periods=6)
PLACES = {"y": [1.0, 2, 3, 4], "x": [5.0, 6, 7]}
LABELS = {"init": DAYS[:4], "number": range(5), "step": [24, 48], **PLACES}
RNG = np.random.default_rng(0)
X = xr.DataArray(RNG.normal(size=(4, 5, 2, 4, 3)).astype("f4"), LABELS, name="t2m")
Y = xr.DataArray(RNG.normal(size=(6, 4, 3)), {"valid_time": DAYS, **PLACES}, name="t2m")


@pytest.fixture
def reads(monkeypatch, tmp_path):
    """The sizes of the parts that are read. No public result shows them, hence the private hook."""
    monkeypatch.chdir(tmp_path)
    sizes, original = [], FileVariable._read

    def counted(self, box):
        sizes.append((values := original(self, box)).size)
        return values

    monkeypatch.setattr(FileVariable, "_read", counted)
    return sizes


def a_file_a_run():
    """The second lacks a member, and the third runs from north to south."""
    runs = [X[0], X[1, 1:], X[2].isel(y=slice(None, None, -1)), X[3].T]
    for at, run in enumerate(runs):
        run.to_netcdf(f"run{at}.nc")
    return "run*.nc"


def one_store():
    X.to_dataset().assign(wind=X + 1).to_zarr("runs.zarr", zarr_format=2)
    return "runs.zarr"


def reforecasts():
    X.rename(number="year", x="number").assign_coords(year=range(-5, 0)).to_netcdf("years.nc")
    return "years.nc"


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("chunks", ["auto", {}, {"time": 3, "y": 3, "member": 2}], ids=str)
@pytest.mark.parametrize("source", [a_file_a_run, one_store, reforecasts])
def test_lazy_equals_eager(reads, source, chunks):
    lazy = read_netcdf(paths := source(), chunks=chunks)
    assert lazy.chunks and not reads
    xr.testing.assert_identical(lazy.compute(), eager := read_netcdf(paths))
    assert lazy.dtype == eager.dtype == "float32"
    if source is a_file_a_run:
        expected = X.where((X.init != DAYS[1]) | (X.number > 0))
        np.testing.assert_array_equal(lazy, expected.transpose("init", "y", "x", "step", "number"))


@pytest.mark.parametrize("chunks", [None, "auto"])
@pytest.mark.parametrize("reader", [read_netcdf, read_observations])
def test_a_replaced_file_is_read_anew_while_the_old_one_is_open(reads, reader, chunks):
    Y[:3].to_netcdf("today.nc"), Y[3:].to_netcdf("new.nc")
    yesterday = reader("today.nc", chunks="auto")
    with xr.open_dataset("today.nc"):
        xr.testing.assert_equal(yesterday.compute(), Y[:3])
        os.replace("new.nc", "today.nc")
        xr.testing.assert_equal(reader("today.nc", chunks=chunks).compute(), Y[3:])


def test_the_variables_of_a_store_come_in_the_order_of_their_names(reads):
    names = [*"hcafbged"]
    xr.Dataset(dict.fromkeys(names, X)).to_zarr("runs.zarr", zarr_format=2)
    assert [*read_netcdf("runs.zarr")["variable"].values] == sorted(names)
    assert [*read_netcdf("runs.zarr", names)["variable"].values] == names


def test_chunks_are_strips_or_as_stored_and_only_those_used_are_read(reads):
    paths = a_file_a_run()
    assert read_netcdf(paths, chunks={"x": 1}).data.chunksize == (1, 4, 1, 2, 5)
    with dask.config.set({"array.chunk-size": 8 * X.size // 4}):
        lazy = read_netcdf(paths, chunks="auto")
    assert lazy.data.chunksize == (4, 1, 3, 2, 5)
    count = int(lazy.isel(y=0).count())
    assert count == sum(reads)


@pytest.mark.slow
def test_observations_and_predictors_stay_lazy(reads):
    Y.to_netcdf("obs.nc"), (2 * X).rename("wind").to_netcdf("wind.nc")
    sources = {"forecasts": a_file_a_run(), "observations": "obs.nc", "predictors": "wind.nc"}
    lazy = (*read(**sources, chunks={"y": 2}), read_observations("obs.nc", chunks="auto"))
    assert not reads and lazy[0]["predictor:wind"].chunks
    assert read(sources["forecasts"], chunks="auto")[1].chunks
    for found, expected in zip(lazy, (*read(**sources), Y), strict=True):
        assert found.chunks
        xr.testing.assert_equal(found.compute(), expected)

    sk.io.write_zarr("all.zarr", *lazy[:2])
    del reads[:]
    again = read("all.zarr", chunks="auto")
    assert not reads
    for found, expected in zip(again, lazy, strict=False):
        xr.testing.assert_equal(found.compute(), expected.compute())


def test_a_fill_value_is_judged_by_the_whole_variable(reads):
    pressure = Y.copy(data=np.ones(Y.shape))
    pressure[0, 0, 0], pressure[1, 0, 0], pressure[2] = 999, 1010, -9999
    pressure.to_netcdf("obs.nc")
    found = read_netcdf("obs.nc", chunks={"valid_time": 1}).values
    np.testing.assert_array_equal(found, pressure.where(pressure > 0))


def test_the_limit_counts_only_what_is_read(reads):
    with netCDF4.Dataset("huge.nc", "w") as file:
        for name, size in {"time": 2, "y": 10**5, "x": 10**5, "member": 50}.items():
            file.createDimension(name, size)
        file.createVariable("time", "i4", "time")[:] = [0, 1]
        file["time"].units = "days since 2024-01-01"
        file.createVariable("small", "f4", ("time", "member"))[:] = 1
        huge = file.createVariable(
            "huge", "f4", tuple(file.dimensions), chunksizes=(1, 500, 500, 1)
        )
        huge[0, 0, 0, 2] = 3
    with pytest.raises(ValueError, match="of memory.*chunks='auto'"):
        read_netcdf("huge.nc")
    assert not reads
    assert read_netcdf("huge.nc", "small").sum() == 100
    lazy = read_netcdf("huge.nc", "huge", chunks={"y": (1, 10**5 - 1), "x": -1})
    assert lazy[0, 0, 0, 2] == 3
