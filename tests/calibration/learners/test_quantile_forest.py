"""The quantile forest, against Meinshausen's definition and a published score."""

import random
import sys

import numpy as np
import pytest
from helpers import assert_same, small
from learners_distributional import AXAMS_FOREST, axams_forest
from sklearn.ensemble import RandomForestRegressor

import skpostproc as sk
from skpostproc.calibration.learners.trees._quantile_trees import Forest


def forest(**options):
    return sk.QuantileForestRegressor(**{"n_estimators": 20, "random_state": 0} | options)


def test_it_is_meinshausens_definition():
    # The estimator derives its own features and targets, so the forest is tested on plain arrays.
    rng = np.random.default_rng(0)
    X, new = rng.normal(size=(2, 200, 3)).round(3)
    y, weights = (X[:, 0] + rng.normal(size=200)).round(3), rng.uniform(0.5, 2, 200)
    options = {"n_estimators": 7, "min_samples_leaf": 5, "max_features": 2, "random_state": 0}
    trees = RandomForestRegressor(**options).fit(X, y, weights / weights.mean())
    shared = (trees.apply(new)[:, None] == trees.apply(X)) * weights[:, None]
    votes = (shared / shared.sum(1, keepdims=True)).mean(-1)
    levels = np.array([0.01, 0.3, 0.5, 0.95])
    expected = [np.quantile(y, levels, weights=own, method="inverted_cdf") for own in votes]
    assert_same(Forest.grow(X, y, y, weights, **options).quantiles(new, levels), expected, atol=0)


def test_it_follows_the_mean_beyond_the_training_range():
    X, y = small(200)
    model = forest(distribution="normal").fit(X, y)
    assert_same(model.predict(X + 100) - model.predict(X + 50), np.full(y.shape, 50))


def test_it_learns_from_a_predictor_and_serves_a_new_station():
    X, y = small(300)
    extra = np.random.default_rng(0).normal(size=y.shape)
    rich, y = sk.with_predictors(X, {"cloud": extra}), y + 4 * extra
    old = ["S1", "S2"]
    with pytest.warns(sk.PostprocessingWarning, match="from-the-network"):
        poor, informed = (
            forest().fit(data[old], y[old]).transform(data).crps(y)["S3"].mean(axis=None)
            for data in (X, rich)
        )
    assert informed < 0.7 * poor


def test_the_seed_decides_and_no_global_generator_is_touched():
    X, y = small()
    state = random.getstate()
    first, again, other = (forest(random_state=seed).fit(X, y).predict(X) for seed in (0, 0, 1))
    assert first.equals(again) and not first.equals(other)
    assert random.getstate() == state


def test_only_training_needs_the_extra(tmp_path, monkeypatch):
    X, y = small()
    model = forest().fit(X, y)
    for module in "quantile_forest", "skops", "skops.io":
        monkeypatch.setitem(sys.modules, module, None)
    sk.save(model, tmp_path / "model")
    assert sk.load(tmp_path / "model").predict(X).equals(model.predict(X))
    with pytest.raises(ImportError, match=r"skpostproc\[forest\]"):
        forest().fit(X, y)


@pytest.mark.usefixtures("data_dir")
def test_it_beats_the_published_forest_at_axams():
    assert axams_forest() < AXAMS_FOREST
