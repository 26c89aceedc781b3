"""How the adaptive model grows with the margins and the members: python benchmarks/adaptive.py.

Each row backtests 70 runs. The time is the processor's, and the memory is the peak of what is
allocated. The ratios are to the row above, which is a tenth of the size.
"""

import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import skpostproc as sk

CASES, TURNS = 70, 2
MARGINS = [(100, 20), (1000, 20), (10_000, 20)]
MEMBERS = [(100, 20), (100, 200), (100, 2000)]


def measure(d, m, located):
    X, y = sk.datasets.make_ensemble(CASES, d, m, random_state=0)
    if located:
        positions = np.random.default_rng(0).uniform([45, 0, 0], [55, 15, 1000], (d, 3))
        names = y.columns.get_level_values("station")
        stations = pd.DataFrame(positions, names, ["latitude", "longitude", "altitude"])
        X = sk.with_predictors(X, stations=stations)
    model, seconds = sk.make_postprocessor("auto")["margins"], []
    for _ in range(TURNS):
        start = time.process_time()
        model.fit_transform(X, y)
        seconds.append(time.process_time() - start)
    tracemalloc.start()
    model.fit_transform(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak / 2**20


def main():
    for sizes, located in (MARGINS, False), (MARGINS, True), (MEMBERS, False):
        index = pd.MultiIndex.from_tuples(sizes, names=["margins", "members"])
        table = pd.DataFrame([measure(*size, located) for size in sizes], index, ["seconds", "MiB"])
        print(f"\n{'With' if located else 'Without'} the stations' positions")
        print(table.join(table / table.shift(), rsuffix=", ratio").round(2).to_string(), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sk.PostprocessingWarning)
    with threadpool_limits(1):
        main()
