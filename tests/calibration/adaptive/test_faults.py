"""Bad observations, shifts, run hours and new stations."""

import pickle
import re
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
import slices
from helpers import assert_same, small
from weather import NATURES, labelled, simulate

import skpostproc as sk
from skpostproc import AdaptiveEMOSRegressor


def crps(X, y, truth=None, **options):
    forecast = AdaptiveEMOSRegressor("auto", gap="per_lead", **options).fit_transform(X, y)
    return np.asarray(forecast.crps(y if truth is None else truth))


def reference_crps(*data):
    """The ``crps`` of data without the fault, computed once for all the faults that share them."""
    return _crps_of_pickle(pickle.dumps(data))


@cache
def _crps_of_pickle(data):
    return crps(*pickle.loads(data))


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    ("variable", "fault"),
    [
        *(("temperature", value) for value in (285.2, 999.9, -99, 45)),
        ("rain", 999.9),
        ("rain", -99),
        ("wind", 99.9),
        ("wind", -1),
        ("flow", 1e6),
        ("humidity", 999),
        ("direction", 999),
    ],
)
@pytest.mark.parametrize("days", [1, 4])
def test_a_bad_observation_is_named_and_does_little_harm(variable, fault, days):
    X, y = labelled(*simulate(variable, 100), variable)
    spoilt = y.copy()
    spoilt.iloc[60 : 60 + days, 1] = fault
    with pytest.warns(sk.PostprocessingWarning, match=f"S1/{variable}/24h, 2022-03-03 00:00"):
        found = crps(X, spoilt, y)
    expected = reference_crps(
        X, y if days == 1 else y.where(spoilt == y), y
    )  # a gap has its own cost
    assert found[61:71].mean() < 1.05 * expected[61:71].mean()
    assert found[71:].mean() < 1.02 * expected[71:].mean()


@pytest.mark.slow
@pytest.mark.parametrize("case", [0, 1, 2, 3])
@pytest.mark.parametrize("n_stations", [1, 4])
def test_a_bad_first_observation_does_not_last(case, n_stations):
    X, y = small(60, n_stations=n_stations)
    spoilt = y.copy()
    spoilt.iloc[case, 0] += 273.15
    assert crps(X, spoilt, y)[10:].mean() < 1.05 * reference_crps(X, y)[10:].mean()


def test_a_day_in_kelvin_at_every_station_is_no_model_upgrade():
    X, y = small(80)
    spoilt = y.copy()
    spoilt.iloc[50:52] += 273.15
    assert crps(X, spoilt, y)[51:].mean() < 1.05 * reference_crps(X, y)[51:].mean()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variable", "change"),
    [
        ("temperature", lambda y: y + 5),
        ("temperature", lambda y: y + 20),
        ("flow", lambda y: 30 * y),
    ],
)
@pytest.mark.parametrize("stations", [slice(None), slice(1)])
def test_a_real_shift_is_learnt_as_fast_as_without_quality_control(variable, change, stations):
    X, y = labelled(*simulate(variable, 140), variable)
    y.iloc[100:, stations] = change(y.iloc[100:, stations])
    lag = stations != slice(None)  # one observation at a lone station is just like a fault
    found = crps(X, y)[101 + lag :, stations]
    expected = crps(X, y, quality_control=False)[101 : 140 - lag, stations]
    assert found[:10].mean() < 1.03 * expected[:10].mean()
    assert found[10:].mean() < 1.03 * expected[10:].mean()


@pytest.mark.slow
def test_a_station_that_changes_its_units_for_good_is_followed():
    X, y = small(120)
    expected = crps(X, y)[86:].mean()  # It takes 30 runs in which the value changes.
    y.iloc[50:, 0] += 273.15
    with pytest.warns(sk.PostprocessingWarning, match="step-followed"):
        assert crps(X, y)[86:].mean() < 1.1 * expected


