"""The dependence step of ``auto`` at scale: python benchmarks/dependence.py [part ...].

The parts are skill, margins and members. Times are processor times, so set OMP_NUM_THREADS=1.
Memory is the peak that NumPy and Python allocate.
"""

import sys
import time
import tracemalloc
import warnings
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd
from real_data import load, stations
from scipy.stats import norm

import skpostproc as sk
from skpostproc.copulas import _scalable
from skpostproc.metrics import energy_score, variogram_score

#: Scores are averaged over the templates of these seeds.
SEEDS = range(2)
#: Each real network, whether its positions are given.
NETWORKS = {
    "KNMI": ("knmi", False),
    "UWME 2000": ("uwme_2000", True),
    "UWME 2004": ("uwme_2004", True),
}


def auto(**options):
    return sk.make_postprocessor("auto", **{"random_state": 0} | options)


def dependence(method, seed):
    if method == "raw ranks":
        return sk.ECCReorderer("midpoint", random_state=seed)
    step = auto(random_state=seed)["dependence"]
    return step.set_params(estimator__family="shrunk" if method == "full" else "scalable")


def scores(method, forecast, y):
    """The energy and variogram score of each case, averaged over the seeds."""
    results = []
    for seed in SEEDS:
        with mock.patch.object(_scalable, "MOST_DENSE", 0):
            members = dependence(method, seed).fit_predict(forecast, y)
        options = {"missing": "available", "average": False}
        results.append([score(y, members, **options) for score in (energy_score, variogram_score)])
    return pd.DataFrame(np.mean(results, axis=0).T, columns=["ES %", "VS %"])


def skill():
    """The change of the scores against the full shrunk copula, on the same margins and cases."""
    rows = {}
    for label, (name, located) in NETWORKS.items():
        X, y = load(name)
        if located:
            X = sk.with_predictors(X, stations=stations(name)[["latitude", "longitude"]])
        forecast = auto()["margins"].fit_transform(X, y)
        full = scores("full", forecast, y).dropna()
        for method in "low rank", "raw ranks":
            ours = scores(method, forecast, y).loc[full.index]
            rows[label, y.shape[1], method] = 100 * (ours.mean(skipna=False) / full.mean() - 1)
    return pd.DataFrame(rows).T.rename_axis(["data", "margins", "method"])


def seconds(function, budget=1.0):
    """The least time of as many runs as fit the budget."""
    times = []
    while sum(times) < budget:
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return min(times)


def mebibytes(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def costs(task, sizes):
    """The time and memory of ``task(size)()``, and their ratios to those of the size before."""
    rows = [(seconds(run), mebibytes(run)) for run in map(task, sizes)]
    table = pd.DataFrame(rows, sizes, ["seconds", "MiB"])
    return table.join((table / table.shift()).add_suffix(", ratio"))


def backtest_of_dependence(n_margins, n_leads, patchy):
    """Twenty cases of 20 members; if ``patchy``, with positions and a tenth of ``y`` missing."""
    leads = [6 * (1 + lead) for lead in range(n_leads)]
    X, y = sk.datasets.make_ensemble(20, n_margins // n_leads, 20, lead_time=leads, random_state=0)
    y = (y - y.mean()) / y.std()
    if patchy:
        rng, names = np.random.default_rng(0), y.columns.unique("station")
        y = y.mask(rng.random(y.shape) < 0.1)
        places = {"latitude": np.linspace(40, 60, len(names)), "longitude": rng.random(len(names))}
        X = sk.with_predictors(X, stations=pd.DataFrame(places, names))
    forecast = sk.MarginalForecast.from_distribution(norm(), X)
    return partial(auto()["dependence"].fit_predict, forecast, y)


def margins():
    """With one lead time the last size is a field; with ten, it still gets the copula."""
    kinds = {"one lead time": (1, False), "ten lead times, gaps, positions": (10, True)}
    tables = {
        kind: costs(
            partial(backtest_of_dependence, n_leads=n_leads, patchy=patchy),
            [100, 1000, 10_000, 100_000],
        )
        for kind, (n_leads, patchy) in kinds.items()
    }
    return pd.concat(tables, names=["data", "margins"])


def backtest(n_members, n_margins):
    X, y = sk.datasets.make_ensemble(70, n_margins, n_members, as_frame=False, random_state=0)
    return partial(auto().fit_predict, X, y)


def members():
    """All of ``auto``, on 70 cases."""
    tables = {d: costs(partial(backtest, n_margins=d), [20, 200, 2000]) for d in (12, 150, 400)}
    return pd.concat(tables, names=["margins", "members"])


def main():
    parts = {part.__name__: part for part in (skill, margins, members)}
    with warnings.catch_warnings(action="ignore", category=sk.PostprocessingWarning):
        for name in sys.argv[1:] or parts:
            print(parts[name]().to_string(float_format="{:.2f}".format, na_rep=""), flush=True)


if __name__ == "__main__":
    main()
