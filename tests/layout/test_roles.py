import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import small

from skpostproc import with_predictors
from skpostproc._layout import describe, keep_labels, lead_hours
from skpostproc.metrics import energy_score

DAYS = pd.date_range("2024-01-01", periods=12)
TRUTH = xr.DataArray(np.arange(12.0) ** 2, {"time": DAYS})


@pytest.mark.parametrize(
    ("units", "hours"),
    [("milliseconds", 1 / 3.6e6), ("ms", 1 / 3.6e6), ("s", 1 / 3600), ("Minutes", 1 / 60)]
    + [(units, 1) for units in ("h", "hr", "hrs", "hours since time")]
    + [("d", 24), ("days", 24), ("pentads", 120), ("weeks", 168)],
)
def test_units_of_a_lead(units, hours):
    assert lead_hours(3600, units) == pytest.approx(3600 * hours)


@pytest.mark.parametrize("units", ["months", "M", "seasons", "years", "Stunden", "metres", "1"])
def test_units_that_are_no_fixed_span(units):
    with pytest.raises(ValueError, match=units):
        lead_hours([1], units)


@pytest.mark.parametrize(
    ("name", "values", "attrs"),
    [
        ("lead", [5], {"units": "days"}),
        ("prediction_timedelta", pd.to_timedelta(["5D"]), {}),
        ("Lead Time", [120], {}),
        ("lead_days", [5], {}),
        ("horizon", [1], {"units": "pentads"}),
    ],
)
def test_a_perfect_forecast_under_any_name_of_its_lead(name, values, attrs):
    coords = {"time": DAYS[:7], name: (name, values, attrs), "ens_member": [0, 1]}
    X = xr.DataArray(np.tile(TRUTH.values[5:, None, None], 2), coords, list(coords))
    assert energy_score(TRUTH, X) == 0
    assert keep_labels(X, "lead_time", [120.0]).shape == X.shape


def test_vague_and_rival_names_stay_margins():
    X = TRUTH.expand_dims(horizon=[1, 2], run=[1, 2], ensemble=["a", "b"], member=3)
    layout = describe(X)
    assert layout.margins.shape == (2, 2, 2) and not layout.margins.lead.any()


def test_a_name_that_contradicts_the_units():
    X = TRUTH.expand_dims(member=2).assign_coords(lead_days=((), 5, {"units": "hours"}))
    with pytest.raises(ValueError, match="contradict its name"):
        describe(X)


def test_frames_know_the_same_names():
    X = small(3, lead_time=[1, 2])[0].rename_axis(columns={"lead_time": "lead (days)"})
    assert set(describe(X).margins.lead) == {86400, 2 * 86400}
    assert keep_labels(X, "lead_time", [24.0]).shape[1] == X.shape[1] // 2


def test_a_predictor_is_not_read_from_the_future():
    lead = ("lead_time", [24], {"standard_name": "forecast_period"})
    X = TRUTH.expand_dims(lead_time=1, member=2).assign_coords(lead_time=lead)
    field = TRUTH.assign_coords(time=TRUTH.time.assign_attrs(standard_name="time"))
    found = with_predictors(X, {"soil": field})["predictor:soil"]
    np.testing.assert_array_equal(found.squeeze(), TRUTH)
    assert field.time.standard_name == "time"
