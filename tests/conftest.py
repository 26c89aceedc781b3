import importlib.util
import os
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from skpostproc.io import read_table

os.environ["MPLBACKEND"] = "agg"
threadpool_limits(1)  # the arrays are small, and the test workers share the cores

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests marked as slow")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--slow"):
        quick, slow, cases = [], [], Counter()
        for item in items:
            mark, test = item.get_closest_marker("slow"), item.nodeid.partition("[")[0]
            cases[test] += 1
            (slow if mark and cases[test] > mark.kwargs.get("keep", 0) else quick).append(item)
        config.hook.pytest_deselected(items=slow)
        items[:] = quick
    if importlib.util.find_spec("torch") is None:
        for item in items:
            if "NetworkRegressor" in item.nodeid or item.get_closest_marker("torch"):
                item.add_marker(pytest.mark.skip(reason="needs PyTorch: the extra 'neural'"))


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("SKPOSTPROC_TEST_DATA")
    if not folder:
        pytest.skip("needs real data: set SKPOSTPROC_TEST_DATA")
    return Path(folder)


@pytest.fixture(scope="session")
def knmi(data_dir):
    return read_table(data_dir / "knmi_keps_t2m.csv.gz")
