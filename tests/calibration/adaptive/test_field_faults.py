"""Faulty members, analyses, scales and bounds, on small grids that count as fields."""

import copy
import warnings
from functools import cache

import dask
import numpy as np
import pytest
from helpers import assert_same, field
from sklearn.base import clone

import skpostproc as sk
from skpostproc._layout import margins
from skpostproc.calibration.adaptive import _model

MODEL = sk.AdaptiveEMOSRegressor("auto", gap="per_lead")
X, Y = ((data + 280).rename("t2m") for data in field(30))
TODAY = X["time"].values[-1]


@pytest.fixture(autouse=True)
def small_fields(monkeypatch):
    """No argument sets these sizes, and a real field of several blocks would take too long."""
    monkeypatch.setattr(margins, "MOST_PLACES", 1)
    monkeypatch.setattr(_model, "_BLOCK", 25)
    with dask.config.set(scheduler="synchronous"):
        yield


def codes(call, *arguments):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(*arguments)
    return {code: n for w in caught for code, n in getattr(w.message, "codes", {}).items()}


def trained():
    return copy.deepcopy(_trained())


@cache
def _trained():
    return sk.Forecaster(random_state=0).fit(X[:-1], Y.sel(valid_time=Y["valid_time"] < TODAY))


@cache
def clean_crps():
    return clone(MODEL).fit_transform(X, Y).crps(Y)


def amounts(name, top=np.inf, units=None):
    both = ((10 * (data - 276)).clip(0, top).rename(name) for data in (X, Y))
    return [data if units is None else data.assign_attrs(units=units) for data in both]


@pytest.mark.slow
@pytest.mark.parametrize(("value", "case"), [(9999, 0), (0, 12), (9999, 12)])
def test_a_corrupt_member_is_missing_whatever_the_chunks(value, case):
    spoilt, missing = X[:16].copy(), X[:16].copy()
    spoilt[case, ..., 2], missing[case, ..., 2] = value, np.nan
    expected = clone(MODEL).fit_transform(missing, Y).mean()
    for given in spoilt, spoilt.chunk(y=3):
        with pytest.warns(sk.PostprocessingWarning, match="60 members lie far"):
            assert_same(clone(MODEL).fit_transform(given, Y).mean(), expected, atol=1e-9)


@pytest.mark.slow
def test_a_corrupt_member_is_reported_by_the_update_and_by_the_forecast():
    model, run = trained(), X[-1:].where(X["member"] != 2, 0)
    assert codes(model.predict, run)["suspect-members"] == 60
    with dask.config.set(scheduler="threads"):
        assert codes(model.partial_fit, run.chunk(y=3))["suspect-members"] == 60


@pytest.mark.slow
@pytest.mark.parametrize(
    ("value", "left_out"), [(4000, False), (9999, True), (150, False), (-999, True)]
)
def test_storms_and_floods_stay_but_fill_values_go(value, left_out):
    members, y = amounts("tp")
    members[20, ..., 0] = value
    assert ("suspect-members" in codes(clone(MODEL).fit, members, y)) == left_out


@pytest.mark.slow
@pytest.mark.parametrize("offset", [-273.15, 70])
def test_an_offset_is_learnt(offset):
    moved = clone(MODEL).fit_transform(X, Y + offset).crps(Y + offset)
    assert moved[8:].mean() < 1.05 * clean_crps()[8:].mean()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "factor"), [("tp", 1000), ("tcc", 0.08), ("tcc", 100)])
def test_members_on_another_scale_are_rescaled_unless_both_state_their_units(name, factor):
    members, y = amounts(name, 100)
    expected = clone(MODEL).fit_transform(members, y).crps(y)[20:].mean()
    members, y, unit = (members / factor, y, 1) if factor > 1 else (members, y * factor, factor)
    with pytest.warns(sk.PostprocessingWarning, match="forecasts-rescaled"):
        assert (
            clone(MODEL).fit_transform(members.chunk(y=3), y).crps(y)[20:].mean()
            < 1.1 * unit * expected
        )
    model = clone(MODEL)
    assert "field-scale-doubted" in codes(
        model.fit, *(d.assign_attrs(units="1") for d in (members, y))
    )
    assert (model.distributions_["factor"] == 1).all()


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("first", [0, 0.5])
def test_a_clear_first_run_does_not_settle_the_cap(first):
    members, y = amounts("tcc", 100)
    members[0] = first
    assert (clone(MODEL).fit(members, y).distributions_["upper"] == 100).all()


@pytest.mark.slow
def test_a_cap_is_found():
    members, y = amounts("power")[0], amounts("power", 50)[1]
    assert sk.Forecaster().fit(members, y).predict(members[-1:]).max() == 50


def test_a_bad_analysis_is_reported_on_its_morning_only():
    model, good = trained(), Y.sel(valid_time=[TODAY])
    expected = trained().partial_fit(X[-1:], good).predict(X[-1:])
    with pytest.warns(sk.PostprocessingWarning, match=r"60 observations .* 2024-01-30 00:00"):
        model.partial_fit(X[-1:], good - 273.15)
    assert not codes(model.partial_fit, X[-1:], good)
    assert_same(model.predict(X[-1:]), expected, atol=0)


@pytest.mark.slow
@pytest.mark.parametrize("day", [6, 14])
def test_a_bad_analysis_is_reported_in_training(day):
    spoilt = Y.where(Y["valid_time"] != Y["valid_time"][day], 0)
    with pytest.warns(
        sk.PostprocessingWarning, match=f"2024-01-{day + 1:02}.*suspect-observations"
    ):
        sk.Forecaster().fit(X.chunk(y=3), spoilt)


@pytest.mark.slow
def test_members_that_change_their_units_are_followed_within_days():
    spoilt = X - 273.15 * (X["time"] >= X["time"][20])
    found = clone(MODEL).fit_transform(spoilt, Y).crps(Y)
    assert found[25:].mean() < 1.2 * clean_crps()[25:].mean()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tp", "wind_speed"])
def test_a_fill_value_in_the_first_analysis_is_a_gap(name):
    members, observed = amounts(name)
    members = members[:15]
    first = observed["valid_time"] == observed["valid_time"][0]
    found, expected = (
        clone(MODEL).fit_transform(members, observed.where(~first, value)).mean()
        for value in (9999, np.nan)
    )
    assert_same(found, expected)


def test_an_analysis_that_matches_half_the_grid_is_reported():
    today = Y.sel(valid_time=[TODAY])
    turned = today.assign_coords(x=[360, 361, 362, 3, 4, 5])
    assert codes(trained().partial_fit, X[-1:], turned) == {"field-partly-observed": 30}
    part = X[-1:].sel(x=[3, 4]), today.sel(x=[3, 4])
    assert codes(trained().partial_fit, *part) == {"run-partial": 1}
    assert not codes(trained().partial_fit, X[-1:], today.where(today["x"] > 2))
