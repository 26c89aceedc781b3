"""The order between variables."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import assert_same
from scipy import stats

import skpostproc as sk
from skpostproc.cli import main

LEVELS = [0.001, 0.05, 0.3, 0.5, 0.9, 0.999]


def weather(names=("dewpoint", "t2m"), n=70, leads=(24, 48), seed=0):
    """Observations that rise from one name to the next, and often by little."""
    rng = np.random.default_rng(seed)
    shape = n, len(names), 2, len(leads)
    y = rng.normal(8, 3, (n, 1, 2, len(leads))) + rng.exponential(0.5, shape).cumsum(1)
    X = (y + rng.normal(size=shape))[..., None] + rng.normal(0, 0.5, (*shape, 6))
    levels = {"variable": names, "station": ["A", "B"], "lead_time": leads, "member": range(6)}
    columns = pd.MultiIndex.from_product(levels.values(), names=list(levels))
    X = pd.DataFrame(X.reshape(n, -1), pd.date_range("2022-01-01", periods=n), columns)
    return X, pd.DataFrame(y.reshape(n, -1), X.index, columns.droplevel("member").unique())


def broken(values, low="dewpoint", high="t2m"):
    return int((values[low] > values[high]).sum(axis=None).sum())


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "ecc", "gca", "ssh", "samos"])
def test_scenarios_quantiles_and_probabilities_keep_the_order(method):
    X, y = weather()
    options = {"window": 15, "random_state": 0}
    assert broken(sk.make_postprocessor(method, constraints=None, **options).fit_predict(X, y)) > 50
    model = sk.make_postprocessor(method, constraints=["dewpoint <= t2m"], **options)
    scenarios = model.fit_predict(X, y)
    assert scenarios.iloc[-1].notna().all() and not broken(scenarios)
    assert not broken(model.fit(X[:-2], y[:-2]).predict(X[-2:]))
    forecast = model["margins"].fit_transform(X, y)
    assert not broken(forecast.ppf(LEVELS))
    assert not broken(forecast.probability(above=[5, 9, 12]).round(8))
    assert not broken(model["margins"].fit_predict(X, y))


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    "names",
    [
        ("d2m", "t2m"),
        ("dew_point_temperature", "air_temperature"),
        ("tmin", "t2m", "tmax"),
        ("mn2t6", "2t", "mx2t6"),
        ("t2m_min", "t2m", "t2m_max"),
        ("minimum_rh", "rh"),
        ("wind_speed", "wind_gust"),
        ("ws10", "i10fg"),
        ("windSpeed", "gust"),
        ("rain_24h", "rain_48h"),
        ("tp06", "tp12"),
    ],
)
def test_names_tell_an_order_that_the_observations_bear_out(names):
    X, y = weather(names, 20, [24])
    rolling = sk.RollingRefitter(sk.EMOSRegressor(), 10, constraints="auto")
    expected = [f"{a} <= {b}" for at, a in enumerate(names) for b in names[at + 1 :]]
    assert sorted(rolling.fit(X, y).constraints_) == sorted(expected)
    assert not rolling.fit(*weather(names[::-1], 20, [24])).constraints_


@pytest.mark.parametrize(
    "names",
    [
        ("t2m", "rh"),
        ("t850", "t2m"),
        ("u10", "ws10"),
        ("tp", "rain"),
        ("dew_point_depression", "t2m"),
    ],
)
def test_other_names_tell_none(names):
    rolling = sk.RollingRefitter(sk.EMOSRegressor(), 10, constraints="auto")
    assert rolling.fit(*weather(names, 20, [24])).constraints_ == []


@pytest.mark.slow
def test_auto_finds_the_order_and_the_papers_methods_keep_their_numbers():
    X, y = weather()
    assert not broken(sk.make_postprocessor("auto", random_state=0).fit_predict(X, y))
    paper = [sk.make_postprocessor("ecc", random_state=0, **k) for k in ({}, {"constraints": None})]
    assert_same(*(model.fit_predict(X, y) for model in paper))


@pytest.mark.slow
def test_an_order_from_the_names_rests_on_earlier_observations_alone():
    X, y = weather()
    later = y.copy()
    later.loc[later.index[50:], "dewpoint"] = later["dewpoint"].to_numpy()[50:] + 1
    model = sk.make_postprocessor("auto", random_state=0)
    first, second = (model.fit_predict(X, own) for own in (y, later))
    assert_same(first[:51], second[:51])
    assert broken(second[60:]) and not model["margins"].constraints_


def test_a_chain_holds_although_its_middle_is_missing():
    X, y = weather(("a", "b", "c"))
    X.loc[X.index[-10:], "b"] = np.nan
    model = sk.make_postprocessor("ecc", constraints="c >= b >= a", random_state=0)
    scenarios = model.fit_predict(X, y)
    assert not any(broken(scenarios, *pair) for pair in ("ab", "bc", "ac"))
    assert scenarios["b"][-10:].isna().all(axis=None) and scenarios["a"][-10:].notna().all(
        axis=None
    )


def test_a_short_sum_stays_within_every_long_one_that_contains_it():
    X, y = weather(("rain_24h", "rain_48h"))
    model = sk.make_postprocessor("ecc", constraints=["rain_24h <= rain_48h"], random_state=0)
    values = model.fit_predict(X, y)[40:].to_numpy().reshape(30, 2, 2, 2, 6)
    assert np.all(values[:, 0] <= values[:, 1, :, 1:])
    assert np.any(values[:, 0, :, 1] > values[:, 1, :, 0])  # The second day is not in the first.


def test_ordered_distributions_agree_with_a_large_sample():
    X, y = weather()
    plain = sk.RollingRefitter(sk.EMOSRegressor(), 20).fit_transform(X, y)[-6:]
    rolling = sk.RollingRefitter(sk.EMOSRegressor(), 20, constraints="auto")
    ordered = rolling.fit_transform(X, y)[-6:].distribution
    mean, std = (values.to_numpy()[..., None] for values in (plain.mean(), plain.std()))
    low, high = np.split(stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000, mean, std), 2, axis=1)
    assert (low > high).mean() > 0.05
    sample = np.hstack([np.minimum(low, (low + high) / 2), np.maximum(high, (low + high) / 2)])
    observed = y[-6:].to_numpy()
    np.testing.assert_allclose(ordered.moments()[0], sample.mean(-1), atol=1e-3)
    crps = sk.metrics.crps_ensemble(observed, sample, average=False)
    np.testing.assert_allclose(ordered.crps(observed), crps, atol=1e-3)
    below = (sample <= observed[..., None]).mean(-1)
    np.testing.assert_allclose(ordered.cdf(observed[..., None])[..., 0], below, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "cobase-gca", "simssh"])
def test_mornings_give_the_backtest(method, tmp_path):
    X, y = (data[:52].copy() for data in weather())
    y.iloc[40:46, :4] += 3  # The order from the names is given up on the way.
    given = "auto" if method == "auto" else ["dewpoint <= t2m"]
    pipeline = sk.make_postprocessor(method, window=12, constraints=given, random_state=0)
    backtest, model = pipeline.fit_predict(X, y), sk.Forecaster(pipeline, patience=1)
    assert model.fit(X[:38], y[:38]).constraints_ == ["dewpoint <= t2m"]
    for day in range(38, 52):
        sk.save(model.partial_fit(X[day : day + 1], y[day : day + 1]), tmp_path / "model")
        model = sk.load(tmp_path / "model")
        assert_same(model.predict(X[day : day + 1]), backtest[day : day + 1], 1e-6)
    assert bool(model.constraints_) == (method != "auto")


@pytest.mark.slow
def test_a_pickled_pipeline_and_a_selection_keep_the_order():
    X, y = weather()
    model = sk.make_postprocessor("auto", n_members=200, random_state=0).fit(X[:-1], y[:-1])
    assert not broken(pickle.loads(pickle.dumps(model)).predict(X[-1:]))
    forecast = pickle.loads(pickle.dumps(model["margins"].transform(X[-1:]).sel(station="A")))
    assert not broken(sk.MarginalSampler(n_members=200, random_state=0).fit_predict(forecast))


@pytest.mark.slow
def test_a_chunked_field_keeps_the_order():
    rng, shape = np.random.default_rng(0), (9, 2, 101, 100)
    coords = {"time": pd.date_range("2024-01-01", periods=9), "variable": ["d2m", "t2m"]}
    y = xr.DataArray(rng.exponential(0.5, shape).cumsum(1) - 1, coords, (*coords, "y", "x"))
    y = y.assign_coords(lead_time=24)
    X = y + xr.DataArray(rng.normal(size=(*shape, 4)), dims=(*y.dims, "member"))
    found = []
    for X_own, y_own in (X, y), (X.chunk(variable=1, y=60), y.chunk(variable=1, y=60)):
        model = sk.Forecaster(random_state=0).fit(X_own[:-1], y_own[:-1])
        found.append([model.predict(X_own[-1:]), model.transform(X_own[-1:]).ppf(LEVELS)])
    for whole, lazy in zip(*found, strict=True):
        assert lazy.chunks and (whole.sel(variable="d2m") <= whole.sel(variable="t2m")).all()
        np.testing.assert_allclose(lazy, whole, atol=1e-6)


@pytest.mark.parametrize(
    ("constraints", "words"),
    [
        (["dew <= t2m"], "names 'dew', but the variables are dewpoint, t2m"),
        (["dewpoint = t2m"], "Cannot read the constraint"),
        ([("dewpoint", "t2m")], "must be 'auto', None or a list"),
    ],
)
def test_a_bad_constraint_is_refused(constraints, words):
    pipeline = sk.make_postprocessor("auto", constraints=constraints)
    for model in pipeline, sk.Forecaster(pipeline):
        with pytest.raises(ValueError, match=words):
            model.fit(*weather(n=20))


def test_a_stated_order_in_two_units_is_refused():
    X, y = weather()
    X.attrs["units"] = {"dewpoint": "K", "t2m": "degC"}
    with pytest.raises(ValueError, match="convert them to one unit"):
        sk.make_postprocessor("ecc", constraints=["dewpoint <= t2m"]).fit(X, y)


def test_a_stated_order_that_the_observations_break_is_kept_with_a_warning():
    with pytest.warns(sk.PostprocessingWarning, match="constraint-contradicted"):
        model = sk.make_postprocessor("ecc", constraints=["t2m <= dewpoint"])
        assert not broken(model.fit_predict(*weather()), "t2m", "dewpoint")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "holds"),
    [([], True), (["--constraint", "none"], False), (["--constraint", "dewpoint<=t2m"], True)],
)
def test_the_command(flags, holds, tmp_path):
    X, y = weather(n=30)
    paths = [str(tmp_path / name) for name in ("past.csv", "today.csv", "model", "out.csv")]
    sk.io.write_table(paths[0], X[:-1], y[:-1])
    sk.io.write_table(paths[1], X[-1:])
    assert main(["train", paths[0], "--model", paths[2], *flags]) == 0
    main(["forecast", paths[1], "--model", paths[2], "--out", paths[3], "--n-members", "100"])
    scenarios = sk.io.read_table(paths[3])[0]
    low, high = (scenarios.xs(name, axis=1, level="variable") for name in ("dewpoint", "t2m"))
    assert (low <= high).all(axis=None) == holds
