"""What is inferred about a variable: its kind, its support, and the units of its members."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import assert_same, mean_crps, small
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from weather import NATURES, labelled, simulate

import skpostproc as sk
from skpostproc._support import Kind, find_factor, kind_of, medians
from skpostproc.testing import check_calibrator

EXPECTED = {  # the lower and upper bound, and whether there is a power
    "temperature": (-np.inf, np.inf, False),
    "rain": (0, np.inf, True),
    "flow": (0, np.inf, True),
    "wind": (0, np.inf, True),
    "humidity": (0, 100, False),
    "power": (0, 50, False),
    "direction": (0, 360, False),
}
CALIBRATORS = [
    sk.AdaptiveEMOSRegressor("auto"),
    sk.EMOSRegressor("auto"),
    sk.RegressorCalibrator(LinearRegression(), "auto"),
]


def choice(model):
    ((lower, upper, power),) = (
        model.distributions_[["lower", "upper", "power"]].drop_duplicates().values
    )
    return lower, upper, power != 1


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        (
            Kind.UNBOUNDED,
            "t2m T2 2t air_temperature d2m mslp u10 10v eastward_wind wind_u precip_anomaly",
        ),
        (Kind.DIRECTION, "wind_from_direction wdir windDirection dd mwd wind_direction_10m"),
        (Kind.SHARE, "relative_humidity RH rh2m tcc cloud_area_fraction hurs"),
        (
            Kind.PRECIPITATION,
            "precip_24h PCP24 tp lwe_thickness_of_precipitation_amount rainfall RR",
        ),
        (Kind.FLOW, "discharge streamflow water_volume_transport_in_river_flow dis24"),
        (Kind.SPEED, "wind_speed MAXWSP10 si10 wind_speed_of_gust sfcWind ff"),
        (Kind.AMOUNT, "ghi specific_humidity visibility snow_depth"),
        (Kind.POWER, "wind_power pv solar_output generation"),
        (None, "x value forecast level"),
    ],
)
def test_names(kind, names):
    """No public result tells all kinds apart, so this calls the private function."""
    assert {name: kind_of(name) for name in names.split()} == dict.fromkeys(names.split(), kind)


@pytest.mark.slow
@pytest.mark.parametrize("calibrator", CALIBRATORS, ids=lambda c: type(c).__name__)
@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("variable", NATURES)
def test_the_support_is_found(calibrator, named, variable):
    X, y = labelled(*simulate(variable), variable if named else "x")
    lower, upper, powered = choice(calibrator.fit(X, y))
    # Without a name, nothing shows that wind is a speed, or that a humidity near 100 ends at 0.
    assert upper == EXPECTED[variable][1]
    assert powered == (EXPECTED[variable][2] and (named or variable != "wind"))
    assert lower == EXPECTED[variable][0] or (variable == "humidity" and not named)


def test_real_wind_is_forecast_better_on_roots(data_dir):
    X, y = sk.io.read_table(data_dir / "icon_berlin_wind_t2m.csv")
    X, y = (data.xs("wind_speed", axis=1, level="variable", drop_level=False) for data in (X, y))
    roots, plain = (
        sk.AdaptiveEMOSRegressor(name, gap="per_lead").fit_transform(X, y)[15:]
        for name in ("auto", "censored_normal")
    )
    assert roots.crps(y[15:]).mean(axis=None) < plain.crps(y[15:]).mean(axis=None)
    assert (roots.pit(y[15:]) > 0.95).mean(axis=None) == pytest.approx(0.05, abs=0.025)


def test_cf_attributes_count_like_names():
    X, y = (
        xr.DataArray(v, dims=("time", "station", "member")[: v.ndim])
        for v in simulate("temperature")
    )
    assert choice(sk.EMOSRegressor("auto").fit(X, y))[0] == -np.inf
    for attrs in {"standard_name": "wind_speed"}, {"units": "m3 s-1"}:
        assert choice(sk.EMOSRegressor("auto").fit(X.assign_attrs(attrs), y))[0] == 0
    assert choice(sk.EMOSRegressor("auto").fit((X - 14).rename("rain"), y - 14))[0] == -np.inf


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("digits", [0, 1, 8])
def test_a_temperature_that_happens_to_be_positive_gets_no_bound(seed, digits):
    X, y = simulate("temperature", 80, d=20, seed=seed)
    assert min(X.min(), y.min()) > 0
    found = sk.AdaptiveEMOSRegressor("auto").fit_transform(X, y.round(digits))
    assert np.all(found.ppf(0.0)[4:] == -np.inf)
    # Only the learnt shape sets it apart from the model of that family.
    named = sk.AdaptiveEMOSRegressor("logistic").fit_transform(X, y.round(digits))
    np.testing.assert_allclose(found.ppf(0.5)[4:], named.ppf(0.5)[4:], atol=0.2)


@pytest.mark.slow
def test_a_margin_that_has_often_been_negative_never_gets_a_bound():
    X, y = simulate("rain", 130)
    X[:40], y[:40] = (values - 14 for values in simulate("temperature", 40))
    assert choice(sk.AdaptiveEMOSRegressor("auto").fit(X[40:], y[40:]))[0] == 0
    assert choice(sk.AdaptiveEMOSRegressor("auto").fit(X, y))[0] == -np.inf


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("member", [-9.0, -1e-4])  # the same code, or packing
def test_codes_for_gaps_do_not_take_a_bound_away_for_good(member):
    X, y = simulate("rain", 130)
    X[20:30], y[20:30] = member, -9
    assert choice(sk.AdaptiveEMOSRegressor("auto").fit(X, y))[0] == 0


@pytest.mark.slow
@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("variable", ["rain", "flow", "wind", "humidity", "power"])
def test_auto_gives_nothing_impossible(named, variable):
    X, y = labelled(*simulate(variable), variable if named else "x")
    # Until it nears a calm, nothing tells a wind without a name from a mild temperature.
    first = 60 if variable == "wind" and not named else 15
    members = sk.make_postprocessor("auto", random_state=0).fit_predict(X, y)[first:]
    lower, upper, _ = EXPECTED[variable]
    assert lower <= members.min(axis=None) and members.max(axis=None) <= upper
    assert sk.metrics.crps_ensemble(y[first:], members) < sk.metrics.crps_ensemble(
        y[first:], X[first:]
    )
    assert (members == upper).mean(axis=None) == pytest.approx(
        (y == upper).mean(axis=None), abs=0.04
    )


@pytest.mark.slow
def test_each_wind_farm_has_its_own_cap_until_it_grows():
    X, y = (
        values * np.reshape([1, 0.4, 2], (3, *[1] * (values.ndim - 2)))
        for values in simulate("power")
    )
    model = sk.AdaptiveEMOSRegressor("auto").fit(X[:100], y[:100])
    assert model.distributions_["upper"].tolist() == [50, 20, 100]
    X[100:, 0], y[100:, 0] = 1.2 * X[100:, 0], 1.2 * y[100:, 0]
    assert model.partial_fit(X[100:], y[100:]).distributions_["upper"].tolist() == [60, 20, 100]


def test_an_early_choice_is_revised_and_named():
    X, y = simulate("temperature")
    X[:30], y[:30] = (values[:30] for values in simulate("power"))
    model = sk.AdaptiveEMOSRegressor("auto")
    with pytest.warns(
        sk.PostprocessingWarning, match="censored_logistic from 0 up to 50 was chosen"
    ):
        model.fit(X[:30], y[:30])
    assert model.partial_fit(X[30:] - 14, y[30:] - 14).distributions_["lower"].eq(-np.inf).all()


@pytest.mark.slow
def test_unlabelled_variables_are_told_apart():
    (rain, fallen), (warmth, felt) = simulate("rain"), simulate("temperature")
    X, y = np.concatenate([rain, warmth - 14], axis=1), np.hstack([fallen, felt - 14])
    assert (
        sk.AdaptiveEMOSRegressor("auto").fit(X, y).distributions_["lower"].tolist()
        == [0] * 3 + [-np.inf] * 3
    )


@pytest.mark.slow
@pytest.mark.parametrize("variable", ["rain", "power", "direction"])
@pytest.mark.parametrize("lead_time", [24, 60])
def test_a_choice_never_looks_ahead(variable, lead_time):
    X, y = labelled(*simulate(variable, 50), "x", lead_time)
    model = sk.RollingRefitter(sk.AdaptiveEMOSRegressor("auto"), None, min_train_size=3)
    backtest = model.fit_transform(X, y)
    for case in 6, 9, 17, 41:
        known = y.mask(
            np.broadcast_to(
                (y.index + pd.Timedelta(hours=lead_time) > y.index[case])[:, None], y.shape
            )
        )
        assert_same(model.fit(X[:case], known[:case]).transform(X[case : case + 1]), backtest[case])
    split = sk.AdaptiveEMOSRegressor("auto").fit(X[:7], y[:7]).partial_fit(X[7:45], y[7:45])
    assert_same(
        split.transform(X[45:]),
        sk.AdaptiveEMOSRegressor("auto").fit(X[:45], y[:45]).transform(X[45:]),
    )


@pytest.mark.slow
@pytest.mark.parametrize("calibrator", CALIBRATORS[:2], ids=lambda c: type(c).__name__)
def test_auto_keeps_the_rules(calibrator):
    check_calibrator(calibrator)


@pytest.mark.slow(keep=2)
@pytest.mark.parametrize(
    "model",
    [
        sk.make_postprocessor("auto", random_state=0),
        sk.make_postprocessor("ecc", distribution="von_mises", random_state=0),
    ],
    ids=["auto", "ecc"],
)
@pytest.mark.parametrize("mean_direction", [0, 180])
def test_directions(model, mean_direction):
    X, y = labelled(
        *((values + mean_direction) % 360 for values in simulate("direction", 150)), "wdir"
    )
    members = model.fit_predict(X, y).to_numpy().reshape(150, 3, -1)[40:]
    assert members.min() >= 0 and members.max() < 360

    def unwrapped(values):
        return (np.asarray(values) - mean_direction + 180) % 360

    observed, raw = unwrapped(y)[40:], unwrapped(X).reshape(150, 3, -1)[40:]
    for score in sk.metrics.crps_ensemble, sk.metrics.energy_score:
        assert score(observed, unwrapped(members)) < 0.97 * score(observed, raw)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variable", "factor"), [("rain", 1e-3), ("rain", 1000), ("humidity", 0.01), ("wind", 100)]
)
def test_members_on_another_scale_are_rescaled(variable, factor):
    X, y = labelled(*simulate(variable), variable)
    model = sk.AdaptiveEMOSRegressor("auto")
    expected = model.fit_transform(X, y)[40:].crps(y[40:]).mean(axis=None)
    with pytest.warns(sk.PostprocessingWarning, match="forecasts-rescaled"):
        found = model.fit_transform(X * factor, y)[40:].crps(y[40:]).mean(axis=None)
    assert found == pytest.approx(expected, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("factor", [3.6, 1.94])
def test_a_small_factor_is_left_to_the_regressions(factor):
    X, y = labelled(*simulate("wind"), "wind")
    model = sk.AdaptiveEMOSRegressor("auto")
    expected, found = (
        mean_crps(model.fit_transform(own, y)[40:], y[40:]) for own in (X, factor * X)
    )
    assert found < 1.05 * expected and (model.distributions_["factor"] == 1).all()


@pytest.mark.slow
def test_the_arguments_of_the_user_are_kept():
    X, y = labelled(*simulate("rain"), "rain")
    chosen = (
        sk.EMOSRegressor({"S0": "normal", ...: "auto"}, power={"S1": 0.7}).fit(X, y).distributions_
    )
    assert chosen["distribution"].tolist() == ["normal", "censored_logistic", "censored_logistic"]
    assert chosen["power"].tolist() == [1, 0.7, 0.5]
    model = sk.make_postprocessor("auto", distribution={"S0": "normal"}).fit(X, y)
    assert model["margins"].estimator_.distributions_["lower"].tolist() == [-np.inf, 0, 0]


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize(("variable", "limits"), [("rain", "0 to inf"), ("power", "0 to 50")])
def test_the_papers_methods_warn_of_impossible_members(named, variable, limits):
    X, y = labelled(*simulate(variable, 60), variable if named else "x")
    with pytest.warns(sk.PostprocessingWarning, match=f"range of {limits}.*distribution='auto'"):
        sk.make_postprocessor("ecc").fit_predict(X, y)
    model = make_pipeline(sk.EMOSRegressor("auto"), sk.ECCReorderer()).fit(X, y)
    model[-1].fit_transform(model[0].transform(X))
    assert not model[-1].fallbacks_


@pytest.mark.parametrize("level", ["variable", "param"])
def test_a_new_variable_is_not_taken_for_a_new_station(level):
    X, y = small(40)
    stations = pd.DataFrame({"altitude": [0.0, 10, 20]}, y.columns.unique("station"))

    def named(data, name):
        return pd.concat({name: data}, axis=1, names=[level])

    old, new = (sk.with_predictors(named(X, name), stations=stations) for name in ("t2m", "rain"))
    past = old[:30], named(y, "t2m")[:30]
    with pytest.raises(ValueError, match="No margin of X"):
        sk.AdaptiveEMOSRegressor().fit(*past).predict(new[30:])
    with pytest.warns(sk.PostprocessingWarning, match="new-margins"):
        assert sk.BoostedEMOSRegressor().fit(*past).predict(new[30:]).isna().all(axis=None)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("missing", ["members", "y"])
@pytest.mark.parametrize("kind", [None, *Kind])
def test_without_data_a_factor_stays_as_it_was(kind, missing):
    """An estimator refuses such data in a fit, so this calls the private function."""
    data = dict(zip(("members", "y"), simulate("direction", 20), strict=True))
    data[missing][:] = np.nan
    assert find_factor(kind, **data, before=10.0) == 10


def test_medians_skip_gaps():
    """The private function stands in for NumPy's, and is checked against pandas."""
    values = np.random.default_rng(0).normal(size=(5, 6))
    values[np.triu_indices(5, 1, 6)] = np.nan  # from five values to none
    assert_same(medians(values), pd.DataFrame(values).median().to_numpy())
