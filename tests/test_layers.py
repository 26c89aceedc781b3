"""Imports point down, and optional packages stay optional."""

import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "skpostproc"
FLOORS = [
    ["_utils"],
    ["_layout", "copulas", "distributions"],
    ["_aggregates", "_matching", "_support", "forecast", "metrics", "products"],
    ["base"],
    ["calibration", "dependence", "model_selection"],
    ["datasets", "io", "plotting"],
    ["reports"],
    ["study"],
    ["cli", "testing"],
    ["_legacy"],
]
FLOOR = {name: floor for floor, names in enumerate(FLOORS) for name in names}


def imports():
    """Each part of the package with the full name of everything that it imports."""
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and parts[1] in FLOOR:
                module = resolve_name("." * node.level + (node.module or ""), ".".join(parts[:-1]))
                yield from ((parts[1], f"{module}.{alias.name}".split(".")) for alias in node.names)


def test_imports_point_down():
    needs = {part: set() for part in FLOOR}
    for part, name in imports():
        if name[0] == "skpostproc" and name[1] != part:
            assert FLOOR[name[1]] <= FLOOR[part], (part, name)
            assert not FLOOR[name[1]] == FLOOR[part] == 4, "the estimators do not know each other"
            needs[part].add(name[1])
    assert len(list(TopologicalSorter(needs).static_order())) == len(FLOOR)  # no cycle


def test_nothing_depends_on_the_legacy_package():
    assert not [(part, name) for part, name in imports() if part != "_legacy" and "_legacy" in name]


@pytest.mark.slow
def test_the_legacy_package_is_imported_only_for_an_old_file(tmp_path):
    script = f"""
import copy, pickle, sys
sys.path.insert(0, {str(PACKAGE.parent)!r})
import skpostproc as sk
X, y = sk.datasets.make_ensemble(40, random_state=0)
sk.save(sk.Forecaster().fit(X[:-1], y[:-1]), "new.model")
model = copy.deepcopy(pickle.loads(pickle.dumps(sk.load("new.model"))))
model.partial_fit(X[-1:]).predict(X[-1:])
print("skpostproc._legacy" in sys.modules)
sk.load({str(PACKAGE.parent / "tests/stored/model-format-1/auto.model")!r})
print("skpostproc._legacy" in sys.modules)
"""
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert output.split() == ["False", "True"]


def test_packages_use_each_other_only_through_their_init():
    # What is old can only be converted with a knowledge of everything's insides.
    for path in set(PACKAGE.glob("*/**/*.py")) - set(PACKAGE.glob("_legacy/*.py")):
        package = ("skpostproc", *path.relative_to(PACKAGE).parent.parts)
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                name = resolve_name("." * node.level + (node.module or ""), ".".join(package))
                *outer, _ = name.split(".")
                assert tuple(outer) == package[: len(outer)], (path, name)
                private = [alias.name for alias in node.names if re.match("_[^_]", alias.name)]
                assert not (private and node.module), (path, private)


@pytest.mark.slow
def test_no_package_reaches_for_the_private_attributes_of_another():
    for package in FLOOR.keys() - {"_legacy"}:
        trees = [ast.parse(path.read_text("utf-8")) for path in (PACKAGE / package).rglob("*.py")]
        nodes = [node for tree in trees for node in ast.walk(tree)]
        attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
        own = {node.attr for node in attributes if isinstance(node.ctx, ast.Store)}
        own |= {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        own |= {getattr(node.target, "id", "") for node in nodes if isinstance(node, ast.AnnAssign)}
        own |= {
            "_replace",
            "_asdict",
            "_fields",
            "_getframe",
        }  # the standard library documents these
        own |= {"_actions", "_AppendAction"}  # argparse has no other way to describe its flags.
        assert not {a.attr for a in attributes if re.match("_[^_]", a.attr)} - own, package


def test_no_private_part_of_scikit_learn_is_imported():
    names = [name for _, name in imports() if name[0] == "sklearn"]
    assert names and not [name for name in names if any(word[0] == "_" for word in name)]


@pytest.mark.slow
def test_the_core_runs_without_the_extras(tmp_path):
    extras = ["xarray", "dask", "matplotlib", "netCDF4", "openpyxl", "pyvinecopulib", "rdata"]
    script = f"""
import sys
sys.path.insert(0, {str(PACKAGE.parent)!r})
sys.modules.update(dict.fromkeys({extras}))
from skpostproc.cli import main
import skpostproc
assert main(["compare", "--methods", "raw", "ecc", "--out", "out"]) == 0
skpostproc.io.read_netcdf("any.nc")
"""
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert "skpostproc[xarray]" in run.stderr and (tmp_path / "out/report.html").exists()
