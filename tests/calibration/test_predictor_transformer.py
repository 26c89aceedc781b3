"""scikit-learn's transformers in front of a calibrator."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, to_xarray
from sklearn.compose import ColumnTransformer, make_column_selector
from sklearn.decomposition import PCA
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, KBinsDiscretizer, StandardScaler

import skpostproc as sk

RAW, Y = sk.datasets.make_ensemble(50, 2, 4, random_state=0)
SIGNAL, NOISE = np.random.default_rng(0).normal(5, 3, (2, *Y.shape))
Y = Y + SIGNAL
PREDICTORS = {"signal": SIGNAL, "noise": NOISE}
X = sk.with_predictors(RAW, PREDICTORS)
#: One station as a flat table, whose column names scikit-learn keeps.
FLAT = X["S1"][24].rename(columns=lambda label: label if str(label) == label else f"m{label}")
FLAT_Y = Y["S1"][24]


def seen(data):
    """The ensemble as a calibrator's hooks get it."""
    return sk.EMOSRegressor().fit_transform(data, np.zeros(Y.shape)).ensemble


def in_front(*transformers, **options):
    steps = [(f"t{at}", t, make_column_selector("predictor:")) for at, t in enumerate(transformers)]
    return ColumnTransformer(steps, remainder="passthrough", **options).set_output(
        transform="pandas"
    )


@pytest.mark.parametrize("container", ["frame", "xarray", "array"])
def test_the_predictors_are_transformed_and_the_members_kept(container):
    raw = {"frame": RAW, "xarray": to_xarray(RAW), "array": RAW.to_numpy().reshape(50, 2, 4)}
    raw = raw[container]
    shaped = {
        name: v.reshape(raw.shape[:-1]) if raw.ndim > 2 else v for name, v in PREDICTORS.items()
    }
    data = sk.with_predictors(raw, shaped)
    result = sk.PredictorTransformer(StandardScaler(), ["signal"]).fit_transform(data)
    assert type(result) is type(data) and result.shape == data.shape
    assert getattr(result, "attrs", {}) == getattr(data, "attrs", {})
    ensemble = sk.EMOSRegressor().fit_transform(result, shaped["signal"]).ensemble
    assert_same(ensemble.members, RAW, atol=0)
    assert_same(ensemble.predictors["signal"], (SIGNAL - SIGNAL.mean()) / SIGNAL.std())
    assert_same(ensemble.predictors["noise"], NOISE, atol=0)

    step = sk.PredictorTransformer(StandardScaler(), ["signal"]).set_output(transform="pandas")
    frame = step.fit_transform(data)
    assert_same(frame.xs("predictor:signal", axis=1, level=-1), ensemble.predictors["signal"])


@pytest.mark.parametrize(
    ("transformer", "names"),
    [
        (PCA(1), ["pca0"]),
        (SelectKBest(f_regression, k=1), ["signal"]),
        (FunctionTransformer(np.asarray), ["signal", "noise"]),
        (ColumnTransformer([("s", StandardScaler(), ["noise"])]), ["s__noise"]),
        (
            KBinsDiscretizer(2, strategy="uniform"),
            ["signal_0.0", "signal_1.0", "noise_0.0", "noise_1.0"],
        ),
    ],
)
def test_new_predictors_take_the_transformers_names(transformer, names):
    step = sk.PredictorTransformer(transformer).fit(X, Y.mask(Y > 20))
    result = pickle.loads(pickle.dumps(step)).transform(X)
    assert list(seen(result).predictors) == names and seen(result).members.shape == (50, 2, 4)
    assert list(step.get_feature_names_out()) == ["/".join(map(str, c)) for c in result.columns]


def test_gaps_are_imputed_only_where_there_is_a_forecast():
    gappy = X.copy()
    gappy.iloc[3, :6] = gappy.iloc[7, 4] = np.nan
    signal = seen(sk.PredictorTransformer(SimpleImputer()).fit_transform(gappy)).predictors[
        "signal"
    ]
    assert np.argwhere(np.isnan(signal)).tolist() == [[3, 0]]
    assert signal[7, 0] == pytest.approx(np.delete(SIGNAL, [6, 14]).mean())


def test_it_goes_before_a_rolling_method():
    method = sk.make_postprocessor("auto", random_state=0)
    linear = sk.PredictorTransformer(StandardScaler())
    scaled = make_pipeline(linear, method).fit(X[:45], Y[:45]).predict(X[45:])
    assert_same(np.sort(scaled), np.sort(method.fit(X[:45], Y[:45]).predict(X[45:])), atol=1e-3)


@pytest.mark.parametrize(
    ("data", "step", "message"),
    [
        (RAW, sk.PredictorTransformer(PCA()), "carries no predictors"),
        (X, sk.PredictorTransformer(PCA(), ["wind"]), "lacks the predictors 'wind'"),
        (
            sk.with_predictors(X, {"pca0": NOISE}),
            sk.PredictorTransformer(PCA(), ["noise"]),
            "makes 'pca0'",
        ),
    ],
)
def test_bad_input_is_refused_with_the_remedy(data, step, message):
    with pytest.raises(ValueError, match=message):
        step.fit(data)


@pytest.mark.parametrize("covariates", ["all", ["signal", "t0__predictor:noise"]])
@pytest.mark.parametrize("depth", [1, 2])
@pytest.mark.filterwarnings("error::skpostproc.PostprocessingWarning")
def test_a_column_transformer_on_a_flat_table_keeps_predictors_apart(covariates, depth):
    emos = sk.EMOSRegressor(covariates=covariates, groups="auto")
    table = FLAT.rename(columns={"m0": "hres"})
    plain = emos.fit_transform(table, FLAT_Y).mean()
    scalers = [in_front(StandardScaler()) for _ in range(depth)]
    forecast = make_pipeline(*scalers, emos).fit_transform(table, FLAT_Y)
    assert forecast.shape == (50, 4)
    assert_same(forecast.mean(), plain, atol=1e-5)


def test_several_transformers_of_one_predictor_give_several_predictors():
    table = FLAT.copy()
    table.iloc[0, -1] = np.nan
    model = make_pipeline(
        in_front(StandardScaler(), SimpleImputer(add_indicator=True)), sk.EMOSRegressor()
    )
    assert list(model.fit_transform(table, FLAT_Y).ensemble.predictors) == [
        *("t0__signal", "t0__noise", "t1__signal", "t1__noise", "missingindicator_noise")
    ]


def test_a_transformer_that_loses_the_labels_is_pointed_to_the_remedy():
    emos = sk.EMOSRegressor()
    with pytest.warns(sk.PostprocessingWarning, match="t0__pca0.*PredictorTransformer"):
        make_pipeline(in_front(PCA(1)), emos).fit(FLAT, FLAT_Y)
    with pytest.raises(ValueError, match="PredictorTransformer"):
        make_pipeline(StandardScaler(), emos).fit(X, Y)
    named = make_pipeline(in_front(PCA(1)), sk.EMOSRegressor(covariates=["t0__pca0"]))
    assert not named.fit(FLAT, pd.Series(FLAT_Y))[-1].fallbacks_
