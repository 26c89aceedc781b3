"""The adaptive model against ondil's online distributional regression: python benchmarks/online.py.

Both learn from the first year of a simulated network of 100 stations, which is not timed. Then, for
each day of the second year, they forecast it and learn from its observations. The time is that of
the processor, on one thread, for one forecast and one update of one margin.

ondil has a normal model for each margin, with μ linear in the ensemble mean and log σ in the log
spread. It is handed these two predictors, and has been compiled before the clock starts. It runs
with its defaults, with its lasso, and without its scaling of the inputs, which on these data makes
it both faster and better. Its models know nothing of each other, so a few margins give its time.
The CRPS of all is taken on those margins.

Ours starts from the 51 members, screens the observations, and has 22 predictors of μ in two
memories and 6 of σ. It is timed in two ways. One call for the year is a backtest, for which ondil
has nothing faster than its daily calls. A call for each day also pays each day for checking the
input and copying the model. The contestants take turns, and the median counts.
"""

import copy
import time
import warnings

import numpy as np
import pandas as pd
from ondil.distributions import Normal
from ondil.estimators import OnlineDistributionalRegression
from threadpoolctl import threadpool_limits

import skpostproc as sk
from skpostproc.distributions import FAMILIES

YEAR, MARGINS, MEMBERS = 365, 100, 51
#: The margins that ondil is run on, one in each turn.
TURNS = 9
ONDIL = {"defaults": {}, "lasso": {"method": "lasso"}, "unscaled": {"scale_inputs": False}}


def timed(function, *arguments):
    start = time.process_time()
    result = function(*arguments)
    return time.process_time() - start, result


def ondil_year(X, y, options):
    """The seconds and the mean CRPS for one margin's members (n, m) and observations (n,)."""
    predictors = np.column_stack([X.mean(1), np.log(X.std(1, ddof=1))])
    equation = {0: np.array([0]), 1: np.array([1])}
    model = OnlineDistributionalRegression(Normal(), equation, **options)
    model.fit(predictors[:YEAR], y[:YEAR])

    def day(model, at):
        today = slice(at, at + 1)
        parameters = model.predict_distribution_parameters(predictors[today])[0]
        model.update(predictors[today], y[today])
        return parameters

    day(copy.deepcopy(model), YEAR)
    seconds, parameters = timed(lambda: [day(model, at) for at in range(YEAR, 2 * YEAR)])
    mu, sigma = np.transpose(parameters)
    return seconds, FAMILIES["normal"](mu=mu, sigma=sigma).crps(y[YEAR:]).mean()


def our_year(model, X, y, days):
    """The seconds and each margin's mean CRPS, with so many days in a call."""
    model, calls = copy.deepcopy(model), [slice(at, at + days) for at in range(YEAR, len(y), days)]
    seconds, forecasts = timed(lambda: [model.partial_fit_transform(X[at], y[at]) for at in calls])
    scores = [f.distribution.crps(y[at]) for f, at in zip(forecasts, calls, strict=True)]
    return seconds, np.concatenate(scores).mean(0)


def main():
    X, y = sk.datasets.make_ensemble(2 * YEAR, MARGINS, MEMBERS, as_frame=False, random_state=0)
    model = sk.AdaptiveEMOSRegressor("auto", gap="per_lead").fit(X[:YEAR], y[:YEAR])
    rows = []
    for margin in range(TURNS):
        for name, options in ONDIL.items():
            rows.append((f"ondil, {name}", *ondil_year(X[:, margin], y[:, margin], options)))
        for name, days in {"ours, one call": YEAR, "ours, a call a day": 1}.items():
            seconds, scores = our_year(model, X, y, days)
            rows.append((name, seconds / MARGINS, scores[margin]))
    turns = pd.DataFrame(rows, columns=["model", "seconds", "CRPS"]).groupby("model", sort=False)
    each = turns["seconds"].median() / YEAR
    table = {"µs": 1e6 * each, "CRPS": turns["CRPS"].mean()}
    table |= {f"as fast as {name}": each[f"ondil, {name}"] / each for name in ONDIL}
    print(pd.DataFrame(table).to_string(float_format="{:.5g}".format))


if __name__ == "__main__":
    warnings.simplefilter("ignore", sk.PostprocessingWarning)
    with threadpool_limits(1):
        main()
