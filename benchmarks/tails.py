"""Whether the tails and scenarios of ``auto`` hold on real data.

    python benchmarks/tails.py [--against FOLDER] [ARCHIVE...]

``auto`` is told nothing, and is judged from the 100th run on. Shares are in per cent, each with
half the width of its 90% interval from a bootstrap of blocks of 30 days. An observation within a
point mass, or tied with some scenarios, counts in proportion. ``--against`` also runs another
checkout, and gives the scores as ratios to its own.
"""

import argparse
import os
import pickle
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from real_data import load

import skpostproc as sk

ARCHIVES = (
    *("knmi", "glofas", "abrfc", "surfrad"),
    *("frankfurt", "east_africa", "eyrarbakki", "gefcom"),
)
FIRST_RUN, SCENARIOS, BLOCK_DAYS, RESAMPLES = 100, 200, 30, 500
#: The joint scores have as many scenarios as the raw ensemble, or these for a single forecast.
FOR_ONE_MEMBER = 20
#: The events whose Brier score is set against that of the raw ensemble.
EVENTS = {
    "eyrarbakki": lambda y: 20,
    "frankfurt": lambda y: 30,
    "glofas": lambda y: np.nanquantile(y, 0.99),
}


def share(hits, times):
    """The mean of ``hits`` (n, ...) in per cent, and the half width of its interval."""
    flat, block = hits.reshape(len(hits), -1), (times - times[0]).days // BLOCK_DAYS
    totals, counts = (np.bincount(block, v) for v in (np.nansum(flat, 1), (~np.isnan(flat)).sum(1)))
    totals, counts = totals[counts > 0], counts[counts > 0]
    drawn = np.random.default_rng(0).integers(len(counts), size=(RESAMPLES, len(counts)))
    low, high = np.quantile(totals[drawn].sum(1) / counts[drawn].sum(1), [0.05, 0.95])
    return 100 * totals.sum() / counts.sum(), 50 * (high - low)


def below(level, low, high):
    """The chance that a value which is uniform from ``low`` to ``high`` lies below ``level``."""
    return ((level - low) / np.maximum(high - low, 1e-12)).clip(0, 1)


def both_tails(name, level, low, high, times):
    hits = {"low": below(level, low, high), "high": 1 - below(1 - level, low, high)}
    return {(name, side): share(values, times) for side, values in hits.items()}


def margin_figures(archive, forecast, y, times):
    distribution = forecast.distribution
    low, high = distribution.pit_range(y)
    figures = {}
    for level in 0.001, 0.01, 0.05:
        figures |= both_tails(f"{100 * level:g}%", level, low, high, times)
    mean = np.where(np.isnan(low), np.nan, distribution.moments()[0])
    highest = np.where(mean >= np.nanquantile(mean, 0.9, axis=0), 0, np.nan)
    figures |= both_tails("5%, highest tenth", 0.05, low + highest, high + highest, times)
    if archive in EVENTS:
        limit, members = EVENTS[archive](y), forecast.ensemble.members
        ours = 1 - distribution.cdf(np.array([limit]))[..., 0]
        raw = (members > limit).sum(2) / (~np.isnan(members)).sum(2)
        ours, raw, seen = (values[~np.isnan(low)] for values in (ours, raw, y > limit))
        figures["event", "Brier over raw"] = ((ours - seen) ** 2).sum() / ((raw - seen) ** 2).sum()
        figures["event", "expected"], figures["event", "seen"] = ours.sum(), seen.sum()
    return figures


def by_station(values, columns):
    """Values (n, d, k) as (n, stations, leads, k), with NaN for the margins that do not exist."""
    station, lead = (
        pd.factorize(columns.get_level_values(name), sort=True)[0]
        for name in ("station", "lead_time")
    )
    grid = np.full((len(values), station.max() + 1, lead.max() + 1, values.shape[-1]), np.nan)
    grid[:, station, lead] = values
    return grid


