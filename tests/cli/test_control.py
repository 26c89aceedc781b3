"""The control of a service: its file of flags, its log, its status, and undoing mornings."""

import contextlib
import json
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import skpostproc as sk
from skpostproc.cli import main

pytestmark = pytest.mark.filterwarnings("always::skpostproc.PostprocessingWarning")

X, Y = sk.datasets.make_ensemble(48, 3, 5, random_state=0)
MORNING = "forecast today.csv --observations obs.csv --model model --out out.csv"


def run(command):
    return main(shlex.split(command))


def deliver(day, observed=None):
    sk.io.write_table("today.csv", X[day : day + 1])
    observed = Y[: observed or day].xs(24, axis=1, level="lead_time").shift(24, freq="h")
    observed.rename_axis("valid_time").stack().rename("obs").to_csv("obs.csv")


def mornings(days, flags=""):
    for day in days:
        deliver(day)
        assert run(f"{MORNING} {flags}") == 0
    return Path("model").read_bytes(), Path("out.csv").read_bytes()


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("trained")):
        sk.io.write_table("history.csv", X[:40])
        deliver(39)
        assert run("train history.csv --observations obs.csv --model model") == 0
        deliver(40)
        return files()


@pytest.fixture(autouse=True)
def service(trained, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for path, content in trained.items():
        path.write_bytes(content)


@pytest.mark.slow
def test_a_frozen_feed_warns_once_is_logged_and_sets_the_exit_status(capsys):
    mornings([40])
    assert run("status model") == 0
    assert not capsys.readouterr().err
    for day in range(41, 45):
        deliver(day, observed=40)
        assert run(f"{MORNING} --log log.jsonl --page page.html") == 0
    assert capsys.readouterr().err.count("[observations-stale]") == 1
    (line,) = map(json.loads, Path("log.jsonl").read_text().splitlines())
    assert (line["level"], line["code"]) == ("warning", "observations-stale")
    assert run("status model --json") == 3
    (alert,) = json.loads(capsys.readouterr().out)["alerts"]
    assert (alert["code"], alert["message"]) == (line["code"], line["message"])
    assert "No new observation" in Path("page.html").read_text("utf-8")


def test_a_dry_run_changes_nothing_but_the_outputs():
    Path(".model.lock").unlink()
    before = files()
    assert run(f"{MORNING} --dry-run --keep 2") == 0
    after = files()
    scenarios = after.pop(Path("out.csv"))
    assert after == before
    assert mornings([40])[1] == scenarios


@pytest.mark.slow
def test_a_rollback_and_the_same_mornings_give_the_same_bytes(capsys):
    kept, final = mornings([40, 41], "--keep 3")[0], mornings([42, 43, 43], "--keep 3")
    assert len(list(Path("model.history").iterdir())) == 3
    assert run(f"rollback model --to {X.index[39]:%F}") == 1
    assert f"only for {X.index[40]}" in capsys.readouterr().err
    assert run(f"rollback model --to {X.index[41]:%F}T12:00") == 0
    assert Path("model").read_bytes() == kept
    assert mornings([42, 43], "--keep 3") == final


def test_a_rollback_restores_a_damaged_model():
    kept, _ = mornings([40])
    mornings([41], "--keep 1")
    Path("model").write_bytes(kept[:100])
    assert run("rollback model --to 2100-01-01") == 0
    assert Path("model").read_bytes() == kept


KILLED = f"""
import os, sys
sys.path.insert(0, {str(Path(sk.__file__).parents[1])!r})
from skpostproc import *  # Importing removes and renames files too, so it comes first.
from skpostproc.cli import main
sys.addaudithook(lambda event, _: event == sys.argv[1] and os._exit(9))
main(sys.argv[2:])
"""


@pytest.mark.slow
@pytest.mark.parametrize("event", ["shutil.copyfile", "os.rename", "os.remove"])
def test_a_killed_rollback_leaves_a_whole_model_and_can_be_repeated(event):
    kept, final = mornings([40], "--keep 5")[0], mornings([41, 42, 43], "--keep 5")
    command = f"rollback model --to {X.index[40]:%F}"
    killed = subprocess.run([sys.executable, "-c", KILLED, event, *command.split()], check=False)
    assert killed.returncode == 9
    assert Path("model").read_bytes() == (kept if event == "os.remove" else final[0])
    assert run(command) == 0
    assert Path("model").read_bytes() == kept
    assert mornings([41, 42, 43], "--keep 5") == final


@pytest.mark.slow
def test_a_config_gives_several_products_and_flags_override_it():
    Path("job.toml").write_text(
        """
        model = "model"
        observations = "obs.csv"
        method = "auto"
        [forecast]
        files = "today.csv"
        out = "unwanted.csv"
        n_members = 7
        dry-run = true
        [[products]]
        products = "frost.csv"
        below = [-5, 0]
        [[products]]
        products = "median.csv"
        quantiles = 0.5
        """
    )
    assert run("train history.csv --config job.toml") == run("status --config job.toml") == 0
    assert run("forecast --config job.toml --out out.csv") == 0
    assert not Path("unwanted.csv").exists()
    assert sk.io.read("out.csv")[0].shape == (1, 21)
    typed = "forecast today.csv --observations obs.csv --model model --products typed.csv"
    for name, flags in ("frost", "--below -5 0"), ("median", "--quantiles 0.5"):
        assert run(f"{typed} {flags}") == 0
        assert Path("typed.csv").read_text() == Path(f"{name}.csv").read_text()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("kep = 3", "unknown key 'kep': did you mean 'keep'"),
        ("[train]\nkeep = 3", "[train] in job.toml has the unknown key 'keep'"),
        ("[[products]]\nmodel = 'a'", "unknown key 'model'"),
        ("[[products]]\nbelow = 0", "needs its file"),
        ("keep = 'all'", "invalid int value"),
        ("dry-run = 'no'", "true or false"),
        ("keep 3", "no TOML file"),
    ],
)
def test_a_bad_config_is_refused(text, message, capsys):
    Path("job.toml").write_text(text)
    with pytest.raises(SystemExit, match="2"):
        run(f"{MORNING} --config job.toml")
    assert message in capsys.readouterr().err


