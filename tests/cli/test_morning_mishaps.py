"""Gaps and slips of a morning: none gives a wrong number or destroys a file."""

from pathlib import Path

import pandas as pd
import pytest
from helpers import assert_same

import skpostproc as sk
from skpostproc.cli import main

MORNING = "forecast today.csv --model model --out out.csv"
PRODUCTS = f"{MORNING} --products p.csv --product-scenarios 20"
NAMED = {f"m{n}": name for n, name in enumerate(["GFS", "UKMO", "JMA", "ETA"], 1)}


def run(command):
    return main(command.split())


def files():
    return {path.name: path.read_bytes() for path in Path().glob("[!.]*")}


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("trained"))
        X, y = sk.datasets.make_ensemble(31, 3, 4, lead_time=[24, 48], random_state=0)
        sk.io.write_table("history.csv", X[:30], y[:30])
        table = pd.read_csv("history.csv")
        table.columns = [*table.columns[:-4], *NAMED]
        table = table.assign(variable="t2m").rename(columns=NAMED)
        observed = table[["valid_time", "station", "obs"]]
        observed.drop_duplicates(["valid_time", "station"]).to_csv("obs.csv", index=False)
        table, last = table.drop(columns="obs"), table["issue_time"] == table["issue_time"].max()
        table[~last].to_csv("history.csv", index=False)
        table[last].to_csv("today.csv", index=False)
        assert run("train history.csv --observations obs.csv --model model") == 0
        return files()


@pytest.fixture
def today(trained, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, content in trained.items():
        Path(name).write_bytes(content)
    return pd.read_csv("today.csv")


@pytest.mark.slow
def test_named_members_need_no_flag_if_no_column_can_be_the_observations(today):
    assert run(MORNING) == 0
    today.assign(seen=today["GFS"] + 0.1).to_csv("today.csv", index=False)
    pd.read_csv("obs.csv").rename(columns={"obs": "seen"}).to_csv("seen.csv", index=False)
    assert run(f"{MORNING} --observations seen.csv --obs seen") == 0
    assert sk.io.read("out.csv")[0].columns.unique("member").size == len(NAMED)
    history = pd.read_csv("history.csv")
    for table in (history, history.drop(columns="variable")):
        assert set(sk.io.read(table, "obs.csv")[0].columns.unique("member")) == {*NAMED.values()}
    with pytest.raises(ValueError, match="any observations"):
        sk.io.read(history)
    variables = history.drop(columns=["variable", "ETA"]).eval("JMA = JMA + 1000")
    with pytest.raises(ValueError, match="hold the members"):
        sk.io.read(variables, "obs.csv")


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    "flags",
    [
        "--below nowhere=0 --sum-over station",
        "--sum-over stations",
        "--sum-over lead_time --where station=nowhere",
        "--sum-over lead_time --where level=1",
        "--sum-over station --where lead_time=100:200",
        "--any-over lead_time --below S1=0 --where station=S2",
    ],
)
def test_a_mistake_in_the_products_changes_no_file(today, flags, capsys):
    before = files()
    assert run(f"{PRODUCTS} {flags}") == 1
    assert files() == before and "slice(" not in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("name", ["today.csv", "today.nc"])
def test_margins_that_today_lacks_are_missing_from_aggregates(today, name):
    today.query("station != 'S3' and lead_time == 24").to_csv("today.csv", index=False)
    if name == "today.nc":
        pytest.importorskip("netCDF4")
        sk.io.write_netcdf(name, sk.io.read("today.csv", "obs.csv")[0])
        array = sk.io.read(name)[0].squeeze("variable", drop=True)
        array.rename("t2m").assign_attrs(units="degC").to_netcdf("named.nc")
        name = "named.nc"

    def aggregate(flags):
        assert run(f"{PRODUCTS.replace('today.csv', name)} --quantiles 0.5 {flags}") == 0
        table = pd.read_csv("p.csv")
        assert table["variable"].eq("t2m").all() and table["units"].nunique(dropna=False) == 1
        return table.dropna(subset="aggregate").iloc[0]

    total = aggregate("--sum-over station,lead_time")
    assert (total["n_values"], total["n_missing"]) == (2, 4)
    assert pd.isna(aggregate("--sum-over station --complete")["value"])
    assert aggregate("--sum-over station --select station=S1,S2")["n_missing"] == 0
    assert aggregate("--sum-over station --where station=S1,S3 --below S3=0")["n_missing"] == 1


def test_a_threshold_may_be_for_a_margin_that_the_aggregates_leave_out(today):
    assert run(f"{PRODUCTS} --below S1=0 S2=1 --any-over lead_time --where station=S2") == 0
    assert pd.read_csv("p.csv").dropna(subset="aggregate")["threshold"].tolist() == [1]


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("names", ["a.csv", "a.csv b.csv", "a.csv obs.csv"])
def test_observations_without_rows_do_not_stop_the_forecast(today, names, capsys):
    for name in ("a.csv", "b.csv"):
        Path(name).write_text("valid_time,station,obs\n")
    assert run(f"{MORNING} --observations {names}") == 0
    assert ("No observations have arrived" in capsys.readouterr().err) == ("obs" not in names)


