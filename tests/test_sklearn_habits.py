"""What an experienced user of scikit-learn or PyTorch does without thinking."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn import config_context
from sklearn.compose import ColumnTransformer, make_column_selector
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.model_selection import KFold, cross_val_predict, cross_validate
from sklearn.pipeline import make_pipeline

import skpostproc as sk

X, Y = sk.datasets.make_ensemble(60, 2, 5, random_state=0)


def test_weights_reach_the_last_step_of_a_wrapped_pipeline():
    weights = np.linspace(0.1, 3, len(X))
    nested, plain = (
        sk.RegressorCalibrator(own).fit(X, Y, sample_weight=weights).predict(X)
        for own in (make_pipeline("passthrough", make_pipeline(Ridge())), Ridge())
    )
    np.testing.assert_allclose(nested, plain)
    assert not np.allclose(plain, sk.RegressorCalibrator(Ridge()).fit(X, Y).predict(X))


def test_a_short_last_test_set_can_be_dropped():
    def sizes(**options):
        return [len(test) for _, test in sk.RollingWindowSplit(30, **options).split(X)]

    assert sizes(test_size=14) == [14, 14, 2]
    assert sizes(test_size=14, drop_last=True) == [14, 14]
    assert sizes(test_size=15, drop_last=True) == [15, 15]
    with pytest.raises(ValueError, match="lower test_size"):
        sizes(test_size=31, drop_last=True)


def test_a_hook_may_return_a_marginal_forecast():
    levels = [0.1, 0.5, 0.9]

    class Quantiles(sk.base.Calibrator):
        def learn(self, ensemble, y, sample_weight):
            self.spread_ = 2.0

        def forecast(self, ensemble):
            values = ensemble.mean[..., None] + self.spread_ * stats.norm.ppf(levels)
            return sk.MarginalForecast.from_quantiles(values, levels)

    median = Quantiles().fit(X, Y).transform(X).ppf(0.5)
    np.testing.assert_allclose(np.squeeze(median), X.to_numpy().reshape(60, 2, 5).mean(2))


@pytest.mark.parametrize("mode", ["no_grad", "inference_mode"])
def test_a_network_is_fitted_while_gradients_are_off(mode):
    torch = pytest.importorskip("torch")
    model = sk.NetworkRegressor(n_networks=1, max_iter=2, random_state=0)
    with getattr(torch, mode)():
        inside = model.fit(X, Y).predict(X)
    np.testing.assert_array_equal(inside, model.fit(X, Y).predict(X))


@pytest.mark.parametrize("columns", [["mean", "signal"], make_column_selector("mean|signal")])
def test_a_wrapped_column_transformer_selects_by_name(columns):
    signal, noise = np.random.default_rng(0).normal(size=(2, *Y.shape))
    data = sk.with_predictors(X, {"noise": noise, "signal": signal})
    by_name, by_position = (
        sk.RegressorCalibrator(
            make_pipeline(ColumnTransformer([("keep", "passthrough", chosen)]), Ridge()),
            covariates="all",
        )
        .fit(data, Y + signal)
        .predict(data)
        for chosen in (columns, [0, 2])
    )
    np.testing.assert_allclose(by_name, by_position)


@pytest.mark.parametrize("rolling", [False, True])
def test_the_names_are_those_of_the_output(rolling):
    steps = sk.EMOSRegressor(), sk.ECCReorderer(n_members=3, random_state=0)
    model = make_pipeline(*(sk.RollingRefitter(s, 20) if rolling else s for s in steps)).fit(X, Y)
    assert list(model[0].get_feature_names_out()) == ["S1/24h", "S2/24h"]
    columns = model.transform(X).columns
    assert list(model.get_feature_names_out()) == ["/".join(map(str, c)) for c in columns]
    with config_context(transform_output="pandas"):
        assert isinstance(model[0].transform(X), sk.MarginalForecast)
        assert model.transform(X).columns.equals(columns)


@pytest.mark.parametrize("family", ["gaussian", "frank", "scalable"])
def test_a_copula_counts_weights_as_repeated_cases(family):
    X, y = sk.datasets.make_ensemble(60, 2, 5, lead_time=[6, 12], random_state=0)
    forecast, y = sk.EMOSRegressor().fit_transform(X, y), y.to_numpy()

    def fitted(rows=slice(None), **weights):
        step = sk.CopulaReorderer(family, random_state=0).fit(forecast[rows], y[rows], **weights)
        return step.transform(forecast)

    counts = np.random.default_rng(0).integers(0, 4, len(y))
    repeated = fitted(np.arange(len(y)).repeat(counts))
    np.testing.assert_array_equal(fitted(sample_weight=counts), repeated)
    np.testing.assert_array_equal(fitted(sample_weight=np.full(len(y), 1 / 60)), fitted())
    assert not repeated.equals(fitted())


def test_weights_reach_a_copula_through_a_rolling_refit():
    weights = pd.Series(np.arange(len(X)) >= 40, X.index, dtype=float)
    step = sk.CopulaReorderer(random_state=0)
    weighted = sk.RollingRefitter(step, 30).fit(X, Y, sample_weight=weights)
    recent = step.fit(X[40:], Y[40:])
    np.testing.assert_allclose(weighted.estimator_.copula_.correlation, recent.copula_.correlation)


def test_a_step_that_learns_nothing_refuses_weights():
    with pytest.raises(TypeError, match="takes no sample_weight"):
        sk.ECCReorderer().fit(X, Y, sample_weight=np.ones(len(X)))


def test_weights_are_routed_to_those_who_ask():
    weights, cv = np.linspace(0.1, 3, len(X)), [(np.arange(40), np.arange(40, 60))]
    emos = sk.EMOSRegressor()
    model = make_pipeline(emos, sk.CopulaReorderer(random_state=0))
    scenarios = model.fit(X[:40], Y[:40], emosregressor__sample_weight=weights[:40]).predict(X[40:])
    with config_context(enable_metadata_routing=True):
        emos.set_fit_request(sample_weight=True)
        scorer = sk.metrics.energy_scorer.set_score_request(sample_weight=True)
        result = cross_validate(
            model, X, Y, cv=cv, scoring=scorer, params={"sample_weight": weights}
        )
        with pytest.raises(ValueError, match="sample_weight"):  # The shared scorer is unchanged.
            cross_validate(
                model, X, Y, scoring=sk.metrics.energy_scorer, params={"sample_weight": weights}
            )
    expected = sk.metrics.energy_score(Y[40:], scenarios, sample_weight=weights[40:])
    assert result["test_score"] == pytest.approx([-expected])


def test_a_rolling_refit_stands_in_for_cross_val_predict():
    model = make_pipeline(sk.EMOSRegressor(), sk.CopulaReorderer(random_state=0))
    splits = sk.RollingWindowSplit(30, test_size=10).split(X)
    by_hand = [model.fit(X.iloc[a], Y.iloc[a]).predict(X.iloc[b]) for a, b in splits]
    rolled = sk.RollingRefitter(model, 30, step=10).fit_predict(X, Y)
    np.testing.assert_allclose(rolled[30:], pd.concat(by_hand))

    with pytest.raises(ValueError, match="precede all training cases.*fit_predict"):
        cross_val_predict(sk.RollingRefitter(model, 10), X, Y, cv=KFold(3))
    folds = pd.DataFrame(cross_val_predict(model, X, Y, cv=KFold(3)), X.index, X.columns)
    np.testing.assert_allclose(folds[40:], model.fit(X[:40], Y[:40]).predict(X[40:]))


@pytest.mark.parametrize(
    "model",
    [
        sk.AdaptiveEMOSRegressor("truncated_normal"),
        sk.EMOSRegressor("truncated_normal"),
        sk.RollingRefitter(sk.EMOSRegressor("truncated_normal"), 20),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_fit_that_fails_leaves_the_estimator_as_it_was(model):
    data, y = X.abs() + 1, Y.abs() + 1
    with pytest.raises(ValueError, match="support"):
        model.fit(data[:50], -y[:50])
    with pytest.raises(NotFittedError):
        model.predict(data[50:])
    expected = getattr(model, "partial_fit", model.fit)(data[:50], y[:50]).predict(data[50:])
    with pytest.raises(ValueError, match="support"):
        model.fit(data[:50], -y[:50])
    pd.testing.assert_frame_equal(model.predict(data[50:]), expected)
