"""``auto`` on every real archive, cut into single stations and lead times.

    python benchmarks/slices.py [--every K] [--runs N] [ARCHIVE...]

Each margin is backtested by itself, with one, three and all of its members. ``--every K`` takes
only every Kth slice, and ``--runs N`` cuts the archives into stretches of N runs that start afresh.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from real_data import FILES, load

import skpostproc as sk

#: Shorter slices are judged only on their warnings.
LEAST_RUNS, LEAST_WATCHED = 120, 30
FEW = 3
UNITS = ("forecasts-rescaled", "members-jumped", "field-scale-doubted")
CHANGES = ("step-followed", "start-forgotten", "shift-learnt")
OTHERS = ("suspect-observations", "suspect-members", "run-unlike-past", "forecast-held-back")
AMOUNTS = ("precip", "PCP", "discharge", "wind_speed", "WSP")


def slices(archive, runs=None):
    """The label, members and observations of each slice."""
    with warnings.catch_warnings(action="ignore"):
        X, y = load(archive)
    m = X.shape[1] // y.shape[1]
    for at, margin in enumerate(y.columns):
        own = X.iloc[:, at * m : (at + 1) * m]
        # The further predictors have marked labels.
        own = own.loc[
            :,
            [
                not str(label).startswith(("predictor", "station"))
                for label in own.columns.get_level_values(-1)
            ],
        ]
        own = own.dropna(axis=1, how="all")
        for size in sorted({1, min(FEW, own.shape[1]), own.shape[1]}) if own.shape[1] else ():
            members = own.iloc[:, :size].dropna(how="all")
            for first in range(0, len(members), runs or max(len(members), 1)):
                part = members[first : first + (runs or len(members))]
                observed = y.iloc[:, [at]].loc[part.index]
                if observed.count().item() >= LEAST_WATCHED:
                    yield (archive, "/".join(map(str, margin)), size, first), part, observed


def measure(label, X, y):
    with warnings.catch_warnings(record=True, action="always") as caught:
        forecast = sk.make_postprocessor("auto")["margins"].fit_transform(X, y)
    codes = {code: n for w in caught for code, n in getattr(w.message, "codes", {}).items()}
    ours = forecast.crps(y).to_numpy().ravel()
    raw = sk.metrics.crps_ensemble(y, X, average=False).to_numpy().ravel()
    both = ~np.isnan(ours + raw)
    figures = {"runs": y.count().item(), "units": sum(codes.get(code, 0) for code in UNITS)}
    figures |= {"changes": sum(codes.get(code, 0) for code in CHANGES)}
    figures |= {code: codes.get(code, 0) for code in OTHERS}
    if figures["runs"] >= LEAST_RUNS and raw[both].sum() > 0:
        figures["over raw"] = ours[both].sum() / raw[both].sum()
        if any(word in label[1] for word in AMOUNTS):
            figures["tail"] = np.nanmax(forecast.ppf([0.99])) / max(np.nanmax(X), np.nanmax(y))
    return figures


def table(archives, every=1, runs=None, n_jobs=-1):
    tasks = [task for archive in archives for task in [*slices(archive, runs)][::every]]
    index = pd.MultiIndex.from_tuples(
        [t[0] for t in tasks], names=["archive", "margin", "members", "first"]
    )
    return pd.DataFrame(Parallel(n_jobs)(delayed(measure)(*task) for task in tasks), index)


def summary(figures):
    by_archive = figures.groupby("archive", sort=False)
    counts = by_archive[["runs", "units", "changes", *OTHERS]].sum()
    counts.insert(0, "slices", by_archive.size())
    counts["mean over raw"] = by_archive["over raw"].mean()
    return counts.join(by_archive[["over raw", "tail"]].max().add_prefix("worst "))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("archives", nargs="*", default=list(FILES))
    parser.add_argument("--every", type=int, default=1)
    parser.add_argument("--runs", type=int)
    options = parser.parse_args()
    figures = table(options.archives, options.every, options.runs)
    print(summary(figures).round(3).to_string())
    missed = figures.query("units > 0 or `over raw` > 1.1 or tail > 5")
    print(f"\n{len(missed)} of {len(figures)} slices miss a target.")
    if len(missed):
        print(missed[["runs", "units", "over raw", "tail"]].round(2).to_string())


if __name__ == "__main__":
    main()
