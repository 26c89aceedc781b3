"""The products of the forecast command."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import skpostproc as sk
from skpostproc.cli import main

X, Y = sk.datasets.make_ensemble(32, lead_time=[24, 48], random_state=0)


def forecast(flags):
    return main(shlex.split(f"forecast in.csv --runs 1 --method emos-q --window 20 {flags}"))


def fitted(**options):
    return sk.make_postprocessor("emos-q", window=20, random_state=0, **options).fit(X[:-1], Y[:-1])


def numbers_of_scenarios():
    table = pd.read_csv("p.csv")
    return list(table["n_scenarios"].dropna().unique()) if "n_scenarios" in table else []


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def runs():
    sk.io.write_table("in.csv", X, Y)


@pytest.mark.slow
def test_products_come_from_the_margins_and_aggregates_from_scenarios(runs):
    line = "--products p.csv --quantiles 0.01,0.5 --below -1 S1=9 --page p.html --sum-over station "
    line += "--any-over station,lead_time --where station=S1,S2 --where lead_time=25:"
    assert forecast(line) == 0
    assert numbers_of_scenarios() == [1000] and Path("p.html").exists()
    table, model = pd.read_csv("p.csv"), fitted(n_members=1000)
    plain, margins = table[table["aggregate"].isna()], model["margins"].transform(X[-1:])
    assert np.allclose(plain.query("quantile == 0.01")["value"], margins.ppf(0.01), 0, 0.01)
    assert np.allclose(
        plain.query("threshold == -1")["value"], margins.probability(below=-1), 0, 1e-4
    )
    assert set(plain.query("threshold == 9")["station"]) == {"S1"}
    drawn = model.predict(X[-1:]).iloc[0].xs(48, level="lead_time").unstack().loc[["S1", "S2"]]
    total = table.query("aggregate == 'sum over station where station=S1, S2' and quantile == 0.5")
    assert total["value"].item() == pytest.approx(drawn.sum().median(), abs=0.01)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("", []),
        ("--max-over day --quantiles 0.5", [200]),
        ("--any-over day --above 3", [500]),
        ("--max-over day --quantiles 0.0001", [1000]),
        ("--max-over day --product-scenarios 30", [30]),
    ],
)
def test_enough_scenarios_are_drawn(runs, line, expected):
    assert forecast(f"--products p.csv {line}") == 0
    assert numbers_of_scenarios() == expected


class FixedSize(sk.ECCReorderer):
    """A user's dependence step that cannot make more scenarios than there are members."""

    def make_template(self, request):
        if request.size > 20:
            raise ValueError("The template has 20 members.")
        return super().make_template(request)


@pytest.mark.slow
@pytest.mark.filterwarnings("always")
def test_a_method_with_few_scenarios_and_a_dropped_station(capsys):
    method = sk.make_postprocessor("ecc", window=20).set_params(dependence=FixedSize())
    sk.save(sk.Forecaster(method).fit(X[:-1], Y[:-1]), "model")
    sk.io.write_table("today.csv", X[-1:].drop(columns="S1", level="station"))
    line = "forecast today.csv --model model --products p.csv --mean-over station"
    assert main(line.split()) == 0
    codes = set(re.findall(r"\[([a-z-]+)\]", capsys.readouterr().err))
    assert codes == {"ordinary-scenarios-used", "aggregates-with-gaps", "too-few-scenarios"}
    assert set(pd.read_csv("p.csv")["n_missing"].dropna()) == {1}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--out s.csv --quantiles 0.5", "add --products"),
        ("--out s.csv --below 0", "add --products"),
        ("--products p.csv --quantiles 5 95", "divide percentages"),
        ("--products p.csv --above nan", "takes numbers"),
        ("--products p.csv --any-over station", "need an event"),
        ("--products p.csv --sum-over variable", "Variables cannot"),
        ("--products p.csv --where station=A", "apply to aggregates"),
        ("--products p.doc", ".nc"),
        ("--page p.csv", "end it in .html"),
        ("--products p.csv --out ./p.csv", "named twice"),
        ("--page nowhere/p.html", "does not exist"),
    ],
)
def test_bad_flags_are_refused_before_any_work(line, message, capsys):
    Path("in.csv").touch()  # Reading it would give another error.
    assert forecast(line) == 1
    assert message in capsys.readouterr().err
