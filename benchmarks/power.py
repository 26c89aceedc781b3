"""Wind power from wind speed: the wind track of GEFCom2014, whose tasks 4 to 15 are 2013.

The score is the mean quantile score over the levels 0.01 to 0.99. Defaults were chosen on 2012.
"""

import warnings

import numpy as np
from joblib import Parallel, delayed
from real_data import path

import skpostproc as sk

LEVELS = np.arange(1, 100) / 100
WINNER = 0.03742


def read():
    return sk.io.read_table(path("gefcom2014_wind_power.csv.gz"), mean="ws100")


def margins(method):
    return sk.make_postprocessor(method, random_state=0)[0].estimator.set_params(gap="per_lead")


def scored(forecast, y):
    quantiles = forecast.distribution.ppf(LEVELS)
    errors = y.to_numpy()[..., None] - quantiles
    return np.nanmean(np.maximum(LEVELS * errors, (LEVELS - 1) * errors)), np.nanmax(quantiles)


def by_the_rules(method):
    """Each month is forecast from all that came before it, without its own observations."""
    X, y = read()
    model, results = margins(method).fit(X.loc[:"2012"], y.loc[:"2012"]), []
    for month in range(1, 13):
        X_month, y_month = X.loc[f"2013-{month:02}"], y.loc[f"2013-{month:02}"]
        results.append(scored(model.transform(X_month), y_month))
        model.partial_fit(X_month, y_month)
    scores, highest = np.transpose(results)
    return scores.mean(), highest.max()


def as_it_goes(method):
    X, y = read()
    tested = X.index.year == 2013
    return scored(margins(method).fit_transform(X, y)[tested], y[tested])


def line(task, method):
    with warnings.catch_warnings(action="ignore", category=sk.PostprocessingWarning):
        score, highest = task(method)
    words = task.__name__.replace("_", " ")
    return f"{method:8} {words:13} score {score:.5f}, highest quantile {highest:.3f}"


if __name__ == "__main__":
    tasks = [(by_the_rules, "stacked"), (by_the_rules, "auto"), (as_it_goes, "auto")]
    print(*Parallel(-1)(delayed(line)(*task) for task in tasks), sep="\n")
    print(f"The winner scored {WINNER}.")
