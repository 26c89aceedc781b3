"""A forecaster's alerts, its scores, and the changes that can be declared."""

import copy
import json
import warnings

import numpy as np
import pandas as pd
import pytest

import skpostproc as sk

TRAINED = 80


@pytest.fixture(scope="module")
def data():
    return sk.datasets.make_ensemble(110, 6, 10, random_state=0)


@pytest.fixture(scope="module")
def trained(data):
    X, y = data
    return sk.Forecaster(random_state=0).fit(
        X[:TRAINED], y[: TRAINED - 1].reindex(y.index[:TRAINED])
    )


@pytest.fixture
def model(trained):
    return copy.deepcopy(trained)


def mornings(model, X, y, n):
    """The codes of each morning's warnings."""
    codes = []
    for day in range(TRAINED, TRAINED + n):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model.partial_fit(X[day : day + 1], y[day - 3 : day])
        codes.append({code for one in caught for code in one.message.codes})
    return codes


def later(frame, shift=0, station=None, factor=1):
    """With other values after the training."""
    changed = frame.copy()
    columns = frame.columns.get_level_values("station") == station if station else slice(None)
    changed.iloc[TRAINED:, columns] = factor * frame.iloc[TRAINED:, columns] + shift
    return changed


def alerts(model, **options):
    return {alert["code"]: alert for alert in model.status(**options)["alerts"]}


def first_station(frame):
    return frame.columns.get_level_values("station")[0]


@pytest.fixture(scope="module")
def after_a_month(trained, data):
    """The model after 30 healthy mornings, and the codes of their warnings."""
    model = copy.deepcopy(trained)
    return model, mornings(model, *data, 30)


def test_healthy_mornings_say_nothing(after_a_month):
    model, codes = after_a_month
    assert not any(codes)
    assert json.loads(json.dumps(model.status()))["alerts"] == []
    assert str(model.status()).endswith("No alerts.")


@pytest.mark.slow
def test_the_scores_are_those_of_the_issued_forecasts(after_a_month, data):
    (model, _), (X, y) = after_a_month, data
    forecast = sk.make_postprocessor("auto", random_state=0).fit_predict(X, y)[-61:-1]
    weights = 0.5 ** (np.arange(60)[::-1] / 20)

    def recent(members):
        return np.average(
            [sk.metrics.mean_crps(y[-61:-1][n : n + 1], members[n : n + 1]) for n in range(60)],
            weights=weights,
        )

    (scores,) = model.status()["scores"]
    assert scores["skill"] == pytest.approx(1 - recent(forecast) / recent(X[-61:-1]), abs=0.05)
    assert scores["coverage_90"] == pytest.approx(0.9, abs=0.06)


def test_a_frozen_feed_is_named_once_within_three_mornings(model, data):
    X, y = data
    codes = mornings(model, X, later(y, np.nan), 8)
    (day,) = [n for n, own in enumerate(codes) if "observations-stale" in own]
    assert day <= 3  # The first morning still has the observation of the day before.
    assert "observations-stale" in alerts(model)
    model.partial_fit(y=y[TRAINED : TRAINED + 7])
    assert not alerts(model)


@pytest.mark.parametrize("code", ["runs-frozen", "observations-frozen"])
def test_values_that_repeat_under_new_times_are_named(model, data, code):
    X, y = (part.copy() for part in data)
    frozen = X if code == "runs-frozen" else y
    frozen.iloc[TRAINED:] = frozen.iloc[TRAINED - 1].to_numpy()
    assert code in set().union(*mornings(model, X, y, 4))
    model.partial_fit(data[0][TRAINED + 3 : TRAINED + 4])
    assert "runs-frozen" not in alerts(model)


def test_runs_that_stop_are_named_by_the_clock_or_by_the_observations(model, data):
    X, y = data
    assert not alerts(model, as_of=X.index[TRAINED])
    assert "runs-stale" in alerts(model, as_of=X.index[TRAINED + 2])
    observed = y.xs(24, axis=1, level="lead_time").shift(24, freq="h").rename_axis("valid_time")
    with pytest.warns(sk.PostprocessingWarning, match="runs-stale"):
        model.partial_fit(X[TRAINED - 1 : TRAINED], observed[: TRAINED + 2])


def test_a_part_of_a_run_is_counted(model, data):
    X, y = data
    part = X.loc[:, X.columns.get_level_values("station") == first_station(X)]
    assert "run-partial" in mornings(model, part, y, 1)[0]
    assert "lacks 5 of 6 stations" in alerts(model)["run-partial"]["message"]


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("declared", [False, True])
def test_a_station_that_jumps_is_named_unless_it_was_declared(model, data, declared):
    X, y = data
    if declared:
        model.declare("moved", X.index[TRAINED], stations=first_station(y))
    mornings(model, X, later(y, 8, first_station(y)), 7)
    named = alerts(model).get("station-shifted", {}).get("stations")
    assert named == (None if declared else [first_station(y)])


@pytest.mark.slow
@pytest.mark.parametrize("shift", [-5, 5])
def test_an_upgrade_is_named_and_learnt_faster_if_declared(model, data, shift):
    X, y = later(data[0], shift), data[1]
    told, days = copy.deepcopy(model).declare("upgrade"), slice(TRAINED + 1, TRAINED + 6)
    assert "network-shifted" in set().union(*mornings(model, X, y, 6))
    assert "network-shifted" not in set().union(*mornings(told, X, y, 6))
    untold, declared = (sk.metrics.mean_crps(y[days], m.transform(X[days])) for m in (model, told))
    assert declared < 0.8 * untold


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("side", ["forecast", "observation"])
def test_declared_units_are_converted(model, data, side):
    X, y = data
    since = X.index[TRAINED] + pd.Timedelta(days=int(side == "observation"))
    told = copy.deepcopy(model).declare(f"{side}-units", since, units="K", was="degC")
    given = (later(X, 273.15), y) if side == "forecast" else (X, later(y, 273.15))
    mornings(model, X, y, 4)
    assert not any(mornings(told, *given, 4))
    last = slice(TRAINED + 3, TRAINED + 4)
    np.testing.assert_allclose(told.predict(given[0][last]), model.predict(X[last]), atol=1e-3)


def test_a_station_is_retired_and_added_again(model, data, tmp_path):
    X, y = data
    station, today = first_station(X), X[TRAINED + 1 : TRAINED + 2]
    sk.save(model.declare("retired", stations=station), tmp_path / "model")
    model = sk.load(tmp_path / "model")
    assert not any(mornings(model, X, y, 2))
    assert station not in model.predict(today).columns.get_level_values("station")
    with pytest.warns(sk.PostprocessingWarning, match="margins-added"):
        model.declare("added", stations=station).partial_fit(today)
    assert model.status()["model"]["stations"] == 6


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ("rebuilt", {}, "upgrade"),
        ("moved", {}, "Name the stations"),
        ("moved", {"stations": "nowhere"}, "no station 'nowhere'"),
        ("retired", {}, "either the stations or the variables"),
        ("forecast-units", {}, "Give the new units"),
        ("forecast-units", {"units": "K", "was": "mm"}, "mm"),
    ],
)
def test_a_bad_declaration_changes_nothing(model, change, options, message):
    with pytest.raises(ValueError, match=message):
        model.declare(change, **options)
    assert model.status()["changes"] == []
