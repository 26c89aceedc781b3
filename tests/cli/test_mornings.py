"""``train``, and ``forecast --model`` day after day."""

import contextlib
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pandas as pd
import pytest
from helpers import assert_same

import skpostproc as sk
from skpostproc._utils import locked, locks
from skpostproc.cli import main

MORNING = "forecast today.csv --observations obs.csv --model model --out out.csv"


def run(command):
    return main(command.split())


def write_observations(y, since, until):
    """A long table by valid time, as a service's database would export it."""
    table = y.stack(list(y.columns.names), future_stack=True).dropna().rename("obs").reset_index()
    table["valid_time"] = table.pop("time") + pd.to_timedelta(table.pop("lead_time"), "h")
    table[table["valid_time"].between(since, until)].to_csv("obs.csv", index=False)


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    X, y = sk.datasets.make_ensemble(41, 3, 5, random_state=0)
    with contextlib.chdir(folder := tmp_path_factory.mktemp("trained")):
        sk.io.write_table("history.csv", X[:40])
        write_observations(y, X.index[0], X.index[39])
        assert run("train history.csv --observations obs.csv --model model") == 0
        sk.io.write_table("today.csv", X[40:])
        write_observations(y, X.index[38], X.index[40])
    return folder, sk.make_postprocessor("auto", random_state=0).fit_predict(X, y)[40:]


@pytest.fixture
def service(trained, tmp_path, monkeypatch):
    """Enter a folder with a model and the next morning's files, and give the backtest's row."""
    folder, expected = trained
    monkeypatch.chdir(shutil.copytree(folder, tmp_path / "service"))
    return expected


@pytest.mark.slow
def test_thirty_mornings_at_dutch_stations_equal_the_backtest(knmi, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X, y = (a.loc[:, a.columns.isin([6, 24, 48], "lead_time")][:100] for a in knmi)
    expected = sk.make_postprocessor("auto", random_state=0).fit_predict(X, y)
    sk.io.write_table("history.csv", X[:70])
    write_observations(y, X.index[0], X.index[69])
    assert run("train history.csv --observations obs.csv --model model") == 0
    for day in range(70, 100):
        sk.io.write_table("today.csv", X[day : day + 1])
        write_observations(y, X.index[day - 2], X.index[day])
        assert run(MORNING) == 0
        assert_same(sk.io.read("out.csv")[0][X.columns], expected[day : day + 1])


def test_a_morning_twice_changes_nothing(service):
    assert run(MORNING) == 0
    assert_same(sk.io.read("out.csv")[0], service)
    before = [Path(name).read_bytes() for name in ("model", "out.csv")]
    assert run(MORNING) == 0
    assert [Path(name).read_bytes() for name in ("model", "out.csv")] == before


@pytest.mark.slow
@pytest.mark.parametrize("replacements", [0, 1])
def test_a_killed_morning_is_completed_by_the_next_try(service, replacements):
    """It dies holding the lock, with the scenarios or the model written but not yet in place."""
    program = f"""
import os, pathlib, sys
from skpostproc.cli import main
replace, left = os.replace, iter(range({replacements}))
os.replace = lambda *paths: os._exit(9) if next(left, None) is None else replace(*paths)
main({MORNING.split()})
"""
    before, root = Path("model").read_bytes(), str(Path(sk.__file__).parents[1])
    killed = subprocess.run(
        [sys.executable, "-c", f"import sys; sys.path[:0] = [{root!r}]{program}"]
    )
    assert killed.returncode == 9 and Path("model").read_bytes() == before
    assert Path("out.csv").exists() == bool(replacements)
    assert run(MORNING) == 0 and Path("model").read_bytes() != before
    assert_same(sk.io.read("out.csv")[0], service)


@pytest.mark.slow
def test_a_second_run_waits_and_is_then_refused(service, monkeypatch, capsys):
    # No command holds the lock for a known time, and the patience is no argument.
    results = []
    second = threading.Thread(target=lambda: results.append(run(MORNING)))
    with locked("model"):
        second.start()
        second.join(1)
        assert not results and not Path("out.csv").exists()
    second.join()
    assert results == [0]
    monkeypatch.setattr(locks, "_PATIENCE", 0)
    with locked("model"):
        assert run(MORNING) == 1
    assert "Another process is using model" in capsys.readouterr().err


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"{MORNING} --window 60", "give --window to `skpostproc train`"),
        (MORNING.replace("model model", "model none"), "no model none"),
        (MORNING.replace("model model", "model history.csv"), "history.csv"),
        (f"{MORNING} --page out.csv", "error"),
        ("train history.csv --model other", "no observations"),
        ("train history.csv --model history.csv", "is an input"),
    ],
)
def test_mistakes_are_refused_and_change_nothing(service, command, message, capsys):
    before = {path: path.read_bytes() for path in Path().glob("[!.]*")}
    assert run(command) == 1 and message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in Path().glob("[!.]*")} == before


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        "forecast --observations obs.csv today.csv --model model --out out.csv",
        "forecast --model model --observations obs.csv --out out.csv --na-values -1 today.csv",
        "forecast --model model --observations obs.csv --out out.csv --products p.csv "
        "--quantiles 0.1 0.9 today.csv",
    ],
)
def test_a_flag_does_not_swallow_the_file(service, command):
    assert run(command) == 0
    assert_same(sk.io.read("out.csv")[0], service)


def test_a_label_stays_one_beside_a_folder_of_its_name(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("raw").mkdir()
    sk.io.write_table("data.csv", *sk.datasets.make_ensemble(40, 2, 5, random_state=0))
    assert run("compare --methods ecc raw data.csv") == 0
    assert "Read 40 cases" in (out := capsys.readouterr().out) and "\nraw " in out


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("source", ["today.csv --model model", "history.csv today.csv --runs 1"])
def test_products_come_with_and_without_a_model(service, source):
    write_observations(
        sk.datasets.make_ensemble(41, 3, 5, random_state=0)[1], "2020-01-01", service.index[0]
    )
    method = "" if "model" in source else "--method auto"
    flags = "--products p.csv --quantiles 0.5 --below 0 --page today.html"
    assert run(f"forecast {source} {method} --observations obs.csv --out out.csv {flags}") == 0
    assert_same(sk.io.read("out.csv")[0], service)
    assert {*pd.read_csv("p.csv")["station"]} == {"S1", "S2", "S3"}
    assert "S3" in Path("today.html").read_text("utf-8")
