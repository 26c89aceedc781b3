"""Bounded variables, further predictors, and the other calibrators."""

import margins as study
import numpy as np
import pytest
from helpers import DEPENDENCE, LINEAR, assert_same, small
from numpy.testing import assert_allclose
from real_data import load
from scipy import optimize, stats
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeRegressor

import skpostproc as sk
from skpostproc import EMOSRegressor, MemberByMemberRegressor, RegressorCalibrator, metrics
from skpostproc.distributions import FAMILIES

CENSORED = [name for name, family in FAMILIES.items() if family.support == "censored"]


def rain(n=70, **options):
    X, y = small(n, **options)
    return (X - np.median(X)).clip(0), (y - np.median(y)).clip(0)


@pytest.mark.slow
@pytest.mark.parametrize("name", LINEAR)
@pytest.mark.parametrize("loss", ["crps", "log", "crps_ensemble"])
def test_every_family_works_with_every_step(name, loss):
    X, y = rain(45)
    y += 0.1 * (name == "lognormal")
    forecast = sk.RollingRefitter(EMOSRegressor(name, loss=loss), 35).fit_transform(X, y)
    for step in DEPENDENCE:
        members = clone(step).fit_predict(forecast, y)[35:]
        assert np.isfinite(members).all(axis=None)
        assert FAMILIES[name].support == "real" or members.min(axis=None) >= 0
    model = EMOSRegressor(name, loss=loss).fit(X, y)
    assert -metrics.crps_scorer(model, X, y) < metrics.crps_ensemble(y, X)
    for scorer in metrics.energy_scorer, metrics.variogram_scorer:
        assert scorer(model, X, y) < 0


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("name", [*CENSORED, "truncated_logistic"])
@pytest.mark.parametrize("link", ["variance", "log"])
def test_bounds_move_and_stretch_with_the_data(name, link):
    X, y = rain(200)
    model = EMOSRegressor(name, scale_link=link)
    moved = clone(model).set_params(lower=5).fit_transform(1000 * X + 5, 1000 * y + 5)
    assert_same((np.asarray(moved) - 5) / 1000, model.fit_transform(X, y), atol=1e-4)
    roots = model.set_params(power=0.5).fit_transform(X, y)
    assert_same(
        roots, np.square(model.set_params(power=1).fit_transform(X**0.5, y**0.5)), atol=1e-5
    )


def test_coefficients_with_a_bound_are_in_the_datas_units():
    X, y = (data[:, 0] + 50 for data in rain(200, as_frame=False))
    model = EMOSRegressor("censored_normal", lower=50).fit(X, y)
    a, b = model.location_coef_
    assert_allclose(model.transform(X).ppf(0.5), np.maximum(a + b * X.mean(1), 50))


@pytest.mark.parametrize("name", CENSORED)
@pytest.mark.parametrize("link", ["variance", "log"])
@pytest.mark.parametrize("wet_days", [0, 1, 3])
@pytest.mark.parametrize("members", [0, 1])
def test_dry_windows_and_dry_ensembles(name, link, wet_days, members):
    X, y = rain(30, as_frame=False)
    y[np.argsort(y[:, 0])[: 30 - wet_days]] = 0
    model = EMOSRegressor(name, scale_link=link).fit(X * members, y)
    for new in X, 0 * X, 3 * X:
        forecast = np.asarray(model.transform(new))
        assert (forecast >= 0).all() and forecast.max() <= 200 * bool(wet_days)


def test_dry_days_do_not_fake_dependence():
    X, y = small(3000, n_stations=2, as_frame=False, correlation=0)
    X, y = X - 12, (y - 11).clip(0)
    forecast = EMOSRegressor("censored_normal").fit_transform(X, y)
    assert (y == 0).mean() > 0.4 and stats.kstest(forecast.pit(y).ravel(), "uniform").pvalue > 0.01
    assert abs(sk.CopulaReorderer(random_state=0).fit(forecast, y).copula_.correlation[0, 1]) < 0.06


