"""Imports point down, happen no earlier than needed, and leave optional packages optional."""

import ast
import pickle
import re
import subprocess
import sys
from functools import cache
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import skpostproc as sk

PACKAGE = Path(__file__).parents[1] / "skpostproc"
FLOORS = [
    ["_imports", "_version"],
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
ESTIMATORS = {"calibration", "dependence", "model_selection"}
FLOOR = {name: floor for floor, names in enumerate(FLOORS) for name in names}


@cache
def import_statements(path):
    tree = ast.parse(path.read_text("utf-8"))
    return [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]


def imports():
    """Yield (package, the parts of a full name) for every name that a package imports."""
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
        for node in import_statements(path):
            if parts[1] in FLOOR:
                module = resolve_name("." * node.level + (node.module or ""), ".".join(parts[:-1]))
                yield from ((parts[1], f"{module}.{alias.name}".split(".")) for alias in node.names)


def fresh_process(script, folder=None):
    """What a script prints in a new interpreter, which has imported nothing of the library."""
    script = f"import sys; sys.path.insert(0, {str(PACKAGE.parent)!r})\n{script}"
    return subprocess.check_output([sys.executable, "-c", script], cwd=folder, text=True)


def test_the_help_imports_no_numerical_library():
    script = """
import contextlib, skpostproc, skpostproc.cli
dir(skpostproc), hasattr(skpostproc, "absent")
commands = "compare", "train", "forecast", "verify", "status", "rollback", "declare"
for words in ["--version"], ["--help"], *([command, "--help"] for command in commands):
    with contextlib.suppress(SystemExit):
        skpostproc.cli.main(words)
print(sorted({"numpy", "pandas", "scipy", "sklearn"} & sys.modules.keys()))
"""
    output = fresh_process(script)
    assert output.startswith(sk.__version__) and output.count("usage:") == 8
    assert output.endswith("\n[]\n")


def test_type_checkers_see_the_names_that_are_imported_on_use():
    tree = ast.parse((PACKAGE / "__init__.py").read_text("utf-8"))
    block = next(node for node in tree.body if isinstance(node, ast.If))
    seen = {"__name__": "skpostproc", "__package__": "skpostproc"}
    exec(compile(ast.Module(block.body, []), "<for type checkers>", "exec"), seen)
    seen = {name: value for name, value in seen.items() if name[0] != "_"}
    assert all(getattr(sk, name) is value for name, value in seen.items())
    assert {*sk.__all__} - {"__version__"} <= seen.keys() <= {*dir(sk)}
    assert {name for name in dir(sk) if name[0] != "_"} - seen.keys() <= {"cli"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "script",
    [
        "import pickle; model = pickle.load(open('pickled', 'rb'))",
        "import skpostproc; model = skpostproc.load('saved')",
    ],
    ids=["pickle", "load"],
)
def test_a_fresh_process_knows_every_tag(script, tmp_path):
    model = sk.Forecaster(sk.make_postprocessor("blend"))
    sk.save(model, tmp_path / "saved")
    (tmp_path / "pickled").write_bytes(pickle.dumps(model))
    script += "; print(type(model).__name__, 'skpostproc._legacy' in sys.modules)"
    assert fresh_process(script, tmp_path) == "Forecaster False\n"


@pytest.mark.slow
@pytest.mark.parametrize(
    "path",
    [
        "study.daily._memory Memory",  # The module still exists, but not the class.
        "calibration._emos EMOSRegressor",  # The module is gone.
        "_base.notes PostprocessingWarning",  # Its package is gone too.
    ],
)
def test_a_fresh_process_finds_a_class_by_the_path_in_an_old_pickle(path):
    module, name = path.split()
    pickled = f"cskpostproc.{module}\n{name}\n.".encode()
    assert fresh_process(f"import pickle; print(pickle.loads({pickled}).__name__)") == f"{name}\n"


def test_imports_point_down():
    needs = {part: set() for part in FLOOR}
    for part, name in imports():
        if name[0] == "skpostproc" and name[1] != part:
            assert FLOOR[name[1]] <= FLOOR[part], (part, name)
            assert not {name[1], part} <= ESTIMATORS, "the estimators do not know each other"
            needs[part].add(name[1])
    assert len(list(TopologicalSorter(needs).static_order())) == len(FLOOR)  # no cycle


def test_nothing_depends_on_the_legacy_package():
    assert not [(part, name) for part, name in imports() if part != "_legacy" and "_legacy" in name]


@pytest.mark.slow
def test_the_legacy_package_is_imported_only_for_an_old_file(tmp_path):
    script = f"""
import copy, pickle
import skpostproc as sk
X, y = sk.datasets.make_ensemble(40, random_state=0)
sk.save(sk.Forecaster().fit(X[:-1], y[:-1]), "new.model")
model = copy.deepcopy(pickle.loads(pickle.dumps(sk.load("new.model"))))
model.partial_fit(X[-1:]).predict(X[-1:])
print("skpostproc._legacy" in sys.modules)
sk.load({str(PACKAGE.parent / "tests/stored/model-format-1/auto.model")!r})
print("skpostproc._legacy" in sys.modules)
"""
    assert fresh_process(script, tmp_path).split() == ["False", "True"]


def test_packages_use_each_other_only_through_their_init():
    # `_legacy` is exempt: it must know the insides of the classes that it converts to.
    for path in set(PACKAGE.glob("*/**/*.py")) - set(PACKAGE.glob("_legacy/*.py")):
        package = ("skpostproc", *path.relative_to(PACKAGE).parent.parts)
        for node in import_statements(path):
            if node.level:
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
        own |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        # The standard library documents these, despite their underscore.
        own |= {"_replace", "_asdict", "_fields", "_getframe"}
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
