import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import paper
import pytest
from helpers import at_leads, small, to_xarray
from numpy.testing import assert_allclose

import skpostproc as sk
from skpostproc import metrics, plotting

X, Y = small(lead_time=[12, 24, 36])
BOTH = {"raw": X, r"_$\bad{$": X - 1}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("convert", [lambda data: data, to_xarray], ids=["frame", "xarray"])
@pytest.mark.parametrize(
    ("display", "several", "arguments"),
    [
        (plotting.RankHistogramDisplay, False, ()),
        (plotting.PITHistogramDisplay, False, ()),
        (plotting.ReliabilityDisplay, True, (2,)),
        (plotting.LeadTimeDisplay, True, ()),
        (plotting.DieboldMarianoDisplay, True, ("raw",)),
    ],
)
def test_displays_draw_on_given_axes_with_labels(display, several, arguments, convert):
    forecasts = {name: convert(members) for name, members in BOTH.items()}
    _, ax = plt.subplots()
    shown = display.from_predictions(
        convert(Y), forecasts if several else forecasts["raw"], *arguments, ax=ax
    )
    shown.figure_.canvas.draw()
    assert shown.ax_ is ax and ax.get_xlabel() and ax.get_ylabel()
    assert shown.plot().ax_ is not ax


def test_displays_show_the_numbers():
    bars = plotting.RankHistogramDisplay.from_predictions(Y, X).ax_.patches
    assert_allclose([bar.get_height() for bar in bars], metrics.rank_histogram(Y, X) / Y.size)
    line = plotting.LeadTimeDisplay.from_predictions(Y, X).ax_.lines[0]
    expected = metrics.crps_ensemble(Y, X, average=False).mean().groupby("lead_time").mean()
    assert_allclose(line.get_xydata(), expected.reset_index())
    axes = plotting.ScenarioDisplay.from_predictions(Y, BOTH, case=3, select={"station": "S2"}).ax_
    assert_allclose(axes[1].lines[4].get_ydata(), X["S2"].xs(4, axis=1, level="member").iloc[3] - 1)
    assert_allclose(axes[0].lines[-1].get_ydata(), Y["S2"].iloc[3])


def test_up_is_better():
    result = sk.compare_methods(*small(200), ["raw", "ecc"])
    ax = plotting.DieboldMarianoDisplay.from_comparison(result, "raw").ax_
    assert np.concatenate([line.get_ydata() for line in ax.lines[1:]]).min() > 2


@pytest.mark.slow
def test_the_papers_figures_from_any_table(tmp_path):
    sk.io.write_table(tmp_path / "in.csv", X, Y)
    paper.main([str(tmp_path / "in.csv"), "--window", "10", "--out", str(tmp_path)])
    assert (
        len(list(tmp_path.glob("figure_*.png"))) == 4 and len(list(tmp_path.glob("table_*"))) == 2
    )


@pytest.mark.parametrize("score", ["crps", "es", "vs"])
def test_figures_of_a_network_with_gaps(score):
    y = Y.mask(np.eye(9, dtype=bool)[np.arange(len(Y)) % 7])
    y.iloc[-1, :3] = np.nan
    by_lead = plotting.LeadTimeDisplay.from_comparison(sk.compare_methods(X, y, ["raw"])).scores
    assert by_lead.iloc[0, 0] == pytest.approx(metrics.crps_ensemble(*at_leads(y, X, 12)))
    assert_allclose(plotting.LeadTimeDisplay.from_predictions(y, X).scores, by_lead)
    assert np.isfinite(plotting.ScenarioDisplay.from_predictions(y, BOTH).observed).all()
    display = plotting.DieboldMarianoDisplay.from_predictions(
        y, BOTH, "raw", score=score, missing="available"
    )
    assert display.statistics.notna().all(axis=None)


@pytest.mark.parametrize(("sampling", "offset"), [("quantile", 0), ("midpoint", 0.5)])
def test_the_reference_line_is_what_a_calibrated_forecast_gives(sampling, offset):
    y = np.random.default_rng(0).uniform(size=20_000)
    members = np.tile((np.arange(1, 6) - offset) / (6 - 2 * offset), (len(y), 1))
    ax = plotting.RankHistogramDisplay.from_predictions(y, members, sampling=sampling).ax_
    assert_allclose(
        [bar.get_height() for bar in ax.patches], ax.lines[0].get_ydata()[:-1], atol=0.01
    )


def test_variables_never_share_a_curve():
    both, y = (pd.concat({"t": d, "p": 100 * d}, axis=1, names=["variable"]) for d in (X, Y))
    result, alone = (
        sk.compare_methods(both, y, ["raw"]),
        plotting.LeadTimeDisplay.from_predictions(Y, X),
    )
    for display in (
        plotting.LeadTimeDisplay.from_comparison(result),
        plotting.LeadTimeDisplay.from_predictions(y, {"raw": both}),
    ):
        assert_allclose(display.scores[["raw, t", "raw, p"]], alone.scores.to_numpy() * [1, 100])


def test_gains_by_method_lead_time_and_station():
    places = pd.DataFrame(
        {"latitude": [-17, -18, None], "longitude": [179, -179, 0]}, ["S1", "S2", "S3"]
    )
    halfway = (X + Y.reindex(columns=X.columns.droplevel("member")).to_numpy()) / 2
    methods = {"raw": "raw", "halfway": halfway}  # which halves every error, and so the CRPS
    result = sk.compare_methods(sk.with_predictors(X, stations=places), Y, methods)
    assert_allclose(plotting.GainDisplay.from_comparison(result).ax_.lines[1].get_ydata(), [50])
    assert_allclose(plotting.LeadTimeDisplay.from_comparison(result, baseline="raw").scores, 50)
    (dots,) = plotting.StationMapDisplay.from_comparison(result, "halfway").ax_.collections
    assert_allclose(dots.get_offsets(), [[179, -17], [181, -18]])
    assert_allclose(dots.get_array(), 50)
    with pytest.raises(ValueError, match="with_predictors"):
        plotting.StationMapDisplay.from_comparison(sk.compare_methods(X, Y, methods), "halfway")


def test_a_losing_station_shows_through_those_that_share_its_place():
    def pixels(gains):
        stations = pd.DataFrame(
            {"gain": gains, "latitude": 50, "longitude": 5, "significant": False}
        )
        ax = plotting.StationMapDisplay(stations, method="mine", baseline="raw").plot().ax_
        ax.figure.canvas.draw()
        x, y = ax.transData.transform((5, 50)).astype(int)
        image = np.asarray(ax.figure.canvas.buffer_rgba(), dtype=int)[::-1]
        return image[y - 2 : y + 2, x - 2 : x + 2].mean((0, 1)), ax.get_legend()

    (red, _, blue, _), legend = pixels([40, -40, 40, 40])
    assert red > blue and legend.texts[0].get_text() == "worse at 1 of 4"
    (red, _, blue, _), legend = pixels([40, 40, 40, 40])
    assert red < blue and legend is None