@pytest.mark.slow
@pytest.mark.parametrize("lead_time", [24, 96])
@pytest.mark.parametrize("days", [12, 40])
def test_a_repaired_station_is_trusted_within_two_runs(days, lead_time):
    X, y = small(130, lead_time=lead_time)
    spoilt = y.copy()
    spoilt.iloc[50 : 50 + days, 0] += 273.15
    first = 50 + (days + 1 + lead_time // 24) * (days > 30)
    assert crps(X, spoilt, y)[first:].mean() < 1.1 * reference_crps(X, y)[first:].mean()


def test_a_model_that_changes_its_units_is_followed_after_two_runs():
    X, y = small(100)
    expected = crps(X, y)[52:].mean()
    X.iloc[50:] += 273.15
    assert crps(X, y)[52:].mean() < 1.1 * expected


@pytest.mark.slow
@pytest.mark.parametrize("until", [51, 70, None])  # one bad run, a spell, or for good
@pytest.mark.parametrize("days", [1, 3])
def test_a_whole_network_follows_members_in_new_units(until, days):
    """That includes stations with poor forecasts, with gaps, and without any observations."""
    X, truth = simulate("temperature", 100, d=30)
    rng = np.random.default_rng(0)
    truth[:, :3] += rng.normal(0, 7, (100, 3))
    y = np.where(rng.random(truth.shape) < 0.3, np.nan, truth.round())
    y[45:, 3], y[:, 4] = np.nan, np.nan
    spoilt = X.copy()
    spoilt[50:until] += 273.15
    (X, y), (spoilt, truth) = (labelled(*a, "t2m", 24 * days) for a in ((X, y), (spoilt, truth)))
    settled = (until or 51) + days + 1
    found, expected = crps(spoilt, y, truth)[settled:], reference_crps(X, y, truth)[settled:]
    assert (found.mean(0) < 1.5 * expected.mean(0)).all()
    assert found.mean() < 1.15 * expected.mean()


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("fault", [lambda y: 10 * y, lambda y: 1.8 * y + 32, lambda y: y + 273.15])
@pytest.mark.parametrize(("first", "faulty"), [(0, slice(1)), (0, slice(None)), (40, slice(1))])
def test_a_faulty_start_is_forgotten_once_it_is_repaired(fault, first, faulty):
    X, y = labelled(*simulate("temperature", first + 50), "t2m")
    y.iloc[:first, faulty] = np.nan
    spoilt = y.copy()
    spoilt.iloc[first : first + 10, faulty] = fault(y.iloc[first : first + 10, faulty])
    with pytest.warns(sk.PostprocessingWarning, match="at S0/t2m/24h"):
        found = crps(X, spoilt, y)
    # If the fault has led to a factor on the members, dropping that factor takes ten runs.
    assert found[first + 20 :, 0].mean() < 1.2 * reference_crps(X, y)[first + 20 :, 0].mean()


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("flicker", [0.1, 0])
@pytest.mark.parametrize(
    ("variable", "value"), [("temperature", 8), ("wind", 1), ("direction", 90)]
)
def test_a_stuck_sensor_is_named_although_it_flickers(variable, value, flicker):
    X, y = labelled(*simulate(variable, 140), variable)
    spoilt = y.copy()
    spoilt.iloc[60:100, 0] = value + flicker * (np.arange(40) % 2)
    with pytest.warns(sk.PostprocessingWarning, match=r"^3\d observations .* stuck"):
        crps(X, spoilt, y)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variable", "value"), [("temperature", 8), ("wind", 0), ("direction", 90)]
)
def test_a_stuck_sensor_is_named(variable, value):
    X, y = labelled(*simulate(variable, 140), variable)
    spoilt = y.copy()
    spoilt.iloc[60:100, 0] = value
    with pytest.warns(sk.PostprocessingWarning, match=f"stuck .{value} at S0"):
        found = crps(X, spoilt, y)
    assert found[70:, 0].mean() < 1.25 * reference_crps(X, y)[70:, 0].mean()


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("variable", NATURES)
@pytest.mark.parametrize("digits", [0, 1])
def test_good_observations_are_not_suspected(variable, digits):
    X, y = labelled(*simulate(variable, 150), variable)
    model = AdaptiveEMOSRegressor("auto").fit(X, y.round(digits))
    assert not [key for key in model.fallbacks_ if re.search("far from|unlike|fault|units", key)]


