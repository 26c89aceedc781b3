import json
import os
import pickle
import re
import shutil
import subprocess
import sys
from html import unescape

import numpy as np
import pandas as pd
import pytest
from helpers import small

import skpostproc as sk
from skpostproc import metrics, reports

X, Y = small(lead_time=[12, 24])
ODD = r"<b>_50%&[x]$\{"


def compare(*data, **options):
    methods = {"raw": "raw", ODD: "ecc", "gca": "gca"}
    return sk.compare_methods(*data, methods, window=10, random_state=0, **options)


def mixed():
    both, y = (pd.concat({"t2m": d, "sp": 100 * d}, axis=1, names=["variable"]) for d in (X, Y))
    both.attrs["units"] = {"t2m": "K", "sp": "Pa"}
    return both, y


def shrunk(X, y, factors):
    """An ensemble whose errors, and so its CRPS, are those of X times each station's factor."""
    observed = y.reindex(columns=X.columns.droplevel("member")).to_numpy()
    by_column = pd.Series(factors, X.columns.unique("station"))[
        X.columns.get_level_values("station")
    ]
    return observed + (X - observed) * by_column.to_numpy()


def network():
    """Four stations with gains of 50, -10, -5 and -150%, and with 50, 9, 1 and 50 cases."""
    names = {"S1": "S10", "S2": ODD, "S3": "S9", "S4": "A"}
    X, y = (data.rename(columns=names) for data in small(n_stations=4, lead_time=[12, 24]))
    mine, stations = shrunk(X, y, [0.5, 1.1, 1.05, 2.5]), y.columns.get_level_values("station")
    y.iloc[9:, stations == ODD] = np.nan
    y.iloc[1:, stations == "S9"] = np.nan
    y.iloc[0, -1] = np.nan  # A case counts though it lacks one lead time.
    return sk.compare_methods(X, y, {"raw": "raw", "mine": mine})


@pytest.fixture
def page(tmp_path):
    def write(result, **options):
        result.to_html(tmp_path / "report.html", **options)
        return (tmp_path / "report.html").read_text("utf-8")

    return write


@pytest.fixture
def no_figures(monkeypatch):
    """As without matplotlib, which also spares the time that the figures take."""
    monkeypatch.setitem(sys.modules, "matplotlib", None)


