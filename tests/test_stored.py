"""What each release wrote still opens.

``python tests/test_stored.py`` adds the files of the current version.
"""

import gzip
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sklearn
from helpers import CALIBRATORS, DEPENDENCE, assert_same, small
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import skpostproc as sk

STORED = Path(__file__).parent / "stored"
TABLES = ["table.csv", "table.parquet", "table.xlsx"]
every_release = pytest.mark.parametrize("folder", sorted(STORED.glob("*")), ids=lambda p: p.name)


@every_release
def test_files(folder):
    facts = json.loads((folder / "facts.json").read_text())
    for name in TABLES:
        X, y = sk.io.read_table(folder / name)
        assert_same(X, facts["X"])
        assert_same(y, facts["y"])
        assert X.columns[0] == ("=S1", 24, 0) and X.index[0] == pd.Timestamp("2021-01-01")
    assert_same(sk.io.read_netcdf(folder / "ensemble.nc"), facts["X"])
    assert_same(sk.io.read_netcdf(folder / "ensemble.nc", "observation"), facts["y"])


@every_release
def test_pickles(folder):
    version = json.loads((folder / "facts.json").read_text())["scikit-learn"]
    if version != sklearn.__version__:
        pytest.skip(f"these pickles need scikit-learn {version}")
    X, models = pd.read_pickle(folder / "estimators.pickle.gz")
    for model, expected in models:
        # Sorted, because an optimized template may differ between processors.
        assert_same(np.sort(model.predict(X)), np.sort(expected), atol=1e-6)


def store():
    (folder := STORED / sk.__version__).mkdir(parents=True)
    X, y = (data.rename(columns={"S1": "=S1"}).round(2) for data in small(3, n_stations=2))
    for name in TABLES:
        sk.io.write_table(folder / name, X, y)
    sk.io.write_netcdf(folder / "ensemble.nc", X, y)
    facts = {"scikit-learn": sklearn.__version__, "X": X.values.tolist(), "y": y.values.tolist()}
    (folder / "facts.json").write_text(json.dumps(facts) + "\n")

    X, y = (data.abs() for data in small(26, n_stations=2))
    models = [
        *(make_pipeline(clone(step), clone(DEPENDENCE[0])) for step in CALIBRATORS),
        *(make_pipeline(sk.EMOSRegressor(), clone(step)) for step in DEPENDENCE),
        *(sk.EMOSRegressor(name) for name in sk.distributions.FAMILIES),
        *(sk.make_postprocessor(m, window=10, random_state=0) for m in ("cobase-gca", "auto")),
    ]
    results = [(model.fit(X[:25], y[:25]), model.predict(X[25:])) for model in models]
    (folder / "estimators.pickle.gz").write_bytes(gzip.compress(pickle.dumps((X[25:], results))))


if __name__ == "__main__":
    store()