@pytest.mark.parametrize("change", [lambda x: x + 273.15, lambda x: 1.8 * x + 32, lambda x: 0 * x])
def test_a_run_unlike_the_past_is_named_on_its_morning(change):
    X, y = labelled(*simulate("temperature", 60), "t2m")
    model = AdaptiveEMOSRegressor("auto").fit(X[:-1], y[:-1])
    with pytest.warns(sk.PostprocessingWarning, match="1 run.*2022-03-02.*run-unlike-past"):
        model.transform(change(X[-1:]))


def test_a_shift_that_is_learnt_is_named():
    X, y = labelled(*simulate("temperature", 60), "t2m")
    y.iloc[40:] = 1.8 * y.iloc[40:] + 32
    with pytest.warns(sk.PostprocessingWarning, match=r"(?s)2022-02-11.*suspect-obs.*shift-learnt"):
        crps(X, y)


def test_a_broken_sensor_that_flickers_is_no_shift():
    X, y = labelled(*simulate("temperature", 100), "t2m")
    spoilt = y.copy()
    spoilt.iloc[60:70, 0] = np.random.default_rng(0).normal(-35, 0.1, 10)
    assert_same(crps(X, spoilt, y), crps(X, y.where(spoilt == y), y), atol=0.05)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("name", ["snow_depth", "rain", "discharge", "power"])
def test_the_first_event_after_a_dry_season_keeps_its_spread(name):
    X, y = np.zeros((123, 2, 20)), np.zeros((123, 2))
    X[120:], y[120:] = np.random.default_rng(0).gamma(2, 5, (3, 2, 20)), [[12], [3], [20]]
    forecast = AdaptiveEMOSRegressor("auto").fit_transform(*labelled(X, y, name))
    ours = np.diff(forecast.distribution[120:].ppf(np.array([0.1, 0.9])))[..., 0]
    assert (ours > 0.5 * np.diff(np.quantile(X[120:], [0.1, 0.9], axis=-1), axis=0)).all()


def test_the_station_with_a_bad_first_observation_is_named():
    X, y = small(20)
    y.iloc[0, 0] = 285.2
    with pytest.warns(sk.PostprocessingWarning, match=r"at S1.*start-forgotten"):
        crps(X, y)


def test_one_fill_value_at_every_station_is_no_shift():
    X, y = small(80)
    spoilt = y.copy()
    spoilt.iloc[50] = -25
    assert_same(crps(X, spoilt, y), crps(X, y.where(spoilt == y), y))


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    ("variable", "value"),
    [
        *((variable, 99999) for variable in ("temperature", "rain", "wind", "humidity")),
        *(("temperature", value) for value in (-273.15, -99, -30, 99)),
        ("wind", 99),
    ],
)
def test_an_outlying_member_is_left_out(variable, value):
    X, y = labelled(*simulate(variable, 60), variable)
    spoilt, gappy = X.copy(), X.copy()
    spoilt.iloc[40, 3], gappy.iloc[40, 3] = value, np.nan
    with pytest.warns(sk.PostprocessingWarning, match=f"{value} at S0.*suspect-members"):
        assert_same(crps(spoilt, y), reference_crps(gappy, y))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_river_that_runs_dry_gets_no_absurd_flood(seed):
    X, y = (np.maximum(values - 70, 0) for values in simulate("flow", 300, m=20, seed=seed))
    forecast = AdaptiveEMOSRegressor("auto").fit_transform(*labelled(X, y, "discharge"))
    assert np.nanmax(forecast.ppf([0.975])) < 2 * X.max()


@pytest.mark.slow
def test_an_unmetered_wind_farm_keeps_its_own_size():
    size = np.array([0.04, 1, 2, 8, 6])
    X, y = simulate("power", 100, d=5)
    X, y = labelled(X * size[:, None], y * size, "power")
    hidden = y.copy()
    hidden.iloc[:, 0] = np.nan
    raw = sk.metrics.crps_ensemble(y, X, average=False).to_numpy()
    assert crps(X, hidden, y)[15:, 0].mean() < raw[15:, 0].mean()


