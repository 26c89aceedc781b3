"""``auto``, told nothing, on real networks. ``skill.py`` prints these figures too."""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from real_data import FILES, load, path, stations

import skpostproc as sk
from skpostproc.metrics import crps_ensemble

#: The cases in which every method may still be warming up.
WARM_UP = 15


def scenarios(X, y, **options):
    return sk.make_postprocessor("auto", random_state=0, **options).fit_predict(X, y)


def ratio(y, ours, theirs, where=np.s_[WARM_UP:]):
    """Our mean CRPS over theirs, on the observations that both forecast."""
    a, b = (crps_ensemble(y, X, average=False).to_numpy()[where] for X in (ours, theirs))
    both = ~np.isnan(a + b)
    return {"values": both.sum(), "figure": a[both].sum() / b[both].sum()}


def over_raw(name, leads):
    X, y = load(name, lead_time=leads)
    members = scenarios(X, y)
    return ratio(y, members, X) | {"least member": members.min(axis=None)}


def over_told(name):
    X, y = load(name)
    members, told = scenarios(X, y), scenarios(X, y, distribution="censored_logistic", power=0.5)
    return ratio(y, members, told) | {"least member": members.min(axis=None)}


def never_observed(*known):
    X, y = load("uwme_2004")
    hidden = y.copy()
    hidden.iloc[:, ::5] = np.nan
    pooled = sk.RollingRefitter(sk.EMOSRegressor(pooling="global"), 20).fit_transform(X, hidden)
    located = sk.with_predictors(X, stations=stations("uwme_2004")[list(known)]) if known else X
    emos = sk.MarginalSampler("midpoint").fit_predict(pooled)  # sampled like ours
    return ratio(y, scenarios(located, hidden), emos, np.s_[25:, ::5])


def new_stations(name, first, days, **selections):
    """Every fourth station is observed from the case ``first`` on, each fourth in its turn."""
    X, y = (data[: first + days] for data in load(name, **selections))
    members, turn = [], pd.factorize(y.columns.get_level_values("station"))[0] % 4
    for late in range(4):
        hidden = y.copy()
        hidden.iloc[:first, turn == late] = np.nan
        members.append(scenarios(X, hidden)[y.columns[turn == late].unique("station")])
    return ratio(y, pd.concat(members, axis=1)[X.columns], X, np.s_[first:])


def coverage(name, **selections):
    X, y = load(name, **selections)
    forecast = sk.make_postprocessor("auto")["margins"].fit_transform(X, y)
    pit = forecast.pit(y).to_numpy()[WARM_UP:]
    pit = pit[~np.isnan(pit)]
    return {"values": len(pit), "figure": np.mean(np.abs(pit - 0.5) < 0.45)}


def heavy_rain(name, leads, threshold=20):
    """The events that are expected, over those that happened."""
    X, y = load(name, lead_time=leads)
    forecast = sk.make_postprocessor("auto")["margins"].fit_transform(X, y)
    chance, y = (v.to_numpy()[WARM_UP:] for v in (forecast.probability(above=threshold), y))
    both = ~np.isnan(chance + y)
    return {"values": both.sum(), "figure": chance[both].sum() / (y[both] > threshold).sum()}


def short_archives(name, leads, n=300):
    """The mean of the ratios to raw, over stretches of n runs that each start afresh."""
    X, y = load(name, lead_time=leads)
    parts = [(X[at : at + n], y[at : at + n]) for at in range(0, len(y) - n, n)]
    ratios = pd.DataFrame(ratio(y, scenarios(X, y), X) for X, y in parts)
    return {"values": ratios["values"].sum(), "figure": ratios["figure"].mean()}


def command(name):
    """The cases that ``skpostproc compare`` scores, with its defaults."""
    with tempfile.TemporaryDirectory() as out:
        program = [sys.executable, "-m", "skpostproc", "compare", path(FILES[name][0])]
        run = subprocess.run([*program, "--out", out], check=True, capture_output=True, text=True)
        assert Path(out, "report.html").stat().st_size
    return {"output": next(line for line in run.stdout.splitlines() if "cases" in line)}


POSITION = ("latitude", "longitude")
TASKS = {
    "East Africa, over raw": lambda: over_raw("east_africa", [24, 72, 120]),
    "GloFAS, over raw": lambda: over_raw("glofas", [24, 72, 168, 720]),
    "the same from 300 runs at a time": lambda: short_archives("glofas", [24, 72, 168, 720]),
    "East Africa, over 20 mm": lambda: heavy_rain("east_africa", [24, 72, 120]),
    "Frankfurt, over told": lambda: over_told("frankfurt"),
    "Innsbruck, over told": lambda: over_told("innsbruck"),
    "never observed, over pooled EMOS": lambda: never_observed(*POSITION, "altitude"),
    "the same without altitudes": lambda: never_observed(*POSITION),
    "the same without positions": never_observed,
    "new, UWME 2004, 3 days, over raw": lambda: new_stations("uwme_2004", 20, 3),
    "new, UWME 2000, 3 days, over raw": lambda: new_stations("uwme_2000", 20, 3),
    "new, KNMI, 10 days, over raw": lambda: new_stations("knmi", 200, 10, lead_time=[12, 24]),
    "new, East Africa, 10 days, over raw": lambda: new_stations(
        "east_africa", 120, 10, lead_time=[24, 72]
    ),
    "coverage, KNMI": lambda: coverage("knmi"),
    "coverage, Toulouse": lambda: coverage("toulouse"),
    "coverage, UWME 2000": lambda: coverage("uwme_2000"),
    "coverage, UWME 2004": lambda: coverage("uwme_2004"),
    "coverage, Berlin temperature": lambda: coverage("berlin", variable=["t2m"]),
    "coverage, Berlin wind": lambda: coverage("berlin", variable=["wind_speed"]),
    "coverage, Eyrarbakki wind": lambda: coverage("eyrarbakki"),
}
COMPARED = ("uwme_2000", "uwme_2004", "east_africa", "eyrarbakki")


def measure(task):
    with warnings.catch_warnings(action="ignore", category=sk.PostprocessingWarning):
        return TASKS[task]()


def main():
    with Parallel(-1) as parallel:
        table = pd.DataFrame(parallel(delayed(measure)(task) for task in TASKS), list(TASKS))
        print(table.to_string(float_format="{:.3f}".format, na_rep=""), flush=True)
        for name, result in zip(COMPARED, parallel(map(delayed(command), COMPARED)), strict=True):
            print(f"skpostproc compare, {name}: {result['output']}")


if __name__ == "__main__":
    main()