def scenario_figures(scenarios, y, columns, times):
    """The aggregates are taken here in plain NumPy, over the margins that were observed."""
    both = np.concatenate([y[..., None], scenarios], axis=-1)
    grid = by_station(both, columns)
    # Runs at different hours may have different lead times, so those that a run has come first.
    grid = np.take_along_axis(grid, np.isnan(grid[..., -1:]).argsort(2, kind="stable"), 2)
    for values in both, grid:
        values[np.isnan(values).any(-1)] = np.nan
    steps = np.abs(np.diff(grid, axis=2))
    aggregates = {
        "sum": np.where(np.isnan(grid).all(2), np.nan, np.nansum(grid, 2)),
        "maximum": np.nanmax(grid, 2),
        "largest step": np.nanmax(steps, 2),
    }
    if grid.shape[1] > 1:
        aggregates["network's sum"] = np.where(np.isnan(both).all(1), np.nan, np.nansum(both, 1))
    figures = {}
    for name, values in aggregates.items():
        observed, drawn = values[..., :1], values[..., 1:]
        missing = 0 * observed[..., 0]
        low, high = (drawn < observed).sum(-1) + missing, (drawn <= observed).sum(-1) + 1 + missing
        figures |= both_tails(name, 0.05, low / (SCENARIOS + 1), high / (SCENARIOS + 1), times)
    figures["mean step", "over observed"] = np.nanmean(steps[..., 1:]) / np.nanmean(steps[..., 0])
    largest = aggregates["largest step"]
    figures["score", "largest step"] = sk.metrics.crps_ensemble(largest[..., 0], largest[..., 1:])
    return figures


def measure(archive):
    warnings.simplefilter("ignore")
    X, y = load(archive)
    model, judged = sk.make_postprocessor("auto", random_state=0), slice(FIRST_RUN, None)
    forecast = model["margins"].fit_transform(X, y)
    observed, times, m = y.to_numpy()[judged], y.index[judged], forecast.shape[-1]

    def scenarios(size):
        step = model["dependence"].set_params(estimator__n_members=size)
        return step.fit_transform(forecast, y).to_numpy().reshape(len(y), -1, size)[judged]

    figures = margin_figures(archive, forecast[judged], observed, times)
    figures |= scenario_figures(scenarios(SCENARIOS), observed, y.columns, times)
    usual = scenarios(m if m > 1 else FOR_ONE_MEMBER)
    figures["score", "CRPS"] = np.nanmean(forecast[judged].distribution.crps(observed))
    figures["score", "ES"] = sk.metrics.energy_score(observed, usual, missing="available")
    figures["score", "VS"] = sk.metrics.variogram_score(observed, usual, missing="available")
    return figures


def elsewhere(folder, archives):
    """The figures of the checkout in a folder."""
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, __file__, *archives, "--pickle", (path := Path(scratch, "out"))]
        subprocess.run(command, env=os.environ | {"PYTHONPATH": folder}, check=True)
        return pickle.loads(path.read_bytes())


def table(figures, others=None):
    def cell(archive, key, value):
        if isinstance(value, tuple):
            return "{:.1f} ± {:.1f}".format(*value)
        if key[0] == "score" and others:
            return f"{value / others[archive][key]:.3f}"
        return f"{value:.3g}"

    cells = {
        archive: {key: cell(archive, key, value) for key, value in own.items()}
        for archive, own in figures.items()
    }
    rows = list(dict.fromkeys(key for own in cells.values() for key in own))
    return pd.DataFrame(cells).loc[rows].fillna("").to_string()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("archives", nargs="*", default=ARCHIVES)
    parser.add_argument("--against", metavar="FOLDER")
    parser.add_argument("--pickle", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    results = Parallel(-1)(map(delayed(measure), options.archives))
    figures = dict(zip(options.archives, results, strict=True))
    if options.pickle:
        options.pickle.write_bytes(pickle.dumps(figures))
    elif options.against:
        others = elsewhere(options.against, options.archives)
        print(f"{options.against}\n{table(others)}\n\nThis checkout\n{table(figures, others)}")
    else:
        print(table(figures))


if __name__ == "__main__":
    main()