@pytest.mark.parametrize(
    ("options", "shift", "message"),
    [
        ({"distribution": "lognormal"}, 0, "Use 'censored_logistic'"),
        ({"distribution": "truncated_normal"}, -1, "Use 'normal'"),
        ({"power": 0.5}, -1, "power=1"),
        ({"distribution": {"wind": "lognormal"}}, 1, "names 'wind'.*'S1'"),
        ({"groups": [0, 1]}, 0, "one label for each of the 6"),
        ({"covariates": ["height"]}, 0, "names 'height'"),
    ],
)
def test_errors_suggest_a_remedy(options, shift, message):
    X, y = rain()
    with pytest.raises(ValueError, match=message):
        EMOSRegressor(**options).fit(X, y + shift)


def test_each_variable_gets_its_own_model():
    X, y = rain()
    joint = EMOSRegressor({"S1": "censored_logistic", "S3": "truncated_normal"}, power={"S1": 0.5})
    forecast = joint.fit(X, y).transform(X[["S3", "S1", "S2"]])
    alone = {"S1": EMOSRegressor("censored_logistic", power=0.5), "S2": EMOSRegressor()}
    for station, model in (alone | {"S3": EMOSRegressor("truncated_normal")}).items():
        expected = model.fit_transform(X[[station]], y[[station]])
        assert_same(forecast.crps(y)[station], expected.crps(y))
        assert_same(forecast.std()[station], expected.std())


@pytest.mark.parametrize("score", [metrics.energy_score, metrics.variogram_score])
def test_scale_takes_the_units_out_of_a_score(score):
    X, y = small()
    expected, standard = score(y, X), score(y, X, scale=y.std(ddof=0))
    X["S2"], y["S2"] = 100 * X["S2"], 100 * y["S2"]
    for scale in {"S2": 100}, [1, 100, 1]:
        assert score(y, X, scale=scale) == pytest.approx(expected)
    assert score(y, X, scale="std") == pytest.approx(standard)


def test_groups_and_covariates_are_recovered():
    rng, n = np.random.default_rng(0), 80_000
    X = rng.normal(size=(n, 7))
    sigma = np.exp(-0.5 + 0.3 * np.log(X[:, :5].std(1, ddof=1)) + 0.4 * X[:, 6])
    y = (
        1
        + 0.2 * X[:, [0, 4]].mean(1)
        + 0.7 * X[:, 1:4].mean(1)
        - X[:, 5]
        + sigma * rng.normal(size=n)
    )
    model = EMOSRegressor(
        groups=[*"baaab"], covariates=[5], scale_covariates=[-1], scale_link="log"
    )
    forecast = model.fit_transform(X, y)
    assert_allclose(model.location_coef_, [1, 0.2, 0.7, -1], atol=0.03)
    assert_allclose(model.scale_coef_, [-0.5, 0.3, 0.4], atol=0.03)
    assert_same(forecast.raw, X[:, :5])
    assert sk.ECCReorderer().fit_predict(forecast).shape == (n, 5)
    with pytest.raises(ValueError, match="scale_link='log'"):
        model.set_params(scale_link="variance").fit(X, y)


def test_members_and_covariates_are_found_by_label():
    X, y = small()
    X = X.rename(columns={0: "height"}, level="member")
    model = EMOSRegressor(groups=[0, 1, 1, 1, 1], covariates="height").fit(X, y)
    assert_same(model.predict(X.iloc[:, ::-1])[y.columns], model.predict(X))
    assert model.predict(X.drop(columns=1, level="member")).notna().all(axis=None)
    table = sk.compare_methods(X, y, ["raw", "ecc"], window=20, margins=model).table
    members = X.drop(columns="height", level="member")
    assert table.loc["raw", "es"] == pytest.approx(metrics.energy_score(y[20:], members[20:]))


def test_global_pooling_is_one_fit_on_all_margins():
    X, y = small(as_frame=False)
    y[:, 0] = np.nan
    pooled = EMOSRegressor(pooling="global").fit(X, y)
    single = EMOSRegressor().fit(X.reshape(-1, 6), y.ravel())
    assert_allclose(pooled.location_coef_, [single.location_coef_] * 3, atol=1e-7)
    rolled = sk.RollingRefitter(pooled, 49).fit_predict(X, y)
    assert_same(rolled[49:], pooled.fit(X[:49], y[:49]).predict(X[49:]))


