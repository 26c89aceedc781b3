"""From GRIB to stations, and from stations back to a grid."""

import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import eccodes
import numpy as np
import pandas as pd
import xarray as xr
from real_data import load, stations

import skpostproc as sk

LEVELS = [0.05, 0.5, 0.95]


def seconds(function, *arguments, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        function(*arguments)
        times.append(time.process_time() - start)
    return min(times)


def write_fields(path, count, packing):
    """Members of one run on a global grid of 0.25°, with 16 bits for each value."""
    north, east = np.radians(np.mgrid[90:-90.1:-0.25, 0:360:0.25])
    rng, handle = (
        np.random.default_rng(0),
        eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2"),
    )
    keys = {
        "productDefinitionTemplateNumber": 1,
        "shortName": "2t",
        "step": 24,
        "Ni": 1440,
        "Nj": 721,
    }
    keys |= {"latitudeOfFirstGridPointInDegrees": 90.0, "latitudeOfLastGridPointInDegrees": -90.0}
    keys |= {"longitudeOfFirstGridPointInDegrees": 0.0, "longitudeOfLastGridPointInDegrees": 359.75}
    keys |= {"iDirectionIncrementInDegrees": 0.25, "jDirectionIncrementInDegrees": 0.25}
    for key, value in (keys | {"packingType": packing, "bitsPerValue": 16}).items():
        eccodes.codes_set(handle, key, value)
    with path.open("wb") as file:
        for number in range(count):
            field = 260 + 40 * np.cos(north) + np.sin(9 * east) + rng.normal(0, 0.3, north.shape)
            eccodes.codes_set(handle, "number", number)
            eccodes.codes_set_values(handle, field.ravel())
            eccodes.codes_write(handle, file)


def decode(path):
    with path.open("rb") as file:
        while (handle := eccodes.codes_grib_new_from_file(file)) is not None:
            eccodes.codes_get_values(handle)
            eccodes.codes_release(handle)


def extraction(folder):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"latitude": rng.uniform(-90, 90, 2000), "longitude": rng.uniform(-180, 180, 2000)}
    )
    table["station"] = table.index.map("S{}".format)

    def extract(path):
        sk.io.read(path, stations=table)

    for packing in "grid_ccsds", "grid_simple":
        write_fields(path := folder / "50.grib2", 50, packing)
        base, own = seconds(decode, path), seconds(extract, path)
        print(f"{packing}: extraction takes {own:.2f} s, {own / base:.2f} times the decoding")
    write_fields(folder / "10.grib2", 10, packing)
    for count in 10, 50:
        tracemalloc.start()
        extract(folder / f"{count}.grib2")
        print(f"{count} fields: a peak of {tracemalloc.get_traced_memory()[1] / 2**20:.0f} MiB")
        tracemalloc.stop()


def maps():
    X, y = load("uwme_2004")
    table = stations("uwme_2004")
    X, held = sk.with_predictors(X, stations=table), y.columns.unique("station")[::5]
    model = sk.Forecaster(random_state=0).fit(X.drop(columns=held), y.drop(columns=held))
    today = X[-1:][held].dropna(axis=1, how="all")
    with tempfile.TemporaryDirectory() as folder:
        sk.io.write_netcdf(f"{folder}/held.nc", X[-1:][held])
        points = sk.io.read(f"{folder}/held.nc")[0].drop_vars("station").rename(station="point")
    given = model.transform(X[-1:][held]).ppf(LEVELS).to_numpy().ravel()
    apart = np.nanmax(np.abs(model.transform(points).ppf(LEVELS).values.ravel() - given))
    print(
        f"{today.columns.unique('station').size} withheld stations as grid points: {apart:.1e} K "
        "apart"
    )

    def forecast(side):
        coords = {"latitude": np.linspace(42, 50, side), "longitude": np.linspace(-125, -115, side)}
        terrain = xr.DataArray(np.random.default_rng(0).uniform(0, 2000, (side, side)), coords)
        mean = points.mean("point").drop_vars(
            ["latitude", "longitude", "altitude"], errors="ignore"
        )
        grid = (mean.chunk() - 0.0065 * terrain.chunk(100)).assign_coords(altitude=terrain)
        assert model.transform(grid).ppf(LEVELS).notnull().all()

    before = None
    for side in 100, 316, 1000:
        own = seconds(forecast, side, repeats=1 if side > 500 else 2)
        print(
            f"{side**2:,} points: {own:.1f} s" + (f", {own / before:.1f} times" if before else "")
        )
        before = own


if __name__ == "__main__":
    warnings.simplefilter("ignore", sk.PostprocessingWarning)
    with tempfile.TemporaryDirectory() as scratch:
        extraction(Path(scratch))
    maps()
