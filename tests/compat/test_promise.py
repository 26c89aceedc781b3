"""The measure for stored adaptive models notices what it should, and applies to no others."""

import copy

import numpy as np
import objects
import pytest
from promise import assert_learns, assert_near, may_improve
from results import use

import skpostproc as sk


@pytest.fixture(scope="module")
def data():
    return objects.simulate()["dated"]


@pytest.fixture(scope="module")
def results(data):
    return use(sk.AdaptiveEMOSRegressor(), "unfitted", data)


def test_only_what_holds_an_adaptive_model_may_move():
    labels = [*sk.study.PAPER_METHODS, "auto", "stacked"]
    for make in sk.make_postprocessor, sk.Forecaster, lambda m: sk.Forecaster(objects.recipe(m)):
        assert [label for label in labels if may_improve(make(label))] == ["auto", "stacked"]
    learners = [name for name, model in objects.learners() if may_improve(model)]
    assert learners == ["stacked", "forecaster"]


def test_centres_may_move_only_so_far(results):
    def moved(share):
        now, std = copy.deepcopy(results), np.array(results["transform"]["std"]["values"])
        now["predict"]["values"] = (results["predict"]["values"] + share * std).tolist()
        return now

    assert_near(moved(0.14), results, 12)
    with pytest.raises(AssertionError, match=r"moved by 0\.160"):
        assert_near(moved(-0.16), results, 12)


@pytest.mark.parametrize(
    "change",
    [
        lambda now: now["attributes"].pop("distributions_"),
        lambda now: now["attributes"].update(lower=1.0),
        lambda now: now["continued"][0].update(n_cases_seen_=26),
        lambda now: now["predict"]["columns"].reverse(),
        lambda now: now["transform"]["std"]["values"].pop(),
        lambda now: now["transform"]["std"]["values"][0].__setitem__(0, np.nan),
        lambda now: now["transform"]["members"].reverse(),
        lambda now: now["continued"][1]["mean"]["values"][0].reverse(),
    ],
)
def test_any_other_change_is_noticed(change, results):
    change(now := copy.deepcopy(results))
    with pytest.raises(AssertionError):
        assert_near(now, results, 12)


def test_a_model_that_has_stopped_learning_is_noticed(data):
    class Deaf(sk.AdaptiveEMOSRegressor):
        def partial_fit(self, X, y):
            return super().partial_fit(X, y * np.nan)

    with pytest.raises(AssertionError, match="stopped learning"):
        assert_learns(Deaf().fit(*data[:2]), *data[2:])
