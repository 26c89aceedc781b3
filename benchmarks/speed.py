"""Speed and memory, each beside its reference in the same run: python benchmarks/speed.py.

Everything is warmed up first. A task and its references then run in turns, so that a busy spell
of the machine slows them alike, and the median counts. The SciPy loops run once, in full. Peak
memory is what NumPy and Python allocate during one more run, except for the longest tasks.
"""

import platform
import tempfile
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import properscoring
import scoringrules as sr
from scipy_emos import fit_censored_logistic, fit_normal
from sklearn.pipeline import make_pipeline

import skpostproc as sk
from skpostproc import metrics

BACKENDS = ("numba", "numpy")


def paper_size(n=1400, d=12):
    return sk.datasets.make_ensemble(n, d, 51, as_frame=False, random_state=0)


def timed(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def seconds(*functions, budget=10.0):
    """The median time of each function, after a first turn that does not count."""
    turns = []
    while len(turns) < 4 or (np.sum(turns[1:]) < budget and len(turns) < 100):
        turns.append([timed(function) for function in functions])
    return np.median(turns[1:], axis=0)


def peak(function):
    tracemalloc.start()
    function()
    size = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return size / 2**20


def row(name, ours, reference, theirs, faster=True):
    """``theirs`` is a time, or a list of functions of which the fastest counts."""
    mine, *others = seconds(ours, *theirs) if isinstance(theirs, list) else (*seconds(ours), theirs)
    theirs = min(others)
    ratio = theirs / mine if faster else mine / theirs
    return name, mine, reference, theirs, ratio, peak(ours) if mine < 10 else np.nan


def scipy_loop(fit, X, y):
    columns = [values.T.copy() for values in (y, X.mean(-1), X.var(-1, ddof=1))]

    def loop():
        for margin in zip(*columns, strict=True):
            for case in range(30, len(y)):
                fit(*(values[case - 30 : case] for values in margin))

    return timed(loop)


def rolling(X, y, *arguments):
    return lambda: sk.RollingRefitter(sk.EMOSRegressor(*arguments)).fit_transform(X, y)


def study(X, y):
    return lambda: sk.compare_methods(X, y, random_state=0, verbose=0)


def backtest(method, X, y):
    return lambda: sk.make_postprocessor(method, random_state=0).fit_predict(X, y)


def fits():
    X, y = paper_size()
    loop = scipy_loop(fit_normal, X, y)
    yield row("rolling EMOS", rolling(X, y), "SciPy loop", loop)
    yield row("compare_methods", study(X, y), "SciPy loop", loop)
    # Without the seasons, so that about half of every window is dry.
    level = pd.DataFrame(y).rolling(31, center=True, min_periods=1).median().to_numpy()
    rain = (X - level[..., None]).clip(0), (y - level).clip(0)
    loop = scipy_loop(fit_censored_logistic, *rain)
    yield row("rolling censored logistic", rolling(*rain, "censored_logistic"), "SciPy loop", loop)
    yield row("auto", backtest("auto", X, y), "cobase-gca", [backtest("cobase-gca", X, y)], False)
    long = paper_size(14_000)
    for name, task in {
        "rolling EMOS": rolling,
        "compare_methods": study,
        "auto": partial(backtest, "auto"),
    }.items():
        yield row(f"{name}, 14,000 cases", task(*long), "1,400 cases", [task(X, y)], False)


def scores():
    X, y = paper_size()
    peers = [partial(properscoring.crps_ensemble, y, X)] + [
        partial(sr.crps_ensemble, y, X, estimator=estimator, backend=backend)
        for estimator in ("qd", "pwm", "int")
        for backend in BACKENDS
    ]
    ours = partial(metrics.crps_ensemble, y, X, average=False)
    yield row("CRPS", ours, "the fastest peer", peers)
    for d in 12, 100:
        X, y = paper_size(d=d)
        theirs = (y, np.ascontiguousarray(X.transpose(0, 2, 1)))
        # At 100 margins its NumPy backend builds tables of several gigabytes, and is slower.
        backends = BACKENDS if d == 12 else BACKENDS[:1]
        for name, ours, peer in [
            ("energy score", metrics.energy_score, sr.es_ensemble),
            *(
                (
                    f"variogram score, p = {p}",
                    partial(metrics.variogram_score, p=p),
                    partial(sr.vs_ensemble, p=p),
                )
                for p in (1.0, 0.5)
            ),
        ]:
            peers = [partial(peer, *theirs, backend=backend) for backend in backends]
            yield row(
                f"{name}, {d} margins", partial(ours, y, X, average=False), "scoringrules", peers
            )


def memory():
    rng = np.random.default_rng(0)
    model = make_pipeline(sk.EMOSRegressor(), sk.ECCReorderer())
    for dtype in np.float64, np.float32:
        X, y = (rng.standard_normal((40, 200, 200, *m), dtype) for m in ([20], []))
        size = peak(partial(lambda X, y: model.fit(X, y).predict(X), X, y)) / (X.nbytes / 2**20)
        print(f"A 200 x 200 grid of {X.dtype} allocates {size:.2f} times its input.")
    with tempfile.TemporaryDirectory() as folder:
        reads = []
        for n in 500, 5000:
            sk.io.write_table(path := Path(folder, f"{n}.csv"), *sk.datasets.make_ensemble(n, 20))
            reads.append(partial(sk.io.read_table, path))
        short, long = np.transpose([seconds(*reads), [peak(read) for read in reads]])
    times, sizes = long / short
    print(f"A table ten times as long takes {times:.1f} times the time, {sizes:.1f} the memory.")


def main():
    print(platform.platform(), f"Python {platform.python_version()}, NumPy {np.__version__}")
    columns = ["measure", "seconds", "reference", "its seconds", "ratio", "peak MiB"]
    table = pd.DataFrame([*fits(), *scores()], columns=columns)
    print(table.to_string(index=False, float_format="{:.3g}".format))
    memory()


if __name__ == "__main__":
    warnings.simplefilter("ignore", sk.PostprocessingWarning)
    main()