def test_a_run_from_the_future_is_refused(today, capsys):
    today.replace(r"^20(\d\d-)", r"21\1", regex=True).to_csv("today.csv", index=False)
    before = files()
    assert run(MORNING) == 1
    assert files() == before and "in the future" in capsys.readouterr().err


def test_train_replaces_only_a_model(today):
    train, before = "train history.csv --observations obs.csv --model", files()
    assert run(f"{train} today.csv") == 1 and files() == before
    Path("model").write_bytes(before["model"][:9])
    assert run(f"{train} model") == 0


def test_verify_passes_over_its_own_tables(today):
    Path("kept").mkdir()
    Path("history.csv").rename("kept/history.csv")
    assert [run("verify kept --observations obs.csv --out kept") for _ in range(2)] == [0, 0]


@pytest.mark.slow
@pytest.mark.filterwarnings("always")
def test_another_spelling_changes_no_file(today, capsys):
    command = f"{PRODUCTS} --min-over station"
    assert run(command) == 0
    before = files()
    today.assign(station=today["station"].str.lower(), variable="T2M").to_csv(
        "today.csv", index=False
    )
    assert run(command) == 0
    assert "4 labels were joined" in capsys.readouterr().err
    assert all(files()[name] == before[name] for name in ("out.csv", "p.csv"))
    assert run(f"{command} --select station=s1") == 0


def test_a_run_without_members_is_called_so(today, capsys):
    today.assign(**dict.fromkeys(NAMED.values())).to_csv("today.csv", index=False)
    assert run(f"{MORNING} --members {' '.join(NAMED.values())}") == 1
    assert "2021-01-30 00:00:00 are all missing" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.filterwarnings("always")
@pytest.mark.parametrize("name", ["p.csv", "p.csv.gz", "p.parquet", "p.nc"])
def test_verify_skips_the_products_in_a_folder(today, name, capsys):
    pytest.importorskip({"p.parquet": "pyarrow", "p.nc": "netCDF4"}.get(name, "gzip"))
    Path("day").mkdir()
    assert run(f"forecast today.csv --model model --out day/s.csv --products day/{name}") == 0
    assert run("verify day --observations obs.csv") == 0
    assert f"({name}). [files-skipped]" in capsys.readouterr().err
    assert run(f"verify day/{name} --observations obs.csv") == (name == "p.nc")
    expected = "holds products as arrays" if name == "p.nc" else "quantile"
    assert expected in "".join(capsys.readouterr()).lower()


@pytest.mark.slow
def test_several_runs_are_one_fit_without_a_model_and_the_backtest_with_one(today):
    X, y = sk.io.read("history.csv", "obs.csv")
    auto = sk.make_postprocessor("auto", random_state=0)
    sk.io.write_table("earlier.csv", X[:-4])
    forecast = "forecast history.csv --observations obs.csv --runs 4 --out out.csv"
    assert run(f"{forecast} --method auto") == 0
    assert_same(sk.io.read("out.csv")[0], auto.fit(X[:-4], y[:-4]).predict(X[-4:]))
    assert run("train earlier.csv --observations obs.csv --model model") == 0
    assert run(f"{forecast} --model model") == 0
    assert_same(sk.io.read("out.csv")[0], auto.fit_predict(X, y)[-4:])


@pytest.mark.slow
@pytest.mark.filterwarnings("always")
def test_a_new_lead_time_is_told_what_it_lacks(today, capsys):
    history = pd.read_csv("history.csv")
    runs = history["issue_time"].rank(method="dense")
    history[(runs <= 20) & (history["lead_time"] == 48)].to_csv("earlier.csv", index=False)
    assert run("train earlier.csv --observations obs.csv --model model") == 0
    for last, code in (23, "margins-not-forecast"), (24, "margins-without-scenarios"):
        history[runs.between(21, last)].to_csv("today.csv", index=False)
        capsys.readouterr()
        assert run(f"{MORNING} --products p.csv --observations obs.csv --runs 1") == 0
        said = capsys.readouterr().err
        assert code in said and ("margins-not-forecast" in said) == (last == 23)
        assert pd.read_csv("p.csv").query("lead_time == 24")["value"].notna().any() == (last == 24)


@pytest.mark.filterwarnings("always")
def test_observations_may_be_in_local_time(today, capsys):
    model = Path("model").read_bytes()
    observed = pd.read_csv("obs.csv", parse_dates=["valid_time"]).eval("obs = obs + 1")
    observed.to_csv("obs.csv", index=False)
    assert run(f"{MORNING} --observations obs.csv") == 0
    expected = files()["out.csv"]
    Path("model").write_bytes(model)
    observed["valid_time"] += pd.Timedelta(hours=1)
    changes = pd.to_datetime(["2020-03-29 02:00", "2020-10-25 02:00", "2020-10-25 02:00"])
    pd.concat([observed[:3].assign(valid_time=changes), observed]).to_csv("obs.csv", index=False)
    assert run(f"{MORNING} --observations obs.csv --obs-timezone Europe/Vienna") == 0
    assert "3 rows of observations (line 2, line 3, line 4)" in capsys.readouterr().err
    assert files()["out.csv"] == expected


def test_memory_that_runs_out_is_named(today, capsys, monkeypatch):
    monkeypatch.setattr(sk.Forecaster, "predict", lambda *arguments, **options: bytearray(2**62))
    assert run(MORNING) == 1
    assert "error: Memory ran out" in capsys.readouterr().err
