"""The four figures and two tables of the COBASE paper: python benchmarks/paper.py [TABLE].

Without a table it uses the authors' mock data, from SKPOSTPROC_TEST_DATA or else downloaded.
"""

import argparse
import os
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from real_data import load

import skpostproc as sk
from skpostproc.io import write_text
from skpostproc.metrics import bootstrap_diebold_mariano
from skpostproc.plotting import DieboldMarianoDisplay

TWINS = ["gca", "clayton", "frank", "gumbel"]


def margins_figure(result):
    quantiles, random = (result.station_crps(method) for method in ("emos-q", "emos-r"))
    statistics = quantiles.apply(
        lambda station: bootstrap_diebold_mariano(station, random[station.name], random_state=0)
    )
    figure = Figure((7, 4), layout="constrained")
    display = DieboldMarianoDisplay(statistics, baseline="emos-r", score="crps")
    display.plot(figure.subplots()).ax_.set(xlabel="Station", title="CRPS of emos-q against emos-r")
    return figure


def scores_figure(result, baselines, name):
    """Each method against its own baseline, by both multivariate scores."""
    figure = Figure((9, 4.2), layout="constrained")
    for ax, score in zip(figure.subplots(1, 2), ("es", "vs"), strict=True):
        statistics = {
            method: result.bootstrap(baseline, score=score, random_state=0)[method]
            for method, baseline in baselines.items()
        }
        DieboldMarianoDisplay(pd.DataFrame(statistics), baseline=name, score=score).plot(ax)
    return figure


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", nargs="?")
    parser.add_argument("--lead-time", type=float, help="in hours, if the table has none")
    parser.add_argument("--window", type=int, default=30)
    parser.add_argument("--out", type=Path, default=Path("skpostproc-results"))
    arguments = parser.parse_args(argv)
    if arguments.table:
        X, y = sk.io.read_table(arguments.table, lead_time=arguments.lead_time)
    elif os.environ.get("SKPOSTPROC_TEST_DATA"):
        X, y = load("mock")
    else:
        X, y = sk.datasets.fetch_cobase_mock(return_X_y=True)
    result = sk.compare_methods(X, y, window=arguments.window, archive="all", random_state=0)

    rivals = dict.fromkeys(["ssh", "simssh", "ecc", "gca"], "cobase-gca")
    figures = [
        margins_figure(result),
        scores_figure(result, {"simssh": "simssh-r"}, "simssh-r"),
        scores_figure(result, rivals, "cobase-gca"),
        scores_figure(result, {f"cobase-{twin}": twin for twin in TWINS}, "the unshuffled twin"),
    ]
    tables = {
        "crps": result.crps_by_station[["emos-r", "emos-q", *TWINS]],
        "es_vs": result.table[["es", "vs"]],
    }
    arguments.out.mkdir(parents=True, exist_ok=True)
    for number, figure in enumerate(figures, 1):
        figure.savefig(arguments.out / f"figure_{number}.png", dpi=150)
    for name, table in tables.items():
        write_text(arguments.out / f"table_{name}.csv", table.reset_index())
        print(table.round(4), end="\n\n")


if __name__ == "__main__":
    main()
