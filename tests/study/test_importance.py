import warnings

import numpy as np
import pytest
from helpers import assert_same, small, to_xarray
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline

import skpostproc as sk
from skpostproc import EMOSRegressor, permutation_importance, with_predictors

OPTIONS = {"n_repeats": 2, "random_state": 0}


def permutations_of(members):
    """The members that the scorer is given for each repeat."""
    given = []

    def record(estimator, X, y):
        given.append(np.asarray(X))
        return 0

    permutation_importance(EMOSRegressor(), members, None, scoring=record, **OPTIONS)
    return given[1:]


ORDERS = [cases.ravel().astype(int) for cases in permutations_of(np.arange(80.0).reshape(80, 1, 1))]


def data(convert=lambda frame: frame):
    X, y = small(80)
    wind, noise = (0 * y + values for values in np.random.default_rng(0).normal(size=(2, 80, 3)))
    named = {"wind": wind, "noise": noise, "unused": y}
    return convert(X), convert(y + 2 * wind), {k: convert(v) for k, v in named.items()}


def as_array(frame):
    return frame.to_numpy().reshape(80, 3, -1).squeeze()


def fitted(convert=as_array):
    X, y, named = data(convert)
    X = with_predictors(X, named)
    return EMOSRegressor(covariates=["wind", "noise"]).fit(X, y), X, y


def test_against_permutations_by_hand():
    (model, carried, y), (X, _, named) = fitted(), data(as_array)

    def rise(names, order):
        moved = {k: v[order] if k in names else v for k, v in named.items()}
        permuted = with_predictors(X[order] if "ensemble" in names else X, moved)
        return model.score(carried, y) - model.score(permuted, y)

    alone = permutation_importance(model, carried, y, **OPTIONS)
    assert list(alone.index) == ["ensemble", "wind", "noise", "unused"]
    groups = {"both": ["wind", "ensemble"]}
    grouped = permutation_importance(model, carried, y, groups=groups, **OPTIONS)
    assert list(grouped.index) == ["both", "noise", "unused"]
    for name, row in [*alone.iterrows(), *grouped.iterrows()]:
        rises = [rise(groups.get(name, [name]), order) for order in ORDERS]
        assert_allclose(row, [np.mean(rises), np.std(rises)], atol=1e-12)


@pytest.mark.parametrize("convert", [lambda frame: frame, to_xarray], ids=["frame", "xarray"])
def test_containers_agree(convert):
    found, expected = (permutation_importance(*fitted(c), **OPTIONS) for c in (convert, as_array))
    assert found.index.equals(expected.index)
    assert_same(found, expected)


@pytest.mark.parametrize("labelled", [False, True])
def test_covariates_on_the_last_axis_of_a_pipeline(labelled):
    X, y, named = data(as_array)
    X, names = np.dstack([named["wind"], X, named["noise"]]), [0, 7]
    if labelled:
        import xarray as xr

        names = ["wind", "noise"]
        X = xr.DataArray(X, {"member": ["wind", *"abcdef", "noise"]}, ["time", "station", "member"])
    model = make_pipeline(EMOSRegressor(covariates=[0, -1])).fit(X, y)
    found = permutation_importance(model, X, y, **OPTIONS)
    assert list(found.index) == ["ensemble", *names]
    assert_same(found, permutation_importance(*fitted(), **OPTIONS)[:3])


@pytest.mark.slow
def test_a_rolling_pipeline_and_other_scores():
    calibrator, X, y = fitted(lambda frame: frame)
    model = sk.make_postprocessor("ecc", margins=calibrator, random_state=0).fit(X[:60], y[:60])
    scoring = sk.metrics.energy_scorer
    found = permutation_importance(model, X[60:], y[60:], scoring=scoring, **OPTIONS)["mean"]
    by_crps = permutation_importance(model, X[60:], y[60:], **OPTIONS)["mean"]
    assert found["wind"] > 1.3 * by_crps["wind"] > 0.5 and found["unused"] == 0
    by_name = permutation_importance(*fitted(), scoring="r2", **OPTIONS)["mean"]
    assert 0.05 < by_name["wind"] < 1


def test_gaps_stay_and_are_reported_once():
    values = np.arange(160.0).reshape(80, 2, 1)
    values[::3, 1] = np.nan
    permuted = permutations_of(values)[0]
    assert_array_equal(np.sort(ORDERS), [range(80)] * 2)
    assert_array_equal(permuted[:, 0], values[ORDERS[0], 0])
    assert_array_equal(np.isnan(permuted), np.isnan(values))
    assert_array_equal(np.sort(permuted, axis=0), np.sort(values, axis=0))
    model, X, y = fitted()
    X = with_predictors(X, {"wind": np.r_[np.nan, np.arange(79.0) / 79]})
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert permutation_importance(model, X, y, **OPTIONS).notna().all(axis=None)
    assert [warning.message.codes["missing-covariates"] for warning in caught] == [3]


def test_refusals():
    model, X, y = fitted()
    for options, message in (
        ({"groups": {"all": ["wnd"]}}, "names 'wnd', but the inputs are"),
        ({"groups": {"noise": ["wind"]}}, "rename the group"),
        ({"n_repeats": 0}, "n_repeats must be"),
    ):
        with pytest.raises(ValueError, match=message):
            permutation_importance(model, X, y, **options)
    with pytest.raises(ValueError, match="rename that predictor"):
        permutation_importance(model, with_predictors(X, {"ensemble": y}), y)
    with pytest.raises(TypeError, match="raw ensemble"):
        permutation_importance(model, model.transform(X), y)
