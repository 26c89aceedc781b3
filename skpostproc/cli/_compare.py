"""``compare``."""

from argparse import Namespace
from contextlib import nullcontext
from pathlib import Path

from joblib import parallel_config

from .._layout import describe
from .._utils import Data, atomic, collect, note, summary
from ..io import write_text
from ..reports import render
from ..study import PAPER_METHODS, Comparison, compare_methods, make_postprocessor
from ._inputs import in_memory, load, refuse_overwriting
from ._recipe import DEFAULT_WINDOW, recipe

_OUTPUTS = ("scores.csv", "crps_by_margin.csv", "report.html")


#: The margins and then the dependence each use up a window. At a quarter of the cases each, about
#: half are left to score.
_CASES_PER_WINDOW = 4
#: On fewer cases the four coefficients of EMOS are mostly noise.
_SHORTEST_WINDOW = 10


def _comparison(arguments: Namespace, X: Data, y: Data) -> Comparison:
    """Compare the methods; if the archive is too short for the default window, set a shorter."""
    named = arguments.methods or ["raw", *PAPER_METHODS, "auto"]
    methods = [method for words in named for method in words.split(",") if method]
    options = {name: getattr(arguments, name) for name in ("archive", "scale", "missing", "n_jobs")}
    try:
        return compare_methods(X, y, methods, **options, **recipe(arguments, X))
    except ValueError:  # one that has nothing to do with the window is raised again below
        shorter = len(describe(X)) // _CASES_PER_WINDOW
        if arguments.given("window") or not _SHORTEST_WINDOW <= shorter < DEFAULT_WINDOW:
            raise
    arguments.window = shorter
    result = compare_methods(X, y, methods, **options, **recipe(arguments, X))
    note("window-shortened", names=[f"from {DEFAULT_WINDOW} to {shorter} cases"])
    return result


def compare(arguments: Namespace) -> None:
    paths = [Path(arguments.out, name) for name in _OUTPUTS] if arguments.out else []
    refuse_overwriting(arguments, paths)
    with collect() as reading:
        X, y = map(in_memory, load(arguments))  # once, since every method needs them whole
    reading.forward()
    if paths:
        paths[0].parent.mkdir(parents=True, exist_ok=True)
    backend = parallel_config(backend="dask") if arguments.scheduler else nullcontext()
    with summary() as comparing, backend:
        result = _comparison(arguments, X, y)
    print(result)
    if not paths:
        print("Add --out DIR to save the table.")
        return
    for path, table in zip(paths, (result.table, result.crps_by_margin), strict=False):
        with atomic(path) as temporary:
            write_text(temporary, table.reset_index())

    ensembles = {"raw": X}
    for best in result.table["es"].drop("raw", errors="ignore").nsmallest(1).index:
        with collect():  # the comparison has already noted the same fallbacks
            ensembles[best] = make_postprocessor(best, **recipe(arguments, X)).fit_predict(X, y)
    flags = {
        k.replace("_", "-"): v
        for k, v in vars(arguments).items()
        if k != "run" and v is not False and v not in (None, [])
    }
    facts = {"files": "none: simulated forecasts"} | flags
    page = render(result, y, ensembles, facts, [*reading.lines(), *comparing.lines()])
    with atomic(paths[-1]) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")
    print("Wrote", *paths)