def test_alpha_shrinks_the_slopes():
    slopes = [EMOSRegressor(alpha=a).fit(*small()).location_coef_[0, 1] for a in (0, 0.01, 1e4)]
    assert slopes[0] > slopes[1] > 0.5 and abs(slopes[2]) < 1e-3


def test_member_by_member_solves_its_linear_programme():
    X, y = (data[:, 0] for data in small(40, as_frame=False))
    mean, delta = X.mean(1, keepdims=True), abs(X[:, None] - X[..., None]).mean((1, 2))[:, None]
    terms = np.stack(np.broadcast_arrays(1, mean, (X - mean) / delta, X - mean), -1).reshape(-1, 4)
    slack = -np.eye(X.size)
    best = optimize.linprog(
        np.r_[0, 0, -0.5, -delta.mean() / 2, np.full(X.size, 1 / X.size)],
        np.block([[terms, slack], [-terms, slack]]),
        np.r_[y.repeat(6), -y.repeat(6)],
        bounds=[(None, None)] * 2 + [(0, None)] * (2 + X.size),
    )
    model = make_pipeline(MemberByMemberRegressor(), sk.ECCReorderer()).fit(X, y)
    assert metrics.crps_ensemble(y, model.predict(X)) == pytest.approx(best.fun, rel=1e-4)
    assert_allclose(
        model.predict(X).ravel(), terms @ np.r_[model[0].location_coef_, model[0].scale_coef_]
    )
    assert np.asarray(MemberByMemberRegressor(lower=0).fit_transform(*rain())).min() == 0


@pytest.mark.parametrize("pooling", ["local", "global"])
def test_an_overfitted_regressor_gets_an_honest_spread(pooling):
    X, y = small(1500)
    model = RegressorCalibrator(DecisionTreeRegressor(random_state=0), pooling=pooling)
    mean, std = model.fit(X[:1000], y[:1000]).predict(X[1000:], return_std=True)
    assert np.std(((y[1000:] - mean) / std).to_numpy()) == pytest.approx(1, abs=0.15)


def test_a_regressor_uses_covariates_and_keeps_bounds():
    X, y = rain(300, as_frame=False)
    informed = np.concatenate([X, y[..., None] + np.sin(np.arange(300))[:, None, None] / 9], -1)
    model = RegressorCalibrator(LinearRegression(), "censored_normal")
    plain = model.fit(X, y).score(X, y)
    assert model.set_params(covariates=[6]).fit(informed, y).score(informed, y) > plain / 3
    assert np.asarray(model.transform(informed)).min() == 0