@pytest.mark.slow
def test_a_model_remembers_how_its_files_were_read(capsys):
    expected = mornings([40])[1]
    for name in "history.csv", "today.csv", "obs.csv":
        table = pd.read_csv(name, dtype=str).rename(columns={"station": "wo"})
        table.to_csv(name, index=False, encoding="cp500")
    flags = "--station wo --encoding cp500"
    assert run(f"train history.csv --observations obs.csv --model model {flags}") == 0
    capsys.readouterr()
    assert run(MORNING) == 0
    assert not capsys.readouterr().err
    assert Path("out.csv").read_bytes() == expected
    mornings([41])
    assert "[flags-not-used]" in capsys.readouterr().err


def test_a_declaration_is_saved(capsys):
    station = X.columns.get_level_values("station")[0]
    assert run(f"declare model --change retired --at {station}") == 0
    mornings([40])
    assert not capsys.readouterr().err
    assert sk.io.read("out.csv")[0].shape == (1, 10)
    run("status model")
    assert f"Declared: retired ({station})" in capsys.readouterr().out


@pytest.mark.slow
def test_many_warnings_are_summarised_unless_asked_for(monkeypatch, capsys):
    def fit(self, X, y, original=sk.Forecaster.fit):
        for number in range(9):
            sk.base.note_fallback(f"kind-{number}", f"Fault {number}.")
        return original(self, X, y)

    monkeypatch.setattr(sk.Forecaster, "fit", fit)
    train = "train history.csv --observations obs.csv --model model"
    run(train)
    short = capsys.readouterr().err
    assert len(short.splitlines()) == 4
    assert "[kind-8]" in short
    assert "Fault 8." not in short
    run(f"{train} --verbose")
    assert "Fault 8." in capsys.readouterr().err


@pytest.mark.slow
def test_only_the_remembered_flag_that_does_not_fit_is_left_out(capsys):
    for name in "history.csv", "obs.csv":
        Path(name).write_text(Path(name).read_text(), encoding="cp500")
    flags = "--encoding cp500 --timezone UTC --select station=S1,S2"
    assert run(f"train history.csv --observations obs.csv --model model {flags}") == 0
    mornings([40])
    assert "(--encoding)" in capsys.readouterr().err
    assert sk.io.read("out.csv")[0].shape == (1, 10)


@pytest.mark.slow
def test_the_members_of_training_are_known_on_a_day_when_the_models_disagree():
    table = pd.read_csv("history.csv")
    members = list(table.columns[-5:])
    names = dict(zip(members, ["ifs_1", "ifs_2", "ifs_3", "gfs_1", "gfs_2"], strict=True))
    table.rename(columns=names).to_csv("history.csv", index=False)
    assert run("train history.csv --observations obs.csv --model model") == 0
    today = pd.read_csv("today.csv").rename(columns=names)
    today[list(names.values())] = [5.0, 5.1, 5.2, 8.0, 8.1]
    today.to_csv("today.csv", index=False)
    with pytest.raises(ValueError, match="unlike the other possible members"):
        sk.io.read("today.csv")
    assert run(MORNING) == 0


@pytest.mark.slow
@pytest.mark.parametrize("repeated", [False, True])
def test_named_members_may_lack_a_source_model(repeated, capsys):
    """``--members`` keeps other columns out, whether it is remembered or given again."""
    members = ["ifs_1", "ifs_2", "ifs_3", "gfs_1", "gfs_2"]
    for name, absent in ("history.csv", []), ("today.csv", members[3:]):
        table = pd.read_csv(name)
        table.columns = [*table.columns[:-5], *members]
        table.drop(columns=absent).assign(x_1=900.0, x_2=3.0).to_csv(name, index=False)
    flag = f"--members {' '.join(members)}"
    assert run(f"train history.csv --observations obs.csv --model model {flag}") == 0
    capsys.readouterr()
    assert run(f"{MORNING} {flag if repeated else ''}") == 0
    (warning,) = capsys.readouterr().err.splitlines()
    assert "gfs" in warning and warning.endswith("[source-absent]")
    assert sk.io.read("out.csv")[0].shape == (1, 9)
    assert run(f"{MORNING} --members ifs_1 ifs_9") == 1
    assert "'ifs_9' names no single column" in capsys.readouterr().err


@pytest.mark.slow
def test_observations_in_the_runs_make_up_for_a_file_that_has_stopped(capsys):
    for day in range(40, 45):
        deliver(day, observed=39)
        sk.io.write_table("today.csv", runs := X[day - 2 : day + 1], Y[:day].reindex(runs.index))
        assert run(MORNING) == 0
    assert not capsys.readouterr().err
    assert run("status model") == 0


@pytest.mark.parametrize("name", ["obs.csv", "model"])
def test_the_log_is_never_appended_to_another_file(name):
    before = files()
    assert run(f"{MORNING} --log {name}") == 1
    assert files() == before
