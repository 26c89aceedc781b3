"""A simulation study in the manner of Lerch et al. (2020): python benchmarks/simulation.py.

One setting at a time departs from 10 stations and 20 exchangeable members, whose correlation
between neighbours (0.7) is that of the errors.
"""

import warnings

import pandas as pd
from joblib import Parallel, delayed

import skpostproc as sk

BASE = {"n_stations": 10, "n_members": 20, "correlation": 0.7, "ensemble_correlation": 0.7}
SETTINGS = {
    "base": {},
    "5 members": {"n_members": 5},
    "50 members": {"n_members": 50},
    "3 stations": {"n_stations": 3},
    "60 stations": {"n_stations": 60},
    "members not exchangeable": {"member_bias": 0.5},
    "ensemble correlation 0": {"ensemble_correlation": 0},
    "ensemble correlation 0.99": {"ensemble_correlation": 0.99},
}
METHODS = ["emos-q", "ecc", "ssh", "simssh", "gca", "cobase-clayton", "cobase-gca", "auto"]
REPETITIONS = 10


def changes(setting, seed):
    """Each method's scores against those of ``cobase-gca``, in per cent."""
    X, y = sk.datasets.make_ensemble(365, **BASE | SETTINGS[setting], random_state=seed)
    with warnings.catch_warnings(action="ignore", category=sk.PostprocessingWarning):
        table = sk.compare_methods(X, y, METHODS, random_state=seed, verbose=0).table
    return 100 * (table / table.loc["cobase-gca"] - 1).drop("cobase-gca")


def main():
    runs = [(setting, seed) for setting in SETTINGS for seed in range(REPETITIONS)]
    results = pd.concat(Parallel(-1)(delayed(changes)(*run) for run in runs), keys=runs)
    grouped = results.groupby(level=[0, 2], sort=False)
    for score in "es", "vs":
        error = grouped.sem()[score].max()
        print(f"\n{score.upper()} against cobase-gca in %; standard errors up to {error:.1f}")
        print(grouped.mean()[score].unstack(sort=False).round(1).to_string())


if __name__ == "__main__":
    main()