@pytest.mark.slow
def test_ties_below_an_earlier_season_are_no_cap():
    X, y = simulate("power", 160, d=1)
    scale = np.r_[np.full(60, 3.0), np.ones(100)][:, None]
    X, y = X * scale[..., None], y * scale
    X, y = (
        np.where(a % 50 == 0, a + np.linspace(1, 2, a.size).reshape(a.shape), a) for a in (X, y)
    )
    y[[120, 125, 130]] = 60
    model = AdaptiveEMOSRegressor("auto")
    assert model.fit(*labelled(X[100:], y[100:], "ghi")).distributions_["upper"].item() == 60
    assert model.fit(*labelled(X, y, "ghi")).distributions_["upper"].item() == np.inf


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    ("variable", "factor"),
    [("humidity", 100), ("humidity", 0.01), ("direction", 180 / np.pi), ("rain", 1000)],
)
@pytest.mark.parametrize("seed", range(3))
def test_members_in_other_units_are_as_good_as_in_the_same(variable, factor, seed):
    X, y = labelled(*simulate(variable, 80, seed=seed), variable)
    X, y = (X / 100, y / 100) if factor < 1 else (X, y)
    assert crps(X / factor, y)[30:].mean() == pytest.approx(
        reference_crps(X, y)[30:].mean(), rel=0.02
    )


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    ("file", "margin", "members", "runs"),
    [
        ("ecmwf_frankfurt_precip", {"lead_time": 78}, slice(1), slice("2010")),
        ("ecmwf_frankfurt_precip", {"lead_time": 54}, slice(1, 12), slice("2013", "2015")),
        (
            "ecmwf_eastafrica_precip",
            {"lead_time": 24, "station": "63619"},
            slice(None),
            slice(None),
        ),
        ("hefs_lgnn5_flow_precip", {"variable": "discharge"}, slice(None), slice(None)),
    ],
)
def test_real_storms_and_droughts_are_no_change_of_units(file, margin, members, runs, data_dir):
    X, y = (data.loc[runs] for data in sk.io.read_table(data_dir / f"{file}.csv.gz"))
    for level, label in margin.items():
        X, y = (data.xs(label, axis=1, level=level, drop_level=False) for data in (X, y))
    X = X.iloc[:, members]
    with pytest.warns(sk.PostprocessingWarning) as caught:
        forecast = AdaptiveEMOSRegressor("auto").fit_transform(X, y)
    assert not {"forecasts-rescaled", "members-jumped"} & caught[0].message.codes.keys()
    assert np.nanmax(forecast.ppf([0.99])) < 5 * max(np.nanmax(X), np.nanmax(y))


@pytest.mark.slow
@pytest.mark.parametrize(("variable", "d"), [("rain", 3), ("rain", 1), ("flow", 3)])
@pytest.mark.parametrize("jump", [1e3, 1e-3])
def test_members_that_change_their_units_are_set_right(jump, variable, d):
    X, y = labelled(*simulate(variable, 160, d), variable)
    spoilt = X.copy()
    spoilt.iloc[60:] *= jump
    with pytest.warns(sk.PostprocessingWarning, match=f"factor .{jump:g} at S0.*members-jumped"):
        found = crps(spoilt, y)
    assert found[110:].mean() < 1.1 * reference_crps(X, y)[110:].mean()


def test_rain_in_other_units_is_named_on_its_morning():
    X, y = labelled(*simulate("rain", 60), "rain")
    model = AdaptiveEMOSRegressor("auto").fit(X[:-1], y[:-1])
    with pytest.warns(sk.PostprocessingWarning, match="1 run.*run-unlike-past"):
        model.transform(1000 * (X[-1:] + 1))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["snowfall", "ghi"])
def test_a_season_of_zeros_is_forecast_as_such_and_spoils_no_other(name):
    X, y = simulate("rain", 230, d=6, m=20)
    expected = AdaptiveEMOSRegressor("auto").fit_transform(*labelled(X, y, name)).distribution
    X[60:210], y[60:210] = 0, 0
    model = AdaptiveEMOSRegressor("auto")
    found = model.fit_transform(*labelled(X, y, name)).distribution
    assert found[110:210].ppf(np.array([0.95])).max() == 0
    assert found[210:].moments()[0].mean() < 1.2 * expected[210:].moments()[0].mean()
    assert not [key for key in model.fallbacks_ if "units" in key]


