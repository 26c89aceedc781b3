"""Write forecasters of release 0.2.0 with their next mornings, in ``tests/stored/mornings-0.2.0``.

Run ``python tests/compat/store_mornings.py`` with that release installed. It overwrites nothing.
Beside each model is an archive of plain arrays, which no library's version can change: the runs
and observations of the mornings, what the model held at first, and what it went on to forecast.
"""

import lzma
import tempfile
import warnings
from contextlib import nullcontext
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import xarray as xr

import skpostproc as sk

FOLDER = Path(__file__).parents[1] / "stored" / "mornings-0.2.0"
N_MORNINGS = 25
FIRST_RUN = pd.Timestamp("2022-01-01")
#: The field has so many latitudes, and as many longitudes as that leaves.
N_LATITUDES = 5


def simulate(variable, n_runs, n_places, leads, transform, seed):
    """Daily runs (n, places, leads, members), and the truth (days, places) at their valid times.

    The members are biased and too close together, and miss a share that a predictor explains.
    """
    rng, n = np.random.default_rng(seed), n_runs + N_MORNINGS
    days = n + max(leads) // 24

    def weather(*shape):
        shared, own = rng.normal(size=(shape[0], 1, *shape[2:])), rng.normal(size=shape)
        return 0.6 * shared + 0.8 * own

    signal = pd.DataFrame(weather(days + 20, n_places)).ewm(alpha=0.5).mean().to_numpy()[20:] / 0.6
    valid = np.arange(n)[:, None] + np.array(leads) // 24
    error = weather(n, n_places, len(leads)) * (0.3 + np.array(leads) / 300)
    centre = signal[valid].swapaxes(1, 2) + error + rng.normal(0.2, 0.1, (n_places, 1))
    members = centre[..., None] + rng.normal(0, 0.22, (*centre.shape, 8))
    return {
        "variable": variable,
        "leads": np.array(leads),
        "run_days": np.arange(n),
        "members": transform(members.swapaxes(1, -1)).swapaxes(1, -1).round(2),
        "valid_days": np.arange(days),
        "truth": transform(signal).round(2),
        # The day on which each observation arrives.
        "arrival": np.repeat(np.arange(days)[:, None], n_places, axis=1),
        "cloud": (error + rng.normal(0, 0.2, error.shape)).round(2),
    }


def rain():
    return simulate("precipitation", 170, 6, [24, 48], lambda z: 3 * np.maximum(z, 0) ** 2, 1)


def rivers():
    sizes = np.array([2, 15, 120, 900, 6000])
    return simulate("discharge", 160, len(sizes), [24], lambda z: sizes * np.exp(0.6 * z), 2)


def network():
    rng, n = np.random.default_rng(3), 26
    positions = rng.uniform([46, 6, 200], [49, 12, 1800], (n, 3)).round(2)
    data = simulate("t2m", 130, n, [24, 48], lambda z: 14 + 3 * z, 3)
    # The model's terrain is smoother than the real one, so its bias depends on the altitude.
    data["truth"] = (data["truth"] - 0.002 * (positions[:, 2] - 1000)).round(2)
    data["truth"][rng.random(data["truth"].shape) < 0.05] = np.nan
    data["members"][rng.random(data["members"].shape) < 0.01] = np.nan
    data["arrival"] += 2 * (rng.random(data["arrival"].shape) < 0.1)
    data["arrival"][:, -1] = 10**6  # the last station is never observed
    return data | {"positions": positions}


def stacked():
    data = simulate("t2m", 185, 5, [24], lambda z: 14 + 3 * z, 4)
    return data | {"predictor": data["cloud"]}


def field():
    return simulate("t2m", 130, 6 * N_LATITUDES, [24, 48], lambda z: 14 + 3 * z, 5) | {"grid": True}


ARCHIVES = {archive.__name__: archive for archive in (rain, rivers, network, stacked, field)}


def _times(days, name):
    return pd.DatetimeIndex(FIRST_RUN + pd.to_timedelta(days, "D"), name=name)


