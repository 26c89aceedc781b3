"""Write the saved models that later releases must open, in ``tests/stored/model-format-2``.

Run ``python tests/compat/store_models.py``. It adds the models that are not there yet, each with
its results, and overwrites nothing.
"""

import json
import lzma
import warnings
from contextlib import nullcontext
from unittest import mock

import objects
from extensions import Laplace
from results import use
from sklearn.base import clone
from store import STORED

import skpostproc as sk

FOLDER = STORED / "model-format-2"
#: The data of all saved models. They are stored, so that no change to the simulation moves them.
INPUTS = STORED / "model-format-1" / "inputs.data"
#: Each model's data, which is a key of ``read_inputs()``, and the estimator.
MODELS = {
    "auto": ("dated", objects.recipe("auto")),
    "auto-variables": ("variables", objects.recipe("auto")),
    "auto-xarray": ("xarray", objects.recipe("auto")),
    "cobase-gca-array": ("array", objects.recipe("cobase-gca")),
    "schaake": ("dated", objects.recipe("ssh")),
    "simschaake": ("undated", objects.after_emos(objects.DEPENDENCE["simschaake"])),
    "emos-rain": ("rain", sk.EMOSRegressor("censored_shifted_gamma")),
    "emos-own-family": ("positive", sk.EMOSRegressor(Laplace())),
    "member-by-member": ("dated", sk.MemberByMemberRegressor()),
    **{name: ("predictors", model) for name, model in objects.learners()},
    **{
        name.replace(" ", "-"): (kind, model)
        for name, kind, model in objects.operational_models()
        if name in ("recalibrated", "constraints", "latency", "forecaster of ecc")
    },
    "field": ("grid", sk.Forecaster(random_state=0)),
    "adaptive-rain": ("rain", sk.AdaptiveEMOSRegressor("auto", **objects.COVARIATES)),
    "adaptive-shared": ("dated", sk.AdaptiveEMOSRegressor(pooling="shared", half_life=30)),
    "low-rank": ("predictors", objects.recipe("auto")),
    "emos-low-rank": (
        "predictors",
        objects.after_emos(sk.CopulaReorderer("scalable", random_state=0)),
    ),
    "dual-ecc": ("xarray", objects.after_emos(sk.ECCReorderer(dual=True, random_state=0))),
    "by-run-hour": ("dated", sk.RollingRefitter(sk.EMOSRegressor(), 10, by_run_hour=True)),
    "vine": ("dated", objects.after_emos(sk.CopulaSampler("vine", random_state=0))),
}
#: These forms are for data too large to store, so their limits are lowered while they are fitted.
LIMITS = {
    "field": "skpostproc._layout.margins.MOST_PLACES",
    "low-rank": "skpostproc.copulas._scalable.MOST_DENSE",
    "emos-low-rank": "skpostproc.copulas._scalable.MOST_DENSE",
}


def read_inputs():
    """The stored data by kind. A field has no stations, so the grid has them as a dimension x."""
    data = sk.load(INPUTS)
    return data | {"grid": [part.rename(station="x") for part in data["xarray"]]}


def read_results(path):
    """The kind of data and the results that were stored beside a model."""
    return json.loads(lzma.decompress(path.with_suffix(".json.xz").read_bytes()))


def fitted(name, data):
    kind, estimator = MODELS[name]
    with mock.patch(LIMITS[name], 1) if name in LIMITS else nullcontext():
        return clone(estimator).fit(*data[kind][:2])


def store(folder):
    folder.mkdir(exist_ok=True)
    data = read_inputs()
    for name in sorted(MODELS):
        kind, _ = MODELS[name]
        if (path := folder / f"{name}.model").exists():
            print("Not overwriting", path.name)
            continue
        sk.save(model := fitted(name, data), path)
        results = json.dumps({"kind": kind, "results": use(model, "fitted", data[kind])})
        path.with_suffix(".json.xz").write_bytes(lzma.compress(results.encode()))
        print("Wrote", path.name)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sk.PostprocessingWarning)
    store(FOLDER)