def test_auto_is_not_told_to_use_auto():
    X, y = labelled(*simulate("power", 80), "power")
    with pytest.warns(sk.PostprocessingWarning) as caught:
        sk.make_postprocessor("auto").fit_predict(0.9 * X, y)
    assert not [warning for warning in caught if "outside-range" in warning.message.codes]


@pytest.mark.slow
@pytest.mark.parametrize("biases", [[2, -2], [3, 0, -1, 1]])
def test_each_run_hour_has_its_own_bias(biases):
    X, y = small(400, lead_time=[6, 30])
    jitter = pd.to_timedelta(np.random.default_rng(0).integers(-5, 5, 400), "min")
    X.index = y.index = pd.date_range("2021", periods=400, freq=f"{24 // len(biases)}h") + jitter
    hour = np.arange(400) % len(biases)
    biased = y.add(np.take(biases, hour), axis=0)
    model = sk.make_postprocessor("auto")["margins"]
    # The errors without any bias are subtracted, as their mean over 75 cases is not 0 by chance.
    errors = (model.fit_predict(X, biased) - biased) - (model.fit_predict(X, y) - y)
    assert errors[100:].groupby(hour[100:]).mean().mean(axis=1).abs().max() < 0.15
    assert crps(X, biased)[100:].mean() < 1.06 * reference_crps(X, y)[100:].mean()


@pytest.mark.slow
def test_a_long_lead_time_does_not_hold_back_a_short_one():
    X, y = small(80, lead_time=[24, 360])
    short = [data.xs(24, axis=1, level="lead_time", drop_level=False) for data in (X, y)]
    model = sk.make_postprocessor("auto", random_state=0)
    expected = np.sort(model.fit_predict(*short).to_numpy().reshape(80, 3, 6))
    y.loc[:, (slice(None), 360)] = np.nan
    found = model.fit_predict(X, y).xs(24, axis=1, level="lead_time")
    assert_same(np.sort(found.to_numpy().reshape(80, 3, 6)), expected)


def network(n=45, d=60, seed=0):
    """Biases that vary smoothly, and with a height that the model does not know."""
    rng = np.random.default_rng(seed)
    X, y = labelled(*simulate("temperature", n, d, seed=seed), "t2m")
    stations = pd.DataFrame(
        {
            "latitude": rng.uniform(45, 50, d),
            "longitude": rng.uniform(5, 12, d),
            "altitude": rng.uniform(0, 600, d),
        },
        y.columns.get_level_values("station"),
    )
    bias = (
        2 * np.sin(stations["latitude"])
        + np.cos(stations["longitude"])
        - 0.0065 * stations["altitude"]
    )
    return X, y + bias.to_numpy(), stations


@pytest.mark.slow
def test_a_station_that_was_never_observed_is_forecast_from_its_neighbours_and_height():
    X, y, stations = network()
    hidden = y.copy()
    hidden.iloc[:, ::5] = np.nan
    scores = []
    for known in None, stations[["latitude", "longitude"]], stations:
        with pytest.warns(sk.PostprocessingWarning, match="12 margins.*from-the-network"):
            forecast = AdaptiveEMOSRegressor().fit_transform(
                sk.with_predictors(X, stations=known), hidden
            )
        scores.append(forecast.crps(y).iloc[15:, ::5].mean(axis=None))
        inside = (forecast.pit(y).iloc[15:, ::5] - 0.5).abs() < 0.45
        assert inside.mean(axis=None) == pytest.approx(0.9, abs=0.08)
    assert scores[0] > 1.1 * scores[1] > 1.2 * scores[2]
    assert scores[2] < 1.2 * forecast.crps(y).iloc[15:, 1::5].mean(axis=None)


