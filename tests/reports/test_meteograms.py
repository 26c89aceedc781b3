"""The page of meteograms: what it holds, and what a browser makes of it."""

import base64
import json
import os
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from chromium import Chromium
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


def rain(period=None):
    """Three days at three stations. A lacks the members of day 2, and C is the wettest."""
    names = ["station", "variable", "lead_time", "member"]
    columns = pd.MultiIndex.from_product(
        [[*"ABC"], ["precip"], [24, 48, 72], range(5)], names=names
    )
    raw = pd.DataFrame(np.random.default_rng(0).gamma(2, size=(1, 45)), [RUN], columns)
    raw.iloc[0, 5:10] = np.nan
    if period:
        raw.attrs["valid_period"] = period
    # The fit has failed for the last day at B.
    scale = np.array([[2, np.nan, 2, 1, 8, np.nan, 1, 2, 20]])
    positions = pd.DataFrame({"latitude": [0, 1, 2], "longitude": [179, -179, 178]}, [*"ABC"])
    raw = sk.with_predictors(raw, stations=positions)
    return sk.MarginalForecast.from_scipy(stats.expon(scale=scale), raw)


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program or os.name != "posix":
        pytest.skip("needs Chromium on PATH, and a POSIX shell to start it")
    browser = Chromium(program, tmp_path_factory.mktemp("chromium"))
    yield browser
    browser.close()


@pytest.fixture(scope="module")
def wet():
    return render_meteograms(rain("24h sum"), None, {"above": [1, 10]})


def table(browser):
    return browser.each("tbody tr", "[...e.cells].map((c) => c.textContent).join(' ')")


def focused(browser):
    """The text of the panel that has the focus."""
    return browser.value("document.activeElement.closest('section')?.textContent")


def test_the_overview_sorts_the_stations_by_the_chance_of_each_threshold(browser, wet):
    browser.open(wet)
    # The chances are exp(-threshold / scale), and a sum up to midnight is the day before's.
    assert browser.each("thead th")[1:] == ["Wed\n10\nJan", "Thu\n11", "Fri\n12"]
    assert table(browser) == ["C 37 61 95", "B 37 88 –", "A 61 – 61"]
    shades = browser.each("tbody tr:first-child button", "e.style.background")
    brightness = [sum(map(int, re.findall(r"\d+", shade))) for shade in shades]
    assert brightness[0] > brightness[1] > brightness[2]
    browser.value("document.getElementById('view').focus()")
    browser.press("ArrowDown")
    assert table(browser) == ["C <1 1 61", "B <1 29 –", "A 1 – 1"]


def test_without_thresholds_the_overview_shows_medians(browser):
    browser.open(render_meteograms(rain(), None, {}))
    assert table(browser) == ["C 0.7 1.4 13.9", "B 0.7 5.5 –", "A 1.4 – 1.4"]
    assert browser.each("h2")[0] == "A · precip 24h periods, assumed"


def test_a_tap_on_a_cell_or_on_the_map_leads_to_its_meteogram(browser, wet):
    browser.open(wet, 390)
    browser.touch(browser.middle("tbody tr:nth-child(2) td:nth-child(3)"))
    assert re.match("B.*11 Jan 00:00 to 12 Jan 00:00.*above 1: 88%", focused(browser))
    assert 0 < browser.value("document.activeElement.getBoundingClientRect().top") < 580
    dots = dict(browser.each("circle", "[e.textContent, e.cx.baseVal.value]"))
    assert dots["C: 95%"] < dots["A: 61%"] < dots["B: 88%"], "B lies beyond the date line"
    x, y = browser.middle("circle:last-of-type")
    browser.touch((x + 12, y + 12))
    assert re.match("C.*12 Jan 00:00 to 13 Jan 00:00.*above 1: 95%", focused(browser))


def test_the_numbers_follow_a_tap_and_a_swipe_and_a_gap_says_why(browser, wet):
    browser.open(wet, 390)
    x, y = browser.middle(".chart")
    browser.touch((x, y))
    assert browser.each(".readout")[0] == (
        "11 Jan 00:00 to 12 Jan 00:00 No forecast: the run has no members for this time. "
    )
    browser.touch(*[(along, y) for along in range(80, 360, 40)])
    assert browser.each(".readout")[0].startswith("12 Jan 00:00 to 13 Jan 00:00 median 1.4")
    assert "could not be calibrated" in browser.each(".why")[1]
    assert browser.each(".chart", "e.textContent.includes('no forecast')") == [True, True, False]
    assert min(browser.each("section:first-child .time", "e.getBoundingClientRect().height")) >= 12
    assert browser.value("document.documentElement.scrollWidth") == 390


@pytest.mark.parametrize(("period", "hours"), [("24h sum", 24), ("6h sum", 6)])
def test_amounts_cover_their_periods(browser, period, hours):
    browser.open(render_meteograms(rain(period), None, {}))
    path = browser.each("path.outer", "e.getAttribute('d')")[2]
    starts, ends = np.array(re.findall(r"M([\d.]+),[\d.]+H([\d.]+)", path), float).T
    issue = browser.each("path.now", "e.getBBox().x")[2]
    day = ends[1] - ends[0]
    # Each bar is a pixel narrower than its period, to part it from the next.
    assert np.allclose(ends + 0.5, issue + day * np.arange(1, 4), 0, 0.5)
    assert np.allclose(ends - starts + 1, day * hours / 24, 0, 0.5)


