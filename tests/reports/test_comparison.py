import pickle
import re
import shutil
import subprocess

import pandas as pd
import pytest
from helpers import small

import skpostproc as sk

X, Y = small(lead_time=[12, 24])
ODD = r"<b>_50%&[x]$\{"


def compare(*data, **options):
    methods = {"raw": "raw", ODD: "ecc", "gca": "gca"}
    return sk.compare_methods(*data, methods, window=10, random_state=0, **options)


def mixed():
    both, y = (pd.concat({"t2m": d, "sp": 100 * d}, axis=1, names=["variable"]) for d in (X, Y))
    both.attrs["units"] = {"t2m": "K", "sp": "Pa"}
    return both, y


@pytest.fixture
def page(tmp_path):
    def write(result, **options):
        result.to_html(tmp_path / "report.html", **options)
        return (tmp_path / "report.html").read_text("utf-8")

    return write


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr("skpostproc.reports._comparison.find_spec", lambda name: None)


def test_it_leads_with_the_gain_and_marks_the_best(page):
    places = pd.DataFrame({"latitude": [50, 51, 52], "longitude": [4, 6, 5]}, ["S1", "S2", "S3"])
    result = compare(sk.with_predictors(X, stations=places), Y)
    html, crps = page(result), result.table["crps"]
    top = html[: html.index("<h2>")]
    assert "not real weather" in top
    assert f"gains {100 * (1 - crps.min() / crps['raw']):.1f}% over raw (95% interval" in top
    assert float(re.search(r"<b>([\d.]+)</b>", html)[1]) == pytest.approx(crps.min(), abs=5e-4)
    assert "Ensemble copula coupling" in html and ODD not in html and "Gain by station" in html


@pytest.mark.parametrize("scale", [None, "std"])
def test_variables_meet_only_when_scaled(page, no_figures, scale):
    html = page(compare(*mixed(), scale=scale))
    assert re.findall(r">CRPS \((\w+)\)</th><th colspan", html) == ["K", "Pa"]
    assert ("All variables together" in html) == bool(scale) == ("Energy score (scaled)" in html)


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
