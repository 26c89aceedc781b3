"""What goes wrong on a morning is mended or named."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same

import skpostproc as sk
from skpostproc.calibration.adaptive import Recursion

TRAINED = 20


def network(n=24, stations=("06260", "De Bilt", "S3")):
    """Runs, and their observations by valid time."""
    X, y = sk.datasets.make_ensemble(n, len(stations), 4, lead_time=[24, 48], random_state=0)
    X, y = (a.rename(columns={f"S{k + 1}": s for k, s in enumerate(stations)}) for a in (X, y))
    return X, y.xs(24, axis=1, level="lead_time").shift(24, freq="h").rename_axis("valid_time")


def as_array(frame, name="t2m"):
    pytest.importorskip("xarray")
    return frame.stack(list(frame.columns.names), future_stack=True).to_xarray().rename(name)


def trained(X, y, **options):
    return sk.Forecaster(random_state=0, **options).fit(X[:TRAINED], y[: TRAINED - 1])


def said(call, *args):
    """The lines of its warnings, by code."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*args)
    lines = [line for warning in caught for line in str(warning.message).splitlines()]
    return {line.rpartition("[")[2][:-1]: line for line in lines}


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("container", [lambda frame: frame, as_array])
def test_another_spelling_is_the_same_station(container):
    X, y = network()
    other = container(X.rename(columns={"06260": "6260", "De Bilt": "DE BILT"}))[20:21]
    model = trained(X := container(X), y)
    expected = model.predict(X[20:21])
    assert said(model.partial_fit, other).keys() == {"labels-joined"}
    assert_same(model.predict(other), expected)


def test_a_respelled_variable_keeps_its_units():
    X, y = network()
    X, other = (pd.concat({name: X}, axis=1, names=["variable"]) for name in ("t2m", "T2M"))
    X.attrs, other.attrs = {"units": {"t2m": "degC"}}, {"units": {"T2M": "degC"}}
    model = trained(X, y)
    assert_same(model.predict(other[20:21]), model.predict(X[20:21]))
    other.attrs = {"units": {"T2M": "K"}}
    with pytest.raises(ValueError, match="X is in K"):
        model.predict(other[20:21])
    with pytest.raises(ValueError, match="d2m.*labels that they had in training"):
        model.predict(X.rename(columns={"t2m": "d2m"})[20:21])


def test_a_new_variable_may_have_other_units():
    X, y = network()
    first, both = (
        pd.concat(dict.fromkeys(names, X), axis=1, names=["variable"])
        for names in (["t2m"], ["t2m", "rain"])
    )
    first.attrs, both.attrs = {"units": {"t2m": "degC"}}, {"units": {"t2m": "degC", "rain": "mm"}}
    model = trained(first, y)
    expected = model.predict(first[20:21])
    model.partial_fit(both[20:21])
    assert_same(np.sort(model.predict(both[20:21])["t2m"]), np.sort(expected))
    both.attrs = {"units": {"t2m": "K", "rain": "mm"}}
    with pytest.raises(ValueError, match="X is in K"):
        model.partial_fit(both[21:22])


def test_a_new_station_is_named():
    X, y = network()
    model = trained(X.drop(columns="S3", level=0), y)
    assert "S3/24h" in said(model.partial_fit, X[20:21])["margins-added"]
    assert "margins-added" not in said(model.partial_fit, X[21:22])


def test_stations_with_numbers_equal_the_backtest():
    X, y = map(as_array, network(stations=(7, 8, 9)))
    expected = sk.make_postprocessor("auto", random_state=0).fit_predict(X[:21], y)[20:]
    assert_same(trained(X, y[:21]).partial_fit(y=y).predict(X[20:21]), expected)


@pytest.mark.slow
@pytest.mark.parametrize("first", [19, 21])
def test_a_late_run_finds_the_observations_that_came_before_it(first, tmp_path):
    X, y = network()
    expected = sk.make_postprocessor("auto", random_state=0).fit_predict(X, y)[-1:]
    model = sk.Forecaster(random_state=0).fit(X[:20], y[:first])
    model.partial_fit(X[21:22], y[first:21] if first < 21 else None).partial_fit(y=y[21:22])
    sk.save(model, tmp_path / "model")
    model = sk.load(tmp_path / "model").partial_fit(X.iloc[[20, 22, 23]], y[22:23])
    assert_same(model.predict(X[-1:]), expected)


@pytest.mark.slow
def test_observations_of_runs_that_never_come_are_forgotten():
    X, y = network(60)
    model, kept = sk.Forecaster(patience=2).fit(X[:40:2], y), []
    for day in range(40, 60, 2):
        # These few arrays are too small to show in the size of the saved model.
        kept.append(len(model.partial_fit(X[day:][:1], y[:day])._memory.early))
    assert 0 < max(kept) <= 4


def test_a_station_that_is_renamed_in_the_observations_is_named():
    X, y = network()
    model, new = trained(X, y), y[19:20].rename(columns={"De Bilt": "AWS"})
    for observed in new, pd.concat([y[:19], new]):
        line = said(model.partial_fit, X[20:21], observed)["stations-unmatched"]
        assert "(De Bilt)" in line and "(AWS)" in line
    country = y[:20].assign(Elsewhere=1.0)
    country.iloc[-1, 0] = np.nan
    for observed in country, y[19:20].drop(columns="De Bilt"):
        assert not said(model.partial_fit, X[20:21], observed)


