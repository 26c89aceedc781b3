"""Several weather models in one ensemble: all out of sample, and with the defaults of ``auto``."""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from real_data import load

import skpostproc as sk

#: The data, a selection, and the first run that is scored.
TASKS = {
    "US airports, temperature": (
        "us_airports",
        {"variable": ["t2m"], "lead_time": range(1, 73)},
        25,
    ),
    "US airports, dew point": (
        "us_airports",
        {"variable": ["dewpoint"], "lead_time": range(1, 73)},
        25,
    ),
    "US airports, wind": (
        "us_airports",
        {"variable": ["wind_speed"], "lead_time": range(1, 73)},
        25,
    ),
    "Toulouse": ("toulouse", {}, 25),
    "Eyrarbakki": ("eyrarbakki", {}, 25),
    "UWME 2000": ("uwme_2000", {}, 25),
    "UWME 2004": ("uwme_2004", {}, 25),
}


def forecast(X, y, **settings):
    margins = sk.make_postprocessor("auto")[0]
    margins.estimator.set_params(**settings)
    with warnings.catch_warnings(action="ignore", category=sk.PostprocessingWarning):
        return margins.fit_transform(X, y)


def source_of(X):
    return X.columns.get_level_values("member").str.replace(r"_\d+$", "", regex=True)


def against_single_models(task):
    """Each model is compared with the blend where that model has a forecast."""
    name, selection, first = TASKS[task]
    X, y = load(name, **selection)
    blend, pooled = (forecast(X, y, groups=g).crps(y)[first:] for g in ("auto", None))
    ratios = {}
    for source in source_of(X).unique():
        own = forecast(X.loc[:, source_of(X) == source], y).crps(y)[first:]
        ratios[source] = np.nanmean(blend.where(own.notna())) / np.nanmean(own.where(blend.notna()))
    best = max(ratios, key=ratios.get)
    crps = np.nanmean(blend)
    return {
        "CRPS": crps,
        "over pooled": crps / np.nanmean(pooled),
        "best model": best,
        "over that": ratios[best],
    }


def left_alone(source):
    """Toulouse, where every tenth morning has only one model, for each choice of those mornings."""
    X, y = load("toulouse")
    own = source_of(X) == source
    alone, inside, crps = forecast(X.loc[:, own], y), [], []
    for first in range(50, 60):
        mornings, lacking = np.arange(first, len(X), 10), X.copy()
        lacking.iloc[mornings, ~own] = np.nan
        blend, seen = forecast(lacking, y)[mornings], y.iloc[mornings]
        inside.append(np.abs(blend.pit(seen).dropna() - 0.5) < 0.45)
        crps.append(np.c_[blend.crps(seen), alone[mornings].crps(seen)])
    crps = pd.DataFrame(np.concatenate(crps)).dropna().mean()
    return {
        "coverage of 90%": np.concatenate(inside).mean(),
        "CRPS over its own": crps[0] / crps[1],
    }


def table(function, tasks):
    rows = Parallel(-1)(delayed(function)(task) for task in tasks)
    return pd.DataFrame(rows, list(tasks)).round(3).to_string()


if __name__ == "__main__":
    print(table(against_single_models, TASKS), end="\n\n")
    print(table(left_alone, source_of(load("toulouse")[0]).unique()))
