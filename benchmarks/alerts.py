"""Replay real archives as mornings: which alerts begin, and how soon a fault is named.

python benchmarks/alerts.py [untouched | faults]
"""

import copy
import sys
import warnings
from collections import Counter

import numpy as np
import pandas as pd
from real_data import load

import skpostproc as sk

#: The runs that each model is trained on.
TRAINED = {"knmi": 60, "uwme_2000": 40, "east_africa": 40}
DAY = pd.Timedelta(days=1)


def arrived(y, time):
    """What had been observed of the last fortnight's runs at a time."""
    y = y.loc[time - 14 * DAY : time]
    leads = pd.to_timedelta(y.columns.get_level_values("lead_time"), "h").to_numpy()
    return y.where(y.index.to_numpy()[:, None] + leads <= time.to_datetime64())


def trained(X, y, n_runs):
    known = y[:n_runs].copy()
    recent = arrived(y, X.index[n_runs - 1])
    known.loc[recent.index] = recent
    return sk.Forecaster(random_state=0).fit(X[:n_runs], known)


def mornings(model, X, y, times, frozen=False):
    """Give the model each morning's data, and yield the time and the alerts that begin."""
    before = set()
    for time in times:
        model.partial_fit(X.loc[[time]], arrived(y, times[0] - DAY if frozen else time))
        alerts = model.status()["alerts"]
        named = {(a["code"], *a["stations"][: a["code"] == "station-shifted"]): a for a in alerts}
        yield time, [alert for key, alert in named.items() if key not in before]
        before = set(named)


def untouched(name):
    X, y = load(name)
    times, counts = X.index[TRAINED[name] :], Counter()
    for time, alerts in mornings(trained(X, y, TRAINED[name]), X, y, times):
        counts.update(alert["code"] for alert in alerts)
        for alert in alerts:
            print(f"  {time:%Y-%m-%d} {alert['code']}: {alert['message']}")
    n = len(times) * len(X.columns.unique("station"))
    print(f"{name}: {counts.total()} alerts in {n:,} station-mornings: {dict(counts)}", flush=True)


def delay(code, found, station=None):
    """The number of the morning on which an alert begins."""
    for number, (_, alerts) in enumerate(found, 1):
        if any(a["code"] == code and station in (None, *a["stations"]) for a in alerts):
            return number
    return None


def crps(model, X, y, times):
    scores = []
    for time, _ in mornings(model, X, y, times):
        scores.append(sk.metrics.mean_crps(y.loc[[time]], model.transform(X.loc[[time]])))
    return np.nanmean(scores)


def faults(start):
    """The mornings on which faults are named; and the excess CRPS, undeclared and declared."""
    X, y = load("knmi")
    model, times = trained(X, y, start), X.index[start : start + 14]
    later, stations = (X.index >= times[0])[:, None], y.columns.get_level_values("station")

    def named(code, X, y, station=None, frozen=False):
        return delay(code, mornings(copy.deepcopy(model), X, y, times, frozen), station)

    frozen = named("observations-stale", X, y, frozen=True)
    jumps = [
        named("station-shifted", X, y + 3 * later * (stations == s), s) for s in stations.unique()
    ]
    usual, seen, excess = crps(copy.deepcopy(model), X, y, times), [], []
    for upgraded in X + 2 * later, X - 2 * later:
        upgraded.attrs = X.attrs
        seen.append(named("network-shifted", upgraded, y))
        both = copy.deepcopy(model), copy.deepcopy(model).declare("upgrade", times[0])
        excess.append([crps(own, upgraded, y, times) - usual for own in both])
    print(
        f"From {times[0]:%Y-%m-%d}: frozen feed {frozen}; 3 K at each station {jumps}; upgrades of "
        f"+2 and -2 K {seen}, excess CRPS undeclared and declared {np.round(excess, 2).tolist()}",
        flush=True,
    )
    return excess


if __name__ == "__main__":
    warnings.simplefilter("ignore", sk.PostprocessingWarning)
    if "faults" not in sys.argv:
        for name in TRAINED:
            untouched(name)
    if "untouched" not in sys.argv:
        undeclared, declared = np.sum([faults(start) for start in range(100, 390, 50)], (0, 1))
        print(f"Declared upgrades cost {declared / undeclared:.2f} of the excess CRPS.")
