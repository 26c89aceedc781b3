"""Forecasts that know the first hours of their run, with the defaults of ``auto``."""

import copy
import time
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from real_data import load

import skpostproc as sk

#: The data, a selection, the latency in hours, and the first run that is scored.
TASKS = {
    "KNMI": ("knmi", {}, 12, 30),
    "Beijing, temperature": ("beijing", {"variable": ["t2m"]}, 6, 25),
    "Beijing, rain": ("beijing", {"variable": ["precip"]}, 6, 25),
    "Eyrarbakki": ("eyrarbakki", {}, 6, 30),
    "GEFCom wind power": ("gefcom", {}, 6, 30),
    "ABRFC": ("abrfc", {"lead_time": [6, 12, 18, 24]}, 6, 30),
    "GloFAS": ("glofas", {}, 24, 30),
}


def quietly():
    return warnings.catch_warnings(action="ignore", category=sk.PostprocessingWarning)


def by_lead(table):
    return table.T.stack().groupby(level="lead_time").mean()


def against_no_update(task):
    name, selection, hours, first = TASKS[task]
    with quietly():
        X, y = load(name, **selection)
        steps = (sk.make_postprocessor("auto", latency=own)[0] for own in (None, hours))
        before, after = (step.fit_transform(X, y)[first:] for step in steps)
    y = y.iloc[first:]
    ratio = (by_lead(after.crps(y)) / by_lead(before.crps(y))).loc[hours + 1 :]
    soon = y.columns.get_level_values("lead_time").isin(ratio.index[:3])
    inside = [
        np.abs(own.pit(y).loc[:, soon].stack([*y.columns.names]).dropna() - 0.5) < 0.45
        for own in (before, after)
    ]
    return {
        **dict(zip(["next lead", "second", "third"], ratio, strict=False)),
        "worst lead": ratio.max(),
        "90% before": inside[0].mean(),
        "90% after": inside[1].mean(),
    }


def cost():
    """The processor time of an hourly update over that of a morning, with scenarios."""
    with quietly():
        X, y = load("knmi")
        model = sk.Forecaster(random_state=0).fit(X[:-1], y[:-1])
        seconds = np.full(2, np.inf)
        for _ in range(5):
            own, start = copy.deepcopy(model), time.process_time()
            own.partial_fit(X[-1:], y[-3:-1]).predict(X[-1:])
            middle = time.process_time()
            own.partial_fit(y=y[-1:]).predict(X[-1:], as_of=X.index[-1] + pd.Timedelta("12h"))
            seconds = np.minimum(seconds, [middle - start, time.process_time() - middle])
    return seconds[1] / seconds[0]


if __name__ == "__main__":
    rows = Parallel(-1)(delayed(against_no_update)(task) for task in TASKS)
    print(pd.DataFrame(rows, list(TASKS)).round(3).to_string())
    print(f"\nAn update costs {cost():.2f} of a morning.")
