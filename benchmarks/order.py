"""How often ``auto`` breaks an order between variables: python benchmarks/order.py.

It is told nothing but the names, and is set against ``constraints=None``. Two of the three data
sets are derived: extremes over 12 hours from KNMI's hourly values, and two-day sums at Frankfurt.
"""

import warnings

import numpy as np
import pandas as pd
from real_data import load

import skpostproc as sk

LEVELS = [0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99]
#: The cases that serve only to learn.
WARM_UP = 20


def airports():
    """Without GFS, whose values fit neither airport."""
    X, y = load("us_airports", variable=["dewpoint", "t2m"], lead_time=range(3, 73, 3))
    return X.drop(columns="GFS", level="member"), y


def at_leads(data, leads):
    """The values (len(leads), n, ...) at some lead times, and a frame with the last's labels."""
    parts = [data.xs(lead, axis=1, level="lead_time", drop_level=False) for lead in leads]
    return np.array(parts), parts[-1].droplevel("variable", axis=1)


def derived(data, ends, variables):
    """Variables that are functions of the values at the lead times that each of ``ends`` has."""
    frames = {name: [] for name in variables}
    for leads in ends:
        values, like = at_leads(data, leads)
        for name, function in variables.items():
            frames[name].append(pd.DataFrame(function(values), like.index, like.columns))
    frames = {name: pd.concat(parts, axis=1) for name, parts in frames.items()}
    return pd.concat(frames, axis=1, names=["variable"])


def knmi():
    variables = {"tmin": lambda v: v.min(0), "t2m": lambda v: v[-1], "tmax": lambda v: v.max(0)}
    ends = [range(end - 11, end + 1) for end in (12, 24, 36, 48)]
    return [derived(data, ends, variables) for data in load("knmi")]


def frankfurt():
    variables = {"precip_24h": lambda v: v[-1], "precip_48h": lambda v: v.sum(0)}
    ends = [(end - 24, end) for end in (54, 78, 102, 126)]
    return [derived(data[-1000:], ends, variables) for data in load("frankfurt")]


def broken(values, relations):
    """The share in per cent of the pairs of values that break their relation."""
    differences = []
    for relation in relations:
        low, high = (values.xs(name, axis=1, level="variable") for name in relation.split(" <= "))
        differences.append((low - high).to_numpy()[WARM_UP:].ravel())
    differences = np.concatenate(differences)
    return 100 * np.mean(differences[~np.isnan(differences)] > 1e-9)


def measure(X, y):
    figures, relations = {}, None
    for constraints in "auto", None:
        model = sk.make_postprocessor("auto", constraints=constraints, n_members=50, random_state=0)
        forecast = model["margins"].fit_transform(X, y)
        scenarios = model["dependence"].fit_transform(forecast, y)
        relations = relations or model["margins"].constraints_
        figures[str(constraints)] = {
            "observations, %": broken(y, relations),
            "scenarios, %": broken(scenarios, relations),
            "quantiles, %": broken(forecast.ppf(LEVELS), relations),
            "CRPS": sk.metrics.crps_ensemble(y[WARM_UP:], scenarios[WARM_UP:]),
        }
    print(*relations, sep=", ")
    print(pd.DataFrame(figures).T.rename_axis("constraints").round(4).to_string(), end="\n\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sk.PostprocessingWarning)
    for data in airports, knmi, frankfurt:
        measure(*data())
