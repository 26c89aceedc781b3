"""At home in scikit-learn."""

import pickle

import numpy as np
import pytest
from helpers import CALIBRATORS, DEPENDENCE, all_estimators, assert_same, name, small
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import skpostproc as sk
from skpostproc import CopulaReorderer, EMOSRegressor, RollingRefitter, RollingWindowSplit
from skpostproc.base import Calibrator, Reorderer
from skpostproc.metrics import energy_scorer, variogram_scorer

FAMILIES = ["gaussian", "clayton", "frank", "gumbel"]
TRANSFORM_CHECKS = ["check_transformer_general", "check_transformer_data_not_an_array"]
INVARIANCE_CHECKS = ["check_methods_sample_order_invariance", "check_methods_subset_invariance"]
WEIGHT_CHECK = "check_sample_weight_equivalence_on_dense_data"
ESTIMATORS = [
    *CALIBRATORS,
    *DEPENDENCE,
    RollingRefitter(EMOSRegressor(), 10),
    sk.make_postprocessor("ssh", window=10, random_state=0),
]


def expected_failures(estimator):
    """The checks that an estimator cannot pass, each with its reason."""
    if isinstance(estimator, RollingRefitter):
        reason = "fit_transform is a backtest, while transform uses the latest window"
        return dict.fromkeys(TRANSFORM_CHECKS, reason)
    if isinstance(estimator, sk.AdaptiveEMOSRegressor):
        return {
            **dict.fromkeys(TRANSFORM_CHECKS, "fit_transform is a backtest, case by case"),
            **dict.fromkeys(INVARIANCE_CHECKS, "an undated row's position gives its season"),
            WEIGHT_CHECK: "the check shuffles the cases, and recent ones count more",
        }
    if isinstance(estimator, sk.RegressorCalibrator):
        reason = "fit_transform is out of fold, so that the next step sees real errors"
        return dict.fromkeys(TRANSFORM_CHECKS, reason)
    if isinstance(estimator, sk.QuantileForestRegressor):
        return {WEIGHT_CHECK: "each tree draws a random sample, as in scikit-learn's own forests"}
    if isinstance(estimator, sk.RecalibratedRegressor):
        return {WEIGHT_CHECK: "the check sets cv to shuffled splits, and recent cases count more"}
    if isinstance(estimator, sk.BoostedEMOSRegressor):
        return {WEIGHT_CHECK: "the check sets cv to splits, but all folds are boosted as one array"}
    if not hasattr(estimator, "sampling") or isinstance(estimator, sk.ECCReorderer):
        return {}
    # The checks have no dates. With dates these properties hold, as a test below shows.
    reason = "an undated row draws by its number, and transform numbers on from the training data"
    return dict.fromkeys([*TRANSFORM_CHECKS, *INVARIANCE_CHECKS, WEIGHT_CHECK], reason)


@parametrize_with_checks(
    [EMOSRegressor(), *all_estimators(Reorderer), RollingRefitter(EMOSRegressor(), 5)],
    expected_failed_checks=expected_failures,
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.slow
@parametrize_with_checks(
    [
        calibrator
        for calibrator in all_estimators(Calibrator, {"estimator": LinearRegression()})
        if type(calibrator) is not EMOSRegressor
    ],
    expected_failed_checks=expected_failures,
)
def test_estimator_checks_of_the_other_calibrators(estimator, check):
    check(estimator)


@pytest.mark.parametrize("step", all_estimators(Reorderer), ids=name)
def test_dated_cases_keep_their_scenarios_in_any_order_and_subset(step):
    X, y = small(30)
    whole = step.fit_transform(X, y)
    for rows in slice(None), [7, 2, 20]:
        assert_same(step.transform(X.iloc[rows]), whole.iloc[rows], atol=0)


@pytest.fixture(params=["array", "frame"])
def data(request):
    return small(75, as_frame=request.param == "frame")


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ESTIMATORS, ids=name)
def test_clone_pickle_and_cross_validate(estimator, data):
    X, y = data
    with pytest.raises(NotFittedError):
        clone(estimator).predict(X)
    fitted = clone(estimator).fit(X[:60], y[:60])
    assert_same(pickle.loads(pickle.dumps(fitted)).predict(X[60:]), fitted.predict(X[60:]), atol=0)
    cv = RollingWindowSplit(55, test_size=10)
    one, two = (cross_validate(estimator, X, y, cv=cv, n_jobs=n)["test_score"] for n in (1, 2))
    assert (one < 0).all()
    assert_same(one, two)


@pytest.mark.slow
def test_pipeline_and_search(data, tmp_path):
    X, y = data
    model = make_pipeline(EMOSRegressor(), CopulaReorderer(random_state=0))
    scenarios = model.fit(X[:60], y[:60]).predict(X[60:])
    assert type(scenarios) is type(X) and scenarios.shape == X[60:].shape
    cached = clone(model).set_params(memory=str(tmp_path))
    for _ in range(2):
        assert_same(cached.fit(X[:60], y[:60]).predict(X[60:]), scenarios)

    search = GridSearchCV(
        model,
        {"copulareorderer__family": FAMILIES},
        scoring={"es": energy_scorer, "vs": variogram_scorer},
        refit="es",
        cv=RollingWindowSplit(window=30, test_size=10),
        n_jobs=-1,
    ).fit(X, y)
    assert len(set(search.cv_results_["mean_test_vs"])) == 4
    assert search.best_score_ == search.cv_results_["mean_test_es"].max()
    assert search.predict(X).shape == X.shape


def test_daily_pipeline(data):
    X, y = data
    daily = make_pipeline(
        RollingRefitter(EMOSRegressor(), window=30),
        RollingRefitter(CopulaReorderer(random_state=0), window=30),
    )
    backtest = np.asarray(daily.fit_predict(X[:74], y[:74]))
    assert np.isnan(backtest[:60]).all() and np.isfinite(backtest[60:]).all()
    assert_same(daily.predict(X[74:]), clone(daily).fit_predict(X, y)[74:])


@pytest.mark.slow
def test_search_over_the_rolling_pipeline_scores_the_backtest(data):
    X, y = data
    search = GridSearchCV(
        sk.make_postprocessor("cobase-gca", random_state=0),
        {"dependence__estimator__family": FAMILIES},
        cv=RollingWindowSplit(window=None, min_train_size=70),
        scoring=energy_scorer,
        n_jobs=2,
    ).fit(X, y)
    backtest = clone(search.best_estimator_).fit_predict(X, y)
    assert search.best_score_ == pytest.approx(-sk.metrics.energy_score(y[70:], backtest[70:]))
