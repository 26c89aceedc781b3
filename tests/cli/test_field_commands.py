"""The commands on fields, which stay lazy, with and without a cluster."""

import os
import socket
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster, get_task_stream

import skpostproc as sk
from skpostproc._layout import margins
from skpostproc._utils import memory
from skpostproc.calibration.adaptive import _model
from skpostproc.cli import _cluster, main
from skpostproc.io.arrays._mosaic import Mosaic

DAYS = pd.date_range("2024-01-01", periods=26)
PLACES = {"y": np.arange(4.0), "x": np.arange(5.0)}
RNG = np.random.default_rng(0)
Y = xr.DataArray(RNG.normal(10, 3, (26, 4, 5)), {"valid_time": DAYS, **PLACES}, name="t2m")
X = xr.DataArray(
    np.stack([Y[1:25], Y[2:]], -1)[..., None] + RNG.normal(1, 1, (24, 4, 5, 2, 6)),
    {"time": DAYS[:24], **PLACES, "lead_time": [24.0, 48.0], "member": range(6)},
    name="t2m",
    attrs={"units": "degC"},
)
X[:, 0, 0] = np.nan  # the sea
TRAINED = 22
TRAIN = "train history.zarr --observations obs.nc --model model"
MORNING = "forecast today.nc --observations obs.nc --model model"
PRODUCTS = "--quantiles 0.1 0.9 --below 12 t2m=8 --above 11"


def run(command):
    return main(command.split())


def make_a_field(patch):
    """Lower the size of a field, since a real one of over 10,000 places would take minutes."""
    patch.setattr(margins, "MOST_PLACES", 10)


def arrive(day):
    sk.io.write_netcdf("today.nc", X[[day]])
    Y[: day + 1].to_netcdf("new.nc")
    os.replace("new.nc", "obs.nc")