@pytest.mark.parametrize("name", ["altitude", "raw"])
def test_a_few_like_stations_say_nothing_of_an_unlike_one(name):
    stations = network(d=5)[2]
    stations["altitude"] = [0, 1, 2, 3, 2000 if name == "altitude" else 2]
    X, y = labelled(*(np.repeat(v, 5, 1) for v in simulate("temperature", 45, 1)), "t2m")
    y += np.array([0, 1, 2, 3, np.nan])
    if name == "raw":
        X += np.repeat([0, 0.01, 0.02, 0.03, 10], 12)
    X = sk.with_predictors(X, stations=stations)
    assert abs(AdaptiveEMOSRegressor().fit(X[:44], y[:44]).explain(X[44:])["bias"].iloc[4]) < 5


@pytest.mark.slow
@pytest.mark.parametrize("variable", ["temperature", "rain", "flow", "wind"])
def test_a_new_station_beats_the_raw_ensemble_from_its_first_day(variable):
    X, y = simulate(variable, 60, d=90)
    size = np.geomspace(0.1, 100, 90) if variable == "flow" else np.ones(90)  # brooks and rivers
    X, y = labelled(X * size[:, None], y * size, variable)
    late = y.copy()
    late.iloc[:50, ::2] = np.nan
    found, raw = (
        crps(X, late, y)[50:, ::2],
        sk.metrics.crps_ensemble(y, X, average=False).to_numpy()[50:, ::2],
    )
    for days in slice(3), slice(3, 6), slice(6, 10):
        assert (found / size[::2])[days].mean() < (raw / size[::2])[days].mean()


@pytest.mark.parametrize("upper", [-5, 0, 5])
def test_a_new_station_keeps_to_the_upper_bound_that_was_given(upper):
    X, y = small(n_stations=2)
    X, y = ((data - y.median(axis=None)).clip(upper=0) + upper for data in (X, y))
    model = AdaptiveEMOSRegressor("censored_normal", lower=None, upper=upper)
    forecast = model.fit(X[["S1"]][:40], y[["S1"]][:40]).transform(X[40:])
    assert (forecast.ppf(1 - 1e-9).max() == upper).all()


@pytest.mark.slow
def test_a_station_may_first_appear_in_new_data():
    X, y, stations = network(d=12)
    X = sk.with_predictors(X, stations=stations)
    absent = X.copy()
    absent.loc[X.index[:40], ("S3", "t2m", 24, list(range(12)))] = np.nan
    old = X[:40].drop(columns="S3", level=0), y[:40].drop(columns="S3", level=0)
    model, expected = (
        AdaptiveEMOSRegressor().fit(*old),
        AdaptiveEMOSRegressor().fit(absent[:40], y[:40]),
    )
    with pytest.warns(sk.PostprocessingWarning, match="S3/t2m/24h.*from-the-network"):
        assert_same(model.transform(X[40:]), expected.transform(X[40:]))
    for fitted in model, expected:
        fitted.partial_fit(X[40:44], y[40:44])
    assert_same(model.transform(X[44:]), expected.transform(X[44:]))
    assert sk.make_postprocessor("auto").fit(*old).predict(X[40:]).notna().all(axis=None)


@pytest.mark.slow
@pytest.mark.parametrize("distribution", ["normal", "censored_logistic", "lognormal"])
def test_the_explanation_adds_up_to_the_forecast(distribution):
    X, y = (data + 30 for data in small(60, lead_time=[24, 48]))
    wind = 0 * y + np.random.default_rng(0).normal(size=y.shape)
    X, y = sk.with_predictors(X, {"wind": wind}), y + 2 * wind
    model = AdaptiveEMOSRegressor(distribution, lower=5, covariates="wind", groups=[*"aabbbb"]).fit(
        X[:55], y[:55]
    )
    table = model.explain(X[55:])
    assert table.index.names == ["time", "station", "lead_time"] and "mean of b" in table
    assert_same(table.sum(axis=1), model.predict(X[55:]).to_numpy().ravel(), atol=1e-6)
    assert_same(table["raw mean"], model.transform(X[55:]).ensemble.mean.ravel())
    assert np.corrcoef(table["wind"], wind[55:].to_numpy().ravel())[0, 1] > 0.95


