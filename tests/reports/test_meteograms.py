"""The page of meteograms: what it holds, and what a browser makes of it."""

import base64
import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import skpostproc as sk
from skpostproc.reports import render_meteograms

MARKUP = "</script><b>Zürich & Co</b><!--"
RUN = pd.Timestamp("2024-01-10")
FROST = {"below": [0], "above": []}


def forecast(stations, leads=(24, 6, 12), m=5):
    names = ["station", "lead_time", "member"]
    columns = pd.MultiIndex.from_product([stations, leads, range(m)], names=names)
    raw = pd.DataFrame(np.random.default_rng(0).normal(size=(1, len(columns))), [RUN], columns)
    mu = np.tile(leads, len(stations))[None] / 6
    return sk.MarginalForecast.from_scipy(stats.norm(mu, 1), raw)


def observed(stations):
    times = pd.date_range(end=RUN, periods=100, freq="6h", name="valid_time")
    values = np.arange(100.0 * len(stations)).reshape(100, -1) / 50
    return pd.DataFrame(values, times, pd.Index(stations, name="station"))


def panels(page):
    return json.loads(re.search('application/json">(.*?)</script>', page)[1])["panels"]


def unpacked(packed, dtype="<u2"):
    return packed[0] + packed[1] * np.frombuffer(base64.b64decode(packed[2]), dtype)


def test_the_page_holds_the_forecast_in_the_order_of_time():
    margins, past = forecast([MARKUP, "B"]), observed(["C", "B"])
    page = render_meteograms(margins, past, FROST)
    first, second = panels(page)
    assert first["name"] == MARKUP and "<b>" not in page and first["past"] is None
    fan = stats.norm([1, 2, 4]).ppf(np.array([[0.05], [0.25], [0.5], [0.75], [0.95]]))
    assert np.allclose(unpacked(second["fan"]), fan.ravel(), 0, 1e-4)
    assert np.allclose(
        unpacked(second["events"][0]["chance"]), stats.norm([1, 2, 4]).cdf(0), 0, 1e-5
    )
    raw = margins.raw["B"].to_numpy().reshape(3, 5)[[1, 2, 0]].T.ravel()
    assert np.allclose(unpacked(second["raw"], "u1"), raw, 0, np.ptp(raw) / 500)
    assert np.allclose(unpacked(second["past"]), past["B"][-9:], 0, 1e-4)


def test_observations_of_other_stations_do_not_cost_the_page():
    with pytest.warns(sk.PostprocessingWarning, match="observations-not-drawn"):
        page = render_meteograms(forecast(["A", "B"]), observed(["C", "D"]), FROST)
    assert [panel["past"] for panel in panels(page)] == [None, None]


def opened(tmp_path, page, fragment=""):
    """What the script has drawn, in Chromium."""
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium on PATH")
    (path := tmp_path / "page.html").write_text(page, encoding="utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync enable-logging=stderr dump-dom"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *(f"--{flag}" for flag in flags.split())]
    command += [f"--user-data-dir={tmp_path / 'profile'}", path.as_uri() + fragment]
    run = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
    assert ":CONSOLE" not in run.stderr
    drawn = re.search("<main.*</main>", run.stdout, re.DOTALL)[0]
    assert "NaN" not in drawn and "undefined" not in drawn
    return drawn


def test_a_browser_draws_a_few_of_a_thousand_stations(tmp_path):
    stations = [MARKUP, *(f"S{number}" for number in range(999))]
    page = render_meteograms(forecast(stations, range(1, 49), 11), observed(stations), FROST)
    assert len(page) < 2e6
    drawn = opened(tmp_path, page)
    assert drawn.count("<section") == 1000 and 1 < drawn.count("<svg") < 50
    assert f"<h2>{html.escape(MARKUP)}</h2>" in drawn
    for part in "outer", "inner", "median", "raw", "observed", "threshold":
        assert re.search(f'<path class="{part}"[^>]* d="M', drawn), part
    assert "10 Jan 01:00: median 0.2" in drawn and "below 0: 43%" in drawn


def test_a_browser_finds_a_station_with_one_lead_and_no_observations(tmp_path):
    page = render_meteograms(forecast([*"ABCDEFGHIJKLMN", MARKUP], [24]), None, {})
    shown = re.findall("<section>(.*?)</section>", opened(tmp_path, page, "#zurich"))
    assert len(shown) == 1 and "Zürich" in shown[0] and '<path class="outer" d="M' in shown[0]
    assert re.search('class="raw dots" d="([^"]*)', shown[0])[1].count("M") == 5