@pytest.fixture
def unrendered(monkeypatch):
    """The figures are built, but not turned into pixels, which takes most of their time."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *arguments, **options: None)


@pytest.mark.slow
def test_it_leads_with_the_gain_and_marks_the_best(page):
    places = pd.DataFrame({"latitude": [50, 51, 52], "longitude": [4, 6, 5]}, ["S1", "S2", "S3"])
    result = compare(sk.with_predictors(X, stations=places), Y)
    html, crps = page(result), result.table["crps"]
    top = html[: html.index("<h2>")]
    assert "not real weather" in top
    assert f"gains {100 * (1 - crps.min() / crps['raw']):.1f}% over raw (95% interval" in top
    assert float(re.search(r"<b>([\d.]+)</b>", html)[1]) == pytest.approx(crps.min(), abs=5e-4)
    assert "Ensemble copula coupling" in html and ODD not in html and "Gain by station" in html


@pytest.mark.slow
@pytest.mark.parametrize("scale", [None, "std"])
def test_variables_meet_only_when_scaled(page, no_figures, scale):
    html = page(compare(*mixed(), scale=scale))
    assert re.findall(r">CRPS \((\w+)\)</th><th colspan", html) == ["K", "Pa"]
    assert ("All variables together" in html) == bool(scale) == ("Energy score (scaled)" in html)


@pytest.mark.slow
def test_the_cautions_come_first(page, no_figures):
    result = sk.compare_methods(X, Y, {"raw": "raw", "few": X.drop(columns=0, level="member")})
    cautions = "".join(re.findall(r'class="caution">(.*?)</p>', page(result)))
    assert "cannot vouch" in cautions and "number of members" in cautions


@pytest.mark.slow
def test_a_pickle_holds_no_data_and_still_gives_a_report(page):
    result = compare(X, Y)
    stored = pickle.dumps(result)
    assert len(stored) < X.to_numpy().nbytes
    html = page(pickle.loads(stored), baseline="gca")
    assert "from a pickle" in html and "Gain by lead time" in html and "over raw" not in html


@pytest.mark.slow
def test_the_best_method_is_tested_against_the_next_and_the_baseline(page, no_figures):
    good = shrunk(X, Y, [0.5, 0.5, 0.5])
    rival = good.copy()
    rival.iloc[7] = X.iloc[7]  # One worse case cannot make a significant difference.
    result = sk.compare_methods(X, Y, {"raw": "raw", "rival": rival, "good": good, "same": good})
    top, p = page(result).partition("<h2>")[0], result.gains("rival").loc["es", "good"]["pvalue"]
    assert "The best method is good, tied with same, by the energy score." in top
    assert f"the next best, rival, is not significant (p = {p:.3f})" in top
    assert "the baseline, raw, is significant (p &lt; 0.001)" in top
    top = page(result, baseline="good").partition("<h2>")[0]
    assert "The best method is good" in top and "over the baseline" not in top


@pytest.mark.slow
def test_one_case_names_the_best_method_without_a_test(page, no_figures):
    methods = {"raw": "raw", "good": shrunk(X, Y, [0.5, 0.5, 0.5])[:1]}
    assert "raw, cannot be tested" in page(sk.compare_methods(X[:1], Y[:1], methods))


@pytest.mark.slow
def test_losing_stations_are_counted_and_listed_though_not_significant(page, no_figures):
    html = page(network())
    assert "at 3 of 4 stations (2 significantly), and better at 1 (1 significantly)" in html
    losers = re.findall("<li>(.*)</li>", html.split('"losers">')[1].split("</ul>")[0])
    assert [*map(unescape, losers)] == [
        "A (−150.0%, 50 cases, significant)",
        f"{ODD} (−10.0%, 9 cases, significant)",
        "S9 (−5.0%, 1 case)",
    ]
    assert ODD not in html


@pytest.mark.slow
def test_rounding_is_no_loss_but_any_error_loses_to_a_perfect_baseline(page, no_figures):
    methods = {"raw": shrunk(X, Y, [1, 1, 0]), "mine": shrunk(X, Y, [1 + 1e-12, 0.5, 1])}
    html = page(sk.compare_methods(X, Y, methods))
    assert "at 1 of 3 stations" in html and "<li>S3 (the baseline is perfect, 50 cases" in html


@pytest.mark.slow
def test_the_stations_sort_in_a_browser(page, no_figures, tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium on PATH")
    clicks = """<script type="module">
    const table = document.querySelector(".sortable");
    const column = at => [...table.tBodies[0].rows].map(row => row.cells[at].textContent);
    const seen = [column(0)];
    for (const at of [2, 1, 1, 0, 5, 5]) {
      table.querySelectorAll("button")[at].click();
      seen.push(column(at));
    }
    document.body.textContent = JSON.stringify(seen);
    </script>"""
    (path := tmp_path / "clicked.html").write_text(page(network()) + clicks, "utf-8")
    flags = "headless disable-gpu no-first-run disable-background-networking dump-dom"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *(f"--{flag}" for flag in flags.split())]
    command += [f"--user-data-dir={tmp_path / 'profile'}", path.as_uri()]
    dom = subprocess.check_output(command, encoding="utf-8", timeout=120)
    first, gains, fewest, most, names, p_up, p_down = json.loads(
        unescape(re.search("<body>(.*)</body>", dom, re.S)[1])
    )
    assert first == ["A", ODD, "S9", "S10"]
    assert gains == ["+50.0", "−5.0", "−10.0", "−150.0"]
    assert fewest == most[::-1] == ["1", "9", "50", "50"]
    assert names == [ODD, "A", "S9", "S10"]
    assert p_up[0] == "<0.001" != p_down[0] and p_up[-1] == p_down[-1] == ""


@pytest.mark.slow
def test_every_method_has_its_calibration_with_the_variables_name(page, unrendered):
    html = unescape(page(compare(*mixed())))
    for variable, part in zip(("t2m", "sp"), html.split("<h2>")[1:3], strict=True):
        assert f"<h3>Calibration of {variable}</h3>" in part
        for chart in ("margins calibrated", "dependence right", "probabilities reliable"):
            panels = re.findall(rf'{chart}\? \((.*?)\)" src="data:image/png', part)
            assert panels == [f"{method}, {variable}" for method in ("raw", ODD, "gca")]
        assert re.findall("single values</td><td>(.*?)</td>", part) == ["raw", ODD, "gca"]
    assert not re.search(r'(src|href)="(?!data:)|url\(|@import', html)


@pytest.mark.slow
def test_each_panel_has_the_ranks_of_its_own_method(page, unrendered, monkeypatch):
    drawn, plot = [], sk.plotting.RankHistogramDisplay.plot
    monkeypatch.setattr(
        sk.plotting.RankHistogramDisplay, "plot", lambda *a: drawn.append(a[0].counts) or plot(*a)
    )
    methods = {"raw": X, "cold": X - 1, "warm": X + 2}
    page(sk.compare_methods(X, Y, methods))
    np.testing.assert_equal(drawn[:3], [metrics.rank_histogram(Y, x) for x in methods.values()])


def test_a_table_needs_no_comparison():
    index = pd.MultiIndex.from_product([["crps"], ["old", "new"]], names=["score", "method"])
    rows = [[2, 0, np.nan, np.nan, np.nan], [1, 50, 40, 60, 0.01]]
    gains = pd.DataFrame(rows, index, ["mean", "gain", "low", "high", "pvalue"])
    section = reports.Section(gains, "old", "t2m", False, "K", False, n_cases=5, n_values=5)
    assert r"new & \textbf{1.000} & +50.0 & +40.0 to +60.0" in reports.render_latex([section])


def test_latex_has_the_gains_and_keeps_names_as_text():
    result = compare(X, Y)
    latex, row = result.to_latex(), result.gains().loc["es", "gca"]
    assert f"gca & {row['mean']:.3f} & {row['gain']:+.1f} & " in latex
    assert f"to {row['high']:+.1f} & {row['pvalue']:.3f} " in latex
    assert r"$<$b$>$\_50\%\&{[}x{]}\$\textbackslash{}\{ & \textbf{" in latex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_latex_compiles(tmp_path):
    head = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "a.tex").write_text(
        head + compare(*mixed()).to_latex() + r"\end{document}", "utf-8"
    )
    subprocess.run(["pdflatex", "-halt-on-error", "a.tex"], cwd=tmp_path, check=True, input=b"")