def test_the_explanation_of_a_river_adds_up_although_the_raw_mean_competes():
    X, y = labelled(*simulate("flow", 60), "discharge")
    model = AdaptiveEMOSRegressor("auto").fit(X[:55], y[:55])
    median = model.transform(X[55:]).distribution.ppf(np.array([0.5]))
    assert_same(model.explain(X[55:]).sum(axis=1), median.ravel() ** 0.25)


@pytest.mark.slow
def test_showers_that_the_model_misses_are_as_likely_as_forecast():
    rng = np.random.default_rng(0)
    signal = rng.normal(-0.3, 0.7, (120, 30))
    X = np.maximum(signal[..., None] + rng.normal(0.5, 0.3, (120, 30, 20)), 0) ** 2
    y = np.maximum(2 * signal - 1 + rng.logistic(0, 1.3, signal.shape), 0) ** 2
    X, y = labelled(X, y, "rain")
    pit = AdaptiveEMOSRegressor("auto").fit_transform(X, y).pit(y).to_numpy()[30:]
    assert np.mean(pit > 0.95) < 0.07


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("fault", [285.2, 999.9])
def test_a_bad_observation_at_a_dutch_station(knmi, fault):
    X, y = (data.xs(24, axis=1, level="lead_time", drop_level=False)[:160] for data in knmi)
    spoilt = y.copy()
    spoilt.iloc[100, 0] = fault
    assert crps(X, spoilt, y)[101:111].mean() < 1.05 * reference_crps(X, y)[101:111].mean()


def warning_codes(call, *arguments):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(*arguments)
    return {code: n for w in caught for code, n in getattr(w.message, "codes", {}).items()}


@pytest.fixture(params=["simulated", "real"])
def rain(request):
    """A function from the name of an archive to some rain at one lead time."""

    def read(name, lead_time):
        if request.param == "simulated":
            return labelled(*simulate("rain", 200, d=1 if "frankfurt" in name else 12), "rain")
        data = sk.io.read_table(request.getfixturevalue("data_dir") / f"{name}.csv.gz")
        return (d.xs(lead_time, axis=1, level="lead_time", drop_level=False)[:200] for d in data)

    return read


@pytest.mark.slow
@pytest.mark.parametrize("value", [2147483647, 123456.7])
def test_a_corrupt_row_leaves_the_other_stations_as_they_were(value, rain):
    X, y = rain("ecmwf_eastafrica_precip", 24)
    station = y.iloc[100].dropna().index[0][0]
    spoilt, gappy, others = X.copy(), X.copy(), y.columns.get_level_values("station") != station
    spoilt.loc[X.index[100], station], gappy.loc[X.index[100], station] = value, np.nan
    with pytest.warns(sk.PostprocessingWarning, match="1 run.*run-unlike-past"):
        scores = crps(spoilt, y)[:, others]
    # For that one run, young stations borrow from a network that lacks the corrupt one.
    np.testing.assert_allclose(scores, reference_crps(gappy, y)[:, others], rtol=0.05, atol=1e-3)


@pytest.mark.slow
def test_a_gauge_that_creeps_is_named_and_not_learnt(rain):
    X, y = rain("ecmwf_frankfurt_precip", 30)
    spoilt = y.copy()
    spoilt.iloc[150:153, 0] = 812.3, 815.1, 815.9
    with pytest.warns(sk.PostprocessingWarning, match="^3 observations .*812.3.*815.1.*815.9"):
        assert np.nanmean(crps(X, spoilt, y)[151:181]) < 1.05 * np.nanmean(
            reference_crps(X, y)[151:181]
        )


@pytest.mark.slow
@pytest.mark.parametrize("growth", [30, 1000])
def test_a_scale_that_has_changed_for_good_is_learnt_again(growth):
    X, y = labelled(*simulate("temperature", 160), "temperature")
    X.iloc[:60], y.iloc[:60] = X[:60] / growth, y[:60] / growth
    with pytest.warns(sk.PostprocessingWarning, match="run-unlike-past"):
        assert crps(X, y)[100:].mean() < 1.1 * reference_crps(X[60:], y[60:])[40:].mean()


