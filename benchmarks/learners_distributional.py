"""IDR, BMA and the quantile forest against published scores, and their time on more cases."""

import time
import warnings

import pandas as pd
from real_data import load, path

import skpostproc as sk

KEYS = ["valid_time", "station", "variable", "lead_time", "obs"]
#: Gneiting, Lerch and Schulz: one fit for each station, without subagging.
SURFRAD_IDR = pd.Series({"bon": 58.4, "dra": 32.8, "fpk": 50.6, "gwn": 62.7})
#: Schlosser et al.: their distributional forest.
AXAMS_FOREST = 0.7475


def one_forecast(file, column, predictors=False):
    table = pd.read_csv(path(file))
    X, y = sk.io.read(table[[*KEYS, column]], members=[column])
    if predictors:  # these files have one margin, and a row for each case
        others = table.drop(columns=[*KEYS, column])
        X = sk.with_predictors(X, {name: others[[name]].to_numpy() for name in others})
    return X, y


def scores(model, X, y, first_test):
    """The CRPS of the runs from ``first_test`` on, after a fit on those before."""
    n = X.index.searchsorted(first_test) if isinstance(first_test, str) else first_test
    return model.fit(X[:n], y[:n]).transform(X[n:]).crps(y[n:])


def surfrad_idr(**options):
    X, y = one_forecast("hres_surfrad_ghi.csv.gz", "HRES")
    crps = scores(sk.IDRRegressor(**options), X, y, "2019-12-31")
    return crps.sum().groupby("station").sum() / crps.count().groupby("station").sum()


def axams_forest(**options):
    X, y = one_forecast("gefs_axams_precip_predictors.csv.gz", "tppow_mean", predictors=True)
    model = sk.QuantileForestRegressor(**{"random_state": 0} | options)
    return scores(model, X, y, "2009").mean(axis=None)


def against_emos():
    """The mean CRPS of each method with its defaults, from the one ensemble alone."""
    tasks = {
        "Frankfurt rain at 30 h, from 2015": (load("frankfurt", lead_time=[30]), "2015", "gamma0"),
        "KNMI temperature, after 300 runs": (load("knmi"), 300, "normal"),
        "UWME 2004 temperature, after 26 runs": (load("uwme_2004"), 26, "normal"),
        "Berlin wind, after 40 runs": (load("berlin", variable=["wind_speed"]), 40, "gamma"),
    }
    rows = {}
    for task, (data, first_test, kernel) in tasks.items():
        models = {
            "EMOS": sk.EMOSRegressor("auto"),
            "IDR": sk.IDRRegressor(),
            "IDR, subagged": sk.IDRRegressor(n_subsamples=20),
            "BMA": sk.BMARegressor(kernel),
            "forest": sk.QuantileForestRegressor(random_state=0),
        }
        crps = pd.DataFrame(
            {name: scores(m, *data, first_test).to_numpy().ravel() for name, m in models.items()}
        )
        rows[task] = crps.dropna().mean()
    return pd.DataFrame(rows).T


def seconds(model, n, repeats=3):
    """The least CPU time to fit on n cases, and to forecast and score as many."""
    X, y = (data.abs() for data in sk.datasets.make_ensemble(n, random_state=0))
    times = []
    for _ in range(repeats):
        start = time.process_time()
        model.fit(X, y)
        fitted = time.process_time()
        model.score(X, y)
        times.append((fitted - start, time.process_time() - start))
    return pd.DataFrame(times, columns=["fit", "fit and score"]).min()


def ten_times_ratios():
    """How many times as long ten times the cases take."""
    models = {"IDR": sk.IDRRegressor()} | {
        f"BMA, {kernel}": sk.BMARegressor(kernel) for kernel in ("normal", "gamma", "gamma0")
    }
    rows = {}
    for name, model in models.items():
        few, more, many = (seconds(model, n) for n in (50, 500, 5000))
        rows[name] = pd.concat({"50 to 500": more / few, "500 to 5000": many / more})
    return pd.DataFrame(rows).T


def main():
    warnings.simplefilter("ignore", sk.PostprocessingWarning)
    surfrad = {
        "published": SURFRAD_IDR,
        "IDR": surfrad_idr(),
        "for each lead time": surfrad_idr(pooling="local"),
        "and subagged": surfrad_idr(pooling="local", n_subsamples=20),
    }
    print("SURFRAD 2020", pd.DataFrame(surfrad).T.round(2), sep="\n", end="\n\n")
    print(f"Axams from 2009: forest {axams_forest():.4f}, published {AXAMS_FOREST}", end="\n\n")
    print(against_emos().round(3).to_string(), end="\n\n")
    print(ten_times_ratios().round(1).to_string())


if __name__ == "__main__":
    main()
