"""A grid larger than the workers' memory: python benchmarks/out_of_core.py."""

import resource
import time
import warnings

import dask.array as da
import numpy as np
import xarray as xr
from distributed import Client, LocalCluster
from sklearn.pipeline import make_pipeline

import skpostproc as sk

SIDE, DAYS, MEMBERS, LIMIT = 600, 40, 20, 700 * 2**20


def main():
    rng = da.random.default_rng(0)
    shape, chunks = (DAYS, SIDE, SIDE), (-1, 5, -1)
    weather = 3 * rng.standard_normal(shape, chunks=chunks)
    members = (
        weather[..., None] + 1 + rng.standard_normal((*shape, MEMBERS), chunks=(*chunks, -1)) / 2
    )
    X = xr.DataArray(members, dims=("time", "y", "x", "member"))
    y = xr.DataArray(weather + rng.standard_normal(shape, chunks=chunks), dims=("time", "y", "x"))
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": LIMIT}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        for step in sk.ECCReorderer(), sk.SchaakeReorderer(season_days=30):
            start = time.perf_counter()
            model = make_pipeline(sk.EMOSRegressor(), step).fit(X, y)
            bias = float((model.predict(X).mean("member") - y).mean())
            assert abs(bias) < 0.01
            print(f"{type(step).__name__}: {time.perf_counter() - start:.0f} s")
        peaks = client.run(lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10)
    print(
        f"{SIDE**2:,} points, {X.nbytes / 2**20:,.0f} MiB; two workers of {LIMIT / 2**20:.0f} MiB, "
        f"with peaks of {np.round(list(peaks.values()))} MiB"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", sk.PostprocessingWarning)
    main()