@pytest.mark.usefixtures("data_dir")
class TestPublishedValues:
    def test_innsbruck(self):
        X, y = study.innsbruck_roots()
        model = EMOSRegressor("censored_logistic", loss="log", scale_link="log").fit(X, y)
        assert len(y) == 4959
        assert_allclose(model.location_coef_, [[-0.8527, 0.7869]], atol=1e-3)
        assert_allclose(model.scale_coef_, [[0.1174, 0.2705]], atol=1e-3)
        assert study.innsbruck_crps("censored_logistic") == pytest.approx(0.875, abs=1e-3)
        assert study.innsbruck_crps("censored_normal") == pytest.approx(0.876, abs=1e-3)

    def test_frankfurt(self):
        raw = [0.752232, 0.846823, 0.855970, 0.916328, 0.979671]
        assert_allclose(study.frankfurt_crps(None), raw, atol=1e-6)
        assert study.frankfurt_crps(EMOSRegressor(**study.LOGISTIC))[30] <= 0.6474
        ours = study.frankfurt_crps(EMOSRegressor(**study.GAMMA, power=0.75))
        assert (ours <= 1.01 * np.array([0.647374, 0.750177, 0.811270, 0.852640, 0.923163])).all()

    @pytest.mark.parametrize("name", CENSORED)
    @pytest.mark.parametrize("options", [{"scale_link": "log"}, {"power": 0.5}])
    def test_short_windows_forecast_no_deluge(self, name, options):
        X, y = (data[2000:2750] for data in load("frankfurt", lead_time=[30]))
        forecast = sk.RollingRefitter(EMOSRegressor(name, **options)).fit_transform(X, y)
        assert forecast.ppf(0.9).max(axis=None) < 4 * y.max(axis=None)

    def test_truncated_margins_beat_the_raw_wind(self):
        crps = study.berlin_wind()
        assert max(crps["truncated_normal"], crps["truncated_logistic"]) < crps["raw"]

    @pytest.mark.parametrize(
        ("name", "variable", "family", "window"),
        [
            ("berlin", "wind_speed", "truncated_normal", 15),
            ("frankfurt", "precip", "censored_logistic", 30),
        ],
    )
    def test_joint_comparisons(self, name, variable, family, window):
        options = {"distribution": {variable: family}, "window": window, "random_state": 0}
        X, y = load(name)
        assert np.isfinite(sk.compare_methods(X, y, scale="std", **options).table).all(axis=None)
        members = sk.make_postprocessor("gca", **options).fit_predict(X, y).dropna()
        bounded = members.xs(variable, axis=1, level="variable").to_numpy()
        assert np.isfinite(bounded).all() and bounded.min() >= 0


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    "calibrator",
    [EMOSRegressor(), sk.AdaptiveEMOSRegressor(), RegressorCalibrator(LinearRegression())],
    ids=lambda calibrator: type(calibrator).__name__,
)
@pytest.mark.parametrize(
    "options",
    [
        {"distribution": "censored_normal", "lower": 4},
        {"distribution": "censored_logistic", "lower": 4, "power": 0.5},
        {"distribution": "censored_normal", "lower": None},
    ],
    ids=str,
)
def test_both_bounds_get_their_point_mass(calibrator, options):
    rng = np.random.default_rng(0)
    weather = rng.normal(9, 3.5, (700, 3))
    X = weather[..., None] + rng.normal(1, 0.5, (700, 3, 6))
    y = rng.normal(weather, 1.5).clip(options["lower"], 14)
    model = clone(calibrator).set_params(upper=14, **options).fit(X[:400], y[:400])
    forecast, y = model.transform(X[400:]), y[400:]
    members = np.asarray(forecast)
    assert members.max() == 14 and members.min() >= (options["lower"] or -np.inf)
    assert 1 - forecast.probability(below=14).mean() == pytest.approx((y == 14).mean(), abs=0.04)
    assert forecast.cdf(4).mean() == pytest.approx((y <= 4).mean(), abs=0.04)
    assert forecast.crps(y).mean() < 0.9 * metrics.crps_ensemble(
        y, X[400:].clip(options["lower"], 14)
    )


def test_upper_bounds_by_label_and_their_errors():
    X, y = ((data - data.mean() + 1.5).clip(0, 3) for data in small())
    model = EMOSRegressor({"S1": "truncated_normal", "S2": "censored_normal"}, upper=3)
    highest = model.fit(X, y).transform(X).ppf(0.9999).max()
    assert highest["S1"].item() <= 3 and highest["S2"].item() == 3 and highest["S3"].item() > 3
    assert np.asarray(MemberByMemberRegressor(upper=2).fit_transform(X, y)).max() == 2
    for options, message in [
        ({"upper": 3}, "upper needs a censored or truncated"),
        ({"distribution": {"S1": "censored_normal"}, "upper": {"S2": 3}}, "S2/24h takes no bounds"),
        ({"distribution": "censored_normal", "upper": 2}, "lie above upper=2"),
        ({"distribution": "censored_normal", "upper": -1}, "upper must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            EMOSRegressor(**options).fit(X, y)


def test_coefficients_have_labels():
    X, y = (data.abs() for data in small())
    X = sk.with_predictors(X, {"wind": y**2})
    model = EMOSRegressor("censored_shifted_gamma", groups=[*"aabbbb"], covariates="wind").fit(X, y)
    table = model.coefficients_
    assert table.index.equals(y.columns)
    assert list(table["mu"]) == ["intercept", "mean of a", "mean of b", "wind"]
    assert_allclose(table, np.column_stack([model.location_coef_, model.scale_coef_, model.shift_]))
