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
from results import assert_holds, use
from store import STORED
from store_models import FOLDER, INPUTS, MODELS, WAITING, fitted, read_results

import skpostproc as sk

PACKAGE, TESTS = Path(sk.__file__).parent, Path(__file__).parents[1]
DECLARED = sorted(MODELS.keys() - WAITING)
FILES = {*STORED.glob("model-format-*/*.model"), *(FOLDER / f"{name}.model" for name in DECLARED)}
#: Dataclasses, named tuples, classes with a tag, and a module.
RENAMED = {"Roles", "Fit", "Model", "Rows", "Layout", "Margins", "LocationScale", "_isotonic"}


@pytest.fixture(scope="module")
def data():
    return sk.load(INPUTS)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("path", sorted(FILES), ids=lambda p: f"{p.parent.name} {p.stem}")
def test_a_stored_model_predicts_and_learns_as_it_did(path, data):
    stored = read_results(path)
    assert_holds(use(sk.load(path), "fitted", data[stored["kind"]]), stored["results"], 1e-6)


@pytest.mark.slow(keep=2)
@pytest.mark.parametrize("name", DECLARED)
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
        f"{TESTS}/compat/test_stored.py::test_pickle",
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


@pytest.mark.slow
def test_private_classes_and_modules_can_be_renamed(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "skpostproc", ignore=shutil.ignore_patterns("__pycache__"))
    found = set()
    for path in list(tmp_path.rglob("*.py")):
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
    assert_all_stored_models_work(tmp_path)
