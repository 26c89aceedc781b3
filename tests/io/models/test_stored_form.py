"""A class declares its stored form, and its files and pickles outlive changes to its helpers.

The stored form is a contract for our own classes and has no public name, so ``_utils`` is imported.
"""

import copy
import inspect
import pickle
import threading
import tracemalloc
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from typing import NamedTuple

import joblib
import numpy as np
import pytest
from helpers import CALIBRATORS, DEPENDENCE, name, small
from sklearn.base import BaseEstimator, clone

import skpostproc as sk
from skpostproc._utils import Stored, has_tag, legacy, restore, stored_form
from skpostproc._utils.fields import annotations

X, Y = small(24, n_stations=2)


class Season(Enum):
    WET = 1
    DRY = 2


class Gauge(NamedTuple):
    season: Season
    offset: float = 0.0


@dataclass
class Catchment:
    gauges: dict[str, tuple[Gauge, ...]]
    upstream: "Catchment | None" = None
    areas: list[float] = field(default_factory=list)


class Router(Stored, BaseEstimator, tag="test router", version=2):
    _catchments: list[Catchment]
    _either: Gauge | Catchment

    def __init__(self, speed=1.0):
        self.speed = speed

    @cached_property
    def table(self):
        return np.arange(3)


class Locked(sk.EMOSRegressor):
    """A user's subclass with the usual way of leaving something out of its state."""

    def __getstate__(self):
        return {key: value for key, value in vars(self).items() if key != "lock"}

    def __setstate__(self, state):
        super().__setstate__(dict(state))
        self.lock = threading.Lock()


@pytest.fixture(params=["file", "pickle", "joblib"])
def reopen(request, tmp_path):
    def again(model):
        if request.param == "pickle":
            return pickle.loads(pickle.dumps(model))
        save, load = (sk.save, sk.load) if request.param == "file" else (joblib.dump, joblib.load)
        save(model, tmp_path / "model")
        return load(tmp_path / "model")

    return again


def router():
    model, spring = Router(2.0), Catchment({"Lobith": (Gauge(Season.WET, 1.5),)})
    model._catchments = [spring, Catchment({}, spring, [3.0])]
    return model


def test_helpers_are_stored_as_plain_fields():
    (model := router()).table  # noqa: B018
    gauges = {"Lobith": ({"season": "WET", "offset": 1.5},)}
    spring = {"gauges": gauges, "upstream": None, "areas": []}
    state = {"_catchments": [spring, {"gauges": {}, "upstream": spring, "areas": [3.0]}]}
    assert stored_form(model) == ("test router", 2, {"speed": 2.0}, state)


def test_helpers_come_back_and_share_what_they_shared(reopen):
    loaded = reopen(router())
    assert vars(loaded) == vars(router())
    assert loaded._catchments[1].upstream is loaded._catchments[0]


def test_what_is_missing_takes_its_default():
    state = {"_catchments": [{"gauges": {"Lobith": ({"season": "DRY"},)}}]}
    restore(model := object.__new__(Router), ("test router", 2, {}, state))
    assert model.speed == 1 and model._catchments == [Catchment({"Lobith": (Gauge(Season.DRY),)})]


def test_an_earlier_version_is_upgraded(monkeypatch):
    def upgrade(state):
        return {"speed": 1 / state["delay"], "_catchments": [state["_catchment"]]}

    monkeypatch.setitem(legacy().UPGRADES, ("test router", 1), upgrade)
    form = "test router", 1, {"delay": 4}, {"_catchment": {"gauges": {}}}
    restore(model := object.__new__(Router), form)
    assert vars(model) == {"speed": 0.25, "_catchments": [Catchment({})]}


def test_a_form_that_could_not_be_rebuilt_is_refused(tmp_path):
    for attribute, value, cause in [
        ("_either", Gauge(Season.WET), "cannot tell which"),
        ("_catchments", [Gauge(Season.WET)], "Gauge stands where a Catchment is declared"),
    ]:
        setattr(model := Router(), attribute, value)
        with pytest.raises(ValueError, match=cause):
            sk.save(model, tmp_path / "model")
    with pytest.raises(TypeError, match="belongs to EMOSRegressor"):
        type("Rival", (Stored,), {}, tag="emos")


def test_a_shallow_copy_shares_the_state_and_a_deep_one_does_not():
    model = router()
    assert copy.copy(model)._catchments is model._catchments
    deep = copy.deepcopy(model)
    assert vars(deep) == vars(model) and deep._catchments[0] is not model._catchments[0]


def test_a_subclass_keeps_its_own_state_and_hooks(reopen):
    model = Locked().fit(X, Y)
    model.lock, model.visits_ = threading.Lock(), {"S1": np.arange(2)}
    for twin in reopen(model), copy.copy(model), copy.deepcopy(model):
        assert type(twin) is Locked and vars(twin).keys() == vars(model).keys()
        assert twin.lock is not model.lock and twin.visits_["S1"].tolist() == [0, 1]
        assert twin.predict(X).equals(model.predict(X))


@pytest.mark.parametrize(
    "step",
    [
        *CALIBRATORS,
        *DEPENDENCE,
        sk.RollingRefitter(sk.EMOSRegressor(), 10),
    ],
    ids=name,
)
def test_every_estimator_declares_its_state(step):
    assert has_tag(type(step))
    assert stored_form(clone(step).fit(X, Y)).state.keys() <= annotations(type(step)).keys()


def test_every_family_copula_and_distribution_has_a_tag():
    classes = [sk.distributions.Family, sk.distributions.Distribution, sk.copulas.Copula]
    for cls in classes:
        classes += [child for child in cls.__subclasses__() if "skpostproc." in child.__module__]
    assert not [cls for cls in classes if not (has_tag(cls) or inspect.isabstract(cls))]


def test_large_arrays_are_not_copied(tmp_path):
    arrays, peaks = [np.ones((1000, 1000)).T for _ in range(4)], []
    for action in lambda: sk.save(arrays, tmp_path / "model"), lambda: sk.load(tmp_path / "model"):
        tracemalloc.start()
        action()
        peaks.append(tracemalloc.get_traced_memory()[1] / sum(a.nbytes for a in arrays))
        tracemalloc.stop()
    assert peaks[0] < 0.1 and peaks[1] < 1.1
