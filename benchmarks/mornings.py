"""A morning after ten years against one after one year: python benchmarks/mornings.py."""

import contextlib
import io
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import skpostproc as sk
from skpostproc.cli import main as command

YEARS, TURNS = (1, 10), 7


def prepare(folder, years):
    """The trained model, and the command that forecasts the next run from a copy of it."""
    folder.mkdir()
    X, y = sk.datasets.make_ensemble(365 * years + 1, 10, 20, lead_time=[24, 48], random_state=0)
    sk.save(sk.Forecaster(random_state=0).fit(X[:-1], y[:-1]), folder / "trained")
    sk.io.write_table(folder / "today.csv", X[-3:], y[-3:])
    return [
        "forecast",
        folder / "today.csv",
        "--model",
        folder / "model",
        "--out",
        folder / "o.csv",
    ]


def morning(folder, arguments):
    shutil.copy(folder / "trained", folder / "model")
    start = time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()):
        assert command(list(map(str, arguments))) == 0
    return time.perf_counter() - start


def main():
    with tempfile.TemporaryDirectory() as scratch:
        tasks = {(folder := Path(scratch, str(n))): prepare(folder, n) for n in YEARS}
        turns = [[morning(*task) for task in tasks.items()] for _ in range(TURNS)]
        sizes = [(folder / "model").stat().st_size / 2**10 for folder in tasks]
    table = pd.DataFrame({"seconds": np.median(turns[1:], axis=0), "KiB": sizes}, YEARS)
    table.loc["ratio"] = table.iloc[1] / table.iloc[0]
    print(table.rename_axis("years").round(2))


if __name__ == "__main__":
    main()