@pytest.fixture(autouse=True)
def service(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    make_a_field(monkeypatch)
    sk.io.write_zarr("history.zarr", X[:TRAINED])
    arrive(TRAINED - 1)
    with dask.config.set({"array.chunk-size": 8 * X[0].size // 2}):
        yield


@pytest.fixture(scope="module")
def client():
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def load(path):
    return xr.load_dataset(path, decode_timedelta=False)


@pytest.mark.slow
@pytest.mark.parametrize(("ending", "on_cluster"), [("nc", True), ("zarr", False)])
def test_mornings_equal_those_in_memory(request, capsys, ending, on_cluster):
    cluster = ""
    if on_cluster:
        cluster = f"--scheduler {request.getfixturevalue('client').scheduler.address}"
    model = sk.Forecaster(random_state=0).fit(X[:TRAINED], Y[:TRAINED])
    assert run(f"{TRAIN} {cluster}") == 0
    for day in range(TRAINED, len(X)):
        arrive(day)
        outputs = f"--out out.{ending} --products p.{ending} {PRODUCTS} --dtype float32"
        assert run(f"{MORNING} {outputs} {cluster}") == 0
        model.partial_fit(today := X[[day]], Y[: day + 1])
        forecast, products = model.transform(today), load(f"p.{ending}")
        for found, expected in [
            (load(f"out.{ending}")["t2m"], model.predict(today)),
            (products["t2m_quantile"], forecast.ppf([0.1, 0.9])),
            (products["t2m_below"], forecast.probability(below=[8, 12])),
            (products["t2m_above"], forecast.probability(above=[11])),
        ]:
            np.testing.assert_array_equal(found, expected.astype("f4"), strict=True)
    said = capsys.readouterr()
    assert f"6 scenarios of 38 margins for {DAYS[day]}" in said.out


@pytest.mark.slow
def test_members_are_never_whole_and_scenarios_are_made_once(monkeypatch):
    shares, made, read, predict = [], [], Mosaic.read, sk.Forecaster.predict

    def measured(self, box):
        values = read(self, box)
        shares.extend([values.size / np.prod(self.shape)] * ("member" in self.indexes))
        return values

    def counted(self, *arguments, **options):
        lazy = predict(self, *arguments, **options)
        count = lambda block: (made.append(block.size), block)[1]  # noqa: E731
        return lazy.copy(data=lazy.data.map_blocks(count, meta=lazy.data._meta))

    monkeypatch.setattr(Mosaic, "read", measured)
    # The model reads the members of a sample of the places, which on so small a grid would be all.
    monkeypatch.setattr(_model, "_SAMPLED_MARGINS", 8)
    monkeypatch.setattr(_model, "_SAMPLED_PLACES", 4)
    monkeypatch.setattr(sk.Forecaster, "predict", counted)
    assert run(TRAIN) == 0
    arrive(TRAINED)
    # Neither the members nor the scenarios may be put together from their chunks.
    finalize = dask.array.core.concatenate3

    def joined(chunks):
        whole = finalize(chunks)
        assert whole.size < X[0].size
        return whole

    monkeypatch.setattr(dask.array.core, "concatenate3", joined)
    assert run(f"{MORNING} --out out.nc --products p.nc") == 0
    assert run("verify history.zarr --observations obs.nc") == 0
    assert max(shares) <= 0.5 and sum(made) == X[0].size


@pytest.mark.slow
def test_a_field_without_any_forecast_replaces_nothing(capsys):
    assert run(TRAIN) == 0
    sk.io.write_netcdf("today.nc", X[[TRAINED]] * np.nan)
    model = Path("model").read_bytes()
    assert run(f"{MORNING} --out out.zarr") == 1 and "all missing" in capsys.readouterr().err
    assert not Path("out.zarr").exists() and Path("model").read_bytes() == model


@pytest.mark.slow
def test_tables_and_pages_need_a_selection(capsys):
    assert run(TRAIN) == 0
    arrive(TRAINED)
    for flags in "--products p.csv", "--page p.html", "--products p.nc --max-over day":
        assert run(f"{MORNING} --out out.nc {flags}") == 1
        assert "--select" in capsys.readouterr().err and not Path("out.nc").exists()
    assert run(f"{MORNING} --out all.csv --products all.nc") == 0
    scenarios = pd.read_csv("all.csv").iloc[10:20, -6:]  # the second row of the grid
    assert run(f"{MORNING} --out s.csv --products p.nc --page p.html --select y=1") == 0
    np.testing.assert_allclose(pd.read_csv("s.csv").iloc[:, -6:], scenarios)
    some, whole = load("p.nc")["t2m_quantile"], load("all.nc")["t2m_quantile"].sel(y=[1])
    assert some.attrs == whole.attrs and some["valid_time"].equals(whole["valid_time"])
    np.testing.assert_allclose(some.transpose(*whole.dims), whole, atol=0.005)  # four digits


def test_a_selection_is_not_refused_for_what_it_leaves_out(monkeypatch, capsys):
    monkeypatch.setattr(margins, "MOST_PLACES", 10_000)
    monkeypatch.setattr(memory, "_total_memory", lambda root: 4 * 8 * X.size // 2)
    compare = "compare history.zarr --observations obs.nc --methods raw"
    assert run(compare) == 1 and "--select" in capsys.readouterr().err
    assert run(f"{compare} --select y=1") == 0


@pytest.mark.slow
def test_without_a_model(capsys):
    arrive(TRAINED)
    files = "history.zarr today.nc --observations obs.nc --runs 1"
    assert run(f"forecast {files} --out out.zarr") == 1
    assert "--method auto" in capsys.readouterr().err
    assert run(f"forecast {files} --method auto --out out.zarr") == 0
    y = sk.io.align(X[:TRAINED], Y[: TRAINED + 1])[1]
    model = sk.make_postprocessor("auto", random_state=0).fit(X[:TRAINED], y)
    np.testing.assert_allclose(load("out.zarr")["t2m"], model.predict(X[[TRAINED]]), rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("command", ["verify", "compare --window 7 --methods raw ecc ssh"])
def test_scores_on_a_cluster(client, capsys, command):
    command += " history.zarr --observations obs.nc"
    assert run(command) == 0
    expected = capsys.readouterr().out
    with get_task_stream(client) as stream:
        assert run(f"{command} --scheduler {client.scheduler.address}") == 0
    assert stream.data and capsys.readouterr().out == expected


@pytest.mark.slow
@pytest.mark.parametrize("listening", [False, True])
def test_a_scheduler_that_does_not_answer(monkeypatch, capsys, listening):
    monkeypatch.setattr(_cluster, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listening:
            silent.listen()
        assert run(f"{TRAIN} --scheduler tcp://127.0.0.1:{silent.getsockname()[1]}") == 1
    assert "No Dask scheduler answers" in capsys.readouterr().err


@pytest.mark.slow
def test_a_folder_of_forecasts_of_two_variables(capsys):
    xr.Dataset({"t2m": Y, "d2m": Y - 2}).to_netcdf("both.nc")
    Path("out").mkdir()
    for day in 12, 13:
        xr.Dataset({"t2m": X[:day], "d2m": X[:day] - 2}).to_netcdf("runs.nc")
        command = "forecast runs.nc --observations both.nc --method auto --runs 1"
        assert run(f"{command} --out out/{day}.nc") == 0
    scenarios = load("out/13.nc")
    assert list(scenarios) == ["forecast"] and sk.io.read("out")[0].sizes["time"] == 2
    scenarios.rename(forecast="other").to_netcdf("out/13.nc")
    assert run("verify out --observations both.nc") == 1
    assert "several names (forecast, other)" in capsys.readouterr().err


@pytest.mark.slow
def test_a_region_is_selected_by_ranges(capsys):
    labels = {"y": np.float32([55.3, 55.2, 55.1, 55]), "x": np.float32([-4.9, -0.1, 0, 1, 2])}
    X.assign_coords(labels).to_netcdf("runs.nc")
    Y.assign_coords(labels).to_netcdf("analyses.nc")
    command = "forecast runs.nc --observations analyses.nc --method auto --runs 1 --out s.nc"
    assert run(f"{command} --select y=55.1:55.2 --select x=:-0.1,2") == 0
    assert [load("s.nc").sizes[dim] for dim in "yx"] == [2, 3]
    for flags, said in {
        "--select y=56:55": "write 55:56",
        "--select y=1:2": "choose from 55.3, 55.2, 55.1, 55",
        "--page p.html": "--select x=-4.9:2",
    }.items():
        assert run(f"{command} {flags}") == 1 and said in capsys.readouterr().err
