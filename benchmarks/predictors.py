"""What ``auto`` gains from predictors, and what it loses to useless ones."""

import warnings

import numpy as np
from joblib import Parallel, delayed
from real_data import load

import skpostproc as sk

#: The data and a selection.
USELESS = {
    "KNMI": ("knmi", {"lead_time": [6, 12, 18, 24]}),
    "Frankfurt": ("frankfurt", {"lead_time": [30]}),
    "Innsbruck": ("innsbruck", {}),
    "UWME 2000": ("uwme_2000", {}),
    "GloFAS": ("glofas", {"lead_time": [24, 72, 168]}),
}


def crps(X, y, rows, **settings):
    margins = sk.make_postprocessor("auto")[0]
    margins.estimator.set_params(**settings)
    with warnings.catch_warnings(action="ignore", category=sk.PostprocessingWarning):
        return np.nanmean(margins.fit_transform(X, y).crps(y).to_numpy()[rows])


def own_predictors(name):
    """The runs for 2020, on which no default was chosen."""
    X, y = load(name)
    tested = X.index >= "2019-12-31"
    without, given = crps(X, y, tested, covariates=None), crps(X, y, tested)
    return f"{name.title()} 2020: CRPS {without:.3f} without its predictors, {given:.3f} with them"


def noise(task, count=10):
    name, selection = USELESS[task]
    X, y = load(name, **selection)
    rng, rows = np.random.default_rng(0), slice(25, None)
    useless = {f"noise {at}": y.isna() * 0 + rng.normal(size=y.shape) for at in range(count)}
    ratio = crps(sk.with_predictors(X, useless), y, rows) / crps(X, y, rows)
    return f"{task}: {count} useless predictors change the CRPS by {ratio - 1:+.2%}"


if __name__ == "__main__":
    tasks = [delayed(own_predictors)(name) for name in ("dillingen", "hannover")]
    print(*Parallel(-1)([*tasks, *map(delayed(noise), USELESS)]), sep="\n")