def test_panels_share_their_time_axis_and_the_past_shows_observations(browser):
    browser.open(render_meteograms(forecast(["A", "B"]), observed(["B"]), FROST), 390)
    first, second = browser.each(
        ".chart", "[...e.querySelectorAll('.time')].map((t) => t.outerHTML)"
    )
    assert first == second and "8 Jan" in "".join(first)
    for number in 1, 2:
        browser.touch((52, browser.middle(f"section:nth-child({number}) .chart")[1]))
    assert browser.each(".readout") == ["8 Jan 00:00 Not observed. ", "8 Jan 00:00 observed 1.8 "]


def test_a_station_that_the_newest_run_lacks_is_marked_as_older(browser):
    raw = forecast(["A", "B"], [24, 48]).raw
    raw = pd.concat([raw.set_axis([RUN - pd.Timedelta(days=1)]), raw])
    raw.iloc[1, :10] = np.nan
    mu = np.array([[0, 0, 0, 0], [np.nan, np.nan, 0, 0]])
    margins = sk.MarginalForecast.from_scipy(stats.norm(mu), raw)
    browser.open(render_meteograms(margins, None, FROST))
    assert browser.each("h2") == ["A older run: 9 Jan 00:00", "B"]
    assert sorted(table(browser)) == ["A older run 50 50 –", "B – 50 50"]
    assert browser.each(".why") == [
        "No forecast where hatched: its lead times end at 11 Jan 00:00."
    ]


def test_the_keys_lead_from_the_overview_to_a_meteogram_and_back(browser, wet):
    browser.open(wet)
    browser.press(*["Tab"] * 4, "ArrowDown", "ArrowRight", "Enter")
    assert re.match("B.*above 1: 88%", focused(browser))
    browser.press("ArrowLeft")
    assert re.match("B.*above 1: 37%", focused(browser))
    browser.press("End")
    assert "No forecast: the raw members could not be calibrated" in focused(browser)
    browser.press("Escape")
    assert browser.value("document.activeElement.title") == "B, 11 Jan: 88%"


@pytest.mark.slow
@pytest.mark.parametrize("width", [390, 1280])
def test_tabbing_through_forty_charts_keeps_the_numbers_in_view(browser, width):
    browser.open(render_meteograms(forecast([f"S{n}" for n in range(40)]), None, FROST), width)
    browser.press(*["Tab"] * 5)
    visible = """[document.activeElement.parentNode].map((section) => {
        const box = section.getBoundingClientRect();
        const bar = document.querySelector('nav').getBoundingClientRect();
        return box.top >= bar.bottom && box.bottom <= innerHeight && section.textContent;
    })[0]"""
    for number, back in [*((n, False) for n in range(40)), *((n, True) for n in range(38, 30, -1))]:
        browser.press("Tab", shift=back)
        assert re.match(f"S{number}10 Jan 06:00 median", browser.value(visible) or "hidden")


def test_alerts_are_shown_at_the_top_and_at_their_stations_as_text(browser):
    alerts = [{"code": "<b>late", "message": MARKUP + "!", "stations": [MARKUP]}]
    browser.open(render_meteograms(forecast(["A", MARKUP]), None, FROST, alerts=alerts))
    assert browser.each("#alerts li", "e.innerText") == [f"⚠ <b>late {MARKUP}!\nAt {MARKUP}"]
    assert browser.each("tbody th") == ["A", f"⚠ {MARKUP}"]
    assert browser.each("section", "e.querySelector('.alert')?.innerText") == [None, f"⚠ {MARKUP}!"]


@pytest.mark.slow
def test_a_browser_draws_a_few_of_two_thousand_stations(browser):
    stations = [MARKUP, *(f"S{number}" for number in range(1999))]
    page = render_meteograms(forecast(stations, range(1, 49), 11), observed(stations), FROST)
    assert len(page) < 4e6
    browser.open(page)
    drawn = browser.each("#panels", "e.innerHTML")[0]
    assert "NaN" not in drawn and "undefined" not in drawn
    assert drawn.count("<section") == 2000 and 1 < drawn.count("<svg") < 50
    assert browser.each("h2")[0] == MARKUP and browser.each("#map", "e.hidden") == [True]
    for part in "outer", "inner", "median", "raw", "observed", "threshold":
        assert re.search(f'<path class="{part}"[^>]* d="M', drawn), part
    assert re.match("10 Jan 01:00 median 0.2.*below 0: 43%", browser.each(".readout")[0])
    assert len(table(browser)) == 12
    browser.press(*["Tab"] * 5, "Enter")
    assert len(table(browser)) == 112


def test_a_browser_finds_a_station_with_one_lead_and_no_observations(browser):
    page = render_meteograms(forecast([*"ABCDEFGHIJKLMN", MARKUP], [24]), None, {})
    browser.open(page, fragment="#zurich")
    (shown,) = browser.each("section:not([hidden])", "e.innerHTML")
    assert "Zürich" in shown and '<path class="outer" d="M' in shown
    assert re.search('class="raw dots"[^>]* d="([^"]*)', shown)[1].count("M") == 5
    assert browser.each("tbody th") == [MARKUP]
