"""Saved models open under any versions of the libraries, and after our classes have changed."""

import io
import json
import pickle
import pickletools
import re
import shutil
import subprocess
import sys
import tokenize
from pathlib import Path

import pytest
from promise import assert_keeps_promise
from store import STORED
from store_models import FOLDER, INPUTS, MODELS, fitted, read_inputs, read_results

import skpostproc as sk

PACKAGE, TESTS = Path(sk.__file__).parent, Path(__file__).parents[1]
DECLARED = sorted(MODELS)
FILES = {*STORED.glob("model-format-*/*.model"), *(FOLDER / f"{name}.model" for name in DECLARED)}
#: Dataclasses, named tuples, classes with a tag, and a module.
RENAMED = {
    *("PredictorRoles", "EMOSFit", "AdaptiveModel", "Rows"),
    *("Layout", "Margins", "LocationScale", "_isotonic"),
    *("Recursion", "History", "Pending", "Issued", "Review", "VariableModel", "AdaptiveMemory"),
}
#: Pickles that name private classes and modules, from the adaptive model to the learners.
OLD_PICKLES = [
    *(
        f"{release} {name}"
        for release in ("0.1.0", "0.2.0")
        for name in ("recipe auto", "rolling auto by label", "emos covariates", "forecast xarray")
    ),
    *(f"0.2.0 {name} with predictors" for name in ("stacked", "blend", "forecaster")),
]
#: For each table of predictors, some that a later release might add.
ADDED = {
    "LOCATION": [
        'Predictor("range", lambda f: (f.raw.highest - f.raw.lowest) / f.error_scale / 4, 1, "")',
        'Predictor("anomaly by spread", lambda f: f.anomaly * f.spread_anomaly, 1, "", own=True)',
    ],
    "SCALE": ['Predictor("winter", lambda f: f.cos, 1, "")'],
}


@pytest.fixture(scope="module")
def data():
    return read_inputs()


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("path", sorted(FILES), ids=lambda p: f"{p.parent.name} {p.stem}")
def test_a_stored_model_predicts_and_learns_as_it_did(path, data):
    stored = read_results(path)
    assert_keeps_promise(sk.load(path), "fitted", data[stored["kind"]], stored["results"])


@pytest.mark.slow(keep=2)
@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.torch] * (name in ("network", "bernstein")))
        for name in DECLARED
    ],
)
def test_no_file_or_pickle_names_a_class_or_module_of_ours(name, data, tmp_path):
    sources = "".join(path.read_text("utf-8") for path in PACKAGE.rglob("*.py"))
    classes = set(re.findall(r"^class (\w+)", sources, re.MULTILINE))

    def named(texts):
        return {text for text in texts if text.startswith("skpostproc") or text in classes}

    sk.save(model := fitted(name, data), tmp_path / "model")
    nodes = json.loads((tmp_path / "model").read_bytes().split(b"\n")[2])["nodes"]
    assert not named(re.findall(r'"([^"]*)"', json.dumps(nodes)))
    texts = [text for _, text, _ in pickletools.genops(pickle.dumps(model)) if type(text) is str]
    # A pickle has to name the functions that restore a stored form and an array with predictors.
    modules = {text for text in named(texts) if text not in classes}
    assert modules <= {"skpostproc._utils.stored", "skpostproc._layout.ndarrays"}


def assert_all_stored_models_work(folder):
    """Run the tests of the stored models and pickles on the copy of the package in ``folder``."""
    tests = [
        f"{__file__}::{test_a_stored_model_predicts_and_learns_as_it_did.__name__}",
        # Later releases pickle the same stored forms as the model files hold.
        *(f"{TESTS}/compat/test_stored.py::test_pickle[{name}]" for name in OLD_PICKLES),
        f"{TESTS}/compat/test_stored_mornings.py::test_its_first_medians_hardly_move",
    ]
    program = (
        "import os, sys, pytest, skpostproc;"
        "assert os.path.samefile(skpostproc.__path__[0], 'skpostproc');"
        "sys.exit(pytest.main(['-qx', '--slow', '-p', 'no:cacheprovider', *sys.argv[1:]]))"
    )
    run = subprocess.run(
        [sys.executable, "-c", program, *tests], cwd=folder, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stdout[-4000:] + run.stderr[-4000:]


def rename_private_names(folder):
    found = set()
    for path in list(folder.rglob("*.py")):
        lines = io.StringIO(source := path.read_text("utf-8")).readlines()
        for token in reversed(list(tokenize.generate_tokens(io.StringIO(source).readline))):
            if token.type == tokenize.NAME and token.string in RENAMED:
                found.add(token.string)
                row, column = token.end
                lines[row - 1] = f"{lines[row - 1][:column]}2{lines[row - 1][column:]}"
        path.write_text("".join(lines), "utf-8")
        if path.stem in RENAMED:
            path.rename(path.with_stem(f"{path.stem}2"))
    assert found == RENAMED


def add_predictors(folder):
    """They go first in their tables, so that no old predictor keeps its position."""
    path = folder / "skpostproc" / "calibration" / "adaptive" / "_predictors.py"
    source = path.read_text("utf-8")
    for table, predictors in ADDED.items():
        start = f"\n{table} = (\n"
        assert source.count(start) == 1
        source = source.replace(start, start + "".join(f"    {own},\n" for own in predictors))
    path.write_text(source, "utf-8")


@pytest.mark.slow
def test_predictors_can_be_added_and_private_classes_and_modules_renamed(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "skpostproc", ignore=shutil.ignore_patterns("__pycache__"))
    rename_private_names(tmp_path)
    add_predictors(tmp_path)
    assert_all_stored_models_work(tmp_path)

    # A stored model learns the new predictors too, and does not merely put up with them.
    program = (
        "import sys, skpostproc as sk;"
        "model, (*_, X, y) = sk.load(sys.argv[1]), sk.load(sys.argv[2])['dated'];"
        "terms = model[0].estimator_.partial_fit(X[:2], y[:2]).explain(X[2:]);"
        "assert terms[['range', 'anomaly by spread']].abs().gt(0).all(axis=None), terms.T"
    )
    command = [sys.executable, "-c", program, FOLDER / "auto.model", INPUTS]
    subprocess.run(command, cwd=tmp_path, check=True)