@pytest.mark.slow
@pytest.mark.parametrize("field", [False, True])
def test_an_array_of_another_variable_is_named(field, monkeypatch):
    if field:
        monkeypatch.setattr("skpostproc._layout.margins.MOST_PLACES", 2)
    X, y = (as_array(data).rename(station="point" if field else "station") for data in network())
    model, X, y = trained(X, y.rename("temperature")), X[20:21], y[19:20]
    assert "d2m for t2m" in said(model.predict, X.rename("d2m"))["other-variable"]
    assert "d2m for t2m" in said(model.partial_fit, X, y.rename("d2m"))["other-variable"]
    for name in "t2m", "temperature", "obs", None:
        assert "other-variable" not in said(model.partial_fit, X.rename("T2M"), y.rename(name))


@pytest.mark.slow
def test_only_margins_that_still_lack_observations_are_named():
    X, y = network(26)
    y.iloc[:10, 0] = y.iloc[:19, 2] = np.nan
    model = sk.Forecaster(patience=1)
    assert "(S3/24h, S3/48h)" in said(model.fit, X[:20], y[:19])["from-the-network"]
    named = [
        "from-the-network" in said(model.partial_fit(X[day:][:1], y[:day]).predict, X[day:][:1])
        for day in range(20, 24)
    ]
    assert named == [True, True, False, False]


@pytest.mark.slow
def test_a_choice_of_distribution_is_said_once():
    X, y = (as_array(a - np.nanmedian(a), "rain").clip(0) for a in network())
    model = sk.Forecaster()
    assert "distribution-chosen" in said(model.fit, X[:20], y[:19])
    for call, *args in (model.partial_fit, X[20:21], y[:20]), (model.predict, X[20:21]):
        assert "distribution-chosen" not in said(call, *args)
    # This stands for a choice that changes, which would take months of other weather.
    model._memory.choices = ("another",)
    assert "distribution-chosen" in said(model.partial_fit, X[21:22], y[:21])
    assert "distribution-chosen" not in said(model.predict, X[21:22])


def test_auto_is_not_told_to_shorten_a_window():
    X, y = network()
    with pytest.raises(ValueError, match="needs 15 earlier runs.* are 3. Give more history.$"):
        sk.Forecaster().fit(X[:3], y)


@pytest.mark.slow
def test_positions_in_float32_equal_the_backtest():
    X, y = map(as_array, network(stations=range(16)))
    degrees = np.linspace(50, 60, 4, dtype=np.float32)  # a grid, whose neighbours are equally far
    X = X.assign_coords(
        latitude=("station", degrees.repeat(4)), longitude=("station", np.tile(degrees - 55, 4))
    )
    expected = sk.make_postprocessor("auto", random_state=0).fit_predict(X[:21], y)[20:]
    assert_same(trained(X, y).partial_fit(y=y).predict(X[20:21]), expected)


@pytest.mark.slow
@pytest.mark.parametrize("times", ["valid_time", "time"])
def test_a_table_without_rows_is_a_gap(times):
    X, y = network()
    today, model = X[TRAINED : TRAINED + 1], trained(X, y)
    expected = trained(X, y).partial_fit(today).predict(today)
    assert_same(model.partial_fit(today, y[:0].rename_axis(times)).predict(today), expected, atol=0)


def mistyped(run):
    """The run with 4800 for 48 h in one row."""
    labels = [(s, 4800 if (s, lead) == ("S3", 48) else lead, m) for s, lead, m in run.columns]
    return run.set_axis(pd.MultiIndex.from_tuples(labels, names=run.columns.names), axis=1)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "ecc"])
def test_a_mistyped_lead_time_is_gone_when_the_run_is_sent_again(method):
    X, y = network(42)
    model, expected = (sk.Forecaster(method, random_state=0).fit(X[:40], y[:39]) for _ in range(2))
    model.partial_fit(mistyped(X[40:41]), y[:40])
    for forecaster in model, expected:
        forecaster.partial_fit(X[40:41], y[:40]).partial_fit(X[41:], y[:41])
    assert_same(model.predict(X[41:]), expected.predict(X[41:]))
    assert len(pickle.dumps(model)) < 1.02 * len(pickle.dumps(expected))


@pytest.mark.slow
def test_a_mistyped_lead_time_keeps_no_run_open():
    X, y = network(32)
    model = trained(X, y, patience=2).partial_fit(mistyped(X[20:21]), y[:20])
    expected = trained(X, y, patience=2).partial_fit(X[20:21], y[:20])
    for day in range(21, 32):
        for forecaster in model, expected:
            forecaster.partial_fit(X[day:][:1], y[:day])
    assert model.observations_.index.equals(expected.observations_.index)
    assert len(pickle.dumps(model)) < 1.02 * len(pickle.dumps(expected))


def test_a_morning_redoes_the_open_runs_only_if_something_came_late(monkeypatch):
    X, y = network(30)
    # The results are the same either way, so only a count of the engine's steps can tell.
    model, steps, step = trained(X, y[:20]).partial_fit(y=y[:19]), [], Recursion.step
    monkeypatch.setattr(Recursion, "step", lambda *arguments: steps.append(1) or step(*arguments))
    model.partial_fit(X[20:21], y[:20]).predict(X[20:21])
    assert len(steps) == 2  # These are today's run, and the one that closes.
    model.partial_fit(X[21:22]).partial_fit(X[22:23], y[:22])
    assert len(steps) > 12


@pytest.mark.slow
@pytest.mark.parametrize("n_runs", [15, 16])
def test_a_young_model_closes_runs_that_had_no_forecast(n_runs):
    X, y = sk.datasets.make_ensemble(30, 2, 5, lead_time=[12, 48], random_state=0)
    model = sk.Forecaster(random_state=0).fit(X[:n_runs], y[:n_runs])
    for day in range(n_runs, len(X)):
        model.partial_fit(X[day : day + 1], y[day : day + 1])
    backtest = sk.make_postprocessor("auto", random_state=0).fit_predict(X, y)
    np.testing.assert_allclose(model.predict(X[-1:]), backtest[-1:], atol=1e-9)
