"""Saved models open under any versions of the libraries, and after our classes have changed."""

import sys

import numpy as np
import pytest
from results import assert_holds, use
from store_models import FOLDER, MODELS, read_results

import skpostproc as sk
from skpostproc import _compat


@pytest.fixture(scope="module")
def data():
    return sk.load(FOLDER / "inputs.data")


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("name", sorted({*MODELS, *(p.stem for p in FOLDER.glob("*.model"))}))
def test_a_stored_model_predicts_and_learns_as_it_did(name, data):
    stored = read_results(path := FOLDER / f"{name}.model")
    assert_holds(use(sk.load(path), "fitted", data[stored["kind"]]), stored["results"], 1e-6)


def test_aliases_and_upgrades_serve_saved_models(tmp_path):
    old = type("Before", (), {"__module__": "skpostproc._before"})()
    old.offset = np.arange(3.0)
    sk.save(old, tmp_path / "model")
    with pytest.raises(ValueError, match="_before.Before, which this release does not have"):
        sk.load(tmp_path / "model")

    new = type("After", (), {"__module__": "skpostproc._after"})
    _compat._upgrades(new, "offset")(lambda state: _compat._rename(state, offset="bias"))
    _compat._alias("_before", Before=new)
    try:
        loaded = sk.load(tmp_path / "model")
    finally:
        del sys.modules["skpostproc._before"]
    assert type(loaded) is new and list(vars(loaded)) == ["bias"]
    assert loaded.bias.tolist() == [0, 1, 2]
