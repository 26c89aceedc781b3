"""On a real cluster of two worker processes."""

import os

import dask
import dask.array as da
import joblib
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster, get_task_stream
from helpers import assert_same, field, name, never, small
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skpostproc as sk
from skpostproc._layout import margins

DIMS = ("time", "y", "x", "member")
#: The seconds for a killed worker to return, after which a test fails rather than hangs.
RESTART = 60
STEPS = [
    sk.ECCReorderer("stratified", 9, random_state=0),
    sk.SchaakeReorderer(random_state=0),
    sk.MarginalSampler(random_state=0),
]


def start_cluster(**options):
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    return LocalCluster(n_workers=2, threads_per_worker=1, **local, **options)


@pytest.fixture(scope="module")
def client():
    # By default a worker is retired if it is absent 15 s after a death, as when it is killed again.
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        start_cluster() as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def cluster(client):
    with dask.config.set(scheduler=client), client.as_current():
        yield client


def grid():
    X, y = small(40, n_stations=20, as_frame=False)
    X[5, :7, 0], y[3, :9], y[7] = np.nan, np.nan, np.nan
    coords = {
        "time": np.datetime64("2024-01-01", "s") + np.arange(40).astype("m8[D]"),
        "lead_time": 48,
    }
    X, y = X.round().reshape(40, 4, 5, 6), y.round().reshape(40, 4, 5)
    return xr.DataArray(X, coords, DIMS), xr.DataArray(y, coords, DIMS[:3])


@pytest.mark.slow
@pytest.mark.parametrize("step", STEPS, ids=name)
@pytest.mark.parametrize("chunks", [{"y": 2, "x": 2}, {"time": 7, "member": 4}, {"x": 1}], ids=str)
def test_chunks_change_nothing(cluster, step, chunks):
    X, y = grid()
    model = make_pipeline(sk.EMOSRegressor(), clone(step))
    expected = model.fit(X[:30], y[:30]).predict(X[30:])
    model.fit(X[:30].chunk(chunks), y[:30].chunk(y=3))
    with dask.config.set(scheduler=never):
        lazy = model.predict(X[30:].chunk(chunks).transpose("member", "x", "time", "y"))
    assert lazy.chunks
    xr.testing.assert_allclose(lazy.transpose(*DIMS).compute(), expected, rtol=0, atol=1e-7)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("method", ["ecc", "ssh", "simssh", "cobase-gca"])
def test_backtests_of_chunked_data(method):
    X, y = grid()
    model = sk.make_postprocessor(method, window=10, random_state=0)
    assert_same(model.fit_predict(X.chunk(y=1), y.chunk(y=1)), model.fit_predict(X, y))


def test_a_chunked_forecast_stays_lazy():
    X, y = grid()
    model = sk.EMOSRegressor().fit(X, y)
    eager, lazy = model.transform(X), model.transform(X.chunk(y=1))
    for method, *arguments in ("mean",), ("ppf", [0.1, 0.9]), ("cdf", 3), ("crps", y.chunk(x=2)):
        with dask.config.set(scheduler=never):
            result = getattr(lazy, method)(*arguments)
        assert_same(result, getattr(eager, method)(*arguments))
    assert model.score(X.chunk(y=1), y) == pytest.approx(model.score(X, y))
    assert_same(sk.ECCReorderer().fit_predict(X[6:].chunk(y=1)), X[6:])


def test_what_needs_the_whole_grid_refuses_one_that_does_not_fit():
    X = xr.DataArray(da.zeros((10_000, 500, 500, 1000), chunks=(-1, 10, 10, -1)), dims=DIMS)
    with pytest.raises(ValueError, match="chunk by chunk"):
        sk.CopulaReorderer().fit(X, X[..., 0])


def work(X, y):
    model = make_pipeline(sk.EMOSRegressor(), sk.CopulaReorderer(random_state=0))
    search = GridSearchCV(
        model,
        {"copulareorderer__family": ["frank", "gumbel"]},
        cv=sk.RollingWindowSplit(test_size=20),
    )
    yield lambda: sk.compare_methods(X, y, random_state=0, verbose=0).scores
    yield lambda: sk.RollingRefitter(model, step=10).fit_predict(X, y)
    yield lambda: search.fit(X, y).cv_results_["mean_test_score"]


@pytest.mark.slow
def test_joblib_backends_change_nothing(cluster):
    for run in work(*small(70)):
        expected = run()
        with joblib.parallel_config(backend="dask"), get_task_stream(cluster) as stream:
            assert_same(run(), expected, atol=1e-12)
        assert stream.data
        with joblib.parallel_config(backend="loky", n_jobs=2):
            assert_same(run(), expected, atol=1e-12)


@pytest.mark.slow
def test_a_worker_may_die_mid_run(cluster, tmp_path):
    X, y = grid()
    model = make_pipeline(sk.EMOSRegressor(), sk.SchaakeReorderer(random_state=0)).fit(X, y)

    def die_once(block):
        try:
            (tmp_path / "died").touch(exist_ok=False)
        except FileExistsError:
            return block
        os._exit(1)

    lazy = model.predict(X.chunk(y=1))
    assert_same(lazy.data.map_blocks(die_once, meta=lazy.data._meta).compute(), model.predict(X))
    assert (tmp_path / "died").exists()

    (tmp_path / "died").unlink()
    cluster.wait_for_workers(2, timeout=RESTART)
    X, y = small(as_frame=False)
    model = make_pipeline(sk.EMOSRegressor(), sk.ECCReorderer())
    expected = sk.RollingRefitter(model).fit_predict(X, y)
    model.steps.append(("die", FunctionTransformer(die_once)))
    with joblib.parallel_config(backend="dask"):
        assert_same(sk.RollingRefitter(model).fit_transform(X, y), expected)
    assert (tmp_path / "died").exists()


@pytest.mark.slow
def test_a_worker_may_die_in_the_update_of_a_field(cluster, tmp_path, monkeypatch):
    # The small grid stands in for a field, whose least size is not an argument.
    monkeypatch.setattr(margins, "MOST_PLACES", 1)
    (X, y), deaths = field(), tmp_path / "deaths"
    deaths.mkdir()

    def deadly(runs, step):
        def die_once(block, block_id=None):
            if block_id[2] == 2 and not (deaths / step).exists():
                (deaths / step).touch()
                os._exit(1)
            return block

        cluster.wait_for_workers(2, timeout=RESTART)
        runs = runs.chunk(y=1)
        return runs.copy(data=runs.data.map_blocks(die_once, meta=runs.data._meta))

    results = []
    for given in (lambda runs, step: runs.chunk(y=1)), deadly:
        model = sk.Forecaster(random_state=0).fit(X[:-1].chunk(y=1), y[:-3].chunk())
        model.partial_fit(given(X[-1:], "update"), y.chunk())
        sk.save(model, tmp_path / "model")
        results.append(
            (model.predict(given(X[-1:], "forecast")).values, (tmp_path / "model").read_bytes())
        )
    assert len(list(deaths.iterdir())) == 2 and results[0][1] == results[1][1]
    assert_same(results[0][0], results[1][0], atol=0)
