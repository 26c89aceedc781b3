"""What each release wrote still opens, and its numbers hold. ``store.py`` adds a release."""

import gzip
import io
import json
import os
import pickle
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same
from programs import PROGRAMS
from promise import assert_forecast_near, assert_keeps_promise, assert_scenarios_near, may_improve
from results import assert_holds
from store import RELEASES, STORED, TABLES, form_of, read_objects

import skpostproc as sk

OBJECTS = {folder: read_objects(folder) for folder in RELEASES}
every_release = pytest.mark.parametrize("folder", RELEASES, ids=lambda p: p.name)


def read_json(path):
    return json.loads(path.read_text())


def excuse(folder, libraries=None):
    """Skip if a library is not the one that wrote the pickles.

    ``SKPOSTPROC_TEST_RELEASE`` names a release whose requirements are installed: it has no excuse.
    """
    for name, wanted in read_json(folder / "versions.json").items():
        if (libraries is None or name in libraries) and version(name) != wanted:
            strict = os.environ.get("SKPOSTPROC_TEST_RELEASE") == folder.name
            (pytest.fail if strict else pytest.skip)(f"these pickles need {name} {wanted}")


class WithoutUs(pickle.Unpickler):
    """Opens the other libraries' share of a pickle, with blanks for our own objects."""

    def find_class(self, module, name):
        ours = module.split(".")[0] in ("skpostproc", "extensions")
        return Blank if ours else super().find_class(module, name)


class Blank(np.ndarray):  # an array, because one of our classes is
    def __new__(cls, *arguments):
        return super().__new__(cls, 0)

    def __setstate__(self, state):
        pass


def require_libraries(folder, *pickles):
    """Another scikit-learn is an excuse. Other libraries are only if their own objects fail."""
    excuse(folder, ["scikit-learn"])
    try:
        for pickled in pickles:
            WithoutUs(io.BytesIO(pickled)).load()
    except Exception:
        excuse(folder)


@every_release
def test_files(folder):
    facts = read_json(folder / "facts.json")
    for name in TABLES:
        X, y = sk.io.read_table(folder / name)
        assert_same(X, facts["X"])
        assert_same(y, facts["y"])
        assert X.columns[0] == ("=S1", 24, 0) and X.index[0] == pd.Timestamp("2021-01-01")
    assert_same(sk.io.read_netcdf(folder / "ensemble.nc"), facts["X"])
    assert_same(sk.io.read_netcdf(folder / "ensemble.nc", "observation"), facts["y"])


def test_estimators_in_one_pickle():
    folder = STORED / "0.1.0"
    require_libraries(folder, gzip.decompress((folder / "estimators.pickle.gz").read_bytes()))
    X, models = pd.read_pickle(folder / "estimators.pickle.gz")
    for model, expected in models:
        if may_improve(model):
            n_members = len(X.columns.unique("member"))
            both = np.reshape([model.predict(X), expected], (2, -1, n_members))
            assert_scenarios_near(*both, repr(model))
        else:  # They are sorted, because an optimized template may differ between processors.
            assert_same(np.sort(model.predict(X)), np.sort(expected), atol=1e-6)


@pytest.mark.slow(keep=20)
@pytest.mark.parametrize(
    ("folder", "name"),
    [pytest.param(f, name, id=f"{f.name} {name}") for f in RELEASES for name in OBJECTS[f]],
)
def test_pickle(folder, name):
    entry = OBJECTS[folder][name]
    require_libraries(folder, entry["pickle"], entry["inputs"])
    loaded, data = pickle.loads(entry["pickle"]), pickle.loads(entry["inputs"])
    again, expected = pickle.loads(pickle.dumps(loaded)), entry["results"]
    for which, thing in {"loaded": loaded, "pickled again": again}.items():
        assert_keeps_promise(thing, entry["how"], data, expected, which)


@pytest.mark.slow
@pytest.mark.parametrize(
    "folder", [f for f in RELEASES if "recipe auto" in OBJECTS[f]], ids=lambda p: p.name
)
def test_pickle_opens_before_any_import(folder):
    entry = OBJECTS[folder]["recipe auto"]
    require_libraries(folder, entry["pickle"], entry["inputs"])
    program = (
        "import pickle, sys; load = lambda: pickle.load(sys.stdin.buffer);"
        "pickle.dump(load().predict(load()[2]), sys.stdout.buffer)"
    )
    output = subprocess.check_output(
        [sys.executable, "-c", program],
        input=entry["pickle"] + entry["inputs"],
        cwd=Path(sk.__file__).parents[1],
    )
    model, data = pickle.loads(entry["pickle"]), pickle.loads(entry["inputs"])
    assert_same(pickle.loads(output), model.predict(data[2]))


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    ("folder", "name"),
    [
        pytest.param(f, name, id=f"{f.name} {name}")
        for f in RELEASES
        for name in read_json(f / "numbers.json")
    ],
)
def test_numbers(folder, name):
    results = PROGRAMS[name](*sk.io.read_table(folder / "gaps.csv"))
    atol = 1e-7 if name == "paper_scores" else 1e-6
    stored = read_json(folder / "numbers.json")[name]
    if "adaptive" in stored:
        assert_forecast_near(results.pop("adaptive"), stored.pop("adaptive"), "adaptive")
    if name == "own_family":
        # The Laplace likelihood has kinks: in 0.1.0 too, the last bit of X moves its fit by 2e-5.
        assert_holds(results.pop("log"), stored.pop("log"), 1e-4)
    assert_holds(results, stored, atol)


@pytest.mark.parametrize("now", [{}, {"a": [1.0]}, {"a": [1.1, np.nan]}, {"a": [1.0, 0.0]}])
def test_a_changed_result_is_noticed(now):
    with pytest.raises(AssertionError):
        assert_holds(now, {"a": [1.0, np.nan]}, 1e-6)


def test_only_another_form_is_stored_again():
    def form(model, seed=0):
        return form_of(pickle.dumps(model.fit(*sk.datasets.make_ensemble(20, random_state=seed))))

    emos = form(sk.EMOSRegressor())
    assert ("emos", 1) in emos[1] and emos == form(sk.EMOSRegressor(), seed=1)
    (extended := sk.EMOSRegressor()).more_ = 1
    assert form(extended) != emos
