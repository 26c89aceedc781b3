"""What a morning of `skpostproc forecast --model` costs: python benchmarks/mornings.py.

The part `years` sets a morning after ten years against one after one year.

The part `service` runs the command as a child process, on simulated stations with 60 hourly lead
times and 20 members. The model is trained on 60 daily runs in a Parquet file. Each morning reads
today's run and the last three days' observations, by valid time, from two CSV files, and writes the
scenarios as CSV. The figures are medians over the mornings after the first. This part needs Unix.

    python benchmarks/mornings.py service --against FOLDER     # beside another checkout
    python benchmarks/mornings.py service --stations 200 2000  # beside a larger network
"""

import argparse
import contextlib
import io
import multiprocessing
import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import skpostproc as sk
from skpostproc.cli import main as command

YEARS, TURNS = (1, 10), 7
LEADS, MEMBERS, HISTORY, MORNINGS = np.arange(1, 61), 20, 60, 4
#: The observations of so many days are sent each morning, which covers the longest lead time.
DAYS_SENT = 3
HERE = Path(__file__).resolve().parents[1]
#: Threads that wait for each other would count as CPU time.
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


def prepare(folder, n_years):
    """The trained model, and the command that forecasts the next run from a copy of it."""
    folder.mkdir()
    X, y = sk.datasets.make_ensemble(365 * n_years + 1, 10, 20, lead_time=[24, 48], random_state=0)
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


def years():
    with tempfile.TemporaryDirectory() as scratch:
        tasks = {(folder := Path(scratch, str(n))): prepare(folder, n) for n in YEARS}
        turns = [[morning(*task) for task in tasks.items()] for _ in range(TURNS)]
        sizes = [(folder / "model").stat().st_size / 2**10 for folder in tasks]
    table = pd.DataFrame({"seconds": np.median(turns[1:], axis=0), "KiB": sizes}, YEARS)
    table.loc["ratio"] = table.iloc[1] / table.iloc[0]
    print(table.rename_axis("years").round(2))


def simulate(folder, n_stations):
    """Write the history, and each morning's run and observations."""
    n_runs = HISTORY + MORNINGS
    X, y = sk.datasets.make_ensemble(
        n_runs + DAYS_SENT, n_stations, MEMBERS, lead_time=list(LEADS), random_state=0
    )
    # Runs that overlap must share their observations. So the first day of each run gives the
    # weather, and the members keep their errors about it.
    truth = y.to_numpy().reshape(len(y), n_stations, -1)
    hourly = truth[..., :24].swapaxes(1, 2).reshape(-1, n_stations)
    shared = hourly[24 * np.arange(n_runs)[:, None] + LEADS - 1].swapaxes(1, 2)
    X = (X[:n_runs] + (shared - truth[:n_runs]).reshape(n_runs, -1).repeat(MEMBERS, 1)).round(2)
    times = pd.date_range(X.index[0], periods=len(hourly) + 1, freq="h", name="valid_time")[1:]
    observed = pd.DataFrame(hourly.round(1), times, y.columns.unique("station"))

    def write_observations(name, since, until):
        observed[since:until].stack().rename("obs").to_csv(folder / name)

    sk.io.write_table(folder / "history.parquet", X[:HISTORY])
    write_observations("observed.csv", None, X.index[HISTORY - 1])
    for day, run in enumerate(range(HISTORY, n_runs)):
        sk.io.write_table(folder / f"run{day}.csv", X[run : run + 1])
        write_observations(f"observed{day}.csv", X.index[run - DAYS_SENT], X.index[run])


def cost(checkout, folder, arguments):
    """The CPU seconds and the peak MiB of the command of a checkout."""
    with tempfile.TemporaryFile("w+") as messages:
        child = subprocess.Popen(
            [sys.executable, "-m", "skpostproc", *arguments.split()],
            cwd=folder,
            env=os.environ | ONE_THREAD | {"PYTHONPATH": str(checkout)},
            stdout=messages,
            stderr=messages,
        )
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode:
            messages.seek(0)
            sys.exit(f"`skpostproc {arguments}` failed in {checkout}:\n{messages.read()}")
    # macOS counts the memory in bytes, and Linux in KiB.
    peak = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return usage.ru_utime + usage.ru_stime, peak


def measure(folder, n_stations, checkouts):
    """A row for each of the checkouts, which take turns so that all meet the same load."""
    # A child's peak memory starts at its parent's, so the parent must never hold the archive.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pool.submit(simulate, folder, n_stations).result()
    for name, checkout in checkouts.items():
        cost(checkout, folder, f"train history.parquet --observations observed.csv --model {name}")
    rows = []
    for day in range(MORNINGS):
        for name, checkout in checkouts.items():
            arguments = f"run{day}.csv --observations observed{day}.csv --out scenarios.csv"
            seconds, peak = cost(checkout, folder, f"forecast {arguments} --model {name}")
            rows.append((day, name, seconds, peak, (folder / name).stat().st_size / 1e6))
    table = pd.DataFrame(rows, columns=["day", "checkout", "CPU seconds", "peak MiB", "model MB"])
    return table[table.pop("day") > 0].groupby("checkout", sort=False).median()


def service(sizes, against):
    checkouts = {"this": HERE} | ({"other": against} if against else {})
    tables = {}
    for n_stations in sizes:
        with tempfile.TemporaryDirectory() as scratch:
            tables[n_stations] = table = measure(Path(scratch), n_stations, checkouts)
        if against:
            table.loc["this / other"] = table.loc["this"] / table.loc["other"]
    for n_stations in sizes[1:]:
        tables[f"{n_stations} / {sizes[0]}"] = (tables[n_stations] / tables[sizes[0]]).loc[
            list(checkouts)
        ]
    print(pd.concat(tables, names=["stations"]).round(2).to_string())


def checkout_folder(text):
    """Without the package in the folder, Python would measure the installed one in silence."""
    if not Path(text, "skpostproc", "__main__.py").is_file():
        raise argparse.ArgumentTypeError(f"{text} is no checkout of skpostproc.")
    return Path(text).resolve()


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", nargs="?", choices=["years", "service"], help="by default both")
    parser.add_argument("--stations", type=int, nargs="+", default=[200], metavar="N")
    parser.add_argument("--against", type=checkout_folder, metavar="FOLDER")
    arguments = parser.parse_args()
    if arguments.part != "years":
        service(arguments.stations, arguments.against)
    if arguments.part != "service":
        years()


if __name__ == "__main__":
    main()
