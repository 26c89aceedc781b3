"""The products of the forecast command."""

import argparse
import shlex

import numpy as np
import pandas as pd
import pytest

import skpostproc as sk
from skpostproc.cli._products import add_product_flags, make_products, product_paths


def write_products(*arguments):
    make_products(*arguments)()


def flags(line):
    parser = argparse.ArgumentParser()
    parser.add_argument("--out")
    add_product_flags(parser)
    return parser.parse_args(shlex.split(line))


@pytest.fixture
def morning(tmp_path, monkeypatch):
    """Today's margins, a function that draws scenarios, and the sizes that it was asked for."""
    monkeypatch.chdir(tmp_path)
    X, y = sk.datasets.make_ensemble(31, lead_time=[24, 48], random_state=0)
    margins, sizes = sk.EMOSRegressor().fit(X[:-1], y[:-1]).transform(X[-1:]), []

    def draw(n):
        sizes.append(n)
        return sk.MarginalSampler(n_members=n, random_state=0).fit(margins, y[-1:]).predict(margins)

    return margins, draw, sizes


def test_products_come_from_the_margins_and_aggregates_from_scenarios(morning):
    margins, draw, sizes = morning
    line = "--products p.csv --quantiles 0.01,0.5 --below -1 S1=9 --page p.html --sum-over station "
    line += "--any-over station,lead_time --where station=S1,S2 --where lead_time=25:"
    write_products(flags(line), margins, draw, None)
    assert sizes == [1000] and [p.exists() for p in product_paths(flags(line))] == [True, True]
    table = pd.read_csv("p.csv")
    plain = table[table["aggregate"].isna()]
    assert np.allclose(plain.query("quantile == 0.01")["value"], margins.ppf(0.01), 0, 0.01)
    assert np.allclose(
        plain.query("threshold == -1")["value"], margins.probability(below=-1), 0, 1e-4
    )
    assert set(plain.query("threshold == 9")["station"]) == {"S1"}
    drawn = draw(1000).iloc[0].xs(48, level="lead_time").unstack().loc[["S1", "S2"]]
    total = table.query("aggregate == 'sum over station where station=S1, S2' and quantile == 0.5")
    assert total["value"].item() == pytest.approx(drawn.sum().median(), abs=0.01)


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
def test_enough_scenarios_are_drawn(morning, line, expected):
    margins, draw, sizes = morning
    write_products(flags(f"--products p.csv {line}"), margins, draw, None)
    assert sizes == expected


def test_a_method_with_few_scenarios_and_a_dropped_station(morning):
    margins, draw, _ = morning

    def limited(n):
        if n is not None:
            raise ValueError("The archive is too short.")
        return draw(None).drop(columns="S1", level="station")

    with pytest.warns(sk.PostprocessingWarning) as caught:
        write_products(flags("--products p.csv --mean-over station"), margins, limited, None)
    expected = {"ordinary-scenarios-used", "aggregates-with-gaps", "too-few-scenarios"}
    assert set(caught[0].message.codes) == expected
    assert set(pd.read_csv("p.csv")["n_missing"].dropna()) == {1}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--quantiles 0.5", "add --products"),
        ("--below 0", "add --products"),
        ("--products p.csv --quantiles 5 95", "divide percentages"),
        ("--products p.csv --above nan", "takes numbers"),
        ("--products p.csv --any-over station", "need an event"),
        ("--products p.csv --sum-over variable", "Variables cannot"),
        ("--products p.csv --where station=A", "apply to aggregates"),
        ("--products p.doc", r"\.nc"),
        ("--page p.csv", r"end it in \.html"),
        ("--products p.csv --out ./p.csv", "named twice"),
        ("--page nowhere/p.html", "does not exist"),
    ],
)
def test_bad_flags_are_refused_before_any_work(line, message):
    with pytest.raises((ValueError, OSError), match=message):
        product_paths(flags(line))
