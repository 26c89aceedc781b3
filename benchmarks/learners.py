"""The learners against published values, and ``stacked`` against ``auto``: all out of sample."""

import time
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from real_data import load, stations

import skpostproc as sk

#: The first run of each test period. No default was chosen on these.
TESTED_FROM = {
    "surfrad": "2019-12-31",
    "axams": "2009",
    "frankfurt": "2014-12-31",
    "dillingen": "2019-12-31",
    "hannover": "2019-12-31",
}
STACKED = sk.StackedRegressor("auto", groups="auto", gap="per_lead", random_state=0)
AUTO = sk.AdaptiveEMOSRegressor("auto", groups="auto", covariates="all", gap="per_lead")
#: The data, the model, and a published value.
PUBLISHED = {
    "SURFRAD, Bernstein network": (
        "surfrad",
        sk.NetworkRegressor("bernstein", random_state=0),
        44.3,
    ),
    "SURFRAD, distributional network": (
        "surfrad",
        sk.NetworkRegressor("censored_logistic", random_state=0),
        45.5,
    ),
    "Axams, boosted EMOS": ("axams", sk.BoostedEMOSRegressor("censored_normal"), 0.7515),
    "Axams, network": ("axams", sk.NetworkRegressor("censored_normal", random_state=0), 0.7475),
    "Axams, stacked": ("axams", STACKED, 0.7475),
    "Frankfurt at 30 h, stacked": ("frankfurt", STACKED, 0.6474),
    "Frankfurt at 30 h, auto": ("frankfurt", AUTO, np.nan),
    "Dillingen, stacked": ("dillingen", STACKED, np.nan),
    "Dillingen, auto": ("dillingen", AUTO, np.nan),
    "Hannover, stacked": ("hannover", STACKED, np.nan),
    "Hannover, auto": ("hannover", AUTO, np.nan),
}
OTHERS = {
    "KNMI, 6 to 24 h": ("knmi", {"lead_time": [6, 12, 18, 24]}),
    "KNMI, 1 to 48 h": ("knmi", {}),
    "Toulouse": ("toulouse", {}),
    "Frankfurt": ("frankfurt", {}),
    "Innsbruck": ("innsbruck", {}),
    "Berlin": ("berlin", {}),
    "East Africa": ("east_africa", {"lead_time": [24, 72, 120]}),
    "GloFAS": ("glofas", {"lead_time": [24, 72, 168, 720]}),
    "Eyrarbakki": ("eyrarbakki", {}),
    "UWME 2000": ("uwme_2000", {}),
    "UWME 2004": ("uwme_2004", {}),
}


def quietly():
    return warnings.catch_warnings(action="ignore", category=sk.PostprocessingWarning)


def published(task):
    """The mean over the stations of their CRPS. Only the adaptive models learn while tested."""
    name, model, value = PUBLISHED[task]
    with quietly():
        X, y = load(name)
        if name == "surfrad":
            X = sk.with_predictors(X, stations=stations(name).drop(columns="utc_offset"))
        tested = X.index >= TESTED_FROM[name]
        if hasattr(model, "partial_fit"):
            forecast = model.fit_transform(X, y)[tested]
        else:
            forecast = model.fit(X[~tested], y[~tested]).transform(X[tested])
        crps = forecast.crps(y[tested])
    crps = crps.xs(30, axis=1, level="lead_time") if name == "frankfurt" else crps
    by_station = crps.T.stack().groupby(level="station").mean()
    return {"CRPS": by_station.mean(), "published": value}


def against_auto(task):
    name, selection = OTHERS[task]
    with quietly():
        result = sk.compare_methods(
            *load(name, **selection), ["auto", "stacked"], random_state=0, verbose=0
        )
    change = 100 * (result.table.loc["stacked"] / result.table.loc["auto"] - 1)
    return {"cases": result.n_cases, **change.rename(lambda score: f"{score.upper()} %")}


def seconds(task):
    start = time.process_time()
    with quietly():
        task()
    return time.process_time() - start


def speed():
    """Ratios of processor time. The best of three counts, since the first imports PyTorch."""
    X, y = load("dillingen")
    auto, stacked = (
        min(seconds(lambda m=m: m.fit_predict(X, y)) for _ in range(3))
        for m in (sk.make_postprocessor(name, random_state=0) for name in ("auto", "stacked"))
    )
    X, y = sk.datasets.make_ensemble(10_000, 2, random_state=0)
    noise = np.random.default_rng(0).normal(size=(10, *y.shape))
    X, y = sk.with_predictors(X, {f"x{at}": x for at, x in enumerate(noise)}), y + noise[0]
    short, long = (
        min(seconds(lambda n=n: sk.BoostedEMOSRegressor().fit(X[:n], y[:n])) for _ in range(3))
        for n in (1000, 10_000)
    )
    return {
        "five years at Dillingen, stacked over auto": stacked / auto,
        "boosting, ten times the cases": long / short,
    }


def main():
    with Parallel(-1) as parallel:
        for measure, tasks in (published, PUBLISHED), (against_auto, OTHERS):
            table = pd.DataFrame(parallel(delayed(measure)(task) for task in tasks), list(tasks))
            print(table.round(4).to_string(), flush=True)
    print(pd.Series(speed()).round(1).to_string())


if __name__ == "__main__":
    main()
