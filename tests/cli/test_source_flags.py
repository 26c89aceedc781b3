"""The commands with several weather models, fresh observations and another target."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same

import skpostproc as sk
from skpostproc.cli import main


def run(command):
    return main(command.split())


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X, y = sk.datasets.make_ensemble(40, 2, 3, lead_time=[3, 6, 9], random_state=0)
    other = X + np.random.default_rng(0).normal(2, 1, X.shape)
    for name, own in {"a": X, "b": other}.items():
        sk.io.write_table(f"{name}_past.csv", own[:-1])
        sk.io.write_table(f"{name}_today.csv", own[-1:])
    seen = y.stack([0, 1]).rename("obs").reset_index()
    seen["time"] += pd.to_timedelta(seen.pop("lead_time"), unit="h")
    seen.to_csv("obs.csv", index=False)
    return sk.io.read({"a": "a_*.csv", "b": "b_*.csv"}, "obs.csv")


@pytest.mark.slow
def test_named_models_are_updated_as_the_backtest_is(data):
    X, y = data
    moment = (X.index[-1] + pd.Timedelta("3h")).isoformat()
    expected = sk.make_postprocessor("auto", latency="3h", random_state=0).fit_predict(X, y)[-1:]
    train = "train a=a_past.csv b=b_past.csv --observations obs.csv --model model"
    today = "forecast a=a_today.csv b=b_today.csv --observations obs.csv --out out.csv"
    whole = "forecast a=a_*.csv b=b_*.csv --observations obs.csv --out out.csv --method auto"
    for commands in (
        [train, f"{today} --model model --as-of {moment}"],
        [f"{train} --latency 3h", f"{today} --model model"],
        [f"{whole} --as-of {moment}"],
    ):
        assert not any(map(run, commands))
        assert_same(sk.io.read("out.csv")[0], expected, atol=1e-5)


@pytest.mark.filterwarnings("always")
def test_a_late_model_is_named(data, capsys):
    assert run("train a=a_past.csv b=b_past.csv --observations obs.csv --model model") == 0
    assert run("forecast a=a_today.csv b=late*.csv --model model --out out.csv") == 0
    assert "source-absent" in capsys.readouterr().err
    assert run("forecast a=a_today.csv b_today.csv --model model --out out.csv") == 1
    assert "names no model" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.filterwarnings("always")
def test_power_stays_within_a_capacity_from_the_stations(data):
    seen = pd.read_csv("obs.csv")
    power = (3 * (seen.pop("obs") + 5)).clip(0, seen["station"].map({"S1": 20, "S2": 30}))
    seen.assign(power=power).to_csv("obs.csv", index=False)
    pd.DataFrame({"station": ["S1", "S2"], "capacity": [20, 30]}).to_csv("farms.csv", index=False)
    files = "--observations obs.csv --stations farms.csv --target power --model model"
    assert run(f"train a_past.csv {files} --upper capacity") == 0
    assert run(f"forecast a_today.csv {files} --out out.csv --n-members 500") == 0
    highest = sk.io.read("out.csv")[0].iloc[0].groupby(level=["station", "variable"]).max()
    assert highest["S1", "power"] <= 20 and 0 < highest["S2", "power"] <= 30
