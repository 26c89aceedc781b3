"""The ``compare`` command."""

from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import pandas as pd
from joblib import parallel_config

from .._layout import describe
from .._utils import Data, atomic, check_choice, collect, listing, note, summary
from ..io import write_text
from ..metrics import choose_baseline
from ..study import PAPER_METHODS, Comparison, compare_methods
from ._arguments import DEFAULT_WINDOW
from ._inputs import in_memory, load, refuse_overwriting
from ._parser import Arguments
from ._product_request import ProductRequest, aggregates_for, events, only_name, parse_request
from ._recipe import recipe
from ._verify import as_text, write_tables

_OUTPUTS = ("scores.csv", "gains.csv", "crps_by_station.csv", "crps_by_margin.csv", "report.html")
#: The tables of ``verify`` that flags may ask for. The last is written, but is too long to print.
_VERIFIED = ("aggregates", "quantiles", "thresholds", "reliability")

#: A shortened window is a quarter of the cases. The calibration and then the dependence step each
#: need one window before their first forecast, which leaves about half the cases to score.
_CASES_PER_WINDOW = 4
#: On fewer cases the four coefficients of EMOS are mostly noise.
_SHORTEST_WINDOW = 10


def _comparison(arguments: Arguments, X: Data, y: Data) -> Comparison:
    """Compare the methods, with a shorter window if the archive is too short for the default."""
    named = arguments.methods or ["raw", *PAPER_METHODS, "auto"]
    methods = [method for words in named for method in words.split(",") if method]
    if arguments.baseline is not None:
        check_choice("--baseline", arguments.baseline, methods)
    options = {name: getattr(arguments, name) for name in ("archive", "scale", "missing", "n_jobs")}
    try:
        return compare_methods(X, y, methods, **options, **recipe(arguments, X))
    except ValueError:  # If the window was not the cause, the second try raises the error again.
        shorter = len(describe(X)) // _CASES_PER_WINDOW
        if arguments.given("window") or not _SHORTEST_WINDOW <= shorter < DEFAULT_WINDOW:
            raise
    arguments.window = shorter
    result = compare_methods(X, y, methods, **options, **recipe(arguments, X))
    note("window-shortened", names=[f"from {DEFAULT_WINDOW} to {shorter} cases"])
    return result


def compare(arguments: Arguments) -> None:
    paths = [Path(arguments.out, name) for name in _OUTPUTS] if arguments.out else []
    verified_paths = (
        {name: Path(arguments.out, f"{name}.csv") for name in _VERIFIED} if paths else {}
    )
    request = parse_request(arguments)
    refuse_overwriting(arguments, [*paths, *verified_paths.values()])
    with collect() as reading:
        # Every method needs the whole data, so lazy arrays are loaded once, here.
        X, y = map(in_memory, load(arguments))
    reading.forward()
    if paths:
        paths[0].parent.mkdir(parents=True, exist_ok=True)
    backend = parallel_config("dask", n_jobs=-1) if arguments.scheduler else nullcontext()
    with summary() as comparing, backend:
        result = _comparison(arguments, X, y)
    print(result)
    verified = _verified(result, request, X)
    for name in filter(verified.__contains__, _VERIFIED[:-1]):
        print(f"\n{as_text(verified[name])}")
    if not paths:
        print("Add --out DIR to save the table.")
        return
    baseline = choose_baseline(result.table.index, arguments.baseline)
    # A test that cannot be made needs no warning: its p-value is empty.
    with collect():
        tables = _tables(result, baseline)
    for path, table in zip(paths, tables, strict=False):
        with atomic(path) as temporary:
            write_text(temporary, table.reset_index())
    flags = {
        name.replace("_", "-"): value
        for name, value in vars(arguments).items()
        if value is not False and value not in (None, [])
    }
    source = result.source or listing(arguments.files)
    warnings = (*reading.lines(), *comparing.lines())
    result = replace(result, settings=flags, source=source, warnings=warnings)
    result.to_html(paths[-1], baseline=baseline)
    write_tables({verified_paths[name]: table for name, table in verified.items()})
    print("Wrote", *paths, *(verified_paths[name] for name in verified))


def _verified(result: Comparison, request: ProductRequest, X: Data) -> dict[str, pd.DataFrame]:
    """The tables of any quantiles, thresholds and aggregates that are asked for."""
    if not (request.levels or request.thresholds or request.aggregates):
        return {}
    margins, name = describe(X).margins, only_name(describe(X))
    tables = result.verify(
        levels=request.levels or None,
        thresholds=events(request, margins, name),
        aggregates=aggregates_for(request, margins, name),
    )
    return {name: tables[name] for name in _VERIFIED if name in tables}


def _tables(result: Comparison, baseline: str) -> list[pd.DataFrame]:
    """The four tables in ``_OUTPUTS``, in that order. All tests are against one baseline."""
    scores = result.table.assign(baseline=baseline)
    if len(scores) > 1 and result.n_cases > result.horizon:
        tests = result.diebold_mariano(baseline, variance="auto").xs("pvalue", axis=1, level=1)
        scores = scores.join(tests.add_suffix("_pvalue"))
    by_station = {method: result.station_gains(method, baseline) for method in scores.index}
    stations = pd.concat(by_station, names=["method"])
    return [
        scores,
        result.gains(baseline).assign(baseline=baseline),
        stations.assign(baseline=baseline),
        result.crps_by_margin,
    ]
