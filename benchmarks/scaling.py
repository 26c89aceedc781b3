"""``auto`` from a hundred margins to a million: python benchmarks/scaling.py [PART...].

``margins`` backtests 70 runs of 20 members in memory. ``morning`` times one day on a grid of a
million points, from file to file, on two local workers of 2 GiB. ``skill`` gives the real
networks shared pooling.
"""

import resource
import shutil
import sys
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from distributed import Client, LocalCluster
from real_data import load
from sklearn.pipeline import make_pipeline

import skpostproc as sk

MEMBERS, SIDE, DAYS, TURNS = 20, 1000, 16, 3
WARM_UP = 15
NETWORKS = {
    "knmi": {"lead_time": [6, 12, 18, 24]},
    "uwme_2000": {},
    "uwme_2004": {},
    "east_africa": {"lead_time": [24, 72, 120]},
    "glofas": {"lead_time": [24, 72, 168, 720]},
}


def weather(rng, shape, **chunks):
    """Members (*shape, m) that are biased and too close together, and the truth."""
    signal, error = (rng.standard_normal(shape, **chunks) for _ in range(2))
    chunks = {name: (*sizes, -1) for name, sizes in chunks.items()}
    members = 3 * signal[..., None] + 1 + rng.standard_normal((*shape, MEMBERS), **chunks) / 2
    return members, 3 * signal + error


def margins():
    rows = {}
    for d in 100, 1000, 10_000, 100_000:
        X, y = weather(np.random.default_rng(0), (70, d))
        model = sk.make_postprocessor("auto", random_state=0)
        seconds = []
        for _ in range(TURNS if d <= 1000 else 1):
            start = time.process_time()
            model.fit_predict(X, y)
            seconds.append(time.process_time() - start)
        tracemalloc.start()
        model.fit_predict(X, y)
        rows[d] = {"seconds": min(seconds), "MiB": tracemalloc.get_traced_memory()[1] / 2**20}
        tracemalloc.stop()
    table = pd.DataFrame(rows).T.rename_axis("margins")
    table = table.join((table / table.shift()).add_suffix(", ratio"))
    print(table.round(2).to_string(), flush=True)


def write_grid(folder):
    chunks = (-1, 25, -1)
    members, truth = weather(da.random.default_rng(0), (DAYS + 1, SIDE, SIDE), chunks=chunks)
    times = pd.date_range("2024-01-01", periods=DAYS + 1)
    coords = {"y": range(SIDE), "x": range(SIDE)}
    X = xr.DataArray(members, {"time": times, **coords, "member": range(MEMBERS)}, name="t2m")
    X = X.assign_coords(lead_time=24).astype("float32")
    y = xr.DataArray(truth, {"valid_time": times + pd.Timedelta("1D"), **coords}, name="t2m")
    X[-1:].chunk(y=50).to_zarr(folder / "today.zarr")
    y[-2:-1].astype("float32").to_zarr(folder / "analysis.zarr")
    return X[:-1], y[:-2]


def morning():
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": 2 * 2**30}
    with (
        tempfile.TemporaryDirectory() as scratch,
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        X, y = write_grid(folder := Path(scratch))
        start = time.perf_counter()
        sk.save(sk.Forecaster(random_state=0).fit(X, y), folder / "trained")
        print(f"Training on {DAYS} runs takes {time.perf_counter() - start:.0f} s.")
        ecc = make_pipeline(sk.EMOSRegressor(), sk.ECCReorderer(random_state=0)).fit(X, y)

        def opened(name):
            return xr.open_zarr(folder / f"{name}.zarr")["t2m"]

        def lazy_ecc():
            ecc.predict(opened("today")).drop_encoding().to_zarr(folder / "out.zarr", mode="w")

        def auto():
            model, today = sk.load(folder / "model"), opened("today")
            scenarios = model.partial_fit(today, opened("analysis")).predict(today)
            scenarios.drop_encoding().to_zarr(folder / "out.zarr", mode="w")
            sk.save(model, folder / "model")

        seconds = {lazy_ecc: [], auto: []}
        for task in [*seconds] * TURNS:
            shutil.copy(folder / "trained", folder / "model")
            start = time.perf_counter()
            task()
            seconds[task].append(time.perf_counter() - start)
            assert opened("out").notnull().all()
        peaks = client.run(lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10)
        reference, ours = map(np.median, seconds.values())
        print(
            f"A morning of auto takes {ours:.1f} s, or {ours / reference:.1f} times lazy EMOS and "
            f"ECC. The model has {(folder / 'model').stat().st_size / 2**20:.0f} MiB, and no "
            f"worker used more than {max(peaks.values()):.0f} MiB."
        )


def skill():
    for name, selection in NETWORKS.items():
        X, y = load(name, **selection)
        margins = sk.make_postprocessor("auto")["margins"]
        full = margins.fit_transform(X, y).crps(y).to_numpy()
        margins.set_params(estimator__pooling="shared")
        field = margins.fit_transform(X, y).crps(y).to_numpy()
        both = ~np.isnan(full + field) & (np.arange(len(y)) >= WARM_UP)[:, None]
        print(f"{name}: {field[both].mean() / full[both].mean():.3f} times the CRPS", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sk.PostprocessingWarning)
    parts = {part.__name__: part for part in (margins, morning, skill)}
    for name in sys.argv[1:] or parts:
        parts[name]()