@pytest.mark.slow
def test_a_large_faultless_archive_gives_no_alarm():
    X, y = sk.datasets.make_ensemble(30, 600, 10, lead_time=list(range(6, 66, 6)), random_state=0)
    assert not warning_codes(sk.make_postprocessor("auto").fit_predict, X.round(2), y.round(1))


@pytest.mark.parametrize("stated", [True, False])
def test_stated_units_and_the_argument_rescale_are_never_overruled(stated):
    X, y = labelled(*simulate("rain", 60), "rain")
    model = AdaptiveEMOSRegressor("auto", quality_control=sk.QualityControl(rescale=stated))
    X, y = X / 1000, y.copy()
    if stated:
        X.attrs = y.attrs = {"units": {"rain": "mm"}}
    with pytest.warns(sk.PostprocessingWarning, match="about 1e.03 times.*field-scale-doubted"):
        assert (model.fit(X, y).distributions_["factor"] == 1).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("control", "stated", "factor"),
    [
        (sk.QualityControl(rescale=False), False, 1),
        (True, False, 1000),
        (True, True, 1),
        (False, False, 1),
    ],
)
def test_a_variable_that_joins_later_is_rescaled_only_if_the_others_may_be(control, stated, factor):
    parts = [labelled(*simulate("rain", 40), name) for name in ("snowfall", "rain")]
    X, y = (pd.concat(frames, axis=1) for frames in zip(*parts, strict=True))
    X.loc[:, (slice(None), "rain")] /= 1000
    first = [data[:15].drop(columns="rain", level="variable") for data in (X, y)]
    if stated:
        for data in X, y, *first:
            data.attrs = {"units": {"snowfall": "mm", "rain": "mm"}}
    margins = AdaptiveEMOSRegressor("auto", quality_control=control)
    model = sk.Forecaster(sk.make_postprocessor("auto", margins=margins)).fit(*first)
    terms = model.partial_fit(X[15:], y[15:]).explain(X[-1:])
    members = X.iloc[-1].xs("rain", level="variable").to_numpy().reshape(3, -1)
    assert_same(terms["raw mean"].xs("rain", level="variable"), np.sqrt(factor * members).mean(1))


@pytest.mark.parametrize(
    ("variable", "other"), [("rain", lambda x: x / 1000), ("temperature", lambda x: x + 273)]
)
def test_a_forecast_far_beyond_the_members_and_the_observations_is_held_back(variable, other):
    """The members were in other units, and suddenly are not."""
    X, y = labelled(*simulate(variable, 61), variable)
    model, today = AdaptiveEMOSRegressor("auto").fit(other(X[:60]), y[:60]), X[60:] + 1
    with pytest.warns(sk.PostprocessingWarning, match="forecast-held-back"):
        median = model.transform(today).ppf(0.5)
    assert min(y.min(axis=None), today.min(axis=None)) <= median.min(axis=None)
    assert median.max(axis=None) <= max(y.max(axis=None), today.max(axis=None)) + 1e-9


@pytest.mark.slow
def test_the_quality_control_can_be_switched_off_or_tuned():
    X, y = labelled(*simulate("temperature", 80), "t2m")
    y.iloc[50, 0] += 30
    y.iloc[60:, 1] = 8

    def n_suspects(control):
        model = AdaptiveEMOSRegressor(quality_control=control)
        return warning_codes(model.fit, X, y).get("suspect-observations", 0)

    assert n_suspects(True) > 10 and n_suspects(False) == 0
    assert n_suspects(sk.QualityControl(stuck_after=None)) == 1
    assert n_suspects(sk.QualityControl(stuck_after=None, threshold=50)) == 0


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("variable", ["rain", "flow", "wind"])
@pytest.mark.parametrize("m", [1, 3, 12])
def test_one_station_stays_near_its_members_and_observations(variable, m):
    X, y = labelled(*simulate(variable, 150, d=1, m=m), variable)
    figures = slices.measure(("", "precip"), X, y)
    assert figures["units"] == 0 and figures["over raw"] < 1.1 and figures["tail"] <= 4
