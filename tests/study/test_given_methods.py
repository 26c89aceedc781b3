"""Finished forecasts and foreign regressors as methods, and several variables."""

import numpy as np
import pandas as pd
import pytest
from helpers import small, to_xarray
from numpy.testing import assert_allclose
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import skpostproc as sk
from skpostproc import metrics

X, Y = small(lead_time=[12, 24])
FORECAST = sk.EMOSRegressor().fit(X[:30], Y[:30]).transform(X[30:])
MEMBERS = sk.ECCReorderer(random_state=0).fit_predict(FORECAST)


@pytest.mark.parametrize(
    "given",
    [MEMBERS, MEMBERS.iloc[::-1, ::-1], to_xarray(MEMBERS), MEMBERS.reindex(X.index)],
    ids=["frame", "reversed", "xarray", "padded"],
)
def test_a_finished_ensemble_is_matched_by_its_labels(given):
    with pytest.warns(sk.PostprocessingWarning, match=r"\(mine\).*cannot vouch"):
        result = sk.compare_methods(X, Y, {"raw": "raw", "mine": given})
    for name, members in ("raw", X[30:]), ("mine", MEMBERS):
        scores = metrics.crps_ensemble, metrics.energy_score, metrics.variogram_score
        assert_allclose(result.table.loc[name], [score(Y[30:], members) for score in scores])


def test_finished_distributions_and_plain_arrays():
    expected = metrics.crps_ensemble(Y[30:], MEMBERS)
    assert_allclose(sk.compare_methods(X, Y, {"mine": FORECAST}).table["crps"], expected)
    raw, padded = (x.to_numpy().reshape(len(X), 6, -1) for x in (X, MEMBERS.reindex(X.index)))
    assert_allclose(sk.compare_methods(raw, Y.to_numpy(), {"mine": padded}).table["crps"], expected)


def with_units(data, units):
    data = data.copy()
    data.attrs["units"] = units
    return data


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (Y, "as_ensemble"),
        (MEMBERS.to_numpy().reshape(len(MEMBERS), 6, -1), "fill the cases that it lacks"),
        (MEMBERS.shift(1, freq="h"), "none is among"),
        (MEMBERS.iloc[[0, 0, 1]], "twice"),
        (MEMBERS.rename(columns=str.lower, level="station"), "No margin"),
        (with_units(MEMBERS, "K"), "in K, and X in degC"),
    ],
)
def test_a_forecast_that_does_not_match_is_refused_by_name(given, message):
    with pytest.raises(ValueError, match=f"'mine'.*{message}"):
        sk.compare_methods(with_units(X, "degC"), Y, {"mine": given})


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    "options",
    [
        {"methods": {"mine": Ridge()}},
        {"methods": {"mine": make_pipeline(Ridge(), sk.ECCReorderer())}},
        {"methods": {"mine": sk.RollingRefitter(Ridge(), 10)}},
        {"methods": ["ecc"], "margins": Ridge()},
    ],
)
@pytest.mark.parametrize("plain", [False, True])
def test_a_bare_regressor_is_pointed_to_its_wrapper(options, plain):
    data = (X.to_numpy()[:, :8], Y.to_numpy()[:, 0]) if plain else (X, Y)
    with pytest.raises(ValueError, match="Ridge predicts single values.*RegressorCalibrator"):
        sk.compare_methods(*data, window=10, **options)


def test_each_variable_is_scored_as_it_would_be_alone():
    gappy = Y.mask(np.random.default_rng(0).uniform(size=Y.shape) < 0.2)
    parts = {"t2m": (X, Y), "pressure": (100 * X, 100 * gappy)}
    both = (
        pd.concat({k: v[i] for k, v in parts.items()}, axis=1, names=["variable"]) for i in (0, 1)
    )
    with pytest.warns(sk.PostprocessingWarning, match="mixed-units"):
        result = sk.compare_methods(*both, ["raw"])
    for name, data in parts.items():
        assert_allclose(result.by_variable[name].table, sk.compare_methods(*data, ["raw"]).table)
        assert name in repr(result)
    assert list(result.gains().index.unique("variable")) == list(parts)


def test_n_members_reaches_whatever_ends_in_distributions():
    backtest = sk.RollingRefitter(sk.EMOSRegressor()).fit_transform(X, Y)
    methods = {"label": "emos-q", "class": sk.EMOSRegressor(), "finished": backtest}
    result = sk.compare_methods(X, Y, methods, n_members=25, random_state=0)
    assert_allclose(result.table["crps"], result.table.loc["label", "crps"])
    assert all(text.endswith("25 members.") for text in result.descriptions.values())


@pytest.mark.parametrize(
    ("method", "code"),
    [
        (FrozenEstimator(sk.EMOSRegressor().fit(X, Y)), "precomputed"),
        (
            make_pipeline(FrozenEstimator(sk.EMOSRegressor().fit(X, Y)), sk.ECCReorderer()),
            "precomputed",
        ),
        (MEMBERS.drop(columns="S1"), "methods-with-gaps"),
    ],
)
def test_an_unfair_advantage_is_named(method, code):
    found = sk.compare_methods(X, Y, {"ecc": "ecc", "mine": method}).warnings
    assert [line for line in found if line.endswith(f"[{code}]") and "(mine)" in line]


@pytest.mark.parametrize(
    ("gap", "warns"), [(0, True), (1, False), ("auto", False), ("per_lead", False)]
)
def test_a_gap_below_the_lead_time_is_named(gap, warns):
    result = sk.compare_methods(*small(lead_time=[12, 48]), ["ecc"], gap=gap)
    assert any("[gap-too-short]" in line for line in result.warnings) == warns


@pytest.mark.slow
def test_descriptions_say_what_was_trained_and_on_what():
    methods = {"ecc": "ecc", "auto": "auto", "mine": sk.AdaptiveEMOSRegressor()}
    found = sk.compare_methods(X, Y, methods, window=12, margins=sk.IDRRegressor()).descriptions
    assert all("IDRRegressor()" in found[name] for name in ("ecc", "auto"))
    assert "EMOS" not in found["ecc"] and "all the past" in found["auto"]
    assert "the last 12 cases" in found["ecc"] and "the last 12 cases" in found["mine"]


@pytest.mark.parametrize(
    ("part", "remedy"),
    [
        (sk.copulas.GaussianCopula(), "CopulaReorderer"),
        (sk.distributions.FAMILIES["normal"], "EMOSRegressor"),
        (MEMBERS * np.inf, "'mine'.*It holds"),
    ],
)
def test_what_is_no_method_gets_its_remedy(part, remedy):
    with pytest.raises(ValueError, match=remedy):
        sk.compare_methods(X, Y, {"mine": part})