def _labelled(data, values, times, **inner):
    """Values (times, places, ...) as a data frame of stations, or as a DataArray of a grid."""
    n_places, variable = values.shape[1], str(data["variable"])
    if "grid" in data:
        grid = {
            "latitude": 50.0 + np.arange(N_LATITUDES),
            "longitude": 5.0 + np.arange(n_places // N_LATITUDES),
        }
        axes = {times.name: times, **grid, **inner}
        shape = [len(labels) for labels in axes.values()]
        return xr.DataArray(values.reshape(shape), axes, list(axes), variable)
    levels = {"station": [f"S{at:02}" for at in range(n_places)], "variable": [variable], **inner}
    columns = pd.MultiIndex.from_product(levels.values(), names=list(levels))
    return pd.DataFrame(values.reshape(len(times), -1), times, columns)


def runs(data, days):
    """The ensemble that was issued on these days."""
    at, times, leads = np.searchsorted(data["run_days"], days), _times(days, "time"), data["leads"]
    members = data["members"][at]
    X = _labelled(data, members, times, lead_time=leads, member=np.arange(members.shape[-1]))
    if "predictor" in data:
        cloud = _labelled(data, data["predictor"][at], times, lead_time=leads)
        return sk.with_predictors(X, {"cloud": cloud})
    if "positions" in data:
        names = ["latitude", "longitude", "altitude"]
        stations = pd.DataFrame(data["positions"], X.columns.unique("station"), names)
        return sk.with_predictors(X, stations=stations)
    return X


def arrivals(data, days):
    """The observations that arrive on these days, by valid time."""
    arrived = np.isin(data["arrival"], days)
    rows = arrived.any(axis=1)
    values = np.where(arrived, data["truth"], np.nan)[rows]
    return _labelled(data, values, _times(data["valid_days"][rows], "valid_time"))


def morning(model, data, day):
    """Update the model, and return the median, standard deviation and CRPS of each margin."""
    X = runs(data, [day])
    forecast = model.partial_fit(X, arrivals(data, [day])).transform(X)
    truth = data["truth"][np.searchsorted(data["valid_days"], day + data["leads"] // 24)]
    y = _labelled(data, truth.T[None], _times([day], "time"), lead_time=data["leads"])
    return np.array([np.ravel(v) for v in (forecast.ppf(0.5), forecast.std(), forecast.crps(y))])


def held(model, data):
    """The open runs of a forecaster as plain arrays. A field does not show its observations."""
    found = {"new_runs": np.array(model.new_runs_.strftime("%Y-%m-%dT%H"), str)}
    if "grid" in data:
        return found
    observed = model.observations_
    return found | {
        "observations": observed.to_numpy(),
        "observed_times": np.array(observed.index.strftime("%Y-%m-%dT%H"), str),
        "observed_stations": np.array(observed.columns.get_level_values("station"), str),
    }


def read(name, scratch):
    """The stored model, which is unpacked into the folder ``scratch``, and its arrays."""
    path = Path(scratch) / f"{name}.model"
    path.write_bytes(lzma.decompress((FOLDER / f"{name}.model.xz").read_bytes()))
    with np.load(FOLDER / f"{name}.npz") as arrays:
        return sk.load(path), dict(arrays)


def store(name, scratch):
    data = ARCHIVES[name]()
    del data["cloud"]
    past, mornings = np.split(data["run_days"], [-N_MORNINGS])
    model = sk.Forecaster("stacked" if name == "stacked" else "auto", random_state=0)
    # A real field is too large to store, so the limit is lowered while this one is fitted.
    lowered = mock.patch("skpostproc._layout.margins.MOST_PLACES", 1)
    with lowered if "grid" in data else nullcontext():
        model.fit(runs(data, past[:-3]), arrivals(data, past[:-3]))
    for day in past[-3:]:
        model.partial_fit(runs(data, [day]), arrivals(data, [day]))
    sk.save(model, path := Path(scratch) / name)

    model = sk.load(path)
    results = held(model, data)
    median, std, crps = np.stack([morning(model, data, day) for day in mornings], axis=1)
    recent = data["valid_days"] >= mornings[0] - 2
    for key in {"run_days", "members", "predictor"} & data.keys():
        data[key] = data[key][-N_MORNINGS:]
    for key in "valid_days", "truth", "arrival":
        data[key] = data[key][recent]
    np.savez_compressed(
        FOLDER / f"{name}.npz", **data, **results, median=median, std=std, crps=crps
    )
    (FOLDER / f"{name}.model.xz").write_bytes(lzma.compress(path.read_bytes()))


if __name__ == "__main__":
    warnings.simplefilter("ignore", sk.PostprocessingWarning)
    FOLDER.mkdir(exist_ok=True)
    for name in ARCHIVES:
        if any(FOLDER.glob(f"{name}.*")):
            print("Not overwriting", name)
            continue
        with tempfile.TemporaryDirectory() as scratch:
            store(name, scratch)
        print("Wrote", name)
